"""The commands that run many jobs: check and sweep."""

from dataclasses import dataclass
from pathlib import Path

import ddecrab
from ddecrab.cli.options import (
    NOT_CONVERGED,
    Flags,
    Folder,
    OwnModel,
    Quiet,
    Scheduler,
    Seed,
    Whole,
    WholeOrNone,
    Workers,
)


@dataclass(frozen=True)
class CheckFlags(Flags):
    retro: Whole = 0
    """Refit without the last 1 to N years, for Mohn's rho."""
    hindcast: Whole = 0
    """Forecast each of the last N surveys from those before it, for MASE, CRPS and cover."""
    horizon: Whole = 0
    """Make each hindcast forecast H years, from nothing later than its origin but catches."""
    jitter: Whole = 0
    """Search from N scattered starts, and show the advice at each optimum."""
    profile: list[str] | None = None
    """Profile a parameter, as in r or r=0.2:0.9:15. May be repeated."""
    priors: bool = False
    """Measure how far the priors and penalties move the results."""
    self_test: Whole = 0
    """Simulate and refit N data sets: calibration for NUTS, else bias and coverage."""
    model: OwnModel = None
    seed: Seed = 0
    workers: Workers = None
    scheduler: Scheduler = None
    quiet: Quiet = False


def check(folder: Folder, /, *, flags: CheckFlags = CheckFlags()) -> int:
    """Check a fit as a review panel would, and add the verdicts to its folder and report.

    With no option: five retrospective peels, and prior sensitivity. Residual runs tests and
    predictive checks are always made.
    """
    fit = ddecrab.load_fit(folder, model=flags.model)
    # The fit now has its model, which need not be read again.
    findings = ddecrab.check(fit, **flags.keywords(profile=flags.profile or (), model=None))
    for finding in findings.values():
        print(finding, *(f"  {note}" for note in finding.notes), sep="\n")
    if not fit.converged:
        print("The fit itself has NOT converged, so these checks mean little.")
    print(f"Report: {fit.folder / 'report.html'}")
    return 0 if fit.converged else NOT_CONVERGED


@dataclass(frozen=True)
class SweepFlags(Flags):
    vary: list[str] | None = None
    """A parameter, landings, habitat, habitat_trend or a covariate, alone or with a range:
    r=0.2:0.8, K=0.5x:2x or landings=0,1,2. May be repeated.
    By default, the parameters and scenarios."""
    design: str | None = None
    """oat (one at a time; the default), grid, morris, sobol or random."""
    samples: WholeOrNone = None
    """Levels of each factor (oat and grid: 5), trajectories (morris: 50), base samples (sobol:
    1024) or sets (random: 10000)."""
    output: list[str] | None = None
    """What to record, as in footprint,biomass_kt,ofl_kt: a series in its last year, mean_ and a
    series, or an item of advice."""
    refit: list[str] | None = None
    """Refit with each value of a setting, as in priors.K.sd=0.1,0.5 or preset=default,choi2023.
    May be repeated, for every combination."""
    years: WholeOrNone = None
    """For a covariate in --vary, as in temperature=0:2: how far ahead to look (10). With no
    source: how long to simulate (100)."""
    f: float | None = None
    """With no source: an instantaneous F, as for simulate. --vary may name f too."""
    catch: float | None = None
    """With no source: a yearly catch in kt."""
    season: str | None = None
    """With no source: FROM:TO, as for simulate."""
    out: Path | None = None
    """A folder for the results. By default, that of the fit, or ./sweep for a stock."""
    area: str | None = None
    """For a stock: which area, if the file holds several."""
    model: str | None = None
    """For a stock: as for fit. For a fit of your own model: FILE.py:NAME again."""
    preset: str | None = None
    """For a stock: the settings to start from."""
    config: Path | None = None
    """For a stock: a TOML file of settings, and of base parameters as for simulate."""
    method: str | None = None
    """For refits of a stock: nuts or mle."""
    seed: Seed = 0
    workers: Workers = None
    scheduler: Scheduler = None
    quiet: Quiet = False


def sweep(source: str | None = None, /, *, flags: SweepFlags = SweepFlags()) -> None:
    """Find what the results depend on: run many parameters and scenarios, or refit many ways.

    An interrupted sweep resumes when the same command is given again.

    Parameters
    ----------
    source
        The result folder of a fit, or of a simulation; or a stock as for fit. With none, give
        --model.
    """
    from ddecrab.verbs.sweep import TABLE_NAME, is_fit

    out = flags.out or (None if is_fit(source) else Path("sweep"))
    result = ddecrab.sweep(source, **flags.keywords(outputs=flags.output or (), out=out))
    print(result, *(f"  {note}" for note in result.finding.notes), sep="\n")
    print(f"Table: {result.folder / TABLE_NAME}")
    print(f"Report: {result.folder.parents[1] / 'report.html'}")
