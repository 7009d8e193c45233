"""The control file of GMACS 2.20. It does not state its version, so each layout is tried."""

import copy
from typing import NamedTuple

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs_run import biology
from ddecrab.stocks.formats.admb.gmacs_run.curves import read_curves
from ddecrab.stocks.formats.admb.gmacs_run.reader import Reader, Shape
from ddecrab.stocks.formats.admb.gmacs_run.weighting import read_weighting
from ddecrab.stocks.formats.admb.tokens import Tokens

LAYOUTS = {14: 14, 15: 28, 29: 31, 32: 32, 33: 34}  # the first and last 2.20.x with each
_PARTS = [biology.read_blocks, biology.read_general, biology.read_leading, biology.read_weights]
_PARTS += [biology.read_growth, biology.read_mortality, read_curves, read_weighting]


class _Failure(NamedTuple):
    words_read: int
    message: str


def read_later_control(tokens: Tokens, shape: Shape, stated: int, last_phase: float) -> Reader:
    """Return the reading that ends on the end-of-file mark. ``stated`` is tried first."""
    failures = []
    for first in sorted(LAYOUTS, key=lambda first: not first <= stated <= LAYOUTS[first]):
        reader = Reader(copy.copy(tokens), shape, first, last_phase)
        try:
            for read in _PARTS:
                read(reader)
        except InputError as error:
            # An option that we lack may have rows of its own, and so be the cause.
            before = (
                f" Before that, it asks for {reader.refusals[0]}, which ddecrab lacks."
                if reader.refusals
                else ""
            )
            failures.append(_Failure(reader.tokens.position, f"{error}{before}"))
        else:
            return reader
    furthest = max(failures, key=lambda failure: failure.words_read)
    raise InputError(
        f"{furthest.message} With this data file, it fits no layout of GMACS 2.20.14 to 2.20.34."
    )
