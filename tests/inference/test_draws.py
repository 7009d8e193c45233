"""Draws about an optimum: within bounds, possible, and in agreement with their fit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import ddecrab
from ddecrab.advice.world import World
from ddecrab.inference.draws import Draws, _nearest_within
from ddecrab.models.parameters import Space

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def continuous(example):
    return ddecrab.fit(example, model="logistic-dde", method="mle", progress=False)


def test_with_no_catch_no_draw_collapses(continuous):
    advice = ddecrab.project(continuous, catch=0, years=2, progress=False)
    assert (advice.table["p_collapse"] == 0).all()
    assert advice.largest_catch_kt == pytest.approx(1.38, rel=0.05)  # that of NUTS
    assert any("could not have supplied the past catches" in x for x in advice.warnings)


def test_a_fit_takes_its_intervals_from_the_possible_draws(continuous):
    draws = Draws.whole(continuous.model, continuous.estimate)
    assert continuous.diagnostics["impossible_share"] == draws.impossible_share > 0.01
    fitted = continuous.parameters.set_index("parameter").loc["K"]
    ends = np.quantile(draws.params["K"], [0.025, 0.5, 0.975], method="nearest")
    np.testing.assert_allclose(fitted[["q025", "q50", "q975"]].astype(float), ends)
    assert fitted["estimate"] == continuous.estimate.point[0]
    assert fitted["sd"] == pytest.approx(np.sqrt(continuous.estimate.covariance[0, 0]))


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
