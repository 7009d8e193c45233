"""Gamma distributions of growth and of recruits' sizes, for when their parameters are estimated.

Gauss-Legendre sums take the place of the incomplete gamma function, whose derivative is dear.
"""

from typing import Any

import numpy as np

from ddecrab.models.arrays import libraries

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_FEWER_NODES, _FEWER_WEIGHTS = np.polynomial.legendre.leggauss(12)
_TERMS = 48  # exact to 1e-9 while half a class is under 16 times the scale, or half the increment
_RUNNING_SUM = np.triu(np.ones((_TERMS - 1, _TERMS)), 1)


def gamma_increment_growth(edges_mm: np.ndarray, increment_mm: Any, scale_mm: Any) -> Any:
    """Let the increment from the old midpoint be gamma. The last class collects the tail.

    The density may be infinite in the old class itself, so a series gives the chance of staying.
    """
    xp, special = libraries(edges_mm, increment_mm, scale_mm)
    half_widths, z = np.diff(edges_mm) / 2, (edges_mm[1:] + edges_mm[:-1]) / 2
    scale = xp.asarray(scale_mm) + 0 * increment_mm
    α, ahead = increment_mm / scale, np.triu(np.ones((len(z), len(z)), bool), 1)
    log_gamma = special.gammaln(α)

    nodes = edges_mm[:-1] + half_widths * (1 + _FEWER_NODES[:, None])
    mm = np.where(ahead[:, None], nodes - z[:, None, None], 1.0)  # old size, node, new size
    constant = (α * xp.log(scale) + log_gamma)[..., None, None]
    density = xp.exp((α - 1)[..., None, None] * np.log(mm) - mm / scale[..., None, None] - constant)
    growing = ahead * (density * _FEWER_WEIGHTS[:, None]).sum(axis=-2) * half_widths

    x = half_widths / scale
    terms = xp.log(x[..., None] / (α[..., None] + np.arange(1, _TERMS))) @ _RUNNING_SUM
    first = α * xp.log(x) - x - log_gamma - xp.log(α)
    staying = xp.exp(first[..., None] + terms).sum(axis=-1)
    G = (growing + staying[..., None] * np.eye(len(z)))[..., :-1]
    return xp.concatenate([G, xp.maximum(1 - G.sum(axis=-1, keepdims=True), 0.0)], axis=-1)


def gamma_mass_shares(edges_mm: Any, shape: Any, scale_mm: Any, classes: Any) -> Any:
    """Weigh the first ``classes`` by the mass that a gamma distribution of size gives them."""
    xp, special = libraries(edges_mm, shape, scale_mm)
    half_widths = xp.diff(edges_mm) / 2
    x = edges_mm[:-1] + half_widths * (1 + _NODES[:, None])
    α, β, n = (xp.asarray(v)[..., None] for v in (shape, scale_mm, classes))
    log_mass = (α - 1) * xp.log(x) - x / β + xp.log(_WEIGHTS[:, None] * half_widths)
    inside = xp.where(xp.arange(len(half_widths)) < n, log_mass, -xp.inf)
    return special.softmax(inside, axis=(-2, -1)).sum(axis=-2)
