"""Time the engines and whole fits, in units of one jitcdde solve of NENS, timed in the same run.

python experiments/benchmark.py [PART ...]

A part is scotian, bering, phases, engines, scaling, or the arguments of a fit: "nens --engine jax".
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from benchmark_tools import best_seconds, command_cost, jitcdde_unit_seconds, nens_mode

import ddecrab
from ddecrab.advice.assessment import assess
from ddecrab.inference.methods import InferenceSettings
from ddecrab.inference.nuts import SamplerSettings
from ddecrab.inference.posterior import Posterior
from ddecrab.models.base import Model
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters import Params, Space

COMMANDS = {
    "scotian": [
        "nens",
        "nens --model logistic",
        "4x",
    ],
    "bering": [
        "ebs-2020 --preset status-quo",
        *(
            f"ebs-2023 --preset {preset}"
            for preset in ("status-quo", "focused", "focused-prior", "focused-vary-m", "default")
        ),
        *(f"ebs-2023-males --preset {preset}" for preset in ("published", "document", "default")),
        *(f"ebs-2020 --model ebs-state-space --preset {sex}" for sex in ("male", "female")),
    ],
}
CALLS = 100


def gradient_seconds(model: Model, params: Params) -> float:
    """Time the log posterior with its gradient inside a compiled loop, as the sampler calls it."""
    space = Space.of(model.parameters)
    posterior, x = Posterior.of(model, space), space.box.unconstrain(space.flatten(params))

    @jax.jit
    def repeated(posterior: Posterior, x: jax.Array) -> jax.Array:
        def nudged(_: int, x: jax.Array) -> jax.Array:
            value, gradient = jax.value_and_grad(posterior.potential)(x)
            return x + 1e-14 * (value + gradient)

        return jax.lax.fori_loop(0, CALLS, nudged, x)

    return best_seconds(lambda: repeated(posterior, x).block_until_ready()) / CALLS


def engines() -> None:
    model, params = nens_mode()
    for engine in ("native", "jax"):
        seconds = gradient_seconds(build_model("six-stage", model.stock, engine=engine), params)
        unit = jitcdde_unit_seconds()
        print(
            f"log posterior and gradient, {engine}: {1e6 * seconds:.0f} µs, "
            f"1/{unit / seconds:.1f} of a unit"
        )


def repeated_years(stock: ddecrab.IndexStock, times: int) -> ddecrab.IndexStock:
    def shifted(table: pd.DataFrame, years: int) -> pd.DataFrame:
        return table.assign(
            **{name: table[name] + years for name in ("time", "year") if name in table}
        )

    tables = {
        name: pd.concat(
            [shifted(table, i * len(stock.years)) for i in range(times)], ignore_index=True
        )
        for name, table in stock.tables.items()
    }
    return replace(stock, tables=tables)


def scaling() -> None:
    model, params = nens_mode()
    # The spin-up grows too, so that the run really is ten times as long.
    long_stock, config = repeated_years(model.stock, 10), {"spin_up_years": 101.0}
    for engine in ("native", "jax"):
        short = gradient_seconds(build_model("six-stage", model.stock, engine=engine), params)
        long = gradient_seconds(
            build_model("six-stage", long_stock, config=config, engine=engine), params
        )
        print(f"ten times the years, {engine}: {long / short:.1f} times the cost of a gradient")

    def fit_seconds(draws: int) -> float:
        settings = InferenceSettings(sampler=SamplerSettings(draws=draws, extensions=0, retries=0))
        return best_seconds(
            lambda: assess(model, "six-stage", "default", "nuts", settings, 0, False), 1
        )

    ratio = fit_seconds(2500) / fit_seconds(250)
    print(f"ten times the draws: {ratio:.1f} times the cost of a compiled fit")


def phases() -> None:
    """Time a fit with empty caches from one line of its progress to the next."""
    with tempfile.TemporaryDirectory() as name:
        command = [sys.executable, "-m", "ddecrab", "fit", "nens", "--out", f"{name}/out"]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        marks = [("Importing, reading, and compiling C++", time.perf_counter())]
        with subprocess.Popen(command, env=os.environ | {"XDG_CACHE_HOME": name}, **pipes) as fit:
            marks += [(line[:-5], time.perf_counter()) for line in fit.stderr if "..." in line]
        marks.append(("", time.perf_counter()))
    for (label, began), (_, ended) in pairwise(marks):
        print(f"{ended - began:5.1f} s  {label}")


def commands(fits: list[str]) -> None:
    print(
        "| ddecrab fit ... | Empty caches, s | In units | Warm, s | CPU s, empty | Peak GB | Exit |"
    )
    print("|---|---|---|---|---|---|---|")
    for fit in fits:
        with tempfile.TemporaryDirectory() as name:
            folder, unit, costs = Path(name), jitcdde_unit_seconds(), []
            for _ in ("empty", "warm"):
                costs.append(
                    command_cost(
                        ["fit", *fit.split(), "--quiet", "--out", f"{name}/out"], folder / "cache"
                    )
                )
                shutil.rmtree(folder / "out")
        cold, warm = costs
        print(
            f"| `{fit}` | {cold.seconds:.0f} | {np.round(cold.seconds / unit, -2):,.0f} "
            f"| {warm.seconds:.0f} | {cold.cpu_seconds:.0f} | {cold.peak_gb:.2f} | {cold.status} |",
            flush=True,
        )


if __name__ == "__main__":
    # A command's peak memory is at least this process's, so those go before the rest grows it.
    print(f"unit: {1e3 * jitcdde_unit_seconds():.2f} ms")
    parts = {"phases": phases, "engines": engines, "scaling": scaling}
    for part in sys.argv[1:] or [*COMMANDS, *parts]:
        if part not in parts:
            commands(COMMANDS.get(part, [part]))
        else:
            parts[part]()
