"""The labels and caveats that a report of the state-space model carries."""

from dataclasses import replace

import numpy as np

from ddecrab.models.outputs import BIOMASS, Key, Quantity
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.outputs import DEAD_DISCARDS, NATURAL_MORTALITY, years_averaged

SURVIVAL = Key("survival")


def omitted(model: SizeModel) -> set[Key]:
    """Return the series of other size-structured models that would say nothing here."""
    repeated = (
        () if model.settings.mortality.by_stage else (NATURAL_MORTALITY._replace(stage="immature"),)
    )
    return {DEAD_DISCARDS, *repeated}


def quantities(model: SizeModel) -> dict[Key, Quantity]:
    """Return the descriptions that all size-structured models share, with our own."""
    sex, z = model.settings.sex, model.frame.sizes_mm
    whose = f"mature {sex}s" if model.settings.mortality.by_stage else f"{sex}s"
    surveys = np.append(model.years, model.years[-1] + 1)
    described = {
        name: q for name, q in model.about.quantities.items() if name not in omitted(model)
    }
    biomass, mortality = described[BIOMASS], described[NATURAL_MORTALITY]
    described |= {
        BIOMASS: replace(biomass, label=f"Mature {sex} biomass before the moult"),
        NATURAL_MORTALITY: replace(mortality, label=f"Natural mortality, {whose}"),
        SURVIVAL: Quantity(f"Survival without fishing, {whose}", "", figure=mortality.figure),
        Key("survey_selectivity"): Quantity(
            "Survey (given)", "", {"year": surveys, "size": z}, figure="Selectivity"
        ),
    }
    if model.layout.fleets:
        described[Key("fishery_selectivity")] = Quantity(
            "Fishery, mature males", "", {"size": z}, figure="Selectivity"
        )
    return described


def notes(model: SizeModel) -> tuple[str, ...]:
    curve = model.settings.own.survey
    survey = (
        f"The survey's catchability ({curve.catchability:g}) and selectivity (50% at "
        f"{curve.size_50_mm:g} mm) and the crab's growth are settings, not estimates; the presets' "
        "values are for the eastern Bering Sea. They set the scale of biomass and of F, and any "
        "change in them between years is read as natural mortality."
    )
    timing = (
        "Mortality runs through the whole year, and mature biomass is what is left at its end, "
        "before the moult adds to it. It is therefore lower than biomass at mating in the other "
        "size-structured models."
    )
    fishery = (
        "Only the retained catch is modelled. Dead discards and bycatch count as natural "
        "mortality, and are missing from the footprint and from the overfishing level."
        if model.layout.fleets
        else "Females are taken to be unfished, so they have no footprint and no catch advice."
    )
    shell = (
        "New-shell and old-shell mature females are fitted as one group, by choice or because "
        "the stock does not tell them apart. Natural mortality is less well determined for it."
    )
    ends = (
        "The ends of the terminal-moult curve mean little. Few crab moult into the first classes, "
        "and the last collects all that outgrow the rest, so the fit bends them to suit rare crab."
    )
    is_loose = not model.settings.anchored_maturation
    is_pooled = model.settings.sex == "female" and not model.settings.own.by_shell
    return survey, timing, fishery, *[shell] * is_pooled, *[ends] * is_loose


def projection_notes(model: SizeModel) -> tuple[str, ...]:
    biology = (
        "Projections draw each year's recruits from the estimates for "
        f"{years_averaged(model, 'recruitment')}, whatever the size of the stock, and natural "
        f"mortality from its fitted process ({model.settings.mortality.process}), whose long tail "
        "can go beyond any past year. The Tiers take the mean of past M instead, so here F_MSY "
        "need not lead to B_MSY."
    )
    unfished = "The female model has no fishery, so only a catch of 0 has a meaning."
    return (biology,) if model.layout.fleets else (biology, unfished)
