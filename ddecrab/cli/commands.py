"""The commands. Each imports its work only when it runs, so that --help stays quick."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import ddecrab
from ddecrab.cli.options import NOT_CONVERGED, Flags, NewFolder, Overwrite, Quiet, Seed


@dataclass(frozen=True)
class FitFlags(Flags):
    out: NewFolder
    area: str | None = None
    """Which area, if the file holds several. For the ecosystem model, also all, or a list."""
    species: str | None = None
    """Which species or fishery the advice is for, if there are several."""
    model: str | None = None
    """six-stage, ecosystem, logistic, logistic-dde, ebs-two-sex, ebs-gmacs, ebs-research or
    ebs-state-space; or FILE.py:NAME for a delay model of your own. By default, the one
    that suits the stock."""
    preset: str = "default"
    """The settings to start from: default, or those of a publication, such as choi2023."""
    config: Path | None = None
    """A TOML file of settings and priors, laid over the preset."""
    engine: str | None = None
    """For the delay models: native (the default), jax or jitcdde."""
    method: str | None = None
    """nuts or mle. By default, the model's own."""
    seed: Seed = 0
    overwrite: Overwrite = False
    quiet: Quiet = False


def fit(stock: str, /, *, flags: FitFlags) -> int:
    """Fit a model to a stock, and write tables, figures and a report.

    Parameters
    ----------
    stock
        A name from `ddecrab data list`, or the path of a folder, table, workbook, R workspace or
        ADMB data file.
    """
    from ddecrab.reporting.page.painting import second_painter

    with second_painter():  # it starts while this process is busy with imports
        result = ddecrab.fit(stock, **flags.keywords())
    from ddecrab.reporting.verdict import status_sentences, verdict

    warnings = [f"Warning: {warning}" for warning in result.warnings]
    notes = [f"Note: {note}" for note in result.notes]
    print(verdict(result), *warnings, *status_sentences(result), *notes, sep="\n")
    print(f"Report: {flags.out / 'report.html'}")
    return 0 if result.converged else NOT_CONVERGED


def report(
    *folders: Path, out: Path | None = None, overwrite: bool = False, model: str | None = None
) -> None:
    """Write the report of one fit again, or compare several fits on one page.

    Parameters
    ----------
    folders
        Result folders of fits.
    out
        A new folder for the comparison. By default, ./comparison.
    overwrite
        Replace the comparison that is in that folder.
    model
        Your own model, if you want it compared with the one that was fitted. No report needs it.
    """
    print(f"Report: {ddecrab.report(*folders, out=out, overwrite=overwrite, model=model)}")


@dataclass(frozen=True)
class Tier4Flags(Flags):
    biomass_years: str | None = None
    """The years whose mean biomass is B_MSY, as in 1982-2021."""
    mortality_years: str | None = None
    """For a fit: the years whose mean natural mortality is M."""
    m: float | None = None
    """Natural mortality M, per year."""
    gamma: float | None = None
    """F_MSY over M."""
    alpha: float | None = None
    """Where the control rule's slope would reach zero, as a share of B_MSY."""
    beta: float | None = None
    """The share of B_MSY under which the fishery closes."""
    group: str | None = None
    """Which size group, if the table holds several."""
    column: str | None = None
    """Which column holds the biomass."""
    out: Path | None = None
    """A new folder for a table and a report."""
    overwrite: Overwrite = False
    quiet: Quiet = False


def tier4(source: str, /, *, flags: Tier4Flags = Tier4Flags()) -> int:
    """Give Tier 4 advice from survey biomass alone, or from a size-structured fit.

    Parameters
    ----------
    source
        A table of year and biomass, the name ebs-survey, or the result folder of a fit.
    """
    advice = ddecrab.tier4(source, **flags.keywords())
    print(advice)
    return 0 if advice.converged else NOT_CONVERGED


def data(
    action: Literal["list", "get", "show", "export"],
    stock: str | None = None,
    /,
    *,
    area: str | None = None,
    out: Path | None = None,
    overwrite: bool = False,
) -> None:
    """List the named data sets, get one, show what was understood of a stock, or export it.

    Parameters
    ----------
    action
        What to do.
    stock
        A name or a path, as for fit.
    area
        Which area, if the file holds several.
    out
        For export: a new folder for the tidy tables.
    overwrite
        Replace an earlier export in that folder, if nobody has changed it.
    """
    result = ddecrab.data(action, stock, area=area, out=out, overwrite=overwrite)
    print(*(result if isinstance(result, list) else [result]), sep="\n")
