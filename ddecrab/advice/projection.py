"""Catch options: what each does to the stock, over the draws of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd

from ddecrab.advice.fisheries import headings
from ddecrab.advice.footprint import footprint
from ddecrab.advice.loop import Manager, Perfect, closed_loop, run_beside
from ddecrab.advice.meanings import ZONE_SCALE, Limit, zone_chances, zone_scale_kt
from ddecrab.advice.status import MSST, zones_of
from ddecrab.advice.steady import F_MSY, spoken
from ddecrab.advice.world import World
from ddecrab.inference.uncertainty import Spread
from ddecrab.models.about import About
from ddecrab.models.harvest import Projection, Web
from ddecrab.models.outputs import BIOMASS
from ddecrab.results.names import KT, WeightUnit, unit_of

_CATCH_PRECISION = 0.002  # of the largest safe catch, relative
_MOST_TRIALS = 40
REBUILT_CHANCES = (0.5, 0.75, 0.9)
AT_CATCH = "at_catch_"  # starts the name of a risk that holds if all draws take the median catch
UNMET = "chance_unmet_by_"  # starts the name of the chance that another fishery falls short
_RISKS = (
    "p_critical",
    "p_collapse",
    "chance_above_limit",
    "chance_overfished",
    "chance_overfishing",
)


class Option(NamedTuple):
    """A catch in kt, a fishing mortality, a multiple of F_MSY, catches by year, or a rule."""

    level: Any  # for a rule, its label and itself
    kind: Literal["catch", "f", "f_msy", "path", "rule"] = "catch"
    fractile: float | None = None  # each year, all draws land this fractile of their own catches
    point: str = F_MSY  # of which "f_msy" is a multiple

    @property
    def is_one_catch(self) -> bool:
        """Tell whether all draws are asked for the same catches."""
        return self.kind in ("catch", "path") or self.fractile is not None

    def label(self, unit: str) -> str:
        if self.kind == "path":
            return f"catches {', '.join(f'{kt:g}' for kt in self.level)} {unit}"
        if self.kind == "catch":
            return f"catch {self.level:g} {unit}"
        patterns = {"f": "F {:g}", "f_msy": "{:g} " + spoken(self.point), "rule": "{[0]}"}
        ending = "" if self.fractile is None else f" at fractile {self.fractile:g}"
        return patterns[self.kind].format(self.level) + ending


@dataclass(frozen=True, eq=False)
class CatchAdvice:
    """The result of ``ddecrab.project``."""

    table: pd.DataFrame  # the decision table: a row for each option and year
    largest_catch_kt: float  # that keeps the risk; NaN if even no catch does
    assumptions: dict[str, Any]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)  # those of the fit
    unit: WeightUnit = KT  # in which the table names weights
    areas: tuple[str, ...] = ()  # those that have columns of their own

    @property
    def kobe(self) -> pd.DataFrame:
        """The chance of B > B_MSY and no overfishing, by option and year. It needs an F_MSY."""
        if "chance_green" not in self.table:
            return pd.DataFrame()
        return self.table.pivot_table("chance_green", "option", "year", sort=False)

    @property
    def rebuilding(self) -> pd.DataFrame:
        """By option, the years until the chance of being at the target stays at each level.

        The target is B_MSY, or else the healthy zone. NaN is longer than the projection.
        """
        table, has_msy = self.table, "chance_below_b_msy" in self.table
        under = (
            table["chance_below_b_msy"] if has_msy else table["p_critical"] + table["p_cautious"]
        )
        years = table["year"] - table["year"].min() + 1
        worst = under[::-1].groupby(table["option"]).cummax()  # in that year or any later
        columns = {
            f"years_to_{chance:.0%}"[:-1]: years.where(1 - worst >= chance - 1e-12)
            for chance in REBUILT_CHANCES
        }
        first = pd.DataFrame(columns).groupby(table["option"], sort=False).min()
        healthy = f"{self.assumptions.get('zones', 'K')}/2"
        return first.assign(target="B_MSY" if has_msy else healthy)


class Run(NamedTuple):
    """One option's future, by draw and year."""

    future: Projection
    overfishing: np.ndarray


def share_removed(biomass_kt: Any, unfished_kt: Any) -> np.ndarray:
    """Return the footprint: 1 where nothing is left, and 0 if only the unfished stock died."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(unfished_kt > 0, footprint(biomass_kt, unfished_kt), 0)
    return np.where(biomass_kt > 0, share, 1)


def with_interval(name: str, draws: Any) -> dict[str, np.ndarray]:
    """Return the columns of a median and its 95% interval."""
    summary = Spread(np.asarray(draws)).summary()
    return {name: summary.q50, f"{name}_q025": summary.q025, f"{name}_q975": summary.q975}


def of_the_web(about: About, future: Projection, unfished: Projection) -> dict[str, np.ndarray]:
    """Return the columns of `headings` by draw and year."""
    if future.web is None or unfished.web is None:
        return {}
    fished_kt, unfished_kt = (np.nan_to_num(x.stocks_kt) for x in (future.web, unfished.web))
    others = about.other_fisheries.values()
    found = [np.nan_to_num(future.web.landed_kt[..., own.place]) for own in others]
    for i in range(len(about.species)):
        found += [fished_kt[..., i], share_removed(fished_kt[..., i], unfished_kt[..., i])]
    return dict(zip(headings(about), found, strict=True))


def _others_unmet(about: About, web: Web) -> dict[str, np.ndarray]:
    chances = np.mean(np.cumsum(web.unmet, axis=1) > 0, axis=0)
    return {f"{UNMET}{name}": chances[:, own.place] for name, own in about.other_fisheries.items()}


def _run(
    world: World,
    others: Sequence[Manager],
    option: Option,
    first_kt: Sequence[float],
    years: int,
    fishing: float,
    only_if_met: bool = False,
) -> Run:
    plan = world.plan(first_kt)._replace(only_if_met=only_if_met)
    later = slice(len(first_kt), years)
    if option.kind == "rule":
        rule, observer = option.level[1], Perfect(world)
        future = closed_loop(world, rule, observer, first_kt, None, years, others).future
    else:
        held = np.atleast_1d(option.level)[: years - len(first_kt)]
        levels = np.pad(held, (0, years - len(first_kt) - len(held)), "edge")
        of_msy = option.kind == "f_msy"
        plan.level[:, later] = levels * (world.points[option.point][:, None] if of_msy else 1)
        plan.by_rate[:, later] = option.kind in ("f", "f_msy")
        plan = plan._replace(as_share=of_msy and world.msy_is_share)
        future = run_beside(world, plan, others, years) if fishing else world.run(plan, fishing)
    return Run(future._replace(if_closed_kt=None), world.overfishing(future))


class Futures:
    """Runs options on the same draws and the same future environments, so they can be compared.

    Several worlds are pooled as one sample, in which each draw keeps its own reference
    points. Every option starts after the catches ``interim_kt``.
    """

    def __init__(
        self,
        worlds: Sequence[World],
        interim_kt: Sequence[float] = (),
        others: Sequence[Sequence[Manager]] = (),
    ) -> None:
        """``others`` has, for each world, the other fisheries that follow a rule."""
        self.others = others or [()] * len(worlds)
        self.worlds, self.interim_kt = worlds, list(interim_kt)
        self.model, self.years = worlds[0].model, worlds[0].years
        self.count = sum(world.count for world in worlds)
        self.points = {
            name: np.concatenate([world.points[name] for world in worlds])[:, None]
            for name in worlds[0].points
            if all(name in world.points for world in worlds)
        }
        # Pooled fits may differ in what their zones are shares of.
        scales_kt = [zone_scale_kt(world.points) for world in worlds]
        self.points[ZONE_SCALE] = np.concatenate(scales_kt)[:, None]
        self.has_f_msy = all(world.has_f_msy for world in worlds)

    def run(self, option: Option, fishing: float = 1.0) -> Run:
        set_kt = list(self.interim_kt)
        while option.fractile is not None and len(set_kt) < self.years:
            step = len(set_kt)
            catches_kt = self._pooled(option, set_kt, step + 1, fishing).future.catch_kt[:, step]
            set_kt.append(float(np.quantile(np.nan_to_num(catches_kt), option.fractile)))
        if option.fractile is not None:
            option = Option(tuple(set_kt[len(self.interim_kt) :]), "path")
        return self._pooled(option, self.interim_kt, self.years, fishing)

    def _pooled(self, *arguments: Any) -> Run:
        runs = (_run(*pair, *arguments) for pair in zip(self.worlds, self.others, strict=True))
        return jax.tree.map(lambda *rows: np.concatenate(rows), *runs)

    def chances(self, run: Run, limit: Limit) -> dict[str, np.ndarray]:
        """Return the chance of each zone and each risk, by year."""
        biomass_kt = run.future.biomass_kt
        events = {
            "p_collapse": run.future.collapsed,
            "chance_above_limit": biomass_kt > limit.kt(self.points),
        }
        if "b_msy_kt" in self.points:
            b = np.nan_to_num(biomass_kt / self.points["b_msy_kt"])
            events["chance_below_b_msy"] = b < 1
            if zones_of(self.model).series == "b_over_b_msy":
                events["chance_overfished"] = b < MSST
            if self.has_f_msy:
                events["chance_overfishing"] = run.overfishing
                events["chance_green"] = (b >= 1) & ~run.overfishing
        risks = {name: np.mean(event, axis=0) for name, event in events.items()}
        return zone_chances(biomass_kt, self.points) | risks

    def decision_table(self, options: Mapping[str, Option], limit: Limit) -> pd.DataFrame:
        unfished = self.run(Option(0), fishing=0.0).future
        years = self.model.last_year + np.arange(1, self.years + 2)
        frames = []
        for label, option in options.items():
            future, _ = run = self.run(option)
            columns: dict[str, Any] = {"option": label, "year": years}
            for name in ("catch_kt", "fishing_mortality"):
                columns[name] = Spread(getattr(future, name)).summary().q50
            columns |= with_interval("biomass_kt", future.biomass_kt)
            columns |= with_interval(
                "footprint", share_removed(future.biomass_kt, unfished.biomass_kt)
            )
            columns |= (chances := self.chances(run, limit))
            for number, area in enumerate(self.model.about.areas):
                own_kt = np.nan_to_num(np.asarray(future.fishable_kt)[..., number])
                columns |= with_interval(BIOMASS._replace(area=area).name, own_kt)
            for name, draws in of_the_web(self.model.about, future, unfished).items():
                columns |= with_interval(name, draws)
            if future.web is not None:
                columns |= _others_unmet(self.model.about, future.web)
            if not option.is_one_catch:
                printed_kt = np.nan_to_num(columns["catch_kt"][len(self.interim_kt) : self.years])
                chances = self.chances(self.run(Option(tuple(printed_kt), "path")), limit)
            if not all(own.is_one_catch for own in options.values()):
                columns |= {AT_CATCH + name: chances[name] for name in _RISKS if name in chances}
            frames.append(pd.DataFrame(columns)[: self.years])
        return unit_of(self.model).named(pd.concat(frames, ignore_index=True))

    def risk(self, catch_kt: float, limit: Limit) -> float:
        """Return the chance of collapse, or of biomass under the limit, in any year."""
        future = self._pooled(Option(catch_kt), self.interim_kt, self.years, 1.0, True).future
        is_safe = (future.biomass_kt > limit.kt(self.points)) & ~future.unmet
        return float(np.mean(~is_safe.all(axis=1)))

    def largest_catch_kt(self, risk: float, limit: Limit, guess_kt: float) -> float:
        """Return the largest constant catch whose risk is at most ``risk``, or NaN if none is."""
        if self.risk(0.0, limit) > risk:
            return np.nan
        safe, unsafe, trial = 0.0, np.inf, guess_kt
        for _ in range(_MOST_TRIALS):
            safe, unsafe = (trial, unsafe) if self.risk(trial, limit) <= risk else (safe, trial)
            if safe >= unsafe * (1 - _CATCH_PRECISION) or unsafe < 1e-4 * guess_kt:
                break
            trial = 2 * safe if np.isinf(unsafe) else (safe + unsafe) / 2
        return safe
