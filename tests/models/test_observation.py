"""Each kind of index against SciPy's density, row by row, and its draws in both libraries."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from ddecrab.models.observation.area_index import AreaIndex
from ddecrab.models.observation.index import Index, IndexSettings
from ddecrab.models.observation.scaled_index import ScaledIndex
from ddecrab.stocks import STAGES

ROWS = pd.DataFrame(
    {
        "series": ["a", "b", "c", "d"] * 2,
        "area": ["north", "south", "north", "north"] * 2,
        "year": [2000] * 4 + [2001] * 4,
        "measures": list(STAGES[:4]) * 2,
        "value": [3.0, 5.0, 4.0, 6.0, 2.0, 7.0, 5.0, 3.0],
        "sd": 0.8,
    }
)
GAPPED = ROWS.assign(value=ROWS["value"].mask(ROWS.index == 6))
IS_SEEN = GAPPED["value"].notna().to_numpy()
PARAMS = {"K": 8.0, "q": np.ones(4), "sigma_o": np.full(4, 0.3), "sigma_y": np.array([0.5, 0.2])}
PARAMS |= {"m": np.ones(len(STAGES)), "c": np.zeros(len(STAGES))}
SEEN = np.linspace(0.4, 0.7, 8)
KINDS = {
    "lognormal": (Index.of(GAPPED, IndexSettings()), SEEN),
    "normal": (Index.of(GAPPED, IndexSettings(errors="normal")), SEEN),
    "areas": (AreaIndex.of(GAPPED, IndexSettings()), SEEN),
    "scaled": (ScaledIndex.of(ROWS, "range", 0.2, 0.25)[0], SEEN[:, None]),
}


def log_density(own, seen, values):
    holding = own.holding(values)
    return holding.log_slope - holding.by_row(own.predict(PARAMS, seen))


@pytest.mark.parametrize("kind", ["lognormal", "normal"])
def test_rows_have_the_density_of_their_values(kind):
    own, seen = KINDS[kind]
    expected, sd = own.predict(PARAMS, seen)
    law = stats.lognorm(sd, scale=expected) if kind == "lognormal" else stats.norm(expected, sd)

    ours = jax.jit(log_density)(own, seen, own.value)

    np.testing.assert_allclose(ours, np.where(IS_SEEN, law.logpdf(own.value), 0), rtol=1e-12)


def test_the_first_rows_of_areas_sum_to_their_joint_density():
    own, seen = KINDS["areas"]
    prediction, pairs = own.predict(PARAMS, seen), ROWS.groupby(["area", "year"]).ngroup().values
    shared = np.where(ROWS["area"] == "north", 0.5, 0.2) ** 2 * (pairs[:, None] == pairs)
    covariance, r = shared + np.diag(0.3**2 + own.sd**2), np.log(own.value / prediction.expected)

    for last, ours in enumerate(np.cumsum(own.by_row(prediction))):
        rows = np.flatnonzero(IS_SEEN[: last + 1])
        joint = stats.multivariate_normal(cov=covariance[np.ix_(rows, rows)])
        assert ours == pytest.approx(-joint.logpdf(r[rows]), rel=1e-12)


def test_the_density_of_a_scaled_index_integrates_to_one():
    own, seen = KINDS["scaled"]
    grid = np.linspace(-15, 25, 4001)

    density = np.exp(jax.vmap(lambda x: log_density(own, seen, jnp.full(8, x)))(grid))

    np.testing.assert_allclose(integrate.trapezoid(density, grid, axis=0), 1, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_traced_draws_have_the_predicted_sd(kind):
    own, seen = KINDS[kind]
    prediction = own.predict(PARAMS, seen)

    def draw(key):
        keys = iter(jax.random.split(key))
        return own.drawn(prediction, lambda shape: jax.random.normal(next(keys), shape))

    values = jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), 20_000))

    scatter = np.std(np.log(values) if own.log_scale else values, axis=0)
    np.testing.assert_allclose(scatter, prediction.sd, rtol=0.03)
