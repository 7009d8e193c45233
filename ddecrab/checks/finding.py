"""What every check, and every sweep, hands back."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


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

    @property
    def grade(self) -> str:
        return {True: "passed", False: "FAILED", None: "undecided"}[self.passed]

    def __repr__(self) -> str:
        return f"{self.title}: {self.grade}. {self.verdict} [{self.threshold}]"


def listed(words: Iterable[Any], most: int = 6) -> str:
    """Join words with commas, and count those beyond the first few."""
    texts = [str(word) for word in words]
    return ", ".join(texts[:most]) + f" and {len(texts) - most} more" * (len(texts) > most)


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return "1 peel" or "9 peels"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
