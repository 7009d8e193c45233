"""What the benchmarks share: their unit, and the timing of calls and of whole commands."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import ddecrab
from ddecrab.dde import jitcdde_engine
from ddecrab.models.base import Model
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Params, Space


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
    from ddecrab.inference.optimising.mle import OptimizerSettings, optimise

    model = build_model("six-stage", ddecrab.load_stock("nens"))
    mode = optimise(model, OptimizerSettings(), seed=0, progress=False).point
    return model, Space.of(model.parameters).unflatten(mode)


def jitcdde_unit_seconds() -> float:
    """Time one solve of NENS by compiled jitcdde at tolerance 1e-6, with yearly outputs."""
    model, params = nens_mode()
    rates, initial, history, K = model.inputs(params)[:4]
    inputs = (model.layout.system.flatten(rates), initial, history, -model.data.landed / K)
    arrays, plan = [np.asarray(x) for x in inputs], model.data.yearly.plan
    return best_seconds(
        lambda: jitcdde_engine.integrate(model.layout.system, plan, *arrays, 1e-6), 100
    )


def albacore_file() -> Path:
    return Path(os.environ["DDECRAB_DATA"]) / "albacore" / "albacore.csv"


def albacore_command() -> list[str]:
    priors = Path(__file__).parents[1] / "meyer-millar.toml"
    return ["fit", str(albacore_file()), "--model=logistic", f"--config={priors}"]


class Cost(NamedTuple):
    seconds: float
    units: float
    cpu_seconds: float
    peak_gb: float  # of the process and all its children together
    status: int


def cost_of(command: list[str], **options: Any) -> Cost:
    """Run a command. The machine's speed drifts, so the unit is timed before it and after."""
    unit_before, cpu_before = jitcdde_unit_seconds(), sum(os.times()[2:4])
    began, peak_bytes = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, **options) as process:
        while True:
            try:
                status = process.wait(timeout=0.1)
                break
            except psutil.TimeoutExpired:
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak_bytes = max(peak_bytes, sum(p.memory_info().rss for p in family))
    seconds, cpu_seconds = time.perf_counter() - began, sum(os.times()[2:4]) - cpu_before
    unit = (unit_before + jitcdde_unit_seconds()) / 2
    return Cost(seconds, seconds / unit, cpu_seconds, peak_bytes / 1e9, int(status))


def command_cost(arguments: list[str], cache_folder: Path) -> Cost:
    """Run ``ddecrab ARGUMENTS`` in a new process, with its caches in this folder."""
    environment = os.environ | {"XDG_CACHE_HOME": str(cache_folder)}
    return cost_of([sys.executable, "-m", "ddecrab", *arguments], env=environment)
