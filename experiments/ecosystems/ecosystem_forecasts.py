"""The ecosystem model in each Scotian area: does it converge, and do its forecasts of M1 hold?

python experiments/ecosystems/ecosystem_forecasts.py [seeds] [forecasts] [SETTINGS.toml]
"""

import sys
import time
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

import ddecrab
from ddecrab.checks.scoring import SCORES, scores, scores_by

AREAS = ("nens", "sens", "4x")
RESULTS = Path("results/ecosystem")


def seeds(config: str | None) -> None:
    for area in AREAS:
        for seed in range(3):
            began = time.perf_counter()
            fit = ddecrab.fit(area, model="ecosystem", config=config, seed=seed, progress=False)
            figures = ", ".join(f"{name} {value:.4g}" for name, value in fit.diagnostics.items())
            print(f"{fit}, seed {seed}, {time.perf_counter() - began:.0f} s: {figures}", flush=True)


def forecasts(config: str | None) -> None:
    found = {}
    for area in AREAS:
        out = RESULTS / (area + (f"-{Path(config).stem}" if config else ""))
        if not out.exists():
            ddecrab.fit(area, model="ecosystem", config=config, out=out, progress=False)
        finding = ddecrab.check(out, hindcast=10, horizon=3, workers=1, progress=False)["hindcast"]
        found[area] = finding.tables["forecasts"].query("series == 'M1' and converged")
        print(area, finding, scores_by(found[area], "horizon").round(2), sep="\n", flush=True)
    table = pd.DataFrame(map(scores, found.values()), list(found), SCORES)
    print(table.round(3))
    print(f"Geometric mean of MASE {gmean(table['mase']):.3f}")
    print(f"Cover {pd.concat(found.values())['covered'].mean():.1%}")


if __name__ == "__main__":
    settings = next((word for word in sys.argv[1:] if word.endswith(".toml")), None)
    for part in [part for part in (seeds, forecasts) if part.__name__ in sys.argv] or (
        seeds,
        forecasts,
    ):
        part(settings)
