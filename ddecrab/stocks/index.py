"""A stock known by its landings and survey indices, as the delay and logistic models need it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ddecrab.errors import InputError
from ddecrab.stocks.base import Column, Stock, Table

STAGES = ("M1", "M2", "M3", "M4", "M5", "F")  # M1 is the fishable stage
TIMINGS = ("before", "after", "mixed")
KG_PER_KT = 1e6
MATERIAL_GAP = 0.1  # between a year's landings and its official catch, as a share of the larger

# A stock cannot yield several times its capacity in a year, and no assessed fishery peaks at under
# a thousandth of it. A slip between kg, t and kt moves the ratio a thousandfold.
PLAUSIBLE_CATCH_SHARE = (1e-3, 5.0)


@dataclass(frozen=True, eq=False)
class IndexStock(Stock):
    """Landings, survey indices and, optionally, catch totals, habitat, weights and covariates."""

    kind: ClassVar[str] = "index"
    layout: ClassVar[Mapping[str, Table]] = {
        "landings": Table(
            (
                Column("time"),  # decimal year of the impulse
                Column("year", "integer"),  # fishing year
                Column("numbers", blanks=True),
                Column("weight_kt", blanks=True),
            ),
            required=True,
        ),
        "catch": Table((Column("year", "integer"), Column("weight_kt")), ("year",)),
        "indices": Table(
            (
                Column("series", "text"),
                Column("measures", "text", choices=("biomass", *STAGES)),
                Column("unit", "text", blanks=True),
                Column("year", "integer"),
                Column("time"),
                Column("value"),
                Column("sd", blanks=True),
                Column("timing", "text", choices=TIMINGS),
            ),
            ("series", "year"),
            required=True,
        ),
        "habitat": Table(
            (Column("stage", "text", blanks=True, choices=STAGES), Column("time"), Column("value")),
            ("stage", "time"),
        ),
        "weights": Table((Column("time"), Column("weight_kg")), ("time",)),
        "covariates": Table(
            (
                Column("covariate", "text"),
                Column("year", "integer"),
                Column("value", signed=True),
                Column("sd", blanks=True),
            ),
            ("covariate", "year"),
        ),
    }
    from_frames: ClassVar[Callable[..., "IndexStock"]]  # see formats/tidy.py

    @property
    def years(self) -> np.ndarray:
        """Every year from the first to the last with a survey or a catch."""
        seen = np.concatenate([self.tables[t]["year"] for t in ("landings", "catch", "indices")])
        return np.arange(int(seen.min()), int(seen.max()) + 1)

    @property
    def last_year(self) -> int:
        return int(self.years[-1])

    def catch_kt(self) -> np.ndarray:
        """Return the catch of each of ``years``: its official total, else the sum of landings."""
        years, totals = self.years, self.tables["catch"]
        landings = self.tables["landings"]
        summed = landings[~landings["year"].isin(totals["year"])]
        catch = np.zeros(len(years))
        summed_kt = self._amounts(summed, "weight_kt")
        np.add.at(catch, summed["year"].to_numpy(int) - years[0], summed_kt)
        catch[totals["year"].to_numpy(int) - years[0]] = totals["weight_kt"]
        return catch

    def official_gaps(self) -> pd.Series:
        """Return, by year, how far landings are from the official catch, over the larger."""
        official, summed = self._official_and_summed_kt()
        return ((official - summed).abs() / np.maximum(official, summed)).fillna(0)

    def scaled_to_official(self) -> Self:
        """Return the stock with each year's landings scaled to its official total, if it has one.

        A total whose year has no landings to scale becomes one lump at mid-year.
        """
        if self.tables["catch"].empty:
            return self
        official, summed = self._official_and_summed_kt()
        rows = self.tables["landings"].copy()
        factor = rows["year"].map((official / summed)[summed > 0]).astype(float).fillna(1)
        rows[["numbers", "weight_kt"]] = rows[["numbers", "weight_kt"]].mul(factor, axis="index")
        if len(unplaced := official[(summed == 0) & (official > 0)]):
            lumps = unplaced.reset_index().assign(time=unplaced.index + 0.5)
            rows = pd.concat([rows, lumps]).sort_values("time", kind="stable", ignore_index=True)
        return replace(self, tables={**self.tables, "landings": rows})

    def _official_and_summed_kt(self) -> tuple[pd.Series, pd.Series]:
        official = self.tables["catch"].set_index("year")["weight_kt"]
        summed = pd.Series(self.landed_kt()).groupby(self.tables["landings"]["year"].values).sum()
        return official, summed.reindex(official.index, fill_value=0.0)

    def by_year(self) -> pd.DataFrame:
        """Return the catch and every index, with a row for each of ``years``."""
        landings, indices = self.tables["landings"], self.tables["indices"]
        table = pd.DataFrame(index=pd.Index(self.years, name="year"))
        if self.has_landed_weights:
            table["catch_kt"] = self.catch_kt()
        if landings["numbers"].notna().all():
            table["landed_crab"] = landings.groupby("year")["numbers"].sum()
        series = {
            name: rows.set_index("year")["value"]
            for name, rows in indices.groupby("series", sort=False)
        }
        return pd.concat([table, pd.DataFrame(series, index=table.index)], axis="columns")

    @property
    def has_landed_weights(self) -> bool:
        """Whether every row of landings has a weight, or can be given one."""
        return len(self.tables["weights"]) > 0 or self.tables["landings"]["weight_kt"].notna().all()

    def landed_kt(self) -> np.ndarray:
        """Return the weight of each row of landings, by the mean weight where it is not given."""
        return self._amounts(self.tables["landings"], "weight_kt")

    def landed_numbers(self) -> np.ndarray:
        """Return the crab in each row of landings, by the mean weight where they are not given."""
        return self._amounts(self.tables["landings"], "numbers")

    def mean_weight_kg(self, times: ArrayLike) -> np.ndarray:
        """Return the weight of a fishable crab: linear between the knots, and flat outside."""
        weights = self.tables["weights"]
        if weights.empty:
            raise InputError(
                f"Converting between numbers and weight needs the mean weight of a fishable crab, "
                f"which the stock '{self.name}' lacks. Add a table 'weights' with the columns "
                "year and weight_kg."
            )
        return np.interp(np.asarray(times, float), weights["time"], weights["weight_kg"])

    def habitat_share(self, stage: str = "M1") -> tuple[np.ndarray, np.ndarray]:
        """Return knots in time, and the stage's habitat over its maximum; 1 if it has none."""
        habitat = self.tables["habitat"]
        for label in (stage, ""):
            rows = habitat[habitat["stage"] == label]
            if len(rows):
                values = rows["value"].to_numpy()
                return rows["time"].to_numpy(copy=True), values / values.max()
        return np.array([self.years[0], self.years[-1] + 1], float), np.ones(2)

    def until(self, year: int) -> Self:
        if year < self.years[0]:
            raise InputError(f"The stock '{self.name}' has no data up to {year}.")
        tables = {
            name: _rows(table, table.get("year", table.get("time")) // 1 <= year)
            for name, table in self.tables.items()
        }
        return replace(self, tables=tables)

    def surveyed_until(self, year: int) -> Self:
        indices = self.tables["indices"]
        kept = _rows(indices, indices["year"] <= year)
        return replace(self, tables={**self.tables, "indices": kept})

    def blind_after(self, year: int) -> Self:
        landed = {name: self.tables[name] for name in ("landings", "catch")}
        return replace(self, tables={**self.until(year).tables, **landed})

    def describe(self) -> list[str]:
        landings, catch = self.tables["landings"], self.tables["catch"]
        lines = [f"Years: {_span(self.years)}."]
        forms = {"weight_kt": "{:,.6g} kt", "numbers": "{:,.0f} crab"}
        amounts = [
            form.format(landings[column].sum())
            for column, form in forms.items()
            if landings[column].notna().any()
        ]
        is_split = landings[list(forms)].isna().any().all()
        lines.append(
            f"Landings: {len(landings):,} rows, {_span(landings['year'])}, "
            f"in all {(' and, in other rows, ' if is_split else ' and ').join(amounts)}."
            if len(landings)
            else "No landings."
        )
        if len(catch):
            total = catch["weight_kt"].sum()
            lines.append(f"Official catch: {_span(catch['year'])}, in all {total:,.6g} kt.")
        for series, rows in self.tables["indices"].groupby("series", sort=False):
            timing = ", ".join(f"{n} {word}" for word, n in rows["timing"].value_counts().items())
            lines.append(
                f"Index '{series}' of {rows['measures'].iloc[0]}: {len(rows)} values, "
                f"{_span(rows['year'])}, {_range(rows['value'])} "
                f"{rows['unit'].iloc[0]}; {rows['sd'].notna().sum()} with an sd; "
                f"timing against the fishery: {timing}."
            )
        habitat, weights = self.tables["habitat"], self.tables["weights"]
        if len(habitat):
            stages = ", ".join(stage or "all stages" for stage in habitat["stage"].unique())
            lines.append(f"Habitat for {stages}: {_span(habitat['time'])}.")
        if len(weights):
            lines.append(
                f"Mean weight: {_span(weights['time'])}, {_range(weights['weight_kg'])} kg."
            )
        for name, rows in self.tables["covariates"].groupby("covariate"):
            lines.append(
                f"Covariate '{name}': {len(rows)} values, {_span(rows['year'])}, "
                f"{_range(rows['value'])}; {rows['sd'].notna().sum()} with an sd."
            )
        return lines

    def _amounts(self, landings: pd.DataFrame, wanted: str) -> np.ndarray:
        other, power = ("numbers", 1) if wanted == "weight_kt" else ("weight_kt", -1)
        amounts, others = landings[wanted].to_numpy(copy=True), landings[other].to_numpy()
        amounts[np.isnan(amounts) & (others == 0)] = 0
        absent = np.isnan(amounts)
        if absent.any():
            kt_per_crab = self.mean_weight_kg(landings["time"].to_numpy()[absent]) / KG_PER_KT
            amounts[absent] = others[absent] * kt_per_crab**power
        return amounts


def check_catch_scale(stock: IndexStock, capacity_kt: float) -> None:
    """Refuse catches that no stock of about this capacity could give: the mark of a unit slip."""
    catch_kt = stock.catch_kt()
    peak = int(catch_kt.argmax())
    share = catch_kt[peak] / capacity_kt
    least, most = PLAUSIBLE_CATCH_SHARE
    if share == 0 or least <= share <= most:
        return
    year = int(stock.years[peak])
    place = stock.origins.get(year, f"The landings of '{stock.name}'")
    size = f"{share:,.3g} times" if share > 1 else f"only 1/{1 / share:,.0f} of"
    raise InputError(
        f"{place}: the largest yearly catch, {catch_kt[peak]:,.6g} kt in {year}, is {size} the "
        f"prior guess of the capacity K, {capacity_kt:,.6g} kt. One of them is probably in other "
        "units. Name the unit of the catch in its header (catch_t, catch_kg) or under [units] in "
        "stock.toml, check any mean weights, and give K in kt."
    )


def _rows(table: pd.DataFrame, keep: pd.Series) -> pd.DataFrame:
    return table[keep].reset_index(drop=True)


def _span(times: ArrayLike) -> str:
    return f"{int(np.min(times))}-{int(np.max(times))}" if np.size(times) else "no years"


def _range(values: pd.Series) -> str:
    """Return the least and the greatest to five figures, or in full if they are large."""
    ends = (values.min(), values.max())
    return " to ".join(f"{end:,.0f}" if 1e4 <= end < 1e15 else f"{end:,.5g}" for end in ends)


def stock_of(name: str, tables: Mapping[str, Any], **facts: Any) -> IndexStock:
    """Return a stock of these tables, in which any others are empty."""
    frames = {x: table.frame(tables.get(x)) for x, table in IndexStock.layout.items()}
    return IndexStock(name, frames, facts)
