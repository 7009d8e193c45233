"""What the user has said about the tables, and what the reader has to say back."""

import datetime
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

from pydantic import field_validator

from ddecrab.errors import InputError, suggestion
from ddecrab.messages import Message, note, warning
from ddecrab.settings import Settings
from ddecrab.stocks.formats.spreadsheet.headers import key_of

T = TypeVar("T")


class Conventions(Settings):
    """The table ``[reading]`` of stock.toml, which settles what a file leaves ambiguous."""

    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    origin: datetime.date | None = None  # of dates that are written as counts of days
    encoding: str | None = None
    identical_rows: Literal["refuse", "keep"] = "refuse"
    errors: Literal["absolute", "log"] | None = None  # the scale of a column named sd or se

    @field_validator("dates", "identical_rows", "errors", mode="before")
    @classmethod
    def _any_case(cls, word: Any) -> Any:
        return key_of(word).replace("_", "-") if isinstance(word, str) else word


class Lookup(Generic[T]):
    """A user's table of names, matched in any spelling, that knows which entries were used."""

    def __init__(self, label: str, entries: Mapping[str, T] | None = None) -> None:
        self.label = label
        self._entries = {key_of(name): (name, value) for name, value in (entries or {}).items()}
        self._asked: dict[str, None] = {}

    def get(self, *names: str) -> T | None:
        """Return the entry for the first of ``names`` that has one."""
        keys = [key_of(name) for name in names if name]
        self._asked |= dict.fromkeys(keys)
        return next((self._entries[key][1] for key in keys if key in self._entries), None)

    def unused(self) -> list[str]:
        return [name for key, (name, _) in self._entries.items() if key not in self._asked]

    def require_all_used(self) -> None:
        if unused := self.unused():
            name = unused[0]
            hint = suggestion(name, self._asked) if self._asked else "Remove it."
            raise InputError(f"'{name}' in {self.label} matches nothing that is read. {hint}")


@dataclass(kw_only=True)
class Remarks:
    """What a reader has to say. Each sentence is kept once."""

    notes: tuple[Message, ...] = ()
    warnings: tuple[Message, ...] = ()

    def say(self, said: Message) -> None:
        if said.level == "note" and said not in self.notes:
            self.notes = (*self.notes, said)
        elif said.level == "warning" and said not in self.warnings:
            self.warnings = (*self.warnings, said)

    def note(self, kind: str, template: str, /, **values: object) -> None:
        self.say(note(kind, template, **values))

    def warn(self, kind: str, template: str, /, **values: object) -> None:
        """Record a guess or an assumption that may change the advice."""
        self.say(warning(kind, template, **values))


def toml_line(table: str, key: str, value: str | list[str]) -> str:
    """Return the words with which a message names a line of stock.toml."""
    written = key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)
    return f"{written} = {json.dumps(value, ensure_ascii=False)} under [{table}] in stock.toml"
