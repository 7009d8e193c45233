"""A trial of rules as jobs: one rule on a few replicates, with all random numbers drawn before."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ddecrab.advice.loop import Manager, Observer, Perfect, closed_loop, latest_biomass_kt
from ddecrab.advice.projection import of_the_web
from ddecrab.advice.rules import Constant, Rule
from ddecrab.advice.world import World, prepared
from ddecrab.checks.refits import Subject
from ddecrab.errors import InputError
from ddecrab.evaluation.assessor import Assessor
from ddecrab.evaluation.errors import Errors
from ddecrab.evaluation.surveys import LastSurvey
from ddecrab.runtime.jobs import Failure, Result, Runner, Travelling

_REPLICATES_PER_JOB = {"quick": 64, "mle": 10, "sizes": 4, "nuts": 1}


@dataclass(frozen=True, eq=False)
class Trial(Travelling):
    truth: Subject
    world: World
    catch_errors: np.ndarray  # [draw, year]: the catch over the advice
    assessor: Assessor | LastSurvey | None  # None is perfect knowledge
    survey_errors: Errors | None
    others: tuple[tuple["Trial", Rule], ...] = ()  # the other fisheries that follow a rule
    fishery: str = ""  # if this is one of those

    def __getstate__(self) -> dict[str, Any]:
        """A prepared model does not travel: each worker makes its own."""
        return super().__getstate__() | {"world": replace(self.world, model=None)}  # type: ignore[arg-type]

    def identity(self) -> object:
        state = self.__getstate__()
        return state | {"world": vars(state["world"])}

    @cached_property
    def ready(self) -> World:
        world = self.world
        if world.model is not None:
            return world
        model: Any = self.truth.model
        model = model.focused(self.fishery) if self.fishery else model
        return replace(world, model=prepared(model, world.years, world.optimum))

    def manager(self, rule: Rule, rows: slice) -> Manager:
        world = self.ready.part(rows)
        observer: Observer = Perfect(world)
        if not isinstance(rule, Constant) and self.assessor and self.survey_errors:
            observer = self.assessor.observer(world, self.survey_errors.part(rows))
        return Manager(world, rule, observer, self.catch_errors[rows])

    def run(self, runner: Runner, rules: Mapping[str, Rule]) -> dict[str, Result]:
        """Return each rule's arrays, by replicate and year."""
        tasks = []
        for rule in rules.values():
            pace = (
                self.assessor.pace if self.assessor and not isinstance(rule, Constant) else "quick"
            )
            size = _REPLICATES_PER_JOB[pace]
            firsts = range(0, self.world.count, size)
            tasks.append([{"rule": rule, "first": first, "count": size} for first in firsts])
        outcomes = iter(runner.run("Trying the rules", _replicates, self, list(chain(*tasks))))
        results = {}
        for label, own in zip(rules, tasks, strict=True):
            parts: list[Any] = [next(outcomes) for _ in own]
            if reasons := [part.reason for part in parts if isinstance(part, Failure)]:
                raise InputError(f"The trial of {label} could not be finished. {reasons[0]}")
            results[label] = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
        return results


def _replicates(trial: Trial, rule: Rule, first: int, count: int) -> Result:
    rows, is_advised = slice(first, first + count), not isinstance(rule, Constant)
    world, _, observer, errors = trial.manager(rule, rows)
    others = [other.manager(own, rows) for other, own in trial.others]
    outcome = closed_loop(world, rule, observer, errors=errors, others=others)
    future, true_kt = outcome.future, latest_biomass_kt(world, outcome.future)
    is_judged = (true_kt > 0) & is_advised
    unfished = world.run(world.plan(), fishing=0.0)
    web = of_the_web(world.model.about, future, unfished)
    if unfished.web is not None:
        web["unfished_stocks_kt"] = np.nan_to_num(unfished.web.stocks_kt)
    return web | {
        "advice_kt": outcome.advice_kt,
        "catch_kt": np.nan_to_num(future.catch_kt),
        "biomass_kt": future.biomass_kt,
        "biomass_over_k": future.biomass_kt / world.points["k_kt"][:, None],
        "unfished_kt": unfished.biomass_kt,
        "overfishing": world.overfishing(future),
        "collapsed": future.collapsed,
        "failed": outcome.failed,
        "lacked_survey": outcome.lacked_survey,
        "believed_over_true": outcome.believed_kt / np.where(is_judged, true_kt, np.nan),
    }
