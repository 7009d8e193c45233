"""Batches of the native engine against its single solves."""

import shutil
import subprocess
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from ddecrab import dde
from ddecrab.dde import native_engine
from ddecrab.dde.compiler import compile_library
from ddecrab.dde.grid import Knots


def equations(u, past, forcing, p):
    crowding = dde.maximum(u[0], 0.1) * past(0.7)[0] / forcing[0]
    return [p["r"] * u[0] * (1 - crowding), p["s"] * u[1] ** 2 + dde.exp(-past(1.3)[0]) ** 0.5]


SYSTEM = dde.System(equations, 2, {"r": (), "s": ()}, forcings=1)


def plan(start=0.0):
    forcing = [(start + np.array([1.0, 3.0]), [1.0, 0.5])]
    times, impulses = start + np.linspace(0, 5, 12), start + np.array([0.55, 2.0])
    return dde.schedule(SYSTEM, start, times, 0.1, forcing, impulses, [0, 1])


PLAN = plan()


def sets(*shape):
    rng = np.random.default_rng(0)
    sizes = {"r": (), "s": (), "initial": (2,), "history": (2,), "impulses": (2,), "habitat": ()}
    drawn = {name: rng.uniform(0.3, 0.9, (*shape, *size)) for name, size in sizes.items()}
    return drawn | {"s": -drawn["s"]}


def run(x, plan=PLAN):
    own = plan.with_forcing(plan.forcing * x["habitat"])
    return dde.solve(SYSTEM, own, x, x["initial"], x["history"], x["impulses"])


def with_gradient(x):
    return run(x), jax.grad(lambda x: jnp.sum(jnp.sin(run(x))))(x)


def assert_same(found, expected):
    np.testing.assert_allclose(*(ravel_pytree(x)[0] for x in (found, expected)), 1e-12, 1e-14)


def test_the_native_engine_is_the_one_that_runs():
    assert dde.usable_engine(SYSTEM, "native") == "native"


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 8, 9, 23])
def test_lanes_equal_single_solves_for_any_batch(count):
    batch = sets(count)
    assert_same(jax.jit(jax.vmap(with_gradient))(batch), jax.lax.map(with_gradient, batch))


def test_batches_nest_and_may_share_arguments():
    batch, rates = sets(3), jnp.array([0.5, 0.7])

    def over(mapping):
        return mapping(lambda r: mapping(lambda x: with_gradient(x | {"r": r}), batch), rates)

    assert_same(over(lambda f, rows: jax.vmap(f)(rows)), over(jax.lax.map))


def test_a_batch_of_different_schedules_is_solved_set_by_set():
    x, other = sets(), PLAN.with_forcing(PLAN.forcing * 2)
    plans = [PLAN, replace(other, nodes=other.nodes * 0.9)]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *plans)
    assert_same(jax.vmap(lambda own: run(x, own))(stacked), jnp.stack([run(x, p) for p in plans]))


def test_a_lane_that_blows_up_leaves_the_others_alone():
    batch = sets(4)
    spoiled = batch | {"s": np.where(np.arange(4) == 1, 50.0, batch["s"])}

    found, clean = (jax.vmap(with_gradient)(x) for x in (spoiled, batch))

    assert not np.isfinite(found[0][1, -1, 1])
    others = np.array([0, 2, 3])
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a[others], b[others]), found, clean)


def test_a_gradient_does_not_depend_on_what_was_solved_since():
    first, second = (jax.tree.map(lambda x, i=i: x[i], sets(2)) for i in range(2))
    outputs, pull_back = jax.vjp(run, first)
    at_once = pull_back(jnp.ones_like(outputs))

    with_gradient(second), jax.vmap(with_gradient)(sets(8))

    assert_same(pull_back(jnp.ones_like(outputs)), at_once)
    rows = jax.jacrev(run)(first)  # many gradients of one solve
    assert_same(jax.tree.map(lambda x: x.sum(axis=(0, 1)), rows), at_once[0])


def test_clang_builds_the_engine(tmp_path, monkeypatch):
    if not shutil.which("clang++"):
        pytest.skip("needs clang++")
    monkeypatch.setenv("CXX", "clang++")
    flags = [*native_engine.FLAGS, "-I", jax.ffi.include_dir()]
    compile_library(native_engine.source_of(SYSTEM), flags, tmp_path / "engine.so")
    assert b"solve_backward" in (tmp_path / "engine.so").read_bytes()


def test_the_engine_compiles_for_arm():
    if not (compiler := shutil.which("aarch64-linux-gnu-g++")):
        pytest.skip("needs a cross-compiler for ARM")
    command = [compiler, *native_engine.FLAGS, "-I", jax.ffi.include_dir(), "-S", "-o", "-", "-"]
    assembly = subprocess.check_output(command, input=native_engine.source_of(SYSTEM), text=True)
    assert "fmla\tv" in assembly  # NEON's vector multiply-add


def test_square_roots_and_their_slopes_are_those_of_the_jax_engine():
    def roots(u, past, forcing, p):
        return [
            p["r"] / dde.sqrt(u[0] + u[1]) - dde.sqrt(u[0]),
            p["s"] * u[1] * past(0.7)[0] ** 0.5,
        ]

    system, batch = dde.System(roots, 2, {"r": (), "s": ()}), sets(5)
    own = dde.schedule(system, 0.0, np.linspace(0, 3, 7), 0.1)

    def total(x, engine):
        return jnp.sin(dde.solve(system, own, x, x["initial"], x["history"], engine=engine)).sum()

    native, reference = (
        jax.value_and_grad(partial(total, engine=engine)) for engine in ("native", "jax")
    )
    expected = jax.jit(jax.vmap(reference))(batch)
    assert_same(jax.vmap(native)(batch), expected)
    assert_same(jax.lax.map(native, batch), expected)


@pytest.mark.parametrize(("knots", "knotted"), [(1, 1), (4, 1), (4, 2)])
def test_forcing_at_knots_and_its_slopes_are_those_of_the_jax_engine(knots, knotted):
    def forced(u, past, forcing, p):
        return [
            p["r"] * u[0] * (forcing[1] - past(0.7)[0] / forcing[0]),
            p["s"] * u[1] * forcing[1] ** 2 + u[0],
        ]

    system, rng = dde.System(forced, 2, {"r": (), "s": ()}, forcings=2), np.random.default_rng(1)
    forcing = [([1.0, 3.0], [1.0, 0.5])] * 2
    own = dde.schedule(system, 0.0, np.linspace(0, 5, 12), 0.1, forcing, [0.55, 2.0], [0, 1])
    positions = np.clip(own.nodes - 0.5, 0, knots - 1)
    batch = sets(5) | {"knots": rng.uniform(0.5, 2, (5, knots, knotted))}

    def total(x, engine):
        plan = own.with_forcing(own.forcing * x["habitat"])
        plan = replace(plan, knots=Knots(x["knots"], positions))
        states = dde.solve(system, plan, x, x["initial"], x["history"], x["impulses"], engine)
        return jnp.sin(states).sum()

    native, reference = (
        jax.value_and_grad(partial(total, engine=engine)) for engine in ("native", "jax")
    )
    expected = jax.jit(jax.vmap(reference))(batch)
    assert_same(jax.vmap(native)(batch), expected)
    assert_same(jax.lax.map(native, batch), expected)
    of_knots = jax.vmap(lambda x: jax.grad(lambda k: total(x | {"knots": k}, "native"))(x["knots"]))
    assert_same(of_knots(batch), expected[1]["knots"])
    laid = Knots(batch["knots"][0], positions).laid_over(own.forcing)[:, -1]
    assert_same(laid, np.interp(own.nodes, np.arange(knots) + 0.5, batch["knots"][0, :, -1]))
