"""The commands that need no data: simulate and dynamics."""

from dataclasses import dataclass
from pathlib import Path

import ddecrab
from ddecrab.cli.options import (
    Flags,
    NewFolder,
    Overwrite,
    Quiet,
    Seed,
    Whole,
    WholeOrNone,
    numbers,
)


@dataclass(frozen=True)
class SimulateFlags(Flags):
    out: NewFolder
    area: str | None = None
    """Which area, if the stock's file holds several."""
    model: str | None = None
    """As for fit. By default, the one that suits the stock."""
    preset: str = "default"
    """The settings to start from."""
    config: Path | None = None
    """A TOML file with a table of parameters, and any settings."""
    engine: str | None = None
    """For the delay models: jitcdde (the default for one run), native (for several) or jax."""
    years: WholeOrNone = None
    """Without a stock: how many years, from year 1. By default, 100."""
    f: str | None = None
    """An instantaneous rate of fishing, summed over the year: one, or one for each year."""
    catch: str | None = None
    """A yearly catch in kt: one, or one for each year."""
    rule: str | None = None
    """A harvest rule, as for evaluate, with perfect knowledge."""
    fishery: list[str] | None = None
    """In a model of species: trawl:f=0.2, trawl:catch=5 or trawl:RULE. May be repeated."""
    season: str | None = None
    """When the fishery is open, in fractions of a year, as in 0.25:0.5. By default, all year."""
    habitat: str | None = None
    """The habitat, as a multiple: one number, or one for each year."""
    covariate: list[str] | None = None
    """As for project, such as temperature=+2. May be repeated."""
    replicates: WholeOrNone = None
    """How many runs, each with process errors of its own. By default, one."""
    seed: Seed = 0
    write_stock: Path | None = None
    """A new folder for the first replicate's surveys and landings, which fit can read."""
    overwrite: Overwrite = False
    quiet: Quiet = False


def simulate(stock: str | None = None, /, *, flags: SimulateFlags) -> None:
    """Run a model from given parameters, with and without fishing. It needs no stock.

    Parameters
    ----------
    stock
        Whose landings and habitat to use, if anyone's: a name or a path, as for fit.
    """
    from ddecrab.reporting.page.painting import second_painter

    lists = {"f": flags.f, "catch": flags.catch, "habitat": flags.habitat}
    read = {name: numbers(f"--{name}", text) or None for name, text in lists.items()}
    with second_painter():  # it starts while this process is busy with imports
        result = ddecrab.simulate(stock, **flags.keywords(**read))
    caveats = [f"Warning: {w}" for w in result.warnings] + [f"Note: {n}" for n in result.notes]
    written = [f"Stock: {flags.write_stock}"] if flags.write_stock else []
    print(*caveats, *written, f"Report: {flags.out / 'report.html'}", sep="\n")


@dataclass(frozen=True)
class DynamicsFlags(Flags):
    model: str | None = None
    """logistic-dde, six-stage, ecosystem, or FILE.py:NAME. A fit needs only a model of your own."""
    preset: str | None = None
    """The settings to start from."""
    config: Path | None = None
    """A TOML file with a table of parameters, and any settings, as for simulate."""
    vary: list[str] | None = None
    """A parameter, a lag, a covariate, f or habitat, with its range: r=0.1:2 or v=0.5x:2x. Give
    two for a map of stability."""
    f: float = 0.0
    """A steady, instantaneous rate of fishing."""
    fishery: list[str] | None = None
    """In a model of species, the steady F of a fishery, as in trawl:f=0.2. May be repeated."""
    habitat: float = 1.0
    """The habitat, as a multiple of its last value."""
    covariate: list[str] | None = None
    """A lasting change of a covariate, such as temperature=+2. May be repeated."""
    season: str | None = None
    """Without a fit: the season, FROM:TO, for which the reference points are converted."""
    share: float = 0.4
    """The share of unfished biomass that the third reference F leaves."""
    draws: Whole = 400
    """How many draws of a fit to take."""
    seed: Seed = 0
    out: Path | None = None
    """A new folder for the results. By default, dynamics in the fit's folder, or ./dynamics."""
    overwrite: Overwrite = False
    quiet: Quiet = False


def dynamics(folder: Path | None = None, /, *, flags: DynamicsFlags = DynamicsFlags()) -> None:
    """Find a delay model's equilibria, cycles, tipping points and yield curve.

    Parameters
    ----------
    folder
        The result folder of a fit. Without one, give --model.
    """
    from ddecrab.reporting.page.painting import second_painter

    out = flags.out or (None if folder else Path("dynamics"))
    with second_painter():
        result = ddecrab.dynamics(folder, **flags.keywords(out=out))
    print(result, *(f"Note: {note}" for note in result.notes), sep="\n")
    print(f"Report: {(out or result.folder) / 'report.html'}")
