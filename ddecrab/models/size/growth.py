"""Growth matrices G[..., old size, new size], whose rows sum to 1.

Each takes NumPy or JAX arrays, with any leading axes (such as sex) on the mean.
"""

from typing import Any

import numpy as np

from ddecrab.models.arrays import libraries, normalised

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def gamma_density_growth(edges_mm: Any, mean_mm: Any, scale_mm: Any, reach: int) -> Any:
    """Weigh each new class by a gamma density at its midpoint, up to ``reach`` classes ahead.

    Distances x and the mean after the moult, μ, count from the old class's lower edge:
    G ∝ x^(μ/β - 1) exp(-x/β).
    """
    xp, special = libraries(edges_mm, mean_mm, scale_mm)
    lower, z = edges_mm[:-1], (edges_mm[1:] + edges_mm[:-1]) / 2
    ahead = xp.arange(len(z)) - xp.arange(len(z))[:, None]
    allowed = (ahead >= 0) & (ahead <= reach)
    x = xp.where(allowed, z - lower[:, None], 1.0)
    shape = ((mean_mm - lower) / scale_mm)[..., None]
    log_density = (shape - 1) * xp.log(x) - x / scale_mm
    return special.softmax(xp.where(allowed, log_density, -xp.inf), axis=-1)


def gamma_size_growth(edges_mm: Any, mean_mm: Any, scale_mm: Any) -> Any:
    """Let size after the moult be gamma. Mass below the old class or off the grid is shared out.

    Each class's mass is a Gauss-Legendre sum, whose derivative costs far less than that of the
    incomplete gamma function. It is exact to 1e-9 while the sd exceeds a third of a class.
    """
    xp, _ = libraries(edges_mm, mean_mm, scale_mm)
    half_widths = xp.diff(edges_mm) / 2
    x = edges_mm[:-1] + half_widths * (1 + _NODES[:, None])
    shape, scale = (xp.asarray(v)[..., None, None] for v in (mean_mm / scale_mm, scale_mm))
    peak = xp.clip(mean_mm, edges_mm[:-1], edges_mm[-1])[..., None, None]  # against underflow
    density = xp.exp((shape - 1) * (xp.log(x) - xp.log(peak)) - (x - peak) / scale)
    return normalised(xp.triu((density * _WEIGHTS[:, None]).sum(axis=-2) * half_widths))


def gamma_increment_growth(edges_mm: Any, increment_mm: Any, scale_mm: Any) -> Any:
    """Let the increment from the old midpoint be gamma. The last class collects the tail."""
    xp, special = libraries(edges_mm, increment_mm, scale_mm)
    z = (edges_mm[1:] + edges_mm[:-1]) / 2
    x = xp.maximum(edges_mm[:-1] - z[:, None], 0.0)
    below = special.gammainc((increment_mm / scale_mm)[..., None], x / scale_mm)
    return xp.diff(below, axis=-1, append=1.0)


def normal_increment_growth(edges_mm: Any, increment_mm: Any, sd_mm: Any) -> Any:
    """Let the increment be normal. A crab that would shrink stays, and the last class is open."""
    xp, special = libraries(edges_mm, increment_mm, sd_mm)
    z = (edges_mm[1:] + edges_mm[:-1]) / 2
    below = special.ndtr(
        (edges_mm[:-1] - (z + increment_mm)[..., None]) / xp.asarray(sd_mm)[..., None]
    )
    return xp.diff(xp.triu(below, 1), axis=-1, append=1.0)
