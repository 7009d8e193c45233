"""Libraries that will not load, and a solver whose caller wants single precision."""

import hashlib

import jax
import numpy as np
import pytest

from ddecrab import InputError, dde
from ddecrab.dde.compiler import CompilerError, cached_library, compile_library
from ddecrab.runtime import libraries


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(libraries, "cache_folder", lambda *_, **__: tmp_path)
    return tmp_path


def build(target):
    compile_library("int answer(void) { return 42; }", ["-x", "c"], target)


def test_a_kept_library_that_will_not_load_is_built_again(cache):
    (cache / "one.so").write_bytes(b"for another system")
    (cache / "one.sha256").write_text(hashlib.sha256(b"for another system").hexdigest())
    cached_library("one", build, ["answer"])
    assert libraries.kept_library("one").answer() == 42


@pytest.mark.parametrize("builder", [lambda target: target.write_text("no library"), build])
def test_a_new_library_that_is_no_use_is_a_fault_of_the_compiler_and_is_not_kept(builder, cache):
    with pytest.raises(CompilerError, match="compiled library"):
        cached_library("one", builder, ["question"])
    assert not list(cache.glob("*.so"))


@pytest.mark.parametrize("engine", ["native", "jax"])
def test_solve_keeps_double_precision_or_refuses(engine):
    system = dde.System(lambda u, past, forcing, p: [-p["m"] * u[0]], 1, {"m": ()})
    plan = dde.schedule(system, 0.0, [1.0], 0.01)

    def last(m):
        return dde.solve(system, plan, {"m": m}, 1.0, engine=engine)

    with jax.enable_x64(False):
        assert abs(np.asarray(last(0.01)).item() - np.exp(-0.01)) < 1e-12
        with pytest.raises(InputError, match="double precision"):
            jax.jit(last)(0.01)
