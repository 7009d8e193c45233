"""How each rule did: means over replicates, each with its Monte Carlo error."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.advice.fisheries import headings
from ddecrab.advice.meanings import Limit
from ddecrab.advice.projection import share_removed, with_interval
from ddecrab.advice.world import World
from ddecrab.models.outputs import FOOTPRINT
from ddecrab.results.names import KT, WeightUnit
from ddecrab.runtime.jobs import Result

_BIOMASSES = ("biomass_kt", "unfished_kt")
MEASURES = {
    "catch_kt": "Catch (kt)",
    "catch_change": "Yearly change",
    "closed": "Closed",
    "under_limit": "Under limit",
    "under_limit_ever": "Ever under",
    "under_limit_worst": "Worst year",
    "overfishing": "Overfishing",
    "footprint": "Footprint",
    "collapse": "Catch not met",
    "failed": "Failed refits",
}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of ``ddecrab.evaluate``."""

    table: pd.DataFrame  # a row for each rule: the measures, each with its standard error (_se)
    by_year: pd.DataFrame  # a row for each rule and year
    replicates: pd.DataFrame  # a row for each rule and replicate, for paired comparisons
    assumptions: dict[str, Any]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    unit: WeightUnit = KT  # in which the tables name weights


def tables(world: World, results: Mapping[str, Result], limit: Limit) -> list[pd.DataFrame]:
    """Return the three tables of an `Evaluation`."""
    parts = [
        [table.assign(rule=label)[["rule", *table]] for table in _tables(world, result, limit)]
        for label, result in results.items()
    ]
    return [pd.concat(own, ignore_index=True) for own in zip(*parts, strict=True)]


def _tables(world: World, result: Result, limit: Limit) -> list[pd.DataFrame]:
    fished = {name: rows[:, :-1] for name, rows in result.items()}
    is_late = world.model.about.catch_shows_next_year
    felt = {name: rows[:, 1:] for name, rows in result.items()} if is_late else fished
    limit_kt = limit.kt(world.points)[:, None]
    catch_kt, under = fished["catch_kt"], ~(felt["biomass_kt"] > limit_kt)
    change_kt = np.abs(np.diff(catch_kt, prepend=world.past_catch_kt[-1]))
    replicates = pd.DataFrame(
        {
            "catch_kt": catch_kt.mean(axis=1),
            "catch_change_kt": change_kt.mean(axis=1),
            "closed": (fished["advice_kt"] == 0).mean(axis=1),
            "under_limit": under.mean(axis=1),
            "under_limit_ever": 1.0 * under.any(axis=1),
            "under_limit_worst": 1.0 * under[:, under.mean(axis=0).argmax()],
            "overfishing": fished["overfishing"].mean(axis=1) if world.has_f_msy else np.nan,
            "footprint": share_removed(*(felt[name].mean(axis=1) for name in _BIOMASSES)),
            "collapse": 1.0 * fished["collapsed"][:, -1],
            "failed": fished["failed"][:, 1:].sum(axis=1) / max(world.years - 1, 1),
        }
    )
    about, more = world.model.about, list(headings(world.model.about))
    for name in more:
        replicates[name] = fished[name].mean(axis=1)
    for i, (name, key) in enumerate(about.species.items()):
        unfished_kt = felt["unfished_stocks_kt"][..., i].mean(axis=1)
        replicates[key.name] = stock_kt = felt[key.name].mean(axis=1)
        replicates[FOOTPRINT._replace(species=name).name] = share_removed(stock_kt, unfished_kt)
    samples = dict(replicates.items()) | {"catch_change": pd.Series(_ratio(change_kt, catch_kt))}
    summary = {}
    for name in (*MEASURES, *more):
        summary[name] = samples[name].mean()
        summary[f"{name}_se"] = samples[name].sem()
    yearly: dict[str, Any] = {"year": world.model.last_year + np.arange(1, world.years + 1)}
    fished = fished | {"footprint": share_removed(*(fished[name] for name in _BIOMASSES))}
    for name in (
        "catch_kt",
        "biomass_kt",
        "biomass_over_k",
        "footprint",
        "believed_over_true",
        *more,
    ):
        yearly |= with_interval(name, fished[name])
    yearly["under_limit"] = np.mean(~(fished["biomass_kt"] > limit_kt), axis=0)
    numbered = replicates.rename(lambda row: row + 1).reset_index(names="replicate")
    return [pd.DataFrame([summary]), pd.DataFrame(yearly), numbered]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Return values whose mean is a ratio of totals, and whose spread gives its standard error.

    A mean of each replicate's own ratio would be ruled by those that catch next to nothing.
    """
    if not bottom.any():  # a fishery that stays closed does not change
        return np.full(len(top), np.nan if top.any() else 0.0)
    ratio = top.mean() / bottom.mean()
    return ratio + (top - ratio * bottom).mean(axis=1) / bottom.mean()
