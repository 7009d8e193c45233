"""Future catches, indices and size compositions of a size-structured true stock.

The truth's own equations say what each fleet sees. Catches are reported truly, indices err like the
real ones, and compositions are drawn from the truth's likelihood.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import jax
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.advice.world import World
from ddecrab.checks.refits import Subject
from ddecrab.evaluation.errors import RECENT_SAMPLES, Errors
from ddecrab.evaluation.monitoring import Monitoring, by_year, predictions
from ddecrab.evaluation.records import News, Records, matched
from ddecrab.evaluation.size_stand_ins import SizeStandIns
from ddecrab.models import observation
from ddecrab.models.base import Model
from ddecrab.models.harvest import Harvest, Projection
from ddecrab.models.parameters.space import Params, Space
from ddecrab.models.protocols import Sampled
from ddecrab.runtime.compiling import compiled

_SURVEYED = "kind == 'index' and value > 0"


@compiled()
def _predicted(
    truth: Sampled, sampler: Sampled, params: Params, own: Params, F: Array, seed: Array
) -> dict[str, object]:
    harvest = Harvest(F, np.ones(len(F), bool), np.float64(1.0), np.ones(len(F)))
    course = truth.course(params, harvest, jax.random.wrap_key_data(seed))
    seen = sampler.seen_of(own, course, len(truth.frame.fished))
    return observation.predictions(sampler.observed, own, seen)


@dataclass(frozen=True, eq=False)
class Samples(Monitoring):
    truth: Subject
    stand_ins: SizeStandIns
    rows: pd.DataFrame  # of the truth's observations, that make ``past``
    description = (
        "The fleets and surveys of recent years go on, with size compositions of their recent "
        "sample sizes. The indices have errors on the log scale: {errors}."
    )

    @classmethod
    def of(cls, truth: Subject, whole: World, cv: float | None) -> Self:
        model = cast(Sampled, truth.model)
        stand_ins = SizeStandIns.of(model, whole.years, cv)
        sampler = truth.on(stand_ins.whole)
        rows = model.observations.assign(sd=np.median(predictions(whole).sd, axis=0))
        rows = rows.query(_SURVEYED).sort_values("year", kind="stable")
        ends = sampler.observations.query(_SURVEYED).groupby("series")["year"].max()
        rows = rows[rows.groupby("series")["year"].transform("max") < rows["series"].map(ends)]
        # Yearly processes soak up a part of each error, so the residuals may be too small.
        sd = rows.groupby("series", sort=False)["sd"].agg(lambda x: x.tail(RECENT_SAMPLES).mean())
        years = pd.RangeIndex(model.years[0], model.last_year + 2)  # with the advice year's survey
        values = by_year(rows, rows["value"].to_numpy()[None], years, sd.index)[0]
        past = pd.DataFrame(values, years, sd.index)
        samples = cls(
            past, tuple(sd.index), sd.to_numpy(), truth, stand_ins, rows[["series", "year"]]
        )
        vars(samples)["sampler"] = sampler
        return samples

    @cached_property
    def sampler(self) -> Model:
        """The truth's model with rows for all the years to come."""
        return self.truth.on(self.stand_ins.whole)

    def expected(self, world: World) -> np.ndarray:
        expected = predictions(world).expected[:, self.rows.index]
        return by_year(self.rows, expected, self.past.index, self.past.columns)

    def news(self, world: World, future: Projection, step: int, errors: Errors) -> list[News]:
        """The survey that opens the next year is in too."""
        sampler, space, found = self.sampler, Space.of(self.sampler.parameters), []
        years = world.model.last_year + 1 + np.arange(world.years + 1)
        surveys, factors = pd.MultiIndex.from_product([years, self.names]), errors.factors()
        so_far = world.plan(future.fishing_mortality[:, :step]).level
        for draw, (F, seed) in enumerate(zip(so_far, world.seeds, strict=True)):
            params = {name: x[draw] for name, x in world.params.items()}
            own = space.unflatten(self.truth.space.carried(self.truth.space.flatten(params), space))
            predicted = jax.device_get(_predicted(world.model, sampler, params, own, F, seed))
            rng, samples = np.random.default_rng([*seed, step]), dict(sampler.observed)
            by_survey = pd.Series(factors[draw].ravel(), surveys)
            for name, prediction in predicted.items():
                samples[name] = samples[name].monitored(prediction, by_survey, rng)
            found.append(News(np.asarray(future.catch_kt[draw, :step]), samples=samples))
        return found

    def records(self, subject: Subject, world: World, cv: float | None) -> Records:
        cells = matched(subject.on(self.stand_ins.whole), self.sampler, world.model.last_year + 1)
        return Records(subject, self.stand_ins, cells)
