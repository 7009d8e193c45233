"""The two-sex model's own outputs: catchability, selectivity, and its compositions one by one."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from ddecrab.models.base import Quantity
from ddecrab.models.parameters import Params
from ddecrab.models.size.grid import STAGES
from ddecrab.models.size.outputs import Composition
from ddecrab.models.two_sex import processes
from ddecrab.models.two_sex.data import Data, title
from ddecrab.models.two_sex.design import Design


class Panel(NamedTuple):
    """The part of a sample, [year, size], that is drawn by itself."""

    label: str
    sample: str
    at: tuple[Any, ...]
    years: np.ndarray


def panels(design: Design) -> dict[str, Panel]:
    every, years, sexes = slice(None), design.years, list(enumerate(design.sexes))[::-1]
    parts = {
        f"survey_{stage}_{sex}": Panel(f"Survey: {stage} {sex}s", "survey", (every, i, j), years)
        for i, sex in sexes
        for j, stage in enumerate(STAGES)
    }
    pots = {
        "retained": ("Retained males", -1),
        "total_male": ("All males killed by pots", -1),
        "female_discard": ("Discarded females", 0),
    }
    for k, name in enumerate(design.catch_samples):
        rows = slice(k * len(years), (k + 1) * len(years))
        if name in pots:
            parts[name] = Panel(pots[name][0], "catches", (rows, pots[name][1]), years)
        else:
            for i, sex in sexes:
                parts[f"{name}_{sex}"] = Panel(
                    f"{title(name)}: {sex}s", "catches", (rows, i), years
                )
    for k, fleet in enumerate(design.gears):
        rows, year = slice(k, k + 1), np.array([design.studies[k // 2]])
        for i, sex in sexes:
            parts[f"{fleet}_{sex}"] = Panel(f"{title(fleet)}: {sex}s", "studies", (rows, i), year)
    return parts


def observed_compositions(design: Design, data: Data) -> dict[str, Composition]:
    compositions = {}
    for name, panel in panels(design).items():
        shares, size, _ = data.samples[panel.sample]
        size = np.broadcast_to(size, shares.shape)[panel.at][:, 0]
        compositions[name] = Composition(panel.label, panel.years, shares[panel.at], size)
    return compositions


def _suffix(sex: str) -> str:
    return "" if sex == "male" else f"_{sex}"


def catchability(q: Array, design: Design) -> dict[str, Array]:
    """*Traced.* Name the columns of q [year, sex]."""
    return {f"catchability{_suffix(sex)}": q[:, i] for i, sex in enumerate(design.sexes)}


def curves(params: Params, design: Design, data: Data) -> dict[str, Array]:
    """*Traced.* Return the curves that ``quantities`` describes."""
    selectivity, retention = processes.fishery_curves(params, design, data)
    values = {f"selectivity_{fleet}": selectivity[i] for i, fleet in enumerate(design.fleets)}
    values["retention"] = retention
    _, survey = processes.survey_selectivity(params, design, data)
    for i, sex in enumerate(design.sexes):
        values[f"survey_selectivity_{sex}"] = survey[:-1, i]
    if design.studies:
        within = processes.availability(params, design, data)
        for i, j in np.ndindex(within.shape[:2]):
            values[f"availability_{design.studies[i]}_{design.sexes[j]}"] = within[i, j]
    return values


def quantities(design: Design, data: Data) -> dict[str, Quantity]:
    size = {"size": data.frame.sizes_mm}
    described = {
        f"selectivity_{fleet}": Quantity(title(fleet), "", size, "Fishery selectivity")
        for fleet in design.fleets
    }
    described["retention"] = Quantity("Retention", "", size, "Fishery selectivity")
    for sex in design.sexes:
        crab = f"{sex.capitalize()}s"
        described[f"catchability{_suffix(sex)}"] = Quantity(
            f"Survey catchability, {sex}s", figure="Survey catchability"
        )
        described[f"survey_selectivity_{sex}"] = Quantity(
            crab, "", {"year": design.years[:-1]} | size, "Survey selectivity × catchability"
        )
        for year in design.studies:
            described[f"availability_{year}_{sex}"] = Quantity(
                f"{crab}, {year}", "", size, "Availability to the gear studies"
            )
    return described
