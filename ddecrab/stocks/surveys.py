"""Survey indices as people keep them: a column for each series, or a row for each value."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.index import PLAUSIBLE_CATCH_SHARE, STAGES, TIMINGS
from ddecrab.stocks.spreadsheet.framing import names
from ddecrab.stocks.spreadsheet.headers import (
    CRAB,
    KT,
    Header,
    Unit,
    key_of,
    parse_header,
)
from ddecrab.stocks.spreadsheet.sheet import Sheet, listed
from ddecrab.stocks.spreadsheet.times import TIME_NAMES, read_times

_STAGE_NAMED = {stage.lower(): stage for stage in STAGES} | dict.fromkeys(
    names("female females f_mat mature_female mature_females"), "F"
)
_INDEX_WORDS = names(
    "index indices indice survey cpue lpue pue biomass biomasse abundance density", "acoustic"
)
_VALUE = names("value values estimate observed obs")
_SERIES = names("series survey index name index_name survey_name")
_ROLES = {"sd": "sd", "se": "sd", "stdev": "sd", "cv": "cv", "timing": "timing"}
_NOT_AN_INDEX = TIME_NAMES | names(
    "lb ub lower upper lo hi low high lcl ucl ci median min max var variance log ln id no n",
    "effort tac quota temperature temp depth price stations tows sets habitat weight row unnamed",
)
_OTHER_ANIMALS = names(
    "recruit recruits recruitment prerecruit prerecruits juvenile immature female"
)
MOST_SERIES = 100
_UNIT_WORDS = names("kt t kg tonnes crab")
INDEX_NAMES = _INDEX_WORDS | _VALUE | _SERIES | names("stage measures unit", *_STAGE_NAMED, *_ROLES)


def read_indices(sheet: Sheet, peak_catch_kt: float) -> pd.DataFrame:
    """Return the indices in a sheet, with ``time`` and ``timing`` blank where it gives none."""
    series = [rows for rows in _each_series(sheet, peak_catch_kt) if len(rows)]
    if not series:
        sheet.lacks("an index with any values, such as 'survey_t', 'cpue' or 'value'")
    return pd.concat(series, ignore_index=True)


def stage_named(text: str) -> str | None:
    """Return the stage that a heading or label names, if any."""
    words = key_of(text).split("_")
    return _STAGE_NAMED.get(key_of(text)) or next(
        (word.upper() for word in words if re.fullmatch("m[1-5]", word)), None
    )


def stages_in(sheet: Sheet, header: Header, choices: tuple[str, ...]) -> list[str]:
    """Read a column of stages, in which "female" may stand for F."""
    spelled = {cell: _STAGE_NAMED.get(key_of(str(cell)), cell) for cell in sheet.columns[header]}
    return list(sheet.with_cells(header, spelled).text(header, choices))


def _each_series(sheet: Sheet, peak_catch_kt: float) -> Iterator[pd.DataFrame]:
    free = [h for h in sheet.columns if h not in sheet.used and sheet.filled(h).any()]
    series, measures = sheet.find({"series"}), sheet.find({"measures", "stage"})
    labels = [h for h in free if h.name in _SERIES and not sheet.is_numeric(h)]
    values = _value_columns(sheet, [h for h in free if h not in (series, measures, *labels)])
    if len(values) == 1:
        series = series or next(iter(labels), None)
    if (series or measures) and values:
        value = sheet.only([h for h in values if h.name in _VALUE] or values)
        values = [value] if value else []
    for value in values:
        if sheet.garbled(value.text):
            raise InputError(f"{sheet.source}: its header is not in UTF-8. Save it as UTF-8.")
        sheet.numbers(value)  # a column is written in one way, whatever its series
        companions = _companions(sheet, value, values)
        own_name = key_of(sheet.grid.name) if value.name in _VALUE else value.name
        for label, stage, rows in _labelled(sheet, value, series, measures):
            label = label or _STAGE_NAMED.get(own_name, own_name)
            stage = stage or stage_named(label) or "biomass"
            yield _series(rows, label, stage, value, companions, peak_catch_kt)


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
    labels = [spelled.setdefault(label.casefold(), label) for label in labels]
    codes, groups = pd.MultiIndex.from_arrays([labels, stages]).factorize()
    if len(groups) > MOST_SERIES:
        raise InputError(f"{sheet.source} has over {MOST_SERIES} indices, the limit. Keep fewer.")
    for code, (label, stage) in enumerate(groups):
        shared = not label or sum(other == label for other, _ in groups) > 1
        yield f"{label} {stage}".strip() if shared else label, stage, sheet.subset(codes == code)


def _role(header: Header) -> tuple[str, Header]:
    """Split a heading such as cpue_sd into its role and the heading of its series."""
    spaced = re.sub(r"(?<![^_])(?:std_dev|standard_(?:deviation|error))", "sd", header.key)
    words = spaced.split("_")
    role = next((word for word in words if word in _ROLES), "")
    rest = [word for word in words if word not in (role, "percent")]
    return _ROLES.get(role, ""), parse_header(" ".join(rest))


def _value_columns(sheet: Sheet, free: list[Header]) -> list[Header]:
    """Return the columns that are named like an index, or else all the others with numbers."""
    with_error = {_role(h)[1].name for h in free if _role(h)[0] in ("sd", "cv")}
    candidates = [h for h in free if not _role(h)[0] and not h.words & _NOT_AN_INDEX]
    if stray := next((h for h in candidates if "m0" in h.words), None):
        raise InputError(
            f"{sheet.source}, column '{stray.text}': the stages are M1 (fishable males) to M5, and "
            "F. Renumber M0 to M4 as M1 to M5."
        )
    has_males = any((stage_named(h.name) or "F") != "F" for h in candidates)

    def is_named(header: Header) -> bool:
        if header.name == "f":  # alone, it is more likely fishing mortality
            return has_males
        if header.words & _OTHER_ANIMALS:
            return bool(stage_named(header.name))
        rate = header.words & {"per", "rate"} or (header.unit and "per" in header.key.split("_"))
        words = {word.rstrip("0123456789") for word in header.words}
        return bool(words & _INDEX_WORDS or rate or stage_named(header.name)) or (
            header.name in _VALUE | with_error
        )

    named = [
        h for h in candidates if is_named(h) and (sheet.is_numeric(h) or h.name in INDEX_NAMES)
    ]
    if named:
        return named
    guessed = [h for h in candidates if sheet.is_numeric(h) and h.name != "f"]
    if guessed:
        sheet.note(f"took {listed(repr(h.text) for h in guessed)} as survey indices.")
    return guessed


def _companions(sheet: Sheet, value: Header, values: list[Header]) -> dict[str, Header]:
    """Return the columns with the sd, the CV and the timing of one of the columns of values."""
    found = {}
    for role in ("sd", "cv", "timing"):
        owners = {h: _role(h)[1].name for h in sheet.columns if _role(h)[0] == role}
        owners = {h: "" if owner in _UNIT_WORDS else owner for h, owner in owners.items()}
        named = [h for h, owner in owners.items() if owner == value.name]
        abridged = [
            h
            for h, owner in owners.items()
            if [v for v in values if {*owner.split("_")} <= v.words] == [value]
        ]
        # With several series, a bare "sd" belongs to the column on its left.
        for_all = len(values) == 1 or role == "timing"
        bare = [
            h
            for h, owner in owners.items()
            if (
                owner in ("", "survey")
                if for_all
                else not owner and h.position == value.position + 1
            )
        ]
        if header := sheet.only(named or abridged or bare):
            found[role] = header
    return found


def _series(
    sheet: Sheet,
    label: str,
    measures: str,
    header: Header,
    companions: dict[str, Header],
    peak_catch_kt: float,
) -> pd.DataFrame:
    values = sheet.numbers(header)
    sheet, values = sheet.subset(~np.isnan(values)), values[~np.isnan(values)]
    if not len(sheet):
        sheet.note(f"the index '{label}' has no values.")
        return pd.DataFrame()
    when = read_times(sheet, of_survey=True)
    sheet.refuse_repeats(
        {"year": when.year}, f"year of '{label}'", "An index has one value a year: keep one."
    )
    unit = sheet.unit_in_rows(sheet.unit(header, label, "indices"), label)
    sd = _sd(sheet, companions, values, unit)
    absolute = _absolute_unit(sheet, label, measures, header, unit, values.max(), peak_catch_kt)
    if unit and absolute:
        values, sd = unit.convert(values, absolute), unit.convert(sd, absolute)
    if absolute == KT and peak_catch_kt and not _fits_catch(values.max(), peak_catch_kt):
        sheet.note(
            f"'{label}' peaks at {values.max():,.4g} kt and the yearly catch at "
            f"{peak_catch_kt:,.4g} kt, which is implausible. Check the units of both."
        )
    stated = sheet.reading.timing.get(label) or sheet.reading.usual_timing or ""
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
            "place": [sheet.place(row) for row in range(len(sheet))],
        }
    )


def _absolute_unit(
    sheet: Sheet,
    label: str,
    measures: str,
    header: Header,
    unit: Unit | None,
    peak: float,
    peak_catch_kt: float,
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
        is_rate = words & {"cpue", "lpue", "pue"} and unit != KT
        return KT if unit.kind == "mass" and not is_rate else None
    if "biomass" in words and "index" not in words and _fits_catch(peak, peak_catch_kt):
        sheet.note(f"'{label}' names no unit, so it was taken as kt (thousand tonnes).")
        return KT
    if not words & {"cpue", "lpue", "pue"}:
        sheet.note(f"'{label}' names no unit, so it was taken as a relative index.")
    return None


def _fits_catch(biomass_kt: float, catch_kt: float) -> bool:
    least, most = PLAUSIBLE_CATCH_SHARE
    return least * biomass_kt <= catch_kt <= most * biomass_kt


def _relative_unit(unit: Unit | None) -> str:
    if unit is None:
        return "relative"
    return unit.text if unit.kind == "other" else f"{unit.text} (relative)"


def _sd(
    sheet: Sheet, companions: dict[str, Header], values: np.ndarray, unit: Unit | None
) -> np.ndarray:
    """Return the sd in the unit of the values: as given, or else from the CV."""
    sd = np.full(len(sheet), np.nan)
    for role in ("cv", "sd"):
        if header := companions.get(role):
            given = sheet.numbers(header)
            own = header.unit or _role(header)[1].unit
            if "percent" in header.key or (own and own.text == "%"):
                given = given / 100 * values
            elif role == "cv":
                sheet.refuse(given > 5, header, "is too large. For percent, name it 'cv (%)'.")
                given = given * values
            elif own and own.kind != "other" and unit and own.kind == unit.kind:
                given = own.convert(given, unit)
            sheet.refuse((given == 0) & (values > 0), header, "is 0. Leave it blank if unknown.")
            sd = np.where(np.isnan(given), sd, given)
    return sd
