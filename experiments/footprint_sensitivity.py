"""What the fisheries footprint depends on in each Scotian Shelf area, by Sobol indices.

Each six-stage parameter spans its 95% posterior interval, landings ±20% and habitat ±20%. They
vary independently, as the posterior's do not, so many sets drive a stage below zero.
Usage: python experiments/footprint_sensitivity.py [BASE_SAMPLES]
"""

import sys
from pathlib import Path

import pandas as pd

import ddecrab
from ddecrab.reporting.style import legend, panels, styled
from ddecrab.reporting.sweeps import draw_ranking

OUT = Path("results/footprint-sensitivity")
AREAS = ("nens", "sens", "4x")
PANELS = {"mean_footprint": "mean footprint", "invalid": "whether a set is invalid"}


def main(samples: int) -> None:
    tables = {}
    for area in AREAS:
        fit = ddecrab.fit(area)
        vary = dict.fromkeys(fit.model.parameters) | {"landings": (0.8, 1.2), "habitat": (0.8, 1.2)}
        outputs = ["mean_footprint", "footprint", "biomass_kt"]
        result = ddecrab.sweep(
            fit, vary=vary, design="sobol", samples=samples, outputs=outputs, out=OUT / area
        )
        tables[area] = result.indices
        print(area, fit, result, result.indices.head(6).round(2).to_string(), sep="\n")
    pd.concat(tables, names=["area", "row"]).to_csv(OUT / "indices.csv")

    with styled():
        figure, axes = panels(len(PANELS) * len(AREAS))
        cells = ((output, area) for output in PANELS for area in AREAS)
        for ax, (output, area) in zip(axes, cells, strict=True):
            ax.set_title(f"{area}: {PANELS[output]}")
            if len(rows := tables[area].query("output == @output")):
                draw_ranking(ax, rows, "total")
        legend(figure)
        figure.savefig(OUT / "indices.png")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2048)
