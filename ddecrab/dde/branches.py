"""Branches of equilibria along one number μ, and the points at which their stability changes.

A branch is followed by its own length, so that it can turn at a fold. Between two of its points
that differ in their count of unstable roots, the crossing of each root is found by Brent's method.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import scipy

from ddecrab.dde.equilibria import Balance, are_same, scale_of, search, solved
from ddecrab.dde.roots import rightmost, unstable_count

_LONGEST_STEP, _SHORTEST_STEP = 1 / 50, 1e-7  # of the range of μ
_STATE_WEIGHT = 0.25  # a state may change by four times as large a share of its size
_STRAIGHT = 0.97  # the least cosine between the directions of two steps
_MOST_POINTS, _MOST_BRANCHES, _SEEDS = 600, 12, 7
_ON_AXIS = 1e-6
_DOUBLE_ZERO = 1e-5  # of the roots nearby: rounding splits such a root into a slow pair


class Point(NamedTuple):
    value: float  # of μ
    u: np.ndarray
    roots: np.ndarray

    @property
    def is_stable(self) -> bool:
        return not unstable_count(self.roots)


class Event(NamedTuple):
    # At a crossing, another equilibrium meets this one. A branch ends at a kink or at infinity.
    kind: Literal["hopf", "fold", "crossing", "extinction", "end"]
    point: Point
    frequency: float = np.nan
    changes_stability: bool = False


class Branch(NamedTuple):
    points: list[Point]
    events: list[Event]


class _Lost(Exception):
    """No equilibrium lies where the branch should go on."""


@dataclass(frozen=True)
class Path:
    """A system as μ goes from ``low`` to ``high``. Vectors x hold the states and then μ."""

    balance: Balance
    given_at: Callable[[float], np.ndarray]
    low: float
    high: float

    def branches(self, start: np.ndarray, signed: bool, base: float) -> list[Branch]:
        """Follow the main equilibrium at ``base``, and others that attract at a few values."""
        found: list[Branch] = []
        seeds = np.linspace(self.low, self.high, _SEEDS).tolist()
        if self.low <= base <= self.high:
            seeds.insert(0, base)
        while seeds and len(found) < _MOST_BRANCHES:
            value = seeds.pop(0)
            given = self.given_at(value)
            for rank, u in enumerate(search(self.balance, start, given, signed)[:_MOST_BRANCHES]):
                J = self.balance.slopes(u[None], given[None])[0].sum(axis=0)
                if not np.isfinite(J).all():
                    continue
                λ = np.linalg.eigvals(J)
                attracts = (λ.real < 0).all() and (not rank or (u >= 0).all() or (start < 0).any())
                is_main = not rank and (signed or (u >= 0).all())
                if (attracts or is_main) and not self._is_on(found, value, u, scale_of(start)):
                    found.append(self._through(np.append(u, value), scale_of(start)))
        return found

    def _is_on(self, found: list[Branch], value: float, u: np.ndarray, scale: np.ndarray) -> bool:
        for a, b in (pair for branch in found for pair in pairwise(branch.points)):
            if (a.value - value) * (b.value - value) <= 1e-12 * (self.high - self.low) ** 2:
                share = np.clip((value - a.value) / ((b.value - a.value) or 1), 0, 1)
                near = a.u + share * (b.u - a.u)
                own = solved(self.balance, near[None], self.given_at(value)[None])[0]
                if are_same(u, own, 100 * scale) or are_same(u, near, 100 * scale):
                    return True
        return False

    def _through(self, x: np.ndarray, scale: np.ndarray) -> Branch:
        floor = 0.5 * np.where(x[:-1] != 0, np.abs(x[:-1]), scale)
        ahead = list(self._walk(x, floor, 1.0))
        is_loop = len(ahead) > 2 and np.array_equal(ahead[-1], x)
        behind = [] if is_loop else list(self._walk(x, floor, -1.0))
        points = list(map(self._point, [*behind[::-1], x, *ahead]))
        events = [event for a, b in pairwise(points) for event in self._events(a, b, floor)]
        # A floor in the equations may lead the branch smoothly on to that of a state at zero.
        is_zero = np.abs([point.u for point in points]) < 1e-8 * floor
        stays_zero = is_zero[1:] & is_zero[:-1]
        for at in np.flatnonzero((stays_zero[1:] != stays_zero[:-1]).any(axis=1)).tolist():
            events.append(Event("extinction", points[at + 1]))
        for end in (points[0], points[-1]) if not is_loop else ():
            if self.low < end.value < self.high:
                is_gone = (np.abs(end.u) < 1e-3 * floor).any() and end.u.any()
                events.append(Event("extinction" if is_gone else "end", end))
        return Branch(points, events)

    def _sizes(self, x: np.ndarray, floor: np.ndarray) -> np.ndarray:
        return np.append(np.maximum(np.abs(x[:-1]), floor) / _STATE_WEIGHT, self.high - self.low)

    def _linear(self, x: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates, and their slopes in x over its ``sizes``. Each row is scaled to 1."""
        nudge = 1e-7 * (self.high - self.low) * (1 if x[-1] < (self.low + self.high) / 2 else -1)
        given = np.array([self.given_at(x[-1]), self.given_at(x[-1] + nudge)])
        here, there = self.balance.rates(np.tile(x[:-1], (2, 1)), given)
        slopes = self.balance.slopes(x[None, :-1], given[:1])[0]
        J = np.column_stack([slopes.sum(axis=0), (there - here) / nudge]) * sizes
        if not np.isfinite(J).all():
            raise _Lost
        terms = np.abs(slopes).sum(axis=0) @ sizes[:-1] + np.abs(J[:, -1]) + 1e-300
        return here / terms, J / terms[:, None]

    def _corrected(self, x: np.ndarray, across: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the equilibrium in the plane through ``x`` whose normal is ``across``."""
        for _ in range(12):
            f, J = self._linear(x, sizes)
            if np.abs(f).max() < 1e-13:
                return np.where(np.append(np.abs(x[:-1]) < 1e-12 * sizes[:-1], False), 0, x)
            x = x - sizes * np.linalg.lstsq(np.vstack([J, across]), np.append(f, 0), 1e-12)[0]
        raise _Lost

    def _direction(self, x: np.ndarray, sizes: np.ndarray, before: np.ndarray) -> np.ndarray:
        J = self._linear(x, sizes)[1]
        t = np.linalg.lstsq(np.vstack([J, before]), np.eye(len(x))[-1], 1e-12)[0]
        return t / np.linalg.norm(t)

    def _walk(self, first: np.ndarray, floor: np.ndarray, way: float) -> Iterator[np.ndarray]:
        """Yield the points after ``first``, until the branch leaves the range or cannot go on."""
        x, length, along_value = first, _LONGEST_STEP, np.eye(len(first))[-1]
        sizes, count = self._sizes(x, floor), 0
        try:
            t = self._direction(x, sizes, way * along_value)
        except _Lost:
            return
        while length > _SHORTEST_STEP and count < _MOST_POINTS:
            if (x[-1] >= self.high and t[-1] >= 0) or (x[-1] <= self.low and t[-1] <= 0):
                return
            aim, across = x + length * t * sizes, t
            if not self.low <= aim[-1] <= self.high:
                bound = np.clip(aim[-1], self.low, self.high)
                aim, across = x + (aim - x) * (bound - x[-1]) / (aim[-1] - x[-1]), along_value
                aim[-1] = bound
            try:
                new = self._corrected(aim, across, sizes)
                new[-1] = aim[-1] if across is along_value else new[-1]
                turned = self._direction(new, sizes, t)
                is_near = np.linalg.norm((new - aim) / sizes) < length / 2
                if not is_near or turned @ t < _STRAIGHT or self._dies_out(x, new, t, turned):
                    raise _Lost
            except _Lost:
                length /= 2
                continue
            x, t, sizes = new, turned * sizes, self._sizes(new, floor)
            t = t / sizes / np.linalg.norm(t / sizes)
            length = min(2 * length, _LONGEST_STEP)
            count += 1
            yield x
            if count > 4 and np.linalg.norm((x - first) / sizes) < 0.7 * length:
                yield first
                return

    def _dies_out(
        self, a: np.ndarray, b: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> bool:
        """Tell whether a state falls through zero where the branch meets that without it."""
        if not ((a[:-1] > 0) & (b[:-1] <= 0)).any() or before[-1] * after[-1] < 0:
            return False
        given = np.array([self.given_at(a[-1]), self.given_at(b[-1])])
        signs = np.linalg.slogdet(self.balance.slopes(np.array([a, b])[:, :-1], given).sum(1))[0]
        return bool(signs[0] != signs[1])

    def _point(self, x: np.ndarray) -> Point:
        given = self.given_at(x[-1])[None]
        slopes, lags = self.balance.slopes(x[None, :-1], given)[0], self.balance.lags(given)[0]
        return Point(float(x[-1]), x[:-1], rightmost(slopes, lags))

    def _events(self, a: Point, b: Point, floor: np.ndarray) -> Iterator[Event]:
        counts = sorted(unstable_count(end.roots) for end in (a, b))
        first, last = np.append(a.u, a.value), np.append(b.u, b.value)
        sizes = self._sizes(first, floor)
        chord = (last - first) / sizes / np.linalg.norm((last - first) / sizes)

        def between(share: float) -> np.ndarray:
            return self._corrected(first + share * (last - first), chord, sizes)

        def root(share: float, rank: int) -> complex:
            x = between(share)
            given = self.given_at(x[-1])[None]
            slopes, lags = self.balance.slopes(x[None, :-1], given)[0], self.balance.lags(given)[0]
            roots = rightmost(slopes, lags, rank // 2 + 1)
            with_conjugates = np.repeat(roots, np.where(roots.imag > 0, 2, 1))
            return with_conjugates[rank] if rank < len(with_conjugates) else -1 + 0j

        rank = counts[0]
        while rank < counts[1]:
            step = 1
            with suppress(_Lost):
                ends = [root(share, rank).real for share in (0.0, 1.0)]
                share = float(np.argmin(np.abs(ends)))  # if a root lies on the axis at an end
                if ends[0] * ends[1] < 0:
                    share = scipy.optimize.brentq(
                        lambda s, k=rank: root(s, k).real, 0, 1, xtol=1e-12
                    )
                λ, point = root(share, rank), self._point(between(share))
                step = 2 if λ.imag else 1
                swings = λ.imag > _DOUBLE_ZERO * np.abs([*a.roots, *b.roots]).max()
                # Cycles about a state that has died out, and would invade, are no stock's cycles.
                is_idle = (point.u == 0).any() and (
                    (point.roots.real > 0) & (point.roots.imag == 0)
                ).any()
                if abs(λ.real) > _ON_AXIS * (1 + abs(λ)):
                    yield Event("end", point, changes_stability=not rank)
                elif swings and not is_idle:
                    yield Event("hopf", point, λ.imag, not rank)
                elif not swings:
                    ways = [self._direction(x, sizes, chord)[-1] for x in (first, last)]
                    yield Event(
                        "fold" if ways[0] * ways[1] <= 0 else "crossing", point, np.nan, not rank
                    )
            rank += step
