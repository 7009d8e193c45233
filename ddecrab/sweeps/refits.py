"""Sweeps that fit the model again under other priors, settings or presets."""

import copy
import itertools
import json
import math
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.advice.key_results import KEY_RESULTS
from ddecrab.checks.finding import Finding
from ddecrab.checks.ranges import Pairs, pairs_of
from ddecrab.checks.refits import Subject, left_out, problem_of, tracked_summary
from ddecrab.errors import InputError
from ddecrab.inference.methods import InferenceSettings, infer
from ddecrab.models.parameters.centres import (
    require_centres_within_bounds,
    require_shares_within_one,
)
from ddecrab.models.parameters.ignored import require_statements_used
from ddecrab.models.parameters.statements import TABLES
from ddecrab.phrases import counted
from ddecrab.results.names import unit_of
from ddecrab.runtime.jobs import Failure, Runner
from ddecrab.settings import parse
from ddecrab.sweeps.analysis import Sweep

PRESET = "preset"
_MOST_REFITS = 10_000
Table = dict[str, Any]


def choices_of(refit: Pairs) -> dict[str, list[Any]]:
    """Read ``KEY=A,B,C`` for each setting. Values are TOML, or else bare words."""
    choices = {}
    for key, given in pairs_of(refit):
        if isinstance(given, str):
            try:
                given = tomllib.loads(f"values = [{given}]")["values"]
            except tomllib.TOMLDecodeError:
                given = [word.strip() for word in given.split(",")]
        if key in choices or not isinstance(given, Sequence | np.ndarray) or not len(given):
            raise InputError(f"Give the values of {key} once, as in --refit {key}=A,B,C.")
        choices[key] = [x.item() if isinstance(x, np.generic) else x for x in given]
    if (count := math.prod(map(len, choices.values()))) > _MOST_REFITS:
        raise InputError(f"That makes {count:,} refits, and the limit is {_MOST_REFITS:,}.")
    return choices


def _changed(table: Table, changes: Mapping[str, Any]) -> Table:
    table = copy.deepcopy(table)
    for key, value in changes.items():
        *path, last = re.split(r"\.(?![^\[]*\])", key)  # an element's name may hold a dot
        if path and path[0] in TABLES:  # an entry may stand under either name of this table
            path[0] = next((t for t in TABLES if [*path, last][1] in table.get(t, {})), path[0])
        inner = table
        for part in path:
            if inner.get(part) is None:
                inner[part] = {}
            if not isinstance(inner := inner[part], dict):
                raise InputError(f"In --refit {key}: {part} is one setting, and not a table.")
        inner[last] = value
    return table


def _parsed(subject: Subject, table: Table) -> Subject:
    own = {key: value for key, value in table.items() if key not in InferenceSettings.model_fields}
    settings = parse(subject.maker.settings_type, own, "--refit")
    inference = parse(InferenceSettings, {k: table[k] for k in table if k not in own}, "--refit")
    return replace(subject, settings=settings.model_dump(mode="json"), inference=inference)


def _refit(subject: Subject, table: Table, asked: Table, seed: int) -> dict[str, Any]:
    # From the model's own start, so that each is the fit that `ddecrab fit` would give.
    changed = _parsed(subject, table)
    model = changed.model.for_method(changed.method)
    require_centres_within_bounds(model, "--refit")
    require_shares_within_one(model, "--refit")
    require_statements_used(model, asked, "--refit")
    model.require_usable()
    estimate = infer(model, changed.method, changed.inference, seed, progress=False)
    return tracked_summary(model, estimate) | {"objective": np.float64(estimate.objective)}


def planned(
    subject: Subject, choices: dict[str, list[Any]], preset_table: Callable[[str], Table]
) -> list[tuple[dict[str, Any], Table]]:
    """Return each combination of the choices with its whole settings, which are checked."""
    plans = []
    for values in itertools.product(*choices.values()):
        chosen = dict(zip(choices, values, strict=True))
        base = _parsed(subject, preset_table(str(chosen[PRESET]))) if PRESET in chosen else subject
        table = base.settings | base.inference.model_dump(mode="json")
        table = _changed(table, {key: value for key, value in chosen.items() if key != PRESET})
        _parsed(subject, table)
        plans.append((chosen, table))
    return plans


def refit_sweep(
    runner: Runner,
    subject: Subject,
    plans: list[tuple[dict[str, Any], Table]],
    outputs: Sequence[str],
    seed: int,
) -> Sweep:
    """Fit each plan, and tabulate its results with their uncertainty."""
    tasks = [{"table": table, "asked": _changed({}, own), "seed": seed} for own, table in plans]
    outcomes = runner.run(f"Running {counted(len(plans), 'refit')}", _refit, subject, tasks)
    done = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    known = list(dict.fromkeys(str(name) for result in done for name in result["names"]))
    unit = unit_of(subject.model)
    if known:
        outputs = unit.chosen("output of a refit", outputs, known)
    shown = list(outputs) or [name for name in known if name in KEY_RESULTS]

    rows, intervals, labels = [], [], []
    for (chosen, _), outcome in zip(plans, outcomes, strict=True):
        cells: Table = {k: v if isinstance(v, str) else json.dumps(v) for k, v in chosen.items()}
        labels.append(", ".join(f"{key} = {value}" for key, value in cells.items()))
        cells |= {key: value for key, value in chosen.items() if type(value) in (int, float)}
        if isinstance(outcome, Failure):
            rows.append(cells | {"status": "failed"})
            continue
        converged = not problem_of(outcome)
        found = pd.DataFrame({k: outcome[k] for k in ("estimate", "sd", "q025", "q50", "q975")})
        found = found.set_axis(pd.Index(outcome["names"], name="output")).reindex(shown)
        cells["status"] = "ok" if converged else "not converged"
        if subject.method == "mle":
            cells["objective"] = float(outcome["objective"])
        rows.append(cells | {str(name): value for name, value in found["estimate"].items()})
        intervals.append(found.reset_index().assign(refit=labels[-1], converged=converged))

    table = pd.DataFrame(rows)
    good = table[table["status"] == "ok"]
    spans = [f"{unit.named(x)} from {good[x].min():.3g} to {good[x].max():.3g}" for x in shown]
    verdict = f"{len(good)} of {counted(len(table), 'refit')} converged"
    finding = Finding(
        kind="refits",
        title="Sweep of refits",
        passed=len(good) == len(table),
        verdict=verdict + f", and give {'; '.join(spans)}" * bool(len(good)) + ".",
        threshold="every refit converged",
        options={"refit": labels, "outputs": shown, "seed": seed},
        tables={"refits": table} | ({"intervals": pd.concat(intervals)} if intervals else {}),
        notes=left_out("the refit with", labels, outcomes),
    )
    return Sweep(table, finding)
