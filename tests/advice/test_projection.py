from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from ddecrab.advice.status import SCOTIAN_ZONES
from ddecrab.models.catalogue import build_model
from ddecrab.models.harvest import Harvest
from ddecrab.models.outputs import flat

_project = jax.jit(lambda model, params, plan: model.project(params, plan, jax.random.key(0)))


def future(model, params, level, by_rate=False, habitat=1.0, fishing=1.0):
    plan = Harvest(
        jnp.full(4, level), jnp.full(4, by_rate), jnp.array(fishing), jnp.full(4, habitat)
    )
    return _project(model.ready_to_project(4), params, plan)


def test_a_projection_equals_a_history_with_the_same_landings(example, example_truth):
    landings, weight_kg = example.tables["landings"], example.mean_weight_kg(2030)
    times = np.add.outer(np.arange(2024, 2028), np.arange(9, 14) / 26).ravel()
    crab = np.tile([0.15, 0.3, 0.25, 0.2, 0.1], 4) * 0.8e6 / weight_kg
    later = pd.DataFrame({"time": times, "year": times.astype(int), "numbers": crab})
    longer = replace(example, tables={**example.tables, "landings": pd.concat([landings, later])})

    projected = future(build_model("six-stage", example), example_truth, 0.8)

    history = flat(jax.jit(build_model("six-stage", longer).series)(example_truth, 1.0))
    for name in ("biomass_kt", "catch_kt", "fishing_mortality"):
        np.testing.assert_allclose(getattr(projected, name), history[name][-4:], rtol=1e-4)


@pytest.mark.parametrize("F", [0.0, 0.3, 1.5])
def test_a_constant_fishing_mortality_is_met(example, example_truth, F):
    projected = future(build_model("six-stage", example), example_truth, F, by_rate=True)
    np.testing.assert_allclose(np.log1p(projected.catch_kt / projected.biomass_kt), F, rtol=1e-5)


def test_a_catch_that_cannot_be_supplied_takes_what_there_is(example, example_truth):
    model = build_model("six-stage", example)
    projected = future(model, example_truth, 2.0)
    assert not projected.collapsed[0] and projected.collapsed[-1]
    assert (projected.catch_kt[projected.unmet] < 2).all() and (projected.biomass_kt > 0).all()
    # What it took can be supplied, and a thousandth more cannot.
    assert not future(model, example_truth, projected.catch_kt).unmet.any()
    more_kt = projected.catch_kt * (1 + 1e-3 * projected.unmet)
    assert (future(model, example_truth, more_kt).unmet == projected.unmet).all()


def test_future_habitat_sets_where_the_logistic_stock_settles(example):
    model = build_model("logistic-dde", example, config={"habitat": True})
    params = {k: jnp.array(v) for k, v in {"K": 10.0, "r": 4.0, "b1": 1.0}.items()}
    last_share = example.habitat_share("M1")[1][-1]

    settled = future(model, params, 0.0, habitat=0.5).biomass_kt[-1]

    assert settled == pytest.approx(10 * 0.5 * last_share, rel=1e-4)


def test_the_season_is_that_of_the_last_fished_years(example):
    model = build_model("six-stage", example)
    offsets, (shares,), _ = model.season
    np.testing.assert_allclose(offsets * 26, np.arange(9, 14))
    np.testing.assert_allclose(shares, [0.15, 0.3, 0.25, 0.2, 0.1], atol=1e-3)


def test_zones_are_cut_at_a_quarter_a_half_and_k():
    chances = SCOTIAN_ZONES.chances(np.array([np.nan, 0, 0.24, 0.26, 0.49, 0.51, 0.99, 1.01]))
    assert chances.tolist() == [3 / 8, 2 / 8, 2 / 8, 1 / 8]
