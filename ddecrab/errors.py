"""The error that users can mend, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, setting or argument is unusable. The message says where, and what to do."""


def suggestion(given: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known word, or else lists them all."""
    by_lower_case = {word.lower(): word for word in known}
    nearest = get_close_matches(given.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def require_choice(kind: str, given: str, known: Iterable[str]) -> None:
    """Refuse a name that is not among the known ones."""
    choices = list(known)
    if given not in choices:
        raise InputError(f"Unknown {kind} '{given}'. {suggestion(given, choices)}")
