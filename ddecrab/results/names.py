"""The unit of a stock's weights, and the names that its results take in that unit.

In the code every weight is named in kt. Where the stock's unit is not known, users see "units".
"""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import pandas as pd

from ddecrab.errors import require_choice
from ddecrab.models.base import Model
from ddecrab.models.protocols import Tiered

Named = TypeVar("Named", str, dict, pd.DataFrame)

# The weights that are not a model's own outputs, less their unit.
_WEIGHTS = (
    *("biomass", "unfished_biomass", "future_biomass", "future_unfished_biomass", "mean_unfished"),
    *("catch", "catch_change", "largest_catch", "retained", "total_catch", "k", "msy", "b_msy"),
    *("mmb", "projected_mmb", "msst", "abc", "ofl", "ofl_q025", "ofl_q975", "ofl_consistent"),
    *("ofl_retained", "ofl_discards", "tier3_b_msy", "tier3_ofl", "tier3_projected_mmb"),
    *("tier4_b_msy", "tier4_ofl", "tier4_projected_mmb"),
)
_SPELLINGS = ("{}", "mean_{}", "{}_q025", "{}_q975", "{}_se")
_COLUMNS_OF_NAMES = ("quantity", "output")


class WeightUnit(str):
    """The word that sentences and labels use for a stock's weights: "kt" or "units"."""

    names: Mapping[str, str] = {}  # each name in the code that users know by another

    def named(self, item: Named) -> Named:
        """Return a name, a dict or a table under the names that users see. Other text stays."""
        if isinstance(item, str):
            return self.names.get(item, item)
        if isinstance(item, dict):
            return {self.names.get(name, name): value for name, value in item.items()}
        if not self.names:
            return item
        cells = {name: item[name].map(self.named) for name in _COLUMNS_OF_NAMES if name in item}
        return item.assign(**cells).rename(columns=self.names)

    def chosen(self, what: str, asked: Sequence[str], known: Sequence[str]) -> list[str]:
        """Return the code's names for those that a user asked for, in either spelling."""
        ours = {self.named(name): name for name in known}
        for name in asked:
            if name not in known:
                require_choice(what, name, ours)
        return [ours.get(name, name) for name in asked]


KT = WeightUnit("kt")


def unit_of(model: Model) -> WeightUnit:
    if model.about.weight_unit == KT:
        return KT
    weights = [
        *_WEIGHTS,
        *(key._replace(unit="").name for key in model.about.quantities if key.unit),
    ]
    if isinstance(model, Tiered):
        weights += [f"ofl_{fleet}" for fleet in model.layout.fleets]
    unit = WeightUnit("units")
    unit.names = {
        spelling.format(f"{weight}_{KT}"): spelling.format(f"{weight}_{unit}")
        for weight in weights
        for spelling in _SPELLINGS
    }
    return unit
