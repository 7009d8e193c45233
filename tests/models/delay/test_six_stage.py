from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from scipy import integrate, stats

import ddecrab
from ddecrab import InputError, dde
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.delay.six_stage import equations
from ddecrab.models.delay.timetable import lumped
from ddecrab.models.observation.scaled_index import log_density
from ddecrab.models.outputs import flat

objective_and_gradient = jax.jit(jax.value_and_grad(lambda model, p: model.objective(p), 1))
series = jax.jit(lambda model, params, fishing: flat(model.series(params, fishing)))


def with_table(stock, name, table):
    return replace(stock, tables={**stock.tables, name: table})


def test_moulting_conserves_crab():
    K = np.array([5.0, 7, 9, 12, 13, 16])
    system = equations.system(1.0, (8.0,), False)
    plan = dde.schedule(system, 0, [0.5, 2.3, 4], 0.1, [([0], [1])] * 6)
    rates = {"a": K[1:] / K[:-1], "b": np.zeros((2, 1)), "v": np.array([0.1, 0.2, 0.15, 0.3])}
    rates |= {"omega": np.zeros(6), "psi": np.zeros(6)}

    crab = K * dde.solve(system, plan, rates, np.linspace(0.3, 0.8, 6))

    np.testing.assert_allclose(crab.sum(axis=1), K @ np.linspace(0.3, 0.8, 6), rtol=1e-12)
    assert crab[2, 0] > crab[0, 0]


def test_females_settle_where_births_meet_deaths_in_their_habitat():
    system = equations.system(1.0, (7.0, 8.0, 9.0), True)
    plan = dde.schedule(system, 0, [400], 0.25, [([0], [0.6])] * 6)
    rates = {"a": np.ones(5), "b": np.array([[0.5] * 3, [0.2, 0.3, 0.4]]), "v": np.full(4, 0.3)}
    rates |= {"omega": np.full(6, 0.2), "psi": np.full(6, 0.8)}

    settled = dde.solve(system, plan, rates, 0.3)[0, 5]

    assert settled == pytest.approx((0.9 - 0.2) * 0.6 / 0.8, rel=1e-6)


@pytest.mark.parametrize("residual", [0.0, 0.1, 0.6])
def test_sigma_is_integrated_out(residual):
    def joint(sigma):
        return stats.norm.pdf(residual, 0, sigma) * stats.lognorm.pdf(sigma, 0.25, scale=0.2)

    ours = log_density(np.array([residual]), 0.2, 0.25)[0]

    assert ours == pytest.approx(np.log(integrate.quad(joint, 0.01, 3)[0]), abs=1e-4)


def test_engines_agree_on_the_posterior_and_its_gradient(example, example_truth):
    native, oracle, adaptive = (
        ravel_pytree(
            objective_and_gradient(build_model("six-stage", example, engine=engine), example_truth)
        )[0]
        for engine in dde.ENGINES
    )
    np.testing.assert_allclose(native, oracle, rtol=1e-10)
    np.testing.assert_allclose(adaptive, native, rtol=2e-3)


def test_the_gradient_matches_finite_differences(example, example_truth):
    model = build_model("six-stage", example)
    flat, restore = ravel_pytree(example_truth)
    sizes = np.maximum(np.abs(flat), 0.1)

    def value(x):
        return objective_and_gradient(model, restore(x))[0]

    differences = [(value(flat + h) - value(flat - h)) / 2e-6 for h in np.diag(1e-6 * sizes)]
    gradient = ravel_pytree(objective_and_gradient(model, example_truth)[1])[0]
    np.testing.assert_allclose(gradient * sizes, differences, rtol=1e-5, atol=1e-5)


def test_the_grid_equals_jitcdde_on_real_landings_at_the_published_means(published):
    table = pd.read_csv(published / "scotian-shelf-2022/published/six-stage-nens.csv", sep=";")
    means = table.groupby(table["parameters"].str.split("[").str[0])["mean"].apply(np.array)
    names = {
        "K": "K",
        "m": "q",
        "c": "qc",
        "b": "b",
        "omega": "d",
        "psi": "d2",
        "v": "v",
        "u0": "u0",
    }
    draw = {ours: means[theirs][None] for ours, theirs in names.items()}

    for engine in ("native", "jax"):
        model = build_model("six-stage", ddecrab.load_stock("nens"), "choi2023", engine=engine)
        assert 0 < model.audit(draw)["solver_error"] < 1e-4


def test_the_audit_notices_a_coarse_grid(example, example_truth):
    model = build_model("six-stage", example, config={"step_years": 1.0})
    assert model.audit({k: v[None] for k, v in example_truth.items()})["solver_error"] > 1e-3


def test_a_landing_removes_its_crab_at_once(example, example_truth):
    model = build_model("six-stage", example)
    first = example.tables["landings"].iloc[0]
    plan = model.timetable.plan([first["time"] - 1e-7, first["time"]])

    before, after = (
        example_truth["K"][0]
        * model.solved(model.inputs(example_truth), plan, model.data.landed)[:, 0]
    )

    assert before - after == pytest.approx(first["numbers"], rel=1e-4)


def test_default_is_the_published_density_until_a_stage_runs_low(example, example_truth):
    default, published = (build_model("six-stage", example, p) for p in ("default", "choi2023"))

    def excess(params):
        return (
            objective_and_gradient(default, params)[0]
            - objective_and_gradient(published, params)[0]
        )

    assert default.lowest_state(example_truth) > 0.05
    assert excess(example_truth) == pytest.approx(0, abs=1e-9)
    drained = example_truth | {"v": example_truth["v"] * [0.7, 1, 1, 1]}
    assert default.lowest_state(drained) < 0
    assert default.admits(example_truth) and published.admits(drained)
    assert not default.admits(drained)


def test_a_peel_is_the_shorter_stock_in_the_same_arrays(example, example_truth):
    model = build_model("six-stage", example)
    peel, short = relatives.peeled(model, 5), build_model("six-stage", example.until(2018))

    assert jax.tree.structure(peel) == jax.tree.structure(model)
    assert jax.tree.map(np.shape, jax.tree.leaves(peel)) == jax.tree.map(
        np.shape, jax.tree.leaves(model)
    )
    assert peel.last_year == 2018
    assert objective_and_gradient(peel, example_truth)[0] == pytest.approx(
        float(objective_and_gradient(short, example_truth)[0]), abs=1e-4
    )


def test_a_missing_survey_is_left_out_and_a_zero_is_data(example, example_truth):
    rows = example.tables["indices"]
    chosen = (rows["series"] == "M3") & (rows["year"] == 2010)
    missing = with_table(example, "indices", rows[~chosen])
    zero = with_table(example, "indices", rows.assign(value=rows["value"].mask(chosen, 0.0)))

    counts = [
        len(build_model("six-stage", stock).observations) for stock in (example, missing, zero)
    ]

    assert counts == [6 * 23, 6 * 23 - 1, 6 * 23]
    assert np.isfinite(objective_and_gradient(build_model("six-stage", zero), example_truth)[0])


def test_equal_birth_lags_share_the_births(example, example_truth):
    split = build_model("six-stage", example, config={"birth_lags_years": [8, 8]})
    halves = example_truth | {"b": np.outer(example_truth["b"], [0.3, 0.7])}

    np.testing.assert_allclose(
        series(split, halves, 1.0)["biomass_kt"],
        series(build_model("six-stage", example), example_truth, 1.0)["biomass_kt"],
        rtol=1e-10,
    )


@pytest.mark.parametrize("name", ["example", "nens", "sens", "4x"])
def test_starts_stay_positive(name, request):
    if name != "example":
        request.getfixturevalue("published")
    model = build_model("six-stage", ddecrab.load_stock(name))
    assert all(model.lowest_state(p) > 0 for p in model.starts(np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"birth_lag_years": [7]}, "Did you mean 'birth_lags_years'"),
        ({"priors": {"omgea": {"dist": "beta", "a": 1, "b": 1}}}, "Did you mean 'omega'"),
        ({"priors": {"v": {"dist": "normal"}}}, "a normal prior takes mean and sd"),
        ({"priors": {"v": {"dist": "lognormal", "a": 1, "sd": 1}}}, "takes median and sd"),
        ({"moult_lag_years": 1e-7}, "shortest lag"),
        ({"capacity_kt": 5200.0}, "other units"),
    ],
)
def test_bad_settings_are_named(example, config, message):
    with pytest.raises(InputError, match=message):
        build_model("six-stage", example, config=config)


def test_every_start_leads_the_optimiser_to_one_mode_though_k_is_in_millions(example):
    estimate = optimise(build_model("six-stage", example), OptimizerSettings(), 0, progress=False)
    assert estimate.converged
    assert estimate.diagnostics["searches_at_best"] == estimate.diagnostics["searches"] == 4


def test_lumping_keeps_each_landing_whole_and_on_its_side_of_a_survey():
    times, surveys = np.array([0.1, 0.3, 0.45, 0.5, 0.9]), np.array([0.4])
    nodes, shares = lumped(times, np.array([0, 0.25, 0.5, 0.75, 1]), surveys)

    np.testing.assert_allclose(shares.sum(axis=1), 1)
    np.testing.assert_allclose(shares @ nodes, [0.1, 0.25, 0.5, 0.5, 0.9])


def test_the_sketch_is_near_the_model_on_a_third_of_the_steps(example, example_truth):
    model = build_model("six-stage", example)
    sketch = model.sketch()

    assert len(sketch.data.fitting.nodes) < 0.4 * len(model.data.fitting.nodes)
    assert sketch.data.landed.sum() == pytest.approx(model.data.landed.sum())
    assert abs(sketch.objective(example_truth) - model.objective(example_truth)) < 0.3
