"""What all stored results share: a version, a check for damage, and typed messages."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ddecrab.errors import InputError
from ddecrab.messages import Level, Message, message
from ddecrab.runtime.files import write_json
from ddecrab.runtime.ownership import MESSAGES
from ddecrab.stocks.formats.spreadsheet.tables import write_table

FORMAT_VERSION = 1
_LEVELS: dict[str, Level] = {"problems": "problem", "warnings": "warning", "notes": "note"}

Facts = dict[str, Any]  # as JSON holds them


def write_record(file: Path, facts: Facts, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write facts as JSON, and each table beside them as CSV."""
    write_json(facts | {"format_version": FORMAT_VERSION}, file)
    write_json({"messages": meanings(facts)}, file.with_name(MESSAGES))
    for name, table in tables.items():
        write_table(table, file.with_name(f"{name}.csv"))


@contextmanager
def opened_record(file: Path) -> Iterator[Facts]:
    """Yield a record's facts. If the block cannot make sense of them, the record is damaged."""
    with damage_named(f"{file.parent} is damaged. Remove that folder, and run its command again."):
        facts = json.loads(file.read_text(encoding="utf-8"))
        require_version(facts.pop("format_version"), file)
        beside = file.with_name(MESSAGES)
        stored = json.loads(beside.read_bytes())["messages"] if beside.exists() else []
        yield with_meanings(facts, stored)


@contextmanager
def damage_named(complaint: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise InputError(complaint) from error


def require_version(version: int, file: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {version}, and this ddecrab reads up to "
            f"{FORMAT_VERSION}. Upgrade ddecrab."
        )


def meanings(facts: Facts) -> list[Facts]:
    """Return the level, kind and values of the messages, whose words are stored as plain text."""
    texts = [text for key in _LEVELS for text in facts.get(key, ())]
    return [{"text": text, **vars(text)} for text in texts if isinstance(text, Message)]


def with_meanings(facts: Facts, stored: Iterable[Facts]) -> Facts:
    """Make the facts' problems, warnings and notes messages again. Older ones have no kind."""
    known = {meaning["text"]: message(**meaning) for meaning in stored}
    return facts | {
        key: tuple(known.get(text) or message(level, "unknown", text, {}) for text in facts[key])
        for key, level in _LEVELS.items()
        if key in facts
    }
