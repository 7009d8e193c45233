"""Time the checks and sweeps. Run it on a quiet machine with at least two cores.

Usage: python experiments/benchmarks/benchmark_checks.py [memory] [refits] [sets] [workers]
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmark_tools import command_cost, jitcdde_unit_seconds

import ddecrab
from ddecrab.checks.jitter import jitter
from ddecrab.checks.retrospective import retrospective
from ddecrab.runtime import compiling
from ddecrab.runtime.jobs import Runner

SETS = 100_000
SETS_FOR_WORKERS = 800_000
BRIEF_CHAINS = {"sampler": {"warmup": 60, "draws": 50, "extensions": 0, "retries": 0}}


def timed(call: Callable[[], object]) -> tuple[float, float]:
    """Return the seconds that passed, and this process's CPU seconds."""
    began = time.perf_counter(), time.process_time()
    call()
    return time.perf_counter() - began[0], time.process_time() - began[1]


def refits() -> None:
    events: list[object] = []
    build = compiling._found_or_built
    compiling._found_or_built = lambda *key: events.append(key) or build(*key)

    def compilations(call: Callable[[], object]) -> int:
        events.clear()
        call()
        return len(events)  # loads from the cache count too

    for stock, preset in (("nens", "default"), ("ebs-2020", "status-quo")):
        fit = ddecrab.fit(stock, preset=preset, config=BRIEF_CHAINS, progress=False)
        with Runner(workers=1, progress=False) as runner:
            first = compilations(partial(retrospective, fit, runner, 1))
            peels = compilations(partial(retrospective, fit, runner, 3))
            searches = compilations(partial(jitter, fit, runner, 3))
        print(
            f"Compilations after a fit of {fit.label}: {first} for the outputs of the first peel, "
            f"then {peels} in three peels and {searches} in three jitters (target 0)."
        )
    for workers in (1, 2):
        seconds, _ = timed(partial(ddecrab.check, fit, retro=9, workers=workers, progress=False))
        print(f"Nine status-quo peels, {workers} worker(s): {seconds:.1f} s (target 90).")


def memory() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for count in (100, SETS // 4, SETS, 4 * SETS):  # the first fills the cache
            words = ["sweep", "nens", "--design=random", f"--samples={count}", "--workers=1"]
            cost = command_cost([*words, "--quiet", f"--out={scratch}/{count}"], Path(scratch))
            table_mb = count * 8 * 48 / 1e6
            print(
                f"The command, on one core, for {count:,} sets: {cost.seconds:.1f} s, with a peak "
                f"of {1000 * cost.peak_gb:.0f} MB, of which the table is {table_mb:.0f} MB."
            )


def sets() -> None:
    fit = ddecrab.fit("nens", progress=False)
    with tempfile.TemporaryDirectory() as scratch:
        for label, folder in (("in memory", None), ("with table and report", Path(scratch))):
            costs = []
            for seed in range(3):
                out, before = folder and folder / str(seed), jitcdde_unit_seconds()
                options = {"design": "random", "samples": SETS, "seed": seed, "out": out}
                seconds, _ = timed(partial(ddecrab.sweep, fit, progress=False, **options))
                costs.append(round(2 * seconds / (before + jitcdde_unit_seconds()), -1))
            print(f"{SETS:,} sets of all parameters, fished and unfished, {label}: {costs} units.")


def workers() -> None:
    sweep = partial(
        ddecrab.sweep, "nens", vary=["landings", "K=0.8x:1.2x"], design="random", progress=False
    )
    sweep(samples=100, outputs="footprint")
    for count in (SETS, SETS_FOR_WORKERS):
        one, two = (
            timed(partial(sweep, samples=count, outputs="footprint", workers=n))[0] for n in (1, 2)
        )
        print(
            f"{count:,} sets: {one:.1f} s on one worker, and {two:.1f} s on two, their start "
            f"included: {one / two:.2f} times as fast (target 1.6)."
        )


if __name__ == "__main__":
    parts = {"memory": memory, "refits": refits, "sets": sets, "workers": workers}
    for name in sys.argv[1:] or parts:
        parts[name]()
