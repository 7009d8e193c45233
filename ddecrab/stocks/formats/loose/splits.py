"""Columns that are passed over, and yet divide the rows into different things."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.loose.words import AREAS, PARTS, REMARKS
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.headers import Header, key_of, names
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, quoted

# Rows of different kinds of these are never parts of one stock's catch.
_RIVALS = names(
    "species spp espece especie taxon stock scenario scenarios szenario escenario run version",
    "variant vintage replicate iteration draw simulation model assumption",
)
_KINDS = _RIVALS.union(
    AREAS,
    names("sex sexe sexo geschlecht stage maturity category type fate source method season"),
    names("unit units"),
)
_CODE = names("id code no nr key")
_AMOUNT = names("size count counts number numbers n length power days effort hours age")
# They say who recorded or bought a catch, and the like.
_CLERICAL = names("observer recorder skipper captain buyer dealer processor weather weekday timing")
_FIRMNESS = names("status quality provisional preliminary checked verified")
# Labels that stand among fleets in reports, and are none.
_NO_FLEET = re.compile(
    r"(?:tac|quota|advice|effort|cpue|mean|average|moyenne)s?|(?:of_which|dont|davon|hvorav)_.*"
)
_MOST_KINDS, _MOST_CODES = 12, 1000


def is_parts(header: Header) -> bool:
    """Tell a column whose labels divide one catch into parts, such as fleets."""
    is_named = header.words & PARTS and not are_rivals(header)
    is_amount = header.words & (_AMOUNT - {"number"})
    return header.chosen or header.is_summed or bool(is_named and not is_amount)


def are_rivals(header: Header) -> bool:
    """Tell a column such as species or scenario, whose rows are never parts of one catch."""
    return bool(header.words & _RIVALS)


def label_columns(sheet: Sheet) -> dict[Header, np.ndarray]:
    """Return the unread columns that hold labels of several kinds, as words or as codes."""
    found = {}
    for header in sheet.columns:
        if header in sheet.used or header.words & (REMARKS | _CLERICAL):
            continue
        is_coded = bool(header.words - _CODE) and header.words - _CODE <= PARTS | _KINDS
        is_coded = is_coded and len(set(sheet.columns[header])) <= _MOST_CODES
        if header.words & AREAS and not header.unit:  # such as 4X and 4W, or 23 and 24
            count = len(set(sheet.columns[header]))
            is_coded = is_coded or count <= min(_MOST_KINDS, len(sheet) / 2)
        if header.chosen or is_coded or not sheet.is_numeric(header):
            labels = sheet.labels(header)
            if len(set(labels)) > 1:
                found[header] = labels
    return found


def remedy_for_repeats(
    sheet: Sheet, keys: pd.DataFrame, use: Literal["add", "fit", "choose"]
) -> str | None:
    """If a column tells apart rows that agree in ``keys``, say how to choose among them."""
    repeats = keys.duplicated().sum()
    if not repeats:
        return None
    for header, labels in (label_columns(sheet) | _codes(sheet)).items():
        if keys.assign(label=labels).duplicated().sum() < repeats:
            kinds = _kinds(labels)[:_MOST_KINDS]
            together = {
                "add": f" If they are parts to be added, list them all: {kinds}.",
                "fit": f" To fit each, write {toml_line('columns', header.text, 'series')}.",
                "choose": "",
            }
            return f"They differ in '{header.text}'. {to_choose(header, labels)}{together[use]}"
    return None


def question_added_rows(sheet: Sheet, years: np.ndarray, times: np.ndarray) -> None:
    """Speak up where rows of landings are taken as one catch across labels that are not parts."""
    labelled = label_columns(sheet)
    for header, labels in (_codes(sheet) | labelled).items():
        is_area = bool(header.words & AREAS) and header in labelled
        if is_parts(header):
            _require_fleets(sheet, header, labels)
            if not is_area or header.chosen or header.declared or header.is_summed:
                continue
        kinds = _kinds(labels)
        in_one_year = _most_mixed(years, labels) > 0
        if are_rivals(header) and in_one_year and header in labelled:
            doubt = f"it divides the rows into {quoted(kinds)}, which are not parts of one catch."
            remedy = f"{to_choose(header, labels)} To add several, list them there."
            sheet.reject(header, f"{doubt} {remedy}")
        if header not in labelled:
            is_balanced = pd.Series(labels).value_counts().nunique() == 1
            doubtful = _most_mixed(times, labels) > 0.9 and is_balanced
        elif header.words & _FIRMNESS:  # is each record there twice, in two versions?
            doubtful = _most_mixed(times, labels) > 0.5
        elif header.words & _KINDS:
            doubtful = in_one_year or is_area or are_rivals(header) or "source" in header.words
        else:
            doubtful = in_one_year and len(kinds) <= _MOST_KINDS and 2 * len(kinds) <= len(labels)
        if doubtful:
            sheet.warn(
                "mixed_catch_rows",
                "rows that differ in '{column}' ({labels}) were taken as parts of one catch. "
                "{remedy} If all count, list them there.",
                column=header.text,
                labels=quoted(kinds),
                remedy=to_choose(header, labels),
            )


def question_sources(first: Sheet, second: Sheet) -> None:
    """Speak up where two tables of landings say that they are of different areas or kinds."""
    for header in second.columns:
        for other in (h for h in first.columns if h.name == header.name and h.words & _KINDS):
            ours, theirs = set(second.labels(header)) - {""}, set(first.labels(other)) - {""}
            is_label = header.name not in ("area", "season", "unit", "units")  # read elsewhere
            if (
                is_label
                and ours
                and theirs
                and {*map(key_of, ours)}.isdisjoint(map(key_of, theirs))
            ):
                second.warn(
                    "mixed_catch_rows",
                    "its '{column}' is {labels}, but that of {other} is {others}. They were taken "
                    "as one catch: check that they are.",
                    column=header.text,
                    labels=quoted(sorted(ours)),
                    other=first.source,
                    others=quoted(sorted(theirs)),
                )


def dividing_columns(sheet: Sheet) -> dict[Header, list[str]]:
    """Return the unread columns whose labels may part one series into several, with the labels."""
    found = {}
    for header, labels in label_columns(sheet).items():
        counts = pd.Series(labels[labels != ""]).value_counts()
        is_known = bool(header.words & (PARTS | _KINDS))
        recur = len(counts) <= _MOST_KINDS and (counts > 1).sum() > 1
        is_settled = header.chosen or header.words & _FIRMNESS
        if not is_settled and len(counts) > 1 and (is_known or recur):
            found[header] = _kinds(labels)
    return found


def question_series(sheet: Sheet, series: str) -> None:
    """Speak up where one index is made of rows with different labels, such as two survey gears."""
    for header, labels in dividing_columns(sheet).items():
        sheet.warn(
            "mixed_index_rows",
            "'{series}' was taken as one series, though its rows differ in '{column}' ({labels}). "
            'If they measure different things, write {line}; if not, name it "unused" there.',
            series=series,
            column=header.text,
            labels=quoted(labels),
            line=toml_line("columns", header.text, "series"),
        )


def _require_fleets(sheet: Sheet, header: Header, labels: np.ndarray) -> None:
    odd = [label for label in _kinds(labels) if _NO_FLEET.fullmatch(key_of(label))]
    if odd and not header.chosen:
        fleets = [label for label in _kinds(labels) if label not in odd][:20]
        remedy = f"Say which rows count, as in {toml_line('rows', header.text, fleets)}."
        sheet.refuse(np.isin(labels, odd), header, f"seems to be no part of the catch. {remedy}")


def _codes(sheet: Sheet) -> dict[Header, np.ndarray]:
    """Return the unread columns that hold a few whole numbers, which may stand for labels."""
    few = (h for h, cells in sheet.columns.items() if 1 < len(set(cells)) <= _MOST_KINDS)
    columns = {header: sheet.labels(header) for header in few if header not in sheet.used}
    return {
        header: labels
        for header, labels in columns.items()
        if all(map(str.isdigit, set(labels))) and 2 * len(set(labels)) <= len(labels)
    }


def _most_mixed(groups: np.ndarray, labels: np.ndarray) -> float:
    """Return the share of groups that hold several labels."""
    return float((pd.Series(labels).groupby(groups).nunique() > 1).mean())


def _kinds(labels: np.ndarray) -> list[str]:
    return list(dict.fromkeys(labels))


def to_choose(header: Header, labels: np.ndarray | list[str]) -> str:
    return f"To use one, write {toml_line('rows', header.text, labels[0])}."
