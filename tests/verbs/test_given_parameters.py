"""Every verb takes the same settings, and none passes over a statement in silence."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import IndexStock, InputError
from ddecrab.cli import main
from ddecrab.inference.estimate import Estimate
from ddecrab.models.parameters.ignored import stated_parameters
from ddecrab.models.parameters.space import Space
from ddecrab.sweeps.factors import factors_of
from ddecrab.verbs.given import given_parameters
from ddecrab.verbs.request import Request

RECORD = pd.DataFrame(
    {"year": range(2010, 2016), "catch_t": 500, "survey_t": [2000, 1600, 1200, 900, 700, 600]}
)
STOCK = IndexStock.from_frames(RECORD)
OVERFISHED = {"K": 2, "r": 0.2, "b1": {"start": 1, "fixed": True}}
PRIOR = {"dist": "lognormal", "median": 0.5, "sd": 0.3}
OWN = """
import ddecrab
model = ddecrab.DelayModel(
    lambda u, past, forcing, p: [p.v[0] * (1 - u.b) - p.v[1] * u.b],
    states=["b"],
    parameters={"v": [3.0, 1.0], "K": 5, "u0": 1},
    surveys={"biomass": "b"},
)
"""


def request(model, config, stock=STOCK, preset="default"):
    return Request.of(stock, None, model, preset, config)


def logistic(parameters, **settings):
    run = ddecrab.simulate(STOCK, model="logistic", config={"parameters": parameters} | settings)
    return run.series.pivot(index="time", columns="quantity", values="estimate"), run.warnings


@pytest.mark.parametrize("settings", [{}, {"errors": "normal"}, {"random_biomass": True}])
def test_an_overfished_simulation_leaves_the_unfished_stock_at_k_and_warns(settings):
    series, warnings = logistic(OVERFISHED, **settings)

    np.testing.assert_allclose(series["unfished_biomass_kt"], 2, rtol=1e-5)
    np.testing.assert_allclose(series["biomass_kt"][:3], [2, 1.5, 1.075], rtol=1e-5)
    assert "The catch was not met: it empties the stock by 2014." in warnings[-1]


def test_a_simulation_starts_from_b1_and_takes_z_as_its_errors():
    series, warnings = logistic({"K": 5, "r": 0.4, "b1": 0.9})
    np.testing.assert_allclose(series["biomass_kt"][:2], [4.5, 4.18], rtol=1e-5)
    assert not any("b1" in warning or "not met" in warning for warning in warnings)

    series, _ = logistic({"K": 5, "r": 0.4, "b1": 0.9, "sigma_p": 0.1, "z": [0, 2, 0, 0, 0, 0]})
    np.testing.assert_allclose(series["biomass_kt"][:2], [4.5, 4.18 * np.exp(0.2)], rtol=1e-5)


def test_a_sweep_calls_no_set_valid_whose_catch_was_not_met():
    options = {"vary": {"K": [2, 5], "b1": [0.3, 1]}, "design": "grid", "progress": False}

    result = ddecrab.sweep(STOCK, model="logistic", config={"parameters": OVERFISHED}, **options)

    table = result.table.set_index(["K", "b1"])
    assert table.index[table["status"] == "ok"].tolist() == [(5, 1)]
    assert table["unfished_biomass_kt"][2, 1] == pytest.approx(2, rel=1e-5)
    assert "3 could not meet the catch" in result.finding.verdict


@pytest.mark.parametrize(
    ("model", "stock", "settings"),
    [
        ("logistic", "example", {"parameters": {"shape": 1.5}, "catch_cv": 0.1}),
        ("logistic", "example", {"start_with_error": True}),
        ("logistic-dde", "example", {"parameters": {"shape": 1.5}, "process_error": True}),
        ("six-stage", "example", {"priors": {"v[2]": 0.7}}),
        ("ecosystem", "example", {}),
        ("ebs-two-sex", "example-ebs", {}),
        ("ebs-state-space", "example-ebs", {}),
    ],
)
def test_values_mean_in_a_simulation_what_they_mean_in_a_fit(model, stock, settings):
    stock = ddecrab.load_stock(stock)
    usual = stated_parameters(request(model, settings, stock).model("jax"))
    values = {
        name: np.clip(0.97 * np.asarray(own.start), own.lower, own.upper).tolist()
        for name, own in usual.items()
        if not (model == "logistic" and name == "z")
    }
    asked = request(model, settings | {"parameters": values}, stock)

    params = given_parameters(asked, "jax")[1]

    in_fit = stated_parameters(asked.model("jax"))
    for name in values:
        np.testing.assert_array_equal(params[name], in_fit[name].start, err_msg=name)
        if name != "v":
            np.testing.assert_array_equal(params[name], values[name], err_msg=name)
    assert model != "six-stage" or params["v"][1] == 0.7


def test_a_value_may_be_all_that_the_model_has_to_go_on():
    unfished = IndexStock.from_frames(RECORD.assign(catch_t=0))
    bare = ddecrab.DelayModel(
        lambda u, past, forcing, p: [p.r * (1 - u.b)],
        states="b",
        parameters={"r": None},
        surveys={"biomass": "b"},
    )
    params = given_parameters(request(bare, {"parameters": {"K": 5, "r": 2}}, unfished), "jax")[1]
    assert (params["K"], params["r"]) == (5, 2)


def varied(model, config, vary, stock=STOCK):
    prepared, params, *_ = given_parameters(request(model, config, stock), "jax")
    return factors_of(prepared, Estimate(Space.of(prepared.parameters).flatten(params)), vary)


def test_a_sweep_still_varies_the_values_that_it_is_given():
    factors = varied("logistic", {"parameters": {"K": 5, "r": 0.4, "b1": 0.9}}, None)
    assert {"K": 5, "r": 0.4, "b1": 0.9}.items() <= {f.name: f.base for f in factors}.items()


@pytest.mark.parametrize("entry", [1.5, -0.5, {"dist": "uniform", "lower": 0, "upper": 3}])
def test_an_impossible_value_is_refused(entry, example):
    with pytest.raises(InputError, match="rho_r must be from 0 to 1"):
        given_parameters(request("ecosystem", {"parameters": {"rho_r": entry}}, example), "jax")


@pytest.mark.parametrize("vary", ["rho_r=0.5:1.5", "eta=1x:3x"])
def test_an_impossible_range_is_refused(vary, example):
    with pytest.raises(InputError, match=r"must be from 0 to 1\. Narrow its range"):
        varied("ecosystem", {}, vary, example)


def test_values_outside_the_bounds_of_a_fit_are_named():
    _, params, _, warnings, notes = given_parameters(
        request("logistic", {"parameters": {"shape": 2}}), None
    )
    assert not any("outside" in said for said in warnings + notes)

    (factor,) = varied("logistic", {"parameters": {"shape": 2}}, "shape=1:30")
    assert "shape goes outside its bounds, 0.05 to 20" in factor.notes[0]

    asked = request("ebs-two-sex", {}, "example-ebs")
    name, own = next((n, x) for n, x in asked.model().parameters.items() if np.all(x.upper == 1))
    asked = request("ebs-two-sex", {"parameters": {name: 1.5}}, asked.stock)
    _, params, _, warnings, _ = given_parameters(asked, None)
    assert np.all(params[name] == 1.5) and own.shape == params[name].shape
    assert any(f"{name} goes outside its bounds" in warning for warning in warnings)


def test_a_note_names_the_element_that_was_set(tmp_path, capsys):
    (tmp_path / "model.py").write_text(OWN)
    (tmp_path / "run.toml").write_text('[parameters]\n"v[1]" = 2.0')
    RECORD.to_csv(tmp_path / "stock.csv", index=False)
    model, config, out = (str(tmp_path / name) for name in ("model.py", "run.toml", "out"))
    note = "v[1] is p.v[0] in the equations"

    words = ["simulate", str(tmp_path / "stock.csv"), "--model", model, "--config", config]
    assert main([*words, "--out", out]) == 0

    assert json.loads((tmp_path / "out/simulation.json").read_text())["parameters"]["v"] == [2, 1]
    assert f"Note: {note}" in capsys.readouterr().out
    assert note in " ".join(request(model, config).model("jax").about.notes)
    assert "v[2] is p.v[1]" in varied(model, {}, "v[2]=1:2")[0].notes[0]


def test_asking_to_estimate_a_q_that_the_preset_holds_is_refused(published):
    stock = ddecrab.load_stock("ebs-2023")
    with pytest.raises(InputError, match=r"parameters.q asks for an estimate, but q\[.*held fixed"):
        request("ebs-gmacs", {"parameters": {"q": {"fixed": False}}}, stock, "focused").model()
    for entry in (PRIOR, {"lower": 0.5}):
        model = request("ebs-gmacs", {"parameters": {"q": entry}}, stock, "focused").model()
        assert re.search(r"parameters.q does not apply to q\[", " ".join(model.about.warnings))


def test_asking_to_estimate_an_element_of_a_fixed_parameter_is_refused(example):
    with pytest.raises(InputError, match=r"v\[2\] is held fixed"):
        request("six-stage", {"priors": {"v": 1, "v[2]": {"fixed": False}}}, example).model("jax")


@pytest.mark.parametrize(
    ("model", "config", "message"),
    [
        ("logistic", {"start_at_capacity": True, "priors": {"b1": PRIOR}}, "b1 has no effect"),
        ("logistic", {"priors": {"r": PRIOR}, "parameters": {"r": PRIOR}}, "replaces all"),
        ("ecosystem", {"parameters": {"alpha": 0.2}}, "alpha has no effect"),
        ("ecosystem", {"parameters": {"q": {"upper": 5}}}, "does not hold for q["),
    ],
)
def test_a_statement_that_is_ignored_gets_a_warning(model, config, message, example):
    assert message in " ".join(request(model, config, example).model("jax").about.warnings)


def test_a_prior_that_reaches_only_some_elements_is_named_in_a_warning():
    closed = IndexStock.from_frames(RECORD.assign(catch_t=[500, 0, 500, 500, 500, 500]))
    config = {"catch_cv": 0.1, "priors": {"z_catch": {"dist": "normal", "mean": 0, "sd": 1}}}
    warnings = request("logistic", config, closed).model().about.warnings
    assert "priors.z_catch does not apply to z_catch[2011], which is held fixed." in warnings
