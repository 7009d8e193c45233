import runpy
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import ddecrab
from ddecrab.errors import InputError
from ddecrab.models.catalogue import build_model
from ddecrab.models.outputs import BIOMASS
from ddecrab.models.parameters.space import Space
from ddecrab.models.parameters.statements import in_usual_terms
from ddecrab.models.production.curve import Curve, msy_points, shape_at


def surplus(b, r, m):
    return -r * b * np.log(b) if m == 1 else r * b * (1 - b ** (m - 1)) / (m - 1)


def starts(model):
    space = Space.of(model.parameters)
    return space.unflatten(space.start)


@given(st.sampled_from([1.0, 2.0]) | st.floats(0.1, 0.99) | st.floats(1.01, 12))
def test_msy_is_the_top_of_the_curve(m):
    top = minimize_scalar(lambda b: -surplus(b, 0.4, m), bounds=(1e-6, 1), options={"xatol": 1e-9})
    points = msy_points(10.0, *Curve(0.4, m).at_msy())
    assert float(Curve(0.4, m).surplus(0.3)) == pytest.approx(surplus(0.3, 0.4, m))
    assert float(points["msy_kt"]) == pytest.approx(-10 * top.fun)
    assert float(points["b_msy_kt"]) == pytest.approx(10 * top.x, rel=1e-5)
    assert shape_at(float(points["b_msy_kt"]) / 10) == pytest.approx(m)


@pytest.mark.parametrize("gap", [0, 1e-12, -1e-9, 0.99e-5, 1.01e-5, -1e-5])
def test_the_curve_and_its_slope_are_smooth_through_fox(gap):
    value, slope = jax.value_and_grad(
        lambda m: msy_points(np.e, *Curve(1.0, m).at_msy())["b_msy_kt"]
    )(1.0 + gap)
    assert (float(value), float(slope)) == pytest.approx((1 + gap / 2, 0.5), rel=1e-4)
    assert float(value) == pytest.approx(1 + gap / 2, abs=1e-10)
    slope = jax.grad(lambda m: Curve(1.0, m).surplus(1 / np.e))(1.0 + gap)
    assert float(slope) == pytest.approx(-0.5 / np.e, rel=1e-4)


@pytest.mark.parametrize("m", [0.6, 1.0, 3.0])
def test_the_continuous_model_follows_its_curve(example, m):
    tables = {**example.tables, "catch": example.tables["catch"][:0]}
    tables["landings"] = tables["landings"].assign(numbers=0.0, weight_kt=0.0)
    config = {
        "shape": m,
        "habitat": False,
        "lag_years": 0.0,
        "capacity_kt": 10,
    }
    model = build_model("logistic-dde", replace(example, tables=tables), config=config)
    params = starts(model) | {"K": np.array(10.0), "r": np.array(0.3), "b1": np.array(0.1)}
    ours = np.asarray(jax.jit(model.series)(params, 1.0)[BIOMASS]) / 10
    times = model.about.times - model.about.times[0]
    exact = solve_ivp(
        lambda t, b: surplus(b, 0.3, m), times[[0, -1]], ours[:1], t_eval=times, rtol=1e-9
    )
    assert ours[0] < 0.5
    np.testing.assert_allclose(ours, exact.y[0], 2e-4)
    np.testing.assert_allclose(Curve(0.3, m).grown(ours[0], times), exact.y[0], 1e-5)


@pytest.fixture(scope="module")
def three_indices():
    years = np.arange(2000, 2012)
    catch = pd.DataFrame({"year": years, "catch_kt": 1.0})
    indices = pd.DataFrame(
        {"year": years, "a": 5 - 0.1 * (years % 4), "b": 4.0, "c": 40.0 + years % 3}
    )
    return ddecrab.IndexStock.from_frames(catch=catch, indices=indices)


def test_indices_share_what_is_named_and_the_floor_adds_to_their_variance(three_indices):
    config = {"shared_q": [["a", "b"]], "shared_sigma_o": True, "cv_floor": 0.4}
    model = build_model("logistic", three_indices, config=config)
    params = starts(model) | {"q": np.array([1.0, 7.0]), "sigma_o": np.array(0.3)}
    expected, sd = (np.reshape(x, (3, -1)) for x in jax.jit(model.predict)(params))
    assert model.about.labels["q"] == ["a+b", "c"]
    np.testing.assert_allclose(expected / expected[0], np.outer([1, 1, 7], np.ones(12)))
    np.testing.assert_allclose(sd, 0.5)


@pytest.mark.parametrize(
    ("errors", "log_sd"),
    [({"cpue_log_se": [0.2, None, 0]}, np.hypot([0.2, 0.09, 0], 0.001)), ({}, 0.1)],
)
def test_the_preset_jabba_treats_errors_as_jabba_does(errors, log_sd):
    table = {"year": [2000, 2001, 2002], "catch_kt": 1.0, "cpue": [5.0, 4.0, 3.0], **errors}
    model = build_model("logistic", ddecrab.IndexStock.from_frames(table), "jabba")
    sd = model.predict(starts(model) | {"sigma_o": np.array(0.0)}).sd
    np.testing.assert_allclose(sd, log_sd)
    assert model.settings.catch_cv == 0.1


@pytest.mark.parametrize("name", ["logistic", "logistic-dde"])
def test_an_error_in_the_catch_acts_as_that_catch_would(three_indices, name):
    config = {"capacity_kt": 20}
    erring = build_model(name, three_indices, config=config | {"catch_cv": 0.2})
    landings = three_indices.tables["landings"]
    larger = landings.assign(weight_kt=landings["weight_kt"] * np.exp(np.sqrt(np.log(1.04))))
    tables = {
        **three_indices.tables,
        "landings": larger,
        "catch": three_indices.tables["catch"][:0],
    }
    plain = build_model(name, replace(three_indices, tables=tables), config=config)
    ours = jax.jit(erring.series)(starts(erring) | {"z_catch": np.ones(12)}, 1.0)
    for series, expected in jax.jit(plain.series)(starts(plain), 1.0).items():
        np.testing.assert_allclose(ours[series], expected, 1e-8, 1e-12, err_msg=series)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"shape": 1.0, "b_msy_over_k": 0.4}, "not both"),
        ({"shape": 0.0}, "shape must be"),
        ({"shared_q": [["a", "d"]]}, "index in shared_q"),
        ({"shared_q": [["a", "b"], ["b", "c"]]}, "twice"),
    ],
)
def test_a_bad_option_gets_a_message(three_indices, config, message):
    with pytest.raises(InputError, match=message):
        build_model("logistic", three_indices, config=config)


@pytest.mark.parametrize("stock", ["swordfish", pytest.param("bigeye", marks=pytest.mark.slow)])
@pytest.mark.optimised
def test_the_preset_jabba_gives_jabbas_medians(stock, unfetched):
    unfetched("jabba")
    experiment = runpy.run_path(
        str(Path(__file__).parents[3] / "experiments/publications/jabba.py")
    )
    fit, table = experiment["compared"](stock)
    assert fit.converged and table["sds"].abs().max() < 0.25


def test_a_prior_is_given_by_its_mean_and_cv_or_by_its_range():
    def frozen(**entry):
        own = in_usual_terms(entry)
        if entry["dist"] == "beta":
            return stats.beta(own["a"], own["b"])
        if entry["dist"] == "normal":
            return stats.norm(own["mean"], own["sd"])
        return stats.lognorm(own["sd"], scale=own["median"])

    for dist in ("normal", "lognormal", "beta"):
        prior = frozen(dist=dist, mean=0.4, cv=0.5)
        assert (prior.mean(), prior.std()) == pytest.approx((0.4, 0.2))
    for dist in ("normal", "lognormal"):
        assert frozen(dist=dist, range=[0.1, 0.8]).interval(0.95) == pytest.approx((0.1, 0.8))
