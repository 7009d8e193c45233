"""What every stock is: a name, tidy tables in fixed units, and a few facts."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from ddecrab.errors import InputError


class RowError(InputError):
    """A fault in one row of a stock's table, which a reader can trace back to its file."""

    def __init__(self, message: str, table: str = "", row: int = 0, problem: str = "") -> None:
        super().__init__(message)
        self.table, self.row, self.problem = table, row, problem


@dataclass(frozen=True)
class Column:
    """One column of a tidy table. Blank cells are NaN in numbers and "" in text."""

    name: str
    kind: Literal["number", "integer", "text"] = "number"
    required: bool = True  # must the column be there?
    blanks: bool = False  # may a cell be missing?
    signed: bool = False  # may a number be negative?
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """The layout of one tidy table. No two rows may agree in all of ``key``."""

    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    required: bool = False

    def frame(self, values: Mapping[str, Any] | pd.DataFrame | None = None) -> pd.DataFrame:
        """Return ``values`` with this table's columns, order and types. Absent ones are blank."""
        given = pd.DataFrame({} if values is None else values).reset_index(drop=True)
        columns = {}
        for column in self.columns:
            blank, dtype = ("", str) if column.kind == "text" else (np.nan, float)
            cells = given.get(column.name, pd.Series(blank, index=given.index)).astype(dtype)
            whole = column.kind == "integer" and not column.blanks and cells.notna().all()
            columns[column.name] = cells.astype("int64") if whole else cells
        return pd.DataFrame(columns)


@dataclass(frozen=True, eq=False)
class Stock(ABC):
    """Data on one stock. A fit's file stores every field but ``origins``."""

    kind: ClassVar[str]  # names the subclass in stock.toml and in fit.nc
    layout: ClassVar[Mapping[str, Table]]

    name: str
    tables: Mapping[str, pd.DataFrame]  # every table of the layout, empty if not given
    facts: Mapping[str, Any] = field(default_factory=dict)  # plain TOML values
    settings: Mapping[str, Any] = field(default_factory=dict)  # by model name, laid over a preset
    notes: tuple[str, ...] = ()  # what the reader did that is harmless
    # For messages only: where the catch of each year was read, as in "landings.csv, row 7".
    origins: Mapping[int, str] = field(default_factory=dict, repr=False)
    warnings: tuple[str, ...] = ()  # what was guessed or assumed, and may change the advice

    @property
    def is_stand_in(self) -> bool:
        """Whether it holds no data, and only lets a model run without a stock."""
        return "stand_in" in self.facts

    @property
    @abstractmethod
    def years(self) -> np.ndarray:
        """The years through which a model of this stock runs."""

    @property
    @abstractmethod
    def last_year(self) -> int:
        """The last year with any survey or catch."""

    @abstractmethod
    def until(self, year: int) -> Self:
        """Return the stock as it was known in ``year``, with every later row dropped."""

    @abstractmethod
    def surveyed_until(self, year: int) -> Self:
        """Return the stock without later surveys. Catches and forcing stay, for hindcasts."""

    @abstractmethod
    def blind_after(self, year: int) -> Self:
        """Return the stock with nothing later than ``year`` but its catches, for forecasts."""

    @abstractmethod
    def describe(self) -> list[str]:
        """Return a few lines that say what the data hold."""
