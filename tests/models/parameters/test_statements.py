"""One syntax for the prior, bounds, start or fixed value of any parameter of any model."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats

import ddecrab
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Space
from ddecrab.models.production.yearly import Logistic
from ddecrab.verbs.request import Request

# A stock, one of the model's parameters or elements, and a value that it could have.
ONE_OF_EACH = {
    "six-stage": ("example", "v[2]", 0.9),
    "ecosystem": ("example", "v[M3]", 0.9),
    "logistic": ("example", "r", 0.45),
    "logistic-dde": ("example", "b1", 0.7),
    "ebs-two-sex": ("example-ebs", "m_multiplier_male", 1.2),
    "ebs-gmacs": ("ebs-2023", "m[male]", 0.3),
    "ebs-research": ("ebs-2023-males", "log_mean_m[2]", -1.1),
    "ebs-state-space": ("example-ebs", "recruits_sd", 0.7),
}


def built(model, parameters, stock="example", preset="default", **config):
    request = Request.of(stock, None, model, preset, {"parameters": parameters, **config})
    return request.model("jax")


def element(model, key):
    space = Space.of(model.parameters)
    return space, space.names.index(key)


@pytest.fixture(params=ONE_OF_EACH)
def case(request):
    stock, key, value = ONE_OF_EACH[request.param]
    if "2023" in stock:
        request.getfixturevalue("published")
    return (lambda entry: built(request.param, {key: entry}, stock)), key, value


def test_a_number_fixes_it_and_a_table_bounds_and_starts_it(case):
    build, key, value = case
    fixed = build(value)
    moved = build({"lower": value - 0.1, "upper": value + 0.2, "start": value})

    (space, at), (other, _) = element(fixed, key), element(moved, key)
    assert np.flatnonzero(space.free != other.free).tolist() == [at]
    assert (other.lower[at], other.upper[at]) == (value - 0.1, value + 0.2)
    for model in (fixed, moved):
        starts = model.starts(np.random.default_rng(0))
        assert {space.flatten(start)[at] for start in starts} == {value}


def test_a_prior_takes_the_place_of_the_models_own(case):
    build, key, value = case
    model = build({"dist": "normal", "mean": value, "sd": 0.2})
    space, at = element(model, key)
    terms = jax.jit(lambda vector: model.components(space.unflatten(vector)))

    vector = space.flatten(model.starts(np.random.default_rng(0))[-1])
    here, there = (
        terms(np.where(np.arange(len(vector)) == at, x, vector)) for x in (value, value + 0.1)
    )

    priors = [name for name in here if "prior" in name]
    if key != "b1":  # in the yearly model it follows from the others
        priors = [name for name in priors if name != "prior_b1"]
    assert sum(there[name] - here[name] for name in priors) == pytest.approx(0.5**2 / 2)


def test_elements_have_priors_of_their_own_kinds():
    model = built("six-stage", {"v[1]": {"dist": "uniform", "lower": 1, "upper": 3}, "v[4]": 0})

    found = model.priors["v"].log_prob(np.array([2.0, 1.0, 0.5, 0.0]))

    usual = stats.lognorm(0.5, scale=1.4596).logpdf([1.0, 0.5])
    np.testing.assert_allclose(found, [-np.log(2), *usual, 0])


def test_a_prior_does_not_count_in_the_years_that_a_peel_masks():
    whole = built("ebs-two-sex", {"recruit_dev_male": {"dist": "normal", "sd": 1}}, "example-ebs")
    zeros = np.zeros(whole.parameters["recruit_dev_male"].shape)

    found = relatives.peeled(whole, 3).priors["recruit_dev_male"].log_prob(zeros)

    np.testing.assert_allclose(found, [stats.norm.logpdf(0)] * (len(zeros) - 3) + [0] * 3)


def test_either_name_of_the_table_serves_and_the_later_layer_wins(example):
    prior = {"dist": "lognormal", "median": 0.5, "sd": 0.1}
    stock = replace(example, settings={"logistic": {"parameters": {"r": 0.2}}})

    held, freed = (
        build_model("logistic", stock, config=own) for own in ({}, {"priors": {"r": prior}})
    )

    assert "r" not in held.priors
    assert jax.tree.leaves(freed.priors) == jax.tree.leaves(built("logistic", {"r": prior}).priors)


def test_a_prior_replaces_the_whole_of_the_presets():
    model = built("logistic", {"K": {"dist": "lognormal", "median": 4, "sd": 1}}, preset="choi2023")
    assert (model.priors["K"].first, model.parameters["K"].upper) == (4, np.inf)


def test_a_bound_alone_keeps_the_prior_of_the_preset():
    model = built("logistic", {"r": {"lower": 0.3}})

    assert (model.parameters["r"].lower, model.parameters["r"].upper) == (0.3, 2)
    assert (model.priors["r"].first, model.priors["r"].second) == (0.4, 0.75)


def test_an_index_names_its_own_catchability():
    name = built("logistic", {}).about.labels["q"][0]
    assert built("logistic", {f"q[{name}]": 1}).parameters["q"].start == 1


@pytest.mark.slow
def test_fixed_values_hold_through_a_fit_its_checks_and_its_file(tmp_path):
    config = {"parameters": {"q": 1, "b1": 0.9}}
    ddecrab.fit("example", model="logistic", config=config, out=tmp_path / "fit", progress=False)

    fit = ddecrab.load_fit(tmp_path / "fit")

    assert fit.converged
    rows = fit.parameters.set_index("parameter").loc[["q", f"b[{fit.model.years[0]}]"]]
    np.testing.assert_allclose(rows[["q025", "q975"]], [[1, 1], [0.9, 0.9]])
    assert any("q, b1" in note for note in fit.notes)
    assert ddecrab.check(fit, retro=2, priors=True, progress=False)["retrospective"].passed


def test_the_sampled_logistic_model_is_the_written_one_in_other_variables():
    scored = built("logistic", {})
    written = Logistic(scored.stock, scored.settings)
    params = scored.starts(np.random.default_rng(0))[0]
    params["z"] = np.random.default_rng(0).normal(size=len(params["z"]))

    def x_of(z):
        return scored.centred(params | {"z": z})[0]["x"]

    log_jacobian = np.linalg.slogdet(jax.jit(jax.jacfwd(x_of))(params["z"]))[1]
    exact = jax.jit(written.objective)(params | {"x": x_of(params["z"])}) - log_jacobian
    assert float(jax.jit(scored.objective)(params)) == pytest.approx(float(exact))


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        ("logistic", {"k": 3}, "In the settings: unknown parameter 'k'. Did you mean 'K'"),
        ("six-stage", {"v[5]": 1}, r"unknown element 'v\[5\]'"),
        ("six-stage", {"v": [1, 2]}, "parameters.v must be one number, or 4"),
        ("logistic", {"r": -1}, "the bounds are 0 and inf"),
        ("logistic", {"r": {"start": 3}}, "the bounds are 0 and 2"),
        ("logistic", {"r": "high"}, "parameters.r"),
        ("ebs-two-sex", {"survey_q_male": {"sd": 1}}, "sd belongs to a prior"),
        ("ebs-two-sex", {"survey_q_male": {"dist": "normal", "mean": 80, "sd": 5}}, "bound of 1,"),
        ("ebs-state-space", {"mean_m": 0.3}, "Did you mean 'log_mean_m'"),
    ],
)
def test_a_mistake_is_named(model, parameters, message):
    with pytest.raises(ddecrab.InputError, match=message):
        built(model, parameters, "example-ebs" if model.startswith("ebs") else "example")


def test_a_bare_bound_is_not_taken_for_a_multiple():
    with pytest.raises(ddecrab.InputError, match="relative"):
        built("logistic", {"K": {"upper": 50}}, preset="choi2023")


def test_a_fit_needs_something_to_estimate():
    config = {"parameters": {"K": 10, "r": 0.5, "q": 1, "sigma_o": 0.2, "b1": 1}}
    with pytest.raises(ddecrab.InputError, match="ddecrab simulate"):
        ddecrab.fit("example", model="logistic-dde", config=config)
