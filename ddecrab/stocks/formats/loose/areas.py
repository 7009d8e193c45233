"""Which rows belong to which area. Two labels are one area only if they are written alike."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ddecrab.errors import InputError, suggestion
from ddecrab.messages import Message, message
from ddecrab.stocks.areas import SeveralAreas
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.loose.forcing import habitat_columns
from ddecrab.stocks.formats.reading import Reading, toml_line
from ddecrab.stocks.formats.spreadsheet.cells import label_key, likely_misspellings
from ddecrab.stocks.formats.spreadsheet.headers import Header, key_of
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed, quoted
from ddecrab.stocks.index import IndexStock

AUTHORS_AREAS = {"nens": "cfanorth", "sens": "cfasouth", "4x": "cfa4x"}
_OF_ONE_AREA = ("landings", "catch", "indices")  # the other tables may serve several


def area_key(area: str) -> str:
    """Return an area's usual name in results: "N-ENS" and "cfanorth" are both nens."""
    key = key_of(area).replace("_", "")
    return next((ours for ours, theirs in AUTHORS_AREAS.items() if key == theirs), key)


def area_among(label: str, names: Collection[str]) -> str:
    """Return the name that a label has among these."""
    return _exact_key(label) if _exact_key(label) in names else area_key(label)


def _exact_key(area: str) -> str:
    """Keep the marks that tell areas apart: those within a number, as in 1.2, and a final sign."""
    parts = re.split(r"((?<=\d)[\W_]+(?=\d)|[+*'-]+$)", area.strip())
    marks = [mark.strip().replace(",", ".").replace("/", "_") or "_" for mark in parts[1::2]]
    parts[::2], parts[1::2] = map(area_key, parts[::2]), marks
    return "".join(parts)


def require_area(stock: Stock, area: str | None) -> None:
    """Refuse a choice of area that had no effect."""
    if area is not None and area_key(area) != area_key(str(stock.facts.get("area", ""))):
        raise InputError(f"'{stock.name}' holds no area '{area}' to choose. Leave out --area.")


def in_chosen_area(
    sheets: Mapping[str, list[Sheet]], reading: Reading
) -> tuple[dict[str, list[Sheet]], bool]:
    """Return the rows of the area that is read, and whether the tables had any to choose."""
    columns = {
        sheet.source: (table, sheet, header)
        for table, found in sheets.items()
        for sheet in found
        if (header := _area_column(sheet, table))
    }
    labels = {source: sheet.text(header) for source, (_, sheet, header) in columns.items()}
    name_of = area_names({label for own in labels.values() for label in set(own)} - {""})
    held = {
        source: list(dict.fromkeys(name_of[label] for label in dict.fromkeys(own) if label))
        for source, own in labels.items()
    }
    if reading.area is None:
        _require_one_area({source: own[1:] for source, own in columns.items()}, held, reading)
        return dict(sheets), False

    wanted, exact = area_among(reading.area, name_of.values()), _exact_key(reading.area)
    if exact != area_key(exact) and exact not in map(_exact_key, name_of):
        wanted = exact  # 1.2 is not 12, even where there is no other
    fished = {x for source, own in held.items() if columns[source][0] == "landings" for x in own}
    seen = ""
    for source, (_, sheet, _) in reversed(columns.items()):
        if wanted in held[source]:
            row = next(i for i, label in enumerate(labels[source]) if name_of.get(label) == wanted)
            seen = f", which is named in {sheet.place(row)}"
    chosen = {table: list(found) for table, found in sheets.items()}
    for table, found in chosen.items():
        for place, sheet in enumerate(found):
            if sheet.source in columns:
                may_lack = table == "covariates" or (table == "landings" and wanted in fished)
                if wanted not in held[sheet.source] and not may_lack:
                    hint = suggestion(reading.area, list(filter(None, set(labels[sheet.source]))))
                    raise InputError(f"{sheet.source} has no area '{reading.area}'{seen}. {hint}")
                header = columns[sheet.source][2]
                if table != "covariates":  # in which a row without an area serves them all
                    sheet.refuse(labels[sheet.source] == "", header, "names no area. Fill it in.")
                found[place] = _rows_of(wanted, sheet, labels[sheet.source], name_of)
            elif table == "landings" and fished and len(sheet):
                sheet.lacks("the area, which the other landings have")
            elif table in _OF_ONE_AREA and any(len(own) > 1 for own in held.values()):
                sheet.note("table_without_area", "it names no area, so all of it was used.")
    return chosen, any(table != "covariates" for table, _, _ in columns.values())


def as_linked(stock: IndexStock, names: Collection[str], is_all: bool) -> IndexStock:
    """Put what was said of one area in the light of the areas that it is linked with."""
    notes, warnings = [], list(stock.warnings)
    for said in stock.notes:
        if not isinstance(said, Message):  # a user's reader may give plain strings
            notes.append(said)
        elif said.kind == "table_without_area":
            text = f"{said} Each of the linked areas has all these rows: add a column 'area'."
            warnings.append(message("warning", said.kind, text, said.values))
        elif said.kind == "other_areas":
            rows = said.values["rows"]
            assert isinstance(rows, Mapping)
            if left := {area: own for area, own in rows.items() if area not in names}:
                named = _other_areas(str(said.values["source"]), left, is_doubtful=is_all)
                (warnings if is_all else notes).append(named)
        else:
            notes.append(said)
    return replace(stock, notes=tuple(notes), warnings=tuple(dict.fromkeys(warnings)))


def _area_column(sheet: Sheet, table: str) -> Header | None:
    """Return the column from which --area chooses. CMSY's files hold several stocks."""
    is_cmsy = sheet.find({"ct"}) is not None
    header = sheet.find({"area"}) or (sheet.find({"stock"}) if is_cmsy else None)
    if header is None or not sheet.filled(header).any():
        return None
    is_pooled = header.chosen and sheet.reading.area is None
    is_size = table == "habitat" and header in habitat_columns(sheet, True)
    return None if is_pooled or is_size else header


def area_names(labels: Collection[str]) -> dict[str, str]:
    """Name each label's area by its key, or by its exact key where two would share one."""
    exact = {label: _exact_key(label) for label in labels}
    areas = Counter(area_key(key) for key in set(exact.values()))
    return {
        label: key if areas[area_key(key)] > 1 else area_key(key) for label, key in exact.items()
    }


def _require_one_area(
    columns: Mapping[str, tuple[Sheet, Header]], held: Mapping[str, list[str]], reading: Reading
) -> None:
    for source, (sheet, header) in columns.items():
        labels = list(filter(None, dict.fromkeys(sheet.text(header))))
        if len(held[source]) == 1:
            _question_spellings(sheet, labels)
            continue
        remedy = "Choose one with --area"
        if header.name == "area":
            remedy += ", link them with --area all"
            remedy += ", or rename the column 'subarea' to pool their landings"
        raise SeveralAreas(
            f"{source} holds several {header.name}s: {listed(labels, 20)}. {remedy}.",
            tuple(held[source]),
        )
    if len({own[0] for own in held.values()}) > 1:
        reading.warn(
            "tables_of_other_areas",
            "The tables were taken as one stock, though their areas differ: {areas}. If that is "
            "right, write {line}.",
            areas=listed((f"'{own[0]}' in {source}" for source, own in held.items()), 6),
            line=toml_line("columns", "area", "unused"),
        )


def _rows_of(wanted: str, sheet: Sheet, labels: np.ndarray, name_of: Mapping[str, str]) -> Sheet:
    areas = np.array([name_of.get(label, wanted) for label in labels])
    _question_spellings(sheet, [x for x in dict.fromkeys(labels) if name_of.get(x) == wanted])
    others: dict[str, list[int]] = {}
    for area, row in zip(areas.tolist(), sheet.row_numbers, strict=True):
        if area != wanted:
            others.setdefault(area, []).append(row)
    counts = Counter(areas.tolist())
    for area in likely_misspellings(counts, [wanted]):
        sheet.reading.say(_other_areas(sheet.source, {area: others.pop(area)}, is_doubtful=True))
    if others:
        sheet.reading.say(_other_areas(sheet.source, others, is_doubtful=False))
    return sheet.without_named(areas != wanted)


def _other_areas(source: str, rows: Mapping[str, list[int]], is_doubtful: bool) -> Message:
    places = (f"'{area}' (row {listed(own, 3)})" for area, own in rows.items())
    text = f"{source}: did not use the rows of other areas: {listed(places, 10)}."
    if is_doubtful:
        text += " If a name is mistyped, correct it; if not, delete those rows."
    values = {"source": source, "rows": rows}
    return message("warning" if is_doubtful else "note", "other_areas", text, values)


def _question_spellings(sheet: Sheet, labels: list[str]) -> None:
    if len({label_key(label).replace(" ", "") for label in labels}) > 1:
        text = "took {labels} as one area. If they are one, spell them alike; if not, rename one."
        sheet.warn("areas_merged", text, labels=quoted(labels))
