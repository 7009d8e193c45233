"""The verb ``check``."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ddecrab.checks.calibration import MOST_REPLICATES, calibration, has_proper_prior
from ddecrab.checks.finding import Finding
from ddecrab.checks.hindcast import hindcast as hindcast_skill
from ddecrab.checks.jitter import jitter as jittered_searches
from ddecrab.checks.one_step import applies_to, one_step_ahead
from ddecrab.checks.priors import prior_sensitivity
from ddecrab.checks.profile import plan_profile
from ddecrab.checks.profile import profile as profile_of
from ddecrab.checks.recovery import recovery
from ddecrab.checks.residuals import predictive, residual_runs
from ddecrab.checks.retrospective import most_hindcasts, most_peels, require_peels, retrospective
from ddecrab.errors import InputError
from ddecrab.inference.fit import Fit
from ddecrab.reporting.folder import write_report
from ddecrab.results.fit_file import GivenModel, beside, runnable_fit
from ddecrab.results.store import name_of, storing
from ddecrab.runtime.files import PathLike
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.jobs import Runner
from ddecrab.runtime.ownership import CHECKS, JOBS
from ddecrab.runtime.progress import progress_bar
from ddecrab.verbs.request import require_count, require_seed

_USUAL_PEELS = 5
_MOST_SEARCHES = 10_000


@double_precision()
def check(
    fit: PathLike | Fit,
    *,
    retro: int = 0,
    hindcast: int = 0,
    horizon: int = 0,
    jitter: int = 0,
    profile: str | Sequence[str] = (),
    priors: bool = False,
    self_test: int = 0,
    seed: int = 0,
    model: GivenModel = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> dict[str, Finding]:
    """Check a fit, or the fit in a folder. Return the findings by name, as in summary.json.

    ``retro``, ``hindcast``, ``jitter`` and ``self_test`` are numbers of refits. ``profile`` names
    parameters, each perhaps with its range: "r=0.2:0.9". With none of them, the checks are five
    peels and prior sensitivity. Runs tests, predictive checks and, where they apply, one-step-ahead
    residuals are always made. If the fit has a folder, the
    findings join it and its report, and no finished refit is ever run again.
    With a ``horizon``, each hindcast forecasts so many years, and knows only their catches.
    A stored fit of your own ``model`` needs it again.
    """
    retro = require_count("--retro", retro, 0, 1000)
    hindcast = require_count("--hindcast", hindcast, 0, 1000)
    jitter = require_count("--jitter", jitter, 0, _MOST_SEARCHES)
    self_test = require_count("--self-test", self_test, 0, MOST_REPLICATES)
    if (horizon := require_count("--horizon", horizon, 0, 100)) and not hindcast:
        raise InputError("--horizon belongs to hindcasts. Add their number, as in --hindcast 10.")
    seed, fit = require_seed(seed), runnable_fit(fit, model)
    profiles = [plan_profile(fit, t) for t in ([profile] if isinstance(profile, str) else profile)]
    if usual := not (retro or hindcast or jitter or self_test or profiles or priors):
        retro, priors = min(_USUAL_PEELS, most_peels(fit)), True
    require_peels("--retro", retro, most_peels(fit))
    require_peels("--hindcast", hindcast, most_hindcasts(fit))

    bayesian = fit.method == "nuts" and self_test and has_proper_prior(fit.model)
    plans: list[tuple[Any, Callable[[Fit, Runner], Finding]]] = [
        (retro or usual, partial(retrospective, count=retro, seed=seed)),
        (hindcast, partial(hindcast_skill, count=hindcast, seed=seed, horizon=horizon)),
        (True, lambda fit, _: residual_runs(fit)),
        (True, lambda fit, _: predictive(fit, seed)),
        (applies_to(fit.model), lambda fit, _: one_step_ahead(fit)),
        (jitter, partial(jittered_searches, count=jitter, seed=seed)),
        *((True, partial(profile_of, name=name, at=at, values=x)) for name, at, x in profiles),
        (priors, prior_sensitivity),
        (self_test, partial(calibration if bayesian else recovery, count=self_test, seed=seed)),
    ]
    findings, folder = {}, fit.folder
    with Runner(folder and folder / JOBS, workers, scheduler, progress) as runner:
        for run in (run for wanted, run in plans if wanted):
            finding = run(fit, runner)
            findings[name_of(finding)] = finding
            if folder is not None:
                with beside(fit), storing(finding, folder / CHECKS, fit.unit):
                    pass
    if folder is not None:
        with progress_bar("Updating the report", show=progress), beside(fit):
            write_report(fit, folder)
    return findings
