"""Which rows belong to which area. Two labels are one area only if they are written alike."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.messages import Message, message, warning
from ddecrab.stocks.areas import SeveralAreas
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.loose.forcing import habitat_columns
from ddecrab.stocks.formats.loose.sums import find_sums
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.cells import label_key, likely_misspellings
from ddecrab.stocks.formats.spreadsheet.headers import Header, key_of
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, Sheet, listed, quoted
from ddecrab.stocks.formats.spreadsheet.totals import says_total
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
    """Keep the marks that tell areas apart: one within a number, as in 1.2, and a final +."""
    parts = re.split(r"(?<=\d)[\W_]+(?=\d)", area)
    return ".".join(map(area_key, parts)) + "+" * area.strip().endswith("+")


def require_area(stock: Stock, area: str | None) -> None:
    """Refuse a choice of area that had no effect."""
    if area is not None and area_key(area) != area_key(str(stock.facts.get("area", ""))):
        raise InputError(f"'{stock.name}' holds no area '{area}' to choose. Leave out --area.")


def in_chosen_area(
    sheets: Mapping[str, list[Sheet]], reading: Reading, stated: str | None
) -> tuple[dict[str, list[Sheet]], bool]:
    """Return the rows of the area that is read, and whether the tables had any to choose.

    ``stated`` is the area that the stock's facts give, which holds for tables that name none.
    """
    columns = {
        sheet.source: (table, sheet, header)
        for table, found in sheets.items()
        for sheet in found
        if (header := _area_column(sheet, table))
    }
    labels = {source: sheet.text(header) for source, (_, sheet, header) in columns.items()}
    name_of = area_names(*(set(own) - {""} for own in labels.values()))
    held = {
        source: list(dict.fromkeys(name_of[label] for label in dict.fromkeys(own) if label))
        for source, own in labels.items()
    }
    if reading.area is None:
        _require_one_area({source: own[1:] for source, own in columns.items()}, held)
        found_in = {source: own[0] for source, own in held.items()}
        _question_other_tables(
            found_in | ({"the facts": area_key(stated)} if stated and held else {}), reading
        )
        _question_spellings(name_of if len(set(name_of.values())) == 1 else (), reading)
        return dict(sheets), False

    wanted = area_among(reading.area, name_of.values())
    spellings = [label for label, name in name_of.items() if name == wanted]
    if _exact_key(reading.area) not in (wanted, *map(_exact_key, spellings)):
        spellings.append(reading.area)
    _question_spellings(spellings, reading)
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
            elif stated and area_key(stated) == area_key(wanted):
                continue
            elif table == "landings" and fished and len(sheet):
                sheet.lacks("the area, which the other landings have")
            elif table in _OF_ONE_AREA and any(len(own) > 1 for own in held.values()):
                sheet.note("table_without_area", "it names no area, so all of it was used.")
    return chosen, any(table != "covariates" for table, _, _ in columns.values())


def of_one_species(stock: Stock) -> IndexStock:
    """Refuse an area that cannot be linked to others."""
    if not isinstance(stock, IndexStock):
        raise InputError(
            f"'{stock.name}' holds {stock.kind} data, and only areas of one species can be linked. "
            "Choose one area with --area, or one species under [rows] in stock.toml."
        )
    return stock


def as_linked(areas: Mapping[str, IndexStock], is_all: bool) -> dict[str, IndexStock]:
    """Put what was said of each area in the light of those that it is linked with."""
    totals = _totals_among(areas)
    return {name: _in_light_of(areas, own, is_all, totals) for name, own in areas.items()}


def _totals_among(areas: Mapping[str, IndexStock]) -> list[Message]:
    weighed = {name: own for name, own in areas.items() if own.has_landed_weights}
    catch_kt = pd.DataFrame({name: pd.Series(x.catch_kt(), x.years) for name, x in weighed.items()})
    names = list(weighed)
    text = (
        "The catch of the area '{area}' is the sum of that of {parts}, and counts twice. List the "
        "areas to link, as in --area north,south."
    )
    return [
        warning("area_is_a_sum", text, area=names[total], parts=quoted(names[i] for i in parts))
        for total, parts, _, verdict in find_sums(catch_kt.to_numpy(), names)
        if len(parts) > 1 and verdict in ("certain", "likely")
    ]


def _in_light_of(
    names: Collection[str], stock: IndexStock, is_all: bool, totals: list[Message]
) -> IndexStock:
    notes, warnings = [], [*stock.warnings, *totals]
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


def area_names(*tables: Collection[str]) -> dict[str, str]:
    """Name each label's area by its key, or by its exact key if a table has two with that key."""
    counts = (Counter(map(area_key, set(map(_exact_key, labels)))) for labels in tables)
    shared = {key for own in counts for key, count in own.items() if count > 1}
    return {
        label: _exact_key(label) if area_key(label) in shared else area_key(label)
        for labels in tables
        for label in labels
    }


def _require_one_area(
    columns: Mapping[str, tuple[Sheet, Header]], held: Mapping[str, list[str]]
) -> None:
    for source, (sheet, header) in columns.items():
        if len(held[source]) == 1:
            continue
        labels = list(filter(None, dict.fromkeys(sheet.text(header))))
        remedy = "Choose one with --area"
        if header.name == "area":
            remedy += ", link them with --area all"
            remedy += ", or rename the column to 'subarea' to pool their landings"
        parts = tuple(area for area in held[source] if not says_total(area))
        raise SeveralAreas(
            f"{source} holds several {header.name}s: {listed(labels, 20)}. {remedy}.",
            parts if len(parts) > 1 else tuple(held[source]),
        )


def _question_other_tables(area_in: Mapping[str, str], reading: Reading) -> None:
    if len(set(area_in.values())) > 1:
        reading.warn(
            "tables_of_other_areas",
            "The tables were taken as one stock, though their areas differ: {areas}. If that is "
            "right, write {line}.",
            areas=listed((f"'{area}' in {source}" for source, area in area_in.items()), 6),
            line=toml_line("columns", "area", "unused"),
        )


def _rows_of(wanted: str, sheet: Sheet, labels: np.ndarray, name_of: Mapping[str, str]) -> Sheet:
    areas = np.array([name_of.get(label, wanted) for label in labels])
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


def _question_spellings(labels: Collection[str], reading: Reading) -> None:
    if len({label_key(label).replace(" ", "") for label in labels}) > 1:
        text = "Took {labels} as one area. If they are one, spell them alike; if not, rename one."
        reading.warn("areas_merged", text, labels=quoted(sorted(labels)))
