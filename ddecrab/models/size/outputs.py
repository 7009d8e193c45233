"""The series and details that every size-structured model reports, each with its description."""

from typing import NamedTuple

import numpy as np
from jax import Array

from ddecrab.models.base import Values
from ddecrab.models.outputs import BIOMASS, CATCH, FISHING_MORTALITY, Key, Quantity
from ddecrab.models.protocols import Tiered
from ddecrab.models.size.frame import Layout, SizeFrame
from ddecrab.stocks.size_forms import words

RECRUITS, NATURAL_MORTALITY = Key("recruits"), Key("natural_mortality")
DEAD_DISCARDS = Key("dead_discards", "kt")
NUMBERS, GROWTH = Key("numbers"), Key("growth")
MATURATION, MOULTING = Key("maturation"), Key("moulting")
RETENTION = Key("retention")
OFL_RETAINED, OFL_DISCARDS = Key("ofl_retained", "kt"), Key("ofl_discards", "kt")
OFL_CONSISTENT = Key("ofl_consistent", "kt")


class CurveKey(Key):
    """A curve of one fleet and sex. Its name is in lower case, with the fleet before the sex."""

    @property
    def name(self) -> str:
        return slug(words(self.quantity, self.fishery, self.sex))


def slug(label: str) -> str:
    """Return a user's label as it stands in the name of an output."""
    return label.replace(" ", "_").lower()


def ofl_parts(layout: Layout) -> list[Key]:
    """Return the retained catch, the directed fishery's dead discards, and each other fleet's."""
    bycatch = [Key("ofl", "kt", fishery=fleet) for fleet in layout.fleets[1:]]
    return [OFL_RETAINED, OFL_DISCARDS, *bycatch]


class YearlyValues(NamedTuple):
    """What the series are made of. The first axis is the year."""

    mature_kt: Array  # [sex], at mating
    recruits: Array  # [sex], in millions
    fishing_mortality: Array  # [fleet, sex]
    landed_kt: Array
    dead_discards_kt: Array
    natural_mortality: Array  # [sex, stage]


def _of(key: Key, layout: Layout, sex: int, stage: str = "") -> Key:
    """Mark a group by how it differs from the mature crab of the main sex."""
    return key._replace(
        stage=stage if stage == "immature" else "",
        sex="" if sex == layout.main_sex else layout.sexes[sex],
    )


def series(layout: Layout, yearly: YearlyValues) -> Values:
    """*Traced.* Return a value for each row of the rates."""
    F = yearly.fishing_mortality
    values = {
        FISHING_MORTALITY: F[:, :1, layout.main_sex].sum(axis=1),
        CATCH: yearly.landed_kt,
    }
    if layout.fleets:
        values[DEAD_DISCARDS] = yearly.dead_discards_kt
    for fleet, name in list(enumerate(layout.fleets))[1:]:
        values[FISHING_MORTALITY._replace(fishery=name)] = F[:, fleet].max(axis=-1)
    for sex in range(len(layout.sexes)):
        values[_of(BIOMASS, layout, sex)] = yearly.mature_kt[:, sex]
        values[_of(RECRUITS, layout, sex)] = yearly.recruits[:, sex]
        for stage, word in enumerate(layout.stages):
            key = _of(NATURAL_MORTALITY, layout, sex, word)
            values[key] = yearly.natural_mortality[:, sex, stage]
    if layout.counts_both_sexes:
        values[BIOMASS] = yearly.mature_kt.sum(axis=1)
    return values


def quantities(
    layout: Layout, frame: SizeFrame, years: np.ndarray, numbers_unit: str
) -> dict[Key, Quantity]:
    """Describe each of ``series`` and ``details``."""
    sexes, fleets, sizes = layout.sexes, layout.fleets, np.asarray(frame.sizes_mm)
    fishing = "Fishing mortality" if fleets else ""
    described = {
        FISHING_MORTALITY: Quantity("Directed fishing mortality", "per year", figure=fishing),
        CATCH: Quantity("Retained catch", "kt"),
    }
    if fleets:
        described[DEAD_DISCARDS] = Quantity("Dead discards and bycatch", "kt")
    for name in fleets[1:]:
        label = f"Fishing mortality, {name.replace('_', ' ')}"
        described[FISHING_MORTALITY._replace(fishery=name)] = Quantity(
            label, "per year", figure=fishing
        )
    for sex, name in enumerate(sexes):
        described[_of(BIOMASS, layout, sex)] = Quantity(
            f"Mature {name} biomass at mating", "kt", figure="Mature biomass"
        )
        described[_of(RECRUITS, layout, sex)] = Quantity(
            f"{name.capitalize()} recruits to the next survey", numbers_unit, figure="Recruitment"
        )
        for word in layout.stages:
            described[_of(NATURAL_MORTALITY, layout, sex, word)] = Quantity(
                f"Natural mortality, {words(word, name)}s", "per year", figure="Natural mortality"
            )
    if layout.counts_both_sexes:
        label = "Mature biomass of both sexes at mating"
        described[BIOMASS] = Quantity(label, "kt", figure="Mature biomass")
    surveys = np.append(years, years[-1] + 1)
    return described | {
        NUMBERS: Quantity(
            "Numbers at the survey",
            numbers_unit,
            {"year": surveys, "sex": sexes, "stage": layout.states, "size": sizes},
        ),
        MATURATION: Quantity(
            "Probability of terminal moult", "", {"year": years, "sex": sexes, "size": sizes}
        ),
        GROWTH: Quantity("Mean width after the moult", "mm", {"sex": sexes, "size": sizes}),
    }


def years_averaged(model: Tiered, name: str) -> str:
    """Return the years behind one field of ``Averaging``, in words."""
    chosen = model.years[0] + np.flatnonzero(getattr(model.frame.averaging, name))
    return f"{chosen[0]}" if len(chosen) == 1 else f"{chosen[0]}–{chosen[-1]}"
