"""Future catches, indices and size compositions of a size-structured true stock.

The truth's own equations say what each fleet sees. Catches are reported truly, indices err like the
real ones, and compositions are drawn from the truth's likelihood.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.advice.world import World
from ddecrab.checks.refits import Subject
from ddecrab.evaluation.errors import RECENT_SAMPLES, Errors, predictions
from ddecrab.evaluation.stand_ins import StandIns
from ddecrab.models.harvest import Harvest, Projection
from ddecrab.models.observation.totals import Totals
from ddecrab.models.parameters.space import Params, Space
from ddecrab.runtime.compiling import compiled
from ddecrab.runtime.jobs import Travelling


class Sampled(NamedTuple):
    """What has been recorded of one draw since the real data."""

    is_open: np.ndarray  # [year]: did the directed fishery run?
    observed: dict[str, Any]  # as the truth lays it out. Only the latest samples are to be used


@compiled()
def _expected(truth: Any, sampler: Any, params: Params, own: Params, F: Array, seed: Array) -> Any:
    harvest = Harvest(F, np.ones(len(F), bool), np.float64(1.0), np.ones(len(F)))  # type: ignore[arg-type]
    course = truth.course(params, harvest, jax.random.wrap_key_data(seed))
    seen = sampler.seen_of(own, course, len(truth.frame.fished))
    return {
        name: x.predict(own, seen[name]) for name, x in sampler.observed.items() if name in seen
    }


@dataclass(frozen=True, eq=False)
class Samples(Travelling):
    truth: Subject
    stand_ins: StandIns
    names: tuple[str, ...]  # of the indices that go on
    errors: Errors  # from the first year of advice

    @classmethod
    def of(
        cls, truth: Subject, world: World, whole: World, cv: float | None, rng: np.random.Generator
    ) -> Self:
        """``world`` holds the replicates, and ``whole`` the draws of the whole fit."""
        model: Any = truth.model
        stand_ins = StandIns.of(model, world.years, cv)
        sampler, first = truth.on(stand_ins.whole), model.last_year + 1
        (all_expected, sd), surveyed = predictions(whole), "kind == 'index' and value > 0"
        past = model.observations.assign(sd=np.median(sd, axis=0))
        past = past.query(surveyed).sort_values("year", kind="stable")
        ends = sampler.observations.query(surveyed).groupby("series")["year"].max()
        past = past[past.groupby("series")["year"].transform("max") < past["series"].map(ends)]
        stated = past.groupby("series", sort=False)["sd"].agg(
            lambda x: x.tail(RECENT_SAMPLES).mean()
        )
        at = past["year"] - model.years[0], stated.index.get_indexer(past["series"])

        def residuals(expected: np.ndarray) -> np.ndarray:
            dense = np.full((len(expected), first + 1 - model.years[0], len(stated)), np.nan)
            dense[:, *at] = np.log(past["value"].to_numpy() / expected[:, past.index])
            return dense

        # Yearly processes soak up a part of each error, so the residuals may be too small.
        own, least_sd = residuals(predictions(world)[0]), stated.to_numpy()
        errors = Errors.like(own, world.years + 1, cv, rng, least_sd, residuals(all_expected))
        samples = cls(truth, stand_ins, tuple(stated.index), errors)
        vars(samples)["sampler"] = sampler
        return samples

    @cached_property
    def sampler(self) -> Any:
        """The truth's model with rows for all the years to come."""
        return self.truth.on(self.stand_ins.whole)

    def part(self, rows: slice) -> Self:
        other = replace(self, errors=self.errors.part(rows))
        vars(other)["sampler"] = self.sampler
        return other

    def news(self, world: World, future: Projection, step: int) -> list[Sampled]:
        """Return what the first ``step`` years, and the survey after them, show of each draw."""
        sampler, factors, found = self.sampler, self.errors.factors(), []
        space = Space.of(sampler.parameters)
        so_far = world.plan(future.fishing_mortality[:, :step]).level
        for draw, (F, seed) in enumerate(zip(so_far, world.seeds, strict=True)):
            params = {name: x[draw] for name, x in world.params.items()}
            own = space.unflatten(self.truth.space.carried(self.truth.space.flatten(params), space))
            expected = jax.device_get(_expected(world.model, sampler, params, own, F, seed))
            rng = np.random.default_rng([*seed, step])
            observed = dict(sampler.observed) | {
                name: self._drawn(sampler.observed[name], prediction, factors[draw], rng)
                for name, prediction in expected.items()
            }
            found.append(Sampled(F[:step] > 0, observed))
        return found

    def _drawn(
        self, own: Any, prediction: Any, factors: np.ndarray, rng: np.random.Generator
    ) -> Any:
        if not isinstance(own, Totals):
            return own.redrawn(prediction, rng)
        step = own.labels["year"].to_numpy(int) - self.stand_ins.real.assessment_year
        series = pd.Index(self.names).get_indexer(own.labels["series"])
        errs = (series >= 0) & (step >= 0) & (own.labels["kind"] == "index").to_numpy()
        value = np.array(prediction.expected)
        value[errs] *= factors[step[errs], series[errs]]
        return replace(own, value=value)

    def sentence(self) -> str:
        return (
            "The fleets and surveys of recent years go on, with size compositions of their recent "
            "sample sizes. The indices have errors on the log scale: "
            f"{self.errors.listed(self.names) or 'none goes on'}."
        )
