"""The series and details that every size-structured model reports, each with its description."""

from typing import NamedTuple

import numpy as np
from jax import Array

from ddecrab.models.base import Model, Quantity
from ddecrab.models.size.frame import Frame, Layout
from ddecrab.stocks.size_forms import words


class Yearly(NamedTuple):
    """What the series are made of. The first axis is the year."""

    mature_kt: Array  # [sex], at mating
    recruits: Array  # [sex], in millions
    fishing_mortality: Array  # [fleet, sex]
    landed_kt: Array
    dead_discards_kt: Array
    natural_mortality: Array  # [sex, stage]


def _suffix(layout: Layout, sex: int, stage: str = "") -> str:
    """Name a group by how it differs from the mature crab of the main sex."""
    by_stage = "_immature" * (stage == "immature")
    return by_stage + ("" if sex == layout.main_sex else f"_{layout.sexes[sex]}")


def series(layout: Layout, yearly: Yearly) -> dict[str, Array]:
    """*Traced.* Return a value for each row of the rates."""
    F = yearly.fishing_mortality
    values = {
        "fishing_mortality": F[:, :1, layout.main_sex].sum(axis=1),
        "catch_kt": yearly.landed_kt,
    }
    if layout.fleets:
        values["dead_discards_kt"] = yearly.dead_discards_kt
    for fleet, name in list(enumerate(layout.fleets))[1:]:
        values[f"fishing_mortality_{name}"] = F[:, fleet].max(axis=-1)
    for sex in range(len(layout.sexes)):
        values[f"biomass{_suffix(layout, sex)}_kt"] = yearly.mature_kt[:, sex]
        values[f"recruits{_suffix(layout, sex)}"] = yearly.recruits[:, sex]
        for stage, word in enumerate(layout.stages):
            name = f"natural_mortality{_suffix(layout, sex, word)}"
            values[name] = yearly.natural_mortality[:, sex, stage]
    return values


def quantities(
    layout: Layout, frame: Frame, years: np.ndarray, numbers_unit: str
) -> dict[str, Quantity]:
    """Describe each of ``series`` and ``details``."""
    sexes, fleets, sizes = layout.sexes, layout.fleets, frame.sizes_mm
    fishing = "Fishing mortality" if fleets else ""
    described = {
        "fishing_mortality": Quantity("Directed fishing mortality", "per year", figure=fishing),
        "catch_kt": Quantity("Retained catch", "kt"),
    }
    if fleets:
        described["dead_discards_kt"] = Quantity("Dead discards and bycatch", "kt")
    for name in fleets[1:]:
        label = f"Fishing mortality, {name.replace('_', ' ')}"
        described[f"fishing_mortality_{name}"] = Quantity(label, "per year", figure=fishing)
    for sex, name in enumerate(sexes):
        described[f"biomass{_suffix(layout, sex)}_kt"] = Quantity(
            f"Mature {name} biomass at mating", "kt", figure="Mature biomass"
        )
        described[f"recruits{_suffix(layout, sex)}"] = Quantity(
            f"{name.capitalize()} recruits to the next survey", numbers_unit, figure="Recruitment"
        )
        for word in layout.stages:
            described[f"natural_mortality{_suffix(layout, sex, word)}"] = Quantity(
                f"Natural mortality, {words(word, name)}s", "per year", figure="Natural mortality"
            )
    surveys = np.append(years, years[-1] + 1)
    return described | {
        "numbers": Quantity(
            "Numbers at the survey",
            numbers_unit,
            {"year": surveys, "sex": sexes, "stage": layout.states, "size": sizes},
        ),
        "maturation": Quantity(
            "Probability of terminal moult", "", {"year": years, "sex": sexes, "size": sizes}
        ),
        "growth": Quantity("Mean width after the moult", "mm", {"sex": sexes, "size": sizes}),
    }


def years_averaged(model: Model, name: str) -> str:
    """Return the years behind one field of ``Averaging``, in words."""
    chosen = model.years[0] + np.flatnonzero(getattr(model.data.frame.averaging, name))
    return f"{chosen[0]}" if len(chosen) == 1 else f"{chosen[0]}–{chosen[-1]}"


def projection_notes(model: Model) -> tuple[str, ...]:
    """Return the assumptions behind projections."""
    biology = (
        f"Each year's recruits are drawn from the estimates for "
        f"{years_averaged(model, 'recruitment')}, whatever the size of the stock. Natural "
        f"mortality stays at its mean over {years_averaged(model, 'mortality')}."
    )
    fishing = (
        "The catch is the retained catch. Discards come on top of it, and bycatch goes on at the "
        f"rates of {years_averaged(model, 'bycatch')}. Overfishing is a catch above that year's "
        "overfishing level."
    )
    return (biology, fishing) if model.layout.fleets else (biology,)


def footprint_notes(model: Model) -> tuple[str, ...]:
    """Return the assumptions behind the footprint, if the model has a fishery."""
    note = (
        f"The unfished stock starts from the fitted numbers of {model.years[0]} and has the same "
        "recruits, so the footprint leaves out earlier fishing and any effect on recruitment."
    )
    return (note,) if model.layout.fleets else ()
