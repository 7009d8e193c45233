"""Users' equations at their edges: powers of zero, plain numbers, and small or idle states."""

import jax
import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import DelayModel, IndexStock, dde
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.methods import _admitted, infer
from ddecrab.models.parameters.space import Space
from ddecrab.verbs.request import Request

RECORD = pd.DataFrame(
    {
        "year": range(2010, 2020),
        "catch_t": [300, 350, 400, 500, 600, 550, 500, 450, 400, 420],
        "survey_t": [4100, 3900, 3700, 3550, 3200, 2900, 3000, 3100, 3250, 3300],
    }
)
SIX_YEARS, TEN_YEARS = IndexStock.from_frames(RECORD[:6]), IndexStock.from_frames(RECORD)


def own(equations, parameters, states="b", **more):
    more = {"surveys": {"biomass": "b"}} | more
    return DelayModel(equations, states=states, parameters=parameters, **more)


def simulated(quantity, stock, model):
    run = ddecrab.simulate(stock, model=model)
    assert not any("blows up" in warning for warning in run.warnings)
    return run.series[run.series["quantity"] == quantity]["estimate"].to_numpy()


def estimated(kind, stock, method, config=None):
    request = Request.of(stock, None, kind, "default", config)
    model = request.model()
    estimate = infer(model, method, request.inference(), 0, progress=False)
    return model, estimate, Space.of(model.parameters).unflatten(estimate.point)


def test_a_power_of_a_threshold_does_not_blow_up():
    def heated(u, past, forcing, p):
        return [p.a * (1 - u.b) - 0.1 * dde.maximum(forcing.heat - 3, 0) ** 1.5 * u.b]

    model = own(heated, {"a": 1, "K": 5, "u0": 1}, forcing={"heat": ([2010, 2016], [1.3, 5])})

    found = simulated("unfished_biomass_kt", SIX_YEARS, model)
    np.testing.assert_allclose(found, [5, 5, 5, 4.9274, 4.6806, 4.316], atol=1e-4)


def test_a_function_of_plain_numbers_is_a_number():
    def crab(u, past, forcing, p):
        return [p.births * dde.exp(-0.2 * 3) * past(3).b - 0.5 * u.b**2]

    found = simulated("biomass_kt", TEN_YEARS, own(crab, {"births": 0.9, "K": 5, "u0": 0.8}))
    assert found[-1] == pytest.approx(3.7208, abs=1e-4)


def test_zero_to_an_estimated_power_is_fitted():
    model = own(
        lambda u, past, forcing, p: [p.r * u.b * (1 - u.b) - 0.1 * forcing.cod**p.h * u.b],
        {"r": 0.6, "h": {"dist": "lognormal", "median": 2, "sd": 0.3}},
        forcing={"cod": ([2012, 2015], [0, 1])},
    )

    _, estimate, params = estimated(model, SIX_YEARS, "mle")

    assert not estimate.problems
    assert params["K"] == pytest.approx(4.04, abs=0.005)


def with_side_states(u, past, forcing, p):
    """Eggs, a tally and a debt are only reported. Cod are few and start at zero, but matter."""
    eaten = p.attack * past(1).cod * u.b
    return {
        "b": p.r * u.b * (1 - u.b) - eaten,
        "eggs": 0.08 * p.r * u.b - u.eggs,
        "dead": 0.2 * u.b,
        "debt": -u.b,
        "cod": u.food - u.cod,
        "food": p.supply * u.b - u.food,
    }


SIDE_STATES = own(
    with_side_states,
    {
        "r": {"dist": "lognormal", "median": 0.6, "sd": 0.3},
        "K": 5,
        "attack": 0,
        "supply": 0.02,
        "u0": [0.8, 0.025, 0, 0, 0, 0],
    },
    states=["b", "eggs", "dead", "debt", "cod", "food"],
)


def footprint(r):
    """The last year's, of the logistic stock alone, by the closed form between landings."""

    def grown(b, years):
        return 1 / (1 + (1 / b - 1) * np.exp(-r * years))

    b = grown(0.8, -0.5)
    for catch_t in RECORD["catch_t"]:
        b = grown(b, 1) - catch_t / 5000
    return 1 - grown(b, 0.25) / grown(0.8, 9.75)


def test_small_and_idle_states_do_not_move_the_optimum():
    _, estimate, params = estimated(SIDE_STATES, TEN_YEARS, "mle")

    assert not estimate.problems
    assert footprint(params["r"]) == pytest.approx(0.345, abs=5e-4)


def test_the_sampler_admits_small_and_idle_states_and_only_a_used_one_may_not_be_negative():
    model = Request.of(TEN_YEARS, None, SIDE_STATES, "default", None).model()
    start = {name: one.start for name, one in model.parameters.items()}
    judge = jax.jit(lambda params: (model.admits(params), model.terms(params)["positivity"]))

    assert judge(start) == (True, 0)
    # Food acts on the stock only through the cod, and they only through a lag.
    for change in ({"supply": np.array(-0.02)}, {"K": np.array(1.0)}):
        is_admitted, barrier = judge(start | change)
        assert not is_admitted and not barrier < 0.01

    def problem(**change):
        point = Space.of(model.parameters).flatten(start | change)
        return _admitted(model, Estimate(point)).problems[0]

    assert "without fishing too" in problem(supply=-0.02) and "units" not in problem(supply=-0.02)
    assert "units of the landings" in problem(K=1.0)
