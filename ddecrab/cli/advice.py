"""The commands that look ahead: project and evaluate."""

from pathlib import Path

import ddecrab
from ddecrab.cli.options import (
    Folder,
    Overwrite,
    OwnModel,
    Quiet,
    Scheduler,
    Seed,
    Whole,
    Workers,
    numbers,
)


def project(
    folder: Folder,
    /,
    *others: Path,
    catch: str | None = None,
    f: str | None = None,
    f_msy: str | None = None,
    path: list[str] | None = None,
    rule: list[str] | None = None,
    interim: str | None = None,
    fractile: float | None = None,
    years: Whole = 5,
    habitat: str = "1",
    covariate: list[str] | None = None,
    risk: float = 0.1,
    limit: float | None = None,
    draws: Whole = 1000,
    seed: Seed = 0,
    model: OwnModel = None,
    out: Path | None = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Compare catch options, and add a decision table to a fit's folder and report.

    Parameters
    ----------
    others
        More fits of the same stock, to pool with weights from their hindcasts.
    catch
        Constant yearly catches in kt, as in 0,0.5,1. By default, multiples of the last landing.
    f
        Constant fishing mortalities, as in 0.1,0.2.
    f_msy
        Multiples of each draw's own F_MSY, as in 0.75,1.
    path
        A catch in kt for each year, as in 1,1.5,2. The last is held. May be repeated.
    rule
        A harvest rule, as for evaluate, with perfect knowledge. May be repeated.
    interim
        The catch in kt that is already set for the first year, or for the first few.
    fractile
        Turn each rate or rule into this fractile of its catch, as in 0.35. By default, of F_MSY,
        or of a size-structured fit's OFL.
    years
        How many years ahead.
    habitat
        Future habitat over its last value: one number, or one for each year.
    covariate
        A covariate's future: a shift (temperature=+2), a multiple (cod=1.5x) or a value
        (temperature=@4.5); one, or one for each year. May be repeated.
    out
        For pooled fits: a new folder for the results. By default, ./pooled.
    risk
        The accepted chance of falling under the limit in any year, for the largest catch.
    limit
        That limit, as a share of K. By default, the top of the critical zone.
    draws
        How many draws of the fit to project.
    """
    levels = {
        "catch": numbers("--catch", catch),
        "f": numbers("--f", f),
        "f_msy": numbers("--f-msy", f_msy),
        "interim": numbers("--interim", interim),
        "habitat": numbers("--habitat", habitat),
    }
    out = out or (Path("pooled") if others else None)
    advice = ddecrab.project(
        [folder, *others],
        covariates=covariate,
        out=out,
        overwrite=overwrite,
        **levels,
        path=[numbers("--path", text) for text in path or ()],
        rule=rule,
        fractile=fractile,
        years=years,
        risk=risk,
        limit=limit,
        draws=draws,
        model=model,
        seed=seed,
        progress=not quiet,
    )
    from ddecrab.reporting.page.html import number
    from ddecrab.reporting.sections.advice import readable_options, summaries

    print(
        *(f"Warning: {warning}" for warning in advice.warnings),
        readable_options(advice).to_string(index=False, float_format=number),
        *(f"\n{x.caption}\n{x.table.to_string(index=False)}\n" for x in summaries(advice)),
        *advice.notes,
        sep="\n",
    )
    print(f"Report: {(out or folder) / 'report.html'}")


def evaluate(
    folder: Folder,
    /,
    *,
    rule: list[str],
    assess: str = "survey",
    years: Whole = 20,
    replicates: Whole = 200,
    catch_cv: float = 0.1,
    survey_cv: float | None = None,
    limit: float | None = None,
    habitat: str = "1",
    covariate: list[str] | None = None,
    config: Path | None = None,
    seed: Seed = 0,
    model: OwnModel = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Try harvest rules in closed loop, with a fit's draws as the true stock.

    Parameters
    ----------
    rule
        catch=1.5, rate=0.2, f-msy=0.75, hockey:rate=0.2,limit=0.25K,trigger=0.5K,cap=0.2, dfo,
        tier3, tier4:m=0.27, or FILE.py:NAME for a function of your own. May be repeated.
    assess
        What the rules are given: survey, perfect, refit (the logistic model, fitted every year),
        or the name of any model to refit, such as the fit's own.
    years
        How many years each replicate runs.
    replicates
        How many draws of the fit to try.
    catch_cv
        The CV of the catch about the advice.
    survey_cv
        The CV of future surveys. By default, they err as the past ones have.
    limit
        The biomass to stay above, as a share of K. By default, the top of the critical zone.
    habitat
        As for project.
    covariate
        As for project, such as temperature=+2.
    config
        A TOML file of settings and priors for the model that is refitted.
    """
    result = ddecrab.evaluate(
        folder,
        rule=rule,
        assess=assess,
        years=years,
        replicates=replicates,
        catch_cv=catch_cv,
        survey_cv=survey_cv,
        limit=limit,
        habitat=numbers("--habitat", habitat),
        covariates=covariate,
        config=config,
        seed=seed,
        model=model,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
    )
    from ddecrab.reporting.sections.rules import readable_performance

    print(
        *(f"Warning: {warning}" for warning in result.warnings),
        readable_performance(result).set_index("Rule").T.rename_axis(columns=None).to_string(),
        *result.notes,
        f"Report: {folder / 'report.html'}",
        sep="\n",
    )
