"""The verb ``project``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ddecrab.advice.projection import CatchAdvice, Futures, Option
from ddecrab.errors import InputError
from ddecrab.files import PathLike
from ddecrab.inference.fit import Fit
from ddecrab.inference.storage import runnable_fit
from ddecrab.progress import progress_bar
from ddecrab.reporting.folder import add_projection, write_report
from ddecrab.reporting.html import number
from ddecrab.reporting.outlook import outlook_sentences
from ddecrab.verbs.request import require_count, require_seed

Levels = float | Sequence[float]
_MOST_OPTIONS = 50
_MOST_F = 20.0
_MOST_CATCH_PER_K = 100.0


def project(
    fit: PathLike | Fit,
    *,
    catch: Levels = (),
    f: Levels = (),
    f_msy: Levels = (),
    years: int = 5,
    habitat: Levels = 1.0,
    risk: float = 0.1,
    limit: float = 0.25,
    draws: int = 1000,
    seed: int = 0,
    model: Any = None,
    progress: bool = True,
) -> CatchAdvice:
    """Project constant catches (kt), fishing mortalities ``f`` and multiples ``f_msy`` of F_MSY.

    With none, the options are 0, ½, 1 and 1½ times the last catch. ``habitat`` is future habitat
    over its last value: one number, or one per year. The largest catch is the one whose chance of
    taking biomass under ``limit`` times K, in those years or the next, is at most ``risk``. If
    the fit has a folder, the result joins it and its report. A stored fit of your own ``model``
    needs it again.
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
    if (
        len([*catches, *rates, *multiples]) > _MOST_OPTIONS
        or max([0, *rates, *multiples]) > _MOST_F
    ):
        raise InputError(
            f"Give at most {_MOST_OPTIONS} options, and no f or f_msy above {_MOST_F:g}."
        )
    fit = runnable_fit(fit, model)
    k_kt = float(fit.outputs["advice"]["k_kt"].q50)
    if (catches > _MOST_CATCH_PER_K * k_kt).any():
        raise InputError(
            f"A catch of {catches.max():g} kt dwarfs K, {number(k_kt)} kt. Give catches in kt."
        )
    if (habitats != 1).any() and not fit.model.about.has_habitat:
        raise InputError(f"This {fit.model_name} fit does not use habitat. Leave out --habitat.")
    if multiples.size and np.isnan(fit.advice.get("f_msy", np.nan)):
        raise InputError(f"This {fit.model_name} fit has no F_MSY. Give --catch or --f instead.")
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
        futures = Futures(fit, np.broadcast_to(habitats, years).copy(), draws, require_seed(seed))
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
    if rates.size and futures.msy_is_share:
        notes.append(
            "F is an instantaneous rate, and this model's F_MSY is a catch over biomass. To fish "
            "at F_MSY, give --f-msy 1."
        )
    unreliable = ["The fit has NOT converged, so these projections are unreliable.", *fit.problems]
    warnings = [*unreliable * (not fit.converged), *fit.warnings]
    advice = CatchAdvice(table, largest_kt, assumptions, notes + _assumed(fit, habitats), warnings)
    if fit.folder is not None:
        with progress_bar("Updating the report", show=progress):
            add_projection(advice, fit.folder)
            write_report(fit, fit.folder)
    return advice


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
