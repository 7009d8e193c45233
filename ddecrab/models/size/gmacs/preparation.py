"""Prepares a model with a ``[structure]``: settles its version, and says what it assumed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from ddecrab.errors import InputError
from ddecrab.models.outputs import Quantity
from ddecrab.models.parameters.space import Params
from ddecrab.models.relatives import changed
from ddecrab.models.size.gmacs import search
from ddecrab.models.size.gmacs.design import Design
from ddecrab.models.size.gmacs.settings import GmacsSettings, completed
from ddecrab.models.size.gmacs.versions import Quirks, possible_versions
from ddecrab.runtime.compiling import compiled

SAME_OBJECTIVE = 0.01  # ours and the run's own, at its estimates


def prepare(model: Any) -> None:
    asked = completed(model.settings, model.stock)
    versions = possible_versions(model.whole, asked.version)
    design = _lay_out(model, asked, versions[0])
    rivals = _rivals(design, asked, versions)
    if "run" in model.whole.facts and not (asked.version or "version" in model.whole.facts["run"]):
        matched = _matching(model, asked, rivals)
        basis = "objective" if matched else "guess" if len(rivals) > 1 else "layout"
        asked = asked.model_copy(update={"version_basis": basis})
        design = _lay_out(model, asked, matched or versions[0])
    if asked.start == "published":
        _hold_at_estimates(model)
    said = {"notes": list(_notes(model, design)), "warnings": list(_warnings(model, design))}
    model.about.weight_unit = "kt" if design.scale.unit else ""
    model.about.own_weight_unit = design.scale.unit
    model.about.numbers_unit = "millions" if design.scale.knows_numbers else ""
    model.finish(model.parameters, _curve_quantities(model, design), **said)


def _lay_out(model: Any, asked: GmacsSettings, version: str) -> Design:
    settled = {"version": version, "quirks": asked.quirks.of_version(version)}
    model.settings = asked.model_copy(update=settled)
    design = Design(model.stock, model.whole, model.settings, model.settings.structure)
    model.data, model.layout, model.observed = design.data, design.layout, design.observed
    model.parameters, model.book = design.parameters, design.book
    return design


def _rivals(design: Design, asked: GmacsSettings, versions: list[str]) -> list[str]:
    """Return the versions that would fit this stock differently from any newer one."""
    structure = design.structure
    matters = {
        "joined_parts": any(own.joined_to for own in structure.compositions.values()),
        "increments": len(design.whole.tables["growth"]) > 0,
        "recruits_off_by_sexes": len(design.axes.sexes) == 2,
    }

    def effect(quirks: Quirks) -> tuple[Any, ...]:
        return tuple(getattr(quirks, name) for name in matters if matters[name])

    newest = {effect(asked.quirks.of_version(version)): version for version in reversed(versions)}
    return [version for version in versions if version in newest.values()]


def _matching(model: Any, asked: GmacsSettings, rivals: list[str]) -> str | None:
    """Return the version under which the run's estimates give the run's objective."""
    printed = model.whole.rows("published", quantity="objective", element="total")["value"]
    estimates = search.published(model)
    for version in rivals if len(rivals) > 1 and len(printed) and estimates else ():
        trial = changed(model)
        _lay_out(trial, asked, version)
        trial.settings = model.settings  # the quirks are in its arrays, so one program serves all
        if abs(_objective(trial, estimates) - printed.iloc[0]) < SAME_OBJECTIVE:
            return version
    return None


@compiled()
def _objective(model: Any, params: Params) -> Array:
    return model.objective(params)


def _hold_at_estimates(model: Any) -> None:
    """Start at the run's estimates, and take its fixed values too. A peel takes only those."""
    estimates = search.published(model)
    if estimates is None:
        unread = model.whole.facts.get("run", {}).get("unread_estimates")
        raise InputError(
            unread
            or f"{model.whole.name} holds no estimates of its own. Put the run's gmacs.par or "
            "Gmacsall.out beside its data, or choose the preset default, which refits."
        )
    for name, own in model.parameters.items():
        x = np.where(own.free & (model.stock is not model.whole), own.start, estimates[name])
        bounds = {"lower": np.minimum(own.lower, x), "upper": np.maximum(own.upper, x)}
        model.parameters[name] = replace(own, start=x, **bounds)


def _curve_quantities(model: Any, design: Design) -> dict[str, Quantity]:
    axes, found = design.axes, {}
    if len(model.layout.stages) == 1:
        by_year = {"year": model.years, "sex": model.layout.sexes, "size": model.frame.sizes_mm}
        found["moulting"] = Quantity("Probability of a moult", "", by_year)
    for name, process, k, h, varies in model.layout.extra.curves:
        along = {"year": design.surveyed} if varies else {}
        kind = (
            "Retention"
            if process == "retention"
            else "Fishery selectivity"
            if k < axes.fisheries
            else "Survey selectivity"
        )
        label, sex = axes.fleets[k].replace("_", " "), axes.sexes[h]
        figure = f"{kind}, {sex}s" if len(axes.sexes) == 2 else kind
        found[name] = Quantity(label, "", along | {"size": model.stock.size_mm}, figure)
    return found


def _notes(model: Any, design: Design) -> Iterator[str]:
    settings, run = model.settings, model.whole.facts.get("run", {})
    reasons = {
        "objective": "No output names the version; only this kind gives the run's own objective",
        "layout": "No output names the version, but all with this layout fit this stock alike",
        "guess": "No output names the version",
    }
    is_read = settings.version == run.get("version")
    reason = f"That is what {run.get('version_line')} says" if is_read else "The settings say so"
    if run:
        reason = reasons.get(settings.version_basis, reason)
        yield f"The run is taken to be of GMACS {settings.version}. {reason}."
    if settings.start == "both" and search.published(model):
        yield "One search began at the control file's starts, and one at the run's own estimates."
    if any(own.size_breaks_mm for own in design.structure.mortality.values()):
        yield "Natural mortality differs by size. Its series is that of the smallest crab."
    if model.data.effort.directed.sum() > 1:
        names = ", ".join(
            np.array(design.axes.fleets[: design.axes.fisheries])[model.data.effort.directed > 0]
        )
        yield f"Directed F is the sum over {names}. Advice keeps their recent shares of it."


def _warnings(model: Any, design: Design) -> Iterator[str]:
    settings, whole = model.settings, model.whole
    if settings.version_basis == "guess":
        first, last = whole.facts["run"]["layout"]
        yield (
            f"The files do not say which version of GMACS they are for, and {settings.version} is "
            f"assumed. Others from 2.20.{first} to 2.20.{last} fit this stock differently. State "
            'it in a --config file, as in version = "2.20.19".'
        )
    if not design.scale.unit:
        yield (
            "The unit of weight is not known, so biomass, catch and the OFL are in the unit of the "
            'stock\'s own files. State it in a --config file, as in weight_unit = "t".'
        )
    if len(whole.tables["growth"]) and settings.quirks.increments == "ignored":
        yield (
            "The measured moults are not fitted, since GMACS ignored them before 2.20.22. To fit "
            'them, set quirks.increments = "fitted".'
        )
    left_out = [name for name, rows in design.rows.items() if len(rows) < len(whole.tables[name])]
    if left_out:
        yield (
            f"Some {' and '.join(left_out)} lie outside the model's years, {whole.years[0]}-"
            f"{whole.years[-1]} and the first season after, and are not fitted."
        )
    zeros = design.rows["indices"].query("known and value == 0")
    if len(zeros):
        where = ", ".join(zeros["fleet"] + " " + zeros["year"].astype(str))
        yield f"An index of 0 has no lognormal density, and is not fitted: {where}."
    if len(whole.tables["environment"]):
        yield "The environmental series are not used."
    if (estimates := search.published(model)) and model.stock is whole:
        differing = [
            f"{name}[{label}]"
            for name, own in model.parameters.items()
            for label in pd.Index(own.index)[
                ~np.asarray(own.free) & (abs(estimates[name] - own.start) > 1e-6)
            ]
        ]
        if differing:
            yield (
                f"{len(differing)} fixed value(s) differ from those of the run's own estimates, "
                f"first {differing[0]}. The run may have had a gmacs.pin, which is missing here."
            )
