"""The verb ``project``."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.advice.fisheries import GivenFisheries, headings
from ddecrab.advice.loop import Manager, Perfect
from ddecrab.advice.meanings import Limit, last_landing_kt, past_catches_kt
from ddecrab.advice.outlook import outlook_notes
from ddecrab.advice.projection import UNMET, CatchAdvice, Futures, Option
from ddecrab.advice.rule_text import GivenRules, require_points, rule_notes
from ddecrab.advice.steady import F_MSY, read_point, spoken, with_steady_points
from ddecrab.checks.ranges import Pairs
from ddecrab.errors import InputError
from ddecrab.inference.fit import Fit
from ddecrab.messages import Message, note, warning
from ddecrab.models.delay.steady import Steady
from ddecrab.reporting.folder import write_report
from ddecrab.results.fit_file import GivenModel, beside, load_fit, runnable_fit
from ddecrab.results.store import add_projection
from ddecrab.runtime.files import PathLike, atomic_folder, require_free
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.ownership import PROJECTION
from ddecrab.runtime.progress import progress_bar
from ddecrab.verbs.futures import (
    Levels,
    Scenario,
    fit_warnings,
    levels,
    other_plans,
    require_catches,
    rule_warnings,
    ruled_worlds,
    rules_for,
)
from ddecrab.verbs.pooling import Pool
from ddecrab.verbs.request import require_count, require_seed

_MOST_OPTIONS = 50
_SHARE_NOTE = note(
    "f_is_no_share",
    "F is an instantaneous rate, and this model's F_MSY is a catch over biomass. To fish at F_MSY, "
    "give --f-msy 1.",
)
_FRACTILE_NOTE = note(
    "fractile",
    "At a fractile, each year's catch is that fractile of what the rate or rule would land in each "
    "draw. All draws then take that one catch.",
)
_RULE_NOTE = note(
    "perfect_knowledge",
    "Here a rule knows each draw's true biomass and reference points, which flatters it. To try "
    "it with survey and assessment errors, run `ddecrab evaluate`.",
)


@double_precision()
def project(
    fit: PathLike | Fit | Sequence[PathLike | Fit],
    *,
    catch: Levels = (),
    f: Levels | str | Sequence[float | str] = (),
    f_msy: Levels = (),
    path: Levels | Sequence[Levels] = (),
    rule: GivenRules | None = None,
    fisheries: GivenFisheries = None,
    interim: Levels = (),
    fractile: float | None = None,
    years: int = 5,
    habitat: Levels = 1.0,
    covariates: Pairs = None,
    risk: float = 0.1,
    limit: float | None = None,
    draws: int = 1000,
    seed: int = 0,
    model: GivenModel = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> CatchAdvice:
    """Project constant catches (kt), fishing mortalities ``f`` and multiples ``f_msy`` of F_MSY.

    With none, the options are 0, ½, 1 and 1½ times the last landing. ``habitat`` is future habitat
    over its last value: one number, or one per year. The largest catch is the one whose chance of
    taking biomass under ``limit`` times K, in those years or the next, is at most ``risk``. By
    default the limit is the top of the critical zone. If the fit has a folder, the result joins it
    and its report. A stored fit of your own ``model`` needs it again.

    ``path`` is a catch for each year, or a list of such; its last is held. ``rule`` is one harvest
    rule or several, as for ``evaluate``. ``interim`` is the catch of the first year or years, which
    is already set. With a ``fractile``, rates and rules become that fractile of their catches.

    For a delay model, ``f`` also takes "F0.1", "F40%" or "0.75F_MSY", from its steady yield curve.

    In a model of several species, the options are for the main fishery. ``fisheries`` maps each
    other to "f=0.2" (instantaneous), "catch=5" or a rule. By default they keep their recent F.

    ``covariates`` maps names to a shift (2), a multiple ("1.5x") or a value ("@4.5"): one, or one
    per year. A list of fits is pooled, with weights from their hindcasts, and written to ``out``.
    """
    scenario = Scenario.of(years, habitat, covariates)
    years, draws = scenario.years, require_count("draws", draws, 10, 100_000)
    (rates, named), multiples = _rates(f), levels("f_msy", f_msy)
    catches, points = levels("catch", catch), [*((x, F_MSY) for x in multiples), *named]
    interim_kt, seed = levels("interim", interim), require_seed(seed)
    paths = _paths(path, years, len(interim_kt))
    if not (0 < risk < 1 and 0 <= (limit or 0) < 1):
        raise InputError("risk and limit are shares, between 0 and 1: write 0.1 for 10%.")
    if fractile is not None and not 0 < fractile < 1:
        raise InputError(
            "fractile is a share, between 0 and 1: write 0.35 for the 35th percentile."
        )
    pool = Pool.of(_loaded(fit, model))
    if out is not None and not pool.basis:
        raise InputError("One fit's projection joins its own folder. Leave out --out.")
    folder = None if out is None else require_free(out, overwrite, PROJECTION)
    counts, fit = pool.draws(draws), pool.first
    plans = other_plans(fit, fisheries, years, "--catch, --f or --rule")
    used = {name: pool.fits[name] for name in counts}
    rules, most_f = rules_for(fit, rule), fit.model.most_projected_f
    if fractile is not None and not (rates.size or points or rules):
        if "ofl_kt" in fit.outputs["advice"]:  # the limit is then what its Tier rule lands
            rules = rules_for(fit, f"tier{fit.model.settings.advice.tier}")
        else:
            points = [(1.0, F_MSY)]
    count = len([*catches, *rates, *points, *paths, *rules])
    if count > _MOST_OPTIONS or max([0, *rates, *(x for x, _ in points)]) > most_f:
        raise InputError(
            f"Give at most {_MOST_OPTIONS} options, and no f or f_msy above {most_f:g}."
        )
    fixed_kt = np.concatenate([catches, interim_kt, *paths])
    require_catches(fit, fixed_kt)
    for own in used.values():
        scenario.require(own)
        for _, point in () if Steady.suits(own.model) else points:
            if np.isnan(own.advice.get(point, np.nan)):
                raise InputError(
                    f"This {own.model_name} fit has no {spoken(point)}. Give --catch, or --f with "
                    "a number."
                )
    least, k_kt = Limit.of(limit, list(used.values())), fit.advice_at("q50")["k_kt"]
    recent_kt = last_landing_kt(past_catches_kt(fit)) or 0.05 * k_kt
    if not fit.model.about.has_fishery:
        if fixed_kt.any() or rates.any():
            raise InputError(
                f"This {fit.model_name} fit has no fishery. Leave out --catch and --f."
            )
        catches, rates = np.zeros(1), np.zeros(0)
    elif not count:
        catches = np.array([float(f"{share * recent_kt:.3g}") for share in (0, 0.5, 1, 1.5)])

    options = [*map(Option, catches), *(Option(tuple(own), "path") for own in paths)]
    options += [Option(rate, "f", fractile) for rate in rates]
    options += [Option(multiple, "f_msy", fractile, point) for multiple, point in points]
    options += [Option(own, "rule", fractile) for own in rules.items()]
    labelled = {option.label(fit.unit): option for option in options}
    with progress_bar("Projecting", show=progress):
        needs = {point for _, point in points}.union(*(own.needs for own in rules.values()))
        worlds, others, of_points = [], [], []
        for i, (name, own) in enumerate(used.items()):
            world, said = with_steady_points(
                scenario.world(own, counts[name], seed + i, plans), needs
            )
            worlds.append(world)
            others.append([Manager(x, y, Perfect(x)) for x, y in ruled_worlds(own, world, plans)])
            of_points += said
        for world in worlds if rules else ():
            require_points(rules, Perfect(world).points, "this fit")
        futures = Futures(worlds, interim_kt.tolist(), others)
        table = futures.decision_table(labelled, least)
        largest_kt, outlook = np.nan, []
        if fit.model.about.has_fishery:
            largest_kt = futures.largest_catch_kt(risk, least, recent_kt)
            outlook = outlook_notes(list(used.values()), futures, largest_kt, risk, least)
    assumptions = scenario.facts() | {"risk": risk, "draws": futures.count, "seed": seed}
    assumptions |= least.facts(futures.points)
    if own_catches := [label for label, option in labelled.items() if not option.is_one_catch]:
        assumptions["own_catches"] = own_catches
    if columns := headings(fit.model.about):
        assumptions["web"] = columns
    if interim_kt.size:
        assumptions["interim"] = interim_kt.tolist()
    notes: list[str] = [*scenario.sentences(), *_interim_note(fit, interim_kt), *outlook]
    notes += plans.described(fit.model.about, has_past=True)
    if pool.basis:
        assumptions["weights"], notes = pool.weights, [pool.sentence(), *notes]
    notes += [said for said in of_points if said.level == "note"]
    if rates.size and any(world.msy_is_share and world.has_f_msy for world in worlds):
        notes.append(_SHARE_NOTE)
    if fractile is not None:
        notes.append(_FRACTILE_NOTE)
    if rules or plans.ruled:
        notes += [_RULE_NOTE, *rule_notes(rules)]
    notes += dict.fromkeys(said for own in used.values() for said in scenario.assumed(own))
    warnings = [
        warning("of_pooled_fit", "{fit}: {said}", fit=name, said=said) if name else said
        for (name, own), world in zip(used.items(), worlds, strict=True)
        for said in (*fit_warnings(own), *scenario.warnings(own, world))
    ]
    warnings += [*pool.warnings, *(said for said in of_points if said.level == "warning")]
    warnings += rule_warnings(fit, rules) + _unreached(table, labelled, len(interim_kt))
    warnings += _others_short(table)
    areas = fit.model.about.areas
    advice = CatchAdvice(table, largest_kt, assumptions, notes, warnings, fit.unit, areas)
    if folder is not None:
        with atomic_folder(folder, overwrite, PROJECTION) as staging:
            pool.write(advice, staging)
    elif fit.folder is not None and not pool.basis:
        with progress_bar("Updating the report", show=progress), beside(fit):
            add_projection(advice, fit.folder)
            write_report(fit, fit.folder)
    return advice


def _loaded(given: Any, model: GivenModel) -> list[Fit]:
    fits = [load_fit(one) for one in (given if isinstance(given, list | tuple) else [given])]
    if not fits:
        raise InputError("Give one result folder to project, or several to pool.")
    has_own = any(fit.model.is_users for fit in fits)
    return [fit if has_own and not fit.model.is_users else runnable_fit(fit, model) for fit in fits]


def _rates(given: Any) -> tuple[np.ndarray, list[tuple[float, str]]]:
    """Return the numbers, and the multiple and name of each reference point."""
    each = list(given) if isinstance(given, list | tuple) else [given]
    is_named = [isinstance(x, str) and "f" in x.lower().replace("inf", "") for x in each]
    plain = [levels("f", x) for x, named in zip(each, is_named, strict=True) if not named]
    return np.concatenate([[], *plain]), list(map(read_point, compress(each, is_named)))


def _paths(given: Any, years: int, interim_years: int) -> list[np.ndarray]:
    is_nested = isinstance(given, Sequence | np.ndarray) and len(given) and np.ndim(given[0])
    paths = [own for one in (given if is_nested else [given]) if len(own := levels("path", one))]
    if (needed := interim_years + max([1, *map(len, paths)])) > years:
        raise InputError(
            f"The interim and the options take {needed} years. Raise --years from {years}."
        )
    return paths


def _interim_note(fit: Fit, interim_kt: np.ndarray) -> list[Message]:
    first = fit.model.last_year + 1
    at = " and ".join(f"{kt:g} {fit.unit} in {year}" for year, kt in enumerate(interim_kt, first))
    text = (
        "The catch is already set at {at}. Every option, and the largest catch, starts in {year}."
    )
    return [note("interim", text, at=at, year=first + len(interim_kt))] if at else []


def _others_short(table: pd.DataFrame) -> list[Message]:
    text = (
        "The fishery {name} cannot land its catch in up to {chance:.0%} of the draws, and then "
        "takes what there is."
    )
    chances = {x.removeprefix(UNMET): table[x].max() for x in table if x.startswith(UNMET)}
    return [warning("other_unmet", text, name=k, chance=x) for k, x in chances.items() if x >= 0.01]


def _unreached(table: pd.DataFrame, options: dict[str, Option], interim: int) -> list[Message]:
    """Name each F that most draws cannot reach in some year."""
    warnings = []
    for label, option in options.items():
        reached = table["fishing_mortality"][table["option"] == label][interim:].min()
        if option.kind == "f" and option.fractile is None and reached < 0.99 * option.level:
            text = (
                "{option} asks for more than there is. The fishery takes what it can, and the "
                "median F is then as low as {reached:.2g}."
            )
            warnings.append(warning("f_not_reached", text, option=label, reached=reached))
    return warnings
