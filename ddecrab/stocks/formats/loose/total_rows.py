"""Rows of landings that are the totals of other rows, and so must not be added to them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.splits import are_rivals, is_parts, label_columns
from ddecrab.stocks.formats.loose.sums import Sum, agrees, find_sums, rounding_step
from ddecrab.stocks.formats.loose.words import REMARKS
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.headers import Header
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed, quoted
from ddecrab.stocks.formats.spreadsheet.times import YEAR_NAMES, When
from ddecrab.stocks.formats.spreadsheet.totals import hints_at_total, says_total

_MOST_LABELS = 100
_MOST_CELLS = 500_000  # of periods by labels


def rows_that_count(sheet: Sheet, when: When, amounts: np.ndarray) -> np.ndarray:
    """Mark the rows that are not totals of others. ``amounts`` are as the file writes them."""
    rows = pd.DataFrame({"year": when.year, "period": when.or_at(0) - np.isnan(when.time) * 1e5})
    rows = rows.assign(amount=np.nan_to_num(amounts), month=np.floor(when.time * 12))
    if not rows.duplicated("year").any():
        return np.ones(len(sheet), bool)
    columns = label_columns(sheet) | _remarks_of_totals(sheet)
    columns = {header: _alike(labels) for header, labels in columns.items()}
    few = {h: labels for h, labels in columns.items() if len(set(labels)) <= _MOST_LABELS}
    for headers in [*([header] for header in few), *([list(few)] if len(few) > 1 else [])]:
        rows = _without_labelled_sums(sheet, rows, {header: few[header] for header in headers})
    rows = _without_longer_periods(sheet, rows, when, columns)
    _question_unexplained(sheet, rows, columns)
    rows = _without_yearly_sums(sheet, rows, when)
    return np.isin(np.arange(len(sheet)), rows.index)


def check_stated_totals(sheet: Sheet, header: Header, years: np.ndarray) -> None:
    """Compare rows such as "2019, Total" in a table of months with the rows that were read."""
    totals, year = sheet.totals, sheet.find(YEAR_NAMES)
    if not totals or year is None:
        return
    totals = totals.subset(np.array([bool(re.fullmatch(r"\d{4}", y)) for y in totals.labels(year)]))
    try:
        stated = pd.Series(totals.numbers(header), totals.labels(year).astype(int)).dropna()
    except InputError:  # the rows are passed over, so a fault in them is no fault
        return
    amounts = sheet.numbers(header)
    parts = pd.Series(amounts).groupby(years).agg(["sum", "size"])
    stated = pd.concat([stated, stated.groupby(level=0).sum()])
    parts = parts.reindex(stated.index, fill_value=0).to_numpy(float)
    agreed = agrees(stated.to_numpy(), parts[:, 0], parts[:, 1], rounding_step(amounts))
    if odd := sorted(set(stated.index) - set(stated.index[agreed])):
        text = (
            "the totals of {years} were passed over, but are not the sums of those years' other "
            "rows. If they are right, give them in a table 'catch'."
        )
        sheet.warn("stated_totals_differ", text, years=listed(odd))


def _remarks_of_totals(sheet: Sheet) -> dict[Header, np.ndarray]:
    remarks = {h: sheet.labels(h) for h in sheet.columns if h.words & REMARKS}
    marks = {h: np.array(list(map(says_total, cells))) for h, cells in remarks.items()}
    return {h: np.where(marks[h], remarks[h], "") for h in remarks if marks[h].any()}


def _alike(labels: np.ndarray) -> np.ndarray:
    """Give one spelling to "Total 2019" and "Total 2020"."""
    first: dict[str, str] = {}
    totals = filter(says_total, dict.fromkeys(labels))
    spelled = {label: first.setdefault(re.sub(r"\d{4}", "", label), label) for label in totals}
    return np.array([spelled.get(label, label) for label in labels], object)


def _without_labelled_sums(
    sheet: Sheet, rows: pd.DataFrame, columns: Mapping[Header, np.ndarray]
) -> pd.DataFrame:
    """Drop the rows of labels that sum other labels, in the periods where those are given."""
    codes, groups = pd.MultiIndex.from_arrays([c[rows.index] for c in columns.values()]).factorize()
    periods, distinct = pd.factorize(rows["period"])
    if not 1 < len(groups) <= _MOST_LABELS or len(distinct) * len(groups) > _MOST_CELLS:
        return rows
    values = np.full((len(distinct), len(groups)), np.nan)
    values[periods, codes] = 0
    np.add.at(values, (periods, codes), rows["amount"])
    labels = [" ".join(filter(None, group)) for group in groups]
    keep = np.ones(len(rows), bool)
    for found in find_sums(values, labels):
        if all(header.chosen for header in columns) and not hints_at_total(labels[found.total]):
            continue
        own = (codes == found.total) & found.periods[periods]
        _report(sheet, found, labels, next(iter(columns)), rows.index[own][0])
        keep &= ~(own & found.is_set_aside)
        if len(columns) == 1 and says_total(labels[found.total]):
            (header,) = columns
            header.is_summed = len(found.parts) > 1 and not are_rivals(header)
    return rows[keep]


def _report(sheet: Sheet, found: Sum, labels: list[str], header: Header, row: int) -> None:
    label, parts = labels[found.total], quoted(labels[part] for part in found.parts)
    own = sheet.labels(header)
    others = [other for other in dict.fromkeys(own) if other != own[row]]
    remedy = f"Say which rows count, as in {toml_line('rows', header.text, others[:20])}."
    if found.verdict == "near":
        raise InputError(
            f"{sheet.place(row)}, column '{header.text}': in most periods, but not all, '{label}' "
            f"is about the sum of {parts}, so it may be their total. {remedy}"
        )
    if found.verdict == "certain":
        text = "did not add the rows '{total}' to {parts}, of which they are the sum."
        sheet.note("total_left_out", text, total=label, parts=parts)
    elif found.verdict == "likely":
        text = "the rows '{total}' equal the sum of {parts}, and were left out. {remedy}"
        sheet.warn("likely_total_left_out", text, total=label, parts=parts, remedy=remedy)
    else:
        text = "the rows '{total}' were added to {parts}, but may be their total. {remedy}"
        sheet.warn("possible_total_added", text, total=label, parts=parts, remedy=remedy)


def _without_longer_periods(
    sheet: Sheet, rows: pd.DataFrame, when: When, columns: Mapping[Header, np.ndarray]
) -> pd.DataFrame:
    """Drop rows that sum a month or a year of dated rows: for their own fleet, or for all."""
    is_labelled = np.zeros(len(sheet), bool)
    for labels in columns.values():
        is_labelled |= np.isin(labels, list(filter(hints_at_total, set(labels))))
    is_long = np.isnan(when.time) | (when.is_period & ~when.is_period.all()) | is_labelled
    if is_long.all() or not is_long.any():
        return rows
    parts = {f"part{h.position}": labels for h, labels in columns.items() if is_parts(h)}
    rows = rows.join(pd.DataFrame(parts, index=range(len(sheet))))
    step = rounding_step(rows["amount"].to_numpy())
    for keys in (["month", *parts], ["month"], ["year", *parts], ["year"]):
        long = is_long[rows.index]
        sums = rows[~long].groupby(keys)["amount"].agg(["sum", "size"])
        both = rows[long].join(sums, on=keys, how="inner")
        total, summed, count = both[["amount", "sum", "size"]].to_numpy(float).T
        agreed = agrees(total, summed, count, step)
        if (agreed & (count > 1)).any() and agreed.mean() > 0.5:
            places = listed(sheet.row_numbers[row] for row in both.index[agreed])
            text = "did not add rows {rows}, each the total of its {period}."
            sheet.note("total_left_out", text, rows=places, period=keys[0])
            rows = rows.drop(both.index[agreed])
    return rows.drop(columns=list(parts))


def _question_unexplained(
    sheet: Sheet, rows: pd.DataFrame, columns: Mapping[Header, np.ndarray]
) -> None:
    """Refuse rows that are called totals, stand beside other rows, and are not their sum."""
    for header, all_labels in columns.items():
        labels = all_labels[rows.index]
        for label in filter(hints_at_total, dict.fromkeys(labels)):
            own, others = rows[labels == label], rows[labels != label]
            alone_in_year = ~own.duplicated("year", keep=False) & own["year"].isin(others["year"])
            beside = own.index[own["period"].isin(others["period"]) | alone_in_year]
            if not len(beside):
                continue
            parts = [other for other in dict.fromkeys(labels) if other != label][:20]
            line = toml_line("rows", header.text, label)
            remedy = (
                f"Correct it, or say which rows count: write {line}, or list the others there: "
                f"{parts}."
            )
            if says_total(label):
                summed = others.groupby("year")["amount"].sum().reindex(own["year"][beside])
                worst = (own["amount"][beside] / (summed.to_numpy() + 1e-300) - 1).abs().idxmax()
                raise InputError(
                    f"{sheet.place(worst)}, column '{header.text}': '{label}' is not the sum of "
                    f"the rows beside it. {remedy}"
                )
            if not header.chosen:
                text = "the rows '{total}' sum no others, so they were added. {remedy}"
                sheet.warn("possible_total_added", text, total=label, remedy=remedy)


def _without_yearly_sums(sheet: Sheet, rows: pd.DataFrame, when: When) -> pd.DataFrame:
    """Find a total that nothing marks: in every year, one dated row is the sum of the others."""
    dated = rows[~np.isnan(when.time[rows.index]) & (rows["amount"] > 0)]
    by_year = dated.groupby("year")["amount"]
    years = by_year.agg(["max", "sum", "size", "idxmax"]).query("size > 2")
    total, count = years["max"].to_numpy(), years["size"].to_numpy()
    step = rounding_step(dated["amount"].to_numpy())
    if len(years) < 3 or not agrees(total, years["sum"].to_numpy() - total, count - 1, step).all():
        return rows
    largest = years["idxmax"].to_numpy()
    if (dated.groupby("year")["period"].nunique() == 1).all():  # these are judged by their labels
        return rows
    places = listed(sheet.row_numbers[row] for row in largest)
    text = "each of rows {rows} equals the sum of its year's other rows"
    if when.is_period[largest].any():
        text += ". They were added all the same: delete them if they are totals."
        sheet.warn("possible_total_added", text, rows=places)
        return rows
    text += ", so they were taken as totals and left out. Check them."
    sheet.warn("likely_total_left_out", text, rows=places)
    return rows.drop(largest)
