"""An assessment that is fitted again every year, to the real data and the simulated ones.

Its arrays have room for all the years of the trial from the start, so it compiles once.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from ddecrab.advice.loop import Observer, View
from ddecrab.advice.world import World
from ddecrab.errors import InputError
from ddecrab.evaluation.beliefs import view_of
from ddecrab.evaluation.errors import Errors
from ddecrab.evaluation.monitoring import Monitoring
from ddecrab.evaluation.records import News, Records
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.methods import infer
from ddecrab.inference.optimising.resuming import Start, resumed
from ddecrab.models.base import Model
from ddecrab.models.harvest import Projection
from ddecrab.models.parameters.space import Space
from ddecrab.runtime.jobs import Travelling


@dataclass(frozen=True, eq=False)
class Assessor(Travelling):
    monitoring: Monitoring
    records: Records
    today: Estimate

    @classmethod
    def begun(cls, monitoring: Monitoring, records: Records, seed: int, progress: bool) -> Self:
        """Fit the real data, which give every replicate its first advice and its first start."""
        model, subject = records.model(News()), records.subject
        arguments, today = (model, subject.method, subject.inference, seed), None
        if len(subject.point):
            start = subject.space.carried(subject.point, Space.of(model.parameters))
            today = infer(*arguments, start, progress)
        if today is None or not today.converged:
            today = infer(*arguments, progress=progress)
        if not today.converged:
            raise InputError(
                "The assessment does not converge even on the real data, so no rule can be tried "
                f"with it. {' '.join(today.problems)} Change it with --config, or --assess survey."
            )
        assessor = cls(monitoring, records, Estimate(today.point, today.draws))
        vars(assessor)["first_model"] = model
        return assessor

    def identity(self) -> object:
        return [self.monitoring, self.records, self.today.point]

    @property
    def pace(self) -> str:
        return "sizes" if self.records.cells else self.records.subject.method

    def observer(self, world: World, errors: Errors) -> Observer:
        return ByRefit(world, errors, self)

    @cached_property
    def first_model(self) -> Model:
        return self.records.model(News())

    @cached_property
    def first_view(self) -> View:
        return self.view(self.first_model, self.today)

    @cached_property
    def first_start(self) -> Start:
        """Today's estimate, and for a search the curvature there."""
        subject, start = self.records.subject, Start(self.today.point)
        if subject.method != "mle":
            return start
        return resumed(self.first_model, subject.inference.optimizer, start) or start

    def refitted(self, model: Model, start: Start, seed: int) -> tuple[Estimate, Start] | None:
        """Go on from last year's estimate, or else start afresh. None is a failure."""
        method, settings = self.records.subject.method, self.records.subject.inference
        if method == "mle" and (found := resumed(model, settings.optimizer, start)):
            return Estimate(found.vector), found
        estimate = infer(
            model, method, settings, seed, None if method == "mle" else start.vector, False
        )
        return (estimate, Start(estimate.point)) if estimate.converged else None

    def view(self, model: Model, estimate: Estimate) -> View:
        return view_of(model, estimate, self.first_model.last_year)


@dataclass(eq=False)
class ByRefit:
    world: World
    errors: Errors
    assessor: Assessor
    models: dict[int, Model] = field(default_factory=dict)  # the latest of each draw
    starts: dict[int, Start] = field(default_factory=dict)

    def __call__(self, step: int, future: Projection) -> list[View | None]:
        if not step:
            return [self.assessor.first_view] * self.world.count
        news = self.assessor.monitoring.news(self.world, future, step, self.errors)
        return [self._view(draw, own, step) for draw, own in enumerate(news)]

    def _view(self, draw: int, news: News, step: int) -> View | None:
        assessor, seed = self.assessor, int(self.world.seeds[draw, 0]) + step
        try:
            earlier = self.models.get(draw, assessor.first_model)
            self.models[draw] = model = assessor.records.model(news, earlier)
            found = assessor.refitted(model, self.starts.get(draw, assessor.first_start), seed)
        except InputError:  # the model refuses these data
            return None
        if found is None:
            return None
        estimate, self.starts[draw] = found
        view = assessor.view(model, estimate)
        return view if 0 <= view.biomass_kt < np.inf else None
