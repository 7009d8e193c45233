"""Figure 5 of Szuwalski (2022): nine peels of each of the four 2020 models.

The published peels kept some later data and penalties. These drop all of it.
Usage: python experiments/publications/retrospective_2020.py [PRESET ...]
"""

import sys
from pathlib import Path

import pandas as pd

import ddecrab
from ddecrab.checks.retrospective import BIOMASS
from ddecrab.reporting.figures.checks import draw_peels
from ddecrab.reporting.figures.style import legend, panels, styled

OUT = Path("results/retrospective-2020")
PRESETS = ("status-quo", "vary-q", "vary-m", "vary-both")
SURVEY = "Index: Survey: mature male biomass"
PEELS = 9


def main(presets: list[str]) -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    findings = {}
    for preset in presets:
        fit = ddecrab.fit("ebs-2020", preset=preset)
        findings[preset] = finding = ddecrab.check(fit, retro=PEELS)["retrospective"]
        finding.tables["peels"].to_csv(OUT / f"{preset}-peels.csv", index=False)
        print(preset, f"(objective {fit.estimate.objective:.3f})", finding, *finding.notes)

    rho = pd.concat({p: f.tables["rho"].set_index("quantity") for p, f in findings.items()})
    rho.to_csv(OUT / "rho.csv")
    print(rho.round(3))
    with styled():
        figure, axes = panels(2 * len(findings), columns=2, height=2.2)
        for row, (preset, finding) in enumerate(findings.items()):
            for ax, quantity in zip(axes[2 * row :], (SURVEY, BIOMASS), strict=False):
                draw_peels(ax, finding, quantity)
                ax.set_ylabel(f"{preset} (kt)")
        legend(figure)
        figure.savefig(OUT / "retrospective.png")


if __name__ == "__main__":
    main(sys.argv[1:] or list(PRESETS))
