"""A stock of landings and indices with rows for the years to come, which the news fills in."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ddecrab.advice.world import World
from ddecrab.evaluation.errors import RECENT_SAMPLES
from ddecrab.evaluation.records import News
from ddecrab.models.base import Model
from ddecrab.models.delay.timetable import FORTNIGHTS
from ddecrab.models.protocols import Solved
from ddecrab.runtime.jobs import Travelling
from ddecrab.stocks import Stock
from ddecrab.stocks.areas import areas_of

_ALL_BUT_EXACT = 1e-3  # of a covariate's spread


@dataclass(frozen=True, eq=False)
class IndexStandIns(Travelling):
    whole: Stock  # its tables end with the same rows for each year to come
    per_year: dict[str, int]  # how many such rows each table has
    years: int

    @classmethod
    def of(
        cls,
        model: Model,
        world: World,
        indices: tuple[str, ...],
        covariates: tuple[str, ...],
        cv: float | None,
    ) -> Self:
        """Continue the landings and habitat that ``model`` reads, and these of its other series."""
        stock, tables = model.stock, dict(model.stock.tables)
        years = range(stock.last_year + 1, stock.last_year + 1 + world.years)
        each_year = {"landings": _landings(model), "indices": _indices(stock, indices, cv)}
        if model.about.covariates and covariates:
            tables["covariates"] = _never_exact(tables["covariates"], stock.last_year)
            each_year["covariates"] = _covariates(tables["covariates"], stock, covariates)
        later = {
            name: [rows.assign(year=year, time=year + rows.get("time", 0)) for year in years]
            for name, rows in each_year.items()
        }
        if model.about.has_habitat and (world.habitat != 1).any():
            end = stock.last_year + 1 - 1 / FORTNIGHTS  # from which a scenario bends it
            before = tables["habitat"][tables["habitat"]["time"] < end]
            tables["habitat"] = pd.concat([before, _habitat_at(stock, end)])
            census = model.season.census if isinstance(model, Solved) else 0.0
            later["habitat"] = [
                _habitat_at(stock, year + census, multiple)
                for year, multiple in zip(years, world.habitat, strict=False)
            ]
        for name, rows in later.items():
            tables[name] = stock.layout[name].frame(pd.concat([tables[name], *rows]))
        counts = {name: len(rows[0]) for name, rows in later.items()}
        return cls(replace(stock, tables=tables), counts, world.years)

    def identity(self) -> object:
        return self.__getstate__() | {"whole": self.whole.tables}

    def after(self, news: News) -> Stock:
        tables = dict(self.whole.tables)
        for name, count in self.per_year.items():
            first = len(tables[name]) - count * self.years
            end = first + count * len(news.catches_kt)
            columns = {key: x[:end].copy() for key, x in self._columns[name].items()}
            if name == "landings":
                columns["weight_kt"][first:] *= np.repeat(news.catches_kt, count)
            elif name == "indices":
                columns["value"][first:] = news.indices.ravel()
                columns["sd"][first:] *= news.indices.ravel()
            elif name == "covariates":
                columns["value"][first:] = news.covariates.ravel()
            tables[name] = pd.DataFrame(columns, copy=False)
        return replace(self.whole, tables=tables)

    @cached_property
    def _columns(self) -> dict[str, dict[str, pd.api.extensions.ExtensionArray]]:
        return {n: {k: x.array for k, x in self.whole.tables[n].items()} for n in self.per_year}


def _landings(model: Model) -> pd.DataFrame:
    """Return shares of a year's catch. None is zero, or a delay model would leave its time out."""
    if not isinstance(model, Solved):
        return pd.DataFrame({"time": [0.5], "weight_kt": 1.0})
    times, shares, _ = model.season
    area, at = np.nonzero(shares)
    names = np.array(list(areas_of(model.stock)))
    return pd.DataFrame({"area": names[area], "time": times[at], "weight_kt": shares[area, at]})


def _indices(stock: Stock, names: tuple[str, ...], cv: float | None) -> pd.DataFrame:
    """Return the last row of each of these series, with a value of 1, and this or its usual CV."""
    rows = stock.tables["indices"]
    as_named = rows["area"] + ":" + rows["series"] if "area" in rows else rows["series"]
    rows = rows.assign(sd=rows["sd"] / rows["value"], time=rows["time"] - rows["year"])
    by_series = rows.assign(name=as_named).sort_values("year").groupby("name")
    usual = by_series["sd"].agg(lambda x: x[np.isfinite(x)].tail(RECENT_SAMPLES).mean())
    return by_series.last().assign(sd=cv or usual, value=1.0).loc[list(names)]


def _habitat_at(stock: Stock, time: float, multiple: float = 1.0) -> pd.DataFrame:
    """Return a multiple of each area's and stage's habitat, which is 1 where none is given."""
    rows = []
    for area, own in areas_of(stock).items():
        given = dict(list(own.tables["habitat"].groupby("stage")))
        values = {stage: np.interp(time, x["time"], x["value"]) for stage, x in given.items()}
        rows += [(area, stage, time, multiple * x) for stage, x in ({"": 1.0} | values).items()]
    return pd.DataFrame(rows, columns=["area", "stage", "time", "value"])


def _never_exact(rows: pd.DataFrame, last_year: int) -> pd.DataFrame:
    """An exact value is no parameter, so each new one would change the model's shape."""
    rows = rows[rows["year"] <= last_year]
    by_name = rows.groupby([name for name in ("area", "covariate") if name in rows])
    slight = _ALL_BUT_EXACT * by_name["value"].transform("std")
    return rows.assign(sd=rows["sd"].where(by_name["sd"].transform("max") > 0, slight))


def _covariates(rows: pd.DataFrame, stock: Stock, names: tuple[str, ...]) -> pd.DataFrame:
    """Return a row for each area and covariate, with its usual sd."""
    stated = rows.assign(area=rows.get("area", "")).query("sd > 0")
    wanted = pd.MultiIndex.from_product([areas_of(stock), names], names=["area", "covariate"])
    sd = stated.groupby(["area", "covariate"])["sd"].median().reindex(wanted)
    return sd.reset_index().assign(value=1.0)
