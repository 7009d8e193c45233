"""Yield against a steady F, the reference points on that curve, and what they are in a season.

Each function takes a row for each draw. F is an instantaneous rate that acts all year.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from ddecrab.advice.rule_text import POINT_PATTERN
from ddecrab.advice.world import World
from ddecrab.dde import equilibria
from ddecrab.errors import InputError
from ddecrab.messages import Message, note, warning
from ddecrab.models.delay.steady import Posed, Steady
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Season
from ddecrab.models.unstocked.run import Run

F_MSY, F_TENTH = "f_msy", "f0.1"
RATES = np.append(
    0, np.outer(10.0 ** np.arange(-3, 2), [1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10])
).round(6)
_NEEDS_PEAK = {F_MSY, "b_msy_kt", "tier3_f_msy", "tier3_b_msy_kt"}
_FLAT = 1e-6  # a yield that ends so near its highest has no peak
_MOST_TRIES, _REACHED = 60, 1e-5
_MANY_DRAWS = 0.05


def share_left(point: str) -> float:
    """Return the 0.4 that a user means by F40%."""
    return float(point.strip("f%")) / 100


def spoken(point: str) -> str:
    return "F_MSY" if point == F_MSY else point.upper()


@dataclass(frozen=True, eq=False)
class Curve:
    """Equilibria under each of ``rates``."""

    steady: Steady
    posed: Posed  # by draw
    rates: np.ndarray
    u: np.ndarray  # [draw, rate, state]; NaN where there is none

    @classmethod
    def of(cls, steady: Steady, posed: Posed, near: np.ndarray, rates: np.ndarray = RATES) -> Self:
        """Follow each draw's equilibrium from ``near`` as F rises from zero."""
        curve, rows = cls(steady, posed, rates, np.zeros(0)), []
        for F in rates:
            near = curve.settled(np.full(len(posed.given), F), near)
            rows.append(near)
        return replace(curve, u=np.stack(rows, axis=1))

    def given(self, F: np.ndarray) -> np.ndarray:
        return np.column_stack([F, self.posed.given[:, 1:]])

    def settled(self, F: np.ndarray, near: np.ndarray) -> np.ndarray:
        steady = self.steady
        near = np.broadcast_to(near, (len(F), len(steady.live)))
        return equilibria.followed(
            steady.balance, near, self.given(F), steady.model.may_be_negative, len(F) == 1
        )

    def biomass_kt(self, u: np.ndarray) -> np.ndarray:
        return np.einsum("d...s,ds->d...", u, self.posed.kt[:, self.steady.live])

    def marginal_kt(self, F: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the slope of the yield in F. Fishing is -F u, so J du/dF = u in fished states."""
        J = self.steady.balance.slopes(u, self.given(F)).sum(axis=1)
        is_sound = np.isfinite(J).all(axis=(1, 2)) & (self.biomass_kt(u) > 0)
        J = np.where(is_sound[:, None, None], J, 0) - (1e-12 + ~is_sound[:, None, None]) * np.eye(
            J.shape[1]
        )
        change = equilibria.divided(u * self.posed.exposure[:, self.steady.live], J)
        return np.where(is_sound, self.biomass_kt(u + F[:, None] * change), -np.inf)

    def point(self, name: str) -> "Reference":
        """Return F_MSY, F0.1 or the F that leaves a share. NaN where the curve has none."""
        biomass_kt = np.nan_to_num(self.biomass_kt(self.u))
        unfished_kt = np.where(biomass_kt[:, 0] > 0, biomass_kt[:, 0], np.nan)
        if name in (F_MSY, F_TENTH):
            slope = 0.1 * (name == F_TENTH)

            def gap(F: np.ndarray, u: np.ndarray) -> np.ndarray:
                return self.marginal_kt(F, u) / unfished_kt - slope

        else:

            def gap(F: np.ndarray, u: np.ndarray) -> np.ndarray:
                return np.nan_to_num(self.biomass_kt(u)) / unfished_kt - share_left(name)

        draws, last = np.arange(len(biomass_kt)), len(self.rates) - 1
        if name == F_MSY:
            yields = self.rates * biomass_kt
            best = yields.argmax(axis=1)
            has_one = yields[:, -1] < (1 - _FLAT) * yields.max(axis=1)
            below = best - (gap(self.rates[best], self.u[draws, best]) < 0)
        else:
            is_past = np.array(
                [
                    gap(F + 0 * draws, u) < 0
                    for F, u in zip(self.rates, self.u.swapaxes(0, 1), strict=True)
                ]
            )
            has_one, below = is_past.any(axis=0), is_past.argmax(axis=0) - 1
        below = below.clip(0, last - 1)
        F, u, left = self._root(gap, self.rates[below], self.rates[below + 1], self.u[draws, below])
        if name != F_MSY:  # the yield may peak just as the stock collapses, but no other point
            has_one &= np.abs(left) < _REACHED
        return Reference(np.where(has_one, F, np.nan), np.where(has_one[:, None], u, np.nan))

    def _root(
        self, gap: Callable[..., np.ndarray], low: np.ndarray, high: np.ndarray, u: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Find where a falling ``gap`` is zero, by the Illinois method. Return F, u and the gap."""
        at_low, at_high = gap(low, u), gap(high, self.settled(high, u))
        F, here, left, is_open = low, u, at_low, (at_low > 0) & ~(at_high >= 0)
        for _ in range(_MOST_TRIES):
            is_open &= (np.abs(left) > 1e-10) & (high - low > 1e-11 * high)
            if not is_open.any():
                break
            with np.errstate(all="ignore"):
                share = np.where(np.isfinite(at_high), at_low / (at_low - at_high), 0.5)
            F = np.where(is_open, low + share * (high - low), F)
            here = np.where(is_open[:, None], self.settled(F, u), here)
            was_low, left = left > 0, gap(F, here)
            is_low = left > 0
            at_low = np.where(is_low, left, at_low / np.where(was_low, 1, 2))
            at_high = np.where(is_low, at_high / np.where(was_low, 2, 1), left)
            low, high = np.where(is_low, F, low), np.where(is_low, high, F)
            u = np.where(is_low[:, None], here, u)
        jumps = ~(np.abs(left) < _REACHED)
        return np.where(jumps, low, F), np.where(jumps[:, None], u, here), left

    def in_season(self, point: "Reference", season: Season) -> dict[str, np.ndarray]:
        """Take a point's F within the season, and measure that fishery as the advice does."""
        is_found = np.isfinite(point.f)
        posed = self.posed._replace(given=self.given(np.nan_to_num(point.f)))
        C, at_census, left = self.steady.seasonal(season, posed, np.nan_to_num(point.u))
        with np.errstate(all="ignore"):
            measures = {
                "advice_f": np.log1p(C / left),
                "harvest_rate": C / at_census,
                "season_catch_kt": C,
                "census_biomass_kt": at_census,
            }
        return {
            name: np.where(is_found & np.isfinite(x), x, np.nan) for name, x in measures.items()
        }


class Reference(NamedTuple):
    f: np.ndarray  # by draw
    u: np.ndarray


def unfished_curve(steady: Steady, draws: Params) -> Curve:
    """Return the curve of each draw, from the main equilibrium of the first."""
    posed = replace(steady, f=0.0).posed_rows(steady.by_draw(draws))
    first, signed = jax.tree.map(lambda x: x[0], posed), steady.model.may_be_negative
    found = equilibria.search(steady.balance, first.start[steady.live], first.given, signed)
    return Curve.of(steady, posed, found[0] if len(found) else first.start[steady.live])


def read_point(text: str) -> tuple[float, str]:
    """Read F0.1, F40% or F_MSY, after any multiple. Return that, and the name of the point."""
    pattern = rf"(\d+\.?\d*|\.\d+)?\*?({POINT_PATTERN}|f_?msy)"
    if not (found := re.fullmatch(pattern, re.sub(r"\s", "", text.lower()))):
        raise InputError(
            f"f takes numbers, or points such as F0.1, F40% and 0.75F_MSY; not '{text}'."
        )
    return float(found[1] or 1), F_MSY if found[2].endswith("msy") else found[2]


def steady_points(needs: Collection[str]) -> list[str]:
    """Return those of these reference points that the yield curve can give."""
    named = {F_MSY if x in _NEEDS_PEAK else x for x in needs}
    return sorted(x for x in named if x == F_MSY or re.fullmatch(POINT_PATTERN, x))


def _as_shares(curve: Curve, names: Collection[str], season: Season) -> dict[str, np.ndarray]:
    """Return each point as a catch over the biomass at the census, as our F_MSY always is."""
    points = {}
    for name in names:
        measures = curve.in_season(curve.point(name), season)
        points[name] = measures["harvest_rate"]
        if (lacking := np.isnan(points[name]).mean()) > 0.5:
            why = "its yield has no peak" if name == F_MSY else "no steady F reaches it"
            where = f" in {lacking:.0%} of the draws" if len(points[name]) > 1 else ""
            raise InputError(
                f"This model has no {spoken(name)}: {why}{where}. Give a catch, an F, or a point "
                "that it has, such as F0.1 or F40%. `ddecrab dynamics` shows the curve."
            )
        if name == F_MSY:
            points["b_msy_kt"] = measures["census_biomass_kt"]
    return points


def with_steady_points(world: World, needs: Collection[str]) -> tuple[World, list[Message]]:
    """Add the reference points that are needed and lacking, if the model is a delay model."""
    names = [x for x in steady_points(needs) if x not in world.points]
    if not names or not Steady.suits(world.model):
        return world, []
    steady = Steady.of(world.model)
    if world.others is not None:
        level, by_rate = (x[0, -1] for x in world.others)
        fleets = world.model.about.fisheries.items()
        steady = replace(
            steady, fisheries={k: float(level[x.place]) for k, x in fleets if by_rate[x.place]}
        )
    points = _as_shares(unfished_curve(steady, world.params), names, steady.model.season)
    text = (
        "{point} comes from each draw's steady yield curve, with the last habitat, no errors and "
        "mean covariates. Taken in the recent season, it is a catch of {share:.0%} of the biomass "
        "at the census in the median draw."
    )
    said = [
        note("steady_point", text, point=spoken(x), share=np.nanmedian(points[x])) for x in names
    ]
    text = "{point} does not exist in {share:.0%} of the draws, which take the median of the rest."
    said += [
        warning("point_lacking", text, point=spoken(x), share=share)
        for x in names
        if (share := np.isnan(points[x]).mean()) > _MANY_DRAWS
    ]
    filled = {name: np.where(np.isnan(x), np.nanmedian(x), x) for name, x in points.items()}
    return replace(world, points=world.points | filled, msy_is_share=True), said


def points_of_run(run: Run, params: Params, needs: Collection[str]) -> dict[str, Any]:
    """Return the same for a run without a stock, before any change of habitat or covariates."""
    if not (names := steady_points(needs)):
        return {}
    if not Steady.suits(run.model):
        raise InputError(f"Only a delay model has {spoken(names[0])}. Try --model logistic-dde.")
    others = {k: float(np.mean(x.levels)) for k, x in run.regime.fisheries.items() if x.kind == "f"}
    steady = replace(Steady.of(run.model), fisheries=others)
    season = run.regime.as_landings(steady.dynamics.is_advised, run.settings.census)
    own: Any = {name: np.asarray(params[name])[None] for name in run.model.parameters}
    return {k: x[0] for k, x in _as_shares(unfished_curve(steady, own), names, season).items()}
