"""The likelihood of surveys that caught nothing, against SciPy and quadrature."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

from ddecrab.errors import InputError
from ddecrab.models.observation.area_index import AreaIndex
from ddecrab.models.observation.index import Index, IndexSettings
from ddecrab.models.observation.likelihoods import censored

STAGES = list("abcde")


def rows_of(values, cv=0.0):
    """``values`` is [year, series]."""
    values = np.array(values, float).reshape(len(values), -1)
    year, series = np.indices(values.shape).reshape(2, -1)
    columns = {"series": np.array(STAGES)[series], "area": "north", "year": 2000 + year}
    return pd.DataFrame(columns | {"value": values.ravel(), "sd": np.ravel(cv * values)})


def predicted(index, expected, own_sd=0.4, shared_sd=0.0):
    ones = np.ones(index.series.shape[1])
    params = {"K": 1.0, "q": ones, "sigma_o": own_sd * ones, "sigma_y": shared_sd}
    prediction = index.predict(params, np.ones(len(index.value)))
    return prediction._replace(expected=expected * jnp.ones(len(index.value)))


def test_a_zero_has_the_chance_of_falling_under_the_least_value_of_its_series():
    index = Index.of(rows_of([[2, 7], [0, 9], [5, np.nan]]), IndexSettings())
    law = stats.lognorm(0.4, scale=3.0)

    ours = index.log_slope - jax.jit(Index.by_row)(index, predicted(index, 3.0))

    pdf = law.logpdf
    np.testing.assert_allclose(ours, [pdf(2), pdf(7), law.logcdf(2), pdf(9), pdf(5), 0], rtol=1e-12)


def test_a_zero_takes_the_median_sd_of_the_five_smallest_values():
    values, cv = np.arange(8.0)[:, None], np.c_[[9, 0.9, 0.5, 0.7, 0.8, 0.6, 0.1, 0.1]]

    index = Index.of(rows_of(values, cv), IndexSettings())

    assert index.sd[0] == pytest.approx(np.sqrt(np.log(1 + 0.7**2)))
    assert np.isnan(index.labels["own_sd"][0])


@pytest.mark.parametrize("kind", [Index, AreaIndex])
def test_the_density_and_the_chance_of_a_zero_add_up_to_one(kind):
    index = kind.of(rows_of([[2, 1], [0, 0], [5, 3]]), IndexSettings())
    prediction = predicted(index, np.tile([4, 1.5], 3), shared_sd=0.3)

    @jax.jit
    def density(value):
        """Of the last row, given the one before it."""
        own = index.holding(jnp.asarray(index.value).at[-1].set(value))
        return jnp.exp(own.log_slope - own.by_row(prediction))[-1]

    above = integrate.quad(density, 1, np.inf, epsabs=1e-11)[0]

    assert density(0.0) > 0.01 and density(0.0) + above == pytest.approx(1, abs=1e-9)


def test_the_term_of_a_zero_is_scipys_and_smooth_far_into_both_tails():
    z = np.array([-1e4, -300, -37, -20.001, -19.999, -5, 0, 5, 7.999, 8.001, 37, 1e4])
    slope = jax.vmap(jax.grad(censored))

    np.testing.assert_allclose(censored(z), -special.log_ndtr(z), rtol=1e-12, atol=1e-15)
    assert np.isfinite(slope(z)).all()
    # JAX changes its formula at -20. The true third derivative there is -2 / z³, nearly.
    third = np.diff(censored(-20 + 0.01 * np.arange(-4.5, 5)), 3) / 0.01**3
    np.testing.assert_allclose(third, -2 / 20**3, rtol=0.05)


def exact_score(values, expected, own_sd, shared_sd):
    """Integrate the shared error out of one survey, whose limits are all 1."""
    e = np.linspace(-25, 25, 100001)[:, None]
    mean, logs = np.log(expected) + e, np.log(np.where(values > 0, values, 1))
    each = np.where(
        values > 0, stats.norm.logpdf(logs, mean, own_sd), stats.norm.logcdf(0, mean, own_sd)
    )
    joint = each.sum(axis=1) + stats.norm.logpdf(e[:, 0], 0, shared_sd)
    return -special.logsumexp(joint) - np.log(e[1, 0] - e[0, 0])


def survey_error(values, expected, shared_sd):
    # The other two years give every series zeros, and a limit of 1.
    index = AreaIndex.of(rows_of([values, np.ones(5), np.zeros(5)]), IndexSettings())
    ours = jax.jit(AreaIndex.by_row)(index, predicted(index, np.tile(expected, 3), 0.5, shared_sd))
    return abs(ours[:5].sum() - exact_score(np.array(values), expected, 0.5, shared_sd))


@pytest.mark.parametrize("values", [[0, 3, 2, 5, 1], [4, 3, 0, 5, 1]])
def test_a_zero_is_judged_given_all_the_rest_of_its_survey(values):
    assert survey_error(values, np.array([2, 1, 4, 3, 0.5]), 0.6) < 1e-9


def test_without_a_shared_error_the_zeros_of_a_survey_are_independent():
    rows = rows_of([[2, 1, 3], [0, 0, 4]])
    index, plain = (kind.of(rows, IndexSettings()) for kind in (AreaIndex, Index))

    def score(index, shared_sd):
        return index.by_row(predicted(index, 1.5, 0.4, shared_sd)).sum()

    assert score(index, 0.0) == pytest.approx(float(score(plain, 0.0)), rel=1e-12)
    assert abs(jax.grad(score, 1)(index, 0.0)) < 1e-15 and score(index.ignored(), 0.5) == 0


@pytest.mark.parametrize(("shared_sd", "most"), [(0.25, 1e-6), (0.5, 1e-4), (1.0, 0.002)])
def test_several_zeros_are_judged_as_by_a_fine_grid(shared_sd, most):
    rng = np.random.default_rng(0)
    errors = [
        survey_error([0] * zeros + [2] * (5 - zeros), level * rng.lognormal(0, 0.5, 5), shared_sd)
        for zeros in (2, 3, 4, 5)
        for level in (0.1, 0.5, 1, 3, 100)
    ]
    assert max(errors) < most


@pytest.mark.parametrize("kind", [Index, AreaIndex])
@pytest.mark.parametrize("expected", [1e-30, 1.0, 1e30])
def test_gradients_are_finite_however_far_the_model_is_from_a_zero(kind, expected):
    index = kind.of(rows_of([[2, 1, 3], [0, 0, 0], [np.nan, 0, 3]]), IndexSettings())

    def score(x):
        return index.by_row(predicted(index, *jnp.exp(x))).sum()

    value, gradient = jax.value_and_grad(score)(np.log([expected, 0.05, 0.3]))

    assert np.isfinite([value, *gradient]).all()


def test_dropping_zeros_overstates_a_stock_and_censoring_does_not():
    values = np.random.default_rng(1).lognormal(0, 1, 2000)

    def log_median(under_limit):
        index = Index.of(rows_of(np.where(values < 0.8, under_limit, values)), IndexSettings())
        score = jax.jit(lambda x: index.by_row(predicted(index, *jnp.exp(x))).sum())
        return optimize.minimize(score, [0.3, -0.3], jac=jax.jit(jax.grad(score))).x[0]

    cut = np.log(0.8)
    assert log_median(np.nan) == pytest.approx(stats.norm.pdf(cut) / stats.norm.sf(cut), abs=0.05)
    assert log_median(0.0) == pytest.approx(0, abs=0.05)


def test_a_simulated_survey_under_the_limit_is_zero_if_its_series_has_zeros():
    index = Index.of(rows_of([[2, 2], [0, 3]] * 2000), IndexSettings())

    drawn = index.redrawn(predicted(index, 2.5), np.random.default_rng(0)).value.reshape(-1, 2)

    assert np.mean(drawn[:, 0] == 0) == pytest.approx(stats.lognorm.cdf(2, 0.4, 0, 2.5), abs=0.02)
    assert drawn[drawn[:, 0] > 0, 0].min() >= 2 > drawn[:, 1].min() > 0


def test_surveys_that_are_all_zero_are_refused():
    with pytest.raises(InputError, match="'a' in 2000 is zero, like every other survey"):
        Index.of(rows_of([0, 0, np.nan]), IndexSettings())


def with_shared_part(values, cv):
    """Return an index, its prediction, and each row's own and shared sd as they should be."""
    index = replace(AreaIndex.of(rows_of(values, cv), IndexSettings()), shared_part=0.4)
    variance = np.asarray(index.sd) ** 2
    own, shared = np.sqrt(0.3**2 + 0.6 * variance), np.sqrt(0.2**2 + 0.4 * variance)
    return index, predicted(index, 2.0, 0.3, 0.2), own, shared


def test_a_shared_part_of_the_surveys_variance_gives_a_multivariate_normal():
    rng = np.random.default_rng(0)
    values, cv = rng.lognormal(0.7, 0.5, (3, 4)), rng.uniform(0.1, 0.8, (3, 4))
    index, prediction, own, shared = with_shared_part(values, cv)
    covariance = np.diag(own**2) + np.outer(shared, shared) * np.kron(np.eye(3), np.ones((4, 4)))

    ours = jax.jit(AreaIndex.by_row)(index, prediction).sum()

    law = stats.multivariate_normal(cov=covariance)
    assert ours == pytest.approx(-law.logpdf(np.log(values.ravel() / 2)), rel=1e-12)
    np.testing.assert_allclose(prediction.sd**2, 0.3**2 + 0.2**2 + np.log1p(cv.ravel() ** 2))
    drawn = [index.errors(prediction, rng.standard_normal) for _ in range(2000)]
    np.testing.assert_allclose(np.cov(np.transpose(drawn)), covariance, atol=0.05)


@pytest.mark.parametrize(("first", "most"), [([0, 3, 2, 5], 1e-9), ([0, 3, 0, 0], 1e-4)])
def test_zeros_with_a_shared_part_are_judged_as_by_quadrature(first, most):
    values = np.array([first, np.ones(4), np.zeros(4)])
    index, prediction, own, shared = with_shared_part(values, np.array([0.2, 0.8, 0.5, 0.4]))

    def joint(x):
        law = stats.norm(np.log(2) + shared[:4] * x, own[:4])
        each = np.where(values[0] > 0, law.pdf(np.log(np.maximum(values[0], 1))), law.cdf(0))
        return each.prod() * stats.norm.pdf(x)

    ours = jax.jit(AreaIndex.by_row)(index, prediction)[:4].sum()

    assert abs(ours + np.log(integrate.quad(joint, -10, 10, epsabs=0, epsrel=1e-11)[0])) < most
