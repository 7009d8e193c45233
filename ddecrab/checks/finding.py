"""What every check, and every sweep, hands back."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from ddecrab.results.names import KT, WeightUnit


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """A one-line verdict, the rule by which it was reached, and the tables behind it."""

    kind: str
    title: str
    passed: bool | None  # None where the evidence allows no judgement
    verdict: str
    threshold: str
    options: dict[str, Any] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    unit: WeightUnit = KT  # in which its tables name weights

    @property
    def grade(self) -> str:
        return {True: "passed", False: "FAILED", None: "undecided"}[self.passed]

    def in_unit(self, unit: WeightUnit) -> Self:
        """Return it as its files and its report show it."""
        options = dict(self.options)
        if "outputs" in options:
            options["outputs"] = [unit.named(name) for name in options["outputs"]]
        tables = {name: unit.named(table) for name, table in self.tables.items()}
        return replace(self, options=options, tables=tables, unit=unit)

    def __repr__(self) -> str:
        return f"{self.title}: {self.grade}. {self.verdict} [{self.threshold}]"
