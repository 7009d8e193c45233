"""The commands that run many jobs: check and sweep."""

from pathlib import Path

import ddecrab
from ddecrab.cli.options import (
    NOT_CONVERGED,
    Folder,
    OwnModel,
    Quiet,
    Scheduler,
    Seed,
    Whole,
    WholeOrNone,
    Workers,
)


def check(
    folder: Folder,
    /,
    *,
    retro: Whole = 0,
    hindcast: Whole = 0,
    horizon: Whole = 0,
    jitter: Whole = 0,
    profile: list[str] | None = None,
    priors: bool = False,
    self_test: Whole = 0,
    model: OwnModel = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> int:
    """Check a fit as a review panel would, and add the verdicts to its folder and report.

    With no option: five retrospective peels, and prior sensitivity. Residual runs tests and
    predictive checks are always made.

    Parameters
    ----------
    retro
        Refit without the last 1 to N years, for Mohn's rho.
    hindcast
        Forecast each of the last N surveys from those before it, for MASE, CRPS and cover.
    horizon
        Make each hindcast forecast H years, from nothing later than its origin but catches.
    jitter
        Search from N scattered starts, and show the advice at each optimum.
    profile
        Profile a parameter, as in r or r=0.2:0.9:15. May be repeated.
    priors
        Measure how far the priors and penalties move the results.
    self_test
        Simulate and refit N data sets: calibration for NUTS, else bias and coverage.
    """
    fit = ddecrab.load_fit(folder, model=model)
    findings = ddecrab.check(
        fit,
        retro=retro,
        hindcast=hindcast,
        horizon=horizon,
        jitter=jitter,
        profile=profile or (),
        priors=priors,
        self_test=self_test,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
    )
    for finding in findings.values():
        print(finding, *(f"  {note}" for note in finding.notes), sep="\n")
    if not fit.converged:
        print("The fit itself has NOT converged, so these checks mean little.")
    print(f"Report: {fit.folder / 'report.html'}")
    return 0 if fit.converged else NOT_CONVERGED


def sweep(
    source: str,
    /,
    *,
    vary: list[str] | None = None,
    design: str | None = None,
    samples: WholeOrNone = None,
    output: list[str] | None = None,
    refit: list[str] | None = None,
    years: Whole = 10,
    out: Path | None = None,
    area: str | None = None,
    model: str | None = None,
    preset: str | None = None,
    config: Path | None = None,
    method: str | None = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Find what the results depend on: run many parameters and scenarios, or refit many ways.

    An interrupted sweep resumes when the same command is given again.

    Parameters
    ----------
    source
        The result folder of a fit, or a stock as for fit.
    vary
        A parameter, landings, habitat, habitat_trend or a covariate, alone or with a range:
        r=0.2:0.8, K=0.5x:2x or landings=0,1,2. May be repeated.
        By default, the parameters and scenarios.
    design
        oat (one at a time; the default), grid, morris, sobol or random.
    samples
        Levels of each factor (oat and grid: 5), trajectories (morris: 50), base samples (sobol:
        1024) or sets (random: 10000).
    output
        What to record, as in footprint,biomass_kt,ofl_kt: a series in its last year, mean_ and a
        series, or an item of advice.
    refit
        Refit with each value of a setting, as in priors.K.sd=0.1,0.5 or preset=default,choi2023.
        May be repeated, for every combination.
    years
        For a covariate in --vary, as in temperature=0:2: how far ahead to look.
    out
        A folder for the results. By default, that of the fit, or ./sweep for a stock.
    area
        For a stock: which area, if the file holds several.
    model
        For a stock: as for fit. For a fit of your own model: FILE.py:NAME again.
    preset
        For a stock: the settings to start from.
    config
        For a stock: a TOML file of settings, and of base parameters as for simulate.
    method
        For refits of a stock: nuts or mle.
    """
    from ddecrab.verbs.sweep import TABLE_NAME, is_fit

    result = ddecrab.sweep(
        source,
        vary=vary,
        design=design,
        samples=samples,
        outputs=output or (),
        refit=refit,
        years=years,
        out=out or (None if is_fit(source) else Path("sweep")),
        area=area,
        model=model,
        preset=preset,
        config=config,
        method=method,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
    )
    print(result, *(f"  {note}" for note in result.finding.notes), sep="\n")
    print(f"Table: {result.folder / TABLE_NAME}")
    print(f"Report: {result.folder.parents[1] / 'report.html'}")
