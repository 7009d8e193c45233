"""The engines against each other, on a nonlinear system that uses everything."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from ddecrab import dde


def predator_and_prey(u, past, forcing, p):
    prey, predator = u
    eaten = p["attack"] * predator * dde.tanh(prey)
    growth = p["rates"][0] * prey * (1 - past(0.618)[0] / forcing[0])
    deaths = p["rates"][1] * dde.sqrt(predator) * dde.maximum(predator, -1.0)
    return [growth - eaten, dde.log(1 + past(1.5)[0]) * dde.exp(-(past(1.5)[1] ** 3)) - deaths]


SYSTEM = dde.System(predator_and_prey, 2, {"rates": (2,), "attack": ()}, forcings=1)
INPUTS = {
    "params": {"rates": jnp.array([1.1, 0.8]), "attack": jnp.array(0.4)},
    "initial": jnp.array([0.6, 0.4]),
    "history": jnp.array([0.9, 0.3]),
    "impulses": jnp.array([-0.1, 0.2, -0.05]),
}


def plan(step):
    forcing = [([1.1, 2.7, 5.3], [1.0, 0.6, 1.2])]
    times = np.linspace(0, 7, 41)
    return dde.schedule(SYSTEM, 0.0, times, step, forcing, [3.21, 0.77, 3.21], [0, 1, 1])


def loss(inputs, engine):
    return jnp.sum(jnp.sin(dde.solve(SYSTEM, plan(0.05), **inputs, engine=engine)))


def test_native_equals_jax_in_value_and_gradient():
    native, oracle = (jax.value_and_grad(loss)(INPUTS, engine) for engine in ("native", "jax"))
    np.testing.assert_allclose(ravel_pytree(native)[0], ravel_pytree(oracle)[0], rtol=1e-10)


def test_gradient_matches_finite_differences():
    flat, restore = ravel_pytree(INPUTS)
    differences = [
        (loss(restore(flat + nudge), "native") - loss(restore(flat - nudge), "native")) / 2e-6
        for nudge in 1e-6 * np.eye(len(flat))
    ]
    gradient = ravel_pytree(jax.grad(loss)(INPUTS, "native"))[0]
    np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-7)


def test_the_grid_converges_to_jitcdde_at_fourth_order():
    reference = dde.solve(SYSTEM, plan(0.1), **INPUTS, engine="jitcdde", tolerance=1e-12)
    steps = 2.0 ** -np.arange(4, 7)

    errors = [np.abs(dde.solve(SYSTEM, plan(step), **INPUTS) - reference).max() for step in steps]

    assert errors[0] < 1e-5
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(4, abs=0.4)


def test_batches_of_jitcdde_equal_single_solves():
    def run(initial):
        return dde.solve(SYSTEM, plan(0.1), **(INPUTS | {"initial": initial}), engine="jitcdde")

    starts = jnp.array([[0.6, 0.4], [0.2, 0.9]])
    np.testing.assert_array_equal(jax.vmap(run)(starts), [run(start) for start in starts])


PROGRAM = """
from ddecrab import dde
system = dde.System(lambda u, past, f, p: [dde.minimum(dde.maximum(-past(1.0)[0], -5), 5)], 1, {})
plan = dde.schedule(system, 0.0, [2.0], 0.1)
for engine in ("native", "jitcdde"):
    print(round(float(dde.solve(system, plan, {}, [1.0], engine=engine)[0, 0]), 6))
"""


def launch(cache, **variables):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, **pipes)


def test_the_cache_survives_two_processes_at_once_and_a_damaged_file(tmp_path):
    for process in [launch(tmp_path), launch(tmp_path)]:
        assert process.communicate() == ("-0.5\n-0.5\n", "")
    libraries = list(tmp_path.rglob("*.so"))
    assert len(libraries) == 2

    for library in libraries:
        library.write_bytes(library.read_bytes()[:5000])
    assert launch(tmp_path).communicate() == ("-0.5\n-0.5\n", "")


def test_without_a_compiler_there_is_a_warning_and_the_same_answer(tmp_path):
    out, errors = launch(tmp_path, PATH="", CXX="").communicate()
    assert out == "-0.5\n-0.5\n"
    assert "jax engine, because no C++ compiler was found" in errors
