"""Murphy, Rugolo & Turnock (2018): our Table 1 beside theirs, and M from three models together.

The reports of the two fits, written beside the table, hold the content of their Figures 1 to 4.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import ddecrab
from ddecrab.reporting.figures.style import COLOURS, DASHES, GREY, band, legend, panels, styled
from ddecrab.stocks.named.sources import source_file

OUT = Path("results/murphy-2018")
# Their estimates and CVs, with numbers in millions. Cells lost from our copy are left out.
TABLE_1 = {
    "female": {
        "initial_size_mm[old-shell mature]": (55.8, 0.01),
        "initial_size_sd[immature]": (0.2, 0.04),
        "initial_size_sd[new-shell mature]": (0.1, 0.04),
        "initial_size_sd[old-shell mature]": (0.1, 0.05),
        "initial_numbers[immature]": (484, 0.05),
        "initial_numbers[new-shell mature]": (3190, 0.05),
        "initial_numbers[old-shell mature]": (2010, 0.05),
        "mean_recruits": (1768, 0.15),
        "recruits_sd": (0.4, 0.12),
        "recruit_size_mm": (42.1, 0.0),
        "recruit_size_sd": (0.16, 0.01),
        "mean_m": (0.49, 0.03),
        "m_sd": (0.35, 0.0),
    },
    "male": {
        "initial_size_mm[mature]": (75.5, 0.01),
        "initial_size_sd[immature]": (0.3, 0.04),
        "initial_size_sd[mature]": (0.2, 0.05),
        "initial_numbers[immature]": (5033, 0.14),
        "initial_numbers[mature]": (1295, 0.14),
        "mean_recruits": (2588, 0.12),
        "recruits_sd": (0.62, 0.13),
        "recruit_size_mm": (38.4, 0.01),
        "recruit_size_sd": (0.17, 0.06),
        "mean_m": (0.36, 0.19),
        "m_sd": (0.34, 0.16),
        "mean_f": (0.28, 0.14),
        "f_sd": (1.7, 0.07),
        "selectivity_slope": (0.33, 0.09),
    },
}
FEMALE_M_IN_TEXT = {1984: 3.34, 1986: 0.04, 1988: 0.08, 1993: 1.92, 2008: 0.09}


def fitted(stock: str, model: str, preset: str) -> ddecrab.Fit:
    folder = OUT / f"{model}-{preset}"
    fit = ddecrab.fit(stock, model=model, preset=preset, out=folder, overwrite=True)
    print(fit)
    return fit


def table_1(sex: str, fit: ddecrab.Fit) -> pd.DataFrame:
    ours = fit.parameters.set_index("parameter")
    ours = ours[~ours.index.str.startswith(("log_", "maturation"))]
    theirs = pd.DataFrame(TABLE_1[sex], index=["published", "published_cv"]).T
    table = pd.DataFrame({"ours": ours["estimate"], "our_cv": ours["sd"] / ours["estimate"]})
    return table.join(theirs)


def yearly(fit: ddecrab.Fit, name: str = "natural_mortality") -> pd.DataFrame:
    return fit.series[fit.series["quantity"] == name].set_index("time")


def draw(runs: dict[str, dict[str, pd.DataFrame]], published: dict[str, pd.Series]) -> None:
    with styled():
        figure, axes = panels(2, columns=1, height=3.2, sharex=True)
        for ax, (sex, series) in zip(axes, runs.items(), strict=True):
            for i, (label, M) in enumerate(series.items()):
                band(ax, M.index, M, label, COLOURS[i], DASHES[i])
            ax.plot(published[sex], "o", color=GREY, ms=4, label="Murphy et al. (2018)")
            top = max(published[sex].max(), *(M["q50"].max() for M in series.values()))
            ax.set(title=f"Mature {sex}s", ylabel="Natural mortality (per year)")
            ax.set_ylim(0, 1.15 * top)
        axes[-1].set_xlabel("Year")
        legend(figure)
        figure.savefig(OUT / "natural-mortality.png")


def main() -> None:
    fits = {sex: fitted("ebs-2020", "ebs-state-space", sex) for sex in ("male", "female")}
    two_sex = fitted("ebs-2020", "ebs-two-sex", "vary-m")
    research = fitted("ebs-2023-males", "ebs-research", "published")

    table = pd.concat({sex: table_1(sex, fit) for sex, fit in fits.items()}, names=["sex"])
    table.to_csv(OUT / "table-1.csv")
    print(table.round(2).to_string(na_rep=""))

    male_m = pd.read_csv(source_file("murphy-2018/murphy_m.csv"), index_col="year")["M"]
    runs = {sex: {"State-space": yearly(fit)} for sex, fit in fits.items()}
    runs["male"] |= {"Two-sex, vary-m": yearly(two_sex), "Research": yearly(research)}
    runs["female"]["Two-sex, vary-m"] = yearly(two_sex, "natural_mortality_female")
    draw(runs, {"male": male_m, "female": pd.Series(FEMALE_M_IN_TEXT)})

    for label, series in runs["male"].items():
        correlation = np.corrcoef(series["estimate"].reindex(male_m.index), male_m)[0, 1]
        print(f"{label}: male M correlates {correlation:.2f} with the published path")
    for sex, series in runs.items():
        M = series["State-space"]["estimate"]
        print(
            f"{sex} M averages {M.mean():.2f}, from {M.min():.2f} in {M.idxmin():.0f} "
            f"to {M.max():.2f} in {M.idxmax():.0f}"
        )


if __name__ == "__main__":
    main()
