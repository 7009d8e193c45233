"""The parameters of a model with a ``[structure]``: the rows of the stock's table ``priors``.

The processes ask for the elements that they need, and get their places in the parameter's array.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.models.arrays import AnyArray
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.size.continued import lasting_blocks
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import IN_LOGS, dated

ABSENT = -1  # the place of an element that is not there: see ``padded``
Standard = float | tuple[float, float, float] | None
_TINY = 1e-300


class PriorRow(NamedTuple):
    element: str
    start: float
    lower: float
    upper: float
    estimated: str = "yes"
    prior: str = "none"
    p1: float = np.nan
    p2: float = np.nan
    first_year: float = np.nan
    last_year: float = np.nan
    phase: float = np.nan
    lasts: bool = False  # does its time block go on after ``last_year``?

    @property
    def label(self) -> str:
        return dated(self.element, self.first_year, self.last_year)


class ElementPriors(NamedTuple):
    """The priors of one parameter's elements, on the scale of its rows."""

    centre: AnyArray
    sd: AnyArray  # 0 where there is no normal or lognormal prior
    is_lognormal: AnyArray


def fitted_name(parameter: str) -> str:
    return f"log_{parameter}" if parameter in IN_LOGS else parameter


class ParameterTable:
    def __init__(self, whole: SizeStock, last_year: int) -> None:
        """``last_year`` is the last that a peel knows to have been fished."""
        self.name, self.last_year, self.is_peel = whole.name, last_year, last_year < whole.years[-1]
        self.rows: dict[str, list[PriorRow]] = {}
        table = whole.tables["priors"]
        table = table.assign(last_year=table["last_year"].fillna(table["first_year"]))
        table = table.assign(lasts=lasting_blocks(whole, table))
        for parameter, *cells in table[["parameter", *PriorRow._fields]].itertuples(index=False):
            self.rows.setdefault(parameter, []).append(PriorRow(*cells))
        self.asked: dict[str, set[str]] = {}
        self.used: set[tuple[str, int]] = set()  # the elements that bear on a year that is known

    def place(
        self, parameter: str, element: str, standard: Standard = None, used: bool = True
    ) -> int:
        """Return where an element is. ``standard`` stands in for a row that is missing: a fixed
        value, or the start and bounds of an estimated one."""
        rows = self.rows.setdefault(parameter, [])
        found = [at for at in self._places(parameter, element) if np.isnan(rows[at].first_year)]
        if not found:
            if standard is None:
                hint = suggestion(element, [row.element for row in rows]) if rows else ""
                raise InputError(
                    f"{self.name}, table priors: there is no row for the parameter {parameter} and "
                    f"the element '{element}'. Add it. {hint}"
                )
            if isinstance(standard, tuple):
                rows.append(PriorRow(element, *standard))
            else:
                rows.append(PriorRow(element, standard, standard, standard, "no"))
        at = found[0] if found else len(rows) - 1
        if used:
            self.used.add((parameter, at))
        return at

    def allow(self, parameter: str, element: str) -> None:
        """Accept rows for an element that nothing needs."""
        self._places(parameter, element)

    def fix(self, parameter: str, at: int) -> None:
        """Hold an element at its start."""
        self.rows[parameter][at] = self.rows[parameter][at]._replace(estimated="no")

    def knows(self, row: PriorRow) -> bool:
        """Tell whether a row is for any year that a peel has kept."""
        return not (self.is_peel and row.first_year > self.last_year)

    def has(self, parameter: str, element: str) -> bool:
        return bool(self._places(parameter, element))

    def blocks(self, parameter: str, element: str, years: np.ndarray) -> Iterator[tuple[int, Any]]:
        """Yield the place of each time block, and which of ``years`` it covers."""
        for at in self._places(parameter, element):
            row = self.rows[parameter][at]
            if not np.isnan(row.first_year):
                inside = (years >= row.first_year) & ((years <= row.last_year) | row.lasts)
                # The year after the last has a survey, and so a selectivity and a q.
                if (inside & (years <= self.last_year + (parameter in ("selectivity", "q")))).any():
                    self.used.add((parameter, at))
                yield at, inside

    def by_year(
        self, parameter: str, element: str, years: np.ndarray, standard: Standard = None
    ) -> np.ndarray:
        """Return the place that holds in each year: that of a time block, or else the base."""
        places = np.full(len(years), self.place(parameter, element, standard, used=False))
        base = places[0]
        for at, inside in self.blocks(parameter, element, years):
            places[inside] = at
        if (places[years <= self.last_year + 1] == base).any():
            self.used.add((parameter, int(base)))
        return places

    def deviations(
        self,
        parameter: str,
        element: str,
        years: np.ndarray,
        needed: np.ndarray | bool = False,
        bound: float = 12,
    ) -> np.ndarray:
        """Return the place of each year's deviation, or ABSENT. Those ``needed`` need no row."""
        places = np.full(len(years), ABSENT)
        for at, inside in self.blocks(parameter, element, years):
            places[inside] = at
        for year in years[(places == ABSENT) & needed]:
            row = PriorRow(element, 0.0, -bound, bound, first_year=year, last_year=year)
            self.rows.setdefault(parameter, []).append(row)
        return self.deviations(parameter, element, years) if np.any(needed) else places

    def _places(self, parameter: str, element: str) -> list[int]:
        self.asked.setdefault(parameter, set()).add(element)
        return [at for at, row in enumerate(self.rows.get(parameter, ())) if row.element == element]

    def _frames(self) -> Iterator[tuple[str, pd.DataFrame]]:
        for parameter, rows in self.rows.items():
            if rows:
                frame = pd.DataFrame(rows).assign(label=[row.label for row in rows])
                used = [(parameter, at) in self.used for at in range(len(rows))]
                known = np.array([self.knows(row) for row in rows]) | used
                counted = (frame["estimated"] == "yes") & known
                yield parameter, frame.assign(counted=counted, used=used, known=known)

    def parameters(self) -> dict[str, Parameter]:
        """Return the parameters. An element that nothing depends on is held where it starts."""
        found = {}
        for parameter, rows in self._frames():
            self._check(parameter, rows)
            start, lower, upper = rows[["start", "lower", "upper"]].to_numpy(float).T
            if parameter in IN_LOGS:
                start, upper = np.log(np.maximum([start, upper], _TINY))
                lower = np.where(lower > 0, np.log(np.maximum(lower, _TINY)), -np.inf)
            is_informed = rows["used"] | rows["prior"].isin(["normal", "lognormal"])
            free = (rows["counted"] & is_informed).to_numpy()
            start = np.where(rows["known"] | (rows["prior"] != "none"), start, 0.0)  # a deviation
            bounds = (np.minimum(lower, start), np.maximum(upper, start))
            found[fitted_name(parameter)] = Parameter(
                start, *bounds, free, index=list(rows["label"])
            )
        return found

    def phases(self) -> dict[str, np.ndarray]:
        return {fitted_name(p): rows["phase"].fillna(1).to_numpy() for p, rows in self._frames()}

    def priors(self) -> tuple[dict[str, ElementPriors], float]:
        """Return the normal and lognormal priors, and the constant that the uniform ones add."""
        curved, constant = {}, 0.0
        for parameter, rows in self._frames():
            prior, p1, p2 = rows["prior"].where(rows["counted"]), rows["p1"], rows["p2"]
            ends = rows[prior == "uniform"]
            ends = np.array([ends["p1"].fillna(ends["lower"]), ends["p2"].fillna(ends["upper"])])
            ends = np.log(np.maximum(ends, _TINY)) if parameter == "sample_scale" else ends
            constant += np.log(ends[1] - ends[0]).sum()
            if (has := prior.isin(["normal", "lognormal"]).to_numpy()).any():
                own = (np.where(has, p1, 1.0), np.where(has, p2, 0.0), prior == "lognormal")
                curved[parameter] = ElementPriors(*map(np.asarray, own))
        return curved, constant

    def _check(self, parameter: str, rows: pd.DataFrame) -> None:
        def refuse(wrong: Any, problem: str) -> None:
            if np.any(wrong):
                where = f"{parameter} {rows['label'][wrong].iloc[0]}".strip()
                raise InputError(f"{self.name}, table priors, {where}: {problem}")

        asked, prior = self.asked.get(parameter, set()), rows["prior"].where(rows["counted"])
        unknown = ~rows["element"].isin(asked) & ~rows["element"].str.startswith("unused")
        refuse(unknown, "the model has no such parameter. Correct its name, or drop the row.")
        start, lower, upper = rows["start"], rows["lower"], rows["upper"]
        inside = start.between(lower, upper) & (lower < upper)
        refuse(rows["counted"] & ~inside, "the start must lie within the bounds.")
        refuse(rows["counted"] & (start <= 0) & (parameter in IN_LOGS), "it must exceed 0.")
        refuse(prior.isin(["beta", "gamma"]), "ebs-gmacs lacks this prior. Give another.")
        has_centre = (rows["p1"] > 0) | (rows["p1"].notna() & (prior == "normal"))
        is_proper = has_centre & (rows["p2"] > 0)
        refuse(prior.isin(["normal", "lognormal"]) & ~is_proper, "give p1, and an sd as p2.")
        refuse((prior == "uniform") & (rows["p2"] <= rows["p1"]), "p2 must exceed p1.")
