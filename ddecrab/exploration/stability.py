"""One set of parameters: its equilibria and roots, its branches, and the cycles along them."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ddecrab.dde import equilibria
from ddecrab.dde.branches import Branch, Path, Point
from ddecrab.dde.roots import neutral_band, rightmost
from ddecrab.errors import InputError
from ddecrab.exploration.controls import Control
from ddecrab.models.delay.steady import Conditions, Posed, Steady
from ddecrab.phrases import listed, number
from ddecrab.runtime.cores import core_count

_LISTED_PAIRS = 5
_CYCLES = 12  # values along a branch at which they are simulated
_PERIODS, _GROWTHS = (
    (40, 400),
    10.0,
)  # how long: in periods, and in times that the root takes to grow
_SAMPLES = 4000  # of the last fifth of such a run
_KICK = 0.05
_MAP_POINTS = 21


class Cycle(NamedTuple):
    branch: int  # from 1
    value: float
    low: np.ndarray  # by state
    high: np.ndarray
    period_years: float  # between upward crossings of the middle; NaN if it does not swing
    is_settled: bool


@dataclass(frozen=True, eq=False)
class Centre:
    """The main equilibrium under one set of conditions."""

    steady: Steady
    conditions: Conditions
    posed: Posed
    u: np.ndarray
    roots: np.ndarray
    others: list[Point]

    @classmethod
    def of(cls, steady: Steady, conditions: Conditions) -> Self:
        posed = steady.posed(conditions)
        balance = steady.balance
        signed = steady.model.may_be_negative
        start, given = posed.start[steady.live], posed.given
        if not np.isfinite(given).all() or (balance.lags(given[None]) < 0).any():
            raise InputError("With these parameters a rate is undefined, or a lag is under zero.")
        found = equilibria.search(balance, start, given, signed)
        saddles = equilibria.is_saddle(balance, found, np.tile(given, (len(found), 1)))
        is_possible = signed | (found >= 0).all(axis=1)
        if not is_possible.any():  # one that attracts is what a simulation will show
            is_possible = ~saddles
        if not is_possible.any():
            raise InputError(_why_none(steady, start, given, found))
        u, others = found[is_possible][0], found[is_possible][1:9]
        if kinked := equilibria.kinked_rates(balance, u, given, steady.model.is_users):
            raise InputError(
                f"The rate of {listed(np.array(steady.states)[kinked])} has a kink at the "
                f"equilibrium ({_state_words(steady, u)}): a maximum, minimum, abs or root changes "
                "its slope just there. So it has no roots. Move the kink, round it off, or use "
                "`ddecrab simulate`."
            )
        (roots,) = roots_of(steady, u[None], given[None], _LISTED_PAIRS)
        each = roots_of(steady, others, np.tile(given, (len(others), 1)))
        points = [Point(np.nan, *pair) for pair in zip(others, each, strict=True)]
        return cls(steady, conditions, posed, u, roots, points)

    @property
    def is_isolated(self) -> bool:
        """If not, it has a root of zero."""
        return not self._is_singular(self.u)

    @property
    def keeps_a_sum(self) -> bool:
        """Whether it has one at other states too, as where a sum of them never changes."""
        return self._is_singular(self.u) and self._is_singular(_kicked(self.u))

    def _is_singular(self, u: np.ndarray) -> bool:
        J = self.steady.balance.slopes(u[None], self.posed.given[None])[0]
        scale = equilibria.scale_of(u)
        sizes = np.abs(J).sum(axis=0) @ scale + 1e-300
        scaled = np.nan_to_num(J.sum(axis=0) * scale / sizes[:, None])
        return bool(np.linalg.svd(scaled)[1][-1] < 1e-9)

    def settled(self, given: np.ndarray, near: np.ndarray, thorough: bool = False) -> np.ndarray:
        """Return the equilibrium of each row of other conditions, from one or several nearby."""
        near = np.broadcast_to(near, (len(given), len(self.u)))
        signed = self.steady.model.may_be_negative
        return equilibria.followed(self.steady.balance, near, given, signed, thorough)

    def course(self) -> pd.DataFrame:
        """Return the states through time from the model's own start, for the phase plane."""
        start, pace = self.posed.start[self.steady.live], np.abs(self.roots[0]) or 1.0
        if equilibria.are_same(self.u, start, equilibria.scale_of(start)):
            start = _kicked(self.u)
        growth = max(abs(self.roots[0].real), pace / 40)
        years = min(max(6 / growth, 12 * np.nan_to_num(period_of(self.roots))), 5000)
        times = np.linspace(0, years, 3000)
        states = self.steady.trajectory(self.posed.given, start, times)
        return pd.DataFrame(states, index=times, columns=self.steady.states)


def _state_words(steady: Steady, u: np.ndarray) -> str:
    return listed([f"{x} = {number(value)}" for x, value in zip(steady.states, u, strict=True)])


def _why_none(steady: Steady, start: np.ndarray, given: np.ndarray, found: np.ndarray) -> str:
    if len(found):
        return (
            "The model has no equilibrium without a negative state "
            f"({_state_words(steady, found[0])}). Check the signs of its rates. If a state may be "
            "negative, set positivity.enabled = false."
        )
    rates = steady.balance.rates(start[None], given[None])[0]
    worst = np.argmax(np.nan_to_num(np.abs(rates / equilibria.scale_of(start)), nan=np.inf))
    return (
        "The model has no equilibrium that could be found: no states make all of its rates zero. "
        f"At the start, {steady.states[worst]} changes by {number(rates[worst])} a year. Check "
        "that something limits each state. If one lies far away, give a u0 near it."
    )


def roots_of(steady: Steady, u: np.ndarray, given: np.ndarray, pairs: int = 1) -> list[np.ndarray]:
    """Return the rightmost roots of each row. One that has no equilibrium gets a NaN."""
    if not len(u):
        return []
    slopes, lags = steady.balance.slopes(u, given), steady.balance.lags(given)

    def one(row: int) -> np.ndarray:
        is_sound = np.isfinite(slopes[row]).all() and np.isfinite(u[row]).all()
        roots = rightmost(slopes[row], lags[row], pairs) if is_sound else np.zeros(0)
        return np.asarray(roots if len(roots) else [np.nan], complex)

    with threadpool_limits(1), ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(one, range(len(u))))


def period_of(roots: np.ndarray) -> float:
    """Return that of the rightmost complex pair, or NaN."""
    swings = roots.imag[roots.imag > 0]
    return 2 * np.pi / swings[0] if len(swings) else np.nan


def cycles_by_itself(roots: np.ndarray) -> bool:
    return bool(((roots.real > neutral_band(roots)) & (roots.imag > 0)).any())


def branches_along(steady: Steady, conditions: Conditions, control: Control) -> list[Branch]:
    @cache
    def given_at(value: float) -> np.ndarray:
        return steady.posed(control.set(conditions, value)).given

    for end in (control.low, control.high):
        if (steady.balance.lags(given_at(end)[None]) < 0).any():
            raise InputError(f"At {control.label} = {end:g} a lag is under zero. Narrow the range.")

    path = Path(steady.balance, given_at, control.low, control.high)
    start = steady.posed(conditions).start
    with threadpool_limits(1):
        return path.branches(start[steady.live], steady.model.may_be_negative, control.base)


def cycles_along(
    steady: Steady, conditions: Conditions, control: Control, branches: Sequence[Branch]
) -> list[Cycle]:
    """Simulate from beside some of the equilibria that swing apart."""
    points = [
        (number, *point)
        for number, branch in enumerate(branches, 1)
        for point in branch.points
        if cycles_by_itself(point.roots) and point.roots[0].imag > 0
    ]
    cycles = []
    for at in np.unique(np.linspace(0, len(points) - 1, _CYCLES).astype(int)) if points else ():
        number, value, u, roots = points[at]
        period = period_of(roots)
        years = np.clip(_GROWTHS / roots[0].real, *(period * np.array(_PERIODS)))
        times = np.linspace(0.8 * years, years, _SAMPLES)
        given = steady.posed(control.set(conditions, value)).given
        cycles.append(_measured(number, value, times, steady.trajectory(given, _kicked(u), times)))
    return sorted(cycles, key=lambda cycle: (cycle.branch, cycle.value))


def _kicked(u: np.ndarray) -> np.ndarray:
    return u + _KICK * equilibria.scale_of(u) * np.cos(2.0 * np.arange(len(u)))


def _measured(branch: int, value: float, times: np.ndarray, states: np.ndarray) -> Cycle:
    low, high = states.min(axis=0), states.max(axis=0)
    widest = np.argmax(np.nan_to_num((high - low) / equilibria.scale_of(high)))
    x = states[:, widest] - (low + high)[widest] / 2
    ups = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
    crossings = times[ups] - x[ups] * (times[1] - times[0]) / (x[ups + 1] - x[ups])
    swings = np.ptp(x) > 1e-5 * equilibria.scale_of(high)[widest] and len(ups) > 1
    earlier, later = np.ptp(x.reshape(2, -1), axis=1)
    period = np.diff(crossings).mean() if swings else np.nan
    return Cycle(branch, value, low, high, period, bool(abs(later - earlier) <= 0.02 * later))


def stability_map(centre: Centre, first: Control, second: Control) -> pd.DataFrame:
    """Return the rightmost root over a grid of two controls."""
    steady = centre.steady
    values = [np.linspace(x.low, x.high, _MAP_POINTS) for x in (first, second)]
    across, up = (x.ravel() for x in np.meshgrid(*values, indexing="ij"))
    rows = jax.tree.map(lambda x: np.repeat(x[None], len(up), axis=0), centre.conditions)
    posed = steady.posed_rows(second.set(first.set(rows, across), up))
    u = centre.settled(posed.given, centre.u, thorough=True)
    λ = np.array([own[0] for own in roots_of(steady, u, posed.given)])
    biomass = {"biomass_kt": np.sum(u * posed.kt[:, steady.live], axis=1)}
    return pd.DataFrame({first.label: across, second.label: up} | root_columns(λ) | biomass)


def root_columns(roots: np.ndarray) -> dict[str, np.ndarray]:
    """A root's disturbance takes ``recovery_years`` to shrink to 1/e of itself."""
    with np.errstate(divide="ignore"):
        period, recovery = 2 * np.pi / roots.imag, -1 / roots.real
    return {
        "real": roots.real,
        "imaginary": roots.imag,
        "period_years": np.where(roots.imag > 0, period, np.nan),
        "recovery_years": np.where(
            roots.real < -neutral_band(roots[np.isfinite(roots)]), recovery, np.nan
        ),
    }
