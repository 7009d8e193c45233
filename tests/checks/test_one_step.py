from dataclasses import replace
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

from ddecrab.checks import one_step
from ddecrab.checks.one_step import total_residuals
from ddecrab.checks.size_samples import Sample
from ddecrab.models.base import Expected, Model
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.observation.totals import Series, Totals
from ddecrab.models.parameters.space import Parameter
from ddecrab.reporting.figures.compositions import _weights
from ddecrab.settings import Settings

SHARES, SIZES_MM, YEARS = np.array([0.1, 0.2, 0.02, 0.43, 0.25]), np.arange(25.0, 75, 10), 3000


def sample(true_size=40, stated_size=40, concentration=None):
    rng = np.random.default_rng(1)
    p = SHARES if concentration is None else rng.dirichlet(concentration * SHARES, YEARS)
    observed, ones = rng.multinomial(true_size, p, YEARS) / true_size, np.ones(YEARS)
    spread = concentration and concentration * ones
    return Sample(
        "", np.arange(YEARS), observed, np.outer(ones, SHARES), stated_size * ones, spread
    )


@pytest.mark.parametrize("concentration", [None, 8.0])
def test_residuals_of_the_right_model_are_independent_and_standard_normal(concentration):
    z = sample(concentration=concentration).residuals
    whole = z[np.isfinite(z[:, :-1]).all(axis=1), :-1]

    assert np.isnan(z[:, -1]).all()
    assert kstest(z[np.isfinite(z)], "norm").pvalue > 0.01
    np.testing.assert_allclose(np.corrcoef(whole.T), np.eye(4), atol=0.06)


def test_too_much_weight_shows_in_the_residuals_and_both_weights():
    heavy = sample(400, 1600)

    assert np.nanstd(heavy.residuals) == pytest.approx(2, rel=0.03)
    assert heavy.effective_size == pytest.approx(400, rel=0.04)
    assert heavy.francis_weight(SIZES_MM) == pytest.approx(0.25, rel=0.08)
    assert np.nanstd(replace(sample(concentration=8.0), concentration=None).residuals) > 1.8


def test_the_residuals_of_independent_series_are_independent():
    # With few crab, most of a residual is the draw that places its count within its step.
    rng, ones = np.random.default_rng(2), np.ones(YEARS)
    first, second = (
        Sample("", np.arange(YEARS), counts / 3, np.outer(ones, SHARES), 3 * ones).residuals.ravel()
        for counts in rng.multinomial(3, SHARES, (2, YEARS))
    )
    both = np.isfinite(first + second)

    assert abs(np.corrcoef(first[both], second[both])[0, 1]) < 4 / np.sqrt(both.sum())


def test_a_dirichlet_multinomial_is_weighted_by_its_sizes_after_the_cut():
    right = sample(concentration=8.0)

    shown = _weights([right], SIZES_MM).iloc[0]

    assert shown["Mean sample size"] == pytest.approx(40 * 9 / 48)
    assert shown["Effective sample size"] == pytest.approx(40 * 9 / 48, rel=0.05)
    assert shown["Francis weight"] == pytest.approx(1, rel=0.08)  # the model is right


@pytest.mark.parametrize(("count", "passed"), [(2, None), (6, None), (7, True)])
def test_a_few_residuals_decide_nothing(monkeypatch, count, passed):
    # Twice the sd fails if χ² > its 95% point / 4: a chance of 0.79 for 6 values, and 0.83 for 7.
    residuals = pd.DataFrame({"series": "y", "year": range(count), "residual": 0.5})
    monkeypatch.setattr(one_step, "total_residuals", lambda *_: residuals)
    model = RandomWalk(np.zeros(count), Settings(), "jax")
    fit = SimpleNamespace(model=model, estimate=SimpleNamespace(point=None))

    assert one_step.one_step_ahead(fit).passed is passed


class RandomWalk(Model):
    """The model of TMB's validation example, at its estimates."""

    series = reference_points = project = None

    def prepare(self):
        shown, years = Series("y", "index", "", "y"), np.arange(len(self.stock))
        y = Totals.yearly(shown, years, self.stock, np.exp(0.03189059898971087), log_scale=False)
        self.observed, self.parameters = {"y": y}, {"x": Parameter(self.stock, random=True)}

    def expect(self, params):
        x = params["x"]
        steps = normal(jnp.diff(x) - 0.8519115762518223, np.exp(-0.29730687356583474))
        return Expected({"y": x}, {"process": normal(x[0], 1000.0) + steps})


def test_a_random_walk_has_the_residuals_of_tmb(unfetched):
    table = pd.read_csv(unfetched("osa/random_walk.csv"))
    y = table["y"].to_numpy()

    ours = total_residuals(RandomWalk(y, Settings(), "jax"), y)["residual"]

    np.testing.assert_allclose(ours, table["tmb_residual"], atol=1e-4)
