"""Compiled programs across runs. Each run is a process of its own, with another hash seed."""

import os
import subprocess
import sys

import jax
import numpy as np

from ddecrab import dde
from ddecrab.dde import native_engine
from ddecrab.models.observation import likelihoods
from ddecrab.runtime import jax_setup, programs
from ddecrab.runtime.compiling import compiled

PROGRAM = """
import sys, jax, numpy as np, ddecrab
from ddecrab.inference.optimising.objective import Objective
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Space
from ddecrab.assessment import main_outputs
from ddecrab.runtime.batches import in_batches
work = []
jax.monitoring.register_event_duration_secs_listener(
    lambda name, _, fun_name="", **more: work.append(f"{name} {fun_name}")
)
stock, name, sd = sys.argv[1:]
# Some releases of JAX take the beta's gamma function from a library of their own.
priors = {"r": {"dist": "lognormal", "sd": float(sd)}, "b1": {"dist": "beta", "a": 5, "b": 2}}
config = {"priors": priors} if name == "logistic" else {}
model = build_model(name, ddecrab.load_stock(stock), config=config)
space = Space.of(model.parameters)
if name == "logistic":
    print(Objective(model, space)(space.start + 0.01)[0])
else:
    print(in_batches(main_outputs, model, space.unflatten(space.start[None]))["advice"]["k_kt"][0])
ours = [event for event in work if "_value_and_gradient" in event or "_batch" in event]
print(any("mlir" in event for event in ours), any("backend_compile" in event for event in ours))
"""


def run(cache, hash_seed, *words):
    """Return the value, whether the run lowered a program, and whether it compiled one."""
    variables = os.environ | {"XDG_CACHE_HOME": str(cache), "PYTHONHASHSEED": str(hash_seed)}
    out = subprocess.check_output([sys.executable, "-c", PROGRAM, *words], env=variables, text=True)
    value, lowered, built = out.split()
    return float(value), lowered == "True", built == "True"


def test_a_later_run_does_no_work_but_never_gets_a_stale_answer(tmp_path):
    words = ("example", "logistic", "0.5")
    value, *work = run(tmp_path, 1, *words)
    assert work == [True, True]
    assert run(tmp_path, 2, *words) == (value, False, False)

    other, *work = run(tmp_path, 3, "example", "logistic", "0.25")
    assert work == [True, False]  # another prior is traced again, but needs no other machine code
    z = np.log(0.41 / 0.4)
    assert abs(other - value - (z**2 / 2 * (0.25**-2 - 0.5**-2) - np.log(2))) < 1e-9

    for file in (tmp_path / "ddecrab" / "programs").iterdir():
        file.write_bytes(file.read_bytes()[:-10])
    assert run(tmp_path, 4, *words) == (value, True, True)


def test_a_kept_program_can_call_lapack(tmp_path):
    words = ("example-ebs", "ebs-two-sex", "0")
    assert run(tmp_path, 1, *words)[0] == run(tmp_path, 2, *words)[0]


def test_programs_that_differ_only_in_a_large_constant_are_told_apart():
    def weighted(weights, x):
        return (np.array(weights) * x).sum()

    program = compiled(static=1)(weighted)
    assert [program((weight,) * 200, np.ones(200)) for weight in (1.0, 2.0)] == [200, 400]


def test_a_program_is_kept_under_the_flags_with_which_it_was_traced():
    program = compiled(static=1)(likelihoods.log_sd)
    for is_double, kind in ((False, "float32"), (True, "float64")):
        with jax.enable_x64(is_double):
            assert program(0.25).dtype == kind


def test_the_flags_of_a_jax_that_has_started_are_not_claimed_to_be_ours():
    program = (
        "import jax; jax.devices(); from ddecrab.runtime.jax_setup import xla_flags; "
        "print(xla_flags())"
    )
    variables = os.environ | {"XLA_FLAGS": ""}
    assert not subprocess.check_output([sys.executable, "-c", program], env=variables).strip()


def test_a_kept_program_brings_the_libraries_that_it_calls(tmp_path, monkeypatch):
    """A gradient that reaches the forcing has a library which only tracing loads."""
    system = dde.System(lambda u, past, forcing, p: [-p["m"] * u[0]], 1, {"m": ()})
    plan = dde.schedule(system, 0.0, [1.0], 0.01)
    lowered = jax.jit(lambda m: dde.solve(system, plan, {"m": m}, 1.0)).lower(0.5)
    monkeypatch.setattr(programs, "cache_folder", lambda _: tmp_path)
    programs.compile_once(lowered, "decay", None)
    registered = []
    monkeypatch.setattr(programs, "register_native", registered.append)

    executable, _ = programs.load_named("decay")

    assert registered == [native_engine.load(system)]
    assert abs(executable(0.5).item() - np.exp(-0.5)) < 1e-6


def test_other_peoples_code_is_not_answered_by_name():
    for factor in (2.0, 3.0):

        def scaled(x, factor=factor):
            return factor * x

        assert compiled()(scaled)(np.float64(1)) == factor


def test_programs_with_one_text_keep_their_own_arguments():
    first, second = compiled()(lambda a, b: 2 * a), compiled()(lambda a, b: 2 * b)
    assert (first(1.0, 10.0), second(1.0, 10.0)) == (2, 20)


def test_an_option_that_xla_no_longer_knows_is_dropped_alone(monkeypatch):
    monkeypatch.setattr(jax_setup, "xla_flags", lambda: "")
    known = jax_setup.compiler_options.__wrapped__()
    monkeypatch.setitem(jax_setup._OPTIONS, "xla_gone_in_this_release", True)
    assert len(known) >= 4 and jax_setup.compiler_options.__wrapped__() == known
