"""The series and details that every size-structured model reports, each with its description."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.base import Model, Quantity
from ddecrab.models.size.dynamics import History
from ddecrab.models.size.frame import Frame, Layout
from ddecrab.models.size.grid import MATURE, STAGES


def _suffix(layout: Layout, sex: int, stage: int = MATURE) -> str:
    """Name a group by how it differs from the mature crab of the main sex."""
    by_stage = "" if stage == MATURE else f"_{STAGES[stage]}"
    return by_stage + ("" if sex == layout.main_sex else f"_{layout.sexes[sex]}")


def series(
    layout: Layout, frame: Frame, history: History, millions_per_unit: float
) -> dict[str, Array]:
    """*Traced.* Return a value for each row of the rates."""
    rates, run, weight_kt = history.population.rates, history.run, frame.weight_kt
    mature_kt = (run.at_mating * weight_kt)[:, :, MATURE].sum(axis=-1)
    recruits = rates.recruits.sum(axis=-1) * millions_per_unit
    values = {
        "fishing_mortality": rates.fishing_mortality[:, :1, layout.main_sex].sum(axis=1),
        "catch_kt": run.landed(weight_kt),
    }
    if layout.fleets:
        values["dead_discards_kt"] = (run.catch.discarded_dead * weight_kt).sum(axis=(1, 2, 3, 4))
    for fleet, name in list(enumerate(layout.fleets))[1:]:
        values[f"fishing_mortality_{name}"] = rates.fishing_mortality[:, fleet].max(axis=-1)
    for sex in range(len(layout.sexes)):
        values[f"biomass{_suffix(layout, sex)}_kt"] = mature_kt[:, sex]
        values[f"recruits{_suffix(layout, sex)}"] = recruits[:, sex]
        for stage in range(len(STAGES)):
            name = f"natural_mortality{_suffix(layout, sex, stage)}"
            values[name] = rates.natural_mortality[:, sex, stage]
    return values


def details(frame: Frame, history: History, millions_per_unit: float) -> dict[str, Array]:
    """*Traced.* Return numbers at size, terminal moult and growth."""
    years, population, values = len(frame.fished), history.population, {}
    values["numbers"] = history.numbers[: years + 1] * millions_per_unit
    values["maturation"] = population.rates.maturation[:years]
    values["growth"] = jnp.sum(population.growth * frame.sizes_mm, axis=-1)
    return values


def quantities(layout: Layout, frame: Frame, years: np.ndarray) -> dict[str, Quantity]:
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
            f"{name.capitalize()} recruits to the next survey", "millions", figure="Recruitment"
        )
        for stage, word in enumerate(STAGES):
            described[f"natural_mortality{_suffix(layout, sex, stage)}"] = Quantity(
                f"Natural mortality, {word} {name}s", "per year", figure="Natural mortality"
            )
    surveys = np.append(years, years[-1] + 1)
    return described | {
        "numbers": Quantity(
            "Numbers at the survey",
            "millions",
            {"year": surveys, "sex": sexes, "stage": STAGES, "size": sizes},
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
        f"rates of {years_averaged(model, 'bycatch')}."
    )
    return (biology, fishing) if model.layout.fleets else (biology,)


def footprint_notes(model: Model) -> tuple[str, ...]:
    """Return the assumptions behind the footprint, if the model has a fishery."""
    note = (
        f"The unfished stock starts from the fitted numbers of {model.years[0]} and has the same "
        "recruits, so the footprint leaves out earlier fishing and any effect on recruitment."
    )
    return (note,) if model.layout.fleets else ()
