"""How good is Laplace's approximation here? Sample the same state-space models with NUTS."""

from pathlib import Path

import numpy as np
import pandas as pd

import ddecrab
from ddecrab.reporting.figures.style import COLOURS, DASHES, band, legend, panels, styled

OUT = Path("results/murphy-2018")
SEXES, METHODS = ("male", "female"), {"mle": "Laplace", "nuts": "NUTS"}


def natural_mortality(sex: str, method: str) -> pd.DataFrame:
    fit = ddecrab.fit("ebs-2020", model="ebs-state-space", preset=sex, method=method)
    print(fit, METHODS[method], fit.diagnostics)
    fixed = fit.parameters.set_index("parameter").loc[["mean_m", "m_sd"]]
    print(fixed[["q50", "q025", "q975"]].round(2).to_string(), flush=True)
    return fit.series.query("quantity == 'natural_mortality'").set_index("time")


def inside(one: pd.DataFrame, other: pd.DataFrame) -> int:
    return one["q50"].between(other["q025"], other["q975"]).sum()


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    with styled():
        figure, axes = panels(len(SEXES), columns=1, height=3.0, sharex=True)
        for ax, sex in zip(axes, SEXES, strict=True):
            laplace, nuts = both = [natural_mortality(sex, method) for method in METHODS]
            print(
                f"{sex}: of {len(nuts)} years, Laplace is inside the NUTS interval in "
                f"{inside(laplace, nuts)}, and NUTS inside Laplace's in {inside(nuts, laplace)}; "
                f"the medians differ by at most {np.abs(laplace['q50'] - nuts['q50']).max():.3f}"
            )
            for M, label, colour, dash in zip(
                both, METHODS.values(), COLOURS, DASHES, strict=False
            ):
                band(ax, M.index, M, label, colour, dash)
            ax.set(title=f"{sex.capitalize()}s", ylabel="Natural mortality (per year)", ylim=0)
        axes[-1].set_xlabel("Year")
        legend(figure)
        figure.savefig(OUT / "laplace-and-nuts.png")
