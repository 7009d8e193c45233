"""The closed loop: each year, something is seen, a rule sets a catch, and the stock answers.

Each year's answer is a whole projection under the catches so far. Its random numbers are fixed, so
the years before stay as they were, and no model needs a way to resume.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from ddecrab.advice.meanings import ZONE_SCALE, zone_scale_kt
from ddecrab.advice.rules import Fishing, Rule, Seen
from ddecrab.advice.world import World
from ddecrab.models.arrays import AnyArray
from ddecrab.models.harvest import Fisheries, Harvest, Projection

_RATE_TOLERANCE = 1e-4  # relative
_MOST_TRIALS = 30


class View(NamedTuple):
    """What is believed of one draw."""

    biomass_kt: float
    past_biomass_kt: np.ndarray
    points: Mapping[str, float]
    by_size: bool = False
    error: float = 1.0  # the belief over the truth, for a model of sizes. No rule is told it
    # From F to the biomass at mating and the landings, if a model of sizes was fitted to say so.
    forecast: Callable[[Any], Any] | None = None
    is_ahead: bool = False  # see `Seen`, for this and the next
    solves_f_msy: bool = False


class Observer(Protocol):
    def __call__(self, step: int, future: Projection) -> Sequence[View | None]:
        """Return each draw's view after ``step`` years; None where the assessment failed."""


class Outcome(NamedTuple):
    future: Projection
    advice_kt: AnyArray  # by draw and year
    failed: np.ndarray  # was the last advice repeated, for want of an assessment?
    believed_kt: np.ndarray  # the biomass that the rule was given; NaN if none
    lacked_survey: np.ndarray  # was the last advice repeated, since a user's rule met a gap?


def with_tiers(points: Mapping[str, Any], past_biomass_kt: np.ndarray) -> dict[str, Any]:
    """Add the scale of the zones, mean past biomass, and the Tier proxies that a model lacks."""
    known = {name: x for name, x in points.items() if np.isfinite(x).any()}
    known[ZONE_SCALE] = zone_scale_kt(points)
    mean_kt = np.nanmean(past_biomass_kt, axis=-1)
    tier3 = {f"tier3_{name}": known[name] for name in ("f_msy", "b_msy_kt") if name in known}
    is_own = "tier3_f_msy" in points
    return (
        {"mean_biomass_kt": mean_kt, "tier4_b_msy_kt": mean_kt} | ({} if is_own else tier3) | known
    )


def latest_biomass_kt(world: World, future: Projection) -> np.ndarray:
    """Return the last true biomass that there is to know when each year's catch is set."""
    if world.model.about.biomass_precedes_catch:
        return np.asarray(future.biomass_kt)
    return np.hstack([world.past_biomass_kt[:, -1:], future.biomass_kt[:, :-1]])


class Perfect:
    """Knows each draw's reference points and latest biomass, though not its future."""

    def __init__(self, world: World) -> None:
        self.world, self.points = world, with_tiers(world.points, world.past_biomass_kt)

    def __call__(self, step: int, future: Projection) -> list[View]:
        past_kt = np.hstack([self.world.past_biomass_kt, future.biomass_kt[:, :step]])
        latest_kt = latest_biomass_kt(self.world, future)[:, step]
        is_ahead = self.world.model.about.biomass_precedes_catch
        return [
            View(
                biomass_kt=float(now),
                past_biomass_kt=past,
                points={name: float(x[i]) for name, x in self.points.items()},
                by_size=self.world.by_size,
                is_ahead=is_ahead,
                solves_f_msy=not is_ahead,
            )
            for i, (now, past) in enumerate(zip(latest_kt, past_kt, strict=True))
        ]


class Manager(NamedTuple):
    """Who sets the catch of one fishery."""

    world: World  # as that fishery sees it
    rule: Rule
    observer: Observer
    errors: np.ndarray | None = None  # the catch over the advice, by draw and year


class _Course:
    """A manager's plan, which is filled in year by year from the step ``first``."""

    def __init__(self, manager: Manager, plan: Harvest, first: int = 0) -> None:
        self.manager, self.plan, self.first = manager, plan, first
        self.advice_kt = np.array(plan.level)
        self.believed_kt = np.full(self.advice_kt.shape, np.nan)
        self.failed, self.lacked_survey = np.zeros((2, *self.advice_kt.shape), bool)

    def advise(self, step: int, future: Projection) -> None:
        (world, rule, observer, errors), plan = self.manager, self.plan
        views, year = observer(step, future), world.model.last_year + 1 + step
        views = [view if view and rule.needs <= view.points.keys() else None for view in views]
        past_kt = np.tile(world.past_catch_kt, (world.count, 1))
        catches_kt = np.hstack([past_kt, future.catch_kt[:, :step]])
        last_kt = self.advice_kt[:, step - 1] if step else catches_kt[:, -1]
        rulings = [
            rule(_seen(view, year, last, catches)) if view else last
            for view, last, catches in zip(views, last_kt, catches_kt, strict=True)
        ]
        self.failed[:, step] = [view is None for view in views]
        self.believed_kt[:, step] = [view.biomass_kt if view else np.nan for view in views]
        if by_f := [x for x in rulings if isinstance(x, Fishing)]:
            forecast = partial(_forecast, world, plan, step, [view for view in views if view])
            landed_kt = iter(_landed_kt(Fishing(*np.array(by_f).T), forecast))
            rulings = [next(landed_kt) if isinstance(x, Fishing) else x for x in rulings]
        self.lacked_survey[:, step] = lacked = np.isnan(np.array(rulings, float))
        self.advice_kt[:, step] = np.where(lacked, last_kt, np.array(rulings, float))
        plan.level[:, step] = self.advice_kt[:, step] * (1 if errors is None else errors[:, step])


def closed_loop(
    world: World,
    rule: Rule,
    observer: Observer,
    first_kt: Sequence[float] = (),
    errors: np.ndarray | None = None,
    years: int | None = None,
    others: Sequence[Manager] = (),
) -> Outcome:
    """Follow a rule after the catches ``first_kt``. ``errors`` is the catch over the advice."""
    own = _Course(Manager(world, rule, observer, errors), world.plan(first_kt), len(first_kt))
    future = run_beside(world, own.plan, others, years or world.years, own)
    return Outcome(future, own.advice_kt, own.failed, own.believed_kt, own.lacked_survey)


def run_beside(
    world: World, plan: Harvest, others: Sequence[Manager], years: int, own: _Course | None = None
) -> Projection:
    """Run a plan while the managers of other fisheries follow their rules."""
    courses = [_Course(x, x.world.plan()._replace(others=plan.others)) for x in others]
    future, first = world.run(plan), own.first if own else years

    def tell_the_others(of: World, step: int, catch_kt: AnyArray) -> None:
        about, (level, by_rate) = of.model.about, cast(Fisheries, plan.others)
        place = about.fisheries[about.main_fishery].place
        level[:, step, place], by_rate[:, step, place] = np.nan_to_num(catch_kt), False

    for step in range(0 if others else first, years):
        for course, seen in [(x, x.manager.world.run(x.plan)) for x in courses]:
            course.advise(step, seen)
            tell_the_others(course.manager.world, step, course.plan.level[:, step])
        if own and step >= first:
            own.advise(step, future)
        future = world.run(plan)
        if others:
            tell_the_others(world, step, future.catch_kt[:, step])
    return future


def _seen(view: View, year: int, last_kt: float, catches_kt: np.ndarray) -> Seen:
    """Copies, since a view of an array would lead to the rest of it."""
    return Seen(
        year=year,
        biomass_kt=view.biomass_kt,
        last_advice_kt=float(last_kt),
        years=np.arange(year - len(catches_kt), year),
        past_biomass_kt=view.past_biomass_kt.copy(),
        past_catch_kt=catches_kt.copy(),
        points=dict(view.points),
        by_size=view.by_size,
        is_ahead=view.is_ahead,
        solves_f_msy=view.solves_f_msy,
    )


def _forecast(world: World, plan: Harvest, step: int, views: list[View], F: np.ndarray) -> Any:
    """Return the biomass that each F is believed to leave, and the catch that it would land."""
    if fitted := [view.forecast for view in views if view.forecast]:
        return np.transpose([own(rate) for own, rate in zip(fitted, F, strict=True)])
    trial = plan._replace(level=plan.level.copy(), by_rate=plan.by_rate.copy())
    error = [view.error for view in views]
    trial.level[:, step], trial.by_rate[:, step] = F, True
    future = world.run(trial._replace(as_share=world.msy_is_share))
    return error * future.biomass_kt[:, step], error * future.catch_kt[:, step]


def _landed_kt(fishing: Fishing, forecast: Callable[[np.ndarray], Any]) -> Any:
    """Solve for the F that the rule allows of the biomass which that F is believed to leave."""

    def tried(x: np.ndarray) -> tuple[np.ndarray, ...]:
        left_kt, catch_kt = forecast(np.expm1(x))  # biomass levels off in F, and less so in x
        return x - np.log1p(fishing.sloped(left_kt)), left_kt, catch_kt

    other = np.zeros(len(fishing.rate))
    other_gap, unfished_kt, _ = tried(other)
    x = np.log1p(fishing.sloped(unfished_kt)) * (unfished_kt > fishing.limit_kt)
    gap, _, catch_kt = tried(x)
    for _ in range(_MOST_TRIALS):  # the Illinois method, on all draws at once
        moving = (np.abs(gap) > _RATE_TOLERANCE * x) & (gap * other_gap < 0)
        if not moving.any():
            break
        new = x - moving * gap * (x - other) / np.where(moving, gap - other_gap, 1)
        new_gap, _, catch_kt = tried(new)
        crossed = new_gap * gap < 0
        other, other_gap = np.where(crossed, x, other), np.where(crossed, gap, other_gap / 2)
        x, gap = new, new_gap
    return fishing.allowed_kt(np.nan_to_num(catch_kt), unfished_kt)
