"""Simulation-based calibration of a model on a stock's catches, habitat and survey times.

Usage: python experiments/ecosystems/calibration.py [STOCK [MODEL [REPLICATES]]]
"""

import sys
from pathlib import Path

import ddecrab
from ddecrab.reporting.figures.checks import calibration_figure
from ddecrab.reporting.figures.style import styled


def main(stock: str = "example", model: str = "six-stage", replicates: str = "40") -> None:
    out = Path("results/calibration") / f"{Path(stock).name}-{model}"
    out.mkdir(parents=True, exist_ok=True)
    fit = ddecrab.fit(stock, model=model)
    finding = ddecrab.check(fit, self_test=int(replicates))["calibration"]
    for name, table in finding.tables.items():
        table.to_csv(out / f"{name}.csv", index=False)
    print(finding, *finding.notes, finding.tables["uniformity"].nsmallest(8, "p"), sep="\n")
    with styled():
        calibration_figure(finding).savefig(out / "ranks.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
