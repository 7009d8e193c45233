"""Settings from TOML: strict types, layered tables, and errors that name the nearest setting."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from ddecrab.errors import InputError, suggestion
from ddecrab.runtime.files import PathLike

_MOST_BYTES = 1_000_000
Place = tuple[str | int, ...]  # names of tables and settings, and positions in lists of tables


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
        problems: dict[Place, str] = {}
        for item in error.errors():
            path = _path_in(table, item["loc"], _is_absent(item))
            # A list also counts as too short if its entries were refused.
            if item["type"] == "too_short" and any(own[: len(path)] == path for own in problems):
                continue
            # Each member of a union reports the same value; one complaint is enough.
            problems.setdefault(path, _describe(kind, path, item))
        raise InputError(f"In {source}: {' '.join(problems.values())}") from None


def _path_in(table: Any, location: Place, missing: bool) -> Place:
    path: list[str | int] = []
    for part in location:
        if isinstance(table, Mapping) and part in table:
            path.append(str(part))
            table = table[part]
        elif isinstance(part, int) and _is_list_of_tables(table):
            path.append(part)
            table = table[part]
    return (*path, str(location[-1])) if missing else tuple(path)


def _is_absent(item: Mapping[str, Any]) -> bool:
    return item["type"] == "missing" and isinstance(item["loc"][-1], str)


def _is_list_of_tables(value: object) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(entry, Mapping) for entry in value)


def _describe(kind: type[BaseModel], path: Place, item: Mapping[str, Any]) -> str:
    entry, name = "", ""
    for part in path:
        if isinstance(part, int):
            entry, name = f"{entry}[[{name}]] number {part + 1}: ", ""
        else:
            name = f"{name}.{part}" if name else part
    if item["type"] == "extra_forbidden":
        known = _keys_at(kind, path[:-1])
        return f"{entry}unknown setting '{name}'. {suggestion(str(path[-1]), known)}"
    if _is_absent(item):
        return f"{entry}'{name}' is missing."
    is_table = isinstance(item["input"], Mapping) or _is_list_of_tables(item["input"])
    given = "" if is_table else f" = {item['input']!r}"
    reason = _reason(name, item)
    reason += "" if reason.endswith((".", "?")) else "."
    return f"{entry}{name}{given}: {reason}" if name else f"{entry}{reason}"


def _reason(name: str, item: Mapping[str, Any]) -> str:
    """Return pydantic's reason, unless that speaks of Python's types."""
    limits = item.get("ctx", {})
    match item["type"]:
        case "tuple_type" | "list_type" if isinstance(item["input"], Mapping):
            return f"it is a list, so write [[{name}]], with two brackets, above each entry"
        case "tuple_type" | "list_type":
            return "give a list, in square brackets"
        case "model_type" | "dict_type":
            return "give a table, as in { name = value }"
        case "missing":
            return "give more entries"
        case "too_long":
            return f"give at most {limits['max_length']}, not {len(item['input'])}"
        case "too_short":
            return f"give at least {limits['min_length']}, not {len(item['input'])}"
    return item["msg"].removeprefix("Value error, ").rstrip(".")


def _keys_at(kind: type[BaseModel], path: Place) -> list[str]:
    for part in path:
        if isinstance(part, str) and part in kind.model_fields:
            kind = next(_tables_in(kind.model_fields[part].annotation), kind)
    return list(kind.model_fields)


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
