"""The versions that a run of GMACS may be of, its estimates, and what a fit of it assumes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.about import About
from ddecrab.models.outputs import Key, Quantity
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.size.gmacs.design import GeneralDesign
from ddecrab.models.size.gmacs.samples import idle_labels
from ddecrab.models.size.gmacs.search import published
from ddecrab.models.size.gmacs.settings import LAST, VersionQuirks, release
from ddecrab.models.size.outputs import MOULTING

_VERSION_REASONS = {
    "objective": "No output names the version; only this kind gives the run's own objective",
    "layout": "No output names the version, but all with this layout fit this stock alike",
    "guess": "No output names the version",
}


def not_ruled_out(
    design: GeneralDesign, versions: list[str], estimates: Params | None
) -> list[str]:
    """Drop the versions that fix a deviation of female F, if the run has estimated it."""
    name = "log_female_ratio_deviation"
    if not (estimates and design.lone_females):
        return versions
    moves = np.asarray(estimates[name] - design.parameters[name].start)[design.lone_females]
    earlier = [v for v in versions if VersionQuirks().of_version(v).lone_female_f == "estimated"]
    return earlier if earlier and np.abs(moves).max() > 1e-6 else versions


def rivals(
    design: GeneralDesign, asked: VersionQuirks, versions: list[str], unseen: bool = False
) -> list[str]:
    """Return the versions that would fit this stock differently from any newer one.

    With ``unseen``, only those differences count that the objective at given estimates hides.
    """
    matters = {
        "tier4_f": design.settings.advice.tier == 4 and design.data.effort.directed.sum() > 1,
        "lone_female_f": bool(design.lone_females),
    }
    if not unseen:
        matters |= {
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
    _warn_of_slips(design, about)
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
    if design.layout.tier4_fleets > 1:
        text = (
            "Directed F is the sum over {fleets}. As in GMACS before 2.20.18, Tier 4 gives each of "
            'them the whole of gamma × M. To have them share it, set quirks.tier4_f = "shared".'
        )
        about.warn("tier4_f_for_each", text, fleets=", ".join(directed))
    elif len(directed) > 1:
        text = "Directed F is the sum over {fleets}. Advice keeps their recent shares of it."
        about.note("directed_fleets", text, fleets=", ".join(directed))
    if design.lone_females and settings.quirks.lone_female_f == "fixed":
        text = "As in GMACS from 2.20.28, a fleet with one row of females has that deviation fixed."
        about.note("lone_female_f", text)


def _warn(design: GeneralDesign, about: About) -> None:
    settings, whole = design.settings, design.whole
    if settings.version_basis == "guess":
        about.warn(
            "version_guessed",
            "The files do not say which version of GMACS they are for, and {version} is assumed. "
            "Others from 2.20.{span[0]} to 2.20.{span[1]} fit this stock differently. State it in "
            'a --config file, as in version = "2.20.{span[0]}".',
            version=settings.version,
            span=whole.facts["run"]["layout"],
        )
    run, taken = whole.facts.get("run", {}), release(str(settings.version))
    if "later_data_line" in run or max(release(run.get("version", "")), taken) > LAST:
        text = (
            "The run is of a later version of GMACS than 2.20.{last}, and is fitted by the "
            "equations of {version}. Its own results may differ: 2.20.37 is said to mend the size "
            "compositions of bycatch."
        )
        about.warn("later_version", text, last=LAST, version=f"2.20.{min(taken, LAST)}")
    if design.layout.counts_both_sexes:
        text = (
            "Mature biomass counts both sexes in full, also where a label says male or MMB. F and "
            "F_MSY are those of males alone. The OFL and projections take that of females at its "
            "mean ratio to it, which may be far from its last, and is often poorly known."
        )
        about.warn("both_sexes_count", text)
    for name, span in settings.advice:
        if name.endswith("_years") and isinstance(span, tuple) and max(span) > whole.last_year + 1:
            text = "advice.{name} runs to {year}, past the data. Its years with data are averaged."
            about.warn("years_past_the_data", text, name=name, year=max(span))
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


def _warn_of_slips(design: GeneralDesign, about: About) -> None:
    """Warn where GMACS is followed in what its user can hardly have meant."""
    axes, effort, rows = design.axes, design.data.effort, design.rows["compositions"]
    for label, is_idle in idle_labels(rows, design.whole).items():
        if is_idle.any() and design.settings.quirks.composition_labels == "one":
            about.warn(
                "composition_label_ignored",
                "As in GMACS, the {label} that the size compositions {series} name is ignored. To "
                'apply it, set quirks.composition_labels = "all".',
                label=label,
                series=", ".join(rows["name"][is_idle].unique()),
            )
    rates = design.whole.tables["catches"].groupby(["fleet", "year"])["discard_mortality"].nunique()
    for fleet, year in rates.index[rates > 1][:1]:
        text = (
            "The catch rows of {fleet} in {year} differ in discard mortality, and the last was "
            "taken. GMACS stops there: give all the rows of a fleet and year the same."
        )
        about.warn("rival_discard_mortality", text, fleet=fleet, year=int(year))
    frame, is_open = design.data.frame, effort.is_open.max(axis=1) > 0
    averaged, last = frame.averaging.selectivity > 0, int(frame.advice_row) - 1
    goes_on = (effort.directed > 0) | is_open[frame.averaging.bycatch > 0].any(axis=0)
    is_spared = (averaged[last] & ~is_open[last]) | ~is_open[averaged].any(axis=0)
    for k in np.flatnonzero(goes_on & is_spared & effort.discard_mortality.any(axis=0)):
        about.warn(
            "discards_spared",
            "{fleet} has no catch row in {closed} of the {count} year(s) whose discard mortality "
            "the OFL averages, the last being {year}. As in GMACS, all its discards live in those "
            "years. To count their deaths, set advice.selectivity_years to years that it fished.",
            fleet=axes.fisheries[k],
            closed=int((averaged & ~is_open[:, k]).sum()),
            count=int(averaged.sum()),
            year=int(axes.years[averaged][-1]),
        )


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
            "The control file has changed since, or the run had a gmacs.pin that is missing here.",
            count=len(differing),
            first=differing[0],
        )
