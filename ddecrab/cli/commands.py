"""The commands. Each imports its work only when it runs, so that --help stays quick."""

from pathlib import Path
from typing import Literal

import ddecrab
from ddecrab.cli.options import NOT_CONVERGED, NewFolder, Overwrite, Quiet, Seed


def fit(
    stock: str,
    /,
    *,
    out: NewFolder,
    area: str | None = None,
    model: str | None = None,
    preset: str = "default",
    config: Path | None = None,
    engine: str | None = None,
    method: str | None = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> int:
    """Fit a model to a stock, and write tables, figures and a report.

    Parameters
    ----------
    stock
        A name from `ddecrab data list`, or the path of a folder, table, workbook, R workspace or
        ADMB data file.
    area
        Which area, if the file holds several. For the ecosystem model, also all, or a list.
    model
        six-stage, ecosystem, logistic, logistic-dde, ebs-two-sex, ebs-gmacs, ebs-research or
        ebs-state-space; or FILE.py:NAME for a delay model of your own. By default, the one
        that suits the stock.
    preset
        The settings to start from: default, or those of a publication, such as choi2023.
    config
        A TOML file of settings and priors, laid over the preset.
    engine
        For the delay models: native (the default), jax or jitcdde.
    method
        nuts or mle. By default, the model's own.
    """
    from ddecrab.reporting.page.painting import second_painter

    with second_painter():  # it starts while this process is busy with imports
        result = ddecrab.fit(
            stock,
            area=area,
            model=model,
            preset=preset,
            config=config,
            engine=engine,
            method=method,
            seed=seed,
            out=out,
            overwrite=overwrite,
            progress=not quiet,
        )
    from ddecrab.reporting.verdict import status_sentences, verdict

    warnings = [f"Warning: {warning}" for warning in result.warnings]
    notes = [f"Note: {note}" for note in result.notes]
    print(verdict(result), *warnings, *status_sentences(result), *notes, sep="\n")
    print(f"Report: {out / 'report.html'}")
    return 0 if result.converged else NOT_CONVERGED


def simulate(
    stock: str,
    /,
    *,
    out: NewFolder,
    area: str | None = None,
    model: str | None = None,
    preset: str = "default",
    config: Path | None = None,
    engine: str | None = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a model from given parameters, with and without fishing.

    Parameters
    ----------
    stock
        Whose landings and habitat to use: a name or a path, as for fit.
    area
        Which area, if the file holds several.
    model
        As for fit. By default, the one that suits the stock.
    preset
        The settings to start from.
    config
        A TOML file with a table of parameters, and any settings.
    engine
        For the delay models: jitcdde (the default), native or jax.
    """
    result = ddecrab.simulate(
        stock,
        area=area,
        model=model,
        preset=preset,
        config=config,
        engine=engine,
        out=out,
        overwrite=overwrite,
    )
    caveats = [f"Warning: {w}" for w in result.warnings] + [f"Note: {n}" for n in result.notes]
    print(*caveats, f"Report: {out / 'report.html'}", sep="\n")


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


def tier4(
    source: str,
    /,
    *,
    biomass_years: str | None = None,
    mortality_years: str | None = None,
    m: float | None = None,
    gamma: float | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    group: str | None = None,
    column: str | None = None,
    out: Path | None = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> int:
    """Give Tier 4 advice from survey biomass alone, or from a size-structured fit.

    Parameters
    ----------
    source
        A table of year and biomass, the name ebs-survey, or the result folder of a fit.
    biomass_years
        The years whose mean biomass is B_MSY, as in 1982-2021.
    mortality_years
        For a fit: the years whose mean natural mortality is M.
    m
        Natural mortality M, per year.
    gamma
        F_MSY over M.
    alpha
        Where the control rule's slope would reach zero, as a share of B_MSY.
    beta
        The share of B_MSY under which the fishery closes.
    group
        Which size group, if the table holds several.
    column
        Which column holds the biomass.
    out
        A new folder for a table and a report.
    """
    advice = ddecrab.tier4(
        source,
        biomass_years=biomass_years,
        mortality_years=mortality_years,
        m=m,
        gamma=gamma,
        alpha=alpha,
        beta=beta,
        group=group,
        column=column,
        out=out,
        overwrite=overwrite,
        progress=not quiet,
    )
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
