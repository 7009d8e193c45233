"""Surveys of zero, from the fit through its checks, trials and figures."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats

import ddecrab
from ddecrab.advice.world import World
from ddecrab.checks.one_step import in_turn
from ddecrab.evaluation.errors import under_limits
from ddecrab.evaluation.surveys import Surveys
from ddecrab.models import observation, relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.observation.index import Index
from ddecrab.models.observation.rows import pytree
from ddecrab.reporting.figures import observations
from ddecrab.review.contradiction import survey_warnings

YEARS = np.arange(1990, 2021)
CATCH_KT = 0.72 * np.r_[np.linspace(8, 19, 12), np.linspace(12, 2, 8), np.full(11, 1.5)]
QUIETLY = {"workers": 1, "progress": False}


def stock_of(**indices):
    columns = {"year": YEARS, "timing": "before"}
    for name, values in indices.items():
        columns |= {name: values, f"{name}_cv": 0.3}
    landings = pd.DataFrame({"year": YEARS, "catch_kt": CATCH_KT})
    return ddecrab.IndexStock.from_frames(
        landings=landings, indices=pd.DataFrame(columns), facts={"capacity_kt": 100.0}
    )


@pytest.fixture(scope="module")
def values():
    """A logistic stock's surveys, of which the lowest quarter caught nothing."""
    B = [100.0]
    for catch in CATCH_KT[:-1]:
        B.append(B[-1] + 0.3 * B[-1] * (1 - B[-1] / 100) - catch)
    seen = B * np.random.default_rng(5).lognormal(0, 0.4, len(YEARS))
    return np.where(seen < np.quantile(seen, 0.25), 0, seen)


@pytest.fixture(scope="module")
def fit(values, tmp_path_factory):
    folder = tmp_path_factory.mktemp("zeros") / "fit"
    ddecrab.fit(stock_of(survey=values), model="logistic", method="mle", out=folder, progress=False)
    return ddecrab.load_fit(folder)


def test_a_stored_fit_says_how_many_zeros_it_had(fit):
    assert fit.converged and any("8 of the 31 values" in note for note in fit.notes)


@pytest.mark.parametrize("name", ["logistic", "logistic-dde"])
def test_the_guides_of_the_logistic_models_take_zeros(values, name):
    model = build_model(name, stock_of(survey=values))
    params = {key: np.asarray(own.start, float) for key, own in model.parameters.items()}

    found = jax.jit(jax.value_and_grad(model.objective))(params)

    assert all(np.isfinite(x).all() for x in jax.tree.leaves(found))


def test_a_peel_knows_only_its_own_limit_and_shares_the_compilation():
    values = np.r_[np.full(20, 50.0), 0, 40, np.full(8, 30), 10]
    model = build_model("logistic", stock_of(survey=values))

    peels = [relatives.peeled(model, years) for years in (1, 9, 12)]

    assert [own.observed["surveys"].limit[0] for own in (model, *peels)] == [10, 30, 40, 0]
    assert {jax.tree.structure(own) for own in peels} == {jax.tree.structure(model)}


def test_an_index_of_zeros_alone_is_left_out_with_a_warning(values):
    model = build_model("logistic", stock_of(survey=values, cpue=0 * values))
    params = {key: np.asarray(own.start, float) for key, own in model.parameters.items()}

    assert any("Every survey of cpue is zero" in said for said in model.about.warnings)
    assert np.isfinite(jax.jit(model.objective)(params))


def test_an_index_with_a_likelihood_of_its_own_refuses_zeros(fit):
    @pytree
    class Other(Index):
        def by_row(self, prediction):
            return self.weight * np.log(self.value / prediction.expected) ** 2

    with pytest.raises(ddecrab.InputError, match="is zero, which Other cannot score"):
        Other(**vars(fit.model.observed["surveys"])).note_zeros(replace(fit.model.about))


def test_the_residual_of_a_zero_is_the_mean_under_its_limit_or_normal_if_drawn():
    rng = np.random.default_rng(0)
    seen = rng.lognormal(np.log(3), 0.5, 4000)
    rows = pd.DataFrame({"value": np.where(seen < 4, 0, seen), "limit": 4.0, "log_scale": True})

    mean, drawn = (observation.residuals(rows, 3.0, 0.5, rng=own) for own in (None, rng))

    under = stats.truncnorm(-np.inf, np.log(4 / 3) / 0.5, scale=0.5)
    np.testing.assert_allclose(mean[seen < 4], under.mean())
    assert stats.kstest(drawn / 0.5, "norm").pvalue > 0.05


def test_one_step_residuals_of_a_censored_autoregression_are_white_noise():
    steps = np.arange(600)
    covariance = 0.8 ** np.abs(steps[:, None] - steps) + 0.3 * np.eye(600)
    scores = np.random.default_rng(1).standard_normal(600)
    errors = np.linalg.cholesky(covariance) @ scores

    residuals = in_turn(np.maximum(errors, 0), covariance, errors < 0)

    np.testing.assert_allclose(in_turn(errors, covariance, steps < 0), scores, atol=1e-10)
    assert stats.kstest(residuals, "norm").pvalue > 0.05
    assert abs(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) < 2 / np.sqrt(600)


def test_the_checks_count_zeros_and_pass_a_model_that_is_right(fit):
    findings = ddecrab.check(fit, retro=1, **QUIETLY)

    assert all(findings[kind].passed for kind in ("runs", "predictive", "one_step"))
    assert findings["runs"].tables["runs"]["residuals"].item() == len(YEARS)
    assert findings["one_step"].tables["series"]["residuals"].item() == len(YEARS)
    assert findings["retrospective"].tables["peels"]["converged"].all()


@pytest.mark.parametrize(("times_limit", "is_warned"), [(0.01, False), (1.2, False), (30, True)])
def test_a_last_zero_contradicts_only_a_fit_far_above_its_limit(
    fit, values, times_limit, is_warned
):
    model = build_model("logistic", stock_of(survey=np.append(values[:-1], 0)))
    prediction = fit.outputs["prediction"]
    last = times_limit * values[values > 0].min()
    expected = prediction["expected"]
    expected = expected._replace(q50=np.append(expected.q50[:-1], last))
    outputs = {**fit.outputs, "prediction": {**prediction, "expected": expected}, "series": {}}

    warnings = survey_warnings(model, outputs)

    assert ["found nothing (that is, under" in said for said in warnings] == [True] * is_warned


def test_the_errors_of_a_trial_keep_their_mean_and_sd_though_many_surveys_were_zero():
    true = np.random.default_rng(2).normal(0.1, 0.6, (1, 3000, 1))

    filled = under_limits(np.maximum(true, 0), true < 0)

    assert (filled.mean(), filled.std()) == pytest.approx((true.mean(), true.std()), abs=0.02)
    assert (filled[true < 0] < 0).all() and (filled == true)[true > 0].all()


@pytest.mark.parametrize("assess", ["survey", "logistic"])
def test_a_trial_records_zeros_and_assesses_them(fit, values, assess, monkeypatch):
    recorded, news = [], Surveys.news

    def spied(self, world: World, future, step, errors):
        """Every second year's survey is far too low."""
        low = errors._replace(future=errors.future - 5.0 * (np.arange(4) % 2 == 0)[:, None])
        found = news(self, world, future, step, low)
        recorded.extend(value for own in found for value in own.indices.ravel())
        return found

    monkeypatch.setattr(Surveys, "news", spied)
    trial = ddecrab.evaluate(fit, rule="dfo", assess=assess, years=3, replicates=2, **QUIETLY)

    assert 0 in recorded and all(x == 0 or x >= values[values > 0].min() for x in recorded)
    assert not trial.table["failed"].any() and (trial.table["catch_kt"] > 0).all()


def test_numpyro_scores_and_draws_zeros(values):
    model = handlers.seed(ddecrab.to_numpyro(stock_of(survey=values), model="logistic"), 0)
    surveys, limit = handlers.trace(model).get_trace()["surveys"]["fn"], values[values > 0].min()
    expected, sd = surveys.prediction
    law = stats.lognorm(np.asarray(sd), scale=np.asarray(expected))

    ours, drawn = surveys.log_prob(values), surveys.sample(jax.random.key(0), (200,))

    np.testing.assert_allclose(ours, np.where(values > 0, law.logpdf(values), law.logcdf(limit)))
    assert np.mean(drawn == 0) == pytest.approx(law.cdf(limit).mean(), abs=0.02)


def test_figures_mark_zeros_at_their_limit(fit, values):
    rows = observations.fitted_rows(fit)

    lines = {own.get_label(): own for own in observations.fit_figure(rows).axes[0].lines}

    assert list(lines["Zero, drawn at its limit"].get_ydata()) == [values[values > 0].min()] * 8
    assert np.isfinite(rows[["residual", "model_q025", "model_q975"]]).all(axis=None)
