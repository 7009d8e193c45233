"""Immature and mature Bering Sea males, with temperature, density and cod.

Their natural mortality is set beside that of Szuwalski et al. (2023), who took males of 30 to
95 mm. These are all the males, since the fishery takes the larger ones. It needs ebs-covariates
under DDECRAB_DATA.
"""

import os
from pathlib import Path

import pandas as pd
from ecosystem_forecasts import RESULTS
from matplotlib.figure import Figure

import ddecrab
from ddecrab.reporting.figures import style
from ddecrab.reporting.sections.causes import effects_table
from ddecrab.reporting.verdict import verdict

FOLDER = Path(os.environ.get("DDECRAB_DATA", ""), "ebs-covariates")
FIRST_YEAR, LAST_SOUND_YEAR = 1989, 2019  # later temperatures look misaligned
WEIGHT_KG = 0.6  # about that of a retained male. It only turns numbers into kt
STAGES = {"immature": "M2", "mature": "M1"}
CONFIG = {
    "stages": [
        {"name": "immature", "recruits": 1, "moults_to": {"mature": 1}, "lag_years": 0},
        {"name": "mature", "fished": True},
    ],
    "mortality_errors": "by stage",
    "effects": [
        *(
            {"covariate": "temperature", "on": "mortality", "stages": [x], "name": x}
            for x in STAGES
        ),
        {"covariate": "cod", "on": "predation", "stages": ["immature"]},
    ],
    # Crab of 30 mm take some years to mature, and the trawl misses many of them.
    "priors": {"v": {"dist": "lognormal", "median": 0.3, "sd": 0.5}},
}


def bering_males() -> ddecrab.IndexStock:
    source = ddecrab.load_stock("ebs-2023-males").tables
    survey = source["indices"].query("year >= @FIRST_YEAR")
    catch = source["catches"].query("type == 'retained' and year >= @FIRST_YEAR")
    water = pd.read_csv(FOLDER / "temperature_occupied.csv", index_col="Year")["Temperature"]
    cod = pd.read_csv(FOLDER / "cod_consump.csv", index_col="Year")["steve_50cm"]
    series = pd.DataFrame({"temperature": water, "cod": cod}).loc[:LAST_SOUND_YEAR]
    crab = 1e6 * survey["value"]
    tables = {
        # The crab year starts with the survey, and the fishery follows in winter.
        "landings": catch.assign(time=catch["year"] + 0.6, numbers=1e6 * catch["value"]),
        "indices": survey.assign(series=survey["maturity"], measures=survey["maturity"].map(STAGES))
        .assign(value=crab, sd=crab * survey["cv"], time=survey["year"])
        .assign(unit="crab", timing="before"),
        "weights": {"time": [FIRST_YEAR], "weight_kg": [WEIGHT_KG]},
        "covariates": series.reset_index(names="year").melt("year", var_name="covariate").dropna(),
    }
    frames = {n: table.frame(tables.get(n)) for n, table in ddecrab.IndexStock.layout.items()}
    return ddecrab.IndexStock("Bering Sea males", frames)


def compare(fit: ddecrab.Fit) -> Figure:
    published = pd.read_csv(FOLDER / "mortality_by_year.csv", index_col="year")
    figure, axes = style.panels(2)
    for ax, stage in zip(axes, STAGES, strict=True):
        ours = fit.series[fit.series["quantity"] == f"natural_mortality_{stage}"]
        ours, theirs = ours.set_index(fit.model.years), published[f"m_{stage}"]
        style.band(ax, ours.index, ours, "Ecosystem model")
        ax.plot(theirs, "o", color=style.GREY, ms=3, label="Szuwalski et al. (2023)")
        ax.set(title=stage.capitalize(), xlabel="Year", ylabel="Mortality, per year")
        both = pd.DataFrame({"ours": ours["q50"], "theirs": theirs}).dropna()
        print(
            stage,
            f"correlation {both.corr().iloc[0, 1]:.2f}; means",
            both.mean().round(2).to_dict(),
        )
        print(both.loc[2017:].round(2).T)
    style.legend(figure)
    return figure


if __name__ == "__main__":
    out = RESULTS / "bering"
    if not out.exists():
        ddecrab.fit(
            bering_males(),
            model="ecosystem",
            preset="first",
            config=CONFIG,
            out=out,
            progress=False,
        )
    fit = ddecrab.load_fit(out)
    print(
        verdict(fit),
        *fit.warnings,
        effects_table(fit).drop(columns="Meaning").to_string(),
        sep="\n",
    )
    print(fit.parameters.query("parameter.str.match('psi|omega|q')").round(3))
    with style.styled():
        compare(fit).savefig(RESULTS / "bering-mortality.png")
