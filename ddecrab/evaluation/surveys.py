"""Future surveys of fishable biomass, which err about each draw as the real ones have.

ln(index) = ln q + ln B + e, where e is a first-order autoregression. Each draw takes q and the sd
of e from its own residuals, so a survey that the model fits badly is as bad a guide in the future.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ddecrab.advice.loop import View
from ddecrab.advice.world import World
from ddecrab.errors import InputError
from ddecrab.models.base import Model, Projection
from ddecrab.models.observation.likelihoods import log_sd

_RECENT = 20  # so many surveys set the errors
_LEAST = 3
_CURRENT_YEARS = 3  # an index goes on if it has a value so near the last of any
_MOST_CORRELATION = 0.9
_LEAST_SHARE = 1e-6  # of K: a survey of a collapsed stock still has a logarithm
_GONE = {"before": 0.0, "mixed": 0.5, "after": 1.0}


@dataclass(frozen=True, eq=False)
class Surveys:
    names: tuple[str, ...]
    past: np.ndarray  # [year, series], NaN where there was none
    gone: np.ndarray  # [series]: the share of a year's catch that the survey comes after
    log_q: np.ndarray  # [draw, series]
    errors: np.ndarray  # [draw, year, series]
    believed_log_q: np.ndarray  # [series]: medians over the draws
    sd: np.ndarray
    correlation: np.ndarray

    @classmethod
    def of(cls, world: World, reader: Model, cv: float | None, rng: np.random.Generator) -> Self:
        """Continue the indices of fishable biomass that the model ``reader`` fits."""
        years, rows = world.model.years, _current(reader.observations, world.model.years)
        table = rows.pivot_table("value", "year", "series", sort=False).reindex(years)
        timing = rows.groupby("series").last().reindex(table.columns).get("timing", "before")
        gone = pd.Series(timing, table.columns).map(_GONE).to_numpy() * _sees_catch(world.model)
        seen_kt = _seen_kt(world, world.past_biomass_kt, world.past_catch_kt[None], gone)
        residuals = np.log(table.to_numpy()) - np.log(seen_kt)
        recent = table.notna() & (table.notna()[::-1].cumsum()[::-1] <= _RECENT)
        residuals = np.where(recent.to_numpy(), residuals, np.nan)
        log_q, sd = np.nanmean(residuals, axis=1), np.nanstd(residuals, axis=1, ddof=1)
        scores = np.nan_to_num((residuals - log_q[:, None]) / sd[:, None])
        lagged = (scores[:, 1:] * scores[:, :-1]).sum(axis=1) / (scores**2).sum(axis=1)
        correlation = np.clip(np.median(lagged, axis=0), 0, _MOST_CORRELATION)
        if rows.get("fishable", pd.Series(False)).any():
            kept = np.arange(table.shape[1])
        else:
            kept = np.argmin(np.median(sd, axis=0), keepdims=True)
        if cv is not None:
            sd, correlation = np.full_like(sd, log_sd(cv)), 0 * correlation
        score, errors = scores[:, -1], []
        for new in rng.standard_normal((world.years, *sd.shape)):
            score = correlation * score + np.sqrt(1 - correlation**2) * new
            errors.append(sd * score)
        fields = (table.to_numpy(), gone, log_q, np.stack(errors, axis=1))
        medians = (np.median(log_q, axis=0), np.median(sd, axis=0), correlation)
        return cls(tuple(table.columns[kept]), *(x[..., kept] for x in (*fields, *medians)))

    def part(self, rows: slice) -> Self:
        return replace(self, log_q=self.log_q[rows], errors=self.errors[rows])

    def values(self, world: World, future: Projection, step: int) -> np.ndarray:
        """Return the surveys of the first ``step`` years, by draw, year and series."""
        seen_kt = _seen_kt(world, future.biomass_kt[:, :step], future.catch_kt[:, :step], self.gone)
        return seen_kt * np.exp(self.log_q[:, None] + self.errors[:, :step])

    def biomass_kt(self, values: np.ndarray) -> np.ndarray:
        """Return the biomass that indices imply: their geometric mean, weighted by precision."""
        weight = np.isfinite(values) / np.maximum(self.sd, 1e-6) ** 2
        total = np.nansum(weight * (np.log(values) - self.believed_log_q), axis=-1)
        with np.errstate(invalid="ignore"):
            return np.exp(total / weight.sum(axis=-1))

    def sentence(self) -> str:
        parts = (
            f"{name} (sd {sd:.2f}, correlation {correlation:.2f} from year to year)"
            for name, sd, correlation in zip(self.names, self.sd, self.correlation, strict=True)
        )
        return f"Simulated every year, with errors on the log scale: {'; '.join(parts)}."


def _current(rows: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    rows = rows[(rows["kind"] == "index") & (rows["value"] > 0) & rows["year"].isin(years)]
    rows = rows[rows.groupby("series")["year"].transform("nunique") >= _LEAST]
    if "fishable" in rows and rows["fishable"].any():
        rows = rows[rows["fishable"].astype(bool)]
    if rows.empty:
        raise InputError(
            f"To simulate a survey takes an index with {_LEAST} values. Try --assess perfect."
        )
    last = rows.groupby("series")["year"].transform("max")
    return rows[last > last.max() - _CURRENT_YEARS].sort_values("year", kind="stable")


def _sees_catch(model: Model) -> bool:
    return model.about.biomass_precedes_catch and getattr(model.settings, "survey_timing", True)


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
        believed_kt = np.hstack([past_kt, surveys.biomass_kt(surveys.values(world, future, step))])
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
