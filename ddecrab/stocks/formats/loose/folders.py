"""Which file or sheet holds which table of a stock."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import filterfalse
from pathlib import Path

from ddecrab.errors import InputError
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.loose.assembly import VOCABULARY
from ddecrab.stocks.formats.loose.logbooks import LANDINGS_NAMES, is_plain_name, name_words
from ddecrab.stocks.formats.loose.words import CATCH, ERROR_WORDS, OTHER_CATCH
from ddecrab.stocks.formats.reading import Remarks
from ddecrab.stocks.formats.spreadsheet.framing import FIT_OF_DATA, Vocabulary, find_table
from ddecrab.stocks.formats.spreadsheet.grids import Grid, file_kind
from ddecrab.stocks.formats.spreadsheet.headers import key_of, names, words_in
from ddecrab.stocks.formats.spreadsheet.sheet import Reading
from ddecrab.stocks.formats.spreadsheet.tables import likeliest, open_grid, vocabulary_of
from ddecrab.stocks.formats.spreadsheet.workbooks import workbook_grids
from ddecrab.stocks.index import IndexStock

INDEX_TABLES = {
    "landings": LANDINGS_NAMES,
    "catch": names("catch catches"),
    "indices": names("indices index indexes survey surveys cpue biomass"),
    "habitat": names("habitat habitats"),
    "weights": names("weights weight mean_weight mean_weights"),
    "covariates": names("covariates covariate"),
}
_HOW_TO_USE = " To use it, add its rows to one of those, or name it just 'logbook' or 'survey'."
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
    files: Sequence[Path | Grid], source: str, kind: type[Stock], reading: Reading
) -> dict[str, list[Grid]]:
    """Match files and sheets to tables by their names: exactly, or else by one of their words."""
    is_loose = kind is IndexStock
    spellings = INDEX_TABLES if is_loose else {table: names(table) for table in kind.layout}
    table_names = frozenset().union(*spellings.values())
    rest = _candidates(files, table_names, reading)
    if is_loose and len(rest) == 1:  # one wide table, whatever its name
        return {"landings": [_loaded(rest[0], VOCABULARY, reading)]}

    grids, paired = {}, _paired_tables(rest, reading) if is_loose else {}
    rest = [candidate for candidate in rest if candidate not in paired.values()]
    if "errors" in paired:
        grids["errors"] = [_loaded(paired["errors"], VOCABULARY, reading)]
    for table in spellings:
        found = [paired[table]] if table in paired else []
        exact, mentioning = _named_for(table, rest, spellings, reading)
        found = found + exact or mentioning
        rivals = found[:1] if is_loose and table == "indices" else found
        if is_loose and table == "landings":  # next year's logbook may lie beside the rest
            found = found + [c for c in mentioning if c not in found and _may_go_on(c, reading)]
            found.sort(
                key=lambda c: (is_plain_name(c[0]), key_of(c[0]) != "landings", c not in exact)
            )
            rivals = [candidate for candidate in found if not is_plain_name(candidate[0])]
        if len(rivals) > 1:
            first, second = map(_source, rivals[:2])
            raise InputError(f"Both {first} and {second} seem to hold the {table}. Keep one.")
        vocabulary = VOCABULARY if is_loose else vocabulary_of(kind.layout[table])
        grids[table] = [_loaded(candidate, vocabulary, reading) for candidate in found]
        if table == "landings" and len(found) > 1:  # a workbook's name may speak for its sheet
            grids[table] = [replace(g, name=c[0]) for g, c in zip(grids[table], found, strict=True)]
        rest = [candidate for candidate in rest if candidate not in found]
    if is_loose and not any(grids[table] for table in ("landings", "catch", "indices")):
        unnamed = [_loaded(candidate, VOCABULARY, reading) for candidate in rest]
        return grids | {"landings": [likeliest(unnamed, source, VOCABULARY, reading)]}
    for candidate in rest:
        may_matter = _named_like_data(candidate[0], table_names)
        may_matter = may_matter or (is_loose and _looks_like_data(candidate, reading))
        reason = ": the tables are {tables}." + (_HOW_TO_USE if may_matter and is_loose else "")
        (reading.warn if may_matter else reading.note)(
            "unused_table",
            "Did not use {source}" + (", which is hidden." if _is_hidden(candidate) else reason),
            source=_source(candidate),
            tables=", ".join(kind.layout),
        )
    return grids


def name_other_files(files: Iterable[Path], what_was_read: str, remarks: Remarks) -> None:
    """Name the files of a folder that hold data in another format than the one that was read."""
    table_names = frozenset().union(*INDEX_TABLES.values())
    for file in files:
        say = remarks.warn if _named_like_data(file.stem, table_names) else remarks.note
        text = "Did not use {source}, since the stock was read from {read}."
        say("unused_table", text, source=str(file), read=what_was_read)


def _named_for(
    table: str,
    candidates: list[Candidate],
    spellings: Mapping[str, frozenset[str]],
    reading: Reading,
) -> tuple[list[Candidate], list[Candidate]]:
    """Return those with just the table's name, and those with it among other words."""

    def mentioned(name: str) -> list[str]:
        words = set(name_words(name))
        return [t for t, known in spellings.items() if known & words and not words & _PROSE]

    def is_superseded(candidate: Candidate) -> bool:
        """A hidden sheet is often an earlier version of a visible one."""
        words = set(name_words(candidate[0])) & spellings[table]
        rivals = (c for c in named if words & {*name_words(c[0])} and not _is_hidden(c))
        return _is_hidden(candidate) and any(_looks_like_data(c, reading) for c in rivals)

    named = [
        c for c in candidates if key_of(c[0]) in spellings[table] or mentioned(c[0]) == [table]
    ]
    named = list(filterfalse(is_superseded, named))
    exact = [candidate for candidate in named if key_of(candidate[0]) in spellings[table]]
    return exact, [candidate for candidate in named if candidate not in exact]


def _may_go_on(candidate: Candidate, reading: Reading) -> bool:
    """Tell a table that is named for landings and a year."""
    if not is_plain_name(candidate[0]):
        return False
    aside = Reading(reading.conventions, columns=reading.columns)
    try:
        find_table(_loaded(candidate, VOCABULARY, aside), VOCABULARY, aside)
    except InputError:
        return False
    return True


def _is_hidden(candidate: Candidate) -> bool:
    _, item = candidate
    return isinstance(item, Grid) and item.is_hidden


def _paired_tables(candidates: list[Candidate], reading: Reading) -> dict[str, Candidate]:
    """Find tables named for one of indices, as JABBA's catchSWO and seSWO are for cpueSWO."""
    by_name = {key_of(name): (name, item) for name, item in candidates}
    has_landings = any(LANDINGS_NAMES & set(name_words(name)) for name in by_name)
    catch_words = ["catch"] if has_landings else ["catch", *sorted(CATCH)]
    found = []
    for name, indices in by_name.items():
        word = re.search("cpue|indices|index|surveys?", name)
        if not word or ERROR_WORDS & set(name.split("_")):
            continue
        before, after = name[: word.start()], name[word.end() :]
        spellings = (f"{before}{{}}{after}", f"{name}_{{}}", f"{{}}_{name}", "{}")
        options = (s.format(kind) for kind in ("se", "log_se", "cv", "sd") for s in spellings)
        errors = next((by_name[option] for option in options if option in by_name), None)
        is_glued = word[0] not in name.split("_")  # so that nothing else would match it
        is_sure = is_glued or f"{before}se{after}" in by_name  # so its catch may have any name
        catch_names = [f"{before}{own}{after}" for own in catch_words[: None if is_sure else 1]]
        catch = next((by_name[option] for option in catch_names if option in by_name), None)
        if errors or (catch and is_glued):
            tables = {"indices": indices, "errors": errors, "catch": catch}
            is_jabba = word[0] == "cpue" and (is_sure or catch is not None)
            found.append((is_jabba, {t: c for t, c in tables.items() if c}))
    if len(found) > 1:
        first, second = (_source(tables["indices"]) for _, tables in found[:2])
        raise InputError(
            f"Both {first} and {second} have tables that go with them. Give each stock a folder, "
            "or put the errors beside their indices, in columns such as cpue_log_se."
        )
    if found and found[0][0]:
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
    return VOCABULARY.fit(grid.rows, Reading()) >= FIT_OF_DATA


def _candidates(
    files: Sequence[Path | Grid], table_names: frozenset[str], reading: Reading
) -> list[Candidate]:
    def is_named(name: str) -> bool:
        return bool(table_names & {*name_words(name)})

    candidates: list[Candidate] = [(grid.name, grid) for grid in files if isinstance(grid, Grid)]
    # People keep an old workbook beside the tables that they saved from it.
    kinds = {file: file_kind(file) for file in files if isinstance(file, Path)}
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
