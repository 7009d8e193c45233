"""A stock of landings and indices, with the years of a trial added as they pass."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ddecrab.advice.world import World
from ddecrab.checks.refits import Subject
from ddecrab.evaluation.errors import RECENT_SAMPLES
from ddecrab.evaluation.surveys import News, Surveys
from ddecrab.models.base import Model
from ddecrab.models.delay.timetable import FORTNIGHTS
from ddecrab.models.protocols import Solved
from ddecrab.runtime.jobs import Travelling
from ddecrab.stocks import IndexStock
from ddecrab.stocks.areas import areas_of

_ALL_BUT_EXACT = 1e-3  # of a covariate's spread


def yearly_stock(world: World) -> IndexStock:
    """Return catches and indices of biomass, for a stock whose own data are by size or area."""
    years, layout = world.model.years, IndexStock.layout
    surveys = Surveys.of(world, world, None, np.random.default_rng(0))
    values = pd.DataFrame(surveys.past, pd.Index(years, name="year"), list(surveys.names))
    rows = values.melt(var_name="series", ignore_index=False).dropna().reset_index()
    given = {
        "landings": {"time": years + 0.5, "year": years, "weight_kt": world.past_catch_kt},
        "indices": rows.assign(measures="biomass", time=rows["year"], timing="before"),
    }
    tables = {name: table.frame(given.get(name)) for name, table in layout.items()}
    return IndexStock(world.model.stock.name, tables)


@dataclass(frozen=True, eq=False)
class IndexRecords(Travelling):
    """``tables`` end with the same rows for each year to come, whose values are to be scaled."""

    subject: Subject  # on the real data
    tables: dict[str, pd.DataFrame]
    per_year: dict[str, int]  # how many such rows each table has
    years: int
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, subject: Subject, world: World, surveys: Surveys, cv: float | None) -> Self:
        stock, model = subject.stock, subject.model
        real, each_year = dict(stock.tables), {"landings": _landings(model)}
        each_year["indices"] = _indices(_labelled(real["indices"]), surveys.names, cv)
        if model.about.has_habitat and (world.habitat != 1).any():
            end = stock.last_year + 1 - 1 / FORTNIGHTS  # from which a scenario bends it
            real["habitat"] = pd.concat(
                [real["habitat"][real["habitat"]["time"] < end], _habitat_at(stock, end)]
            )
            each_year["habitat"] = _habitat_at(stock, end)
        known = world.model.about.covariates if (surveys.places >= 0).any() else ()
        if model.about.covariates and known:
            real["covariates"] = _never_exact(real["covariates"], stock.last_year)
            each_year["covariates"] = _covariates(real["covariates"], list(areas_of(stock)), known)
        for name, rows in each_year.items():
            years = enumerate(range(stock.last_year + 1, stock.last_year + 1 + world.years))
            if name == "habitat":
                census = model.settings.census
                later = [_habitat_at(stock, year + census, world.habitat[i]) for i, year in years]
            else:
                later = [
                    rows.assign(year=year, time=year + rows.get("time", 0)) for _, year in years
                ]
            real[name] = stock.layout[name].frame(pd.concat([real[name], *later]))
        fitted = model.observations.dropna(subset="value")
        current = fitted["series"][fitted["year"] == fitted["year"].max()]
        ended = [*current[~current.isin(surveys.names)]]
        ended += [name for name in model.about.covariates if name not in known]
        warning = (
            f"The assessment gets no new values of {', '.join(ended)}, which the true stock's fit "
            "cannot simulate. It knows less than it really would."
        )
        counts = {name: len(rows) for name, rows in each_year.items()}
        return cls(subject, real, counts, world.years, (warning,) * bool(ended))

    def model(self, news: News | None = None, earlier: Model | None = None) -> Model:
        """Return the model that also knows ``news``."""
        step, tables = 0 if news is None else len(news.catches_kt), dict(self.tables)
        for name, count in self.per_year.items():
            first = len(tables[name]) - count * self.years
            columns = {k: x[: first + count * step].copy() for k, x in self._columns[name].items()}
            if news is not None and name == "landings":
                columns["weight_kt"][first:] *= np.repeat(news.catches_kt, count)
            elif news is not None and name == "indices":
                columns["value"][first:] = news.indices.ravel()
                columns["sd"][first:] *= news.indices.ravel()
            elif news is not None and name == "covariates":
                columns["value"][first:] = news.covariates.ravel()
            tables[name] = pd.DataFrame(columns, copy=False)
        return self.subject.on(replace(self._whole, tables=tables), self._whole)

    @cached_property
    def _whole(self) -> Any:
        return replace(self.subject.stock, tables=self.tables)

    @cached_property
    def _columns(self) -> dict[str, dict[Any, Any]]:
        return {n: {k: x.array for k, x in self.tables[n].items()} for n in self.per_year}


def _labelled(rows: pd.DataFrame) -> pd.DataFrame:
    """Index the rows by their series as a model names it."""
    return rows.set_axis(
        rows["area"] + ":" + rows["series"] if "area" in rows else [*rows["series"]]
    )


def _landings(model: Model) -> pd.DataFrame:
    """Return shares of a year's catch. None is zero, or a delay model would leave its time out."""
    if not isinstance(model, Solved):
        return pd.DataFrame({"time": [0.5], "weight_kt": 1.0})
    times, shares, _ = model.season
    area, at = np.nonzero(shares)
    names = np.array(list(areas_of(model.stock)))
    return pd.DataFrame({"area": names[area], "time": times[at], "weight_kt": shares[area, at]})


def _indices(rows: pd.DataFrame, names: tuple[str, ...], cv: float | None) -> pd.DataFrame:
    """Return the last row of each of these series, with a value of 1, and this or its usual CV."""
    rows = rows.assign(sd=rows["sd"] / rows["value"], time=rows["time"] - rows["year"])
    by_series = rows.sort_values("year").groupby(level=0)
    usual = by_series["sd"].agg(lambda x: x[np.isfinite(x)].tail(RECENT_SAMPLES).mean())
    return by_series.last().assign(sd=cv or usual, value=1.0).loc[list(names)]


def _habitat_at(stock: Any, time: float, multiple: float = 1.0) -> pd.DataFrame:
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


def _covariates(rows: pd.DataFrame, areas: list[str], names: tuple[str, ...]) -> pd.DataFrame:
    """Return a row for each area and covariate, with its usual sd."""
    stated = rows.assign(area=rows.get("area", "")).query("sd > 0")
    wanted = pd.MultiIndex.from_product([areas, names], names=["area", "covariate"])
    sd = stated.groupby(["area", "covariate"])["sd"].median().reindex(wanted)
    return sd.reset_index().assign(value=1.0)
