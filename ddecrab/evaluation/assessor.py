"""An assessment that is fitted again every year, to the real data and the simulated ones.

Its arrays have room for all the years of the trial from the start, so it compiles once.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.advice.loop import View, with_tiers
from ddecrab.advice.world import World
from ddecrab.checks.refits import Subject
from ddecrab.compiling import compiled
from ddecrab.errors import InputError
from ddecrab.evaluation.surveys import Surveys
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.methods import infer
from ddecrab.inference.mle import resumed
from ddecrab.inference.uncertainty import evenly_spaced
from ddecrab.models import hints
from ddecrab.models.base import Model, Projection
from ddecrab.models.parameters import Params, Space
from ddecrab.stocks import IndexStock

_RECENT_YEARS = 5  # set the season, and the sd that each future survey states
_DRAWS = 100  # of a sampled assessment, for its medians


def yearly_stock(world: World, surveys: Surveys) -> IndexStock:
    """Return catches and indices of biomass, for a stock whose own data are by size or area."""
    years, layout = world.model.years, IndexStock.layout
    values = pd.DataFrame(surveys.past, pd.Index(years, name="year"), list(surveys.names))
    rows = values.melt(var_name="series", ignore_index=False).dropna().reset_index()
    given = {
        "landings": {"time": years + 0.5, "year": years, "weight_kt": world.past_catch_kt},
        "indices": rows.assign(measures="biomass", time=rows["year"], timing="before"),
    }
    tables = {name: table.frame(given.get(name)) for name, table in layout.items()}
    return IndexStock(world.model.stock.name, tables)


@compiled()
def _belief(model: Model, params: Params) -> tuple[Array, Array | None, dict[str, Array]]:
    biomass_kt = model.series(params, 1.0)["biomass_kt"]
    return biomass_kt, hints.coming_biomass_kt(model, params), model.reference_points(params)


@dataclass(frozen=True, eq=False)
class Assessor:
    subject: Subject  # on the real data
    names: tuple[str, ...]  # of the indices that go on
    years: int
    today: Estimate | None = None

    def identity(self) -> Any:
        return [self.subject, self.names, self.years, self.today and self.today.point]

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name in self.__dataclass_fields__}

    def begun(self, seed: int, progress: bool) -> Self:
        """Fit the real data, which give every replicate its first advice and its first start."""
        model, subject = self.model(np.zeros(0), np.zeros((0, len(self.names)))), self.subject
        today = infer(model, subject.method, subject.inference, seed, progress=progress)
        if not today.converged:
            raise InputError(
                "The assessment does not converge even on the real data, so no rule can be tried "
                f"with it. {' '.join(today.problems)} Change it with --config, or --assess survey."
            )
        return replace(self, today=today)

    @cached_property
    def first_view(self) -> View:
        assert self.today is not None
        return self.view(self.model(np.zeros(0), np.zeros((0, len(self.names)))), self.today)

    @cached_property
    def _whole(self) -> IndexStock:
        """The stock with rows for all the years to come, by year, whose values are stand-ins."""
        stock: Any = self.subject.stock
        years = stock.last_year + np.arange(1, self.years + 1)
        landed, indices = stock.tables["landings"], stock.tables["indices"]
        recent = landed[landed["year"].isin(np.unique(landed["year"])[-_RECENT_YEARS:])]
        season = float(np.median(recent["time"] - recent["year"])) if len(recent) else 0.5
        by_series = (
            indices.assign(sd=indices["sd"] / indices["value"])
            .sort_values("year")
            .groupby("series")
        )
        cv = by_series["sd"].agg(lambda x: x[np.isfinite(x)].tail(_RECENT_YEARS).mean())
        last = by_series.last().assign(sd=cv, value=1.0).loc[list(self.names)].reset_index()
        later = [last.assign(year=y, time=last["time"] - last["year"] + y) for y in years]
        more = {
            "landings": pd.DataFrame({"time": years + season, "year": years, "weight_kt": 0.0}),
            "indices": pd.concat(later),
        }
        tables = {
            n: stock.layout[n].frame(pd.concat([stock.tables[n], x])) for n, x in more.items()
        }
        return replace(stock, tables={**stock.tables, **tables})

    def model(self, catches_kt: np.ndarray, values: np.ndarray) -> Model:
        """Return the model that also knows these catches, and these surveys [year, series]."""
        whole, real, tables = self._whole, self.subject.stock.tables, {}
        for name, new in (("landings", catches_kt), ("indices", values.ravel())):
            first = len(real[name])
            columns = {key: x[: first + len(new)].copy() for key, x in self._columns[name].items()}
            if name == "landings":
                columns["weight_kt"][first:] = new
            else:
                columns["value"][first:] = new
                columns["sd"][first:] *= new
            tables[name] = pd.DataFrame(columns, copy=False)
        known, present = replace(whole, tables={**whole.tables, **tables}), self.subject.model
        return self.subject.model_type(known, present.settings, present.engine, whole)

    @cached_property
    def _columns(self) -> dict[str, dict[Any, Any]]:
        tables = self._whole.tables
        return {n: {k: x.array for k, x in tables[n].items()} for n in ("landings", "indices")}

    def refitted(self, model: Model, start: np.ndarray, seed: int) -> Estimate | None:
        """Go on from last year's estimate, or else start afresh. None is a failure."""
        method, settings = self.subject.method, self.subject.inference
        if method == "mle" and (point := resumed(model, settings.optimizer, start)) is not None:
            return Estimate(point)
        estimate = infer(model, method, settings, seed, None if method == "mle" else start, False)
        return estimate if estimate.converged else None

    def view(self, model: Model, estimate: Estimate) -> View:
        vectors, space = estimate.point[None], Space.of(model.parameters)
        if estimate.draws is not None:
            draws = np.concatenate(estimate.draws)
            vectors = draws[evenly_spaced(len(draws), _DRAWS)]
        beliefs = [_belief(model, space.unflatten(vector)) for vector in vectors]
        biomass_kt, coming_kt, points = jax.tree.map(lambda *x: np.median(x, axis=0), *beliefs)
        past_kt, real = biomass_kt[model.years <= model.last_year], len(self.subject.stock.years)
        points = {name: float(x) for name, x in with_tiers(points, past_kt[:real]).items()}
        return View(float(past_kt[-1] if coming_kt is None else coming_kt), past_kt, points)


@dataclass(eq=False)
class ByRefit:
    world: World
    surveys: Surveys
    assessor: Assessor
    starts: dict[int, np.ndarray] = field(default_factory=dict)

    def __call__(self, step: int, future: Projection) -> list[View | None]:
        if not step:
            return [self.assessor.first_view] * self.world.count
        values = self.surveys.values(self.world, future, step)
        return [
            self._view(draw, np.asarray(future.catch_kt[draw, :step]), values[draw])
            for draw in range(self.world.count)
        ]

    def _view(self, draw: int, catches_kt: np.ndarray, values: np.ndarray) -> View | None:
        assessor, seed = self.assessor, int(self.world.seeds[draw, 0]) + len(catches_kt)
        assert assessor.today is not None
        try:
            model = assessor.model(catches_kt, values)
            estimate = assessor.refitted(model, self.starts.get(draw, assessor.today.point), seed)
        except InputError:  # the model refuses these data
            return None
        if estimate is None:
            return None
        self.starts[draw] = estimate.point
        view = assessor.view(model, estimate)
        return view if 0 <= view.biomass_kt < np.inf else None
