"""Which file or sheet holds which table of a stock."""

import re
from difflib import get_close_matches
from pathlib import Path

from ddecrab.errors import InputError
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.loose.assembly import VOCABULARY
from ddecrab.stocks.formats.loose.words import CATCH, ERROR_WORDS, OTHER_CATCH
from ddecrab.stocks.formats.reading import Reading
from ddecrab.stocks.formats.spreadsheet.framing import Vocabulary
from ddecrab.stocks.formats.spreadsheet.grids import Grid, file_kind, workbook_grids
from ddecrab.stocks.formats.spreadsheet.headers import key_of, names, words_in
from ddecrab.stocks.formats.spreadsheet.tables import likeliest, open_grid, vocabulary_of
from ddecrab.stocks.index import IndexStock

_INDEX_TABLES = {
    "landings": names("landings landing logbook logbooks"),
    "catch": names("catch catches"),
    "indices": names("indices index indexes survey surveys cpue biomass"),
    "habitat": names("habitat habitats"),
    "weights": names("weights weight mean_weight mean_weights"),
    "covariates": names("covariates covariate"),
}
_PROSE = names("readme notes license licence source")

Candidate = tuple[str, Path | Grid]  # a name, and a sheet or a text file that is not yet read


def table_files(folder: Path) -> list[Path]:
    """Return the files in a folder that may hold tables."""
    return [f for f in visible_files(folder) if file_kind(f) and key_of(f.stem) not in _PROSE]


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
    table_names = frozenset().union(*spellings.values())
    rest = _candidates(files, table_names, reading)
    if is_loose and len(rest) == 1:  # one wide table, whatever its name
        return {"landings": [_loaded(rest[0], VOCABULARY, reading)]}

    def mentioned(name: str) -> list[str]:
        words = set(words_in(name))
        return [t for t, known in spellings.items() if known & words and not words & _PROSE]

    grids, paired = {}, _paired_tables(rest, reading) if is_loose else {}
    rest = [candidate for candidate in rest if candidate not in paired.values()]
    if "errors" in paired:
        grids["errors"] = [_loaded(paired["errors"], VOCABULARY, reading)]
    for table, known in spellings.items():
        found = [paired[table]] if table in paired else []
        found += [candidate for candidate in rest if key_of(candidate[0]) in known]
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
        may_matter = _named_like_data(candidate[0], table_names)
        may_matter = may_matter or (is_loose and _looks_like_data(candidate, reading))
        (reading.warn if may_matter else reading.note)(
            "unused_table",
            "Did not use {source}: the tables are {tables}.",
            source=_source(candidate),
            tables=", ".join(kind.layout),
        )
    return grids


def _paired_tables(candidates: list[Candidate], reading: Reading) -> dict[str, Candidate]:
    """Find tables named for one of indices, as JABBA's catchSWO and seSWO are for cpueSWO."""
    by_name = {key_of(name): (name, item) for name, item in candidates}
    found = []
    for name, indices in by_name.items():
        word = re.search("cpue|indices|index|surveys?", name)
        if not word or ERROR_WORDS & set(name.split("_")):
            continue
        before, after = name[: word.start()], name[word.end() :]
        spellings = (f"{before}{{}}{after}", f"{name}_{{}}", f"{{}}_{name}", "{}")
        options = (s.format(kind) for kind in ("se", "log_se", "cv", "sd") for s in spellings)
        errors = next((by_name[option] for option in options if option in by_name), None)
        catch = by_name.get(f"{before}catch{after}")
        is_glued = word[0] not in name.split("_")  # so that nothing else would match it
        if errors or (catch and is_glued):
            tables = {"indices": indices, "errors": errors, "catch": catch}
            found.append((word[0] == "cpue", {t: c for t, c in tables.items() if c}))
    if len(found) > 1:
        first, second = (_source(tables["indices"]) for _, tables in found[:2])
        raise InputError(
            f"Both {first} and {second} have tables that go with them. Give each stock a folder, "
            "or put the errors beside their indices, in columns such as cpue_log_se."
        )
    if found and found[0][0] and "catch" in found[0][1]:
        reading.tool = "JABBA"
    return found[0][1] if found else {}


def _named_like_data(name: str, table_names: frozenset[str]) -> bool:
    words = set(words_in(name))
    near = any(get_close_matches(word, table_names, cutoff=0.8) for word in words)
    return not words & _PROSE and bool(near or words & (CATCH | OTHER_CATCH | ERROR_WORDS))


def _looks_like_data(candidate: Candidate, reading: Reading) -> bool:
    """Tell a table with a time and a column that we know."""
    try:
        grid = _loaded(candidate, VOCABULARY, Reading(reading.conventions))
    except InputError:
        return False
    return VOCABULARY.fit(grid.rows, Reading()) >= 3


def _candidates(
    files: list[Path], table_names: frozenset[str], reading: Reading
) -> list[Candidate]:
    def is_named(name: str) -> bool:
        return bool(table_names & {*words_in(name)})

    candidates: list[Candidate] = []
    # People keep an old workbook beside the tables that they saved from it.
    kinds = {file: file_kind(file) for file in files}
    is_saved = any(k == "xlsx" or (k == "text" and is_named(f.stem)) for f, k in kinds.items())
    for file, kind in kinds.items():
        is_wanted = kind == "other workbook" and (not is_saved or is_named(file.stem))
        if kind != "xlsx" and not is_wanted:
            candidates.append((file.stem, file))
            continue
        sheets = workbook_grids(file)
        if is_named(file.stem) and not any(is_named(sheet.name) for sheet in sheets):
            candidates.append((file.stem, likeliest(sheets, str(file), VOCABULARY, reading)))
        else:
            candidates += [(sheet.name, sheet) for sheet in sheets]
    return candidates


def _loaded(candidate: Candidate, vocabulary: Vocabulary, reading: Reading) -> Grid:
    _, item = candidate
    return item if isinstance(item, Grid) else open_grid(item, vocabulary, reading)


def _source(candidate: Candidate) -> str:
    _, item = candidate
    return item.source if isinstance(item, Grid) else str(item)
