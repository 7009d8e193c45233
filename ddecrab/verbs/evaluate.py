"""The verb ``evaluate``."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ddecrab.advice.fisheries import GivenFisheries, headings
from ddecrab.advice.loop import Perfect
from ddecrab.advice.meanings import Limit
from ddecrab.advice.rule_text import GivenRules, require_points, rule_notes
from ddecrab.advice.steady import with_steady_points
from ddecrab.advice.world import World
from ddecrab.checks.ranges import Pairs
from ddecrab.checks.refits import Subject
from ddecrab.errors import InputError, require_choice
from ddecrab.evaluation.assessor import Assessor
from ddecrab.evaluation.monitoring import Monitoring
from ddecrab.evaluation.performance import Evaluation, tables
from ddecrab.evaluation.samples import Samples
from ddecrab.evaluation.surveys import LastSurvey, Surveys
from ddecrab.evaluation.trial import Trial
from ddecrab.inference.fit import Fit
from ddecrab.messages import Message, note, warning
from ddecrab.models.catalogue import Choice, model_names
from ddecrab.models.loading import file_and_name
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.processes import Process
from ddecrab.models.protocols import Sampled
from ddecrab.reporting.folder import write_report
from ddecrab.results.fit_file import GivenModel, beside, runnable_fit
from ddecrab.results.store import add_evaluation
from ddecrab.runtime.files import PathLike
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.jobs import Result, Runner
from ddecrab.runtime.ownership import JOBS
from ddecrab.runtime.progress import progress_bar
from ddecrab.verbs.futures import (
    Levels,
    Scenario,
    fit_warnings,
    other_plans,
    rule_warnings,
    ruled_worlds,
    rules_for,
)
from ddecrab.verbs.refitted import assessment_for
from ddecrab.verbs.request import Config, require_count, require_seed

_UNFITTED = {
    "survey": "Each rule is given last year's survey as the biomass, and today's reference points.",
    "perfect": "Each rule knows the true biomass and reference points, which flatters it.",
}
_CATCH_ERRORS = "The catch is the advice with a CV of {cv:g}, and is reported truly."
_MANY_FAILURES = 0.01


@double_precision()
def evaluate(
    fit: PathLike | Fit,
    *,
    rule: GivenRules,
    fisheries: GivenFisheries = None,
    assess: Choice | PathLike = "survey",
    years: int = 20,
    replicates: int = 200,
    catch_cv: float = 0.1,
    survey_cv: float | None = None,
    limit: float | None = None,
    habitat: Levels = 1.0,
    covariates: Pairs = None,
    config: Config = None,
    seed: int = 0,
    model: GivenModel = None,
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
    and an interrupted trial resumes. The rules of other ``fisheries`` are given their last survey,
    or the truth if ``assess`` is "perfect". The rest is as for ``project`` and ``check``.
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

    plans = other_plans(fit, fisheries, scenario.years, "--rule")

    truth, (for_catch, for_survey) = Subject.of_fit(fit), np.random.default_rng([seed, 1]).spawn(2)
    with Runner(fit.folder and fit.folder / JOBS, workers, scheduler, progress) as runner:
        with progress_bar("Drawing the true stocks", show=progress):
            world = scenario.world(fit, replicates, seed, plans)
            whole = scenario.world(fit, None, 0, plans)
            needs = set().union(*(own.needs for own in rules.values() if not is_fitted))
            world, _ = with_steady_points(world, needs)
            whole, of_points = with_steady_points(whole, needs)
            subject = assessment_for(fit, whole, assess, config) if is_fitted else None
            monitoring, errors, records = None, None, None
            if assess != "perfect":
                monitoring = _monitoring(truth, subject, whole, survey_cv)
                errors = monitoring.errors(world, whole, survey_cv, for_survey)
                records = monitoring.records(subject, world, survey_cv) if subject else None
        points = _medians(whole)
        assessor: Assessor | LastSurvey | None = None
        if monitoring and records:
            assessor = Assessor.begun(monitoring, records, seed, progress)
            points = dict(assessor.first_view.points)
        elif isinstance(monitoring, Surveys):
            assessor = LastSurvey.of(monitoring, whole, points)
        require_points(rules, points, "the assessment" if subject else "this fit")

        def catch_errors() -> np.ndarray:
            scores = for_catch.standard_normal((world.count, world.years))
            return np.exp(Process.lognormal(0.0, log_sd(catch_cv)).path(scores))

        of_surveys = [monitoring.described(errors)] if monitoring and errors else []
        trial = Trial(truth, world, catch_errors(), assessor, errors)
        for (own, its_rule), (its_whole, _) in zip(
            *(ruled_worlds(fit, x, plans) for x in (world, whole)), strict=True
        ):
            other = Trial(truth, own, catch_errors(), None, None, (), own.model.about.main_fishery)
            if assess != "perfect":
                surveys = Surveys.of(its_whole)
                its_errors = surveys.errors(own, its_whole, survey_cv, for_survey)
                last_survey = LastSurvey.of(surveys, its_whole, _medians(its_whole))
                other = replace(other, assessor=last_survey, survey_errors=its_errors)
                of_surveys.append(surveys.described(its_errors))
            trial = replace(trial, others=(*trial.others, (other, its_rule)))
        results = trial.run(runner, rules)

    least = Limit.of(limit, [fit])
    table, by_year, by_replicate = map(fit.unit.named, tables(world, results, least))
    assumptions = scenario.facts() | {"replicates": world.count, "seed": seed}
    assumptions |= least.facts(whole.points)
    assumptions |= {"catch_cv": catch_cv, "survey_cv": survey_cv}
    assumptions["assess"] = subject.model.title if subject else assess
    if columns := headings(fit.model.about):
        assumptions["web"] = columns
    notes = [
        *plans.described(fit.model.about, has_past=True),
        *scenario.sentences(),
        *(said for said in of_points if said.level == "note"),
        note(
            "replicates",
            "{count} draws of the fit are the true stocks, for {years} years, and all "
            "rules share their random numbers. The limit is {limit}. A chance that is shown as "
            "zero may be as high as {chance:.1%}.",
            count=world.count,
            years=world.years,
            limit=str(least),
            chance=min(3 / world.count, 1),
        ),
        _refit_note(subject) if subject else note("unfitted", _UNFITTED[str(assess)]),
        *of_surveys,
        note("catch_errors", _CATCH_ERRORS, cv=catch_cv),
        *_scored_years(fit, world.years),
        *rule_notes(rules),
        *scenario.assumed(fit),
    ]
    warnings = [*fit_warnings(fit), *scenario.warnings(fit, world), *rule_warnings(fit, rules)]
    warnings += [said for said in of_points if said.level == "warning"]
    warnings += records.warnings if records else ()
    warnings += _repeated_advice(results, table["failed"])
    if world.count < replicates:
        few = "The fit has only {count} draws, and so as many replicates."
        warnings.append(warning("few_draws", few, count=world.count))
    result = Evaluation(table, by_year, by_replicate, assumptions, notes, warnings, fit.unit)
    if fit.folder is not None:
        with progress_bar("Updating the report", show=progress), beside(fit):
            add_evaluation(result, fit.folder)
            write_report(fit, fit.folder)
    return result


def _medians(whole: World) -> dict[str, float]:
    return {name: float(np.nanmedian(x)) for name, x in Perfect(whole).points.items()}


def _monitoring(
    truth: Subject, subject: Subject | None, whole: World, cv: float | None
) -> Monitoring:
    if subject and isinstance(subject.model, Sampled):
        return Samples.of(truth, whole, cv)
    return Surveys.of(whole, subject.model if subject else None)


def _repeated_advice(results: Mapping[str, Result], failed: Iterable[float]) -> Iterator[Message]:
    for label, result in results.items():
        if share := result["lacked_survey"][:, :-1].mean():
            template = (
                "The rule {rule} gave no catch in {share:.0%} of the years, because a year without "
                "a survey is NaN in seen.past_biomass_kt. The last advice was repeated there."
            )
            yield warning("lacked_survey", template, rule=label, share=share)
    for label, share in zip(results, failed, strict=True):
        if share > _MANY_FAILURES:
            template = (
                "Under {rule}, {share:.0%} of the refits failed, so its results are partly the "
                "fallback's."
            )
            yield warning("failed_refits", template, rule=label, share=share)


def _scored_years(fit: Fit, years: int) -> list[Message]:
    if not fit.model.about.catch_shows_next_year:
        return []
    first = fit.model.last_year + 2
    template = (
        "The limit and the footprint are judged by the biomass of {first} to {last}, "
        "in which the catches show."
    )
    return [note("scored_years", template, first=first, last=first + years - 1)]


def _refit_note(subject: Subject) -> Message:
    template = (
        "Each year, this is fitted by {method} to all the data so far, and gives the rule "
        "its biomass and reference points: {title}. If a refit fails, the last advice is repeated."
    )
    return note("refitted", template, method=subject.method, title=subject.model.title)
