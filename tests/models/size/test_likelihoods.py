"""Likelihoods and penalties, against SciPy and by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ddecrab.models.size import likelihoods, penalties


def test_the_lognormal_is_scipys_less_its_jacobian():
    observed, predicted = np.array([2.0, 5.0]), np.array([3.0, 4.0])
    sd = likelihoods.log_sd([0.2, 0.5])
    assert_allclose(stats.lognorm(sd).std() / stats.lognorm(sd).mean(), [0.2, 0.5])
    expected = -np.sum(stats.lognorm.logpdf(observed, sd, scale=predicted) + np.log(observed))
    assert_allclose(likelihoods.lognormal(observed, predicted, sd, constants=True), expected)


def test_what_has_no_weight_touches_neither_value_nor_gradient():
    observed, sd, weight = np.array([np.e, np.nan]), np.array([0.5, np.nan]), np.array([1.0, 0.0])

    def total(predicted):
        return likelihoods.lognormal(observed, predicted, sd, weight) + likelihoods.multinomial(
            observed, predicted, weight
        )

    value, gradient = jax.jit(jax.value_and_grad(total))(np.array([1.0, 0.0]))
    assert value == pytest.approx(2)
    assert_allclose(gradient, [-4 - np.e, 0])


def test_the_multinomial_is_scipys_up_to_a_constant():
    counts, p = np.array([3, 0, 7]), np.array([0.2, 0.3, 0.5])
    o = counts / 10
    ours = likelihoods.multinomial(o, p, 10) - likelihoods.multinomial(o, o, 10)
    theirs = stats.multinomial.logpmf(counts, 10, o) - stats.multinomial.logpmf(counts, 10, p)
    assert ours == pytest.approx(theirs)


def test_the_robust_likelihood_caps_the_cost_of_an_outlier():
    o, n = np.array([1.0, 0.0]), np.array(1e4)
    robust = jax.jit(likelihoods.robust_multinomial)
    assert robust(o, o, n) == pytest.approx(np.log(0.05 / n) - 2 * np.log(1.01))
    assert robust(o, o[::-1], n) - robust(o, o, n) == pytest.approx(2 * np.log(101))


def test_redrawn_proportions_have_binomial_moments():
    sizes = np.append(np.full(4000, 50), 0)
    drawn = likelihoods.redrawn_proportions(
        np.random.default_rng(0), np.tile([[0.2], [0.8]], (4001, 1, 1)), sizes
    )
    assert drawn[:-1, 0].mean() == pytest.approx(0.2, abs=0.004)
    assert drawn[:-1, 0].var() == pytest.approx(0.2 * 0.8 / 50, rel=0.1)
    assert not drawn[-1].any()


@pytest.mark.parametrize(("order", "expected"), [(0, 98), (1, 35), (2, 8)])
def test_roughness_ignores_padding(order, expected):
    padded, mask = np.array([0.0, 1.0, 4.0, 9.0, 1e6]), np.array([1.0, 1, 1, 1, 0])
    assert penalties.roughness(padded, order, mask) == pytest.approx(expected)


def test_centring_ignores_padding():
    assert_allclose(penalties.centred(jnp.array([1.0, 3.0, 50.0]), np.array([1, 1, 0])), [-1, 1, 0])
