"""What several commands share: their options with their help, and how numbers are read."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter, Token

from ddecrab.errors import InputError

NOT_CONVERGED = 3
# Repeated flags, as arguments.
_PLURALS = {"covariate": "covariates", "fishery": "fisheries", "output": "outputs"}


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
Folder = Annotated[Path, Parameter(help="The result folder of a fit.")]
NewFolder = Annotated[Path, Parameter(help="A new folder for the results.")]
Overwrite = Annotated[bool, Parameter(help="Replace the results that are in that folder.")]
Seed = Annotated[Whole, Parameter(help="The same seed gives the same result.")]
Quiet = Annotated[bool, Parameter(help="Show no progress.")]
OwnModel = Annotated[
    str | None, Parameter(help="For a fit of your own model: FILE.py:NAME, as it was given to fit.")
]
Workers = Annotated[
    WholeOrNone,
    Parameter(help="Use N processes of one core each. By default, all cores where that pays."),
]
Scheduler = Annotated[
    str | None, Parameter(help="Use a Dask cluster: its address, or its scheduler file.")
]


@Parameter(name="*")
class Flags:
    """The base of a dataclass with a command's flags. The text under a field is its help."""

    def keywords(self, **replaced: Any) -> dict[str, Any]:
        """Return the flags as arguments of the command's function, with some ``replaced``."""
        arguments = {_PLURALS.get(name, name): value for name, value in vars(self).items()}
        if "quiet" in arguments:
            arguments["progress"] = not arguments.pop("quiet")
        return arguments | replaced


def numbers(flag: str, text: str | None) -> list[float]:
    """Read a list such as 0,0.5,1."""
    try:
        return [] if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} takes numbers with commas between, as in 0,0.5,1, not '{text}'."
        ) from None
