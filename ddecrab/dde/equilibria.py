"""Equilibria of a system under steady forcing, and its slopes there. All of it is NumPy.

Functions take many rows at once. ``given`` has each row's forcing, and then its parameters.
"""

from functools import cache
from typing import Any

import numpy as np
import symengine

from ddecrab.dde.slopes import slope
from ddecrab.dde.system import System

_TOLERANCE = 1e-12  # of a rate, over the sizes of its terms
_NOTHING = 1e-11  # of a state's scale
_DIED_OUT = 1e-8  # of its size before: a drift nears zero slowly
_JUST_ABOVE_ZERO = 1e-100  # where a state that has died out has its slopes
_NEWTON_STEPS, _DRIFT_STEPS = 60, 300
_LEAST_KEPT = 0.1  # of a positive state, in one step of the drift
_SAME = 1e-6
_KINK_NUDGE, _KINK_SIZE = 1e-7, 1e-3


class Balance:
    """The rates of some states, with their past equal to their present."""

    def __init__(self, system: System, states: tuple[int, ...]) -> None:
        self.system, self.states, self.size = system, states, len(states)
        rows = [system.state_symbols, *system.past_symbols.values()]
        as_now = {row[i]: rows[0][i] for row in rows[1:] for i in states}
        rates = [system.derivatives[i] for i in states]
        slopes = {
            (k, i, j): slope(rate, row[state]).xreplace(as_now)
            for k, row in enumerate(rows)
            for i, rate in enumerate(rates)
            for j, state in enumerate(states)
            if row[state] in rate.free_symbols
        }
        self._places: Any = tuple(np.reshape(list(slopes), (-1, 3)).T.astype(int))
        arguments = [*rows[0][list(states)], *system.forcing_symbols, *system.parameter_symbols]
        self._rates = _numeric(arguments, [rate.xreplace(as_now) for rate in rates])
        self._slopes = _numeric(arguments, [*slopes.values()])
        self._lags = _numeric(arguments[self.size :], [*map(symengine.sympify, system.lags)])

    def rates(self, u: np.ndarray, given: np.ndarray) -> np.ndarray:
        return self._rates(np.hstack([u, given]))

    def slopes(self, u: np.ndarray, given: np.ndarray) -> np.ndarray:
        """Return d(rate)/d(state) by row, lag (none comes first), rate and state."""
        matrices = np.zeros((len(u), 1 + len(self.system.lags), self.size, self.size))
        values = self._slopes(np.hstack([np.where(u == 0, _JUST_ABOVE_ZERO, u), given]))
        matrices[(slice(None), *self._places)] = values
        return matrices

    def lags(self, given: np.ndarray) -> np.ndarray:
        return self._lags(given)


def _numeric(arguments: list[Any], expressions: list[Any]) -> Any:
    function = symengine.Lambdify(arguments, [*expressions, 0], backend="lambda")

    def of_rows(rows: np.ndarray) -> np.ndarray:
        values = function(np.array(rows)) if len(rows) else ()
        return np.reshape(values, (len(rows), len(expressions) + 1))[:, :-1]

    return of_rows


@cache
def balance_of(system: System, states: tuple[int, ...]) -> Balance:
    return Balance(system, states)


def scale_of(u: np.ndarray) -> np.ndarray:
    """Return a size for each state. One at zero takes that of the largest, or 1."""
    largest = np.abs(u).max(axis=-1, keepdims=True)
    return np.where(u != 0, np.abs(u), np.where(largest > 0, largest, 1.0))


def solved(
    balance: Balance, start: np.ndarray, given: np.ndarray, drift: bool = False, signed: bool = True
) -> np.ndarray:
    """Return the equilibrium that Newton's method finds from each row, or NaN.

    With ``drift``, it first follows the system without its lags, in lengthening implicit steps.
    Unless states are ``signed``, none then crosses zero.
    """
    u, scale, found = np.array(start, float), scale_of(start), np.zeros(len(start), bool)
    rows, eye = np.arange(len(u)), np.eye(balance.size)
    with np.errstate(all="ignore"):
        for count in range(_DRIFT_STEPS if drift else _NEWTON_STEPS):
            f, slopes = balance.rates(u[rows], given[rows]), balance.slopes(u[rows], given[rows])
            sizes = np.abs(slopes).sum(axis=1)
            terms = np.einsum("rij,rj->ri", sizes, np.maximum(np.abs(u[rows]), scale[rows]))
            is_sound = np.isfinite(f + terms).all(axis=1)
            found[rows] = is_sound & (np.abs(f) <= _TOLERANCE * terms).all(axis=1)
            goes_on = is_sound & ~found[rows]
            if not goes_on.any():
                break
            rows, f, J = rows[goes_on], f[goes_on], slopes[goes_on].sum(axis=1)
            # The last term keeps a singular J from stopping all rows.
            pace = np.einsum("rii->r", sizes[goes_on]) / balance.size + np.abs(f / scale[rows]).max(
                1
            )
            damping = pace * (drift * 2 * 0.9**count + 1e-10)
            following = u[rows] + divided(f, damping[:, None, None] * eye - J)
            u[rows] = following if signed else np.maximum(following, _LEAST_KEPT * u[rows])
    u[np.abs(u) < _NOTHING * scale] = 0
    return np.where(found[:, None], u, np.nan)


def divided(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Solve each row's equations. Round numbers can make one of them exactly singular."""
    try:
        return np.linalg.solve(matrices, vectors[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(np.nan_to_num(matrices)) @ vectors[..., None])[..., 0]


def is_saddle(balance: Balance, u: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Tell whether an odd number of real roots is positive. No lag can change that."""
    J = np.nan_to_num(balance.slopes(u, given).sum(axis=1))
    return np.linalg.slogdet(1e-9 * np.abs(J).max(initial=0) * np.eye(balance.size) - J)[0] < 0


def followed(
    balance: Balance, near: np.ndarray, given: np.ndarray, signed: bool, thorough: bool = False
) -> np.ndarray:
    """Return the equilibrium beside each row or, if that is gone, what the system falls to.

    If ``thorough``, a row in which that is none or a saddle gets a whole `search`.
    """
    u = solved(balance, near, given)
    is_possible = np.isfinite(u).all(axis=1) & (signed | (u >= 0).all(axis=1))
    is_lost = ~is_possible | is_saddle(balance, u, given) | _can_be_invaded(balance, u, given)
    if not signed:
        is_lost |= ((u == 0) & (near > 0)).any(axis=1)
    if is_lost.any():
        # A state that has died out would stay so, even where it could live again.
        start = np.where(near == 0, scale_of(near) / 2, near)[is_lost]
        fallen = solved(balance, start, given[is_lost], drift=True, signed=signed)
        fallen[np.abs(fallen) < _DIED_OUT * np.abs(start)] = 0
        u[~is_possible] = np.nan
        u[is_lost] = np.where(np.isnan(fallen), u[is_lost], fallen)
    if thorough:
        for row in np.flatnonzero(np.isnan(u).any(axis=1) | is_saddle(balance, u, given)):
            found = search(
                balance, scale_of(near[row]) * np.where(near[row] < 0, -1, 1), given[row], signed
            )
            if len(found) and (signed or (found[0] >= 0).all()):
                u[row] = found[0]
    return u


def _can_be_invaded(balance: Balance, u: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Tell whether a state is zero, and a disturbance grows without swinging."""
    rows = (u == 0).any(axis=1)
    λ = np.linalg.eigvals(np.nan_to_num(balance.slopes(u[rows], given[rows]).sum(axis=1)))
    rows[rows] = ((λ.real > 0) & (λ.imag == 0)).any(axis=1)
    return rows


def search(balance: Balance, start: np.ndarray, given: np.ndarray, signed: bool) -> np.ndarray:
    """Return the distinct equilibria that starts of many sizes find. The first is the main one.

    That is ``start``, if it is one. Otherwise it is no saddle, has the most states alive unless
    they are ``signed``, and is where the system would go from ``start`` without its lags.
    """
    rng, scale = np.random.default_rng(0), scale_of(start)
    sizes = np.geomspace(1e-3, 1e4, 29)[:, None]
    scattered = rng.lognormal(0, 1.5, (40, len(start)))
    signs = rng.choice([-1, 1], scattered.shape)
    starts = np.vstack(
        [start, scale * np.vstack([sizes + 0 * start, scattered, signs * scattered])]
    )
    rows = np.tile(given, (len(starts), 1))
    drifted = solved(balance, starts[:30:5], rows[:30:5], True, signed)
    found = np.vstack([drifted, solved(balance, starts, rows)])
    # Each has its own size now, and is solved to that.
    found = solved(balance, found, np.tile(given, (len(found), 1)))
    found[np.abs(found) < _NOTHING * scale] = 0
    distinct: list[np.ndarray] = []
    for u in found[np.isfinite(found).all(axis=1)]:
        if not any(are_same(u, other, scale) for other in distinct):
            distinct.append(u)

    def rank(u: np.ndarray) -> tuple[Any, ...]:
        is_negative, alive = (False, 0) if signed else ((u < 0).any(), (u > 0).sum())
        saddle = is_saddle(balance, u[None], given[None])[0]
        reached = are_same(u, drifted[0], scale)
        distance = np.abs((u - start) / scale).sum()
        return not are_same(u, start, scale), is_negative, saddle, -alive, not reached, distance

    return np.reshape(sorted(distinct, key=rank), (-1, len(start)))


def are_same(u: np.ndarray, other: np.ndarray, scale: np.ndarray) -> bool:
    return bool((np.abs(u - other) <= _SAME * (np.abs(u) + scale)).all())


def kinked_rates(balance: Balance, u: np.ndarray, given: np.ndarray, at_zero: bool) -> list[int]:
    """Return the rates whose slopes differ on the two sides of ``u``, or are not finite.

    States that are zero are moved below it only if ``at_zero``.
    """
    nudges = _KINK_NUDGE * scale_of(u) * np.eye(len(u))
    below = u - nudges if at_zero else np.where(u == 0, nudges / 2, u - nudges)
    rows = np.tile(given, (len(u), 1))
    with np.errstate(all="ignore"):
        sides = np.array([balance.slopes(x, rows) for x in (u + nudges, below)]) * scale_of(u)
        gaps, sizes = np.abs(sides[0] - sides[1]), np.abs(sides).max(axis=(0, 1, 2, 4))
        is_smooth = gaps.max(axis=(0, 1, 3)) <= _KINK_SIZE * sizes + 1e-5 * scale_of(u)
    return np.flatnonzero(~is_smooth).tolist()
