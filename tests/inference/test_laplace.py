"""Laplace's approximation, against a Kalman filter, quadrature and finite differences."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import integrate, optimize, stats

from ddecrab.inference.optimising import laplace
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.inference.optimising.objective import Objective
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Parameter, Space
from ddecrab.settings import Settings

YEARS = 40
NOISE_SD = 0.4


class Hidden(Model):
    """An AR(1) state, seen with normal noise. NaN marks padded years."""

    expect = series = reference_points = project = None

    def prepare(self):
        known = ~np.isnan(self.stock)
        self.data = {"seen": np.nan_to_num(self.stock), "known": known}
        self.parameters = {
            "mean": Parameter(0.0),
            "rho": Parameter(0.0, -0.99, 0.99),
            "log_sd": Parameter(0.0),
            "state": Parameter(np.zeros(len(known)), free=known, random=True),
        }

    def terms(self, params):
        x, rho, sd = params["state"] - params["mean"], params["rho"], jnp.exp(params["log_sd"])
        steps = norm.logpdf(x[1:], rho * x[:-1], sd) @ self.data["known"][1:]
        first = norm.logpdf(x[0], 0, sd / jnp.sqrt(1 - rho**2))
        return {"process": -first - steps, "data": -self.seen(params["state"]) @ self.data["known"]}

    def seen(self, state):
        return norm.logpdf(self.data["seen"], state, NOISE_SD)


class Counted(Hidden):
    """The same state as the log mean of Poisson counts, so that H varies with the state."""

    def seen(self, state):
        return self.data["seen"] * state - jnp.exp(state)


def kalman(theta, seen):
    """Return the negative log likelihood, and the smoothed means and variances."""
    mean, rho, sd = theta[0], theta[1], np.exp(theta[2])
    x, p, total, steps = 0.0, sd**2 / (1 - rho**2), 0.0, []
    for y in seen - mean:
        total -= stats.norm.logpdf(y, x, np.sqrt(p + NOISE_SD**2))
        gain = p / (p + NOISE_SD**2)
        x, p = x + gain * (y - x), (1 - gain) * p
        steps.append((x, p))
        x, p = rho * x, rho**2 * p + sd**2
    smoothed = [steps[-1]]
    for x, p in steps[-2::-1]:
        ahead = rho**2 * p + sd**2
        back, (later_x, later_p) = rho * p / ahead, smoothed[0]
        smoothed.insert(0, (x + back * (later_x - rho * x), p + back**2 * (later_p - ahead)))
    means, variances = np.transpose(smoothed)
    return total, mean + means, variances


def differenced(function, x, step):
    shifts = step * np.eye(len(x))
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in shifts])


def marginal(model):
    space = Space.of(model.parameters)
    return laplace.Marginal(Objective(model, space), space, space.start)


def fit(model, **options):
    return optimise(model, OptimizerSettings(), seed=0, progress=False, **options)


@pytest.fixture(scope="module")
def seen():
    rng = np.random.default_rng(1)
    state = np.zeros(YEARS)
    for year in range(1, YEARS):
        state[year] = 0.7 * state[year - 1] + rng.normal(0, 0.6)
    return 1.0 + state + rng.normal(0, NOISE_SD, YEARS)


@pytest.mark.parametrize("theta", [[0.0, 0.0, 0.0], [1.2, 0.8, -0.7], [-3.0, -0.5, 1.0]])
def test_linear_gaussian_likelihood_and_gradient_equal_the_kalman_filters(seen, theta):
    value, gradient = marginal(Hidden(seen, Settings()))(np.array(theta))

    assert value == pytest.approx(kalman(theta, seen)[0], abs=1e-10)
    expected = differenced(lambda x: kalman(x, seen)[0], np.array(theta), 1e-5)
    np.testing.assert_allclose(gradient, expected, rtol=1e-7, atol=1e-7)


def test_fit_gives_the_kalman_smoother_widened_by_the_fixed_effects(seen):
    estimate = fit(Hidden(seen, Settings()))

    def likelihood(x):
        return kalman(x, seen)[0]

    theta = optimize.minimize(likelihood, [1, 0.5, -0.5], method="Nelder-Mead", tol=1e-9).x
    hessian = differenced(lambda x: differenced(likelihood, x, 1e-4), theta, 1e-4)
    covariance = np.linalg.inv(hessian)
    _, means, variances = kalman(theta, seen)
    response = differenced(lambda x: kalman(x, seen)[1], theta, 1e-5).T
    assert estimate.converged
    assert estimate.objective == pytest.approx(likelihood(theta), abs=1e-9)
    np.testing.assert_allclose(estimate.point, [*theta, *means], atol=1e-5)
    np.testing.assert_allclose(estimate.covariance[:3, :3], covariance, atol=1e-6)
    np.testing.assert_allclose(estimate.covariance[3:, :3], response @ covariance, atol=1e-6)
    widened = variances + np.diag(response @ covariance @ response.T)
    np.testing.assert_allclose(np.diag(estimate.covariance)[3:], widened, rtol=1e-5)


def test_padded_years_are_left_out_and_compile_nothing(seen):
    theta = np.array([1.0, 0.5, -0.5])
    marginal(Hidden(seen, Settings()))(theta)
    compiled = len(laplace._derivatives._programs)

    padded = np.where(np.arange(YEARS) < 30, seen, np.nan)
    value, _ = marginal(Hidden(padded, Settings()))(theta)

    assert value == pytest.approx(kalman(theta, seen[:30])[0], abs=1e-10)
    assert len(laplace._derivatives._programs) == compiled


def test_with_every_fixed_effect_held_the_states_are_still_solved(seen):
    theta = [1.0, 0.5, -0.5]

    estimate = fit(Hidden(seen, Settings()), fixed=dict(enumerate(theta)))

    total, means, variances = kalman(theta, seen)
    assert estimate.objective == pytest.approx(total, abs=1e-10)
    np.testing.assert_allclose(estimate.point[3:], means, atol=1e-9)
    np.testing.assert_allclose(np.diag(estimate.covariance)[3:], variances, rtol=1e-9)


def test_gradient_matches_finite_differences_where_the_model_is_not_gaussian(seen):
    counts = np.random.default_rng(2).poisson(np.exp(seen)).astype(float)
    surface, theta = marginal(Counted(counts, Settings())), np.array([0.3, 0.4, -0.2])

    expected = differenced(lambda x: surface(x)[0], theta, 1e-5)

    np.testing.assert_allclose(surface(theta)[1], expected, rtol=1e-7)


def test_large_counts_come_close_to_the_exact_integral():
    counts = np.where(np.arange(YEARS) < 1, 200.0, np.nan)
    peak = 200 * np.log(200) - 200

    value, _ = marginal(Counted(counts, Settings()))(np.array([5.0, 0.0, 0.0]))

    exact, _ = integrate.quad(
        lambda u: stats.norm.pdf(u, 5) * np.exp(200 * u - np.exp(u) - peak), 4, 7, points=[5.3]
    )
    assert value == pytest.approx(-np.log(exact) - peak, abs=1 / 200)  # the error is O(1/n)
