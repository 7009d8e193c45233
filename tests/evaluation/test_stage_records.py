"""A delay model that is told a trial's records must, at the true parameters, retrace the truth."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import ddecrab
from ddecrab.advice.world import World
from ddecrab.checks.refits import Subject
from ddecrab.evaluation.errors import Errors
from ddecrab.evaluation.records import News
from ddecrab.evaluation.surveys import Surveys
from ddecrab.models.catalogue import build_model
from ddecrab.models.harvest import Harvest
from ddecrab.models.outputs import BIOMASS
from ddecrab.results.fit_file import runnable_fit

STORED = Path(__file__).parents[1] / "stored"
SHARES = np.array([0.25, 0.0, 0.1])  # of the last biomass, as each year's catch


@jax.jit
def retraced(model, params):
    return model.series(params, 1.0)[BIOMASS], model.predict(params).expected


def stored(name):
    folder = STORED / f"format-1-{name}"
    return runnable_fit(folder, next(folder.glob("model.py"), None))


def recorded(fit, world, reader=None):
    """Return the first draw's future, the bias of each survey, and the model that knows them."""
    reader = (reader or fit.model).quick()
    surveys = Surveys.of(world, reader)
    errors = surveys.errors(world, world, 0.0, np.random.default_rng(0))
    subject = Subject.of(reader, "nuts", fit.inference, np.zeros(0))
    records = surveys.records(subject, world, None)
    future = world.run(world.plan(SHARES * world.past_biomass_kt[0, -1]))
    model = records.model(surveys.news(world, future, len(SHARES), errors)[0])
    shapes = (jax.tree.map(np.shape, x) for x in (model, records.model(News())))
    assert jax.tree.flatten(next(shapes)) == jax.tree.flatten(next(shapes))
    return future, dict(zip(surveys.names, errors.mean[0], strict=True)), model, records.warnings


def assert_retraced(model, params, future, biases, rtol):
    biomass_kt, expected = retraced(model, params)
    np.testing.assert_allclose(
        biomass_kt[model.years <= model.last_year][-3:], future.biomass_kt[0, :3], rtol
    )
    later = model.observations.assign(expected=expected).dropna(subset="value")
    later = later[later["year"] > model.last_year - 3]
    assert len(later) == 3 * model.observations["series"].nunique()
    bias = later["series"].map(biases)
    np.testing.assert_allclose(later["value"], later["expected"] * np.exp(bias), rtol)


def test_a_users_model_is_told_every_landing_and_both_its_stages():
    fit = stored("own")
    world = World.of(fit, np.ones(3), 2, 0)
    future, biases, model, warnings = recorded(fit, world)
    assert not warnings
    assert_retraced(model, {k: x[0] for k, x in world.params.items()}, future, biases, 1e-4)


def test_linked_areas_are_told_their_own_landings_stages_habitat_and_covariates():
    fit = stored("ecosystem")
    world = World.of(fit, np.array([0.9, 0.8, 0.7, 0.7]), 2, 0)
    # The assessment scales covariates by their mean, which moves. Without them the two must agree.
    idle = {name: 0 * x for name, x in world.params.items() if name in ("alpha", "beta", "gamma")}
    world = replace(world, params=world.params | idle)
    future, biases, model, warnings = recorded(fit, world)

    first, key = (
        {k: x[0] for k, x in world.params.items()},
        jax.random.wrap_key_data(world.seeds[0]),
    )
    later_x = world.model.future_covariates(first, Harvest(np.zeros(5), None, 1.0, None), key)
    errors = {
        name: np.hstack(
            [first[name].reshape(2, -1), jax.random.normal(own, (2, 5))[:, :-1]]
        ).ravel()
        for name, own in zip(("z_r", "z_m"), jax.random.split(key, 3), strict=False)
    }
    scores = {"z_x": np.zeros(model.parameters["z_x"].shape)}
    assert not warnings
    assert_retraced(model, first | errors | scores, future, biases, 1e-4)
    told = model.stock.tables["covariates"].set_index(["covariate", "area"]).query("year > 2005")
    for i, j in np.ndindex(2, 2):
        rows = told.index == (("temperature", "cod")[i], ("north", "south")[j])
        np.testing.assert_allclose(told["value"][rows], later_x[i, j, :3])


def test_the_continuous_logistic_model_removes_the_trials_catches(fit, example):
    world, reader = World.of(fit, np.ones(3), 2, 0), build_model("logistic-dde", example)
    future, _, model, _ = recorded(fit, world, reader)
    landed_kt = model.data.landed.sum() - reader.data.landed.sum()
    assert landed_kt == pytest.approx(future.catch_kt[0].sum())


def test_stages_that_the_truth_lacks_end_with_a_warning(fit, example):
    world = World.of(fit, np.ones(3), 2, 0)
    _, biases, _, warnings = recorded(fit, world, build_model("six-stage", example))
    assert list(biases) == ["M1"] and "no new values of M2, M3, M4, M5, F" in warnings[0]


def test_errors_keep_their_size_their_memory_and_their_company():
    rng, shared = np.random.default_rng(0), np.sin(np.arange(20.0) / 2)
    residuals = np.stack([0.3 * shared, 1 - 0.1 * shared, rng.normal(0, 0.2, 20)], axis=1)
    future = Errors.like(np.tile(residuals, (4000, 1, 1)), 30, None, rng).future
    np.testing.assert_allclose(future[:, -1].std(axis=0), residuals.std(axis=0, ddof=1), 0.04)
    assert np.corrcoef(future[:, -1, :2].T)[0, 1] == pytest.approx(-1)
    memory = shared[1:] - shared.mean(), shared[:-1] - shared.mean()
    lagged = np.dot(*memory) / (20 * shared.var())
    assert np.corrcoef(future[:, -2:, 0].T)[0, 1] == pytest.approx(lagged, abs=0.02)


@pytest.mark.parametrize("series", [0, 2])
def test_an_index_with_one_value_takes_its_stated_error(series):
    residuals = np.tile([[np.nan], [0.3]], (4000, 1, series))
    errors = Errors.like(residuals, 1, None, np.random.default_rng(0), least_sd=0.2)
    assert errors.future.std(axis=0).ravel() == pytest.approx([0.2] * series, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "assess"),
    [
        ("six-stage", "six-stage"),
        ("six-stage", "ecosystem"),
        ("six-stage", "logistic-dde"),
        (str(STORED / "format-1-own/model.py"), str(STORED / "format-1-own/model.py")),
    ],
    ids=["six-stage", "crossed", "continuous", "own"],
)
def test_a_sampled_assessment_sees_a_heavy_catch(truth, assess):
    fit = ddecrab.fit("example", model=truth, progress=False)
    heavy_kt = 0.5 * fit.outputs["series"]["biomass_kt"].q50[-1]
    rules = {"heavy": lambda seen: heavy_kt, "none": lambda seen: 0.0}
    result = ddecrab.evaluate(fit, rule=rules, assess=assess, years=2, replicates=2, progress=False)
    assert not result.table["failed"].any()
    # The catch takes over a fifth of the stock, so an assessment that missed it would err more.
    heavy, none = (rows for _, rows in result.by_year.groupby("rule", sort=False))
    assert heavy["biomass_kt"].iloc[0] < 0.8 * none["biomass_kt"].iloc[0]
    assert heavy["believed_over_true"].iloc[1] < 1.15 * none["believed_over_true"].iloc[1]
