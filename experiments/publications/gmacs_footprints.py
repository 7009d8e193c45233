"""The fisheries footprint of every Alaskan crab stock, at the estimates of its latest GMACS run."""

from pathlib import Path

import pandas as pd

import ddecrab
from ddecrab.reporting.figures.style import band, panels, styled

OUT = Path("results/gmacs-footprints")
STOCKS = {
    "gmacs-snow": "Bering Sea snow crab",
    "gmacs-tanner": "Bering Sea Tanner crab",
    "gmacs-bbrkc": "Bristol Bay red king crab",
    "gmacs-nsrkc": "Norton Sound red king crab",
    "gmacs-smbkc": "St Matthew blue king crab",
    "gmacs-eag": "Eastern Aleutian golden king crab",
}


def footprint(name: str) -> pd.DataFrame:
    fit = ddecrab.fit(name, preset="published", out=OUT / name, overwrite=True)
    label = STOCKS[name] + " (not converged)" * (not fit.converged)
    return fit.series.query("quantity == 'footprint'").drop(columns="quantity").assign(stock=label)


def main() -> None:
    table = pd.concat(map(footprint, STOCKS))
    table.to_csv(OUT / "footprint.csv", index=False)
    by_stock = table.groupby("stock", sort=False)
    with styled():
        figure, axes = panels(len(STOCKS), sharex=True, sharey=True)
        for ax, (label, rows) in zip(axes, by_stock, strict=True):
            band(ax, rows["time"], rows, str(label))
            ax.set(title=label, ylim=(0, 1))
        figure.supxlabel("Year")
        figure.supylabel("Fisheries footprint of mature males, with 95% interval")
        figure.savefig(OUT / "footprint.png")
    print(by_stock["q50"].agg(["mean", "max", "last"]).round(2).to_string())
    print(f"Wrote {OUT / 'footprint.png'}")


if __name__ == "__main__":
    main()
