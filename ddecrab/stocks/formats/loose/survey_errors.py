"""The errors of survey indices: which columns hold them, on what scale, and are they plausible."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.words import CATCH, REMARKS
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.cells import is_datum
from ddecrab.stocks.formats.spreadsheet.headers import Header, Unit, names, parse_header, words_in
from ddecrab.stocks.formats.spreadsheet.sheet import UNUSED, Sheet, listed
from ddecrab.stocks.formats.spreadsheet.times import TIME_NAMES, read_times

ROLES = {"sd": "sd", "se": "sd", "stdev": "sd", "stderr": "sd", "cv": "cv", "timing": "timing"}
ERRORS = ("cv", "sd", "log_sd")  # where a row has several, the last holds
_LOG = names("log ln logarithm lognormal")
_UNIT_WORDS = names("kt t mt kg lb lbs tonnes tons crab")
_USUAL_LOG_SD = (0.02, 1.5)
_LARGEST_LOG_SD = 3.0
_FEWEST = 5  # values, by which to judge the scale of their errors
# No survey's median CV lies outside the first range, and few outside the second.
_POSSIBLE_CV, _USUAL_CV = (0.01, 2.0), (0.05, 1.2)


def role_of(header: Header) -> tuple[str, Header]:
    """Split a heading such as cpue_sd into its role and the heading of its series."""
    key = re.sub(
        r"(?<![^_])(?:std?_?(?:dev|err(?:or)?)|standard_(?:deviation|error))(?![^_])",
        "sd",
        header.key,
    )
    key = re.sub(r"(?<![^_])(?:(?:log|ln)(?:sd|se)|(?:sd|se)(?:log|ln))(?![^_])", "log_sd", key)
    words = key.split("_")
    word = next((word for word in words if word in ROLES), "")
    role, dropped = ROLES.get(word, ""), {word, "percent"}
    if role in ERRORS and _LOG & set(words):
        role, dropped = "log_sd", dropped | _LOG | names("of on the scale")
    return role, parse_header(" ".join(word for word in words if word not in dropped))


def companions_of(sheet: Sheet, value: Header, values: list[Header]) -> dict[str, Header]:
    """Return the columns with the errors and the timing of one of the columns of values."""

    def meant_by(owner: str) -> list[Header]:
        return [other for other in values if set(owner.split("_")) <= other.words]

    found, roles = {}, {header: role_of(header) for header in sheet.columns}
    for role in (*ERRORS, "timing"):
        owners = {h: owner.name for h, (own, owner) in roles.items() if own == role}
        owners = {h: "" if owner in _UNIT_WORDS else owner for h, owner in owners.items()}
        named = [h for h, owner in owners.items() if owner == value.name]
        abridged = [h for h, owner in owners.items() if meant_by(owner) == [value]]
        if len(values) == 1 or role == "timing":
            vague = ("", "survey") if role == "timing" else ("", "survey", "index")
            bare = [h for h, owner in owners.items() if owner in vague]
        else:  # with several series, a bare "sd" belongs to the column on its left
            bare = [h for h in owners if not owners[h] and h.position == value.position + 1]
        if header := sheet.only(named or abridged or bare):
            found[role] = header
    return found


def question_unused_errors(sheet: Sheet) -> None:
    """Warn of a column of errors that belongs to no column, since its index goes unweighted."""
    for header in sheet.unread():
        role, owner = role_of(header)
        has_owner = owner.words & CATCH or any(h.name == owner.name for h in sheet.columns)
        if role in ERRORS and not has_owner:
            sheet.warn(
                "unused_errors",
                "'{column}' holds errors, but of no index that was read. Name it for its index, as "
                "in cpue_{role}, or write {line}.",
                column=header.text,
                role=role,
                line=toml_line("columns", header.text, UNUSED),
            )


def read_sd(
    sheet: Sheet,
    columns: Mapping[str, Header],
    values: np.ndarray,
    unit: Unit | None,
    is_tidy: bool = False,
) -> np.ndarray:
    """Return the sd in the unit of the values, from the columns of errors by their roles.

    The long layout defines the scale of its sd, so that is not in doubt if ``is_tidy``.
    """
    sd = np.full(len(sheet), np.nan)
    for role in filter(columns.__contains__, ERRORS):
        header = columns[role]
        given = written = sheet.numbers(header)
        own, scale = header.unit or role_of(header)[1].unit, sheet.reading.conventions.errors
        is_open = False
        if header.says_percent or (own and own.text == "%"):
            given = given / 100 * values
        elif role == "sd" and (is_share := sheet.is_percent(header)).any():
            sheet.refuse(~is_share & (given > 0), header, "is no percentage, unlike others.")
            given = given * values
        elif role == "cv":
            sheet.refuse(given > 5, header, "is too large. For percent, name it 'cv (%)'.")
            given = given * values
        elif role == "log_sd" or (scale == "log" and not own and not is_tidy):
            sheet.refuse(
                given > _LARGEST_LOG_SD,
                header,
                "is too large for an error of the logarithm. If it is in the unit of the index, "
                f"name it 'se', and write {toml_line('reading', 'errors', 'absolute')}.",
            )
            given = np.sqrt(np.expm1(given**2)) * values  # the sd of a lognormal with this mean
        elif own and own.kind != "other" and unit and own.kind == unit.kind:
            given = own.convert(given, unit)
        else:
            is_open = scale is None and not is_tidy
        question_zero_errors(sheet, header, given, values)
        known = (given > 0) & (values > 0)
        if known.any():
            cv = float(np.median(given[known] / values[known]))
            if is_open and _may_be_log(header, written[known], values[known], unit):
                _question_scale(sheet, header, cv, may_refuse=known.sum() >= _FEWEST)
            elif not _POSSIBLE_CV[0] <= cv <= _POSSIBLE_CV[1]:
                size = "small" if cv < 1 else "large"
                text = (
                    "'{column}' gives a median CV of {cv}, which is implausibly {size} for a "
                    "survey. Check its unit and scale."
                )
                sheet.warn("implausible_cv", text, column=header.text, cv=_percent(cv), size=size)
        if (~np.isnan(sd + given)).any():
            text = "where a row has several kinds of error, '{column}' holds."
            sheet.note("error_chosen", text, column=header.text)
        sd = np.where(np.isnan(given), sd, given)
    return sd


def question_zero_errors(
    sheet: Sheet, header: Header, errors: np.ndarray, values: np.ndarray
) -> None:
    if len(exact := np.flatnonzero((errors == 0) & (values > 0))):
        text = (
            "'{column}' is 0 in {rows}, as in an index's reference year. Such a value has no error "
            "of its own, and may weigh more than the others. Give it a usual error."
        )
        rows = listed(f"row {sheet.row_numbers[row]}" for row in exact)
        sheet.warn("zero_error", text, column=header.text, rows=rows)


def _may_be_log(header: Header, sd: np.ndarray, values: np.ndarray, unit: Unit | None) -> bool:
    """Tell errors that suit the logarithm of their index better than the index itself."""
    cv, level = np.median(sd / values), np.median(values)
    if not _USUAL_LOG_SD[0] <= np.median(sd) <= _USUAL_LOG_SD[1]:
        return False
    # An error in the unit of its index rises and falls with it, so that the CV is the steadier.
    follows = _spread(sd / values) < _spread(sd)
    # Standardised catch rates come with a log "se". Near 1, the two scales hardly differ.
    is_modelled = "se" in header.words and not (unit and unit.kind == "mass")
    if is_modelled and len(sd) >= _FEWEST and not follows and not 0.5 < level < 2:
        return True
    least, most = _POSSIBLE_CV if follows else _USUAL_CV
    return not least <= cv <= most


def _spread(values: np.ndarray) -> float:
    return float(np.ptp(np.quantile(np.log(values), [0.25, 0.75])))


def _question_scale(sheet: Sheet, header: Header, cv: float, may_refuse: bool) -> None:
    doubt = (
        "taken in the unit of its index, '{column}' gives a median CV of {cv}, but it may be the "
        'error of the logarithm. If so, write errors = "log" under [reading] in stock.toml, or put '
        """'log_se' in its name. If not, write errors = "absolute" there."""
    )
    if may_refuse and not _POSSIBLE_CV[0] <= cv <= _POSSIBLE_CV[1]:
        raise InputError(f"{sheet.source}: " + doubt.format(column=header.text, cv=_percent(cv)))
    sheet.warn("doubtful_error_scale", doubt, column=header.text, cv=_percent(cv))


def _percent(cv: float) -> str:
    return f"{cv:.0%}" if cv > 0.1 else f"{cv:.2%}"


class ErrorTable:
    """A table of its own with a column of errors for each index, as JABBA has."""

    def __init__(self, sheet: Sheet, indices: Sheet) -> None:
        self.sheet, theirs, ours = sheet, _series_columns(sheet), _series_columns(indices)
        self.indices = ours = [header for header in ours if not role_of(header)[0]]
        theirs = [header for header in theirs if not role_of(header)[0]] or theirs
        by_key = {role_of(h)[1].key if role_of(h)[0] else h.key: h for h in theirs}
        self.columns = {header: by_key[header.key] for header in ours if header.key in by_key}
        if len(self.columns) < len(theirs):
            in_place = all(ours.index(a) == theirs.index(b) for a, b in self.columns.items())
            if len(ours) != len(theirs) or not in_place:
                odd = next(header for header in theirs if header not in self.columns.values())
                remedy = "Give both tables the same columns."
                sheet.reject(odd, f"{indices.source} has no such index. {remedy}")
            self.columns = dict(zip(ours, theirs, strict=True))
            text = "matched its columns to those of {indices} by their order."
            sheet.note("errors_matched_by_order", text, indices=indices.source)
        words = set(words_in(sheet.grid.name))
        words |= {"cv"} if theirs and all(role_of(h)[0] == "cv" for h in theirs) else set()
        is_log = sheet.reading.tool == "JABBA" and sheet.reading.conventions.errors != "absolute"
        self.role = "cv" if "cv" in words else "log_sd" if is_log or words & _LOG else "sd"
        if self.role == "log_sd":
            text = "took its values as standard errors of the logarithm of each index."
            sheet.note("log_errors", text)
        elif self.role == "sd" and "se" in words and sheet.reading.conventions.errors is None:
            text = (
                "took its values in the unit of each index. If they are errors of the logarithm, "
                'as in JABBA, write {line}; if not, write "absolute" there.'
            )
            sheet.warn("assumed_error_scale", text, line=toml_line("reading", "errors", "log"))
        self.years = read_times(sheet).year
        sheet.refuse_repeats({"year": self.years}, "year", "Keep one.")

    def sd(
        self, index: Header, years: np.ndarray, values: np.ndarray, unit: Unit | None
    ) -> np.ndarray:
        """Return the sd of an index's values in these years."""
        sd = np.full(len(years), np.nan)
        if header := self.columns.get(index):
            keep = np.isin(self.years, years) & ~np.isnan(self.sheet.numbers(header))
            self.sheet.subset(keep).take()
            rows = pd.Index(years).get_indexer(self.years[keep])
            sd[rows] = read_sd(self.sheet.subset(keep), {self.role: header}, values[rows], unit)
        if np.isnan(sd).any():
            self.sheet.warn(
                "missing_errors",
                "'{column}' has no error in {years}, so those values have none of their "
                "own, and may weigh more than the others.",
                column=index.text,
                years=listed(years[np.isnan(sd)]),
            )
        return sd


def _series_columns(sheet: Sheet) -> list[Header]:
    """Return the columns of a table that has only times and series, and perhaps row numbers."""
    return [
        header
        for header in sheet.columns
        if header.name not in TIME_NAMES | {UNUSED}
        and not header.numbers_rows
        and (any(map(is_datum, set(sheet.columns[header]))) or not sheet.filled(header).any())
        and not header.words & REMARKS
    ]
