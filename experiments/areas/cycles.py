"""Do the Scotian areas cycle by themselves, and what do their data say of the lag of eight years?

python experiments/areas/cycles.py [cycles] [lag] [--areas nens,sens,4x]
"""

import argparse

import numpy as np

import ddecrab

RATES = (0.0, 0.5, 1.5)  # steady F
SPIN_UPS = (10.1, 13.1)  # the first is Choi's
LAG = {"dist": "uniform", "lower": 4, "upper": 12}


def cycles(area: str) -> None:
    for model, method in (("six-stage", "nuts"), ("ecosystem", "mle")):
        fit = ddecrab.fit(area, model=model, method=method, progress=False)
        found = [ddecrab.dynamics(fit, f=F, progress=False).summary for F in RATES]
        chances = ", ".join(f"{own['chance_of_cycles']:.1%}" for own in found)
        period, recovery = (
            "{1:.1f} ({0:.1f} to {2:.1f})".format(*(found[0][f"{name}_{q}"] for q in QUANTILES))
            for name in ("period_years", "recovery_years")
        )
        print(
            f"| {area} | `{model}` | {chances} | {period} | {recovery} | {fit.converged} |",
            flush=True,
        )


def lag(area: str) -> None:
    """The run's arbitrary start echoes through the lag, so the spin-up is lengthened as a check."""
    for spin_up_years in SPIN_UPS:
        config = {"birth_lags_years": LAG, "spin_up_years": spin_up_years}
        report(
            area, spin_up_years, ddecrab.fit(area, model="six-stage", config=config, progress=False)
        )


def report(area: str, spin_up_years: float, fit: ddecrab.Fit) -> None:
    draws = fit.samples["posterior"]["birth_lags_years"].ravel()
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    # Savage and Dickey's ratio: the posterior's share within half a year of 8, over the prior's.
    support = np.mean(np.abs(draws - 8) < 0.5) * (LAG["upper"] - LAG["lower"])
    modes = [said for said in fit.warnings if getattr(said, "kind", "") == "lag_has_modes"]
    interval = f"{median:.1f} ({low:.1f} to {high:.1f})"
    row = f"| {area} | {spin_up_years:g} | {interval} | {support:.2f} | {fit.converged} |"
    print(row, *modes, *fit.problems, flush=True)


QUANTILES = ("q025", "q50", "q975")

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["cycles", "lag"])
    parser.add_argument("--areas", default="nens,sens,4x")
    arguments = parser.parse_args()
    for part in arguments.parts:
        for name in arguments.areas.split(","):
            {"cycles": cycles, "lag": lag}[part](name)
