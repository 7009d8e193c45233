"""Time the engines and whole fits, in units of one jitcdde solve of NENS, timed in the same run.

python experiments/benchmarks/benchmark.py [PART ...]

A part is headline, jags, scotian, ecosystem, gmacs, bering, trials, exploring, phases, engines,
lockstep or scaling, or else the arguments of a fit, such as "nens --engine jax".
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from statistics import median

import jax
import numpy as np
import pandas as pd
from benchmark_jags import against_jags
from benchmark_tools import (
    Cost,
    albacore_command,
    best_seconds,
    command_cost,
    cost_of,
    jitcdde_unit_seconds,
    nens_mode,
)

import ddecrab
from ddecrab.assessment import assess
from ddecrab.inference.methods import InferenceSettings
from ddecrab.inference.sampling.nuts import SamplerSettings, sample
from ddecrab.inference.sampling.posterior import Posterior
from ddecrab.models.base import Model
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Params, Space
from ddecrab.runtime.compiling import compiled

COMMANDS = {
    "scotian": ["nens --model logistic", "4x"],
    "ecosystem": [
        "nens --model ecosystem --preset first",
        *(
            f"{os.environ.get('DDECRAB_DATA')}/crab-stages/bbrkc --model ecosystem --method {x}"
            for x in ("mle", "nuts")
        ),
        "scotian-shelf --preset first",
    ],
    "gmacs": [
        f"{os.environ.get('DDECRAB_DATA')}/gmacs-2.20/{run}" for run in ("snow-2024", "bbrkc-2024")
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
CALLS, REPEATS = 100, 3


def gradient_seconds(model: Model, params: Params, batch: int = 1) -> float:
    """Time the log posterior with its gradient, for each set of a batch, in a compiled loop."""
    space = Space.of(model.parameters)
    posterior, x = Posterior.of(model, space), space.box.unconstrain(space.flatten(params))
    x = x if batch == 1 else x + 1e-3 * np.random.default_rng(0).normal(size=(batch, len(x)))
    repeated = _nudged.partial(posterior)
    return best_seconds(lambda: repeated(x).block_until_ready()) / CALLS / batch


@compiled()
def _nudged(posterior: Posterior, x: jax.Array) -> jax.Array:
    def nudged(x: jax.Array) -> jax.Array:
        value, gradient = jax.value_and_grad(posterior.potential)(x)
        return x + 1e-14 * (value + gradient)

    step = nudged if x.ndim == 1 else jax.vmap(nudged)
    return jax.lax.fori_loop(0, CALLS, lambda _, x: step(x), x)


def engines() -> None:
    model, params = nens_mode()
    for engine, batch in product(("native", "jax"), (1, 8)):
        own = build_model("six-stage", model.stock, engine=engine)
        trials = [
            gradient_seconds(own, params, batch) / jitcdde_unit_seconds() for _ in range(REPEATS)
        ]
        print(f"log posterior and gradient, {engine}, each of {batch}: 1/{1 / median(trials):.1f}")


def lockstep() -> None:
    """Compare ways to run the chains of NENS, by the least effective size that a second gives."""
    stock = ddecrab.load_stock("nens")
    for chains, warmup, lanes, sketched in (
        (4, 400, 1, False),
        (8, 200, 4, False),
        (4, 400, 1, True),
        (8, 200, 4, True),
    ):
        model, rates = build_model("six-stage", stock), []
        model.lanes = lanes
        if not sketched:
            model.sketch = lambda: None
        brief = SamplerSettings(chains=chains, warmup=20, draws=10, extensions=0, retries=0)
        sample(model, brief, 0, progress=False)  # compiles
        for seed in range(REPEATS):
            settings = SamplerSettings(chains=chains, warmup=warmup, target_accept=0.95)
            began = time.perf_counter()
            found = sample(model, settings, seed, progress=False).diagnostics
            units = (time.perf_counter() - began) / jitcdde_unit_seconds()
            rates.append((units, 1000 * found["min_ess"] / units))
        units, rate = np.median(rates, axis=0)
        print(
            f"{chains} chains, {lanes} at a time, {'with' if sketched else 'no'} sketch: "
            f"{units:,.0f} units, and {rate:.0f} effective draws in 1,000 units"
        )


def headline() -> None:
    """Time the main commands, each with its report, and each as the median of three runs."""
    print("| Command | Units | Each run | Seconds | Peak GB |\n|---|---|---|---|---|")

    def row(label: str, costs: list[Cost]) -> None:
        units = [round(cost.units, -1) for cost in costs]
        failures = "".join(f", exit {cost.status}" for cost in costs if cost.status)
        print(
            f"| {label} | {median(units):,.0f} | {', '.join(f'{u:,.0f}' for u in units)}{failures} "
            f"| {median(cost.seconds for cost in costs):.1f} "
            f"| {max(cost.peak_gb for cost in costs):.2f} |",
            flush=True,
        )

    with tempfile.TemporaryDirectory() as name:
        out = ["--quiet", "--overwrite", "--out", f"{name}/out"]
        seeded = [["fit", "nens", f"--seed={seed}", *out] for seed in range(REPEATS)]
        caches = [Path(name) / str(seed) for seed in range(REPEATS)]
        row("`fit nens`, empty caches", list(map(command_cost, seeded, caches)))
        row("`fit nens`", list(map(command_cost, seeded, caches)))
        for label, words in (
            ("`project` on NENS", ["project", f"{name}/out", "--quiet"]),
            ("Albacore, `logistic`", [*albacore_command(), *out]),
            ("`ebs-2020`, `status-quo`", ["fit", "ebs-2020", "--preset=status-quo", *out]),
        ):
            row(label, [command_cost(words, caches[0]) for _ in range(REPEATS + 1)][1:])


def trials() -> None:
    """Time 200 replicates of 20 years under one rule, with the report. No job is stored before."""
    with tempfile.TemporaryDirectory() as name:
        for model, preset in (("logistic", "default"), ("ecosystem", "first")):
            fitted, cache = Path(name) / model, Path(name) / "cache"
            chosen = [f"--model={model}", f"--preset={preset}"]
            command_cost(["fit", "nens", *chosen, f"--out={fitted}", "--quiet"], cache)
            for given in ("survey", "refit"):
                words = ["evaluate", str(fitted), "--rule=dfo", f"--assess={given}", "--quiet"]
                command_cost([*words, "--replicates=2"], cache)  # compiles
                cost = command_cost(words, cache)
                print(
                    f"| `{model}` | `{given}` | {round(cost.units, -2):,.0f} | {cost.seconds:.0f} "
                    f"| {cost.peak_gb:.2f} | exit {cost.status} |",
                    flush=True,
                )


def exploring() -> None:
    """Time the commands that need no data, with their reports: the median of three warm runs."""
    with tempfile.TemporaryDirectory() as name:
        cache, out = Path(name) / "cache", [f"--out={name}/out", "--overwrite", "--quiet"]
        command_cost(["fit", "nens", f"--out={name}/nens", "--quiet"], cache)
        for text in (
            "simulate --model ecosystem --years 100 --f 0.3 --replicates 1000",
            f"dynamics {name}/nens",
            f"dynamics {name}/nens --vary v=0.5x:2x",
        ):
            cold, *warm = (command_cost([*text.split(), *out], cache) for _ in range(REPEATS + 1))
            shutil.rmtree(f"{name}/out")
            print(
                f"| `{text.replace(f'{name}/', '')}` | {median(x.units for x in warm):,.0f} "
                f"| {median(x.seconds for x in warm):.1f} | {max(x.peak_gb for x in warm):.2f} "
                f"| {cold.units:,.0f} | exit {cold.status} |",
                flush=True,
            )


def webs() -> None:
    """Time the two published webs, with their reports: the median of three warm runs."""
    for script in ("lynx_hare.py", "food_web.py"):
        with tempfile.TemporaryDirectory() as name:
            words = [
                sys.executable,
                str(Path(__file__).parents[1] / "ecosystems" / script),
                f"{name}/out",
            ]
            environment = os.environ | {"XDG_CACHE_HOME": f"{name}/cache"}
            cold, *warm = (cost_of(words, env=environment) for _ in range(REPEATS + 1))
        print(
            f"| `{script}` | {median(x.units for x in warm):,.0f} "
            f"| {median(x.seconds for x in warm):.1f} | {max(x.peak_gb for x in warm):.2f} "
            f"| {cold.units:,.0f} | {cold.peak_gb:.2f} | exit {cold.status} |",
            flush=True,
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
    print("| Fit | Empty caches, s | Units | Warm, s | Units | CPU s, empty | Peak GB | Exit |")
    print("|---" * 8 + "|")
    for fit in fits:
        with tempfile.TemporaryDirectory() as name:
            folder, costs = Path(name), []
            for _ in ("empty", "warm"):
                costs.append(
                    command_cost(
                        ["fit", *fit.split(), "--quiet", "--out", f"{name}/out"], folder / "cache"
                    )
                )
                shutil.rmtree(folder / "out")
        cold, warm = costs
        print(
            f"| `{fit.rpartition('/')[2]}` | {cold.seconds:.0f} | {np.round(cold.units, -2):,.0f} "
            f"| {warm.seconds:.0f} | {np.round(warm.units, -2):,.0f} | {cold.cpu_seconds:.0f} "
            f"| {cold.peak_gb:.2f} | {cold.status} |",
            flush=True,
        )


if __name__ == "__main__":
    # As pip does for an installed package.
    compileall.compile_dir(Path(ddecrab.__file__).parent, quiet=1)
    print(f"Python {sys.version.split()[0]}, JAX {jax.__version__}")
    print(f"unit: {1e3 * jitcdde_unit_seconds():.2f} ms")
    parts = {
        "headline": headline,
        "jags": against_jags,
        **{name: partial(commands, fits) for name, fits in COMMANDS.items()},
        **{
            part.__name__: part
            for part in (trials, exploring, webs, phases, engines, lockstep, scaling)
        },
    }
    for part in sys.argv[1:] or parts:
        parts.get(part, partial(commands, [part]))()
