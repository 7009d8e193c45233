"""Data by size class, for every size-structured model, and dense views of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ddecrab.errors import InputError, require_choice
from ddecrab.stocks.base import Stock, Table
from ddecrab.stocks.size_layout import LAYOUT, check, completed

_SAMPLES = ("catches", "indices", "compositions")


class Totals(NamedTuple):
    """One value per year, or 0 where none was ``observed``. A CV that is not given is NaN."""

    value: np.ndarray
    cv: np.ndarray
    observed: np.ndarray


class AtSize(NamedTuple):
    """Values by year and size class, as given. Years that were not ``observed`` hold 0."""

    value: np.ndarray
    sample_size: np.ndarray  # NaN where a sample states none
    observed: np.ndarray


def long_table(values: ArrayLike, column: str = "value", /, **labels: Any) -> pd.DataFrame:
    """Lay an array out as tidy rows. Lists among ``labels`` name its axes, in their order."""
    axes = {name: labels[name] for name in labels if np.ndim(labels[name])}
    rows = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    constants = {name: label for name, label in labels.items() if name not in axes}
    return rows.assign(**constants, **{column: np.ravel(values)})


@dataclass(frozen=True, eq=False)
class SizeStock(Stock):
    """Catches, indices and size compositions by fleet, with what is known of the crab's biology.

    Absent tables and optional columns are filled in, and all are checked, on construction. Facts
    with a meaning here: ``model`` (the default one), ``first_year`` and ``assessment_year``.
    """

    kind: ClassVar[str] = "size"
    layout: ClassVar[Mapping[str, Table]] = LAYOUT

    def __post_init__(self) -> None:
        for name in self.tables:
            require_choice("table", name, LAYOUT)
        tables = {name: completed(name, self.tables.get(name)) for name in LAYOUT}
        check(self.name, tables)
        object.__setattr__(self, "tables", tables)
        for fact in ("first_year", "assessment_year"):
            year = self.facts.get(fact, 2000)
            if not isinstance(year, int | np.integer) or not 1800 <= year <= 2200:
                raise InputError(f"{self.name}: {fact} is {year!r}. Give a year in four digits.")

    @property
    def size_mm(self) -> np.ndarray:
        """The midpoints of the size classes."""
        return self.tables["sizes"]["size_mm"].to_numpy()

    @property
    def edges_mm(self) -> np.ndarray:
        """The edges of the size classes: one more than there are classes."""
        sizes = self.tables["sizes"]
        return np.append(sizes["lower_mm"], sizes["upper_mm"].iloc[-1])

    @property
    def sexes(self) -> tuple[str, ...]:
        """The sexes that the samples name, females first."""
        named = {sex for name in _SAMPLES for sex in self.tables[name]["sex"]}
        return tuple(sex for sex in ("female", "male") if sex in named)

    def fleets(self, role: str | None = None) -> list[str]:
        """Return the names of all fleets, or of those whose role is "fishery" or "survey"."""
        return list(self.rows("fleets", role=role)["fleet"])

    @property
    def first_year(self) -> int:
        """The year in which a model starts: as stated, or else that of the first sample."""
        first = min(self.tables[name]["year"].min() for name in _SAMPLES if len(self.tables[name]))
        return int(self.facts.get("first_year", first))

    @property
    def last_year(self) -> int:
        surveys = self.rows("indices", fleet=self.fleets("survey"))
        tables = (surveys, self.tables["catches"], self.tables["compositions"])
        return int(max((t["year"].max() for t in tables if len(t)), default=self.first_year))

    @property
    def assessment_year(self) -> int:
        """The year that advice is for. Its survey may be in the data; its catch is not."""
        after_catches = np.max(self.tables["catches"]["year"].to_numpy(), initial=0) + 1
        return int(self.facts.get("assessment_year", max(self.last_year, after_catches)))

    @property
    def continued_after(self) -> int | None:
        """The last real fished year, if a trial of harvest rules has added later ones."""
        return self.facts.get("continued_after")

    @property
    def years(self) -> np.ndarray:
        """The fished years."""
        return np.arange(self.first_year, self.assessment_year)

    def rows(self, table: str, **where: Any) -> pd.DataFrame:
        """Return the rows in which each named column holds that value, or one of that list."""
        frame = self.tables[table]
        keep = np.ones(len(frame), bool)
        for column, wanted in where.items():
            if wanted is not None:
                keep &= frame[column].isin(np.atleast_1d(wanted)).to_numpy()
        return frame[keep]

    def catch(self, years: ArrayLike, **where: Any) -> Totals:
        """Return catches over ``years``, as in ``catch(years, fleet="pot", unit="kt")``."""
        return self._totals("catches", years, where)

    def index(self, years: ArrayLike, **where: Any) -> Totals:
        """Return an index over ``years``, as in ``index(years, fleet="survey", sex="male")``."""
        return self._totals("indices", years, where)

    def at_size(self, years: ArrayLike, **where: Any) -> AtSize:
        """Return the sum of the matching compositions, with their mean sample size."""
        rows = self.rows("compositions", **where)
        sums = rows.groupby(["year", "size_mm"])["value"].sum().unstack()
        value = sums.reindex(index=years, columns=self.size_mm).astype(float).fillna(0.0)
        observed = np.isin(years, rows["year"])
        sample_size = rows.groupby("year")["sample_size"].mean().reindex(years).to_numpy()
        return AtSize(value.to_numpy(copy=True), np.where(observed, sample_size, 0.0), observed)

    def weight_g(self, sex: str, maturity: str = "mature") -> np.ndarray:
        """Return a crab's weight in each size class."""
        rows = self.rows("weights", sex=[sex, "both"], maturity=[maturity, "both"])
        rows = rows[rows["year"].isna() & rows["weight_g"].notna()]
        if sorted(rows["size_mm"]) != list(self.size_mm):
            raise InputError(
                f"{self.name} needs one weight, for all years, of {maturity} {sex} crab in each "
                "size class. Give them in the table weights."
            )
        return rows.sort_values("size_mm")["weight_g"].to_numpy(copy=True)

    def curve(self, name: str, years: ArrayLike, column: str = "value", **where: Any) -> np.ndarray:
        """Return a given curve (or its "sd") by year and size class, with NaN where there is none.

        A curve with a blank year fills the years that have none of their own.
        """
        rows = self.rows("curves", curve=name, **where)
        if rows.duplicated(["year", "size_mm"]).any():
            raise InputError(f"{self.name} has several {name} curves for {where}. Keep one.")
        constant = rows[rows["year"].isna()].set_index("size_mm")[column].reindex(self.size_mm)
        yearly = rows.dropna(subset="year").pivot(index="year", columns="size_mm", values=column)
        dense = yearly.reindex(index=np.asarray(years, float), columns=self.size_mm).to_numpy(float)
        return np.where(np.isnan(dense), constant.to_numpy(), dense)

    def transition(self, sex: str) -> np.ndarray | None:
        """Return the given chances of growth, old size by new size, if there are any."""
        rows = self.rows("transitions", sex=[sex, "both"])
        if rows.empty:
            return None
        matrix = rows.pivot(index="from_mm", columns="to_mm", values="probability")
        return matrix.reindex(index=self.size_mm, columns=self.size_mm).fillna(0.0).to_numpy()

    def mortality_shares(self, years: ArrayLike) -> np.ndarray:
        """Return the share of natural mortality by year and season. The last given year lasts."""
        seasons = self.tables["seasons"].fillna({"year": 0})
        shares = seasons.pivot(index="year", columns="season", values="mortality_share").fillna(0)
        wanted = np.asarray(years, float)
        if 0 in shares.index:
            wanted = np.where(np.isin(wanted, shares.index), wanted, 0.0)
        return shares.reindex(wanted, method="nearest").to_numpy(float)

    def until(self, year: int) -> Self:
        """Return the stock with as many years gone from its catches as from its surveys."""
        if year >= self.last_year:
            return self
        if year <= self.first_year:
            raise InputError(
                f"{self.name} begins in {self.first_year}. Keep later years than that."
            )
        assessed = self.assessment_year - (self.last_year - year)
        fisheries, tables = self.fleets("fishery"), dict(self.tables)
        for name, table in self.tables.items():
            if "year" in table:
                later = table["year"] > year
                if name in _SAMPLES:
                    later |= table["fleet"].isin(fisheries) & (table["year"] >= assessed)
                tables[name] = table[~later]
        tables["tags"] = tables["tags"].query("not recapture_year > @year")
        return replace(self, tables=tables, facts={**self.facts, "assessment_year": assessed})

    def surveyed_until(self, year: int) -> Self:
        indices, sizes = self.tables["indices"], self.tables["compositions"]
        later = (sizes["year"] > year) & sizes["fleet"].isin(self.fleets("survey"))
        kept = {"indices": indices[indices["year"] <= year], "compositions": sizes[~later]}
        facts = {**self.facts, "assessment_year": self.assessment_year}
        return replace(self, tables={**self.tables, **kept}, facts=facts)

    def blind_after(self, year: int) -> Self:
        """Later years take the last yearly curves that were known, since a model needs some."""
        surveyed = self.surveyed_until(year)
        tables = dict(surveyed.tables)
        for name, table in tables.items():
            if "year" in table and name not in ("catches", "seasons"):
                tables[name] = table[~(table["year"] > year)]
        tables["tags"] = tables["tags"].query("not recapture_year > @year")
        curves, later = tables["curves"], self.tables["curves"].query("year > @year")
        key = [column for column in curves if column not in ("year", "value", "sd")]
        last = curves.dropna(subset="year").sort_values("year").groupby(key, dropna=False).tail(1)
        carried = later[[*key, "year"]].merge(last.drop(columns="year"))
        return replace(surveyed, tables=tables | {"curves": pd.concat([curves, carried])})

    def describe(self) -> list[str]:
        edges = self.edges_mm
        lines = [
            f"{self.first_year}-{self.last_year}; {len(edges) - 1} size classes from {edges[0]:g} "
            f"to {edges[-1]:g} mm; {' and '.join(self.sexes) or 'unsexed'} crab."
        ]
        for fleet, role in self.tables["fleets"].itertuples(index=False):
            spans = [(name, self.rows(name, fleet=fleet)["year"]) for name in _SAMPLES]
            held = [f"{name} {_span(years)}" for name, years in spans if len(years)]
            lines.append(f"{fleet} ({role}): {', '.join(held) or 'no data'}.")
        others = [name for name in LAYOUT if name not in ("sizes", "fleets", "seasons", *_SAMPLES)]
        given = [f"{name} ({len(self.tables[name])})" for name in others if len(self.tables[name])]
        return lines + ([f"Other rows: {', '.join(given)}."] if given else [])

    def _totals(self, table: str, years: ArrayLike, where: Mapping[str, Any]) -> Totals:
        rows = self.rows(table, **where)
        repeated = rows["year"][rows["year"].duplicated()]
        if len(repeated):
            raise InputError(
                f"{self.name}, table {table}: several rows of {repeated.iloc[0]} match {where}, "
                "where the model takes one a year. Merge them."
            )
        dense = rows.set_index("year").reindex(years)
        value = dense["value"].to_numpy(float)
        return Totals(np.nan_to_num(value), dense["cv"].to_numpy(float), ~np.isnan(value))


def _span(years: Sequence[int]) -> str:
    first, last, count = min(years), max(years), len(set(years))
    if first == last:
        return str(first)
    return f"{first}-{last}" + ("" if count == last - first + 1 else f" ({count} years)")
