from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ddecrab
from ddecrab import dde
from ddecrab.inference.sampling.posterior import Posterior, climb
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.delay import logistic as continuous
from ddecrab.models.harvest import Harvest
from ddecrab.models.parameters.space import Space

YEARS = np.arange(2001, 2007)
CATCH_KT = np.array([1.0, 2.0, 0.0, 1.5, 1.0, 0.5])
INDEX = np.array([8.0, 6.0, np.nan, 7.0, 5.0, 6.5])
TIMING = ["before", "before", "before", "mixed", "after", "after"]
PARAMS = {"K": 10.0, "r": 0.7, "q": 0.9, "sigma_o": 0.3, "sigma_p": 0.15}
PARAMS = {k: jnp.array(v) for k, v in PARAMS.items()} | {"z": jnp.array([0.3, -1, 0.5, 2, -0.4, 1])}


@pytest.fixture(scope="module")
def stock():
    landings = pd.DataFrame({"year": YEARS, "catch_kt": CATCH_KT})
    indices = pd.DataFrame({"year": YEARS, "biomass_kt": INDEX, "timing": TIMING}).dropna()
    return ddecrab.IndexStock.from_frames(
        landings=landings, indices=indices, facts={"capacity_kt": 10.0}
    )


def centred_density(b, lognormal):
    """The model as papers state it: the log density of b, and of the surveys given b."""
    K, r, q, sigma_o, sigma_p = (float(PARAMS[k]) for k in ("K", "r", "q", "sigma_o", "sigma_p"))
    expected = (b + r * b * (1 - b) - CATCH_KT / K)[:-1]
    seen = K * b - np.array([0, 0, 0, (0.0 + 1.5) / 2, 1.0, 0.5])
    if lognormal:
        first = stats.lognorm.logpdf(b[0], 0.4, scale=0.8)
        process = stats.lognorm.logpdf(b[1:], sigma_p, scale=expected)
        surveys = stats.norm.logpdf(np.log(INDEX), np.log(q * seen), sigma_o)
    else:
        first = stats.beta.logpdf(b[0], 5, 5)
        bounds = (-expected / sigma_p, (1.25 - expected) / sigma_p)
        process = stats.truncnorm.logpdf(b[1:], *bounds, expected, sigma_p)
        surveys = stats.norm.logpdf(INDEX, seen / q, sigma_o)
    return first + process.sum() + np.nansum(surveys)


@pytest.mark.parametrize("preset", ["default", "choi2023"])
def test_the_scores_have_the_density_of_the_centred_model(stock, preset):
    model = build_model("logistic", stock, preset)

    def path(z):
        return model.reported(PARAMS | {"z": z})["b"]

    b, jacobian = jax.jit(lambda z: (path(z), jax.jacfwd(path)(z)))(PARAMS["z"])
    ours = -sum(jax.jit(model.terms)(PARAMS).values())

    theirs = centred_density(np.asarray(b), preset == "default") + np.linalg.slogdet(jacobian)[1]
    assert ours == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize("preset", ["default", "choi2023"])
def test_the_floor_under_k_keeps_the_right_jacobian(stock, preset):
    model = build_model("logistic", stock, preset)
    space = Space.of(model.parameters)
    posterior, x = Posterior.of(model, space), space.box.unconstrain(space.flatten(PARAMS))

    vector, log_jacobian = posterior.constrain(x)

    widths = np.where(space.box.free, np.abs(space.box.scale), 1)  # constants, left out
    exact = np.linalg.slogdet(jax.jit(jax.jacfwd(lambda x: posterior.constrain(x)[0]))(x))[1]
    assert vector[0] > PARAMS["K"]
    assert log_jacobian == pytest.approx(exact - np.log(widths).sum(), abs=1e-9)


def test_catching_msy_holds_the_stock_at_half_of_k(stock):
    steady = stock.tables["landings"].assign(weight_kt=0.7 * 10 / 4)
    config = {"priors": {"b1": {"dist": "lognormal", "median": 0.5, "sd": 0.1}}}
    config["parameters"] = {"K": 10, "r": 0.7, "sigma_p": 1e-4, "q": 1, "sigma_o": 1, "z": 0}

    run = ddecrab.simulate(
        replace(stock, tables={**stock.tables, "landings": steady}), model="logistic", config=config
    )

    by_name = run.series.pivot(index="time", columns="quantity", values="estimate")
    np.testing.assert_allclose(by_name["biomass_kt"], 5, rtol=0.01)
    np.testing.assert_allclose(by_name["harvest_rate"], 0.7 / 2, rtol=0.01)
    assert by_name["unfished_biomass_kt"].iloc[-1] == pytest.approx(10, rel=0.02)


def test_a_catch_larger_than_the_stock_is_a_collapse(stock):
    model = build_model("logistic", stock)
    plan = Harvest(jnp.array([0.5, 30.0, 0.0]), jnp.zeros(3, bool), jnp.array(1.0), jnp.ones(3))

    future = jax.jit(model.project)(PARAMS, plan, jax.random.key(0))

    assert future.collapsed.tolist() == [False, True, True]
    assert future.catch_kt[1] == pytest.approx(0.99 * float(future.biomass_kt[1]))
    assert 0 < future.biomass_kt[2] < future.biomass_kt[1] / 4


def test_a_peel_is_the_shorter_stock(stock):
    peel, short = (
        relatives.peeled(build_model("logistic", stock), 2),
        build_model("logistic", stock.until(2004)),
    )
    assert peel.parameters["z"].free.tolist() == [True] * 4 + [False] * 2
    assert jax.jit(peel.objective)(PARAMS) == pytest.approx(
        float(jax.jit(short.objective)(PARAMS | {"z": PARAMS["z"][:4]})), abs=1e-9
    )


def test_each_index_has_its_own_q_and_sd():
    indices = pd.DataFrame({"year": YEARS, "trawl_index": INDEX, "cpue": 1000 * INDEX[::-1]})
    landings = pd.DataFrame({"year": YEARS, "catch_kt": CATCH_KT})
    model = build_model(
        "logistic", ddecrab.IndexStock.from_frames(landings=landings, indices=indices)
    )

    starts = dict(zip(model.about.labels["q"], model.parameters["q"].start, strict=True))

    assert starts["cpue"] / starts["trawl_index"] == pytest.approx(1000)
    assert model.parameters["sigma_o"].shape == (2,)


def test_a_zero_index_is_data_under_lognormal_errors(stock):
    rows = stock.tables["indices"]
    zero = replace(
        stock,
        tables={
            **stock.tables,
            "indices": rows.assign(value=rows["value"].mask(rows["year"] == 2002, 0.0)),
        },
    )
    notes = {said.kind: said for said in build_model("logistic", zero).about.notes}

    assert "1 of the 5 values" in notes["zeros_censored"] and "under 5." in notes["zeros_censored"]


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_without_a_lag_the_continuous_model_follows_the_closed_form(stock, engine):
    def grown(b, years):
        return b / (b + (1 - b) * np.exp(-0.7 * years))

    config = {"parameters": {"K": 10, "r": 0.7, "b1": 0.3, "q": 1, "sigma_o": 1}}
    run = ddecrab.simulate(stock, model="logistic-dde", config=config, engine=engine)

    b, fished = grown(0.3, 0.5), []
    for catch_kt in CATCH_KT:  # each is a lump at mid-year
        fished.append(10 * grown(b - catch_kt / 10, 0.25))
        b = grown(b - catch_kt / 10, 1)
    by_name = run.series.pivot(index="time", columns="quantity", values="estimate")
    np.testing.assert_allclose(by_name["biomass_kt"], fished, rtol=1e-6)
    np.testing.assert_allclose(
        by_name["unfished_biomass_kt"], 10 * grown(0.3, np.arange(6) + 0.75), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("r_times_lag", "grows"), [(0.995 * np.pi / 2, False), (1.005 * np.pi / 2, True)]
)
def test_oscillation_starts_where_r_times_the_lag_is_half_pi(r_times_lag, grows):
    system = continuous.system(1.7)
    plan = dde.schedule(system, 0, np.arange(50, 450, 0.1), 0.1, [([0], [1])])

    swing = np.abs(dde.solve(system, plan, {"r": r_times_lag / 1.7}, 1.001)[:, 0] - 1)

    assert (swing[-500:].max() > swing[:500].max()) == grows


def test_process_error_multiplies_biomass_and_goes_on_in_projections(stock):
    # Unfished and with next to no growth, ln b gains σ z as each year but the first starts.
    values = {"K": 1e3, "r": 1e-9, "b1": 0.5, "sigma_p": 0.2, "z": [1.0] * 5}
    config = {"process_error": True, "parameters": values}
    run = ddecrab.simulate(stock, model="logistic-dde", config=config, engine="native")
    unfished = run.series.query("quantity == 'unfished_biomass_kt'")["estimate"]
    np.testing.assert_allclose(unfished, 500 * np.exp(0.2 * np.arange(6)), rtol=1e-4)

    model = build_model("logistic-dde", stock, config={"process_error": True}).ready_to_project(3)
    params = {name: jnp.asarray(x) for name, x in (values | {"q": 0.01, "sigma_o": 1.0}).items()}
    harvest = Harvest(jnp.zeros(3), jnp.zeros(3, bool), jnp.zeros(()), jnp.ones(3))
    keys = jax.random.split(jax.random.key(0), 400)
    ahead = jax.jit(jax.vmap(lambda key: model.project(params, harvest, key).biomass_kt))(keys)
    np.testing.assert_allclose(np.std(np.diff(np.log(ahead)), axis=0), 0.2, rtol=0.1)


def test_the_guided_scores_have_the_density_of_plain_errors(stock):
    model = build_model("logistic-dde", stock, config={"process_error": True}, engine="jax")
    params, plain = (
        PARAMS | {"b1": jnp.array(0.8), "z": PARAMS["z"][1:]},
        relatives.unobserved(model),
    )
    errors = jax.jit(lambda z: model._guided(params | {"z": z})[1])
    expect = jax.jit(lambda model, params: model.expect(params))

    ε, slopes = errors(params["z"]), jax.jacrev(errors)(params["z"])
    seen, terms = expect(model, params)

    density = stats.norm.logpdf(ε, 0, 0.15).sum() + np.linalg.slogdet(slopes)[1]
    constant = 2.5 * np.log(2 * np.pi)
    assert terms["process"] + terms["change_of_variables"] + constant == pytest.approx(-density)
    again = expect(plain, params | {"z": ε / 0.15}).seen  # without surveys, z is the error in sd
    np.testing.assert_allclose(again["surveys"], seen["surveys"], rtol=1e-6)


def test_the_search_for_a_start_leaves_the_sd_of_the_errors_alone(stock):
    model = build_model("logistic-dde", stock, config={"process_error": True})
    space = Space.of(model.parameters)
    start = space.box.unconstrain(space.start)

    moved = climb(Posterior.of(model, space), start, space.searched).x != start

    assert np.array(space.names)[~moved].tolist() == ["sigma_p"]


def test_habitat_scales_the_capacity_of_the_continuous_model():
    system = continuous.system(0.0)
    plan = dde.schedule(system, 0, [60], 0.1, [([0, 5], [1, 0.4])])
    assert dde.solve(system, plan, {"r": 0.7}, 0.9)[0, 0] == pytest.approx(0.4)
