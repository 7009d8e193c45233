"""Where ADMB starts each parameter: at the value in gmacs.pin, or else within its bounds."""

from pathlib import Path

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs.control import Control
from ddecrab.stocks.formats.admb.tokens import Tokens
from ddecrab.stocks.size_forms import IN_LOGS, dated, words

_MOST_LOG = 700.0
_MOST_LISTED = 5


def started(rows: pd.DataFrame, pin: Path | None, may_skip: bool, control: Control) -> pd.DataFrame:
    """Return the rows with their starts. With ``may_skip``, a .pin file need not fit them."""
    if pin is None:
        return _off_their_bounds(rows, control)
    try:
        values = parameter_values(pin, len(rows))
    except InputError as error:
        if not may_skip:
            raise InputError(
                f"{error} To start from the control file, move {pin.name} away, or set the switch "
                "for it in gmacs.dat to 0."
            ) from None
        text = "{file} is not used, so the starts are those of the control file. {reason}"
        control.warn("pin_unused", text, file=pin.name, reason=str(error))
        return _off_their_bounds(rows, control)
    text = "As in GMACS, {file} sets every start, and the fixed values too."
    control.note("file_read", text, file=pin.name)
    start = np.where(rows["parameter"].isin(IN_LOGS), np.exp(values.clip(max=_MOST_LOG)), values)
    inside = np.clip(start, rows["lower"], rows["upper"])
    return rows.assign(start=np.where(rows["estimated"] == "yes", inside, start))


def parameter_values(path: Path, count: int) -> np.ndarray:
    """Read a .par or .pin file by position."""
    tokens = Tokens(path)
    if extra := tokens.remaining - count:
        found = f"{extra} more follow" if extra > 0 else f"this file only {tokens.remaining}"
        cause = "It is from another run" + ("" if extra > 0 else ", or cut short")
        problem = f"the control file has {count} parameters, and {found}. {cause}."
        tokens.fail("parameters", problem, count)
    return tokens.array("the parameters of the control file", count)


def _off_their_bounds(rows: pd.DataFrame, control: Control) -> pd.DataFrame:
    """ADMB moves a start on or outside a bound to the midpoint, and a fixed one stays there."""
    start, lower, upper = rows["start"], rows["lower"], rows["upper"]
    in_logs = rows["parameter"].isin(IN_LOGS)
    midpoint = ((lower + upper) / 2).mask(in_logs, np.sqrt(lower.clip(0) * upper.clip(0)))
    is_moved = (rows["estimated"] == "no") & ((start <= lower) | (start >= upper))
    is_moved &= ~np.isclose(start, midpoint, rtol=1e-12, atol=0)
    moves = []
    for at, row in rows[is_moved].iterrows():
        name = words(row["parameter"], dated(row["element"], row["first_year"], row["last_year"]))
        control.lacks(
            row["lower"] > row["upper"],
            f"a value for {name}, whose lower bound is above its upper (swap them)",
        )
        control.lacks(
            in_logs[at] and midpoint[at] == 0,
            f"a value for {name}, which is fixed on or outside bounds whose logarithms have no "
            "midpoint (put it strictly between its bounds)",
        )
        moves.append(f"{name} from {row['start']:g} to {midpoint[at]:g}")
    if moves:
        more = f"; and {len(moves) - _MOST_LISTED} more" if len(moves) > _MOST_LISTED else ""
        control.warn(
            "fixed_on_bound",
            "A fixed parameter that starts on or outside a bound takes the midpoint of its bounds, "
            "as in GMACS. That moves {moves}. To keep a value, widen its bounds in the control "
            "file.",
            moves="; ".join(moves[:_MOST_LISTED]) + more,
        )
    return rows.assign(start=start.mask(is_moved, midpoint))
