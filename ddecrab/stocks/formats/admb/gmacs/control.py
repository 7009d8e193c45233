"""What a GMACS run's other files add to its data, and the control rule of its projection file."""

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
    index_labels: pd.DataFrame  # the rows of the indices as read: see ``SampleBlocks.indices``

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


def read_projection(tokens: Tokens, shape: Shape, control: Control) -> None:
    """Add the rule and the years that it averages to the settings, as the table ``advice``."""

    def year(block: str) -> int:
        value = tokens.integer(block, 0, 2200)  # 0 is the last year, in our settings too
        if 0 < value < 1800:
            tokens.fail(block, f"found {value}, but expected a year, or 0 for the last.")
        return value

    def span(block: str, from_the_start: bool = False) -> list[int]:
        first, last = year(f"first year for {block}"), year(f"last year for {block}")
        return [first or (shape.first_year if from_the_start and structure else 0), last]

    structure = control.settings.get("structure")  # which only GMACS 2.20 has
    if structure:
        require_end_mark(tokens)
    tokens.integer("whether to compute MSY", 0, 1)
    for fleet in shape.fleets:
        if structure or tokens.peek() in (0, 1):
            is_held = tokens.integer("fleets whose F is held", 0, 1)
            if structure and fleet in structure.get("fisheries", ()):
                structure["fisheries"][fleet]["directed"] = not is_held
    while tokens.peek() == 1:  # a file that was written for more fleets
        tokens.integer("fleets whose F is held")
    advice: dict[str, Any] = {"recruitment_years": span("recruitment", True)}
    advice["biomass_years"] = advice["recruitment_years"]
    span("the sex ratio")
    advice["bycatch_years"] = span("bycatch", True)
    advice["mortality_years"] = span("natural mortality")
    seasons = span("the seasons")
    advice["maturation_years"] = 2 * [year("year for growth")]
    advice["selectivity_years"] = span("selectivity")
    advice["target"] = tokens.number("target share of unfished biomass", 0.01, 0.99)
    advice["tier"] = tokens.integer("tier", 3, 4)
    advice["alpha"] = tokens.number("alpha", 0, 0.99)
    advice["beta"] = tokens.number("beta", advice["alpha"], 0.99)
    advice["gamma"] = tokens.number("gamma", 1e-6, 100)
    if structure:
        advice |= {"season_years": seasons, "abc_share": tokens.number("ABC buffer", 0, 1)}
    control.settings["advice"] = advice
    text = "The tier, control rule and averaging years come from {file}."
    control.note("file_read", text, file=tokens.path.name)
