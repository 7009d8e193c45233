import gc
import json
import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

_ASK_XLA = """
import json
from ddecrab.runtime.jax_setup import compiler_options
print(json.dumps(compiler_options()))
"""


def pytest_configure(config):
    """Most programs here run only a few times, and compile in a third of the time unoptimised.

    The slow tests, and the fits in .ci/versions, compile as they do for users.
    """
    gc.set_threshold(1_000_000, 50)  # as the commands do
    if config.option.markexpr != "not slow" or "XLA_FLAGS" in os.environ:
        return
    # XLA stops at a flag that it does not know, so another process finds out which it does.
    options = json.loads(subprocess.check_output([sys.executable, "-c", _ASK_XLA]))
    options["xla_backend_optimization_level"] = 0
    flags = (f"--{name}={str(value).lower()}" for name, value in options.items())
    os.environ["XLA_FLAGS"] = " ".join(flags)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A test that is marked `optimised`, and its fixtures, get the machine code that users get."""
    if not item.get_closest_marker("optimised"):
        return (yield)
    from ddecrab.runtime import jax_setup

    options, flags = {"xla_backend_optimization_level": 2}, jax_setup.tracing_flags
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax_setup, "wanted_options", lambda: options)
        patch.setattr(jax_setup, "compiler_options", lambda: options)
        patch.setattr(jax_setup, "tracing_flags", lambda: (*flags(), "optimised"))
        return (yield)


def pytest_unconfigure():
    gc.freeze()  # or pytest scans millions of JAX's objects, several times, before it ends


@pytest.fixture(scope="session", autouse=True)
def one_painter():
    """The tests keep all cores busy, so a second process for figures would only cost its start."""
    from ddecrab.reporting.page import painting

    painting._painter.set((None, Future()))


@pytest.fixture(scope="session")
def published():
    """The folder of third-party data and published results."""
    folder = os.environ.get("DDECRAB_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs third-party data: set DDECRAB_DATA to its folder (see docs/data.md)")
    return Path(folder)


@pytest.fixture(scope="session")
def unfetched(published):
    """Return a file under DDECRAB_DATA that `ddecrab data get published` cannot fetch."""

    def path_of(name):
        if not (published / name).exists():
            pytest.skip(f"needs {name} under DDECRAB_DATA, which `data get` cannot fetch")
        return published / name

    return path_of


@pytest.fixture(scope="session")
def example():
    import ddecrab

    return ddecrab.load_stock("example")


@pytest.fixture(scope="session")
def example_truth():
    """The parameters from which the example was simulated."""
    from ddecrab.runtime.files import shipped_data
    from ddecrab.settings import read_toml

    table = read_toml(shipped_data() / "example-truth.toml")["parameters"]
    return {k: np.array(v if isinstance(v, list) else [v] * 6, float) for k, v in table.items()}


@pytest.fixture(scope="module")
def unpainted():
    """Give every figure of a report one blank image, where a test looks only at its files."""
    from matplotlib.figure import Figure

    from ddecrab.reporting.page import html, painting

    def blanks(drawings, stamp):
        return painting.paint([lambda: Figure((0.1, 0.1))], stamp) * len(drawings)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(html, "paint", blanks)
        yield


@pytest.fixture(autouse=True)
def no_fallback():
    """Where there is a compiler, a test of `native` must not pass on the jax engine."""
    with warnings.catch_warnings():
        if any(map(shutil.which, ("c++", "g++", "clang++"))):
            warnings.filterwarnings("error", "Using the slower jax engine")
        yield
