"""The fisheries footprint of every Bering Sea model, beside that of the Scotian Shelf areas.

A fit that is already somewhere under results/ is reused. The others are made, with NUTS for the
Scotian Shelf, and kept in results/footprint-all/.
"""

import json
from pathlib import Path

import pandas as pd

import ddecrab
from ddecrab.reporting.figures.style import COLOURS, DASHES, band, panels, styled

RESULTS = Path("results")
OUT = RESULTS / "footprint-all"
SCOTIAN = "Scotian Shelf: fishable males, year-round"
# By region and label: the stock, the model and its preset.
RUNS = {
    "Eastern Bering Sea: mature males, at mating": {
        "Two-sex": ("ebs-2020", "ebs-two-sex", "default"),
        "GMACS": ("ebs-2023", "ebs-gmacs", "default"),
        "Research": ("ebs-2023-males", "ebs-research", "default"),
        "State-space": ("ebs-2020", "ebs-state-space", "male"),
    },
    SCOTIAN: {
        "N-ENS": ("nens", "six-stage", "default"),
        "S-ENS": ("sens", "six-stage", "default"),
        "4X": ("4x", "six-stage", "default"),
    },
}


def result_folder(stock: str, model: str, preset: str) -> Path:
    """Return the newest result of this run, making one if there is none."""
    files = sorted(RESULTS.rglob("fit.nc"), key=lambda file: -file.stat().st_mtime)
    for folder in (file.parent for file in files if file.with_name("summary.json").is_file()):
        summary = json.loads((folder / "summary.json").read_text())
        if (summary["stock"], summary["model"], summary["preset"]) == (stock, model, preset):
            return folder
    folder = OUT / f"{stock}-{model}-{preset}"
    ddecrab.fit(stock, model=model, preset=preset, out=folder)
    return folder


def footprint(region: str, label: str) -> pd.DataFrame:
    folder = result_folder(*RUNS[region][label])
    if not json.loads((folder / "summary.json").read_text())["converged"]:
        label += " (not converged)"
    print(f"{label}: {folder}")
    series = pd.read_csv(folder / "series.csv")
    # The Scotian areas fish in different seasons, so one census would not compare them.
    own = series[series["quantity"] == "footprint_year_round"]
    if own.empty:
        own = series[series["quantity"] == "footprint"]
        label += " (at the census)" if region == SCOTIAN else ""
    return own.assign(region=region, run=label)


def main() -> None:
    table = pd.concat(footprint(region, label) for region in RUNS for label in RUNS[region])
    OUT.mkdir(parents=True, exist_ok=True)
    table.to_csv(OUT / "footprint.csv", index=False)
    with styled():
        figure, axes = panels(2, height=3.6, sharex=True, sharey=True)
        for ax, (region, rows) in zip(axes, table.groupby("region", sort=False), strict=True):
            for i, (run, series) in enumerate(rows.groupby("run", sort=False)):
                band(ax, series["time"], series, run, COLOURS[i], DASHES[i])
            ax.set(title=region, xlabel="Year", ylim=(0, 1))
            ax.legend(loc="upper left", ncols=2)
        axes[0].set_ylabel("Fisheries footprint, 1 − B/B₀, with 95% interval")
        figure.savefig(OUT / "footprint.png")
    summary = table.groupby(["region", "run"], sort=False).agg(
        first=("time", "first"),
        last=("time", "last"),
        mean=("q50", "mean"),
        highest=("q50", "max"),
        latest=("q50", "last"),
    )
    print(summary.round(2).to_string())
    print(f"Wrote {OUT / 'footprint.png'}")


if __name__ == "__main__":
    main()
