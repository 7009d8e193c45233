"""The rightmost roots λ of det(λ - A₀ - Σ Aₖ exp(-λ τₖ)), which decide an equilibrium's stability.

The past of each lagged state is held at Chebyshev's nodes, which turns the system into a matrix
(Breda, Maset and Vermiglio, 2005). Each of its eigenvalues is then tested and polished on the
determinant itself. The nodes are as many as the fastest root that could lie so far right needs.
"""

from functools import cache

import numpy as np

from ddecrab.errors import InputError

_SPARE_NODES = 7
_MOST_NODES, _MOST_FOR_MORE_ROOTS = 1200, 400  # in all
_PHASES = np.random.default_rng(0).uniform(0, 1e4, 6)
_FREQUENCIES = np.geomspace(1, 1e-4, 40)  # over the highest that any root can have
_TRUSTED = 1e-3  # of its size: a candidate that the determinant moves further is no root
_REAL = 1e-7  # of its size


def rightmost(slopes: np.ndarray, lags: np.ndarray, pairs: int = 1) -> np.ndarray:
    """Return all unstable roots, and all down to the ``pairs``-th complex one, rightmost first.

    Of each complex pair it has the upper one. ``slopes`` is A₀, then a matrix for each lag.
    """
    now = slopes[0] + slopes[1:][lags == 0].sum(axis=0)
    is_used = (lags > 0) & slopes[1:].any(axis=(1, 2))
    lagged, lags = slopes[1:][is_used], lags[is_used]
    if not len(lags):
        return _in_order(np.linalg.eigvals(now))
    spans = (lags[:, None] * lagged.any(axis=1)).max(axis=0)  # of each state's past

    def nodes_for(size: float) -> np.ndarray:
        return np.where(spans > 0, np.ceil(0.6 * size * spans) + _SPARE_NODES, 0)

    nodes = nodes_for(max(_largest(now, lagged, lags, 0.0), 2 * np.pi * pairs / lags.max()))
    if nodes.sum() > _MOST_NODES:
        raise InputError(
            "This system is too stiff for its roots to be found: it may swing hundreds of times "
            "within one lag. Check the sizes of its rates, and that time is in years."
        )
    edge = 0.0  # all roots to its right are known
    while True:
        roots = _polished(
            np.linalg.eigvals(_generator(now, lagged, lags, spans, nodes)), now, lagged, lags
        )
        wanted = roots[roots.imag > 0][:pairs] if (roots.imag > 0).any() else roots
        for last in (*wanted[::-1], *roots[:1]):
            needed = nodes_for(_largest(now, lagged, lags, min(last.real, 0)))
            if needed.sum() <= max(_MOST_FOR_MORE_ROOTS, nodes.sum()):
                edge = min(last.real, 0)
                break
        if len(roots) and edge < 0 and (needed > nodes).any():
            nodes = np.maximum(nodes, needed)
        elif not len(roots) and nodes.sum() < _MOST_FOR_MORE_ROOTS:
            nodes = 2 * nodes
        else:
            return roots[(roots.real >= edge - 1e-9) | (np.arange(len(roots)) == 0)]


def _in_order(roots: np.ndarray) -> np.ndarray:
    roots = np.where(np.abs(roots.imag) <= _REAL * np.abs(roots), roots.real + 0j, roots)
    roots = roots[roots.imag >= 0]
    return roots[np.argsort(-roots.real, kind="stable")]


def _largest(now: np.ndarray, lagged: np.ndarray, lags: np.ndarray, edge: float) -> float:
    """Return the size of the largest root that may lie to the right of ``edge``.

    A root λ needs Σ (λ - A₀)⁻¹ Aₖ exp(-λ τₖ) to have an eigenvalue of 1. Taking each entry's size
    bounds that whatever the phases, and shows how high a frequency is possible. A few phases then
    give the roots that lie far to the right.
    """
    scaled = lagged * np.exp(np.minimum(-edge * lags, 50))[:, None, None]
    resonances = np.abs(np.linalg.eigvals(now).imag)
    highest = np.abs(now - now.T).sum() / 2 + np.abs(scaled).sum()
    ω = np.append(highest * _FREQUENCIES, resonances[resonances > 0] * (1 + 1e-6))
    responses = np.linalg.inv((edge + 1j * ω[:, None, None]) * np.eye(len(now)) - now)
    gains = np.abs(np.linalg.eigvals(np.abs(responses[:, None] @ scaled).sum(axis=1))).max(axis=1)
    possible = ω[gains >= 1].max(initial=0) * _FREQUENCIES[0] / _FREQUENCIES[1]
    λ = np.linalg.eigvals(now + np.tensordot(np.exp(1j * np.outer(_PHASES, lags)), scaled, 1))
    return float(max(np.hypot(possible, edge), np.abs(λ[λ.real >= edge]).max(initial=0)))


@cache
def _chebyshev(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return nodes from 0 back to -1, their barycentric weights, and the matrix of slopes."""
    x = (np.cos(np.pi * np.arange(count + 1) / count) - 1) / 2
    weights = (-1.0) ** np.arange(count + 1) * np.r_[0.5, np.ones(count - 1), 0.5]
    D = np.outer(1 / weights, weights) / (x[:, None] - x + np.eye(count + 1))
    return x, weights, D - np.diag(D.sum(axis=1))


def _generator(
    now: np.ndarray, lagged: np.ndarray, lags: np.ndarray, spans: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """Return the matrix that moves the states, and then the past of each at its nodes."""
    size, first = len(now) + int(nodes.sum()), len(now)
    matrix = np.zeros((size, size))
    matrix[: len(now), : len(now)] = now
    for i in np.flatnonzero(nodes):
        x, weights, D = _chebyshev(int(nodes[i]))
        own = np.append(i, first + np.arange(len(x) - 1))
        matrix[np.ix_(own[1:], own)] = D[1:] / spans[i]
        gaps = -np.minimum(lags / spans[i], 1)[:, None] - x
        shares = weights / np.where(gaps == 0, 1e-100, gaps)
        matrix[: len(now), own] += lagged[:, :, i].T @ (shares / shares.sum(axis=1, keepdims=True))
        first += len(x) - 1
    return matrix


def _polished(
    candidates: np.ndarray, now: np.ndarray, lagged: np.ndarray, lags: np.ndarray
) -> np.ndarray:
    def newton_step(λ: np.ndarray) -> np.ndarray:
        ε = 1e-7 * (np.abs(λ) + 1 / lags.max())
        both = np.stack([λ, λ + ε])[..., None]
        matrices = both[..., None] * np.eye(len(now)) - now
        sign, size = np.linalg.slogdet(matrices - np.tensordot(np.exp(-both * lags), lagged, 1))
        return np.where(sign[0] == 0, 0, ε / (sign[1] / sign[0] * np.exp(size[1] - size[0]) - 1))

    with np.errstate(all="ignore"):
        roots = _in_order(candidates)
        roots = roots[-roots.real * lags.max() < 600]  # or the exponential would overflow
        step = newton_step(roots)
        is_root = np.abs(step) <= _TRUSTED * (np.abs(roots) + 1 / lags.max()) / (
            1 + np.abs(roots) * lags.max()
        )
        roots = roots[is_root] - step[is_root]
        step = newton_step(roots)
        return _in_order(roots - np.where(np.abs(step) < _TRUSTED * np.abs(roots), step, 0))


def unstable_count(roots: np.ndarray) -> int:
    """Count the roots to the right of zero, with each pair as two. Rounding does not count."""
    return int(np.sum((roots.real > neutral_band(roots)) * (1 + (roots.imag > 0))))


def neutral_band(roots: np.ndarray) -> float:
    """Return the real part within which a root neither grows nor decays."""
    return 1e-9 * float(np.abs(roots).max(initial=0))
