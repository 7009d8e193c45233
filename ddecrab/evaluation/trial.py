"""A trial of rules as jobs: one rule on a few replicates, with all random numbers drawn before."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ddecrab.advice.loop import Observer, Perfect, closed_loop, latest_biomass_kt
from ddecrab.advice.rules import Constant, Rule
from ddecrab.advice.world import World, prepared
from ddecrab.checks.refits import Subject
from ddecrab.errors import InputError
from ddecrab.evaluation.assessor import Assessor, ByRefit
from ddecrab.evaluation.samples import Samples
from ddecrab.evaluation.surveys import BySurvey, Surveys
from ddecrab.runtime.jobs import Failure, Result, Runner, Travelling

_REPLICATES_PER_JOB = {"quick": 64, "mle": 10, "sizes": 4, "nuts": 1}


@dataclass(frozen=True, eq=False)
class Trial(Travelling):
    truth: Subject
    world: World
    catch_errors: np.ndarray  # [draw, year]: the catch over the advice
    source: Surveys | Samples | None  # of new data. None is perfect knowledge
    points: dict[str, float]  # today's, for a rule on the survey
    assessor: Assessor | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A prepared model does not travel: each worker makes its own."""
        return super().__getstate__() | {"world": replace(self.world, model=None)}  # type: ignore[arg-type]

    def identity(self) -> Any:
        state = self.__getstate__()
        return state | {"world": vars(state["world"])}

    @cached_property
    def ready(self) -> World:
        world = self.world
        if world.model is not None:
            return world
        return replace(world, model=prepared(self.truth.model, world.years, world.optimum))

    def observer(self, rows: slice) -> tuple[World, Observer]:
        world = self.ready.part(rows)
        if self.source is None:
            return world, Perfect(world)
        if self.assessor is not None:
            return world, ByRefit(world, self.source.part(rows), self.assessor)
        assert isinstance(self.source, Surveys)
        return world, BySurvey(world, self.source.part(rows), self.points)

    def _pace(self, rule: Rule) -> str:
        if self.assessor is None or isinstance(rule, Constant):
            return "quick"
        return "sizes" if isinstance(self.source, Samples) else self.assessor.records.subject.method

    def run(self, runner: Runner, rules: Mapping[str, Rule]) -> dict[str, Result]:
        """Return each rule's arrays, by replicate and year."""
        tasks = []
        for rule in rules.values():
            size = _REPLICATES_PER_JOB[self._pace(rule)]
            firsts = range(0, self.world.count, size)
            tasks.append([{"rule": rule, "first": first, "count": size} for first in firsts])
        outcomes = iter(runner.run("Trying the rules", _replicates, self, list(chain(*tasks))))
        results = {}
        for label, own in zip(rules, tasks, strict=True):
            parts: list[Any] = [next(outcomes) for _ in own]
            for failure in (part for part in parts if isinstance(part, Failure)):
                raise InputError(f"The trial of {label} could not be finished. {failure.reason}")
            results[label] = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
        return results


def _replicates(trial: Trial, rule: Rule, first: int, count: int) -> dict[str, Any]:
    rows = slice(first, first + count)
    world, observer = trial.observer(rows)
    if isinstance(rule, Constant):  # it reads no assessment
        observer = Perfect(world)
    outcome = closed_loop(world, rule, observer, errors=trial.catch_errors[rows])
    future, true_kt = outcome.future, latest_biomass_kt(world, outcome.future)
    is_judged = (true_kt > 0) & (not isinstance(rule, Constant))
    unfished_kt = world.run(world.plan(), fishing=0.0).biomass_kt
    return {
        "advice_kt": outcome.advice_kt,
        "catch_kt": np.nan_to_num(future.catch_kt),
        "biomass_kt": future.biomass_kt,
        "biomass_over_k": future.biomass_kt / world.points["k_kt"][:, None],
        "unfished_kt": unfished_kt,
        "overfishing": world.overfishing(future),
        "collapsed": future.collapsed,
        "failed": outcome.failed,
        "lacked_survey": outcome.lacked_survey,
        "believed_over_true": outcome.believed_kt / np.where(is_judged, true_kt, np.nan),
    }
