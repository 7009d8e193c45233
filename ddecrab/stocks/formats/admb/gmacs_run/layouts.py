"""A control file of GMACS 2.20 states no version, so each layout is tried."""

import copy

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs.control import Shape
from ddecrab.stocks.formats.admb.gmacs_run.control import read_whole
from ddecrab.stocks.formats.admb.gmacs_run.reader import Reader
from ddecrab.stocks.formats.admb.tokens import Tokens

LAYOUTS = {14: 14, 15: 28, 29: 31, 32: 32, 33: 34}  # the first and last 2.20.x with each
_STAND_INS = ("0", "1", "1800")  # nearly every switch, code and year may be one of these


def read_later_control(tokens: Tokens, shape: Shape, stated: int, last_phase: float) -> Reader:
    """Return the reading that ends on the end-of-file mark. ``stated`` is tried first."""
    failures = []
    for first in sorted(LAYOUTS, key=lambda first: not first <= stated <= LAYOUTS[first]):
        reader = Reader(copy.copy(tokens), shape, first, last_phase)
        try:
            read_whole(reader)
            return reader
        except InputError as error:
            failures.append((reader, str(error)))
    reader, reason = max(failures, key=lambda failure: _plausibility(failure[0]))
    if lacking := reader.control.unsupported:  # such an option may have rows of its own
        reason += f" Before that, it asks for {lacking[0]}, which ddecrab lacks."
    if not reader.met_unknown_code:
        reason += " With this data file, it fits no layout of GMACS 2.20.14 to 2.20.34."
    raise InputError(reason)


def _plausibility(failed: Reader) -> tuple[bool, int, bool]:
    """Rank a layout as the file's own. A wrong one may slip past the true fault, and fail later."""
    words, at = failed.tokens.words, failed.tokens.failed_at
    # The word that stopped it may be wrong, or one before it may be missing.
    mended = ([*words[:at], new, *words[rest:]] for rest in (at + 1, at) for new in _STAND_INS)
    is_mended = any(_reads(own, failed) for own in mended)
    return is_mended, failed.tokens.position, failed.met_unknown_code


def _reads(words: list[str], failed: Reader) -> bool:
    tokens = copy.copy(failed.tokens)
    tokens.position, tokens.words, tokens.lines = 0, words, len(words) * [0]
    try:
        read_whole(Reader(tokens, failed.shape, failed.version))
    except InputError:
        return False
    return True
