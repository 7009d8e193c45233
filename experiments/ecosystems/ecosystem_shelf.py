"""The three Scotian areas alone and linked, with temperature and halibut. Effects are as found."""

import pandas as pd
from ecosystem_forecasts import AREAS, RESULTS

import ddecrab
from ddecrab.reporting.sections.causes import effects_table
from ddecrab.reporting.verdict import status_sentences, verdict

if __name__ == "__main__":
    for area in (None, *AREAS):
        out = RESULTS / f"shelf-{area or 'linked'}"
        if not out.exists():
            ddecrab.fit(
                "scotian-shelf",
                area=area,
                model="ecosystem",
                preset="first",
                out=out,
                progress=False,
            )
        fit = ddecrab.load_fit(out)
        effects = effects_table(fit).drop(columns="Meaning").to_string(index=False)
        print(area or "Linked", verdict(fit), *status_sentences(fit), effects, sep="\n", flush=True)
    futures = {
        f"{degrees:+} °C": ddecrab.project(
            RESULTS / "shelf-linked", catch=8, covariates={"temperature": degrees}, progress=False
        ).table.iloc[-1]
        for degrees in (0, 2)
    }
    print(pd.DataFrame(futures).filter(like="biomass_kt", axis="index"))
