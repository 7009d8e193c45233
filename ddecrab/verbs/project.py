"""The verb ``project``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ddecrab.advice import scenarios
from ddecrab.advice.projection import CatchAdvice, Futures, Option, PooledFutures
from ddecrab.checks.ranges import Pairs, pairs_of
from ddecrab.errors import InputError
from ddecrab.files import PathLike, atomic_folder, require_free
from ddecrab.inference.fit import Fit
from ddecrab.inference.storage import load_fit, runnable_fit
from ddecrab.models.catalogue import OWN
from ddecrab.progress import progress_bar
from ddecrab.reporting.folder import ASSUMPTIONS, add_projection, write_report
from ddecrab.reporting.html import number
from ddecrab.reporting.outlook import outlook_sentences
from ddecrab.verbs.pooling import Pool
from ddecrab.verbs.request import require_count, require_seed

Levels = float | Sequence[float]
_MOST_OPTIONS = 50
_MOST_F = 20.0
_MOST_CATCH_PER_K = 100.0


def project(
    fit: PathLike | Fit | Sequence[PathLike | Fit],
    *,
    catch: Levels = (),
    f: Levels = (),
    f_msy: Levels = (),
    years: int = 5,
    habitat: Levels = 1.0,
    covariates: Pairs = None,
    risk: float = 0.1,
    limit: float = 0.25,
    draws: int = 1000,
    seed: int = 0,
    model: Any = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> CatchAdvice:
    """Project constant catches (kt), fishing mortalities ``f`` and multiples ``f_msy`` of F_MSY.

    With none, the options are 0, ½, 1 and 1½ times the last catch. ``habitat`` is future habitat
    over its last value: one number, or one per year. The largest catch is the one whose chance of
    taking biomass under ``limit`` times K, in those years or the next, is at most ``risk``. If
    the fit has a folder, the result joins it and its report. A stored fit of your own ``model``
    needs it again.

    ``covariates`` maps names to a shift (2), a multiple ("1.5x") or a value ("@4.5"): one, or one
    per year. A list of fits is pooled, with weights from their hindcasts, and written to ``out``.
    """
    years, draws = require_count("years", years, 1, 100), require_count("draws", draws, 10, 100_000)
    catches, rates, habitats = _levels("catch", catch), _levels("f", f), _levels("habitat", habitat)
    multiples = _levels("f_msy", f_msy)
    if len(habitats) not in (1, years) or not habitats.all():
        raise InputError(
            f"Give habitat as one number above zero, or as {years}: one for each year."
        )
    if not (0 < risk < 1 and 0 <= limit < 1):
        raise InputError("risk and limit are shares, between 0 and 1: write 0.1 for 10%.")
    changes, seed = scenarios.read_changes(pairs_of(covariates), years), require_seed(seed)
    pool = Pool.of(_loaded(fit, model))
    if out is not None and not pool.basis:
        raise InputError("One fit's projection joins its own folder. Leave out --out.")
    folder = None if out is None else require_free(out, overwrite, ASSUMPTIONS)
    counts, fit = pool.draws(draws), pool.first
    used = {name: pool.fits[name] for name in counts}
    most_f = getattr(fit.model, "most_projected_f", _MOST_F)
    if len([*catches, *rates, *multiples]) > _MOST_OPTIONS or max([0, *rates, *multiples]) > most_f:
        raise InputError(
            f"Give at most {_MOST_OPTIONS} options, and no f or f_msy above {most_f:g}."
        )
    k_kt = float(fit.outputs["advice"]["k_kt"].q50)
    if (catches > _MOST_CATCH_PER_K * k_kt).any():
        raise InputError(
            fit.worded(
                f"A catch of {catches.max():g} kt dwarfs K, {number(k_kt)} kt. Give catches in kt."
            )
        )
    plans = {name: scenarios.planned(own.model, changes) for name, own in used.items()}
    for own in used.values():
        if (habitats != 1).any() and not own.model.about.has_habitat:
            raise InputError(
                f"This {own.model_name} fit does not use habitat. Leave out --habitat."
            )
        if multiples.size and np.isnan(own.advice.get("f_msy", np.nan)):
            raise InputError(
                f"This {own.model_name} fit has no F_MSY. Give --catch or --f instead."
            )
    if not fit.model.about.has_fishery:
        if catches.any() or rates.any():
            raise InputError(
                f"This {fit.model_name} fit has no fishery. Leave out --catch and --f."
            )
        catches, rates = np.zeros(1), np.zeros(0)
    recent_kt = _last_catch_kt(fit) or 0.05 * k_kt
    if not (catches.size or rates.size or multiples.size):
        catches = np.array([float(f"{share * recent_kt:.3g}") for share in (0, 0.5, 1, 1.5)])

    options = [Option(catch_kt) for catch_kt in catches] + [Option(rate, "f") for rate in rates]
    options += [Option(multiple, "f_msy") for multiple in multiples]
    with progress_bar("Projecting", show=progress):
        yearly = np.broadcast_to(habitats, years).copy()
        parts = [
            Futures(own, yearly, counts[name], seed + i, plans[name])
            for i, (name, own) in enumerate(used.items())
        ]
        futures = PooledFutures(parts) if pool.basis else parts[0]
        table = futures.decision_table(list(dict.fromkeys(options)), limit)
        largest_kt, notes = np.nan, []
        if fit.model.about.has_fishery:
            largest_kt = futures.largest_catch_kt(risk, limit, recent_kt)
            notes = outlook_sentences(fit, futures, largest_kt, risk, limit)
    assumptions = {
        "years": years,
        "habitat": habitats.tolist(),
        "risk": risk,
        "limit": limit,
        "draws": futures.count,
        "seed": seed,
    }
    notes = [scenarios.described(*change) for change in changes.items()] + notes
    if changes:
        assumptions["covariates"] = {name: change.tolist() for name, change in changes.items()}
    if pool.basis:
        assumptions["weights"], notes = pool.weights, [pool.sentence(), *notes]
    if rates.size and futures.msy_is_share:
        notes.append(
            "F is an instantaneous rate, and this model's F_MSY is a catch over biomass. To fish "
            "at F_MSY, give --f-msy 1."
        )
    notes += dict.fromkeys(note for own in used.values() for note in _assumed(own, habitats))
    warnings = [f"{name}: " * bool(name) + x for name, own in used.items() for x in _warnings(own)]
    advice = CatchAdvice(*fit.worded((table, largest_kt, assumptions, notes, warnings)))
    if folder is not None:
        with atomic_folder(folder, overwrite, ASSUMPTIONS) as staging:
            pool.write(advice, staging)
    elif fit.folder is not None and not pool.basis:
        with progress_bar("Updating the report", show=progress):
            add_projection(advice, fit.folder)
            write_report(fit, fit.folder)
    return advice


def _loaded(given: Any, model: Any) -> list[Fit]:
    fits = [load_fit(one) for one in (given if isinstance(given, list | tuple) else [given])]
    if not fits:
        raise InputError("Give one result folder to project, or several to pool.")
    has_own = any(fit.model_name == OWN for fit in fits)
    return [fit if has_own and fit.model_name != OWN else runnable_fit(fit, model) for fit in fits]


def _warnings(fit: Fit) -> list[str]:
    unreliable = ["The fit has NOT converged, so these projections are unreliable.", *fit.problems]
    warnings = [*unreliable * (not fit.converged), *fit.warnings]
    if not fit.model.about.has_process_error:
        warnings.append(
            "This model has no process error, so its projections hold the doubt about its "
            "parameters alone. Their intervals are too narrow, and their risks too low."
        )
    return warnings


def _levels(name: str, given: Levels) -> np.ndarray:
    try:
        levels = np.asarray(given, dtype=float).ravel()
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise InputError(f"{name} takes numbers of at least zero, not {given!r}.")
    return levels


def _last_catch_kt(fit: Fit) -> float:
    """Return the catch of the last year that had one."""
    catches = fit.outputs["series"]["catch_kt"].q50
    return float(next((catch for catch in catches[::-1] if catch > 0), 0.0))


def _assumed(fit: Fit, habitats: np.ndarray) -> list[str]:
    notes = []
    if fit.model.about.has_habitat:
        shares = ", ".join(f"{share:g}" for share in habitats)
        future = "stays at" if (habitats == 1).all() else f"is {shares} times"
        notes.append(f"Future habitat {future} its value in {fit.model.last_year}.")
    if fit.method == "mle":
        notes.append("Parameters are drawn from the normal approximation about the optimum.")
    return [*notes, *fit.model.about.projection_notes]
