"""Several areas as one stock, each of which is a stock of landings and indices in its own right."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.messages import Message, message
from ddecrab.stocks.base import Column, Stock, Table
from ddecrab.stocks.index import IndexStock


class SeveralAreas(InputError):
    """A table holds these areas, and none was chosen."""

    def __init__(self, message: str, areas: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.areas = areas


@dataclass(frozen=True, eq=False)
class AreaStock(Stock):
    """Its tables have a column ``area``, and ``facts["areas"]`` has the facts of each."""

    kind: ClassVar[str] = "areas"
    layout: ClassVar[Mapping[str, Table]] = {
        name: replace(table, columns=(Column("area", "text"), *table.columns))
        for name, table in IndexStock.layout.items()
    }

    @classmethod
    def of(cls, name: str, areas: Mapping[str, IndexStock], **facts: Any) -> Self:
        def stacked(table: str) -> pd.DataFrame:
            return pd.concat(own.tables[table].assign(area=area) for area, own in areas.items())

        each = {
            area: {key: own.facts[key] for key in ("capacity_kt",) if key in own.facts}
            for area, own in areas.items()
        }
        tables = {table: layout.frame(stacked(table)) for table, layout in cls.layout.items()}
        settings = next(iter(areas.values())).settings
        facts |= {"areas": each}
        notes, warnings = (remarks_of(areas, kind) for kind in ("notes", "warnings"))
        return cls(name, tables, facts, settings, notes, warnings=warnings)

    @cached_property
    def areas(self) -> dict[str, IndexStock]:
        def of(area: str, facts: Mapping[str, Any]) -> IndexStock:
            rows = {name: table[table["area"] == area] for name, table in self.tables.items()}
            tables = {name: IndexStock.layout[name].frame(own) for name, own in rows.items()}
            return IndexStock(area, tables, {**facts, "area": area}, self.settings)

        return {area: of(area, facts) for area, facts in self.facts["areas"].items()}

    @property
    def years(self) -> np.ndarray:
        return np.arange(min(own.years[0] for own in self.areas.values()), self.last_year + 1)

    @property
    def last_year(self) -> int:
        return max(own.last_year for own in self.areas.values())

    def until(self, year: int) -> Self:
        return self._each(lambda own: own.until(year))

    def surveyed_until(self, year: int) -> Self:
        return self._each(lambda own: own.surveyed_until(year))

    def blind_after(self, year: int) -> Self:
        return self._each(lambda own: own.blind_after(year))

    def describe(self) -> list[str]:
        return [f"{area}. {line}" for area, own in self.areas.items() for line in own.describe()]

    def _each(self, change: Callable[[IndexStock], IndexStock]) -> Self:
        changed = {area: change(own) for area, own in self.areas.items()}
        return replace(self, tables=self.of(self.name, changed).tables)


def remarks_of(parts: Mapping[str, IndexStock], kind: str) -> tuple[str, ...]:
    """Return their notes or warnings. One that not all of them have starts with its part's name."""
    texts = {name: getattr(own, kind) for name, own in parts.items()}
    common = [x for x in next(iter(texts.values())) if all(x in t for t in texts.values())]
    others = (_of_area(name, x) for name, own in texts.items() for x in own if x not in common)
    return (*common, *others)


def _of_area(area: str, said: str) -> str:
    if isinstance(said, Message):
        return message(said.level, said.kind, f"{area}: {said}", {**said.values, "area": area})
    return f"{area}: {said}"  # a user's reader may give plain strings


def areas_of(stock: Any) -> dict[str, IndexStock]:
    """Return a stock's areas by name. A lone area has the name ""."""
    return stock.areas if isinstance(stock, AreaStock) else {"": stock}
