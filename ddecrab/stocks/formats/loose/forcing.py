"""What drives a stock from outside: its habitat, its mean weights and covariates."""

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.index_columns import stage_named, stages_in
from ddecrab.stocks.formats.loose.oddities import question_names, question_slips
from ddecrab.stocks.formats.loose.words import ERROR_WORDS
from ddecrab.stocks.formats.spreadsheet.headers import KG, Header, key_of, names
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet
from ddecrab.stocks.formats.spreadsheet.times import read_times
from ddecrab.stocks.index import STAGES

FORCING_NAMES = names("habitat stage value weight")
# Where in its year a value stands if it has no date, as in Choi (2023).
HABITAT_AT, WEIGHT_AT = 0.75, 0.0
_MEAN_WEIGHT = names("mean_weight average_weight avg_weight mean_wt mw crab_weight weight_per_crab")
_HEAVIEST_KG = 50.0  # above this, a weight without a unit is in grams


def habitat_columns(sheet: Sheet, own_table: bool) -> list[Header]:
    """Return the columns that hold habitat. In its own table they need not say so."""
    headers = [h for h in sheet.columns if not h.words & ERROR_WORDS]
    named = [h for h in headers if "habitat" in h.words]
    if not own_table:
        return named
    named += [h for h in headers if h not in named and (stage_named(h.name) or h.name == "value")]
    return named or [h for h in headers if h.words & {"area", "h"} and sheet.is_numeric(h)]


def read_habitat(sheet: Sheet, own_table: bool) -> pd.DataFrame | None:
    """Read a column for all stages, a column for each, or rows that name their stage."""
    headers = habitat_columns(sheet, own_table)
    stage = sheet.find({"stage"}) if own_table else None
    if own_table and not headers:
        sheet.lacks("the habitat, such as 'habitat' or one for each stage")
    stages = [stage_named(h.name.replace("habitat", "")) or "" for h in headers]
    parts = []
    for label in dict.fromkeys(stages):
        header = sheet.only([h for h, s in zip(headers, stages, strict=True) if s == label])
        assert header is not None
        rows, values = _positive(sheet, header)
        time = read_times(rows).or_at(HABITAT_AT)
        labels = stages_in(rows, stage, ("all", *STAGES)) if stage else [label] * len(rows)
        labels = ["" if label == "all" else label for label in labels]
        rows.refuse_repeats({"stage": labels, "time": time}, "stage and time", "Keep one.")
        for own in dict.fromkeys(labels):
            of_stage = np.array(labels) == own
            question_slips(rows.subset(of_stage), header.text, values[of_stage], time[of_stage])
        parts.append(pd.DataFrame({"stage": labels, "time": time, "value": values}))
    if not parts:
        return None
    habitat = pd.concat(parts)
    given = set(habitat["stage"])
    if "" not in given and (without := [s for s in STAGES if s not in given]):
        text = "no habitat for {stages}; it was taken as constant."
        sheet.warn("assumed_habitat", text, stages=", ".join(without))
    order = habitat["stage"].map(("", *STAGES).index)
    return habitat.iloc[np.lexsort((habitat["time"], order))]


def read_weights(sheet: Sheet, own_table: bool) -> pd.DataFrame | None:
    """Read the mean weight of a fishable crab."""
    header = sheet.find(_MEAN_WEIGHT | (names("weight weights value kg") if own_table else set()))
    if header is None:
        return sheet.lacks("the mean weight, such as 'weight_kg'") if own_table else None
    rows, values = _positive(sheet, header)
    if not len(rows):
        sheet.note("empty_column", "'{column}' has no values.", column=header.text)
        return None
    unit = rows.unit(header, "weights")
    if unit is None:
        rows.refuse(values > _HEAVIEST_KG, header, "is too heavy for kg. Name it 'weight_g'.")
        text = "'{column}' names no unit, so it was taken as kg, as in 'weight_kg'."
        sheet.warn("assumed_unit", text, column=header.text)
    elif unit.kind != "mass":
        raise InputError(f"{sheet.source}: '{unit.text}' is no unit of weight. Use kg, g or lb.")
    time = read_times(rows).or_at(WEIGHT_AT)
    question_slips(rows, header.text, values, time)
    weights = pd.DataFrame({"time": time, "weight_kg": (unit or KG).convert(values, KG)})
    if not own_table:  # a logbook may give one for each trip
        return weights.groupby("time", as_index=False).mean()
    rows.refuse_repeats({"time": time}, "time", "Keep one.")
    return weights.sort_values("time")


def _positive(sheet: Sheet, header: Header) -> tuple[Sheet, np.ndarray]:
    """Return the rows that have a value, and their values. The models divide by them."""
    values = sheet.numbers(header)
    sheet.refuse(values == 0, header, "must be above 0. Leave it blank if it is unknown.")
    rows = sheet.subset(~np.isnan(values))
    rows.take(header)
    return rows, values[~np.isnan(values)]


def read_covariates(sheet: Sheet) -> pd.DataFrame:
    """Read a column for each series, or rows that name theirs. A blank is a gap."""
    when = read_times(sheet)
    named, value = sheet.find({"covariate"}), sheet.find({"value"})
    if named and value:
        labels = np.array([key_of(name) for name in sheet.text(named)])
        sheet.refuse((labels == "") & sheet.filled(value), named, "names no covariate. Fill it in.")
        columns = {"": (value, [h for h in sheet.columns if h.name in ERROR_WORDS])}
    else:
        columns = _with_errors(sheet)
    parts = []
    for name, (header, errors) in columns.items():
        values = sheet.numbers(header, signed=True)
        part = pd.DataFrame({"covariate": name or labels, "time": when.or_at(0.5), "value": values})
        part["sd"] = _sd(sheet, sheet.only(errors), values)
        given = ~np.isnan(values)
        with_values, part = sheet.subset(given), part[given]
        keys = part[["covariate", "time"]].to_dict("list")
        with_values.refuse_repeats(keys, "time", "Keep one, or name each row's area.")
        with_values.take(header)
        _question_covariates(with_values, part)
        parts.append(part)
    if not parts:
        sheet.lacks("a covariate, such as 'temperature'")
    rows = pd.concat(parts).assign(year=lambda table: np.floor(table["time"]).astype(int))
    groups = rows.groupby(["covariate", "year"])
    if len(several := groups.size()[groups.size() > 1]):
        averaged = ", ".join(several.index.unique("covariate"))
        text = "{names} has several values in a year, so their mean was taken."
        sheet.warn("averaged_covariate", text, names=averaged)
    sd = groups["sd"].agg(lambda own: np.sqrt((own**2).sum(min_count=1)) / len(own))
    return groups["value"].mean().to_frame().assign(sd=sd).reset_index()


def _question_covariates(sheet: Sheet, rows: pd.DataFrame) -> None:
    places = [sheet.place(row) for row in range(len(sheet))]
    question_names(list(rows["covariate"]), places, sheet.reading)
    for name, own in rows.groupby("covariate"):
        if (own["value"] > 0).all():  # an anomaly may come as near to zero as it likes
            cells = sheet.subset((rows["covariate"] == name).to_numpy())
            question_slips(cells, str(name), own["value"].to_numpy(), own["time"].to_numpy())


def _with_errors(sheet: Sheet) -> dict[str, tuple[Header, list[Header]]]:
    """Pair each series with its errors: temperature with temperature_sd."""
    headers = sheet.unread()
    errors = [h for h in headers if h.words & ERROR_WORDS]
    series = [h for h in headers if h not in errors and sheet.is_numeric(h)]
    owned: dict[Header, list[Header]] = {header: [] for header in series}
    for error in errors:
        words = error.words - ERROR_WORDS
        owners = [h for h in series if words == h.words] or [h for h in series if words <= h.words]
        if len(owners) != 1:
            raise InputError(
                f"{sheet.source}: '{error.text}' is the error of no one covariate. Name it for "
                "its series, as in temperature_sd."
            )
        owned[owners[0]].append(error)
    for header in series:  # no two of one name may differ
        sheet.only([other for other in series if other.name == header.name])
    return {header.name: (header, own) for header, own in owned.items()}


def _sd(sheet: Sheet, header: Header | None, values: np.ndarray) -> np.ndarray:
    if header is None:
        return np.full(len(values), np.nan)
    errors = sheet.numbers(header)
    if "cv" not in header.words:
        return errors
    if header.says_percent:
        return errors * np.abs(values) / 100
    sheet.refuse(errors > 5, header, "is too large for a CV. Write 0.2 for 20%.")
    return errors * np.abs(values)
