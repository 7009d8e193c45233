"""Show that a change of the code has moved no result.

Usage: python experiments/compare_outputs.py record OUT [CASE ...]
       python experiments/compare_outputs.py compare BEFORE AFTER

Record once before the change and once after it, into two folders that lie side by side. Every model
runs every verb from a stored estimate, so parameters and random errors are the same both times.
Estimates that no release has stored are made once, in the folder "estimates" beside OUT.
"""

import difflib
import json
import os
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

import ddecrab

TOLERANCE = 1e-9
SAMPLES = Path(__file__).parents[1] / "tests/stored"
PUBLISHED = Path(os.environ.get("DDECRAB_DATA", ""))
OWN_MODEL = str(SAMPLES / "format-1-own/model.py")
SHORT = {"sampler": {"chains": 4, "warmup": 80, "draws": 30, "extensions": 0, "retries": 0}}
QUIET, ALONE = {"progress": False}, {"progress": False, "workers": 1}

STORED = {
    "six-stage": SAMPLES / "format-1",
    "ecosystem": SAMPLES / "format-1-ecosystem",
    "gmacs-run": SAMPLES / "format-1-gmacs",
    "own": SAMPLES / "format-1-own",
    "jabba": PUBLISHED / "stored-e9ec6b7/jabba",
} | {
    name: PUBLISHED / "stored-format-1" / name
    for name in (
        "logistic",
        "logistic-dde",
        "ebs-two-sex",
        "ebs-gmacs",
        "ebs-research",
        "ebs-state-space",
    )
}
ERRORS = {"process_error": True, "catch_cv": 0.1, "shape": 1.5}
FRESH: dict[str, dict[str, Any]] = {
    "logistic-mle": {"model": "logistic", "method": "mle", "config": {"catch_cv": 0.1}},
    "logistic-choi": {"model": "logistic", "preset": "choi2023", "config": SHORT},
    "dde-mle": {"model": "logistic-dde", "method": "mle"},
    "dde-errors": {"model": "logistic-dde", "config": SHORT | ERRORS},
}
REFITTED = {"logistic": "refit", "six-stage": "refit", "dde-mle": "logistic-dde"}
REFITTED |= {"gmacs-run": "ebs-gmacs"}
UNCOMPARED = ("written_ns", "subject")  # a time, and a digest of the code


def stored_fit(case: str, estimates: Path) -> ddecrab.Fit:
    folder = STORED.get(case, estimates / case)
    if not folder.exists():
        ddecrab.fit("example", **FRESH[case], out=folder, **QUIET)
    return ddecrab.load_fit(folder, model=OWN_MODEL if case == "own" else None)


def densities(fit: ddecrab.Fit) -> dict[str, Any]:
    """Return each term of the objective, and its gradient, near the estimate."""
    model, rng, params = fit.model, np.random.default_rng(0), {}
    ends = np.cumsum([np.size(own.start) for own in model.parameters.values()])
    for name, part in zip(model.parameters, np.split(fit.estimate.point, ends), strict=False):
        nudged = part * (1 + 0.001 * rng.standard_normal(len(part)))
        params[name] = nudged.reshape(model.parameters[name].shape)

    def total(params: Any, model: Any) -> Any:
        terms = model.components(params)
        return sum(terms.values()), terms

    gradient, terms = jax.jit(jax.grad(total, has_aux=True))(params, model)
    return jax.tree.map(lambda x: np.asarray(x).tolist(), {"terms": terms, "gradient": gradient})


def steps(case: str, old: ddecrab.Fit, out: Path) -> Iterator[tuple[str, Callable[[], Any]]]:
    stock, folder, model = old.model.stock, out / "fit", OWN_MODEL if case == "own" else None
    settings = old.model.settings.model_dump(mode="json")
    request = {"model": model or old.model_name, "preset": old.preset}

    def fit() -> None:
        config = settings | old.inference.model_dump(mode="json")
        with patch("ddecrab.assessment.infer", lambda *_, **__: old.estimate):
            ddecrab.fit(stock, **request, config=config, method=old.method, out=folder, **QUIET)

    def evaluate(assess: str, replicates: int) -> None:
        rule = "tier4" if old.model_name.startswith("ebs") else "rate=0.15"
        options = {"years": 2, "replicates": replicates, "model": model}
        ddecrab.evaluate(folder, rule=rule, assess=assess, **options, **ALONE)

    yield "density", lambda: (out / "density.json").write_text(json.dumps(densities(old)))
    yield "fit", fit
    options = {"catch": [0, 0.5], "f": [0.2], "years": 3, "draws": 24, "model": model}
    yield "project", lambda: ddecrab.project(folder, **options, **QUIET)
    yield "evaluate", lambda: evaluate("survey", 8)
    if case in REFITTED:
        yield "refit", lambda: evaluate(REFITTED[case], 2)
    more = {"retro": 1, "hindcast": 2, "self_test": 2} if "mle" in case else {}
    yield "check", lambda: ddecrab.check(folder, priors=True, **more, model=model, **ALONE)
    if not old.model_name.startswith("ebs"):
        yield "sweep", lambda: ddecrab.sweep(folder, model=model, **ALONE)
        run = {"config": settings, "engine": old.model.engine, "out": out / "simulation"}
        yield "simulate", lambda: ddecrab.simulate(stock, **request, **run)


def record(root: Path, cases: list[str]) -> None:
    for case in cases or [*STORED, *FRESH]:
        shutil.rmtree(out := root / case, ignore_errors=True)
        out.mkdir(parents=True)
        for name, step in steps(case, stored_fit(case, root.parent / "estimates"), out):
            start = time.time()
            try:
                step()
            except ddecrab.InputError as refusal:
                (out / f"{name}.txt").write_text(str(refusal))
                name += " (refused)"
            print(f"{case}: {name}, {time.time() - start:.0f} s", flush=True)


def contents(root: Path) -> dict[str, Any]:
    """Return every column, value and text in the results, by where it stands."""
    found: dict[str, Any] = {}

    def add(where: str, item: Any) -> None:
        if isinstance(item, dict):
            for key, part in item.items():
                if key not in UNCOMPARED:
                    add(f"{where}:{key}", part)
        else:
            found[where] = item

    for file in sorted(root.rglob("[!.]*.*")):
        name = re.sub(r"-[0-9a-f]{8}/", "/", file.relative_to(root).as_posix())
        if file.suffix == ".csv":
            add(name, pd.read_csv(file).to_dict("list"))
        elif file.suffix == ".json":
            add(name, json.loads(file.read_text(encoding="utf-8")))
        elif file.suffix in (".html", ".txt"):
            lines = re.sub(r"<[^>]*>", "\n", file.read_text(encoding="utf-8")).splitlines()
            found[name] = [line.strip() for line in lines if line.strip()]
        elif file.suffix == ".png":
            found[name] = True
    return found


def difference(before: Any, after: Any) -> str:
    try:
        a, b = np.array(before, float), np.array(after, float)
        is_same = np.isclose(a, b, TOLERANCE, TOLERANCE, equal_nan=True)
        gaps = np.abs(a - b)[~is_same] / (1 + np.abs(a[~is_same]))
        return f"{len(gaps)} values, by up to {gaps.max():.1e}" if len(gaps) else ""
    except (TypeError, ValueError):
        lines = ([str(x) for x in np.ravel(np.array(own, object))] for own in (before, after))
        changed = [line[:200] for line in difflib.unified_diff(*lines, n=0, lineterm="")]
        return "".join(f"\n    {line}" for line in changed[2:10])


def compare(before: Path, after: Path) -> int:
    count = 0
    for case in sorted(folder.name for folder in after.iterdir()):
        old, new = contents(before / case), contents(after / case)
        for where in old | new:
            if where in old and where in new:
                verdict = difference(old[where], new[where])
            else:
                verdict = "is gone" if where in old else "is new"
            if verdict:
                count += 1
                print(f"{case}/{where}: {verdict}")
        print(f"{case}: compared {len(old)} columns, values and texts")
    return min(count, 1)


if __name__ == "__main__":
    if sys.argv[1] == "record":
        record(Path(sys.argv[2]).resolve(), sys.argv[3:])
    else:
        sys.exit(compare(*map(Path, sys.argv[2:4])))
