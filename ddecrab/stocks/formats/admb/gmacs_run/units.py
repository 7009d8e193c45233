"""The units of a GMACS run. Its labels are free text that it never uses, and often wrong."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddecrab.stocks.size_forms import WEIGHT_UNITS

_WEIGHT_LABELS = {
    "kt": r"kt|kilotonnes?|kilotons?|(1000s?|thousands?)(m?t|tons?|tonnes?)",
    "t": r"m?t|tonnes?|(metric)?tons?|metrictonnes?",
    "kg": r"kgs?|kilograms?",
    "lb": r"lbs?|pounds?",
    "1000 lb": r"(1000s?|thousands?)(lbs?|pounds?)",
    "million lb": r"(m|mil|millions?|1000000)(lbs?|pounds?)",
}
_NUMBER_LABELS = {1.0: r"1s?|ones?|crabs?|numbers?", 1e3: r"1000s?|thousands?", 1e6: r"millions?"}
PLAUSIBLE_KT = (0.005, 2000.0)  # for the largest catch or survey of any crab stock
_GRAMS_PER_CUBIC_MM = 5e-4  # of the size that is measured: right to a factor of 2 for these crabs


class Units(NamedTuple):
    weight: str  # among WEIGHT_UNITS
    crab_per_unit: float

    @property
    def kt(self) -> float:
        return WEIGHT_UNITS[self.weight]


def judged_units(weight: str, numbers: str, tables: dict[str, pd.DataFrame]) -> Units | None:
    """Return the labelled unit of weight, if the stock's size and its crabs' weights bear it out.

    Where the two labels disagree, that of weight is believed only if the other is impossible.
    """
    name, count = _meaning(weight, _WEIGHT_LABELS), _meaning(numbers, _NUMBER_LABELS)
    if name is None or not tables["weights"]["biomass_per_unit"].max() > 0:
        return None
    units, largest = implied_units(name, tables), largest_biomass(tables)

    def is_plausible(kt: float) -> bool:
        return PLAUSIBLE_KT[0] < largest * kt < PLAUSIBLE_KT[1]

    disagrees = count is not None and count != units.crab_per_unit
    if disagrees and is_plausible(units.kt * count / units.crab_per_unit):
        return None
    return units if units.crab_per_unit >= 1 and (not largest or is_plausible(units.kt)) else None


def implied_units(weight: str, tables: dict[str, pd.DataFrame]) -> Units:
    """Return the units in which crab have a likely weight. Numbers are a power of 1,000."""
    heaviest = tables["weights"].loc[tables["weights"]["biomass_per_unit"].idxmax()]
    grams = 1e9 * WEIGHT_UNITS[weight] * heaviest["biomass_per_unit"]
    crab = grams / (_GRAMS_PER_CUBIC_MM * heaviest["size_mm"] ** 3)
    return Units(weight, 1000.0 ** round(np.log10(crab) / 3))


def largest_biomass(tables: dict[str, pd.DataFrame]) -> float:
    totals = pd.concat([tables["catches"], tables["indices"]])
    return np.max(totals["value"][totals["unit"] == "biomass"].dropna().to_numpy(), initial=0)


def converted(tables: dict[str, pd.DataFrame], units: Units) -> dict[str, pd.DataFrame]:
    """Return the tables in kt, millions and grams. A fishery's catch per effort stays as it is."""
    changed, fisheries = dict(tables), set(tables["catches"]["fleet"])
    for name in ("catches", "indices"):
        table = changed[name] = tables[name].copy()
        is_absolute = ~table["fleet"].isin(fisheries) | (name == "catches")
        scales = {"biomass": ("kt", units.kt), "numbers": ("millions", units.crab_per_unit / 1e6)}
        for old, (new, factor) in scales.items():
            rows = is_absolute & (table["unit"] == old)
            table.loc[rows, "value"] *= factor
            table.loc[rows, "unit"] = new
    grams = tables["weights"]["biomass_per_unit"] * 1e9 * units.kt / units.crab_per_unit
    return changed | {"weights": tables["weights"].assign(weight_g=grams, biomass_per_unit=np.nan)}


def _meaning(label: str, patterns: dict) -> Any:
    plain = re.sub(r"[\W_]|of", "", label.lower())
    return next((key for key, pattern in patterns.items() if re.fullmatch(pattern, plain)), None)
