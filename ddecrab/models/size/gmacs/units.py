"""The units of a model with a ``[structure]``: kt and millions if they are known, else its own."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import WEIGHT_UNITS


class Scale(NamedTuple):
    """Where the unit of weight is unknown, each "kt" here is that unit."""

    unit: str  # of the stock's own biomass; "" if unknown
    column: str  # of the table weights
    kt_per_weight: float  # times that column: the weight of one unit of numbers
    restating: float  # multiplies values in kt, if the settings correct the unit that was read
    millions_per_unit: float  # 1 if unknown

    @classmethod
    def of(cls, stock: SizeStock, stated: str | None, crab: float) -> Self:
        """``stated`` is the setting weight_unit, and ``crab`` how many make a unit of numbers."""
        read = stock.facts.get("run", {}).get("weight_unit")
        if stock.tables["weights"]["weight_g"].isna().all():
            unit = stated or ""
            return cls(unit, "biomass_per_unit", WEIGHT_UNITS.get(unit, 1.0), 1.0, 1.0)
        unit = stated or read or "kt"
        restating = WEIGHT_UNITS[unit] / WEIGHT_UNITS.get(read, WEIGHT_UNITS[unit])
        return cls(unit, "weight_g", 1e-9 * crab * restating, restating, crab / 1e6)

    @property
    def own_per_kt(self) -> float:
        return 1 / WEIGHT_UNITS.get(self.unit, 1.0)

    @property
    def knows_numbers(self) -> bool:
        return self.column == "weight_g"

    def restated(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return catches or indices in the units of the results."""
        if not self.knows_numbers and rows["unit"].isin(["kt", "millions"]).any():
            raise InputError("Catches or indices in kt or millions need weights in weight_g.")
        return rows.assign(value=rows["value"] * np.where(rows["unit"] == "kt", self.restating, 1))

    def worth(self, units: pd.Series, weight_kt: np.ndarray) -> np.ndarray:
        """Return what one unit of numbers is worth in each row's unit [row, state, size]."""
        unit = units.to_numpy(str)[:, None, None]
        worths = {
            "kt": weight_kt,
            "biomass": weight_kt * self.own_per_kt,
            "millions": self.millions_per_unit,
        }
        return np.select([unit == name for name in worths], list(worths.values()), 1.0)
