"""What a model's outputs are, and the flat names that they take in tables and files."""

from collections import Counter, OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ddecrab.errors import InputError

T = TypeVar("T")


class Key(NamedTuple):
    """What one output is. A field that is empty stands for all: all areas, say."""

    quantity: str
    unit: Literal["", "kt"] = ""  # only weights name their unit
    view: Literal["", "unfished", "surveyed"] = ""
    cause: str = ""
    species: str = ""
    stage: str = ""
    sex: str = ""
    area: str = ""
    fishery: str = ""

    @property
    def name(self) -> str:
        """Such as ``unfished_biomass_north_kt``. Nothing is ever read back from it."""
        whose = (self.species, self.stage, self.sex, self.area, self.fishery)
        return "_".join(filter(None, (self.view, self.quantity, self.cause, *whose, self.unit)))

    def of(self, other: "Key") -> "Key":
        """Return this output for the species and area of another."""
        return self._replace(species=other.species, area=other.area)

    def __str__(self) -> str:
        fields = ("cause", "species", "stage", "sex", "area", "fishery")
        parts = [f" of the {f} '{x}'" for f, x in self._asdict().items() if f in fields and x]
        return f"{self.view} {self.quantity}".strip() + "".join(parts)


BIOMASS, CATCH = Key("biomass", "kt"), Key("catch", "kt")
FISHING_MORTALITY, HARVEST_RATE = Key("fishing_mortality"), Key("harvest_rate")
FOOTPRINT, YEAR_ROUND_FOOTPRINT = Key("footprint"), Key("footprint_year_round")
UNFISHED_BIOMASS = BIOMASS._replace(view="unfished")
SURVEYED_BIOMASS = BIOMASS._replace(view="surveyed")
BIOMASS_OVER_K = Key("biomass_over_k")


def flat(values: Mapping[Key, T]) -> OrderedDict[str, T]:
    """Give each value its name, in the same order. Two keys may not share a name.

    Users name their areas, so a cause gives way: it is then spelt ``footprint_cause_other``.
    """
    counts, keys = Counter(key.name for key in values), dict[str, Key]()
    for key in values:
        gives_way = key.cause and counts[key.name] > 1
        name = key._replace(cause=f"cause_{key.cause}").name if gives_way else key.name
        if name in keys:
            raise InputError(
                f"Two results would be called {name}: the {keys[name]}, and the {key}. Choose "
                "another name for one of them."
            )
        keys[name] = key
    return OrderedDict((name, values[key]) for name, key in keys.items())


@dataclass(frozen=True)
class Quantity:
    """How to read one output. ``axes`` maps each dimension to its coordinates."""

    label: str
    unit: str = ""
    axes: Mapping[str, np.ndarray | Sequence[str]] = field(default_factory=dict)
    figure: str = ""  # yearly series that name the same figure are drawn in it, a panel each
    positive: bool = True  # intervals from a covariance are then lognormal


def surveyed(unit: str, times: pd.Series) -> Quantity:
    """Describe the view "surveyed" of a series: the value of it that each survey implies."""
    label = "Survey, through the observation model"
    return Quantity(label, unit, {"time": times.to_numpy()}, positive=False)
