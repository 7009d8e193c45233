"""Gradients with respect to the forcing, and impulses that depend on the state."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ddecrab import InputError, dde

DECAY = dde.System(lambda u, past, f, p: [-p["k"] * f[0] * u[0]], 1, {"k": ()}, forcings=1)
HARVESTED = dde.System(
    lambda u, past, f, p: [p["r"] * u[0], 0],
    states=2,
    parameters={"r": (), "kept": ()},
    impulses={
        "share": lambda u, h, p: [-h * u[0], p["kept"] * h * u[0]],
        "stocking": lambda u, amount, p: [amount, 0],
    },
)
LAGGED = dde.System(
    lambda u, past, f, p: [f[0] * past(0.7)[1] - u[0] ** 2, p["a"] * u[0] - f[1] ** 2 * u[1]],
    states=2,
    parameters={"a": ()},
    forcings=2,
    impulses={"catch": lambda u, c, p: [-c * x / (u[0] + p["a"] * u[1]) for x in u]},
)


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_the_gradient_of_decay_is_the_area_under_each_knot(engine):
    # u(4) = exp(-k ∫ f), and the knots at 0, 1 and 4 carry areas of 0.5, 2 and 1.5.
    def last(levels):
        plan = dde.schedule(DECAY, 0, [4], 0.02, [([0, 1, 4], levels)])
        return dde.solve(DECAY, plan, {"k": 0.3}, 1.0, engine=engine)[0, 0]

    areas, levels = np.array([0.5, 2, 1.5]), np.array([1.0, 2.0, 0.5])

    exact = -0.3 * areas * np.exp(-0.3 * areas @ levels)
    np.testing.assert_allclose(jax.grad(last)(levels), exact, rtol=1e-6)


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_shares_harvested_multiply_and_their_gradients_follow(engine):
    plan = dde.schedule(HARVESTED, 0, [3], 0.02, impulse_times=[0, 1.3, 3])

    def solved(shares, r, kept):
        params = {"r": r, "kept": kept}
        return dde.solve(HARVESTED, plan, params, [2, 0], impulses=shares, engine=engine)[0]

    def exact(shares, r, kept):
        left = jnp.cumprod(jnp.append(1, 1 - shares))
        before = 2 * left[:-1] * jnp.exp(r * np.array([0, 1.3, 3]))
        return jnp.array([2 * left[-1] * jnp.exp(3 * r), kept * shares @ before])

    at = (np.array([0.1, 0.5, 0.25]), 0.4, 0.8)
    np.testing.assert_allclose(solved(*at), exact(*at), rtol=1e-6)
    for ours, true in zip(*(jax.jacrev(f, (0, 1, 2))(*at) for f in (solved, exact)), strict=True):
        np.testing.assert_allclose(ours, true, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_impulses_at_one_time_all_see_the_state_before_it(engine):
    kinds = ["stocking", "share", "share"]
    plan = dde.schedule(HARVESTED, 0, [1], 0.1, impulse_times=[1, 1, 1], impulse_kinds=kinds)

    u = dde.solve(HARVESTED, plan, {"r": 0, "kept": 1}, [2, 0], None, [5, 0.25, 0.5], engine)

    np.testing.assert_allclose(u[0], [2 + 5 - 0.5 - 1, 1.5])


def lagged_loss(engine):
    forcing = [([0, 2, 2, 5], [1, 1.5, 0.5, 1]), ([0, 5], [1, 0.6])]
    plan = dde.schedule(LAGGED, 0, [1.1, 2, 5], 0.05, forcing, [0, 1.5, 2, 2, 5])

    def loss(multiples, a, catches):
        forced = plan.with_forcing(plan.forcing * multiples)
        return jnp.sum(dde.solve(LAGGED, forced, {"a": a}, [1, 0.5], 0.3, catches, engine) ** 2)

    return loss, len(plan.nodes)


def test_the_adjoint_equals_automatic_differentiation_at_every_node_and_in_lanes():
    (native, nodes), (scanned, _) = lagged_loss("native"), lagged_loss("jax")
    rng = np.random.default_rng(0)
    sets = (rng.uniform(0.8, 1.2, (5, nodes, 2)), np.linspace(0.5, 1, 5), rng.random((5, 5)) / 5)

    both = (jax.vmap(jax.grad(loss, (0, 1, 2)))(*sets) for loss in (native, scanned))

    for ours, theirs in zip(*both, strict=True):
        assert np.abs(theirs).max() > 1e-3
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-13)


def test_jitcdde_agrees_where_a_lag_brings_a_harvest_back():
    at = (1.0, 0.8, np.full(5, 0.1))
    on_grid, adaptive = (lagged_loss(engine)[0](*at) for engine in ("native", "jitcdde"))
    np.testing.assert_allclose(on_grid, adaptive, rtol=1e-5)


def test_a_system_travels_without_its_python_function():
    assert pickle.loads(pickle.dumps(LAGGED)) == LAGGED


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (HARVESTED, {"impulse_kinds": "shares"}, "Did you mean 'share'"),
        (HARVESTED, {"impulse_states": 1}, "Give impulse_kinds"),
        (HARVESTED, {"impulse_kinds": ["share"] * 3}, "one for each of 2"),
        (DECAY, {"impulse_kinds": "share"}, "Give impulse_states"),
    ],
)
def test_a_wrong_kind_of_impulse_is_named(system, options, message):
    with pytest.raises(InputError, match=message):
        dde.schedule(system, 0, [3], 0.1, impulse_times=[1, 2], **options)
