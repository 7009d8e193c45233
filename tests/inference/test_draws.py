"""Draws about an optimum: within bounds, possible, and in agreement with their fit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import ddecrab
from ddecrab.advice.world import World
from ddecrab.inference.draws import Draws, _nearest_within
from ddecrab.models.parameters.space import Space

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def continuous(example):
    return ddecrab.fit(example, model="logistic-dde", method="mle", progress=False)


def test_with_no_catch_no_draw_collapses(continuous):
    advice = ddecrab.project(continuous, catch=0, years=2, progress=False)
    assert (advice.table["p_collapse"] == 0).all()
    assert advice.largest_catch_kt == pytest.approx(1.38, rel=0.05)  # that of NUTS


def assert_the_draws_agree(fit):
    drawn = World.of(fit, np.ones(1), 1000, 0).past_biomass_kt[:, -1]
    fitted = fit.outputs["series"]["biomass_kt"]
    for chance, end in ((0.025, fitted.q025), (0.5, fitted.q50), (0.975, fitted.q975)):
        error = np.sqrt(chance * (1 - chance) * (1 / 1000 + 1 / 2001))
        assert np.mean(drawn < end[-1]) == pytest.approx(chance, abs=3.5 * error)


def test_the_draws_of_a_depleted_stock_stay_with_its_optimum(published):
    """Straight draws leave a curved ridge: a third run out of crab, and the rest have too many."""
    fit = ddecrab.fit("4x", model="logistic-dde", method="mle", progress=False)
    fitted = fit.outputs["series"]["biomass_kt"]
    assert fitted.q50[-1] == pytest.approx(fitted.estimate[-1], rel=0.02)
    assert_the_draws_agree(fit)


def test_a_fit_takes_its_intervals_from_the_possible_draws():
    """The survey is so poor that it allows less than the last catch."""
    frame = {"year": range(2010, 2020), "catch_kt": [1] * 9 + [3.5]}
    frame["survey_kt"] = [4.4, 3.5, 4.9, 3.6, 4.5, 3.4, 4.8, 3.7, 4.4, 3.8]
    stock = ddecrab.IndexStock.from_frames(pd.DataFrame(frame))
    config = {"parameters": {"q": 1, "sigma_o": 0.3, "sigma_p": 0.2}}
    fit = ddecrab.fit(stock, model="logistic", method="mle", config=config, progress=False)

    fitted = fit.outputs["series"]["biomass_kt"]
    estimate, sd = fitted.estimate[-1], fitted.sd[-1]
    lognormal = stats.lognorm(sd / estimate, scale=estimate)
    impossible = lognormal.cdf(3.5)
    assert impossible > 0.1
    assert fit.diagnostics["impossible_share"] == pytest.approx(impossible, abs=0.03)
    rest = lognormal.ppf(impossible + (1 - impossible) * np.array([0.025, 0.5, 0.975]))
    np.testing.assert_allclose([fitted.q025[-1], fitted.q50[-1], fitted.q975[-1]], rest, 0.03)
    assert any("could not have supplied the past catches" in x for x in fit.warnings)
    assert_the_draws_agree(fit)


def test_a_state_that_may_be_negative_rules_out_no_draw_and_lets_in_none(example):
    def rates(u, past, forcing, p):
        return [p.r * u.b * (1 - u.b) + 1e-9 * u.debt, -0.1 - u.debt]

    prior = {"dist": "lognormal", "median": 0.6, "sd": 0.5}
    model = ddecrab.DelayModel(
        rates,
        states=["b", "debt"],
        parameters={"r": prior, "u0": [0.9, 0]},
        surveys={"biomass": "b"},
        settings={"positivity": {"enabled": False}},
    )
    fit = ddecrab.fit(example, model=model, method="mle", progress=False)
    assert fit.diagnostics["impossible_share"] < 0.01
    assert_the_draws_agree(fit)
    assert (ddecrab.project(fit, catch=0, progress=False).table["p_collapse"] == 0).all()


def test_a_draw_beyond_a_bound_moves_to_the_likeliest_point_within():
    rng = np.random.default_rng(0)
    for _ in range(10):
        walls, distances, score = rng.normal(size=(8, 5)), rng.uniform(size=8), rng.normal(0, 3, 5)
        within = {"type": "ineq", "fun": lambda z, w=walls, d=distances: d - w @ z}
        best = minimize(
            lambda z, s=score: (z - s) @ (z - s), 0 * score, constraints=within, tol=1e-12
        )
        np.testing.assert_allclose(_nearest_within(score, walls, distances), best.x, atol=1e-5)


def test_a_bound_does_not_break_what_the_data_fix():
    """The mean of ln F and its deviations offset each other, so only their sums are known."""
    fit = ddecrab.load_fit(STORED / "format-1-gmacs")
    space, covariance = Space.of(fit.model.parameters), fit.estimate.covariance
    mean = space.names.index(next(x for x in space.names if x.startswith("log_f[")))
    offset = np.array([-1.0 * x.startswith("log_f_dev") for x in space.names]) * space.free
    offset[[x.startswith("log_f[") for x in space.names]] = 1
    loose = replace(fit.estimate, covariance=covariance + 100 * np.outer(offset, offset))

    vectors = Draws.some(fit.model, loose, 500).vectors

    assert (vectors >= space.lower).all() and (vectors <= space.upper).all()
    assert np.isclose(vectors[:, mean], space.upper[mean]).mean() > 0.1
    sums = vectors[:, mean] + vectors[:, np.argmax(offset < 0)]
    assert sums.std() < 0.3


def test_another_seed_takes_other_draws_of_a_chain():
    fit = ddecrab.load_fit(STORED / "format-1-ecosystem")
    first, second = (Draws.some(fit.model, fit.estimate, 6, seed).vectors for seed in (0, 1))
    assert not np.isin(first[:, 0], second[:, 0]).all()


@pytest.mark.slow
def test_next_years_biomass_has_the_fits_own_interval(unfetched):
    run = unfetched("gmacs-2.20") / "eag-2025"
    fit = ddecrab.fit(run, preset="published", progress=False)
    world = World.of(fit, np.ones(1), 2000, 0)
    plan = world.plan(world.points["f_msy"][:, None])._replace(by_rate=np.ones((2000, 2), bool))
    ends = np.quantile(world.run(plan).biomass_kt[:, 0], [0.025, 0.975])
    np.testing.assert_allclose(ends, [4.86, 9.74], rtol=0.035)  # three Monte Carlo errors


@pytest.mark.slow
def test_a_hindcast_is_centred_on_the_forecast_at_its_optimum(published, monkeypatch):
    from ddecrab.checks import hindcast
    from ddecrab.checks.refits import outputs_of

    whole, at_optimum = Draws.whole, []

    def noted(model, estimate):
        at_optimum.append(
            model.observations.assign(x=outputs_of(model, estimate.point)["prediction"]["expected"])
        )
        return whole(model, estimate)

    fit = ddecrab.fit("ebs-2023-males", progress=False)
    monkeypatch.setattr(hindcast.Draws, "whole", noted)
    tables = ddecrab.check(fit, hindcast=1, workers=1, progress=False)["hindcast"].tables
    found = tables["quantiles"].merge(at_optimum[0], on=["series", "year"])
    np.testing.assert_allclose(found[["p49", "p51"]].mean(axis=1), found["x"], rtol=0.06)
