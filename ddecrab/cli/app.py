"""The application object, and what its commands share."""

from cyclopts import App, Parameter

import ddecrab
from ddecrab.errors import InputError

NOT_CONVERGED = 3

app = App(
    name="ddecrab",
    help="Assess snow crab and similar stocks. To see it work: ddecrab fit example --out results",
    version=ddecrab.__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)


def numbers(flag: str, text: str | None) -> list[float]:
    """Read a list such as 0,0.5,1."""
    try:
        return [] if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} takes numbers with commas between, as in 0,0.5,1, not '{text}'."
        ) from None
