"""Tables 1 and 2 and Figures 3, 6, 7 and 8 of Szuwalski (2022), ours beside the published ones.

Ours are fitted from a neutral start. The published tables come from each run's .rep file, and the
published curves from running our model at the estimates in its .par file.
"""

from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ddecrab
from ddecrab.advice.overfishing import overfishing_advice
from ddecrab.models.outputs import flat
from ddecrab.models.two_sex import params_from_par
from ddecrab.reporting.figures.style import COLOURS, GREY, legend, panels, styled
from ddecrab.stocks.formats.admb import read_par
from ddecrab.stocks.named.sources import source_file

OUT = Path("results/szuwalski-2022")
PRESETS = ("status-quo", "vary-q", "vary-m", "vary-both")
DASHES = {"ours": "-", "published": ":"}
TABLE_1 = """recruitment_deviations initial_small_mature_males retained_length total_male_length
    female_discard_length survey_length trawl_length bsfrf_2009_length nmfs_2009_length m_prior
    maturity_smooth growth_males growth_females bsfrf_2009_biomass nmfs_2009_biomass cpue
    retained_catch male_discard_catch trawl_catch female_discard_catch survey_biomass f_penalty
    bsfrf_2010_biomass nmfs_2010_biomass first_year_survey_length bsfrf_2010_length
    nmfs_2010_length availability_smooth female_selectivity_smooth initial_numbers_smooth"""
TABLE_2 = {"MMB": "mmb_kt", "B35": "b_msy_kt", "F35": "f_msy", "FOFL": "f_ofl", "OFL": "ofl_kt"}
REP_COLUMNS = {"MMB": 4, "B35": 1, "F35": 5, "FOFL": 6, "OFL": 7}

Runs = dict[tuple[str, str], dict[str, Any]]  # outputs by preset and source


@jax.jit
def evaluated(model: Any, params: Any) -> dict[str, Any]:
    advice, details = overfishing_advice(model, params), flat(model.details(params))
    predicted = model.predict(params)._asdict()
    return (
        flat(model.series(params, 1.0)) | advice | predicted | {"maturation": details["maturation"]}
    )


def tables(fit: ddecrab.Fit, runs: Runs, objective: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one preset's columns of Table 1, and its rows of Table 2."""
    rep = source_file(f"ebs-2020/{fit.preset}/2016sc.rep").read_text().splitlines()
    management, terms = (np.array(line.split(), float) for line in rep[:2])
    ours = pd.Series(fit.summary["components"]).reindex(TABLE_1.split(), fill_value=0.0)
    table_1 = pd.DataFrame({"ours": ours, "published": terms[: len(ours)]})
    rows_sum, objectives = table_1.sum(), [fit.summary["objective"], objective]
    table_1.loc["sum, as in Table 1"] = rows_sum
    table_1.loc["smoothness of M and q"] = objectives - rows_sum
    table_1.loc["objective"] = objectives
    table_2 = pd.DataFrame(
        [
            {label: fit.advice[name] for label, name in TABLE_2.items()},
            {label: management[column] for label, column in REP_COLUMNS.items()},
        ],
        index=list(DASHES),
    )
    table_2["M"] = [runs[fit.preset, source]["natural_mortality"].mean() for source in DASHES]
    table_2["avg_rec"] = [runs[fit.preset, source]["recruits"].mean() / 10 for source in DASHES]
    return table_1, table_2


def lines(ax: Axes, runs: Runs, x: Any, y: Any, title: str) -> None:
    """Draw ``y``, the name of an output or a function of them all, for every run."""
    for (preset, source), run in runs.items():
        values, colour = y(run) if callable(y) else run[y], COLOURS[PRESETS.index(preset)]
        ax.plot(x, values, DASHES[source], color=colour, label=f"{preset}, {source}")
    ax.set(title=title, ylim=(0, None))


def figures(model: Any, runs: Runs) -> dict[int, Figure]:
    years, drawn = model.years, {}
    drawn[3], (ax,) = panels(height=4)
    seen = model.observations.query("series == 'Survey: mature male biomass'")
    spread = np.exp(1.96 * runs[PRESETS[0], "ours"]["sd"][seen.index])
    ax.vlines(seen["year"], seen["value"] / spread, seen["value"] * spread, GREY, linewidth=0.6)
    ax.plot(seen["year"], seen["value"], "o", color=GREY, markersize=3)
    title = "Mature male biomass in the survey (kt), with the observations' 95% intervals"
    lines(ax, runs, seen["year"], lambda run: run["expected"][seen.index], title)

    drawn[6], axes = panels(2, columns=1, sharex=True)
    lines(
        axes[0], runs, years, "biomass_kt", "Mature male biomass at mating (kt); level lines: B35"
    )
    lines(axes[1], runs, years, "biomass_female_kt", "Mature female biomass at mating (kt)")
    for (preset, source), run in runs.items():
        colour = COLOURS[PRESETS.index(preset)]
        axes[0].axhline(run["b_msy_kt"], color=colour, linestyle=DASHES[source], linewidth=0.6)

    drawn[7], axes = panels(3, columns=1, height=2.2)
    title = "Probability of terminal moult, males, by width (mm)"
    lines(axes[0], runs, model.stock.size_mm, lambda run: run["maturation"][0, -1], title)
    lines(axes[1], runs, years, "fishing_mortality", "Directed fishing mortality (per year)")
    lines(axes[2], runs, years, "recruits", "Male recruits (millions)")

    drawn[8], axes = panels(2, columns=1, sharex=True)
    lines(axes[0], runs, years, "natural_mortality", "Natural mortality, mature males (per year)")
    lines(axes[1], runs, years, "catchability", "Survey catchability, males")
    return drawn


def main() -> None:
    runs: Runs = {}
    table_1, table_2 = {}, {}
    for preset in PRESETS:
        fit = ddecrab.fit("ebs-2020", preset=preset, out=OUT / preset, overwrite=True)
        print(fit)
        par = read_par(source_file(f"ebs-2020/{preset}/2016sc.par"))
        ours = {name: summary.estimate for name, summary in fit.outputs["parameters"].items()}
        for source, params in zip(
            DASHES, (ours, params_from_par(fit.model, par.values)), strict=True
        ):
            runs[preset, source] = jax.device_get(evaluated(fit.model, params))
        table_1[preset], table_2[preset] = tables(fit, runs, par.objective)
    for number, table in enumerate((pd.concat(table_1, axis=1), pd.concat(table_2)), 1):
        table.round(4).to_csv(OUT / f"table-{number}.csv")
        print(f"\nTable {number}\n{table.round(2).to_string()}")
    with styled():
        for number, figure in figures(fit.model, runs).items():
            legend(figure)
            figure.savefig(OUT / f"figure-{number}.png")
    print(f"\nTables, figures and each fit's report are in {OUT}.")


if __name__ == "__main__":
    main()
