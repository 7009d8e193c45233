"""What the readers of GMACS's control and projection files share."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.admb.tokens import Tokens
from ddecrab.stocks.formats.reading import Remarks
from ddecrab.stocks.size_layout import element_label

PRIORS = ("uniform", "normal", "lognormal", "beta", "gamma")


class Shape(NamedTuple):
    """What the data file says of the control file's shape."""

    first_year: int
    last_year: int
    size_mm: np.ndarray
    fleets: list[str]
    sexes: tuple[str, ...]  # males first
    stages: tuple[str, ...]  # mature first; ("",) if there is one
    shells: tuple[str, ...]
    largest_class: list[int]
    series: dict[str, list[str]]  # the names of the catches, indices and compositions
    samples: dict[str, pd.DataFrame]  # and their rows

    @property
    def years(self) -> np.ndarray:
        """The fished years."""
        return np.arange(self.first_year, self.last_year + 1)


@dataclass
class Control(Remarks):
    """What a control file adds to a stock."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    unsupported: list[str] = field(default_factory=list)  # options that ebs-gmacs lacks
    unread: str = ""  # why a control file of a later layout could not be read
    millions_per_unit: float = 1e-3
    facts: dict[str, Any] = field(default_factory=dict)

    def add(self, table: str, rows: pd.DataFrame) -> None:
        self.tables[table] = pd.concat([self.tables.get(table), rows], ignore_index=True)

    def add_priors(self, parameter: str, rows: pd.DataFrame, *axes: Any) -> None:
        """Add a row for each combination of labels along ``axes``."""
        elements = [element_label(*labels) for labels in product(*axes)]
        estimated = np.where(rows["phase"] > 0, "yes", "no")
        rows = rows.drop(columns="phase")
        self.add("priors", rows.assign(parameter=parameter, element=elements, estimated=estimated))

    def lacks(self, is_used: Any, option: str) -> None:
        if np.any(is_used) and option not in self.unsupported:
            self.unsupported.append(option)


def require_end_mark(tokens: Tokens) -> None:
    if "9999" not in tokens.words:
        problem = "9999 is missing. The file is cut short."
        tokens.fail("end-of-file mark", problem, len(tokens.words))
