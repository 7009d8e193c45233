"""The settings for snow crab, and its stock, in the terms of the general model."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.models.size.gmacs.settings import GmacsSettings
from ddecrab.models.size.gmacs.snow.fleets import Curve, Fleets
from ddecrab.models.size.gmacs.snow.parameters import offset_years
from ddecrab.models.size.gmacs.snow.scope import fishing_season
from ddecrab.models.size.gmacs.structure import Structure
from ddecrab.models.size.grid import STAGES
from ddecrab.stocks.size import SizeStock, long_table
from ddecrab.stocks.size_forms import words
from ddecrab.stocks.size_layout import LAYOUT

# Before the fishery, the fishery, and from mating to the moult.
_SEASONS = {"growth_season": 3, "recruitment_season": 3, "mating_season": 3}


def structure_of(settings: GmacsSettings, fleets: Fleets, sizes: pd.DataFrame) -> Structure:
    logistic, selectivity = {"form": "logistic", "scaled_to_last": True}, dict[str, Any]()
    for fleet, sex in product(fleets.names, fleets.sexes):
        form, own = fleets.forms[fleet], dict[str, Any](logistic)
        if not isinstance(form, str):
            own = {"same_as": words(form[0], sex), "within": "".join(form[1:])}
        elif form == "free":
            own = {"form": "free"}
        elif form == "logistic-shared" and sex == "female":
            own = {"same_as": words(fleet, "male")}
        selectivity[words(fleet, sex)] = own
    maturing = "free" if settings.terminal_moult == "estimated" else "given"
    growth = {"matrix": "gamma-size", "increment": "linear", "terminal_moult": maturing}
    mortality = {
        words(sex, stage): {
            "blocks": "multiply",
            "relative_to": words(sex, "mature") * (stage != "mature"),
        }
        for sex, stage in product(fleets.sexes, STAGES)
    }
    return Structure.model_validate(
        {
            "recruitment": {"classes": dict.fromkeys(fleets.sexes, settings.recruit_classes)},
            "growth": dict.fromkeys(fleets.sexes, growth),
            "mortality": mortality,
            "selectivity": selectivity,
            "retention": {words(fleets.fisheries[0], "male"): logistic},
            "fisheries": {name: {"directed": not k} for k, name in enumerate(fleets.fisheries)},
            "compositions": {
                name: {"likelihood": "robust"} for name in sizes["series"].str.partition("/")[0]
            },
        }
    )


def rows(
    settings: GmacsSettings, fleets: Fleets, whole: SizeStock, indices: pd.DataFrame
) -> pd.DataFrame:
    """List the elements that the general model looks for. ``SnowCrab.listed`` has their values."""
    sexes, z = fleets.sexes, whole.size_mm

    def named(curve: Curve) -> str:
        return words(curve.fleet, curve.sex or "male")

    elements = {
        "recruitment": ["log_mean", "size_mm", "scale_mm", "log_sd"],
        "log_initial": [words(*cell) for cell in product(sexes, STAGES, z)],
        "growth": [words(sex, name) for name, sex in product(("a", "b", "scale"), sexes)],
        "terminal_moult": [words(*cell) for cell in product(sexes, z)]
        * (settings.terminal_moult == "estimated"),
        "m": [words(sex, stage) for stage, sex in product(STAGES[::-1], sexes)],
        "selectivity": [
            words(named(c), name) for name, c in product(("size_50", "width"), fleets.logistic[:-1])
        ]
        + [words(named(curve), mm) for curve, mm in product(fleets.free, z)],
        "retention": [words(fleets.fisheries[0], "male", name) for name in ("size_50", "width")],
        "q": list(indices["series"].str.partition("/")[0].unique()),
    }
    listed = [(name, element, np.nan) for name, own in elements.items() for element in own]
    offsets = product(sexes, STAGES, offset_years(settings, whole.years))
    listed += [("m", words(sex, stage), year) for sex, stage, year in offsets]
    table = pd.DataFrame(listed, columns=["parameter", "element", "first_year"])
    return table.assign(start=1.0, lower=1.0, upper=1.0, estimated="no")


def restated(stock: SizeStock, fleets: Fleets, years: np.ndarray) -> SizeStock:
    """Return the rows that are fitted, in a year of three seasons."""
    shares, season = stock.mortality_shares(years), fishing_season(stock) - 1
    thirds = [part.sum(axis=1) for part in np.split(shares, [season, season + 1], axis=1)]
    roles = ["fishery" if name in fleets.fisheries else "survey" for name in fleets.names]
    tables = {
        "fleets": pd.DataFrame({"fleet": fleets.names, "role": roles}),
        "seasons": long_table(thirds, "mortality_share", season=[1, 2, 3], year=years),
        "growth": stock.rows("growth", sex=[*fleets.sexes, "both"]),
        "curves": stock.rows("curves", curve="terminal_moult").assign(fleet=""),
        **{name: stock.tables[name] for name in ("sizes", "weights")},
    }
    for name in ("catches", "indices", "compositions"):
        own = stock.rows(name, fleet=list(fleets.names))
        is_fishery = own["fleet"].isin(fleets.fisheries)
        keys = [key for key in LAYOUT[name].key if key != "size_mm"]
        is_seen = own.groupby(keys, dropna=False)["value"].transform("max") > 0
        tables[name] = own.assign(
            season=1 + is_fishery,
            type=own["type"].where(is_fishery, "total"),
            series=own["series"].mask(own["series"] == "", own["fleet"] + " " + own["sex"]),
            extra_cv_of="",
            effort=np.nan,
        )[is_seen & (own.get("sample_size", 1) > 0)]
    facts = {"first_year": stock.first_year, "assessment_year": stock.assessment_year}
    return replace(
        stock, tables=tables, facts=facts | {"gmacs": _SEASONS | {"sexes": len(fleets.sexes)}}
    )
