"""A cursor over a control file of GMACS 2.20, with the forms of row that recur in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.admb.gmacs.control import PRIORS, Control, Shape
from ddecrab.stocks.formats.admb.tokens import Tokens
from ddecrab.stocks.size import long_table
from ddecrab.stocks.size_forms import IN_LOGS, dated

Span = tuple[int, int]
_UNDATED = (np.nan, np.nan)
_DEVIATIONS_ADD = 29  # from this version on, if they are of kind 2
_DEVIATIONS_INDEXED = 26  # as we index them


@dataclass
class Reader:
    """Collects the settings and the parameters. These come in the order of the .par file."""

    tokens: Tokens
    shape: Shape
    version: int  # the first with this layout
    last_phase: float = np.inf
    control: Control = field(default_factory=Control)
    structure: dict[str, Any] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)
    deviations: list[dict[str, Any]] = field(default_factory=list)  # they end the .par file
    blocks: list[list[Span]] = field(default_factory=lambda: [[]])  # by group; 0 is none
    controls: dict[str, float] = field(default_factory=dict)  # general ones that are used later
    run: dict[str, Any] = field(default_factory=dict)  # facts about the run
    # Options that we can follow only from a first to a last version, which the user may state.
    known_for: dict[str, list[int]] = field(default_factory=dict)
    met_unknown_code: bool = False

    def refuse(self, is_used: Any, option: str, at: int | None = None) -> None:
        """Note an option that the model lacks, at the word ``at`` or else the last one read."""
        if is_used:
            self.control.unsupported.append(f"{option} ({self.tokens.where(at)})")

    def stop(self, block: str, problem: str, at: int | None = None) -> NoReturn:
        """Refuse a code that the model lacks, and on which the rest of the layout may depend."""
        self.met_unknown_code = True
        self.tokens.fail(block, problem, at)

    def switched_off(self, owner: str, option: str) -> None:
        """Read the switch of an option that the model lacks."""
        self.refuse(self.tokens.integer(f"{owner}: {option}"), f"{option} of {owner}")

    def no_environment(self, owner: str) -> None:
        self.switched_off(owner, "an environmental link")
        self.tokens.integer(f"{owner}: environmental series", 0, 1000)

    def no_yearly_change(self, owner: str) -> None:
        self.no_environment(owner)
        self.switched_off(owner, "yearly deviations")
        self.tokens.array(f"{owner}: years and sd of deviations", 2)

    def coded(self, block: str, meanings: dict[int, Any], others: Sequence[int] = ()) -> Any:
        """Read a code. Those in ``others`` are known to GMACS, and leave the layout as it is."""
        code = self.tokens.integer(block, -9, 99)  # any other is no code, but a slip
        if code not in meanings and code not in others:
            known = ", ".join(map(str, meanings))
            self.stop(block, f"ddecrab lacks the code {code}. It has {known}.")
        self.refuse(code not in meanings, f"code {code} for {block}")
        return meanings.get(code, next(iter(meanings.values())))

    def block_group(self, owner: str) -> list[Span]:
        return self.blocks[self.tokens.integer(f"{owner}: block group", 0, len(self.blocks) - 1)]

    def add(
        self, parameter: str, element: str, years: Any = _UNDATED, phase: float = -1, **row: Any
    ) -> dict[str, Any]:
        """Add an element of a parameter, and return its row."""
        row |= {"parameter": parameter, "element": element, "phase": phase if phase > 0 else np.nan}
        row |= {"estimated": "yes" if 0 < phase <= self.last_phase else "no"}
        self.rows.append({"prior": "none", "first_year": years[0], "last_year": years[1]} | row)
        return self.rows[-1]

    def short(
        self, parameter: str, element: str, years: Any = _UNDATED, phase_first: bool = False
    ) -> None:
        """Read the start, bounds, prior and phase of one element."""
        tokens, block = self.tokens, f"{parameter} {dated(element, *years)}".strip()
        first = tokens.position
        start, lower, upper = tokens.array(block, 3)
        phase = tokens.integer(f"{block}: phase", -99, 99) if phase_first else 0
        prior = PRIORS[tokens.integer(f"{block}: prior", 0, len(PRIORS) - 1)]
        p1, p2 = tokens.array(f"{block}: prior", 2)
        phase = phase if phase_first else tokens.integer(f"{block}: phase", -99, 99)
        row = self.add(parameter, element, years, phase, start=start, lower=lower, upper=upper)
        if row["estimated"] == "yes":
            is_usable = lower < upper and lower <= start <= upper
            self.refuse(not is_usable, f"a start outside the bounds of {block}", first)
            self.refuse(parameter in IN_LOGS and start <= 0, f"a start of 0 for {block}", first)
            is_plain = parameter in ("sample_scale", "extra_cv")
            lacking = prior in ("beta", "gamma") or (is_plain and prior != "uniform")
            self.refuse(lacking, f"a {prior} prior on {block}", first)
            is_improper = prior != "uniform" and (p2 <= 0 or (prior == "lognormal" and p1 <= 0))
            self.refuse(is_improper, f"a prior of {block} that has no spread or centre", first)
        row |= {"prior": prior, "p1": p1, "p2": p2}
        if prior == "uniform":  # GMACS takes its width from the bounds
            row |= {"p1": lower, "p2": upper}

    def long(self, parameter: str, element: str) -> list[Span]:
        """Read a short row and how it changes with time. Return its time blocks."""
        tokens, owner = self.tokens, f"{parameter} {element}".strip()
        self.short(parameter, element)
        blocks = self.block_group(owner)
        tokens.integer(f"{owner}: block form", 0, 1)  # which GMACS ignores here
        self.no_environment(owner)
        kind = tokens.integer(f"{owner}: kind of deviations", 0, 9)
        years = [y for a, b in self.block_group(owner) for y in range(a, b + 1)]
        sd = tokens.number(f"{owner}: sd of deviations")
        is_known = kind in (1, 2) and parameter in ("selectivity", "retention") and sd > 0
        self.refuse(kind and not is_known, f"yearly deviations of kind {kind} in {owner}")
        if is_known:
            self.deviations += [{"element": owner, "years": (year, year)} for year in years]
            self.structure.setdefault("deviation_sd", {})[owner] = sd
            if kind == 1 or self.version < _DEVIATIONS_ADD:
                self.structure.setdefault("multiplying_deviations", []).append(owner)
            if self.version < _DEVIATIONS_ADD and years:
                self.known_for["yearly deviations in a curve"] = [_DEVIATIONS_INDEXED, 28]
        return blocks

    def set(self, parameter: str, elements: Sequence[str]) -> None:
        """Read a long row for each element, and then a row for each of their time blocks."""
        blocks = [self.long(parameter, element) for element in elements]
        for element, own in zip(elements, blocks, strict=True):
            for years in own:
                self.short(parameter, element, years)
                self.switched_off(f"{parameter} {element}", "a relative time block")

    def periods(self, blocks: list[Span]) -> np.ndarray:
        """Number each year's period, through the advice year, in order of first appearance."""
        years = np.append(self.shape.years, self.shape.last_year + 1)
        block = np.zeros(len(years), int)
        for number, (first, last) in enumerate(blocks, start=1):
            block[(years >= first) & (years <= last)] = number
        return pd.factorize(block)[0]

    def add_by_year(self, table: str, values: np.ndarray, column: str, **labels: Any) -> None:
        """Add values [year, ...] to a table, or only one year's, undated, if all are alike."""
        year: Any = self.shape.first_year + np.arange(len(values))
        if (values == values[0]).all():
            values, year = values[0], np.nan
        self.control.add(table, long_table(values, column, year=year, **labels))
