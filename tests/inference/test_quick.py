"""The quick fit of delay models, against a normal in closed form and automatic derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import ddecrab
from ddecrab import DelayModel, InputError, dde
from ddecrab.inference.optimising import laplace, quick
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.inference.optimising.objective import Objective
from ddecrab.inference.optimising.settling import drawn_errors
from ddecrab.inference.uncertainty import Spread
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Space

K_KT, SURVEY_SD_KT, PERSISTENCE = 100.0, 0.3, 0.5
SD_PRIOR, Q_PRIOR = stats.norm(np.log(0.1), 1.0), stats.norm(np.log(0.03), 0.5)  # of logarithms


def lognormal(prior):
    return {"dist": "lognormal", "median": float(np.exp(prior.mean())), "sd": float(prior.std())}


def linear(food=0.0, **settings):
    """u' = 1 - u + error + food. Given q and the sd, the surveys are jointly normal."""
    return DelayModel(
        lambda u, past, forcing, p: 1 - u.b + forcing.gain + p.food,
        states="b",
        parameters={
            "K": K_KT,
            "u0": 1,
            "food": food,
            "q": lognormal(Q_PRIOR),
            "sigma_o": SURVEY_SD_KT,
        },
        surveys={"biomass": "b"},
        errors={"gain": {"sd": lognormal(SD_PRIOR), "persistence": PERSISTENCE}},
        settings={"errors": "normal", "add_survey_sd": False, "step_years": 0.05, **settings},
    )


def closed_form(model, food_sd=0.0):
    """Return the negative log density of ln sd and ln q."""
    rows, years = model.observations, model.years
    times, (landed_at,), (landed_kt,) = (
        rows["time"],
        model.timetable.landing_times,
        model.timetable.landed,
    )
    since = times.to_numpy()[:, None] - landed_at
    mean = 1 - (np.exp(-np.abs(since)) * (since >= 0)) @ landed_kt / K_KT

    def response(time):
        t = np.linspace(years[0], time, 20_001)
        errors = [np.interp(t, years + 0.5, one) for one in np.eye(len(years))]
        return integrate.trapezoid(errors * np.exp(t - time), t)

    A = np.array([response(time) for time in times])
    fed = food_sd * A.sum(axis=1)
    shape = A @ PERSISTENCE ** np.abs(years[:, None] - years) @ A.T

    def objective(x):
        sd, q = np.exp(x)
        covariance = (q * K_KT) ** 2 * (
            sd**2 * shape + np.outer(fed, fed)
        ) + SURVEY_SD_KT**2 * np.eye(len(mean))
        seen = stats.multivariate_normal(q * K_KT * mean, covariance).logpdf(rows["value"])
        return -seen - SD_PRIOR.logpdf(x[0]) - Q_PRIOR.logpdf(x[1])

    return objective


@pytest.fixture(scope="module")
def exact(example):
    model = build_model(linear(), example)
    objective = closed_form(model)
    found = optimize.minimize(objective, [-2.0, -3.5], method="Nelder-Mead", tol=1e-9)
    return model, objective, found


def places(model):
    return [Space.of(model.parameters).names.index(name) for name in ("gain_sd", "q")]


def test_a_linear_model_has_the_estimates_and_errors_of_its_closed_form(exact):
    model, objective, found = exact
    steps, signs = 1e-3 * np.eye(2), [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * objective(found.x + s * a + t * b) for s, t in signs) for a in steps]
        for b in steps
    ]

    estimate, at = optimise(model, OptimizerSettings(), 0, progress=False), places(model)

    assert estimate.converged
    np.testing.assert_allclose(np.log(estimate.point[at]), found.x, atol=1e-4)
    # The objective leaves out the constant of each standard score.
    constant = len(model.years) * np.log(2 * np.pi) / 2
    assert estimate.objective + constant == pytest.approx(found.fun, abs=1e-4)
    sds = np.sqrt(np.diag(estimate.covariance))[at] / estimate.point[at]
    np.testing.assert_allclose(sds, np.diag(np.linalg.inv(np.divide(hessian, 4e-6))) ** 0.5, 0.02)


def test_a_held_parameter_has_the_closed_form_in_its_own_density(exact):
    model, objective, found = exact
    settings, log_q = OptimizerSettings(), found.x[1] + 0.05

    free = optimise(model, settings, 0, progress=False)
    held = optimise(
        model, settings, 0, free.point, {places(model)[1]: np.exp(log_q)}, progress=False
    )

    lowest = optimize.minimize_scalar(lambda x: objective([x, log_q]), (-3, -2)).fun
    assert held.objective - free.objective == pytest.approx(lowest + log_q - found.fun, abs=1e-3)


def test_a_profile_reaches_a_bound_that_the_data_allow(example):
    food = {"dist": "normal", "mean": 0.0, "sd": 0.5, "lower": 0.0}
    fit = ddecrab.fit(example, model=linear(food), method="mle", progress=False)
    objective = closed_form(build_model(linear(), example))
    without = optimize.minimize(objective, [-2.0, -3.5], method="Nelder-Mead", tol=1e-9).fun

    findings = ddecrab.check(fit, profile=["food=0,0.1,0.5,2"], workers=1, progress=False)

    found = findings["profile_food"]
    at_zero = found.tables["profile"].query("value == 0")["objective"].item()
    constant = len(fit.model.years) * np.log(2 * np.pi) / 2
    prior = stats.norm(0, 0.5).logpdf(0)  # a bound does not rescale a prior
    assert at_zero + constant + prior == pytest.approx(without, abs=1e-3)
    assert found.passed and found.values["lower"] == 0


def test_a_stored_joint_mode_keeps_its_draws_and_its_objective(example):
    fit = ddecrab.fit(example, model=linear(), method="mle", progress=False)
    stored = replace(fit, estimate=replace(fit.estimate, diagnostics={}))

    assert drawn_errors(fit.model, fit.estimate).sum() == len(fit.model.years)
    assert not drawn_errors(fit.model, stored.estimate).any()
    assert "laplace_correction" in str(fit.summary)
    assert "laplace_correction" not in str(stored.summary)


def test_a_model_says_what_else_is_integrated_out(example):
    food = {"dist": "normal", "mean": 0.0, "sd": 0.5}
    model = build_model(linear(food, integrated=["food"]), example)
    found = optimize.minimize(closed_form(model, 0.5), [-2, -3.5], method="Nelder-Mead", tol=1e-9)

    estimate = optimise(model, OptimizerSettings(), 0, progress=False)

    np.testing.assert_allclose(np.log(estimate.point[places(model)]), found.x, atol=1e-4)
    with pytest.raises(InputError, match="integrated names an unknown parameter 'qq'"):
        build_model(linear(integrated=["qq"]), example)


def test_differences_on_the_native_engine_match_derivatives_on_jax(example):
    """The errors are in an exponent, so ln det H has a slope in all the other parameters."""
    own = DelayModel(
        lambda u, past, forcing, p: p.r * (dde.exp(forcing.gain) - u.b * past(1.0).b),
        states="b",
        parameters={"r": {"dist": "lognormal", "median": 0.8, "sd": 0.3}},
        surveys={"biomass": "b"},
        errors={"gain": {"sd": {"dist": "lognormal", "median": 0.2, "sd": 0.3}}},
        settings={"step_years": 0.5},
    )
    stock = example.until(example.years[7])
    native, in_jax = (build_model(own, stock, engine=engine) for engine in ("native", "jax"))
    space = Space.of(native.parameters)
    vector = space.flatten(native.starts(np.random.default_rng(0))[1])
    plain = replace(space, lower=np.full(len(vector), -np.inf), upper=np.full(len(vector), np.inf))
    by_differences = quick.Differenced(
        quick.Unbounded(native, plain, 1.0, replace(plain, free=plain.free | True).box),
        plain,
        vector,
    )
    automatic = laplace.Marginal(Objective(in_jax, plain), plain, vector)

    (value, gradient), (true_value, true_gradient) = (
        surface(vector[surface.moving]) for surface in (by_differences, automatic)
    )

    assert value == pytest.approx(true_value, abs=1e-6)
    np.testing.assert_allclose(gradient, true_gradient, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("least", [0.05, 0.2, 0.45, 2.0])
def test_a_vanishing_curvature_raises_the_objective_and_its_slope_says_so(least):
    def half_log(smallest):
        return quick.Differenced._half_log_determinant(None, np.diag([smallest, 3.0]))

    h, _, weights = half_log(least)

    slope = (half_log(least + 1e-7)[0] - h) / 1e-7
    assert weights[0] / least / 2 == pytest.approx(slope, rel=1e-4)
    assert h >= np.log(3 * least) / 2 - 1e-12 and half_log(1e-3)[0] > h
    assert half_log(1.0)[0] == pytest.approx(np.log(3) / 2)


@pytest.mark.slow
def test_the_continuous_logistic_model_agrees_with_nuts_on_its_biomass(example):
    given = {"model": "logistic-dde", "config": {"process_error": True}, "progress": False}
    fits = [ddecrab.fit(example, method=method, **given) for method in ("mle", "nuts")]
    found, sampled = (fit.outputs["series"]["biomass_kt"] for fit in fits)
    low, high = np.quantile(fits[1].samples["posterior"]["sigma_p"], [0.25, 0.75])

    assert all(fit.converged for fit in fits)
    assert "laplace_correction" in fits[0].summary["components"]
    assert low < fits[0].outputs["parameters"]["sigma_p"].estimate < high
    assert np.median(np.abs(found.estimate - sampled.q50) / sampled.sd) < 0.3


def test_intervals_stay_within_their_limits():
    rows, centre = np.array([[0.5, 0.2, 3.0, 0.1]]), np.array([0.4, 0.2, 0.01, -0.1])
    found = Spread(rows, centre, limits=(0.0, np.array([np.inf, 1, 1, 1]))).summary()
    z = stats.norm.ppf(0.975) * np.array([-1, 1])

    ends = np.array([found.q025, found.q975]).T

    np.testing.assert_allclose(ends[0], 0.4 * np.exp(z * 0.5 / 0.4))
    np.testing.assert_allclose(special.logit(ends[1]), special.logit(0.2) + z * 0.2 / (0.2 * 0.8))
    np.testing.assert_allclose(special.logit(ends[2]), special.logit(0.01) + z * 1.5)
    np.testing.assert_allclose(ends[3], -0.1 + z * 0.1)


def test_a_quick_fit_gives_a_positive_parameter_a_lognormal_interval(example):
    fit = ddecrab.fit(example, model=linear(), method="mle", progress=False)
    row = fit.parameters.set_index("parameter").loc["gain_sd"]

    assert np.sqrt(row["q025"] * row["q975"]) == pytest.approx(row["estimate"])
    assert fit.series.query("quantity == 'footprint'")["q025"].min() >= 0
