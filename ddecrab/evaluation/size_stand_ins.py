"""A stock of sizes with rows for the years to come, as if its sampling went on as lately.

Their values are copies of the last real ones. They give a model its shapes and its sample sizes,
and simulated values replace them before anything is fitted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import pandas as pd

from ddecrab.evaluation.errors import CURRENT_YEARS, LEAST_VALUES, RECENT_SAMPLES
from ddecrab.evaluation.records import News
from ddecrab.models.protocols import Sampled
from ddecrab.runtime.jobs import Travelling
from ddecrab.stocks.size import SizeStock, long_table
from ddecrab.stocks.size_layout import LAYOUT

_SAMPLES = ("catches", "indices", "compositions")


@dataclass(frozen=True, eq=False)
class SizeStandIns(Travelling):
    real: SizeStock
    tables: dict[str, pd.DataFrame]  # those of samples say after which ``step`` a row is known
    directed: tuple[str, ...]
    years: int

    @classmethod
    def of(cls, truth: Sampled, years: int, survey_cv: float | None) -> Self:
        stock, tables = truth.stock, dict(truth.stock.tables)
        schedules = list(_schedules(truth, years))
        tables["catches"] = tables["catches"][tables["catches"]["year"] < stock.assessment_year]
        for name in _SAMPLES:
            later = [rows for own in schedules for rows in _continued(truth, name, *own)]
            if name == "indices" and survey_cv:
                later = [rows.assign(cv=survey_cv) for rows in later]
            known = pd.concat([tables[name].assign(step=0), *later], ignore_index=True)
            tables[name] = known[known["step"] <= years]
        tables["curves"] = pd.concat([tables["curves"], *_ogives(truth, years)])
        return cls(stock, tables, tuple(truth.directed_fleets), years)

    def identity(self) -> object:
        return self.__getstate__() | {"real": self.real.facts}

    @cached_property
    def whole(self) -> SizeStock:
        return self._stock((True,) * self.years)

    def after(self, news: News) -> SizeStock:
        """Draws that were closed in the same years get the very same stock."""
        return self._kept(tuple(news.catches_kt != 0))

    @cached_property
    def _kept(self) -> Callable[[tuple[bool, ...]], SizeStock]:
        return lru_cache(2 * self.years)(self._stock)

    def _stock(self, is_open: tuple[bool, ...]) -> SizeStock:
        first, tables = self.real.assessment_year, dict(self.tables)
        for name in _SAMPLES:
            rows = tables[name][tables[name]["step"] <= len(is_open)]
            closed = rows["year"].isin(first + np.flatnonzero(np.logical_not(is_open)))
            closed &= rows["fleet"].isin(self.directed) & (rows["step"] > 0)
            is_catch = name == "catches"
            tables[name] = rows.assign(value=rows["value"] * ~closed) if is_catch else rows[~closed]
        dates = {"assessment_year": first + len(is_open), "continued_after": first - 1}
        facts = {**self.real.facts, "first_year": self.real.first_year, **dates}
        return replace(self.real, tables=tables, facts=facts)


def _schedules(truth: Sampled, count: int) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each fleet that goes on, and its years. A survey keeps its usual interval."""
    stock, first = truth.stock, truth.stock.assessment_year
    catches = stock.tables["catches"].query("not (value == 0 and not effort > 0)")
    averaged = truth.years[truth.frame.averaging.bycatch[: len(truth.years)] > 0]
    fishing = set(catches["fleet"][catches["year"].isin(averaged)])
    if not fishing & set(truth.directed_fleets):
        fishing |= set(truth.directed_fleets)
    yield from ((fleet, first + np.arange(count)) for fleet in stock.fleets() if fleet in fishing)

    samples = pd.concat(stock.tables[name][["fleet", "year"]] for name in _SAMPLES[1:])
    surveys = samples[~samples["fleet"].isin(stock.tables["catches"]["fleet"])]
    for fleet, rows in surveys.groupby("fleet", sort=False):
        if len(years := np.unique(rows["year"])) >= LEAST_VALUES:
            interval = int(np.median(np.diff(years)[-RECENT_SAMPLES:]))
            if years[-1] + max(CURRENT_YEARS, 2 * interval) > surveys["year"].max():
                yield str(fleet), np.arange(years[-1], first + count + 1, interval)


def _continued(truth: Sampled, table: str, fleet: str, years: np.ndarray) -> Iterator[pd.DataFrame]:
    """Yield a fleet's rows of these years, for each series that it had to the end."""
    stock, first = truth.stock, truth.stock.assessment_year
    rows, is_seasonal = stock.rows(table, fleet=fleet), truth.fishes_by_season
    if table == "catches":
        rows = rows[(rows["value"] > 0) & (rows["year"] < first)].assign(effort=np.nan)
    elif table == "indices":
        rows = rows[rows["value"] != 0]  # a blank one may follow from numbers at size
    # A projection fishes in every season in which the fleet ever did.
    within = [rows["season" if is_seasonal and table == "catches" else "fleet"]]
    within.append(rows["type"] == "retained")  # discards may have gone on through a closure
    rows = rows.assign(end=rows.groupby(within)["year"].transform("max"))
    varying = ["year", "size_mm"] if is_seasonal else ["year", "size_mm", "season"]
    keys = [name for name in LAYOUT[table].key if name not in varying]
    for _, own in rows.groupby(keys, dropna=False, sort=False):
        recent = own.drop_duplicates("year").nlargest(RECENT_SAMPLES, "year")
        last = recent.iloc[0]
        if last["year"] > last["end"] - CURRENT_YEARS:
            usual = {name: recent[name].mean() for name in ("cv", "sample_size") if name in own}
            # Advice waits for the survey that opens its year.
            opens = stock.rows("catches", fleet=fleet).empty and not last["season"] > 1
            later = pd.DataFrame({"year": years[years >= max(last["year"] + 1, first + opens)]})
            copied = own[own["year"] == last["year"]].drop(columns="year").assign(**usual)
            yield later.assign(step=later["year"] - first + 1 - opens).merge(copied, how="cross")


def _ogives(truth: Sampled, count: int) -> Iterator[pd.DataFrame]:
    """Where terminal moult is given by year, later years have the mean that projections use."""
    stock, weights = truth.stock, truth.frame.averaging.maturation[: len(truth.years)]
    averaged, first, curve = weights > 0, stock.assessment_year, "terminal_moult"
    for sex, rows in stock.rows("curves", curve=curve).dropna(subset="year").groupby("sex"):
        mean = weights[averaged] @ stock.curve(curve, truth.years[averaged], sex=sex)
        years = np.arange(max(rows["year"].max() + 1, first), first + count)
        if np.isfinite(mean).all():
            values = np.tile(mean.clip(0, 1), (len(years), 1))
            yield long_table(values, year=years, size_mm=stock.size_mm, curve=curve, sex=sex)
