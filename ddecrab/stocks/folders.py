"""Which file or sheet holds which table of a stock."""

from pathlib import Path

from ddecrab.errors import InputError
from ddecrab.stocks.assembly import VOCABULARY
from ddecrab.stocks.base import Stock
from ddecrab.stocks.index import IndexStock
from ddecrab.stocks.spreadsheet.framing import Vocabulary, names
from ddecrab.stocks.spreadsheet.grids import Grid
from ddecrab.stocks.spreadsheet.headers import key_of, words_in
from ddecrab.stocks.spreadsheet.reading import Reading
from ddecrab.stocks.spreadsheet.tables import (
    OTHER_SPREADSHEETS,
    TEXT_SUFFIXES,
    WORKBOOK_SUFFIXES,
    file_grids,
    likeliest,
    vocabulary_of,
)

_INDEX_TABLES = {
    "landings": names("landings landing logbook logbooks"),
    "catch": names("catch catches"),
    "indices": names("indices index indexes survey surveys cpue biomass"),
    "habitat": names("habitat habitats"),
    "weights": names("weights weight mean_weight mean_weights"),
}
_PROSE = names("readme notes license licence source")

Candidate = tuple[str, Path | Grid]  # a name, and a sheet or a text file that is not yet read


def table_files(folder: Path) -> list[Path]:
    """Return the files in a folder that may hold tables."""
    suffixes = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *OTHER_SPREADSHEETS)
    files = [path for path in visible_files(folder) if path.suffix.lower() in suffixes]
    return [path for path in files if key_of(path.stem) not in _PROSE]


def visible_files(folder: Path) -> list[Path]:
    """Return a folder's files, without hidden ones and the lock files of spreadsheets."""
    try:
        return sorted(p for p in folder.iterdir() if p.name[0] not in ".~" and not p.is_dir())
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None


def grids_by_table(
    files: list[Path], source: str, kind: type[Stock], reading: Reading
) -> dict[str, list[Grid]]:
    """Match files and sheets to tables by their names: exactly, or else by one of their words."""
    is_loose = kind is IndexStock
    spellings = _INDEX_TABLES if is_loose else {table: names(table) for table in kind.layout}
    rest = _candidates(files, frozenset().union(*spellings.values()), reading)
    if is_loose and len(rest) == 1:  # one wide table, whatever its name
        return {"landings": [_loaded(rest[0], VOCABULARY, reading)]}

    def mentioned(name: str) -> list[str]:
        words = set(words_in(name))
        return [t for t, known in spellings.items() if known & words and not words & _PROSE]

    grids = {}
    for table, known in spellings.items():
        found = [candidate for candidate in rest if key_of(candidate[0]) in known]
        found = found or [candidate for candidate in rest if mentioned(candidate[0]) == [table]]
        if len(found) > 1 and not (is_loose and table == "indices"):
            first, second = map(_source, found[:2])
            raise InputError(f"Both {first} and {second} seem to hold the {table}. Keep one.")
        vocabulary = VOCABULARY if is_loose else vocabulary_of(kind.layout[table])
        grids[table] = [_loaded(candidate, vocabulary, reading) for candidate in found]
        rest = [candidate for candidate in rest if candidate not in found]
    if is_loose and not any(grids[table] for table in ("landings", "catch", "indices")):
        unnamed = [_loaded(candidate, VOCABULARY, reading) for candidate in rest]
        return grids | {"landings": [likeliest(unnamed, source, VOCABULARY, reading)]}
    for candidate in rest:
        reading.note(f"Did not use {_source(candidate)}: the tables are {', '.join(kind.layout)}.")
    return grids


def _candidates(
    files: list[Path], table_names: frozenset[str], reading: Reading
) -> list[Candidate]:
    candidates: list[Candidate] = []
    for file in files:
        if file.suffix.lower() not in WORKBOOK_SUFFIXES:
            candidates.append((file.stem, file))
            continue
        sheets = file_grids(file, VOCABULARY, reading)
        if table_names & {*words_in(file.stem)} and not any(
            table_names & {*words_in(sheet.name)} for sheet in sheets
        ):
            candidates.append((file.stem, likeliest(sheets, str(file), VOCABULARY, reading)))
        else:
            candidates += [(sheet.name, sheet) for sheet in sheets]
    return candidates


def _loaded(candidate: Candidate, vocabulary: Vocabulary, reading: Reading) -> Grid:
    _, item = candidate
    return item if isinstance(item, Grid) else file_grids(item, vocabulary, reading)[0]


def _source(candidate: Candidate) -> str:
    _, item = candidate
    return item.source if isinstance(item, Grid) else str(item)
