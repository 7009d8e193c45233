"""Survey indices as people keep them: a column for each series, or a row for each value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.index_columns import (
    CATCH_RATES,
    INDEX_WORDS,
    STAGE_NAMED,
    VALUE_NAMES,
    labels_other_quantity,
    stage_named,
    stages_in,
    value_columns,
    with_own_times,
)
from ddecrab.stocks.formats.loose.oddities import question_names, question_slips
from ddecrab.stocks.formats.loose.splits import question_series, remedy_for_repeats
from ddecrab.stocks.formats.loose.sums import find_sums
from ddecrab.stocks.formats.loose.survey_errors import ROLES, ErrorTable, companions_of, read_sd
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.cells import label_key
from ddecrab.stocks.formats.spreadsheet.headers import CRAB, KT, Header, Unit, key_of, names
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, Sheet, listed
from ddecrab.stocks.formats.spreadsheet.times import read_times
from ddecrab.stocks.index import PLAUSIBLE_CATCH_SHARE, STAGES, TIMINGS

_SERIES = names("series survey index name index_name survey_name")
MOST_SERIES = 100
INDEX_NAMES = (
    INDEX_WORDS | VALUE_NAMES | _SERIES | names("stage measures unit", *STAGE_NAMED, *ROLES)
)


@dataclass(frozen=True)
class _Column:
    """A column of values, and what goes with it."""

    header: Header
    companions: dict[str, Header]
    errors: ErrorTable | None
    is_own_table: bool  # and not one that holds the catch too
    is_tidy: bool  # the table says what each row measures, as an export does


def read_indices(
    sheet: Sheet, peak_catch_kt: float, is_own_table: bool, error_sheet: Sheet | None = None
) -> pd.DataFrame:
    """Return the indices in a sheet, with ``time`` and ``timing`` blank where it gives none.

    The frame is empty if the sheet has none.
    """
    errors = None if error_sheet is None else ErrorTable(error_sheet, sheet)
    free = sheet.unread()
    series, measures = sheet.find({"series"}), sheet.find({"measures", "stage"})
    labels = [h for h in free if h.name in _SERIES and not sheet.is_numeric(h)]
    free = [h for h in free if h not in (series, measures, *labels)]
    if errors and sheet.reading.tool == "JABBA":
        values = [header for header in errors.indices if header in free]
    else:
        values = value_columns(sheet, free, is_own_table, errors.columns if errors else ())
    if len(values) == 1:
        series = series or next(iter(labels), None)
    if (series or measures) and values:
        value = sheet.only([h for h in values if h.name in VALUE_NAMES] or values)
        values = [value] if value else []
    is_tidy = measures is not None and measures.name == "measures"
    found = []
    for value in values:
        if sheet.garbled(value.text):
            raise InputError(f"{sheet.source}: its header is not in UTF-8. Save it as UTF-8.")
        sheet.numbers(value)  # a column is written in one way, whatever its series
        column = _Column(value, companions_of(sheet, value, values), errors, is_own_table, is_tidy)
        own_name = key_of(sheet.grid.name) if value.name in VALUE_NAMES else value.name
        for label, stage, rows in _labelled(with_own_times(sheet, value), value, series, measures):
            if not stage and labels_other_quantity(label):
                text = "the rows '{label}' seem to be no index. Rename them to have them used."
                sheet.warn("rows_are_no_index", text, label=label)
                rows.take()
                continue
            label = label or STAGE_NAMED.get(own_name, own_name)
            stage = stage or stage_named(label) or "biomass"
            if rows.filled(value).any():
                found.append(_series(rows, label, stage, column, peak_catch_kt))
            else:
                sheet.note("empty_index", "the index '{series}' has no values.", series=label)
    indices = pd.concat(found, ignore_index=True) if found else pd.DataFrame()
    if found and (series or measures):
        question_names(list(indices["series"]), list(indices["place"]), sheet.reading)
    return indices


def without_parts(indices: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Of an index of biomass that is the sum of others, keep it and not them."""
    rows = indices[(indices["measures"] == "biomass") & ~indices["is_tidy"]]
    table = rows.pivot(index="year", columns="series", values="value")
    labels = [str(label) for label in table.columns]
    for found in find_sums(table.to_numpy(), labels):
        total, parts = labels[found.total], [labels[part] for part in found.parts]
        if len(parts) < 2 or found.periods.sum() < 2:
            continue
        verdict = "or nearly. If it is their total, delete it or them."
        if found.is_set_aside:
            years = table.index[found.periods]
            indices = indices[~(indices["series"].isin(parts) & indices["year"].isin(years))]
            verdict = "so it was used in their place. Delete what is not wanted."
        text = "The index '{series}' is the sum of {parts}, " + verdict
        reading.warn("index_is_a_sum", text, series=total, parts=listed(map(repr, parts)))
    return indices


def _labelled(
    sheet: Sheet, value: Header, series: Header | None, measures: Header | None
) -> Iterator[tuple[str, str, Sheet]]:
    """Split rows by the series and the stage that they name, each "" if they name none."""
    labels = list(sheet.text(series)) if series else [""] * len(sheet)
    stages = stages_in(sheet, measures, ("biomass", *STAGES)) if measures else [""] * len(sheet)
    for header, texts in ((series, labels), (measures, stages)):
        if header and any(texts):
            blank = (np.array(texts, object) == "") & sheet.filled(value)
            sheet.refuse(blank, header, "is blank, unlike others. Fill it in.")
    spelled: dict[str, str] = {}
    labels = [spelled.setdefault(label_key(label), label) for label in labels]
    codes, groups = pd.MultiIndex.from_arrays([labels, stages]).factorize()
    if len(groups) > MOST_SERIES:
        raise InputError(f"{sheet.source} has over {MOST_SERIES} indices, the limit. Keep fewer.")
    for code, (label, stage) in enumerate(groups):
        shared = not label or sum(other == label for other, _ in groups) > 1
        yield f"{label} {stage}".strip() if shared else label, stage, sheet.subset(codes == code)


def _series(
    sheet: Sheet, label: str, measures: str, column: _Column, peak_catch_kt: float
) -> pd.DataFrame:
    header, companions = column.header, column.companions
    values = sheet.numbers(header)
    sheet, values = sheet.subset(~np.isnan(values)), values[~np.isnan(values)]
    sheet.take(header)
    when = read_times(sheet, of_survey=True)
    if not column.is_own_table:  # beside the catch of each fleet, a survey may be repeated
        cells = {str(h.position): sheet.labels(h) for h in (header, *companions.values())}
        is_first = ~pd.DataFrame({"time": when.or_at(0), **cells}).duplicated().to_numpy()
        sheet, values, when = sheet.subset(is_first), values[is_first], when.subset(is_first)
    remedy = remedy_for_repeats(sheet, pd.DataFrame({"year": when.year}), "fit")
    remedy = remedy or "An index has one value a year: keep one."
    sheet.refuse_repeats({"year": when.year}, f"year of '{label}'", remedy)
    unit = sheet.unit_in_rows(sheet.unit(header, label, "indices"), label)
    sd = read_sd(sheet, companions, values, unit, column.is_tidy)
    if column.errors and np.isnan(sd).all():
        sd = column.errors.sd(header, when.year, values, unit)
    if measures != "biomass":  # the models of stages divide by it, and add no error of their own
        sd = np.where((sd == 0) & (values > 0), np.nan, sd)
    question_series(sheet, label)
    if not question_slips(sheet, label, values, when.year):
        if "cv" in companions:  # its sd would also show the index's own swings
            cv = sd / np.where(values > 0, values, np.nan)
            question_slips(sheet, f"the CV of {label}", cv, when.year)
        else:
            question_slips(sheet, f"the sd of {label}", sd, when.year)
    may_be_kt = _fits_catch(values.max(), peak_catch_kt)
    absolute = _absolute_unit(sheet, label, measures, header, unit, may_be_kt)
    if unit and absolute:
        values, sd = unit.convert(values, absolute), unit.convert(sd, absolute)
    if absolute == KT and peak_catch_kt and not _fits_catch(values.max(), peak_catch_kt):
        sheet.warn(
            "implausible_biomass",
            "'{series}' peaks at {biomass_kt:,.4g} kt and the yearly catch at {catch_kt:,.4g} kt, "
            "which is implausible. Check the units of both.",
            series=label,
            biomass_kt=values.max(),
            catch_kt=peak_catch_kt,
        )
    stated = sheet.reading.timing.get(label, header.key) or sheet.reading.usual_timing or ""
    timing = np.full(len(sheet), "", object)
    if "timing" in companions:
        timing = sheet.text(companions["timing"], TIMINGS)
    return pd.DataFrame(
        {
            "series": label,
            "measures": measures,
            "unit": absolute.text if absolute else _relative_unit(unit),
            "year": when.year,
            "time": when.time,
            "value": values,
            "sd": sd,
            "timing": np.where(timing == "", stated, timing),
            "is_tidy": column.is_tidy,
            "place": [sheet.place(row) for row in range(len(sheet))],
        }
    )


def _absolute_unit(
    sheet: Sheet, label: str, measures: str, header: Header, unit: Unit | None, may_be_kt: bool
) -> Unit | None:
    """Return kt or crab if the index measures the stock itself, and None if it is relative."""
    words = set(key_of(label).split("_")) | header.words
    if measures != "biomass":
        if unit and unit.kind == "mass":
            raise InputError(
                f"{sheet.source}: the index '{label}' is in {unit.text}, but stages are counted "
                "in crab. Give it in numbers, or as an index of biomass."
            )
        return None if unit and unit.kind == "other" else CRAB
    if unit:
        is_rate = words & CATCH_RATES and unit != KT
        return KT if unit.kind == "mass" and not is_rate else None
    if "biomass" in words and "index" not in words and may_be_kt:
        text = (
            "'{series}' names no unit, so it was taken as kt (thousand tonnes). Put the unit in "
            "its header, or write {line}."
        )
        sheet.warn("assumed_unit", text, series=label, line=toml_line("units", label, "kt"))
        return KT
    if not words & CATCH_RATES and not sheet.reading.tool:
        text = "'{series}' names no unit, so it was taken as a relative index."
        sheet.note("relative_index", text, series=label)
    return None


def _fits_catch(biomass_kt: float, catch_kt: float) -> bool:
    least, most = PLAUSIBLE_CATCH_SHARE
    return least * biomass_kt <= catch_kt <= most * biomass_kt


def _relative_unit(unit: Unit | None) -> str:
    if unit is None:
        return "relative"
    return unit.text if unit.kind == "other" else f"{unit.text} (relative)"
