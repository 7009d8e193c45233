"""Table 1 of Szuwalski (2023), and its comparison of advice across models and tiers.

The paper's runs end with the 2022 survey and are not public, so the 2023 files are cut back a
year. Only its status quo can be rebuilt that way; docs/gmacs-snow.md says why.
"""

from pathlib import Path

import jax
import pandas as pd

import ddecrab
from ddecrab.advice.overfishing import overfishing_advice
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.gmacs import params_from_par
from ddecrab.models.parameters.space import Space
from ddecrab.reporting.figures.style import COLOURS, DASHES, GREY, band, panels, styled
from ddecrab.stocks.named.sources import source_file

OUT = Path("results/szuwalski-2023")
LAST_SURVEY = 2022
ADVICE = {
    "tier": 3,
    "recruitment_years": [1982, 2021],
    "biomass_years": [1982, 2021],
    "bycatch_years": [2011, 2021],
    "mortality_years": [1982, 2017],
}
RUNS = {
    "Status quo": ("ebs-2023", "status-quo", {"advice": ADVICE}),
    "Focused": ("ebs-2023", "focused", {"advice": ADVICE}),
    "Focused + vary M": ("ebs-2023", "focused-vary-m", {"advice": ADVICE}),
    "Research": ("ebs-2023-males", "document", {}),
}
COLUMNS = ["mmb_kt", "b_msy_kt", "f_msy", "f_ofl", "ofl_kt"]
TABLE_1 = {
    ("Status quo", 3): (41.209, 183.148, 1.504, 0.324, 10.322),
    ("Focused", 3): (93.924, 80.304, 83.867, 41.436, 21.879),
    ("Focused + vary M", 3): (39.426, 44.967, 127.889, 21.132, 8.192),
    ("Status quo", 4): (41.421, 249.183, 0.285, 0.0, 0.119),
    ("Focused", 4): (93.904, 215.388, 0.412, 0.092, 0.5),
    ("Focused + vary M", 4): (39.426, 162.445, 0.192, 0.0, 0.036),
}


def fit(stock: str, preset: str, config: dict) -> ddecrab.Fit:
    data = ddecrab.load_stock(stock).until(LAST_SURVEY)
    return ddecrab.fit(data, preset=preset, config=config, out=OUT / preset, overwrite=True)


def from_2023_estimates() -> list:
    """Refit the cut status quo from the run of 2023, which leads to the optimum nearest to it."""
    full = build_model(
        "ebs-gmacs", ddecrab.load_stock("ebs-2023"), "status-quo", {"advice": ADVICE}
    )
    space, cut = Space.of(full.parameters), relatives.peeled(full, 1)
    start = space.flatten(params_from_par(full, source_file("ebs-2023/status-quo/gmacs.par")))
    estimate = optimise(cut, OptimizerSettings(), seed=0, start=start)
    print(f"From the 2023 estimates, the status quo reaches {estimate.objective:.3f}")
    advice = jax.jit(overfishing_advice)(cut, space.unflatten(estimate.point))
    source = "ours, from the 2023 estimates" + " (not converged)" * bool(estimate.problems)
    return ["Status quo", 3, source, *(float(advice[name]) for name in COLUMNS)]


def table_1(fits: dict[str, ddecrab.Fit]) -> pd.DataFrame:
    rows = [from_2023_estimates()]
    for (run, tier), published in TABLE_1.items():
        advice = fits[run].advice
        ours = [advice["mmb_kt"], *(advice[f"tier{tier}_{name}"] for name in COLUMNS[1:])]
        source = "ours" if fits[run].converged else "ours (not converged)"
        rows += [(run, tier, "published", *published), (run, tier, source, *ours)]
    return pd.DataFrame(rows, columns=["run", "tier", "source", *COLUMNS])


def past_advice(research: ddecrab.Fit) -> pd.DataFrame:
    """Return what three Tier 4 rules would have advised since the fishery was rationalised."""
    rules = {
        "Research, M = 0.27": ddecrab.tier4(research, m=0.27),
        "Research, mean M": ddecrab.tier4(research, mortality_years="all"),
        "Survey alone": ddecrab.tier4("ebs-survey"),
    }
    table = pd.concat(rule.by_year.assign(run=run, tier=4) for run, rule in rules.items())
    return table[table["year"].between(2005, LAST_SURVEY)]


def draw(fits: dict[str, ddecrab.Fit], advice: pd.DataFrame, past: pd.DataFrame) -> None:
    figure, (biomass, limits, history) = panels(3, columns=1, height=3)
    for i, (run, result) in enumerate(fits.items()):
        mmb = result.series.query("quantity == 'biomass_kt'")
        band(biomass, mmb["time"], mmb, run, COLOURS[i], DASHES[i])
    biomass.set(title="Mature male biomass at mating, with 95% intervals", ylabel="kt", ylim=0)

    names = advice["run"] + ", Tier " + advice["tier"].astype(str)
    is_ours = advice["source"].isin(["ours", "ours (not converged)"])
    is_published = advice["source"] == "published"
    limits.barh(names[is_ours], advice["ofl_kt"][is_ours], color=COLOURS[0], label="Ours")
    limits.plot(
        advice["ofl_kt"][is_published], names[is_published], "D", color=COLOURS[1], label="Table 1"
    )
    limits.set(title=f"Overfishing level for {LAST_SURVEY} (kt)")
    limits.invert_yaxis()

    for i, (run, rows) in enumerate(past.groupby("run", sort=False)):
        history.plot(rows["year"], rows["ofl_kt"], DASHES[i], color=COLOURS[i], label=run)
    landed = fits["Status quo"].series.query("quantity == 'catch_kt' and time >= 2005")
    history.plot(landed["time"], landed["estimate"], "o", color=GREY, label="Retained catch")
    history.set(title="Tier 4 overfishing levels, in hindsight", ylabel="kt", ylim=0)
    history.set_xticks(range(2005, LAST_SURVEY + 1, 2))
    for ax in figure.axes:
        ax.legend()
    figure.savefig(OUT / "advice.png")


def main() -> None:
    fits = {run: fit(*request) for run, request in RUNS.items()}
    past = past_advice(fits["Research"])
    latest = past[past["year"] == LAST_SURVEY].assign(source="ours")
    table = table_1(fits)
    advice = pd.concat([table, latest.reindex(columns=table.columns)], ignore_index=True)
    advice.to_csv(OUT / "advice.csv", index=False)
    past.to_csv(OUT / "past-advice.csv", index=False)
    with styled():
        draw(fits, advice, past)
    print(advice.round(3).to_string(index=False, na_rep=""))
    print({run: round(result.summary["objective"], 3) for run, result in fits.items()})
    print(f"Wrote {OUT / 'advice.png'}")


if __name__ == "__main__":
    main()
