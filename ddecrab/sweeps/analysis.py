"""From the outputs of a design to its table, its indices and its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ddecrab.checks.finding import Finding
from ddecrab.messages import Message, note
from ddecrab.phrases import counted, listed
from ddecrab.results.names import KT, WeightUnit
from ddecrab.sweeps import indices
from ddecrab.sweeps.designs import Factor, own_rows
from ddecrab.sweeps.factors import SCENARIOS
from ddecrab.sweeps.forward import OK, STATES

MOST_INVALID_SHARE = 0.05
INVALID = "invalid"
# By design: its title, and the column by which it ranks the factors.
MEASURES = {
    "oat": ("One-at-a-time sweep", "swing"),
    "grid": ("Grid sweep", "correlation"),
    "random": ("Random sweep", "correlation"),
    "morris": ("Morris sweep", "mu_star"),
    "sobol": ("Sobol sweep", "total"),
}
_RESPONSES = 6


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of ``ddecrab.sweep``."""

    table: pd.DataFrame  # a row for each set or refit: what varied, its status, and the outputs
    finding: Finding
    folder: Path | None = None

    @property
    def indices(self) -> pd.DataFrame:
        """A row for each output and factor. It is empty for a sweep of refits."""
        return self.finding.tables.get("indices", pd.DataFrame())

    def __repr__(self) -> str:
        return repr(self.finding)


@dataclass(frozen=True, eq=False)
class Runs:
    """A design and what came of it."""

    design: str
    samples: int
    factors: Sequence[Factor]
    sets: np.ndarray
    outputs: Sequence[str]
    values: np.ndarray  # set, output
    states: np.ndarray
    unit: WeightUnit = KT

    @property
    def labels(self) -> list[str]:
        """Name the factors' columns, keeping them apart from an output of the same name."""
        marks = ("_multiple" * (f.range.relative and f.name not in SCENARIOS) for f in self.factors)
        labels = [factor.name + mark for factor, mark in zip(self.factors, marks, strict=True)]
        return [f"{label}_set" if label in self.outputs else label for label in labels]

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.sets, columns=self.labels, copy=False)
        columns = {"status": pd.Categorical.from_codes(self.states, STATES)}
        columns |= dict(zip(self.outputs, self.values.T, strict=True))
        return pd.concat([table, pd.DataFrame(columns)], axis="columns")

    def valid(self) -> dict[str, np.ndarray]:
        """Return each output with NaN for invalid sets, and whether each set is one of those."""
        bad = self.states != OK
        kept = dict(zip(self.outputs, np.where(bad, np.nan, self.values.T), strict=True))
        return kept | ({INVALID: 1.0 * bad} if bad.any() else {})

    def indices_of(self, y: np.ndarray) -> pd.DataFrame:
        if self.design == "sobol":
            return indices.sobol_indices(y, len(self.factors))
        if self.design == "morris":
            return indices.morris_indices(y, self.sets)
        if self.design == "oat":
            return indices.swings(y, own_rows(self.factors, self.samples))
        return indices.correlations(y, self.sets)

    def response_to(self, label: str, y: np.ndarray) -> pd.DataFrame:
        j = self.labels.index(label)
        at = own_rows(self.factors, self.samples)[j] if self.design == "oat" else slice(None)
        return indices.response(self.sets[at, j].copy(), y[at], self.states[at] != OK)


def analysed(runs: Runs, options: dict[str, object], notes: Sequence[str]) -> Sweep:
    """Rank the factors for each output, and for the chance that a set is invalid."""
    (title, measure), valid = MEASURES[runs.design], runs.valid()
    ranked, responses = [], []
    for name, y in valid.items():
        own = pd.DataFrame({"output": name, "factor": runs.labels}).join(runs.indices_of(y))
        ranked.append(own.sort_values(measure, key=np.abs, ascending=False, kind="stable"))
        if name != INVALID:
            responses += [
                runs.response_to(label, y).assign(output=name, factor=label)
                for label in ranked[-1]["factor"][:_RESPONSES]
            ]
    ranges = [(factor.base, factor.range.low, factor.range.high) for factor in runs.factors]
    factors = pd.DataFrame(ranges, columns=["base", "low", "high"])
    factors.insert(0, "factor", runs.labels)
    tables = {
        "indices": pd.concat(ranked, ignore_index=True),
        "responses": pd.concat(responses, ignore_index=True),
        "factors": factors,
    }
    if runs.design == "grid" and len(runs.factors) == 2 and len(runs.sets) <= 40_000:
        tables["surface"] = pd.DataFrame(runs.sets, columns=runs.labels).assign(
            **{name: valid[name] for name in runs.outputs}
        )

    counts = dict(
        zip(STATES, np.bincount(runs.states, minlength=len(STATES)).tolist(), strict=True)
    )
    share = 1 - counts["ok"] / len(runs.sets)
    of_factors = [said for factor in runs.factors for said in factor.notes]
    finding = Finding(
        kind="sweep",
        title=title,
        passed=share <= MOST_INVALID_SHARE and not counts["not run"],
        verdict=_verdict(counts, [runs.unit.named(own) for own in ranked], measure),
        threshold=f"at most {MOST_INVALID_SHARE:.0%} of sets invalid, or else the ranking holds "
        "for the valid sets alone",
        options=options,
        values={"sets": counts, "invalid_share": share},
        tables=tables,
        notes=(*dict.fromkeys([*notes, *of_factors]), *_undefined(runs)),
    )
    return Sweep(runs.table(), finding)


def _verdict(counts: dict[str, int], ranked: list[pd.DataFrame], measure: str) -> str:
    def leaders(table: pd.DataFrame) -> str:
        return listed(table["factor"][table[measure].abs() > 0][:3])

    total = sum(counts.values())
    text = (
        f"Of {counted(total, 'set')}, {counts['negative']:,} could not meet the catch or drove a "
        f"stage below zero, and {counts['failed']:,} blew up."
    )
    if counts["ok"] == total:
        text = f"All {total:,} sets are valid."
    if counts["not run"]:
        text += f" {counts['not run']:,} were not run: repeat the command to try them again."
    if first := leaders(ranked[0]):
        text += f" {ranked[0]['output'].iloc[0]} depends most on {first}."
    if counts["ok"] < total and (first := leaders(ranked[-1])):
        text += f" Whether a set is valid depends most on {first}."
    return text


def _undefined(runs: Runs) -> list[Message]:
    missing = np.isnan(runs.values[runs.states == OK]).sum(axis=0)
    text = "{name} has no value in {sets} that ran well; its indices treat those as invalid too."
    return [
        note("undefined_output", text, name=runs.unit.named(name), sets=counted(int(count), "set"))
        for name, count in zip(runs.outputs, missing, strict=True)
        if count
    ]
