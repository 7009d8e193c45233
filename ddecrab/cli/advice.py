"""The commands that look ahead: project and evaluate."""

from dataclasses import dataclass
from pathlib import Path

import ddecrab
from ddecrab.cli.options import (
    Flags,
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


@dataclass(frozen=True)
class ProjectFlags(Flags):
    catch: str | None = None
    """Constant yearly catches in kt, as in 0,0.5,1. By default, multiples of the last landing."""
    f: str | None = None
    """Constant fishing mortalities, as in 0.1,0.2. For a delay model, also F0.1 or F40%."""
    f_msy: str | None = None
    """Multiples of each draw's own F_MSY, as in 0.75,1."""
    path: list[str] | None = None
    """A catch in kt for each year, as in 1,1.5,2. The last is held. May be repeated."""
    rule: list[str] | None = None
    """A harvest rule, as for evaluate, with perfect knowledge. May be repeated."""
    fishery: list[str] | None = None
    """In a model of species, what another fishery does: trawl:f=0.2, trawl:catch=5, or its name
    and a rule. By default it keeps its recent F. May be repeated."""
    interim: str | None = None
    """The catch in kt that is already set for the first year, or for the first few."""
    fractile: float | None = None
    """Turn each rate or rule into this fractile of its catch, as in 0.35. By default, of F_MSY,
    or of a size-structured fit's OFL."""
    years: Whole = 5
    """How many years ahead."""
    habitat: str = "1"
    """Future habitat over its last value: one number, or one for each year."""
    covariate: list[str] | None = None
    """A covariate's future: a shift (temperature=+2), a multiple (cod=1.5x) or a value
    (temperature=@4.5); one, or one for each year. May be repeated."""
    risk: float = 0.1
    """The accepted chance of falling under the limit in any year, for the largest catch."""
    limit: float | None = None
    """That limit, as a share of K. By default, the top of the critical zone."""
    draws: Whole = 1000
    """How many draws of the fit to project."""
    seed: Seed = 0
    model: OwnModel = None
    out: Path | None = None
    """For pooled fits: a new folder for the results. By default, ./pooled."""
    overwrite: Overwrite = False
    quiet: Quiet = False


def project(folder: Folder, /, *others: Path, flags: ProjectFlags = ProjectFlags()) -> None:
    """Compare catch options, and add a decision table to a fit's folder and report.

    Parameters
    ----------
    others
        More fits of the same stock, to pool with weights from their hindcasts.
    """
    out = flags.out or (Path("pooled") if others else None)
    arguments = flags.keywords(
        catch=numbers("--catch", flags.catch),
        f=[x if "f" in x.lower() else numbers("--f", x)[0] for x in flags.f.split(",")]
        if flags.f is not None
        else [],
        f_msy=numbers("--f-msy", flags.f_msy),
        interim=numbers("--interim", flags.interim),
        habitat=numbers("--habitat", flags.habitat),
        path=[numbers("--path", text) for text in flags.path or ()],
        out=out,
    )
    advice = ddecrab.project([folder, *others], **arguments)
    from ddecrab.phrases import number
    from ddecrab.reporting.sections.advice import readable_options, summaries

    print(
        *(f"Warning: {warning}" for warning in advice.warnings),
        readable_options(advice).to_string(index=False, float_format=number),
        *(f"\n{x.caption}\n{x.table.to_string(index=False)}\n" for x in summaries(advice)),
        *advice.notes,
        sep="\n",
    )
    print(f"Report: {(out or folder) / 'report.html'}")


@dataclass(frozen=True)
class EvaluateFlags(Flags):
    rule: list[str]
    """catch=1.5, rate=0.2, f-msy=0.75, hockey:rate=0.2,limit=0.25K,trigger=0.5K,cap=0.2, dfo,
    tier3, tier4:m=0.27, or FILE.py:NAME for a function of your own. May be repeated."""
    fishery: list[str] | None = None
    """As for project, such as trawl:rate=0.2."""
    assess: str = "survey"
    """What the rules are given: survey, perfect, refit (the logistic model, fitted every year),
    or the name of any model to refit, such as the fit's own."""
    years: Whole = 20
    """How many years each replicate runs."""
    replicates: Whole = 200
    """How many draws of the fit to try."""
    catch_cv: float = 0.1
    """The CV of the catch about the advice."""
    survey_cv: float | None = None
    """The CV of future surveys. By default, they err as the past ones have."""
    limit: float | None = None
    """The biomass to stay above, as a share of K. By default, the top of the critical zone."""
    habitat: str = "1"
    """As for project."""
    covariate: list[str] | None = None
    """As for project, such as temperature=+2."""
    config: Path | None = None
    """A TOML file of settings and priors for the model that is refitted."""
    seed: Seed = 0
    model: OwnModel = None
    workers: Workers = None
    scheduler: Scheduler = None
    quiet: Quiet = False


def evaluate(folder: Folder, /, *, flags: EvaluateFlags) -> None:
    """Try harvest rules in closed loop, with a fit's draws as the true stock."""
    result = ddecrab.evaluate(folder, **flags.keywords(habitat=numbers("--habitat", flags.habitat)))
    from ddecrab.reporting.sections.rules import readable_performance

    print(
        *(f"Warning: {warning}" for warning in result.warnings),
        readable_performance(result).set_index("Rule").T.rename_axis(columns=None).to_string(),
        *result.notes,
        f"Report: {folder / 'report.html'}",
        sep="\n",
    )
