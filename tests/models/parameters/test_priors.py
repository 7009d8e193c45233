import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ddecrab
from ddecrab.models.parameters.space import Parameter, Space
from ddecrab.models.parameters.statements import ModelSettings, Statement, stated
from ddecrab.review.prior_scores import normal_scores, prior_quantiles
from ddecrab.verbs.request import Request

LEVELS = [0.025, 0.5, 0.975]
POSITIVE = Parameter(4.0, lower=0)
CASES = {
    "lognormal": ({"dist": "lognormal", "sd": 0.5}, stats.lognorm(0.5, scale=4).ppf(LEVELS)),
    "relative": (
        {"dist": "normal", "mean": 1, "sd": 0.5, "upper": 1.5, "relative": True},
        stats.truncnorm(-2, 1, 4, 2).ppf(LEVELS),
    ),
    "cauchy": (
        {"dist": "cauchy", "median": 0, "scale": 0.1, "upper": 0.5},
        0.1 * np.tan(np.arctan(5) * np.array(LEVELS)),
    ),
    "beta": ({"dist": "beta", "a": 2, "b": 5}, stats.beta(2, 5).ppf(LEVELS)),
    "uniform": ({"dist": "uniform", "lower": 1, "upper": 3}, stats.uniform(1, 2).ppf(LEVELS)),
    "log": (
        {"dist": "log-uniform", "lower": 0.01, "upper": 2},
        stats.loguniform(0.01, 2).ppf(LEVELS),
    ),
    "variance": (
        {"dist": "inverse-gamma-variance", "shape": 3.8, "scale": 0.01},
        np.sqrt(stats.invgamma(3.8, scale=0.01).ppf(LEVELS)),
    ),
}


def test_every_prior_has_the_quantiles_that_scipy_gives():
    class Holder:
        parameters, priors = stated(
            dict.fromkeys(CASES, POSITIVE),
            ModelSettings(priors={name: table for name, (table, _) in CASES.items()}),
        )

    found = prior_quantiles(Holder)

    for name, (_, expected) in CASES.items():
        np.testing.assert_allclose(found[name], expected, rtol=3e-3, err_msg=name)


@pytest.mark.parametrize("name", CASES)
def test_every_prior_scores_the_quantiles_that_scipy_gives(name):
    table, quantiles = CASES[name]
    parameter, prior = Statement(**table).applied(name, POSITIVE)

    scores = normal_scores(prior, quantiles, parameter.lower, parameter.upper)

    np.testing.assert_allclose(scores, stats.norm.ppf(LEVELS), atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_every_density_integrates_to_its_own_mass(name):
    table, quantiles = CASES[name]
    prior, x = Statement(**table).applied(name, POSITIVE)[1], np.linspace(*quantiles[::2], 2001)
    mass = np.diff(prior.tails(quantiles[::2])[0])[0]
    assert np.trapezoid(np.exp(prior.log_prob(x)), x) == pytest.approx(mass, rel=1e-4)


def test_scores_keep_their_digits_far_in_a_tail():
    _, prior = Statement(dist="normal", mean=0, sd=1).applied("x", POSITIVE)
    scores = normal_scores(prior, stats.truncnorm(12, np.inf).ppf(LEVELS), 12, np.inf)
    np.testing.assert_allclose(scores, stats.norm.ppf(LEVELS), atol=1e-6)


def prepared(model, **priors):
    return Request.of("example", None, model, "default", {"priors": priors}).model("jax")


@pytest.mark.parametrize(
    ("model", "name", "prior", "side"),
    [
        ("logistic", "r", {"dist": "lognormal", "median": 40, "sd": 1, "upper": 2}, "above"),
        ("logistic", "r", {"dist": "normal", "mean": -0.5, "sd": 1}, "below"),
        ("logistic", "r", {"dist": "normal", "mean": 0, "sd": 0.1, "lower": 0.5}, "below"),
        ("logistic", "b1", {"dist": "beta", "a": 20, "b": 5, "upper": 0.5}, "above"),
        ("logistic-dde", "q", {"dist": "cauchy", "median": 1, "scale": 1, "lower": 2}, "below"),
        (
            "logistic-dde",
            "sigma_o",
            {"dist": "inverse-gamma-variance", "shape": 4, "scale": 0.04, "lower": 0.3},
            "below",
        ),
        (
            "six-stage",
            "K",
            {"dist": "normal", "mean": 1, "sd": 1, "lower": 2, "relative": True},
            "below",
        ),
    ],
)
def test_a_centre_outside_its_bounds_is_refused(model, name, prior, side):
    with pytest.raises(ddecrab.InputError, match=rf"priors\.{name} is centred on .*, {side} its"):
        prepared(model, **{name: prior})


@pytest.mark.parametrize(
    ("model", "name", "prior"),
    [
        ("logistic", "sigma_p", {"dist": "cauchy", "median": 0, "scale": 0.1, "lower": 0.001}),
        ("logistic", "r", {"dist": "normal", "mean": 1, "sd": 1, "upper": 1}),
        ("logistic", "r", {"dist": "beta", "a": 1, "b": 1, "lower": 0.6}),
        ("six-stage", "c", {"dist": "normal", "mean": -0.1, "sd": 0.1}),
    ],
)
def test_half_flat_and_signed_priors_are_taken(model, name, prior):
    assert prepared(model, **{name: prior}).settings.priors[name] == Statement(**prior)


def test_a_control_file_with_a_centre_outside_its_bounds_is_refused(published):
    request = Request.of("ebs-2023", None, "ebs-gmacs", "status-quo", None)
    request.model()
    table = request.stock.tables["priors"]
    table.loc[table["parameter"] == "m", "p1"] = 27.1

    with pytest.raises(ddecrab.InputError, match=r"prior of m \(male\) is centred on 27.1, above"):
        request.model()


@given(st.lists(st.floats(-8, 8), min_size=5, max_size=5))
def test_unconstrained_coordinates_stay_within_bounds_and_return(x):
    lower, upper = [-np.inf, 2, -np.inf, -1, 0], [np.inf, np.inf, 3, 4, 1]
    space = Space.of({"p": Parameter(np.full(5, 0.25), lower, upper, free=[1, 1, 1, 1, 0])})

    vector = np.asarray(space.box.constrain(np.array(x))[0])

    assert (vector >= lower).all() and (vector <= upper).all() and vector[4] == 0.25
    assert space.box.unconstrain(vector)[:4] == pytest.approx(x[:4], abs=1e-8)
