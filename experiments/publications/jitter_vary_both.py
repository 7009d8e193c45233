"""How many optima has the 2020 model with yearly M and yearly q, and what OFL does each give?

Usage: python experiments/publications/jitter_vary_both.py [SEARCHES]
"""

import sys
from pathlib import Path

import ddecrab
from ddecrab.reporting.figures.checks import jitter_figure
from ddecrab.reporting.figures.style import styled

OUT = Path("results/jitter-vary-both")


def main(searches: int) -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    fit = ddecrab.fit("ebs-2020", preset="vary-both")
    finding = ddecrab.check(fit, jitter=searches)["jitter"]
    for name, table in finding.tables.items():
        table.to_csv(OUT / f"{name}.csv", index=False)
    print(finding, *finding.notes, finding.tables["optima"].round(3).to_string(), sep="\n")
    with styled():
        jitter_figure(finding).savefig(OUT / "jitter.png")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
