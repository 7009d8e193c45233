"""Future indices of the true stock: ln(index) = ln q + ln B + an error.

B is fishable biomass. For an assessment by stage or area, it is instead what the truth's own
equations expect of that index.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ddecrab.advice.loop import View
from ddecrab.advice.world import World
from ddecrab.dde.grid import SAME_TIME
from ddecrab.errors import InputError
from ddecrab.evaluation.errors import CURRENT_YEARS, LEAST_VALUES, Errors, predictions, recent_mean
from ddecrab.models.base import Model
from ddecrab.models.harvest import Projection
from ddecrab.models.protocols import Solved
from ddecrab.runtime.jobs import Travelling

_LEAST_SHARE = 1e-6  # of K: a survey of a collapsed stock still has a logarithm
_LEAST_OF_MEAN = 1e-3  # likewise, for an index that the truth's equations give
_GONE = {"before": 0.0, "mixed": 0.5, "after": 1.0}


class News(NamedTuple):
    """What has been recorded of one draw since the real data."""

    catches_kt: np.ndarray
    indices: np.ndarray  # [year, series]
    covariates: np.ndarray  # [year, area and covariate]


@dataclass(frozen=True, eq=False)
class Surveys(Travelling):
    names: tuple[str, ...]
    past: np.ndarray  # [year, series], NaN where there was none
    gone: np.ndarray  # [series]: the share of a year's catch that is gone at the survey, less at B
    places: np.ndarray  # [series]: among the truth's own indices; -1 to follow fishable biomass
    errors: Errors  # whose mean is ln q
    believed_log_q: np.ndarray  # [series]: medians over the draws

    @classmethod
    def of(
        cls,
        world: World,
        whole: World,
        cv: float | None,
        rng: np.random.Generator,
        reader: Model | None = None,
    ) -> Self:
        """Continue the indices that ``reader`` fits, or else the truth's fishable ones.

        ``world`` holds the replicates. What is believed of the surveys comes from ``whole``, the
        draws of the whole fit.
        """
        years, own = world.model.years, _own_indices(world.model, reader)
        rows = _current((reader or world.model).observations, years, own)
        table = rows.pivot_table("value", "year", "series", sort=False).reindex(years)
        gone = _gone(world.model, rows.groupby("series").last().reindex(table.columns))
        past, places = table.to_numpy(), own.get_indexer(table.columns)

        def residuals(draws: World, gone: np.ndarray) -> np.ndarray:
            seen = _seen_kt(draws, draws.past_biomass_kt, draws.past_catch_kt[None], gone)
            if len(own):
                seen = _with_own(seen, _expected(draws, own), places, past)
            return np.log(past) - np.log(seen)

        of_whole = residuals(whole, gone)
        errors = Errors.like(residuals(world, gone), world.years, cv, rng, whole=of_whole)
        kept = np.arange(table.shape[1])
        if "fishable" not in rows or not (len(own) or rows["fishable"].any()):
            kept = np.argmin(np.median(np.nanstd(of_whole, axis=1), axis=0), keepdims=True)
        if not world.model.about.biomass_precedes_catch:  # the rule is told of B at the census
            of_whole = residuals(whole, 0 * gone)
        log_q = np.median(recent_mean(of_whole), axis=0)[kept]
        errors = Errors(*(x[..., kept] for x in errors))
        return cls(
            tuple(table.columns[kept]), past[:, kept], gone[kept], places[kept], errors, log_q
        )

    def part(self, rows: slice) -> Self:
        return replace(self, errors=self.errors.part(rows))

    def news(self, world: World, future: Projection, step: int) -> list[News]:
        """Return what the first ``step`` years show of each draw."""
        biomass_kt, catch_kt = future.biomass_kt[:, :step], np.asarray(future.catch_kt)[:, :step]
        seen = _seen_kt(world, biomass_kt, catch_kt, self.gone)
        covariates = np.zeros((world.count, step, 0))
        if (self.places >= 0).any():
            expected, by_name = world.future_surveys(world.plan(catch_kt))
            alive = np.where(biomass_kt[..., None] > 0, expected[:, :step], 0)
            seen = _with_own(seen, alive, self.places, self.past)
            covariates = by_name.T[:step].reshape(step, -1, world.count).transpose(2, 0, 1)
        return list(map(News, catch_kt, seen * self.errors.factors()[:, :step], covariates))

    def biomass_kt(self, values: np.ndarray) -> np.ndarray:
        """Return the biomass that indices imply: their geometric mean, weighted by precision."""
        weight = np.isfinite(values) / np.maximum(self.errors.sd, 1e-6) ** 2
        total = np.nansum(weight * (np.log(values) - self.believed_log_q), axis=-1)
        with np.errstate(invalid="ignore"):
            return np.exp(total / weight.sum(axis=-1))

    def sentence(self) -> str:
        listed = self.errors.listed(self.names)
        return f"Simulated every year, with errors on the log scale: {listed}."


def _own_indices(truth: Model, reader: Model | None) -> pd.Index:
    """Return the indices that the truth predicts, if the reader too is solved through the year."""
    is_detailed = False
    if isinstance(truth, Solved) and isinstance(reader, Solved):
        is_detailed = len(reader.states) > 1 or len(truth.states) == 1
    return pd.Index(truth.observations["series"].unique() if is_detailed else [])


def _current(rows: pd.DataFrame, years: np.ndarray, own: pd.Index) -> pd.DataFrame:
    rows = rows[(rows["kind"] == "index") & (rows["value"] > 0) & rows["year"].isin(years)]
    rows = rows[rows.groupby("series")["year"].transform("nunique") >= LEAST_VALUES]
    if "fishable" in rows and (known := rows["fishable"] | rows["series"].isin(own)).any():
        rows = rows[known]
    if rows.empty:
        raise InputError(
            f"To simulate a survey takes an index with {LEAST_VALUES} values. Try --assess perfect."
        )
    last = rows.groupby("series")["year"].transform("max")
    return rows[last > last.max() - CURRENT_YEARS].sort_values("year", kind="stable")


def _expected(world: World, own: pd.Index) -> np.ndarray:
    """Return what the truth expected of its own indices, by draw, year and series."""
    rows, years = world.model.observations, world.model.years
    dense = np.full((world.count, len(years), len(own)), np.nan)
    dense[:, rows["year"] - years[0], own.get_indexer(rows["series"])] = predictions(world)[0]
    return dense


def _with_own(seen_kt: np.ndarray, own: np.ndarray, places: np.ndarray, past: np.ndarray) -> Any:
    least = _LEAST_OF_MEAN * np.nanmean(past, axis=0)
    return np.where(places < 0, seen_kt, np.fmax(own[..., places], least))


def _gone(truth: Model, last_rows: pd.DataFrame) -> np.ndarray:
    """Return how much more of a year's catch is gone at each survey than when biomass is read."""
    if isinstance(truth, Solved):
        times, shares, census = truth.season
        readings = np.append(last_rows["time"] - last_rows["year"], census)
        landed = (times <= readings[:, None] + SAME_TIME) @ shares.sum(axis=0)
        return landed[:-1] - landed[-1]
    if truth.about.surveys_follow_catch:
        return last_rows["timing"].map(_GONE).to_numpy()
    return np.zeros(len(last_rows))


def _seen_kt(world: World, biomass_kt: Any, catch_kt: Any, gone: np.ndarray) -> np.ndarray:
    left_kt = biomass_kt[..., None] - gone * catch_kt[..., None]
    return np.fmax(left_kt, _LEAST_SHARE * world.points["k_kt"][:, None, None])


@dataclass(frozen=True, eq=False)
class BySurvey:
    """Takes the last survey for the biomass, and keeps today's reference points."""

    world: World
    surveys: Surveys
    points: dict[str, float]

    def __call__(self, step: int, future: Projection) -> list[View]:
        world, surveys = self.world, self.surveys
        past_kt = np.tile(surveys.biomass_kt(surveys.past), (world.count, 1))
        indices = np.array([own.indices for own in surveys.news(world, future, step)])
        believed_kt = np.hstack([past_kt, surveys.biomass_kt(indices)])
        true_kt = np.hstack([world.past_biomass_kt, future.biomass_kt[:, :step]])
        last = np.flatnonzero(np.isfinite(believed_kt[0]))[-1]
        return [
            View(
                float(own[last]),
                own,
                self.points,
                world.by_size,
                own[last] / max(true[last], 1e-300),
            )
            for own, true in zip(believed_kt, true_kt, strict=True)
        ]
