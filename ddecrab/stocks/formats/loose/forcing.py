"""Habitat and mean weights, from tables of their own or from columns beside the catch."""

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.index_names import stage_named
from ddecrab.stocks.formats.loose.surveys import stages_in
from ddecrab.stocks.formats.spreadsheet.framing import names
from ddecrab.stocks.formats.spreadsheet.headers import KG, Header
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
    headers = [h for h in sheet.columns if not h.words & {"sd", "se", "cv"}]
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
        parts.append(pd.DataFrame({"stage": labels, "time": time, "value": values}))
    if not parts:
        return None
    habitat = pd.concat(parts)
    given = set(habitat["stage"])
    if "" not in given and (without := [s for s in STAGES if s not in given]):
        sheet.warn(
            "assumed_habitat",
            "no habitat for {stages}; it was taken as constant.",
            stages=", ".join(without),
        )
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
        sheet.warn(
            "assumed_unit",
            "'{column}' names no unit, so it was taken as kg, as in 'weight_kg'.",
            column=header.text,
        )
    elif unit.kind != "mass":
        raise InputError(f"{sheet.source}: '{unit.text}' is no unit of weight. Use kg, g or lb.")
    time = read_times(rows).or_at(WEIGHT_AT)
    weights = pd.DataFrame({"time": time, "weight_kg": (unit or KG).convert(values, KG)})
    if not own_table:  # a logbook may give one for each trip
        return weights.groupby("time", as_index=False).mean()
    rows.refuse_repeats({"time": time}, "time", "Keep one.")
    return weights.sort_values("time")


def _positive(sheet: Sheet, header: Header) -> tuple[Sheet, np.ndarray]:
    """Return the rows that have a value, and their values. The models divide by them."""
    values = sheet.numbers(header)
    sheet.refuse(values == 0, header, "must be above 0. Leave it blank if it is unknown.")
    return sheet.subset(~np.isnan(values)), values[~np.isnan(values)]
