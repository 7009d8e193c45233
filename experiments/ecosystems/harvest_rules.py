"""Harvest rules for each Scotian area, with the ecosystem model as the truth, now and warmer.

The truth has temperature and halibut, as in ecosystem_shelf.py. Warming is 0.1 °C a year.
"""

import numpy as np
import pandas as pd
from ecosystem_forecasts import AREAS, RESULTS

import ddecrab
from ddecrab.reporting.figures.style import styled
from ddecrab.reporting.sections.rules import readable_performance, trade_off_figure

YEARS = 20
CLIMATES = {"present": None, "warming": {"temperature": np.linspace(0.1, 2, YEARS)}}


def tried(area: str) -> pd.DataFrame:
    out = RESULTS / f"shelf-{area}"
    if not out.exists():
        ddecrab.fit(
            "scotian-shelf", area=area, model="ecosystem", preset="first", out=out, progress=False
        )
    fit, tables = ddecrab.load_fit(out), []
    rules = {
        rule: rule for rule in ("dfo:rate=0.1", "dfo", "dfo:rate=0.3", "dfo:cap=0.2", "rate=0.2")
    }
    rules["no catch"] = "catch=0"
    rules["recent catch"] = f"catch={fit.model.stock.catch_kt()[-5:].mean():.3g}"
    for climate, covariates in CLIMATES.items():
        result = ddecrab.evaluate(
            fit, rule=rules, years=YEARS, covariates=covariates, progress=False
        )
        print(
            f"\n{area}, {climate}; converged: {fit.converged}. {result.notes[2 + bool(covariates)]}"
        )
        print(readable_performance(result).to_string(index=False), flush=True)
        with styled():
            trade_off_figure(result).savefig(RESULTS / f"rules-{area}-{climate}.png")
        tables.append(result.table.assign(area=area, climate=climate))
    return pd.concat(tables)


if __name__ == "__main__":
    pd.concat(map(tried, AREAS)).to_csv(RESULTS / "rules.csv", index=False)
    print(f"Wrote {RESULTS / 'rules.csv'}")
