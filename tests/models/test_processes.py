"""The processes of the random effects, against multivariate normals written out in full."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from ddecrab.models.processes import Process

YEARS = np.arange(6)
LAG = np.abs(YEARS - YEARS[:, None])
SD, LEVEL = jnp.array(0.7), jnp.array(-1.0)
# Each process, with its mean and covariance.
CASES = {
    "independent": (Process.lognormal(LEVEL, SD), -1.245, 0.49 * np.eye(6)),
    "ar1": (Process.lognormal(LEVEL, SD, -0.6), -1.245, 0.49 * (-0.6) ** LAG),
    "walk": (Process.random_walk(LEVEL, SD), -1.0, 0.49 * (1 + np.minimum.outer(YEARS, YEARS))),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("known", [6, 4])
def test_density_is_the_multivariate_normals_over_the_years_present(name, known):
    process, mean, covariance = CASES[name]
    path = np.random.default_rng(0).normal(size=6)

    found = process.negative_log_density(jnp.asarray(path), known > YEARS)

    expected = stats.multivariate_normal(np.full(known, mean), covariance[:known, :known])
    assert found == pytest.approx(-expected.logpdf(path[:known]))


@pytest.mark.parametrize("name", CASES)
def test_drawn_paths_have_that_mean_and_covariance(name):
    process, mean, covariance = CASES[name]

    paths = jax.vmap(process.path)(np.vstack([np.zeros(6), np.eye(6)]))

    responses = np.asarray(paths[1:] - paths[0])  # a path is linear in its noise
    np.testing.assert_allclose(paths[0], mean)
    np.testing.assert_allclose(responses.T @ responses, covariance, atol=1e-12)
