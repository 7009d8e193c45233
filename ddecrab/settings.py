"""Settings from TOML: strict types, layered tables, and errors that name the nearest setting."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from ddecrab.errors import InputError, suggestion
from ddecrab.runtime.files import PathLike

_MOST_BYTES = 1_000_000


class Settings(BaseModel):
    """A table of settings: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


S = TypeVar("S", bound=Settings)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file as editors save it, byte-order marks and UTF-16 included."""
    file = Path(path)
    try:
        if file.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path} is over 1 MB, which no settings file needs. Check the path.")
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " "))
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def layered(*tables: Mapping[str, Any]) -> dict[str, Any]:
    """Merge nested tables, later ones winning."""
    merged: dict[str, Any] = {}
    for table in tables:
        for key, value in table.items():
            below = merged.get(key)
            if isinstance(value, Mapping) and isinstance(below, Mapping):
                value = layered(below, value)
            merged[key] = value
    return merged


def parse(kind: type[S], table: Mapping[str, Any], source: str = "the settings") -> S:
    """Validate ``table``, which came from ``source``, as settings of the given kind."""
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        problems: dict[tuple[str, ...], str] = {}
        for item in error.errors():
            # Each member of a union reports the same value; one complaint is enough.
            path = _path_in(table, item["loc"], missing=item["type"] == "missing")
            problems.setdefault(path, _describe(kind, path, item))
        raise InputError(f"In {source}: {' '.join(problems.values())}") from None


def _path_in(table: Any, location: tuple[Any, ...], missing: bool) -> tuple[str, ...]:
    path = []
    for part in location:
        if isinstance(table, Mapping) and part in table:
            path.append(str(part))
            table = table[part]
    return (*path, str(location[-1])) if missing else tuple(path)


def _describe(kind: type[BaseModel], path: tuple[str, ...], item: Mapping[str, Any]) -> str:
    name = ".".join(path)
    if item["type"] == "extra_forbidden":
        return f"unknown setting '{name}'. {suggestion(path[-1], _keys_at(kind, path[:-1]))}"
    if item["type"] == "missing":
        return f"'{name}' is missing."
    reason = item["msg"].removeprefix("Value error, ").rstrip(".")
    given = "" if isinstance(item["input"], Mapping) else f" = {item['input']!r}"
    return f"{name}{given}: {reason}." if name else f"{reason}."


def _keys_at(kind: type[BaseModel], path: tuple[str, ...]) -> list[str]:
    for part in path:
        if part in kind.model_fields:
            kind = next(_tables_in(kind.model_fields[part].annotation), kind)
    return list(kind.model_fields)


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
