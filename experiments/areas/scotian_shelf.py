"""What the scripts of the three fishing areas share. A fit in results/ is made only once."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import ddecrab
from ddecrab.advice.footprint import with_footprint
from ddecrab.inference.draws import Draws
from ddecrab.models.base import Model
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Params
from ddecrab.stocks.named.sources import files_of, source_file

RESULTS = Path("results/scotian-shelf")


def fitted(area: str, model: str = "six-stage", preset: str = "default") -> ddecrab.Fit:
    folder = RESULTS / f"{area}-{model}-{preset}"
    if not folder.exists():
        ddecrab.fit(area, model=model, preset=preset, out=folder)
    return ddecrab.load_fit(folder)


def medians(fit: ddecrab.Fit) -> pd.DataFrame:
    return fit.series.pivot(index="time", columns="quantity", values="q50")


def assess(area: str) -> None:
    """Fit both of Choi's models as published and as we recommend, and compare the four."""
    fits = [fitted(area, m, p) for m in ("six-stage", "logistic") for p in ("choi2023", "default")]
    print(pd.DataFrame({fit.label: fit.diagnostics for fit in fits}).T.to_string())

    published, default = (fit.parameters.set_index("parameter") for fit in fits[:2])
    shifts = ((default["estimate"] - published["estimate"]) / published["sd"]).abs()
    before, after = map(medians, fits[:2])
    print(
        f"From choi2023 to default: means move by {shifts.median():.2f} sd in the median and "
        f"{shifts.max():.2f} at most ({shifts.idxmax()}); the median footprint by at most "
        f"{(after - before)['footprint'].abs().max():.3f}; the last biomass by "
        f"{(after / before)['biomass_kt'].iloc[-1] - 1:+.1%}."
    )
    barrier_effect(fits[1])
    print(ddecrab.report(*fits, out=RESULTS / f"{area}-comparison", overwrite=True))


def _barrier_and_outputs(model: Model, params: Params) -> tuple:
    return model.terms(params)["positivity"], flat(with_footprint(model.series, params))[
        "footprint"
    ]


def barrier_effect(fit: ddecrab.Fit) -> None:
    """Weigh the soft barrier out of the draws, which leaves the bare condition u > 0."""
    barrier, footprint = Draws.whole(fit.model, fit.estimate).values(_barrier_and_outputs)
    weights = np.exp(barrier) / np.exp(barrier).sum()
    draws = fit.estimate.draws.reshape(len(weights), -1)
    shifts = np.abs(weights @ draws - draws.mean(axis=0)) / draws.std(axis=0)
    print(
        f"Of that, the soft barrier moves means by at most {shifts.max():.2f} sd and the mean "
        f"footprint by {np.abs(weights @ footprint - footprint.mean(axis=0)).max():.3f} "
        f"({1 / np.sum(weights**2):.0f} effective weights)."
    )


def authors_table(name: str, separator: str = ";") -> pd.DataFrame | None:
    """Return one of Choi's results. Those that we derived from his are only in DDECRAB_DATA."""
    file = f"scotian-shelf-2022/published/{name}"
    is_his = file in files_of("published")
    path = source_file(file) if is_his else Path(os.environ.get("DDECRAB_DATA", ""), file)
    if not path.exists():
        print(f"No comparison with the published run: {path} is missing.")
        return None
    return pd.read_csv(path, sep=separator, index_col=0)


def compare_logistic(area: str) -> None:
    if (theirs := authors_table(f"logistic-{area}.csv")) is not None:
        theirs = theirs.rename({"bpsd": "sigma_p", "bosd": "sigma_o", "q1": "q"})[:5]
        ours = fitted(area, "logistic", "choi2023").parameters.set_index("parameter")["estimate"]
        table = theirs[["mean", "std"]].assign(
            ours=ours, sds=(ours - theirs["mean"]) / theirs["std"]
        )
        print(table.round(3))
