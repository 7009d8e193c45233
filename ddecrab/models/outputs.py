"""What a model's outputs are, and the flat names that they take in tables and files."""

from collections import Counter, OrderedDict
from collections.abc import Collection, Mapping, Sequence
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
    by: str = ""  # the fishery or species that acts on ``species``

    @property
    def name(self) -> str:
        """Such as ``unfished_biomass_north_kt``. Nothing is ever read back from it."""
        by = self.by and f"by_{self.by}"
        whose = (self.species, self.stage, self.sex, self.area, self.fishery, by)
        return "_".join(filter(None, (self.view, self.quantity, self.cause, *whose, self.unit)))

    def of(self, other: "Key") -> "Key":
        """Return this output for the species and area of another."""
        return self._replace(species=other.species, area=other.area)

    def __str__(self) -> str:
        fields = ("cause", "species", "stage", "sex", "area", "fishery", "by")
        parts = [f" of the {f} '{x}'" for f, x in self._asdict().items() if f in fields and x]
        return f"{self.view} {self.quantity}".strip() + "".join(parts)


BIOMASS, CATCH = Key("biomass", "kt"), Key("catch", "kt")
FISHING_MORTALITY, HARVEST_RATE = Key("fishing_mortality"), Key("harvest_rate")
FOOTPRINT, YEAR_ROUND_FOOTPRINT = Key("footprint"), Key("footprint_year_round")
UNFISHED_BIOMASS = BIOMASS._replace(view="unfished")
SURVEYED_BIOMASS = BIOMASS._replace(view="surveyed")
BIOMASS_OVER_K = Key("biomass_over_k")
CYCLE_FOOTPRINT, INTERACTION = Key("footprint_cycles"), Key("interaction")  # one value each


def flat(values: Mapping[Key, T]) -> OrderedDict[str, T]:
    """Give each value its name, in the same order.

    Users name their areas, so a cause gives way: it is then spelt ``footprint_cause_other``.
    """
    return OrderedDict((name, values[key]) for key, name in names_by_key(values).items())


def names_by_key(keys: Collection[Key]) -> dict[Key, str]:
    counts = Counter(key.name for key in keys)
    shared = {key for key in keys if key.cause and counts[key.name] > 1}
    return {k: (k._replace(cause=f"cause_{k.cause}") if k in shared else k).name for k in keys}


def require_distinct(keys: Collection[Key]) -> None:
    """Refuse two keys with one name. Only new work does, since a stored fit cannot be renamed."""
    taken: dict[str, Key] = {}
    for key, name in names_by_key(keys).items():
        if taken.setdefault(name, key) != key:
            raise InputError(
                f"Two results would be called {name}: the {taken[name]}, and the {key}. Choose "
                "another name for one of them."
            )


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
