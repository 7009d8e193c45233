"""One yearly series of survey biomass, from a plain table or from NMFS's totals by size group."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.runtime.files import PathLike
from ddecrab.stocks.formats.accounts import settle_accounts
from ddecrab.stocks.formats.loose.index_columns import is_other_quantity
from ddecrab.stocks.formats.loose.oddities import question_slips
from ddecrab.stocks.formats.loose.splits import dividing_columns, remedy_for_repeats, to_choose
from ddecrab.stocks.formats.loose.survey_errors import (
    ERRORS,
    companions_of,
    question_zero_errors,
    read_sd,
    role_of,
)
from ddecrab.stocks.formats.spreadsheet.framing import Vocabulary, find_table
from ddecrab.stocks.formats.spreadsheet.grids import Grid, frame_grid
from ddecrab.stocks.formats.spreadsheet.headers import KT, Header, Unit, key_of, names
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, Sheet, listed, quoted
from ddecrab.stocks.formats.spreadsheet.tables import open_grid
from ddecrab.stocks.formats.spreadsheet.times import ANCHOR_NAMES, TIME_NAMES, read_times
from ddecrab.stocks.formats.tidy import manifest_in, read_manifest
from ddecrab.stocks.named.sources import catalogue, named_files

_BIOMASS = names("biomass biomasse mmb")
_VAGUE = names("index value estimate survey")
_SPREAD = names("cv ci sd se var variance lower upper lo hi low high min max q025 q975")
_VOCABULARY = Vocabulary(ANCHOR_NAMES, _BIOMASS | _VAGUE | names("cv"), "year and biomass_kt")
# Szuwalski (2023) applies the rule to these snow crab, and takes B_MSY from these years.
_SNOW_CRAB, _USUAL_GROUP, _USUAL_YEARS = "68580", "MALE_GE95", (1982, 2021)


@dataclass(frozen=True, eq=False)
class SurveyBiomass:
    """Biomass in the years that had a survey, in rising order."""

    name: str
    years: np.ndarray
    biomass_kt: np.ndarray
    cv: np.ndarray  # NaN where none is given
    usual_years: tuple[int, int] | None = None  # for B_MSY, if the survey has a convention
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_survey_biomass(
    source: PathLike | pd.Series | pd.DataFrame,
    group: str | None = None,
    column: str | None = None,
) -> SurveyBiomass:
    """Read a named survey, a file, a frame, or a series indexed by year.

    ``group`` picks among the rows of a column SIZE_GROUP, and ``column`` among several biomasses.
    """
    if isinstance(source, pd.Series):
        column = source.name if isinstance(source.name, str) else "biomass"
        source = source.to_frame(column)
    name, grid, reading = _opened(source)
    sheet = find_table(grid, _VOCABULARY, reading)
    if not len(sheet):
        raise InputError(f"{sheet.source} has a header but no rows. Give a row for each survey.")
    sheet, group = _one_group(sheet, group)
    header = _biomass_column(sheet, column)
    values, unit = sheet.numbers(header), _unit(sheet, header)
    biomass_kt, years = unit.convert(values, KT), read_times(sheet, of_survey=True).year
    remedy = remedy_for_repeats(sheet, pd.DataFrame({"year": years}), "choose")
    sheet.refuse_repeats({"year": years}, "year", remedy or "Give one biomass for each year.")
    odd = np.flatnonzero((years < 1800) | (years > 2200))
    if len(odd):
        raise InputError(f"{sheet.place(odd[0])}: the year is {years[odd[0]]}. Give four digits.")

    surveyed = ~np.isnan(biomass_kt)
    if surveyed.sum() < 2:
        raise InputError(
            f"{sheet.source} gives a biomass for {surveyed.sum()} year(s). B_MSY is a mean over "
            "years, so give at least two."
        )
    if not surveyed.all():
        text = "took a blank as no survey, in {years}."
        sheet.note("no_survey", text, years=listed(sorted(years[~surveyed])))
    if (biomass_kt == 0).any():
        text = "the biomass of {years} is 0, and counts. Leave it blank if it is missing."
        sheet.warn("zero_biomass", text, years=listed(sorted(years[biomass_kt == 0])))
    order = np.flatnonzero(surveyed)[np.argsort(years[surveyed])]
    species = sheet.find({"species_code"})
    is_usual = species and set(sheet.text(species)) == {_SNOW_CRAB}
    cv = _cv(sheet, header, values, unit)
    question_slips(sheet, header.text, values, years)
    _question_strata(sheet.subset(surveyed))
    sheet.take(header)
    settle_accounts(reading)
    for lookup in (reading.rows, reading.columns, reading.units):
        if unused := lookup.unused():
            text = "{names} in {place} matched nothing in this table."
            reading.warn("unused_settings", text, names=quoted(unused), place=lookup.label)
    return SurveyBiomass(
        name=f"{name}, {group}" if group else name,
        years=years[order],
        biomass_kt=biomass_kt[order],
        cv=cv[order],
        usual_years=_USUAL_YEARS if is_usual and np.isin(_USUAL_YEARS, years).all() else None,
        notes=reading.notes,
        warnings=reading.warnings,
    )


def is_survey_name(source: object) -> bool:
    """Tell a named survey from a path."""
    return isinstance(source, str) and source.lower() in _survey_names()


def _survey_names() -> list[str]:
    return [name for name, entry in catalogue().names.items() if entry.format == "table"]


def _opened(source: PathLike | pd.DataFrame) -> tuple[str, Grid, Reading]:
    reading = Reading()
    if isinstance(source, pd.DataFrame):
        timed = any(key_of(str(label)) in ANCHOR_NAMES for label in source.columns)
        if not timed and source.index.names == [None] and source.index.dtype.kind in "iuf":
            source = source.rename_axis("year")
        return "survey biomass", frame_grid(source, "survey", "the table"), reading
    if is_survey_name(source):
        name = str(source).lower()
        return name, open_grid(named_files(name)[0], _VOCABULARY, reading), reading
    path = Path(os.path.expanduser(source))  # noqa: PTH111  (these never raise on an odd name)
    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(
            f"'{source}' is neither a table of survey biomass, a folder written by ddecrab fit, "
            f"nor the name of a survey ({', '.join(_survey_names())})."
        )
    if toml := manifest_in(path.parent):  # whose entries may also be for a stock's other tables
        reading = read_manifest(toml).start_reading(str(toml), None)
        reading.note("file_read", "Used the settings in {file}.", file=str(toml))
    return path.stem, open_grid(path, _VOCABULARY, reading), reading


def _question_strata(sheet: Sheet) -> None:
    for header, labels in dividing_columns(sheet).items():
        sheet.warn(
            "mixed_index_rows",
            "its rows were taken as one series, though they differ in '{column}' ({labels}). "
            "{remedy} If they all measure the whole stock, list them there.",
            column=header.text,
            labels=quoted(labels),
            remedy=to_choose(header, labels),
        )


def _one_group(sheet: Sheet, group: str | None) -> tuple[Sheet, str | None]:
    header = sheet.find({"size_group", "group"})
    if header is None:
        if group is not None:
            raise InputError(f"{sheet.source} has no column SIZE_GROUP. Leave out --group.")
        return sheet, None
    groups = sheet.text(header)
    known = {key_of(text): text for text in sorted(set(groups))}
    wanted = group or (groups[0] if len(known) == 1 else _USUAL_GROUP)
    if key_of(wanted) not in known:
        held = f"It has {listed(known.values(), 20)}."
        hint = suggestion(wanted, known.values()) if group else held
        raise InputError(f"{sheet.source} has no size group '{wanted}'. {hint} Set --group.")
    if others := [text for key, text in known.items() if key != key_of(wanted)]:
        sheet.note("other_groups", "did not use the size groups {groups}.", groups=listed(others))
    sheet = sheet.without_named(np.array([key_of(text) != key_of(wanted) for text in groups]))
    if district := sheet.find({"district_code"}):
        districts = sheet.labels(district)
        if "ALL" in districts and len(set(districts)) > 1:
            sheet.note("district_chosen", "used the rows of district ALL.")
            sheet = sheet.without_named(districts != "ALL")
    return sheet, known[key_of(wanted)]


def _biomass_column(sheet: Sheet, column: str | None) -> Header:
    if column is not None:
        named = sheet.only([h for h in sheet.columns if key_of(column) in (h.key, key_of(h.text))])
        if named is None:
            hint = suggestion(column, [header.text for header in sheet.columns])
            raise InputError(f"{sheet.source} has no column '{column}'. {hint}")
        return named
    amounts = [h for h in sheet.columns if not h.words & _SPREAD and h.name not in TIME_NAMES]
    amounts = [h for h in amounts if sheet.filled(h).any()]
    ranks = (
        [h for h in amounts if h.key == "biomass_mt"],  # NMFS gives pounds too
        [h for h in amounts if h.words & _BIOMASS],
        [h for h in amounts if h.words & _VAGUE and not is_other_quantity(h.words)],
    )
    found = next(filter(None, ranks), [])
    if len(found) != 1:
        choices = quoted((header.text for header in found or sheet.columns), 20)
        problem = "several columns that may be" if found else "no column that is named as"
        raise InputError(
            f"{sheet.source} has {problem} the biomass. Name one biomass_kt or biomass_t, or "
            f"choose with --column from {choices}."
        )
    return found[0]


def _unit(sheet: Sheet, header: Header) -> Unit:
    unit = sheet.unit(header) or sheet.unit_in_rows(None, header.text)
    if unit is None and not header.aside:
        in_title = sheet.unit_in_title()
        unit = in_title or KT
        (sheet.note if in_title else sheet.warn)(
            "assumed_unit",
            "'{column}' names no unit, so it was taken as {unit}. If it is not, put the unit in "
            "its name, as in biomass_t.",
            column=header.text,
            unit=unit.text,
        )
    if unit is None or unit.kind != "mass":
        remedy = "The rule needs the biomass of the whole stock, in kt, t, kg or lb."
        named = unit.text if unit else header.aside
        sheet.reject(header, f"'{named}' is not a unit of biomass. {remedy}")
    return unit


def _cv(sheet: Sheet, biomass: Header, values: np.ndarray, unit: Unit) -> np.ndarray:
    header = sheet.find({f"{biomass.key}_cv"}) or sheet.find(
        {"cv", "cv_percent", f"{biomass.name}_cv", f"cv_{biomass.name}"}
    )
    if header is not None:
        cv = sheet.numbers(header) / (100 if header.says_percent else 1)
        sheet.refuse(cv > 3, header, "is too large for a CV. Write 0.2, or 20 under 'CV (%)'.")
        question_zero_errors(sheet, header, cv, values)
        return cv
    try:
        sd = read_sd(sheet, companions_of(sheet, biomass, [biomass]), values, unit)
    except InputError as error:  # which costs the advice only its interval
        text = "There is no interval, since the errors cannot be used. {problem}"
        sheet.reading.warn("unused_errors", text, problem=str(error))
        return np.full(len(sheet), np.nan)
    if np.isnan(sd).all() and (left := [h for h in sheet.unread() if role_of(h)[0] in ERRORS]):
        text = (
            "'{column}' was not taken as the error of '{biomass}'. If it is, name it 'cv' or 'sd'."
        )
        sheet.warn("unused_errors", text, column=left[0].text, biomass=biomass.text)
    return sd / np.where(values > 0, values, np.nan)
