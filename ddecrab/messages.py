"""What a result says of itself: sentences that carry their level, their kind and their values."""

from collections.abc import Mapping
from typing import Literal

# A problem is why a fit has not converged. A warning is whatever may have changed the advice.
Level = Literal["problem", "warning", "note"]


class Message(str):
    """Users read its words. Code asks for its ``level``, ``kind`` or ``values``."""

    level: Level
    kind: str
    values: Mapping[str, object]


def message(level: Level, kind: str, text: str, values: Mapping[str, object]) -> Message:
    """Return a message whose text is already written, as a stored one's is."""
    made = Message(text)
    made.level, made.kind, made.values = level, kind, values
    return made


def problem(kind: str, template: str, /, **values: object) -> Message:
    """The template is never an f-string: users' text may hold braces, so it goes in the values."""
    return message("problem", kind, template.format(**values), values)


def warning(kind: str, template: str, /, **values: object) -> Message:
    return message("warning", kind, template.format(**values), values)


def note(kind: str, template: str, /, **values: object) -> Message:
    return message("note", kind, template.format(**values), values)
