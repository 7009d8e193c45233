"""The ecosystem model on eight stocks: its convergence, its scale and its forecasts of M1.

python experiments/ecosystems/ecosystem_forecasts.py PART [--method M] [--config FILE] [STOCK ...]

`seeds` fits by NUTS with three seeds, and sets the quick fit beside the first. `scale` gives three
stocks their M. `forecasts` hindcasts by the method that is named. DDECRAB_DATA must hold the
folder crab-stages. Results are kept under results/ecosystem, so a run can be taken up again.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

import ddecrab
from ddecrab.checks.scoring import SCORES, scores
from ddecrab.review.second_opinion import means, second_opinion

AREAS = ("nens", "sens", "4x")
STOCKS = (*AREAS, "nfl", "snow", "bbrkc", "smbkc", "pirkc")
KNOWN_MORTALITY = {"bbrkc": 0.23, "smbkc": 0.23, "snow": 0.3}
RESULTS = Path("results/ecosystem")
CHAINS = ["max_rhat", "min_ess", "min_tail_ess", "divergent_share", "solver_error"]


def fitted(name: str, method: str, config: str | dict | None, seed: int = 0) -> ddecrab.Fit:
    kind = Path(config).stem if isinstance(config, str) else "known" if config else "default"
    out = RESULTS / f"{name}-{kind}-{method}-{seed}"
    if out.exists():
        return ddecrab.load_fit(out)
    stock = name if name in AREAS else Path(os.environ["DDECRAB_DATA"]) / "crab-stages" / name
    return ddecrab.fit(
        stock, model="ecosystem", method=method, config=config, seed=seed, out=out, progress=False
    )


def gaps_in_sds(quick: ddecrab.Fit, sampled: ddecrab.Fit, name: str) -> str:
    """Describe how far the quick fit's series lies from the median of NUTS."""
    ours, theirs = (fit.outputs["series"][name] for fit in (quick, sampled))
    varies = theirs.sd > 1e-6
    gaps = np.abs(ours.estimate - theirs.q50)[varies] / theirs.sd[varies]
    return f"{name} median {np.median(gaps):.2f}, most {gaps.max():.2f}, last {gaps[-1]:.2f}"


def seeds(given: argparse.Namespace) -> None:
    for seed in range(given.seeds):
        for name in given.stocks or STOCKS:
            fit = fitted(name, "nuts", given.config, seed)
            figures = ", ".join(f"{x} {fit.diagnostics[x]:.4g}" for x in CHAINS)
            print(f"{fit}, seed {seed}: {figures}", flush=True)
            if not seed:
                quick = fitted(name, "mle", given.config)
                gaps = (gaps_in_sds(quick, fit, x) for x in ("biomass_kt", "footprint"))
                print(f"  The quick fit: {quick}", *gaps, sep="; ", flush=True)


def scale(given: argparse.Namespace) -> None:
    for name in given.stocks or KNOWN_MORTALITY:
        fit = fitted(name, given.method, {"natural_mortality": KNOWN_MORTALITY[name]})
        recent = fit.series.query("time >= 2000").groupby("quantity")["estimate"].mean()
        print(fit, means(second_opinion(fit.model, fit.outputs)).round(2).to_string(), sep="\n")
        print(recent[["biomass_kt", "footprint"]].round(2).to_dict(), flush=True)


def forecasts(given: argparse.Namespace) -> None:
    found, baselines = {}, {}
    for name in given.stocks or STOCKS:
        folder = fitted(name, given.method, given.config).folder
        finding = ddecrab.check(folder, hindcast=10, horizon=3, progress=False)["hindcast"]
        own = finding.tables["forecasts"].query("series == 'M1' and converged")
        found[name], baselines[name] = own.dropna(subset="error"), finding.values["baseline_mase"]
        print(name, np.round(scores(found[name]), 3), *finding.notes, flush=True)
    table = pd.DataFrame(map(scores, found.values()), list(found), SCORES)
    print(table.assign(baseline=baselines).round(3))
    print(f"Geometric mean of MASE {gmean(table['mase']):.3f}")
    print(f"Cover {pd.concat(found.values())['covered'].astype(bool).mean():.1%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (seeds, scale, forecasts)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("stocks", nargs="*")
    parser.add_argument("--method", choices=["nuts", "mle"], default="nuts")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--config")
    arguments = parser.parse_intermixed_args()
    parts[arguments.part](arguments)
