"""Lags that are parameters: the same solution as with that lag fixed, and the right slope."""

import jax
import numpy as np
import pytest

from ddecrab import InputError, dde

TIMES = np.linspace(0.3, 9, 30)
EVENTS = {"forcing": [([0, 4, 4, 9], [1, 1.2, 0.8, 1])], "impulse_times": [1.37, 5.02]}
AMOUNTS = np.array([-0.3, 0.2])


def logistic(lag):
    def rates(u, past, H, p):
        return [p["r"] * u[0] * (1 - past(lag(p))[0] / H[0]) - 0.1 * past(0.75)[0]]

    return dde.System(rates, 1, {"r": (), "lag": ()}, 1)


MOVING = logistic(lambda p: p["lag"])
PLAN = dde.schedule(MOVING, 0, TIMES, 0.05, **EVENTS, lag_bounds=(0.2, 4))


def solved(lag, engine, r=0.7):
    return dde.solve(MOVING, PLAN, {"r": r, "lag": lag}, 0.9, 0.4, AMOUNTS, engine)[:, 0]


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_the_solution_is_that_of_the_same_lag_held_fixed(engine):
    for lag in (0.2, 1.234, 1.37, 4.0):
        system = logistic(lambda p, lag=lag: lag)
        plan = dde.schedule(system, 0, TIMES, 0.01, **EVENTS)
        fixed = dde.solve(system, plan, {"r": 0.7, "lag": 0.0}, 0.9, 0.4, AMOUNTS)[:, 0]
        np.testing.assert_allclose(solved(lag, engine), fixed, atol=3e-6)


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_the_slope_in_a_lag_includes_the_jump_that_moves_with_it(engine):
    """u' = -u(t - τ) from a history of 0 and a start of 1 is 1 - (t - τ) until 2τ."""
    system = dde.System(lambda u, past, _, p: [-past(p["lag"])[0]], 1, {"lag": ()})
    plan = dde.schedule(system, 0, [1.5], 0.1, lag_bounds=(0.5, 2))

    def last(lag):
        return dde.solve(system, plan, {"lag": lag}, 1.0, 0.0, engine=engine)[0, 0]

    values, slopes = jax.vmap(jax.value_and_grad(last))(np.array([0.8, 1.03, 1.1]))

    np.testing.assert_allclose(values, [0.3, 0.53, 0.6], atol=1e-6)
    np.testing.assert_allclose(slopes, 1, atol=1e-8)


def test_the_gradient_is_that_of_jitcddes_solutions():
    def total(x, engine):
        return (solved(x[0], engine, x[1]) ** 2).sum()

    x, nudges = np.array([1.234, 0.7]), 1e-3 * np.eye(2)
    differences = [(total(x + d, "jitcdde") - total(x - d, "jitcdde")) / 2e-3 for d in nudges]

    np.testing.assert_allclose(jax.grad(total)(x, "native"), differences, rtol=1e-3)


def test_a_lag_outside_its_bounds_gives_no_solution():
    assert np.isnan(solved(0.1, "native")).all() and np.isnan(solved(4.5, "native")).all()


@pytest.mark.parametrize(("bounds", "said"), [((), "a pair"), ((0, 2), "above zero")])
def test_a_schedule_needs_the_bounds(bounds, said):
    with pytest.raises(InputError, match=said):
        dde.schedule(MOVING, 0, TIMES, 0.05, **EVENTS, lag_bounds=bounds)
