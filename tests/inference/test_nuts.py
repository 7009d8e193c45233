import copy
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import signal, stats

from ddecrab.inference.draws import tangent
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.methods import InferenceSettings, infer
from ddecrab.inference.sampling import convergence
from ddecrab.inference.sampling.frame import Frame
from ddecrab.inference.sampling.kernel import StepTuner
from ddecrab.inference.sampling.mixing import mixing
from ddecrab.inference.sampling.necks import Necks
from ddecrab.inference.sampling.nuts import SamplerSettings, sample
from ddecrab.inference.sampling.posterior import Posterior
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Parameter, Space
from ddecrab.models.protocols import Solved
from ddecrab.runtime.cores import core_limit
from ddecrab.settings import Settings

COVARIANCE = np.array([[100.0, 0.095], [0.095, 1e-4]])


class Known(Model):
    """A correlated normal, a gamma and a beta; ``data`` splits the normal into two far modes."""

    engines = ("jax",)
    expect = series = reference_points = project = None

    def prepare(self):
        self.data = np.float64(self.stock)
        self.parameters = {
            "normal": Parameter(np.zeros(2)),
            "gamma": Parameter(1.0, lower=0),
            "beta": Parameter(0.5, 0, 1),
            "held": Parameter(7.0, free=False),
        }

    def guesses(self, start, rng):
        return [start | {"normal": np.array([side * self.stock, 0])} for side in (1, -1)]

    def terms(self, params):
        x = params["normal"] - jnp.array([1, 0]) * self.data * jnp.sign(params["normal"][0])
        gamma, beta = params["gamma"], params["beta"]
        return {
            "normal": x @ np.linalg.inv(COVARIANCE) @ x / 2,
            "others": gamma - 2 * jnp.log(gamma) - jnp.log(beta) - 4 * jnp.log1p(-beta),
        }


def draw(separation=0.0, seed=0, **settings):
    return sample(Known(separation, Settings()), SamplerSettings(**settings), seed, progress=False)


def test_draws_follow_known_distributions():
    estimate = draw()
    draws = estimate.draws[:, ::5].reshape(-1, 5)

    assert estimate.converged
    exact = [stats.norm(0, 10), stats.norm(0, 0.01), stats.gamma(3), stats.beta(2, 5)]
    for column, distribution in zip(draws.T, exact, strict=False):
        assert stats.kstest(column, distribution.cdf).pvalue > 1e-3
    assert np.corrcoef(draws[:, :2].T)[0, 1] == pytest.approx(0.95, abs=0.015)
    assert (draws[:, 4] == 7).all()


class Cut(Known):
    def admits(self, params):
        return params["gamma"] > 2


def test_impossible_points_are_cut_off_exactly():
    estimate = sample(Cut(0.0, Settings()), SamplerSettings(), 0, progress=False)
    gamma = stats.gamma(3)

    assert estimate.converged and estimate.draws[..., 2].min() > 2
    cut_off = stats.kstest(
        estimate.draws[:, ::5, 2].ravel(), lambda x: 1 - gamma.sf(x) / gamma.sf(2)
    )
    assert cut_off.pvalue > 1e-3


def test_a_seed_gives_the_same_draws_on_any_number_of_cores():
    first = draw(draws=50, extensions=0).draws
    with core_limit(1):
        np.testing.assert_array_equal(draw(draws=50, extensions=0).draws, first)
    assert not np.array_equal(draw(seed=1, draws=50, extensions=0).draws, first)


def test_two_modes_fail_the_checks():
    estimate = draw(separation=300.0, draws=200, extensions=0)
    assert not estimate.converged
    assert "The chains disagree" in estimate.problems[0]


def test_sampling_goes_on_until_the_chains_have_mixed():
    estimate = draw(draws=60, extensions=50)
    assert estimate.converged and estimate.draws.shape[1] > 60


def test_the_numpyro_model_has_the_samplers_density():
    model, x = Known(0.0, Settings()), np.array([0.3, 0.001, 0.5, -1.0, 0.2])
    theirs = log_density(model.numpyro_model, (), {}, {"unconstrained": x})[0]
    assert -theirs == pytest.approx(Posterior.of(model, Space.of(model.parameters))(x)[0])


def test_effective_size_of_an_autoregression_and_r_hat_of_unequal_spreads():
    noise = np.random.default_rng(0).normal(size=(4, 20_000, 1))
    ess, rhat, _ = mixing(signal.lfilter([1], [1, -0.8], noise, axis=1))

    assert ess[0] == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)
    assert rhat[0] < 1.002
    assert mixing(noise * np.array([1, 1, 1, 3])[:, None, None])[1][0] > 1.05


def _product(model, params):
    return params["gamma"] * params["beta"]


def test_the_delta_method_gives_the_variance_of_a_product():
    covariance = np.zeros((5, 5))
    covariance[2:4, 2:4] = [[0.04, 0.003], [0.003, 0.0025]]
    estimate = Estimate(np.array([0, 0, 3.0, 0.4, 7]), covariance=covariance)

    summary = tangent(_product, Known(0.0, Settings()), estimate).summary(positive=True)

    sd = np.sqrt(0.4**2 * 0.04 + 3**2 * 0.0025 + 2 * 3 * 0.4 * 0.003)
    assert (summary.estimate, summary.sd) == pytest.approx((1.2, sd), rel=1e-4)
    assert summary.q975 == pytest.approx(1.2 * np.exp(1.959964 * sd / 1.2), rel=1e-4)


def test_xla_is_left_enough_threads_to_run_chains_at_once():
    # With PJRT_NPROC=1, long computations queue behind each other, whatever thread calls them.
    environment = {name: value for name, value in os.environ.items() if name != "PJRT_NPROC"}
    program = "import os, ddecrab.runtime.jax_setup; print(os.environ.get('PJRT_NPROC'))"
    assert (
        subprocess.check_output([sys.executable, "-c", program], env=environment).strip() == b"None"
    )


def test_the_tail_size_sees_a_tail_that_sticks():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 2000, 1))
    assert mixing(draws).tail_ess[0] == pytest.approx(8000, rel=0.15)

    # The same values, with each chain's lowest 5% moved into one long visit.
    order = np.argsort(draws > np.quantile(draws, 0.05), axis=1, kind="stable")
    found = mixing(np.roll(np.take_along_axis(draws, order, axis=1), 950, axis=1))
    assert found.tail_ess[0] < 400
    passing = {"max_rhat": 1.0, "min_ess": 1000, "min_tail_ess": found.tail_ess[0]}
    assert "in the tails" in convergence.problems(passing)[0]


class Funnel(Known):
    def prepare(self):
        self.data = np.float64(0)
        self.parameters = {"v": Parameter(0.0), "x": Parameter(np.zeros(2))}

    guesses = Model.guesses

    def terms(self, params):
        v, x = params["v"], params["x"]
        return {"v": (v / 2.5) ** 2 / 2, "x": jnp.sum(x**2 * jnp.exp(-v) + v) / 2}


def funnels():
    return [sample(Funnel(0, Settings()), SamplerSettings(), i, progress=False) for i in range(16)]


def test_a_funnel_that_passes_in_silence_has_its_true_tail():
    silent = [run for run in funnels() if run.converged and not run.warnings]
    shares = [np.mean(run.draws[..., 0] < 2.5 * stats.norm.ppf(0.025)) for run in silent]

    assert len(silent) >= 4
    np.testing.assert_allclose(shares, 0.025, atol=0.0125)


@pytest.mark.optimised
@pytest.mark.slow
def test_a_funnel_that_is_not_opened_never_passes_in_silence(monkeypatch):
    monkeypatch.setattr(Necks, "fitted", lambda x, gradients: Necks.none(x.shape[1]))
    runs = funnels()

    assert all(run.problems or run.warnings for run in runs)
    retried = [run for run in runs if run.diagnostics["retries"]]
    assert retried
    for run in retried:
        share = run.diagnostics["first_divergent_share"]
        assert share >= 0.01 and f"At first {share:.1%} of transitions" in run.warnings[0]
    assert any("where v is low" in " ".join(run.warnings) for run in runs)


def test_a_smooth_posterior_stops_at_the_first_look_with_no_warning():
    estimate = draw()
    assert estimate.draws.shape[:2] == (4, 500) and not estimate.warnings
    assert draw(draws=700).draws.shape[1] == 700


class Nowhere(Known):
    def admits(self, params):
        return params["gamma"] > 100


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_a_fit_that_holds_an_inadmissible_point_has_not_converged(method):
    model = Nowhere(0.0, Settings())
    model.methods = ("nuts", "mle")
    estimate = infer(model, method, InferenceSettings(), 0, progress=False)
    assert "abundance reaches zero" in estimate.problems[-1]


class Sketched(Known, Solved):
    """Runs in lockstep. Its sketch takes the gamma's rate to be ``1 + error``."""

    error = 0.3

    lanes = 4
    states = season = past_catch_kt = within_year = attribution = future_surveys = audit = None

    def prepare(self):
        super().prepare()
        self.data = np.float64(0)

    guesses = Model.guesses

    def sketch(self):
        sketch = copy.copy(self)
        sketch.data = np.float64(self.error)
        return sketch

    def terms(self, params):
        exact = copy.copy(self)
        exact.data = 0.0
        return Known.terms(exact, params) | {"error": self.data * params["gamma"]}


@pytest.mark.parametrize(("error", "kept"), [(0.3, True), (20.0, False)])
def test_chains_in_lockstep_draw_the_model_and_not_its_sketch(error, kept):
    model = Sketched(0.0, Settings())
    model.error = error
    estimate = sample(model, SamplerSettings(chains=8, draws=2000), 0, progress=False)

    assert estimate.converged and ("corrected_share" in estimate.diagnostics) == kept
    assert stats.kstest(estimate.draws[:, ::10, 2].ravel(), stats.gamma(3).cdf).pvalue > 1e-3
    assert np.abs(np.corrcoef(estimate.draws[..., 0]) - np.eye(8)).max() < 0.15


def test_a_frame_straightens_a_peaked_element_and_carries_gradients_exactly():
    y = np.random.default_rng(0).normal(size=(2000, 2))
    x = np.column_stack([np.sinh(2 * y[:, 0]), y[:, 1]])

    def potential(x):
        return jnp.arcsinh(x[0]) ** 2 / 8 + jnp.log1p(x[0] ** 2) / 2 + x[1] ** 2 / 2

    gradients = np.asarray(jax.vmap(jax.grad(potential))(x))
    frame = Frame.straight(np.zeros(2), np.eye(2)).refitted(x, gradients)
    z, carried = frame.whitened(x, gradients)

    assert frame.necks.width[0] < 10 and frame.necks.width[1] > 1e6
    assert stats.kurtosis(z[:, 0]) < stats.kurtosis(x[:, 0]) / 10
    np.testing.assert_allclose(frame.points(z)[0], x, atol=1e-9)
    traced = jax.vmap(jax.grad(lambda z: potential(frame.point(z)[0]) - frame.point(z)[1]))(z)
    np.testing.assert_allclose(carried, traced, atol=1e-9)


def test_necks_open_a_funnel_and_carry_gradients_both_ways():
    y = np.random.default_rng(0).normal(size=(2000, 2))
    x = np.column_stack([1.5 * y[:, 0], np.exp(0.75 * y[:, 0]) * y[:, 1]])

    def potential(x):
        return (x[0] / 1.5) ** 2 / 2 + (x[1] ** 2 * jnp.exp(-x[0]) + x[0]) / 2

    gradients = np.asarray(jax.vmap(jax.grad(potential))(x))
    necks = Necks.fitted(x, gradients)
    opened, carried = necks.opened(x, gradients)

    assert necks.slopes[1, 0] == pytest.approx(0.5, abs=0.1)
    np.testing.assert_allclose(necks.closed(opened, carried), [x, gradients], atol=1e-8)

    def along_y(y):
        jacobian = jax.jacobian(lambda y: necks.point(y, jnp)[0])(y)
        return potential(necks.point(y, jnp)[0]) - jnp.log(jnp.linalg.det(jacobian))

    np.testing.assert_allclose(carried, jax.vmap(jax.grad(along_y))(opened), atol=1e-8)
    stated = jax.vmap(potential)(x) - necks.point(opened)[1]
    np.testing.assert_allclose(stated, jax.vmap(along_y)(opened), atol=1e-8)


def test_the_step_tuner_reads_numpyros_state_rightly():
    tuner, memory = StepTuner(jnp.array(0.5), jnp.array(0.8)), jnp.zeros(4)
    assert tuner.trial(memory) == 0.5

    # Hoffman and Gelman's first update, with t0 = 10 and gamma = 0.05.
    first = tuner.updated(memory, 0.6)
    assert tuner.trial(first) == pytest.approx(np.exp(-0.2 / 11 / 0.05))
    second = tuner.updated(first, 1.0)
    weight, logs = 2**-0.75, np.log([tuner.trial(first), tuner.trial(second)])
    assert np.log(tuner.averaged(second)) == pytest.approx(logs @ [1 - weight, weight])
