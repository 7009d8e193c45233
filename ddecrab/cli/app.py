"""The application object, and what its commands share."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

from cyclopts import App, Parameter, Token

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


def _whole_number(_: type, tokens: Sequence[Token]) -> int:
    """Cyclopts would round 2.5. It may be written as 1e3, though."""
    text = tokens[0].value
    try:
        return int(text)
    except ValueError:
        with suppress(ValueError):
            if float(text).is_integer():
                return int(float(text))
    raise InputError(f"give a whole number, not '{text}'.")


Whole = Annotated[int, Parameter(converter=_whole_number)]
WholeOrNone = Annotated[int | None, Parameter(converter=_whole_number)]


def numbers(flag: str, text: str | None) -> list[float]:
    """Read a list such as 0,0.5,1."""
    try:
        return [] if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} takes numbers with commas between, as in 0,0.5,1, not '{text}'."
        ) from None
