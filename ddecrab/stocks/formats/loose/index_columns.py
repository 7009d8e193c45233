"""Which columns of a table are indices, and which give one index times of its own."""

from collections.abc import Collection
from dataclasses import replace

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.index_names import INDEX_WORDS, STAGE_NAMED, VALUE_NAMES, judged
from ddecrab.stocks.formats.loose.survey_errors import ERRORS, role_of
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.cells import is_missing, parse_number
from ddecrab.stocks.formats.spreadsheet.headers import Header
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed
from ddecrab.stocks.formats.spreadsheet.times import TIME_NAMES

# For each kind of time, the ranges in which its numbers lie. Others are durations or the like.
_YEARS, _SHARES = (1000, 3000), (0, 1)
_OWN_TIMES: dict[str, list[tuple[float, float]]] = {
    "year": [_YEARS],
    "yr": [_YEARS],
    "time": [_YEARS, _SHARES],
    "date": [_YEARS, (1e4, 1e8)],
    "month": [(1, 12)],
    "quarter": [(1, 4)],
}


def value_columns(
    sheet: Sheet, free: list[Header], is_own_table: bool, with_errors: Collection[Header] = ()
) -> list[Header]:
    """Return the columns that are named like an index, or else all the others with numbers."""
    roles = {header: role_of(header) for header in free}
    owners = {owner.name for role, owner in roles.values() if role in ERRORS}
    owners |= {header.name for header in with_errors}
    plain_names = INDEX_WORDS | VALUE_NAMES | set(STAGE_NAMED)
    numeric = [
        header
        for header in free
        if not roles[header][0]
        and not header.numbers_rows
        and (sheet.is_numeric(header) or header.name in plain_names)
    ]
    verdicts = {header: judged(header, numeric, owners) for header in numeric}
    if stray := next((h for h in numeric if "m0" in h.words and verdicts[h] != "other"), None):
        raise InputError(
            f"{sheet.source}, column '{stray.text}': the stages are M1 (fishable males) to M5, and "
            "F. Renumber M0 to M4 as M1 to M5."
        )
    named = [header for header in numeric if verdicts[header] in ("index", "doubtful")]
    unnamed = [header for header in numeric if verdicts[header] == "unnamed"]
    doubtful = [header for header in named if verdicts[header] == "doubtful"] if named else unnamed
    # The one column that can be the index is the index.
    if doubtful and (len(named + unnamed) > 1 or not (named or is_own_table)):
        name = doubtful[0].key if doubtful[0].words & INDEX_WORDS else f"index_{doubtful[0].key}"
        sheet.warn(
            "assumed_indices",
            "took {columns} as survey indices, which is a guess. To confirm a column, write "
            '{line}; to leave it out, name it "unused".',
            columns=_quoted(doubtful),
            line=toml_line("columns", doubtful[0].text, name),
        )
    if named and unnamed and is_own_table:
        line = toml_line("columns", unnamed[0].text, f"index_{unnamed[0].key}")
        sheet.warn(
            "possible_index_unused",
            "did not take {columns} as indices. To use a column, write {line}; to leave it out, "
            'name it "unused".',
            columns=_quoted(unnamed),
            line=line,
        )
    return named or unnamed


def with_own_times(sheet: Sheet, value: Header) -> Sheet:
    """Return the sheet as one index sees it, where columns such as cpue_date are its time."""
    own: dict[str, Header] = {}
    for header in sorted(sheet.columns, key=lambda header: len(header.name)):
        kinds = header.words & _OWN_TIMES.keys()
        owner = header.words - kinds - {"of"}
        names = value.words | {word.rstrip("0123456789") for word in value.words}
        if len(kinds) == 1 and owner and owner <= names and header.name not in TIME_NAMES:
            (kind,) = kinds
            if _holds(sheet, header, *_OWN_TIMES[kind]):
                own["year" if kind == "yr" else kind] = header
    if not own:
        return sheet
    valued = sheet.filled(value)
    has_years = any(
        sheet.filled(header)[valued].all() and not _holds(sheet, header, _SHARES, words=False)
        for kind, header in own.items()
        if kind in ("year", "time", "date")
    )
    shared = (
        TIME_NAMES if has_years else {name for name in TIME_NAMES if _is_finer(name)} | own.keys()
    )
    columns = {h: cells for h, cells in sheet.columns.items() if not {h.key, h.name} & shared}
    for kind, header in own.items():
        columns[replace(header, key=kind, name=kind)] = sheet.columns[header]
        sheet.used.add(header)
    return replace(sheet, columns=columns)


def _is_finer(time_name: str) -> bool:
    return time_name.removeprefix("survey_") in _OWN_TIMES.keys() - {"year", "yr"}


def _holds(sheet: Sheet, header: Header, *ranges: tuple[float, float], words: bool = True) -> bool:
    """Tell whether a column is filled, and its numbers lie in one of the ranges."""
    cells = {cell for cell in sheet.columns[header] if not is_missing(cell)}
    numbers = [parse_number(cell) for cell in cells]
    readings = [[r for r in (n.by_point, n.by_comma) if r is not None] for n in numbers if n]
    if not cells or (not words and len(readings) < len(cells)):
        return False
    return any(
        all(any(low <= r <= high for r in reading) for reading in readings) for low, high in ranges
    )


def _quoted(headers: list[Header]) -> str:
    return listed((repr(header.text) for header in headers), 12)
