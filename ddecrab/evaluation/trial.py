"""A trial of rules as jobs: one rule on a few replicates, with all random numbers drawn before."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ddecrab.advice.loop import Observer, Perfect, closed_loop
from ddecrab.advice.rules import Constant, Rule
from ddecrab.advice.world import World, prepared
from ddecrab.checks.refits import Subject
from ddecrab.errors import InputError
from ddecrab.evaluation.assessor import Assessor, ByRefit
from ddecrab.evaluation.surveys import BySurvey, Surveys
from ddecrab.jobs import Failure, Result, Runner

_REPLICATES_PER_JOB = {"quick": 64, "mle": 10, "nuts": 1}


@dataclass(frozen=True, eq=False)
class Trial:
    truth: Subject
    world: World
    catch_errors: np.ndarray  # [draw, year]: the catch over the advice
    surveys: Surveys | None  # None is perfect knowledge
    points: dict[str, float]  # today's, for a rule on the survey
    assessor: Assessor | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A prepared model does not travel: each worker makes its own."""
        fields = {name: vars(self)[name] for name in self.__dataclass_fields__}
        return fields | {"world": replace(self.world, model=None)}  # type: ignore[arg-type]

    def identity(self) -> Any:
        state = self.__getstate__()
        return state | {name: state[name] and vars(state[name]) for name in ("world", "surveys")}

    @cached_property
    def ready(self) -> World:
        world = self.world
        if world.model is not None:
            return world
        return replace(world, model=prepared(self.truth.model, world.years, world.optimum))

    def observer(self, rows: slice) -> tuple[World, Observer]:
        world = self.ready.part(rows)
        if self.surveys is None:
            return world, Perfect(world)
        if self.assessor is None:
            return world, BySurvey(world, self.surveys.part(rows), self.points)
        return world, ByRefit(world, self.surveys.part(rows), self.assessor)

    def run(self, runner: Runner, rules: Mapping[str, Rule]) -> dict[str, Result]:
        """Return each rule's arrays, by replicate and year."""
        tasks = []
        for rule in rules.values():
            is_quick = self.assessor is None or isinstance(rule, Constant)
            size = _REPLICATES_PER_JOB["quick" if is_quick else self.assessor.subject.method]  # type: ignore[union-attr]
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
    future, advice_kt, failed = closed_loop(world, rule, observer, errors=trial.catch_errors[rows])
    unfished_kt = world.run(world.plan(), fishing=0.0).biomass_kt
    return {
        "advice_kt": advice_kt,
        "catch_kt": np.nan_to_num(future.catch_kt),
        "biomass_kt": future.biomass_kt,
        "biomass_over_k": future.biomass_kt / world.points["k_kt"][:, None],
        "unfished_kt": unfished_kt,
        # A stock of sizes outlives a catch that it could not supply.
        "overfishing": world.overfishing(future._replace(collapsed=future.biomass_kt <= 0)),
        "collapsed": future.collapsed,
        "failed": failed,
    }
