"""What the benchmarks share: their unit, and the timing of calls and of whole commands."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ddecrab
from ddecrab.dde import jitcdde_engine
from ddecrab.models.base import Model
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters import Params, Space


def best_seconds(call: Callable[[], object], repeats: int = 15) -> float:
    """Return the shortest of several timings, after one call to warm up. Noise only adds time."""
    timings = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        call()
        timings.append(time.perf_counter() - began)
    return min(timings[1:])


@cache
def nens_mode() -> tuple[Model, Params]:
    """Return the six-stage model of NENS, and its posterior mode."""
    from ddecrab.inference.mle import OptimizerSettings, optimise

    model = build_model("six-stage", ddecrab.load_stock("nens"))
    mode = optimise(model, OptimizerSettings(), seed=0, progress=False).point
    return model, Space.of(model.parameters).unflatten(mode)


def jitcdde_unit_seconds() -> float:
    """Time one solve of NENS by compiled jitcdde at tolerance 1e-6, with yearly outputs."""
    model, params = nens_mode()
    rates, initial, history, K = model.inputs(params)
    inputs = (model.layout.flatten(rates), initial, history, -model.data.landed / K)
    arrays, plan = [np.asarray(x) for x in inputs], model.data.yearly.plan
    return best_seconds(lambda: jitcdde_engine.integrate(model.layout, plan, *arrays, 1e-6), 100)


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_gb: float
    status: int


def command_cost(arguments: list[str], cache_folder: Path) -> Cost:
    """Run ``ddecrab ARGUMENTS`` in a new process, with its caches in this folder."""
    command = [sys.executable, "-m", "ddecrab", *arguments]
    environment = os.environ | {"XDG_CACHE_HOME": str(cache_folder)}
    began = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds, bytes_per_count = time.perf_counter() - began, 1 if sys.platform == "darwin" else 1024
    peak_gb = usage.ru_maxrss * bytes_per_count / 1e9
    return Cost(
        seconds, usage.ru_utime + usage.ru_stime, peak_gb, os.waitstatus_to_exitcode(status)
    )
