"""Does Pacific cod, as a living predator, help to forecast Bering Sea snow crab?

python experiments/ecosystems/cod_and_crab.py [alone] [cod] [lagged] [--hindcasts 4]

It needs the folders crab-stages and food-web in DDECRAB_DATA.
"""

import argparse
import os
from pathlib import Path
from typing import Any

import pandas as pd

import ddecrab

DATA = Path(os.environ["DDECRAB_DATA"])
FIRST, LAST = 1983, 2021  # the crab's first survey, and the cod's last catch
EATEN = ["M3", "M4", "M5"]  # cod seldom take larger crab
MODELS: dict[str, dict[str, Any]] = {
    "alone": {"species": "crab"},
    "cod": {"predators": [{"name": "cod", "stages": EATEN}]},
    "lagged": {"predators": [{"name": "cod", "stages": EATEN, "lag_years": 3}]},
}


def stock() -> Any:
    def of_crab(name: str) -> pd.DataFrame:
        rows = pd.read_csv(DATA / "crab-stages" / "snow" / f"{name}.csv").assign(species="crab")
        return rows[rows.get("time", rows.get("year")) < LAST + 1]

    def of_cod(name: str, in_year: float) -> pd.DataFrame:
        rows = pd.read_csv(DATA / "food-web" / f"{name}.csv").query("Taxon == 'Cod'")
        rows = rows[rows["Year"].between(FIRST, LAST)]
        return pd.DataFrame(
            {"species": "cod", "time": rows["Year"] + in_year, "t": 1e6 * rows["Mass"]}
        )

    survey = of_cod("survey", 0.5).rename(columns={"t": "value"})
    indices = pd.concat(
        [of_crab("indices"), survey.assign(series="survey", measures="biomass", unit="t")]
    )
    landings = pd.concat(
        [of_crab("landings"), of_cod("catch", 0.25).rename(columns={"t": "catch_t"})]
    )
    return ddecrab.IndexStock.from_frames(
        landings, indices, weights=of_crab("weights"), name="Bering Sea"
    )


def interval(row: Any) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*(row[x].item() for x in ("q50", "q025", "q975")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--hindcasts", type=int, default=4)
    arguments = parser.parse_args()
    for name in arguments.models:
        config = MODELS[name] | {"natural_mortality": 0.27}
        fit = ddecrab.fit(stock(), model="ecosystem", config=config, method="mle", progress=False)
        print(name, fit, *fit.problems, flush=True)
        if name != "alone":
            of_cod = fit.footprints.query(
                "species == 'crab' and fishery == 'cod' and period == 'last year'"
            )
            print("alpha", interval(fit.parameters.query("parameter == 'alpha[cod]'")))
            print("Footprint of the cod fishery on crab", interval(of_cod), flush=True)
        found = ddecrab.check(fit, hindcast=arguments.hindcasts, workers=1, progress=False)
        print(found["hindcast"].verdict, found["hindcast"].tables["skill"], sep="\n", flush=True)
