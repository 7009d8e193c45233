"""The table of covariates: yearly series such as temperature, or the abundance of a predator."""

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.spreadsheet.headers import Header, key_of
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet
from ddecrab.stocks.formats.spreadsheet.times import read_times

_ERRORS = ("sd", "se", "cv")


def read_covariates(sheet: Sheet) -> pd.DataFrame:
    """Read a column for each series, or rows that name theirs. A blank is a gap."""
    when = read_times(sheet)
    named, value = sheet.find({"covariate"}), sheet.find({"value"})
    if named and value:
        names = np.array([key_of(name) for name in sheet.text(named)])
        sheet.refuse((names == "") & sheet.filled(value), named, "names no covariate. Fill it in.")
        columns = {"": (value, [h for h in sheet.columns if h.name in _ERRORS])}
    else:
        columns = _with_errors(sheet)
    parts = []
    for name, (header, errors) in columns.items():
        values = sheet.numbers(header, minimum=None)
        part = pd.DataFrame({"covariate": name or names, "time": when.or_at(0.5), "value": values})
        part["sd"] = _sd(sheet, sheet.only(errors), values)
        given = ~np.isnan(values)
        keys = part[given][["covariate", "time"]].to_dict("list")
        sheet.subset(given).refuse_repeats(keys, "time", "Keep one, or name each row's area.")
        parts.append(part[given])
    if not parts:
        sheet.lacks("a covariate, such as 'temperature'")
    rows = pd.concat(parts).assign(year=lambda table: np.floor(table["time"]).astype(int))
    groups = rows.groupby(["covariate", "year"])
    if len(several := groups.size()[groups.size() > 1]):
        averaged = ", ".join(several.index.unique("covariate"))
        sheet.warn(
            "averaged_covariate",
            "{names} has several values in a year, so their mean was taken.",
            names=averaged,
        )
    sd = groups["sd"].agg(lambda own: np.sqrt((own**2).sum(min_count=1)) / len(own))
    return groups["value"].mean().to_frame().assign(sd=sd).reset_index()


def _with_errors(sheet: Sheet) -> dict[str, tuple[Header, list[Header]]]:
    """Pair each series with its errors: temperature with temperature_sd."""
    headers = [h for h in sheet.columns if h not in sheet.used and sheet.filled(h).any()]
    errors = [h for h in headers if h.words & set(_ERRORS)]
    series = [h for h in headers if h not in errors and sheet.is_numeric(h)]
    owned: dict[Header, list[Header]] = {header: [] for header in series}
    for error in errors:
        words = error.words - set(_ERRORS)
        owners = [h for h in series if words == h.words] or [h for h in series if words <= h.words]
        if len(owners) != 1:
            raise InputError(
                f"{sheet.source}: '{error.text}' is the error of no one covariate. Name it for "
                "its series, as in temperature_sd."
            )
        owned[owners[0]].append(error)
    for header in (h for h in series if [other.name for other in series].count(h.name) > 1):
        sheet.only([other for other in series if other.name == header.name])
    return {header.name: (header, own) for header, own in owned.items()}


def _sd(sheet: Sheet, header: Header | None, values: np.ndarray) -> np.ndarray:
    if header is None:
        return np.full(len(values), np.nan)
    errors = sheet.numbers(header)
    if "cv" not in header.words:
        return errors
    is_percent = header.unit is not None and header.unit.text == "%"
    sheet.refuse(
        (errors > 5) & (not is_percent), header, "is too large for a CV. Write 0.2 for 20%."
    )
    return errors * np.abs(values) / (100 if is_percent else 1)
