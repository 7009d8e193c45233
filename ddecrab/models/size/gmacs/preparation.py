"""The versions that a run of GMACS may be of, its estimates, and what a fit of it assumes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.about import About
from ddecrab.models.outputs import Key, Quantity
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.size.gmacs.design import GeneralDesign
from ddecrab.models.size.gmacs.search import published
from ddecrab.models.size.gmacs.settings import VersionQuirks
from ddecrab.models.size.outputs import MOULTING

_VERSION_REASONS = {
    "objective": "No output names the version; only this kind gives the run's own objective",
    "layout": "No output names the version, but all with this layout fit this stock alike",
    "guess": "No output names the version",
}


def rivals(design: GeneralDesign, asked: VersionQuirks, versions: list[str]) -> list[str]:
    """Return the versions that would fit this stock differently from any newer one."""
    matters = {
        "joined_parts": any(own.joined_to for own in design.structure.compositions.values()),
        "increments": len(design.whole.tables["growth"]) > 0,
        "recruits_off_by_sexes": len(design.axes.sexes) == 2,
    }

    def effect(quirks: VersionQuirks) -> tuple[object, ...]:
        return tuple(getattr(quirks, name) for name in matters if matters[name])

    newest = {effect(asked.of_version(version)): version for version in reversed(versions)}
    return [version for version in versions if version in newest.values()]


def held_at_estimates(design: GeneralDesign) -> dict[str, Parameter]:
    """Start at the run's estimates, and take its fixed values too. A peel takes only those."""
    whole, held = design.whole, {}
    estimates = published(whole, design.parameters)
    if estimates is None:
        raise InputError(
            whole.facts.get("run", {}).get("unread_estimates")
            or f"{whole.name} holds no estimates of its own. Put the run's gmacs.par or "
            "Gmacsall.out beside its data, or choose the preset default, which refits."
        )
    for name, own in design.parameters.items():
        x = np.where(
            np.logical_and(own.free, design.stock is not whole), own.start, estimates[name]
        )
        bounds = {"lower": np.minimum(own.lower, x), "upper": np.maximum(own.upper, x)}
        held[name] = replace(own, start=x, **bounds)
    return held


def curve_quantities(design: GeneralDesign) -> dict[Key, Quantity]:
    axes, size, found = design.axes, {"size": design.stock.size_mm}, {}
    if len(design.layout.stages) == 1:
        found[MOULTING] = Quantity(
            "Probability of a moult", "", {"year": axes.years, "sex": axes.sexes, **size}
        )
    for key, _, _, varies in design.layout.curves:
        kind = "Fishery selectivity" if key.fishery in axes.fisheries else "Survey selectivity"
        kind = "Retention" if key.quantity == "retention" else kind
        figure = f"{kind}, {key.sex}s" if len(axes.sexes) == 2 else kind
        along = {"year": axes.surveyed} | size if varies else size
        found[key] = Quantity(key.fishery.replace("_", " "), "", along, figure)
    return found


def describe(design: GeneralDesign, parameters: dict[str, Parameter], about: About) -> None:
    """Give ``about`` its units, notes and warnings."""
    scale, estimates = design.scale, published(design.whole, parameters)
    about.weight_unit, about.own_weight_unit = "kt" if scale.unit else "", scale.unit
    about.numbers_unit = "millions" if scale.knows_numbers else ""
    _note(design, estimates, about)
    _warn(design, about)
    if estimates and design.stock is design.whole:
        _warn_of_fixed_values(parameters, estimates, about)


def _note(design: GeneralDesign, estimates: Params | None, about: About) -> None:
    settings, run = design.settings, design.whole.facts.get("run", {})
    if run:
        is_read = settings.version == run.get("version")
        reason = (
            f"That is what {run.get('version_line')} says" if is_read else "The settings say so"
        )
        about.note(
            "gmacs_version",
            "The run is taken to be of GMACS {version}. {reason}.",
            version=settings.version,
            reason=_VERSION_REASONS.get(settings.version_basis, reason),
        )
    if settings.start == "both" and estimates:
        text = "One search began at the control file's starts, and one at the run's own estimates."
        about.note("two_searches", text)
    if any(own.size_breaks_mm for own in design.structure.mortality.values()):
        text = "Natural mortality differs by size. Its series is that of the smallest crab."
        about.note("m_by_size", text)
    directed = np.array(design.axes.fisheries)[design.data.effort.directed > 0]
    if len(directed) > 1:
        text = "Directed F is the sum over {fleets}. Advice keeps their recent shares of it."
        about.note("directed_fleets", text, fleets=", ".join(directed))


def _warn(design: GeneralDesign, about: About) -> None:
    settings, whole = design.settings, design.whole
    if settings.version_basis == "guess":
        about.warn(
            "version_guessed",
            "The files do not say which version of GMACS they are for, and {version} is assumed. "
            "Others from 2.20.{span[0]} to 2.20.{span[1]} fit this stock differently. State it in "
            'a --config file, as in version = "2.20.19".',
            version=settings.version,
            span=whole.facts["run"]["layout"],
        )
    if not design.scale.unit:
        about.warn(
            "unknown_weight_unit",
            "The unit of weight is not known, so biomass, catch and the OFL are in the unit of the "
            'stock\'s own files. State it in a --config file, as in weight_unit = "t".',
        )
    if len(whole.tables["growth"]) and settings.quirks.increments == "ignored":
        about.warn(
            "moults_ignored",
            "The measured moults are not fitted, since GMACS ignored them before 2.20.22. To fit "
            'them, set quirks.increments = "fitted".',
        )
    left_out = [name for name, rows in design.rows.items() if len(rows) < len(whole.tables[name])]
    if left_out:
        about.warn(
            "outside_years",
            "Some {tables} lie outside the model's years, {years} and the first season after, and "
            "are not fitted.",
            tables=" and ".join(left_out),
            years=f"{whole.years[0]}-{whole.years[-1]}",
        )
    zeros = design.rows["indices"].query("known and value == 0")
    if len(zeros):
        text = "An index of 0 has no lognormal density, and is not fitted: {where}."
        where = ", ".join(zeros["fleet"] + " " + zeros["year"].astype(str))
        about.warn("zero_not_fitted", text, where=where)
    if len(whole.tables["environment"]):
        about.warn("environment_unused", "The environmental series are not used.")


def _warn_of_fixed_values(
    parameters: dict[str, Parameter], estimates: Params, about: About
) -> None:
    differing = []
    for name, own in parameters.items():
        differs = ~np.asarray(own.free) & (abs(estimates[name] - own.start) > 1e-6)
        differing += [f"{name}[{label}]" for label in pd.Index(own.index)[differs]]
    if differing:
        about.warn(
            "fixed_values_differ",
            "{count} fixed value(s) differ from those of the run's own estimates, first {first}. "
            "The run may have had a gmacs.pin, which is missing here.",
            count=len(differing),
            first=differing[0],
        )
