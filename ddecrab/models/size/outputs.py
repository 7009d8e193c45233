"""The series and details that every size-structured model reports, each with its description."""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.base import Quantity
from ddecrab.models.parameters import Params
from ddecrab.models.size.grid import MATURE, STAGES

if TYPE_CHECKING:
    from ddecrab.models.size.model import History, SizeModel


class Composition(NamedTuple):
    """Observed proportions at size. Their prediction is the detail ``composition_<name>``."""

    label: str
    years: np.ndarray
    observed: np.ndarray  # [year, size]; a row sums to under 1 if it is part of a joint sample
    sample_size: np.ndarray  # [year], as weighted in the fit; 0 where there are no data


def _suffix(model: "SizeModel", sex: int, stage: int = MATURE) -> str:
    """Name a group by how it differs from the mature crab of the main sex."""
    by_stage = "" if stage == MATURE else f"_{STAGES[stage]}"
    return by_stage + ("" if sex == model.main_sex else f"_{model.layout.sexes[sex]}")


def series(model: "SizeModel", history: "History") -> dict[str, Array]:
    """*Traced.* Return a value for each row of the rates."""
    rates, run, weight_kt = history.population.rates, history.run, model.frame.weight_kt
    mature_kt = (run.at_mating * weight_kt)[:, :, MATURE].sum(axis=-1)
    recruits = rates.recruits.sum(axis=-1) * model.millions_per_unit
    values = {
        "fishing_mortality": rates.fishing_mortality[:, :1, model.main_sex].sum(axis=1),
        "catch_kt": model.landed_kt(run),
    }
    if model.layout.fleets:
        values["dead_discards_kt"] = (run.catch.discarded_dead * weight_kt).sum(axis=(1, 2, 3, 4))
    for fleet, name in list(enumerate(model.layout.fleets))[1:]:
        values[f"fishing_mortality_{name}"] = rates.fishing_mortality[:, fleet].max(axis=-1)
    for sex in range(len(model.layout.sexes)):
        values[f"biomass{_suffix(model, sex)}_kt"] = mature_kt[:, sex]
        values[f"recruits{_suffix(model, sex)}"] = recruits[:, sex]
        for stage in range(len(STAGES)):
            name = f"natural_mortality{_suffix(model, sex, stage)}"
            values[name] = rates.natural_mortality[:, sex, stage]
    return values


def details(model: "SizeModel", params: Params, history: "History") -> dict[str, Array]:
    """*Traced.* Return numbers at size, terminal moult, growth and predicted compositions."""
    years, population = len(model.frame.fished), history.population
    predicted = model.predicted_compositions(params, history)
    values = {f"composition_{name}": shares for name, shares in predicted.items()}
    values["numbers"] = history.numbers[: years + 1] * model.millions_per_unit
    values["maturation"] = population.rates.maturation[:years]
    values["growth"] = jnp.sum(population.growth * model.frame.sizes_mm, axis=-1)
    return values


def quantities(model: "SizeModel") -> dict[str, Quantity]:
    """Describe each of ``series`` and ``details``."""
    sexes, fleets, sizes = model.layout.sexes, model.layout.fleets, model.frame.sizes_mm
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
        described[f"biomass{_suffix(model, sex)}_kt"] = Quantity(
            f"Mature {name} biomass at mating", "kt", figure="Mature biomass"
        )
        described[f"recruits{_suffix(model, sex)}"] = Quantity(
            f"{name.capitalize()} recruits to the next survey", "millions", figure="Recruitment"
        )
        for stage, word in enumerate(STAGES):
            described[f"natural_mortality{_suffix(model, sex, stage)}"] = Quantity(
                f"Natural mortality, {word} {name}s", "per year", figure="Natural mortality"
            )
    for name, sample in model.observed_compositions().items():
        axes = {"year": sample.years, "size": sizes}
        described[f"composition_{name}"] = Quantity(sample.label, "proportion", axes)
    surveys = np.append(model.years, model.years[-1] + 1)
    return described | {
        "numbers": Quantity(
            "Numbers at the survey",
            "millions",
            {"year": surveys, "sex": sexes, "stage": STAGES, "size": sizes},
        ),
        "maturation": Quantity(
            "Probability of terminal moult", "", {"year": model.years, "sex": sexes, "size": sizes}
        ),
        "growth": Quantity("Mean width after the moult", "mm", {"sex": sexes, "size": sizes}),
    }


def years_averaged(model: "SizeModel", name: str) -> str:
    """Return the years behind one field of ``Averaging``, in words."""
    chosen = model.years[0] + np.flatnonzero(getattr(model.frame.averaging, name))
    return f"{chosen[0]}" if len(chosen) == 1 else f"{chosen[0]}–{chosen[-1]}"


def projection_notes(model: "SizeModel") -> tuple[str, ...]:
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


def footprint_notes(model: "SizeModel") -> tuple[str, ...]:
    """Return the assumptions behind the footprint, if the model has a fishery."""
    note = (
        f"The unfished stock starts from the fitted numbers of {model.years[0]} and has the same "
        "recruits, so the footprint leaves out earlier fishing and any effect on recruitment."
    )
    return (note,) if model.layout.fleets else ()
