"""Size classes, growth, recruitment, terminal moult and selectivity, against SciPy and by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from ddecrab.errors import InputError
from ddecrab.models.size import growth, moult, quadrature, recruitment, selectivity
from ddecrab.models.size.grid import SizeGrid, allometric_weight, normalised

EDGES = np.arange(25.0, 136.0, 5.0)
Z = EDGES[:-1] + 2.5


def shares(weights):
    return weights / weights.sum(axis=-1, keepdims=True)


def test_a_grid_recovers_its_edges_and_splits_a_class():
    grid = SizeGrid.from_midpoints(Z)
    assert_allclose(grid.edges_mm, EDGES)
    assert_allclose(grid.share_above(101.0)[14:17], [0, 0.8, 1])
    with pytest.raises(InputError, match="ascending"):
        SizeGrid.from_midpoints(Z[::-1])


def test_weight_is_a_power_of_width():
    assert allometric_weight(100.0, 2e-4, 3.0) == pytest.approx(200)


def test_an_empty_sample_stays_empty():
    assert_allclose(normalised(np.array([[1.0, 3.0], [0.0, 0.0]])), [[0.25, 0.75], [0, 0]])


def test_density_growth_is_a_gamma_density_within_its_reach():
    mean = 2 + 1.2 * Z
    G = growth.gamma_density_growth(EDGES, mean, 0.75, reach=3)
    density = stats.gamma.pdf(Z[5:9] - EDGES[5], (mean[5] - EDGES[5]) / 0.75, scale=0.75)
    assert_allclose(G[5, 5:9], shares(density))
    assert not G[5, 9:].any()


def test_size_growth_is_the_mass_of_a_gamma_distribution():
    mean = 2 + 1.2 * Z
    mass = np.diff(stats.gamma.cdf(EDGES, mean[:, None] / 0.25, scale=0.25))
    assert_allclose(growth.gamma_size_growth(EDGES, mean, 0.25), shares(np.triu(mass)), atol=1e-8)


def test_increment_growth_puts_the_tail_in_the_last_class():
    increment = stats.gamma(12 / 0.75, scale=0.75)
    G = growth.gamma_increment_growth(EDGES, np.full(22, 12.0), 0.75)
    assert G[0, 2] == pytest.approx(increment.cdf(12.5) - increment.cdf(7.5))
    assert G[18, 21] == pytest.approx(increment.sf(12.5))


@given(st.floats(0, 8), st.floats(1.02, 1.4), st.floats(0.2, 2))
def test_no_crab_shrinks_or_vanishes(intercept, slope, scale):
    mean = intercept + slope * Z
    for G in (
        growth.gamma_density_growth(EDGES, mean, scale, 8),
        growth.gamma_size_growth(EDGES, mean, scale),
        growth.gamma_increment_growth(EDGES, mean - Z, scale),
    ):
        assert_allclose(G.sum(axis=1), 1)
        assert G.min() >= 0
        assert not np.tril(G, -1).any()


def test_growth_is_the_same_when_traced():
    def matrix(mean):
        return growth.gamma_density_growth(EDGES, mean, 0.75, 8)

    assert_allclose(jax.jit(matrix)(1.2 * Z), matrix(1.2 * Z), atol=1e-14)


def test_recruit_sizes_follow_their_distributions():
    first = np.arange(22) < 6
    density = stats.gamma.pdf(Z - 25, 2.875, scale=4)
    assert_allclose(recruitment.gamma_density_shares(EDGES, 2.875, 4, 6), shares(density * first))
    mass = np.diff(stats.gamma.cdf(EDGES, 32.5))
    assert_allclose(recruitment.gamma_mass_shares(EDGES, 32.5, 1, 6), shares(mass * first))
    density = stats.lognorm.pdf(Z, 0.2, scale=40)
    assert_allclose(recruitment.lognormal_shares(Z, 40, 0.2), shares(density))


def test_recruits_are_split_between_classes():
    split = recruitment.split_shares(jnp.array([0.5, 0.2]), 4)
    assert_allclose(recruitment.recruits_at_size(np.log(10.0), split), [5, 1, 4, 0])


def test_an_ogive_runs_from_0_to_1():
    assert_allclose(moult.free_ogive(jnp.array([0.2, 0.6]), 5, first=1), [0, 0.2, 0.6, 1, 1])


def test_crab_mature_by_their_new_size():
    G = np.array([[0.25, 0.75], [0.0, 1.0]])
    after = moult.moult(jnp.array([[100.0, 0.0], [7.0, 0.0]]), G, jnp.array([0.0, 0.4]))
    assert_allclose(after, [[25, 45], [7, 30]])


def test_logistic_curves_pass_their_points():
    sizes = jnp.array([40.0, 70.0])
    curve = selectivity.logistic(sizes, 40.0, selectivity.slope_between(40.0, 70.0))
    assert_allclose(curve, [0.5, 0.95])
    assert_allclose(selectivity.scaled_to_last(curve), [0.5 / 0.95, 1])
    steep = selectivity.logistic_mixture(sizes, 0.3, jnp.array([40.0, 70.0]), jnp.array([9.0, 9.0]))
    assert_allclose(steep, [0.15, 0.3 + 0.35])


@pytest.mark.parametrize(("increment_mm", "scale_mm"), [(0.5, 1.5), (3.0, 0.25), (16.0, 4.0)])
def test_quadrature_gives_the_incomplete_gamma_functions_masses(increment_mm, scale_mm):
    for exact, quick, arguments in (
        (
            growth.gamma_increment_growth,
            quadrature.gamma_increment_growth,
            (increment_mm + 0 * Z, scale_mm),
        ),
        (recruitment.gamma_mass_shares, quadrature.gamma_mass_shares, (32 / scale_mm, scale_mm, 4)),
    ):
        assert_allclose(quick(EDGES, *arguments), exact(EDGES, *arguments), atol=1e-8)
