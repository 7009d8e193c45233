"""What the fisheries footprint depends on in each Scotian Shelf area, by Sobol indices.

Landings, habitat and each six-stage parameter vary independently, first by ±10% about the posterior
mean. Then the parameters span their 95% intervals, which ignores their correlations, so that many
sets drive a stage below zero.
Usage: python experiments/areas/footprint_sensitivity.py [BASE_SAMPLES]
"""

import sys
from pathlib import Path

import pandas as pd

import ddecrab
from ddecrab.reporting.figures.style import legend, panels, styled
from ddecrab.reporting.sections.sweeps import draw_ranking

OUT = Path("results/footprint-sensitivity")
AREAS = ("nens", "sens", "4x")
TENTH = "0.9x:1.1x"
RANGES = {"±10%": TENTH, "95% intervals": None}


def main(samples: int) -> None:
    results = {}
    for area in AREAS:
        fit = ddecrab.fit(area)
        print(fit)
        for label, span in RANGES.items():
            vary = dict.fromkeys(fit.parameters["parameter"], span)
            results[label, area] = result = ddecrab.sweep(
                fit,
                vary=vary | {"landings": TENTH, "habitat": TENTH},
                design="sobol",
                samples=samples,
                outputs=["mean_footprint", "footprint"],
                out=OUT / area,
            )
            print(label, result, result.indices.head(4).round(2).to_string(), sep="\n")
    tables = {key: result.indices for key, result in results.items()}
    pd.concat(tables, names=["ranges", "area", "row"]).to_csv(OUT / "indices.csv")

    with styled():
        figure, axes = panels(len(results))
        cells = ((label, area) for label in RANGES for area in AREAS)
        for ax, (label, area) in zip(axes, cells, strict=True):
            rows = tables[label, area].query("output == 'mean_footprint'")
            names = rows["factor"].str.removesuffix("_multiple")
            draw_ranking(ax, rows.assign(factor=names), "total")
            invalid = results[label, area].finding.values["invalid_share"]
            ax.set_title(f"{area}, {label}: {invalid:.0%} invalid")
        figure.supylabel("What the mean footprint at the census depends on", fontsize="medium")
        legend(figure)
        figure.savefig(OUT / "indices.png")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1024)
