"""Future indices of the true stock: ln(index) = ln q + ln B + an error.

B is fishable biomass. For an assessment by stage or area, it is instead what the truth's own
equations expect of that index.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from ddecrab.advice.loop import Observer, View
from ddecrab.advice.world import World
from ddecrab.checks.refits import Subject
from ddecrab.dde.grid import SAME_TIME
from ddecrab.errors import InputError
from ddecrab.evaluation.errors import CURRENT_YEARS, LEAST_VALUES, Errors, recent_mean, under_limits
from ddecrab.evaluation.index_stand_ins import IndexStandIns
from ddecrab.evaluation.monitoring import Monitoring, by_year, predictions
from ddecrab.evaluation.records import News, Records
from ddecrab.messages import warning
from ddecrab.models.base import Model
from ddecrab.models.harvest import Projection
from ddecrab.models.observation import at_most
from ddecrab.models.protocols import Solved
from ddecrab.runtime.jobs import Travelling
from ddecrab.stocks import IndexStock
from ddecrab.stocks.index import stock_of

_LEAST_SHARE = 1e-6  # of K: a survey of a collapsed stock still has a logarithm
_LEAST_OF_MEAN = 1e-3  # likewise, for an index that the truth's equations give
_GONE = {"before": 0.0, "mixed": 0.5, "after": 1.0}


@dataclass(frozen=True, eq=False)
class Surveys(Monitoring):
    gone: np.ndarray  # [series]: the share of a year's catch that is gone at the survey, less at B
    own: tuple[str, ...]  # the indices that the truth predicts. The rest follow fishable biomass
    limits: np.ndarray  # [series]: under which it is recorded as zero, or 0 if it has no zeros
    description = "Simulated every year, with errors on the log scale: {errors}."

    @classmethod
    def of(cls, whole: World, reader: Model | None = None) -> Self:
        """Continue the indices that ``reader`` fits, or else the truth's fishable ones."""
        truth, own = whole.model, _own_indices(whole.model, reader)
        rows = (reader or truth).observations
        if truth.about.species and reader is None:  # no other species' index can stand in
            rows = rows[rows["fishable"].eq(True)]
        rows = _current(rows, truth.years, own)
        past = rows.pivot_table("value", "year", "series", sort=False).reindex(truth.years)
        last = rows.groupby("series").last().reindex(past.columns)
        limits = last["limit"].fillna(0).to_numpy()
        surveys = cls(past, tuple(past.columns), 0.0, _gone(truth, last), own, limits)
        if "fishable" in rows and (own or rows["fishable"].any()):
            return surveys
        scatter = np.median(np.nanstd(surveys.residuals(whole), axis=1), axis=0)
        return replace(surveys, names=(past.columns[scatter.argmin()],))

    def expected(self, world: World) -> np.ndarray:
        seen = self._left_kt(world, world.past_biomass_kt, world.past_catch_kt[None])
        if not self.own:
            return seen
        rows, expected = world.model.observations, predictions(world).expected
        return self._with_own(seen, by_year(rows, expected, self.past.index, pd.Index(self.own)))

    def residuals(self, world: World) -> np.ndarray:
        """Without its zeros, an index would seem higher and steadier than it is."""
        past = self.past.to_numpy()
        at_limits = np.log(np.where(past == 0, self.limits, past)) - np.log(self.expected(world))
        return under_limits(at_limits, past == 0)

    def news(self, world: World, future: Projection, step: int, errors: Errors) -> list[News]:
        biomass_kt = np.asarray(future.biomass_kt)[:, :step]
        catch_kt = np.asarray(future.catch_kt)[:, :step]
        seen = self._left_kt(world, biomass_kt, catch_kt)
        covariates = np.zeros((world.count, step, 0))
        if self._follows_truth:
            expected, by_name = world.future_surveys(world.plan(catch_kt))
            seen = self._with_own(seen, np.where(biomass_kt[..., None] > 0, expected[:, :step], 0))
            covariates = by_name.T[:step].reshape(step, -1, world.count).transpose(2, 0, 1)
        indices = seen[..., self.going_on] * errors.factors()[:, :step]
        indices = np.where(indices < self.limits[self.going_on], 0.0, indices)
        return list(map(News, catch_kt, indices, covariates))

    def records(self, subject: Subject, world: World, cv: float | None) -> Records:
        model = subject.model
        covariates = world.model.about.covariates if self._follows_truth else ()
        stand_ins = IndexStandIns.of(model, world, self.names, covariates, cv)
        fitted = model.observations.dropna(subset="value")
        current = fitted["series"][fitted["year"] == fitted["year"].max()]
        ended = [name for name in current if name not in self.names]
        ended += [name for name in model.about.covariates if name not in covariates]
        has_ended = warning(
            "ended_series",
            "The assessment gets no new values of {names}, which the true stock's fit "
            "cannot simulate. It knows less than it really would.",
            names=", ".join(ended),
        )
        return Records(subject, stand_ins, warnings=(has_ended,) if ended else ())

    @property
    def _follows_truth(self) -> bool:
        return any(name in self.own for name in self.names)

    def _left_kt(self, world: World, biomass_kt: np.ndarray, catch_kt: np.ndarray) -> np.ndarray:
        left_kt = biomass_kt[..., None] - self.gone * catch_kt[..., None]
        return np.fmax(left_kt, _LEAST_SHARE * world.points["k_kt"][:, None, None])

    def _with_own(self, left_kt: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        places = pd.Index(self.own).get_indexer(self.past.columns)
        least = _LEAST_OF_MEAN * self.past.mean().to_numpy()
        return np.where(places < 0, left_kt, np.fmax(predicted[..., places], least))


def yearly_stock(world: World) -> IndexStock:
    """Return catches and indices of biomass, for a stock whose own data are by size or area."""
    years, surveys = world.model.years, Surveys.of(world)
    values = surveys.past[list(surveys.names)].rename_axis(index="year", columns="series")
    rows = values.melt(ignore_index=False).dropna().reset_index()
    given = {
        "landings": {"time": years + 0.5, "year": years, "weight_kt": world.past_catch_kt},
        "indices": rows.assign(measures="biomass", time=rows["year"], timing="before"),
    }
    return stock_of(world.model.stock.name, given)


def _own_indices(truth: Model, reader: Model | None) -> tuple[str, ...]:
    """Return the indices that the truth predicts, if the reader too is solved through the year."""
    if not (isinstance(truth, Solved) and isinstance(reader, Solved)) or truth.about.species:
        return ()
    is_detailed = len(reader.states) > 1 or len(truth.states) == 1
    return tuple(truth.observations["series"].unique()) if is_detailed else ()


def _current(rows: pd.DataFrame, years: np.ndarray, own: tuple[str, ...]) -> pd.DataFrame:
    rows = rows[(rows["kind"] == "index") & (at_most(rows) > 0) & rows["year"].isin(years)]
    positive_years = rows["year"].where(rows["value"] > 0)
    rows = rows[positive_years.groupby(rows["series"]).transform("nunique") >= LEAST_VALUES]
    if "fishable" in rows and (known := rows["fishable"] | rows["series"].isin(own)).any():
        rows = rows[known]
    if rows.empty:
        raise InputError(
            f"To simulate a survey takes an index with {LEAST_VALUES} values. Try --assess perfect."
        )
    last = rows.groupby("series")["year"].transform("max")
    return rows[last > last.max() - CURRENT_YEARS].sort_values("year", kind="stable")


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


@dataclass(frozen=True, eq=False)
class LastSurvey(Travelling):
    """Takes the last survey for the biomass, and keeps today's reference points."""

    surveys: Surveys
    log_q: np.ndarray  # [series]: medians over the draws
    points: dict[str, float]
    pace = "quick"

    @classmethod
    def of(cls, surveys: Surveys, whole: World, points: dict[str, float]) -> Self:
        # The rule is told of B at the census, unless B is read before the catch.
        gone = surveys.gone if whole.model.about.biomass_precedes_catch else 0 * surveys.gone
        residuals = replace(surveys, gone=gone).residuals(whole)
        return cls(surveys, np.median(recent_mean(residuals), axis=0)[surveys.going_on], points)

    def observer(self, world: World, errors: Errors) -> Observer:
        return partial(self._views, world, errors)

    def _views(self, world: World, errors: Errors, step: int, future: Projection) -> list[View]:
        news, views = self.surveys.news(world, future, step, errors), []
        past = self.surveys.past.to_numpy()[:, self.surveys.going_on]
        true_kt = np.hstack([world.past_biomass_kt, future.biomass_kt[:, :step]])
        indices = np.array([np.vstack([past, own.indices]) for own in news])
        believed_kt = self._biomass_kt(indices, errors.sd)
        last = np.flatnonzero(np.isfinite(believed_kt[0]))[-1]
        for own, true in zip(believed_kt, true_kt, strict=True):
            error = own[last] / max(true[last], 1e-300)
            views.append(View(float(own[last]), own, self.points, world.by_size, error))
        return views

    def _biomass_kt(self, indices: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Return the biomass that indices imply: their geometric mean, weighted by precision.

        A zero counts as half its limit.
        """
        indices = np.where(indices == 0, self.surveys.limits[self.surveys.going_on] / 2, indices)
        weight = np.isfinite(indices) / np.maximum(sd, 1e-6) ** 2
        total = np.nansum(weight * (np.log(indices) - self.log_q), axis=-1)
        with np.errstate(invalid="ignore"):
            return np.exp(total / weight.sum(axis=-1))
