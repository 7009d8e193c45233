"""What `dynamics` returns, and the summaries of draws in it."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.inference.uncertainty import Spread
from ddecrab.phrases import number

BIFURCATION_COLUMNS = ["parameter", "value", "kind", "period_years", "changes_stability", "branch"]
YIELD_COLUMNS = ["f", "yield", "yield_kt", "biomass_kt", "footprint", "real"]


@dataclass(eq=False, repr=False)
class Stability:
    """The result of ``ddecrab.dynamics``. Each table is also a file of its folder."""

    equilibria: pd.DataFrame
    roots: pd.DataFrame
    other_equilibria: pd.DataFrame
    bifurcations: pd.DataFrame = field(
        default_factory=partial(pd.DataFrame, columns=BIFURCATION_COLUMNS)
    )
    yields: pd.DataFrame = field(default_factory=partial(pd.DataFrame, columns=YIELD_COLUMNS))
    reference_points: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    cycles: pd.DataFrame = field(default_factory=pd.DataFrame)
    stability_map: pd.DataFrame = field(default_factory=pd.DataFrame)
    draws: pd.DataFrame = field(default_factory=pd.DataFrame)
    chances: pd.DataFrame = field(default_factory=pd.DataFrame)
    summary: dict[str, Any] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)  # the first is the verdict
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    folder: Path | None = None
    trade_off: pd.DataFrame = field(default_factory=pd.DataFrame)  # in a model of species

    def __repr__(self) -> str:
        return "\n".join([*(f"Warning: {x}" for x in self.warnings), *self.findings])


def interval(values: np.ndarray, prefix: str = "") -> dict[str, Any]:
    summary = Spread(values).summary()
    return {prefix + name: getattr(summary, name) for name in ("q025", "q50", "q975")}


def in_words(values: np.ndarray) -> str:
    return "{1} ({0} to {2})".format(*(number(float(x)) for x in interval(values).values()))


def added(table: pd.DataFrame, rows: Any) -> pd.DataFrame:
    more = pd.DataFrame(rows)
    return pd.concat([x for x in (table, more) if len(x)] or [table], ignore_index=True)
