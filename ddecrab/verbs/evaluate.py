"""The verb ``evaluate``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ddecrab.advice.loop import Perfect
from ddecrab.advice.meanings import Limit
from ddecrab.advice.rule_text import require_points, rule_notes
from ddecrab.advice.world import World
from ddecrab.checks.ranges import Pairs
from ddecrab.checks.refits import Subject
from ddecrab.errors import InputError, require_choice
from ddecrab.evaluation.assessor import Assessor
from ddecrab.evaluation.performance import Evaluation, tables
from ddecrab.evaluation.samples import Samples
from ddecrab.evaluation.surveys import Surveys
from ddecrab.evaluation.trial import Trial
from ddecrab.inference.fit import Fit
from ddecrab.models.catalogue import model_names
from ddecrab.models.loading import file_and_name
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.size.model import SizeModel
from ddecrab.reporting.folder import write_report
from ddecrab.results.fit_file import beside, runnable_fit
from ddecrab.results.store import add_evaluation
from ddecrab.runtime.files import PathLike
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.jobs import Runner
from ddecrab.runtime.ownership import JOBS
from ddecrab.runtime.progress import progress_bar
from ddecrab.verbs.futures import Levels, Scenario, fit_warnings, rule_warnings, rules_for
from ddecrab.verbs.refitted import assessment_for, records_for
from ddecrab.verbs.request import Config, require_count, require_seed

_UNFITTED = {
    "survey": "Each rule is given last year's survey as the biomass, and today's reference points.",
    "perfect": "Each rule knows the true biomass and reference points, which flatters it.",
}
_MANY_FAILURES = 0.01


@double_precision()
def evaluate(
    fit: PathLike | Fit,
    *,
    rule: Any,
    assess: Any = "survey",
    years: int = 20,
    replicates: int = 200,
    catch_cv: float = 0.1,
    survey_cv: float | None = None,
    limit: float | None = None,
    habitat: Levels = 1.0,
    covariates: Pairs = None,
    config: Config = None,
    seed: int = 0,
    model: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Evaluation:
    """Try harvest rules in closed loop, with the draws of a fit as the true stock.

    ``rule`` is text such as "dfo" or "hockey:rate=0.2,limit=0.25K,trigger=0.5K", a function, a list
    of these, or a mapping from names to them. ``assess`` is what the rules are given: "survey",
    "perfect", "refit" (the logistic model, fitted every year), or another model to refit, with the
    settings ``config``. ``catch_cv`` is that of the catch about the advice, and ``survey_cv``
    replaces the survey's past errors. If the fit has a folder, the result joins it and its report,
    and an interrupted trial resumes. The rest is as for ``project`` and ``check``.
    """
    scenario, seed = Scenario.of(years, habitat, covariates), require_seed(seed)
    replicates = require_count("replicates", replicates, 2, 100_000)
    if not (0 <= (limit or 0) < 1 and 0 <= catch_cv <= 1 and 0 <= (survey_cv or 0) <= 2):
        raise InputError("limit, catch_cv and survey_cv are shares: write 0.1 for 10%.")
    is_fitted = not isinstance(assess, str) or assess not in _UNFITTED
    if isinstance(assess, str) and not file_and_name(assess):
        require_choice("--assess", assess, [*_UNFITTED, "refit", *model_names()])
    if config is not None and not is_fitted:
        raise InputError("--config sets the model that is refitted. Add --assess refit.")
    if survey_cv is not None and assess == "perfect":
        raise InputError("Perfect knowledge needs no survey. Leave out --survey-cv.")
    fit = runnable_fit(fit, model)
    scenario.require(fit)
    if not (rules := rules_for(fit, rule)):
        raise InputError("Give at least one --rule, such as dfo or rate=0.2.")

    with Runner(fit.folder and fit.folder / JOBS, workers, scheduler, progress) as runner:
        with progress_bar("Drawing the true stocks", show=progress):
            world, whole = scenario.world(fit, replicates, seed), scenario.world(fit, None, 0)
            subject = assessment_for(fit, whole, assess, config) if is_fitted else None
            is_surveyed = assess != "perfect"
            trial = _trial(fit, world, whole, subject, is_surveyed, catch_cv, survey_cv, seed)
            records = subject and records_for(subject, world, trial.source, survey_cv)
        points: Mapping[str, float] = trial.points
        if records:
            assessor = Assessor.begun(records, seed, progress)
            trial, points = replace(trial, assessor=assessor), assessor.first_view.points
        require_points(rules, points, "the assessment" if subject else "this fit")
        results = trial.run(runner, rules)

    least = Limit.of(limit, [fit])
    table, by_year, by_replicate = tables(world, results, least)
    assumptions = scenario.facts() | {"replicates": world.count, "seed": seed}
    assumptions |= least.facts(whole.points)
    assumptions |= {"catch_cv": catch_cv, "survey_cv": survey_cv}
    assumptions["assess"] = subject.model.title if subject else assess
    notes = [
        *scenario.sentences(),
        f"{world.count} draws of the fit are the true stocks, for {world.years} years, and all "
        f"rules share their random numbers. The limit is {least}. A chance that is shown as "
        f"zero may be as high as {min(3 / world.count, 1):.1%}.",
        _refit_sentence(subject) if subject else _UNFITTED[assess],
        *([trial.source.sentence()] if trial.source else []),
        f"The catch is the advice with a CV of {catch_cv:g}, and is reported truly.",
        *_scored_years(fit, world.years),
        *rule_notes(rules),
        *scenario.assumed(fit),
    ]
    warnings = [*fit_warnings(fit), *scenario.warnings(fit, world), *rule_warnings(fit, rules)]
    warnings += records.warnings if records else ()
    warnings += [
        f"The rule {label} gave no catch in {share:.0%} of the years, because a year without a "
        "survey is NaN in seen.past_biomass_kt. The last advice was repeated there."
        for label, result in results.items()
        if (share := result["lacked_survey"][:, :-1].mean())
    ]
    warnings += [
        f"Under {label}, {share:.0%} of the refits failed, so its results are partly the "
        "fallback's."
        for label, share in zip(table["rule"], table["failed"], strict=True)
        if share > _MANY_FAILURES
    ]
    if world.count < replicates:
        warnings.append(f"The fit has only {world.count} draws, and so as many replicates.")
    result = Evaluation(*fit.worded((table, by_year, by_replicate, assumptions, notes, warnings)))
    if fit.folder is not None:
        with progress_bar("Updating the report", show=progress), beside(fit):
            add_evaluation(result, fit.folder)
            write_report(fit, fit.folder)
    return result


def _trial(
    fit: Fit,
    world: World,
    whole: World,
    assessment: Subject | None,
    is_surveyed: bool,
    catch_cv: float,
    survey_cv: float | None,
    seed: int,
) -> Trial:
    for_catch, for_survey = np.random.default_rng([seed, 1]).spawn(2)
    sd = float(log_sd(catch_cv))
    errors = np.exp(sd * for_catch.standard_normal((world.count, world.years)) - sd**2 / 2)
    truth, reader = Subject.of_fit(fit), assessment.model if assessment else None
    source: Surveys | Samples | None = None
    if isinstance(reader, SizeModel):
        source = Samples.of(truth, world, whole, survey_cv, for_survey)
    elif is_surveyed:
        source = Surveys.of(world, whole, survey_cv, for_survey, reader)
    points = {name: float(np.nanmedian(x)) for name, x in Perfect(whole).points.items()}
    return Trial(truth, world, errors, source, points)


def _scored_years(fit: Fit, years: int) -> list[str]:
    first = fit.model.last_year + 2
    sentence = (
        f"The limit and the footprint are judged by the biomass of {first} to {first + years - 1}, "
        "in which the catches show."
    )
    return [sentence] if fit.model.about.catch_shows_next_year else []


def _refit_sentence(subject: Subject) -> str:
    return (
        f"Each year, this is fitted by {subject.method} to all the data so far, and gives the rule "
        f"its biomass and reference points: {subject.model.title}. If a refit fails, the last "
        "advice is repeated."
    )
