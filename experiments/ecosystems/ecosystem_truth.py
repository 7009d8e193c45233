"""Do the ecosystem model's 90% intervals hold a truth that another model made?

The truths are two GMACS runs at their published estimates. Their males are cut into stages by size,
and surveyed in the years of the real trawl survey, with the run's selectivity and q. Each stage
gets its own lognormal error, with a median of 1 and that year's real CV. St Matthew's run has only
three sizes, so no survey sees its M4 and M5, and the model is left to warn of that.

The truth is the biomass of M1's sizes at the survey, and 1 − B/B₀ of the same sizes. B₀ is the
run with no fishing at all, from the same first numbers and recruits. The model is given only the
retained catch, by weight. So that footprint holds deaths that the model never sees: discards, most
of them under the size of M1, and the bycatch of other fleets. The footprint of the landings is what
the model sets out to estimate: its B₀ keeps those other deaths at their rates. Both are scored.
The model is not told of the years in which M was about four times its usual value: 1980 to 1984 in
Bristol Bay, and 1998 at St Matthew.

    python experiments/ecosystems/ecosystem_truth.py FOLDER [--method nuts] [--replicates 5]

FOLDER keeps the simulated stocks, which `ddecrab fit` can read, and `scores-METHOD.csv`.
A stock that is there is not made again, so empty FOLDER after any change to this script.
"""

import argparse
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import ddecrab
from ddecrab.advice.footprint import with_footprint
from ddecrab.inference.draws import Draws
from ddecrab.inference.fit import Fit
from ddecrab.models.base import Model
from ddecrab.models.catalogue import build_model
from ddecrab.models.outputs import BIOMASS, CATCH, FOOTPRINT
from ddecrab.models.parameters.space import Params
from ddecrab.models.size import seasons
from ddecrab.runtime.jax_setup import double_precision

LOWER_EDGES_MM = {
    "bbrkc": {"M1": 135, "M2": 120, "M3": 105, "M4": 90, "M5": 75},
    "smbkc": {"M1": 120, "M2": 105, "M3": 90},
}
SURVEY = "NMFS_Trawl"
CENSUS = 0.5  # a run's year starts on 1 July, with the survey
KG_PER_KT = 1e6
ROUGH_M = {"dist": "lognormal", "median": 0.35, "sd": 0.6}  # 95% lie from 0.11 to 1.1
SHORT = {"sampler": {"chains": 4, "warmup": 100, "draws": 100, "extensions": 0, "retries": 0}}


class Simulated(NamedTuple):
    stock: Path  # a folder, whose stock.toml sets the ecosystem model's census
    truth: pd.DataFrame  # by year, as from Run.truth

    @property
    def natural_mortality(self) -> float:
        """The run's M in its usual years, which is what a user would give."""
        return float(self.truth["natural_mortality"].median())


class Run:
    """A GMACS run's males. Numbers are crab [year, size] at the survey, and go a year past it."""

    @double_precision()
    def __init__(self, name: str) -> None:
        stock = ddecrab.load_stock(f"gmacs-{name}")
        # Both runs count single crab and weigh tonnes, though St Matthew's labels do not say so.
        model: Any = build_model("ebs-gmacs", stock, "published", {"weight_unit": "t"})
        params, history = model.published(), jax.jit(model.history)
        fished, unfished = jax.device_get([history(params, share) for share in (1.0, 0.0)])
        self.model, self.params, self.seasons = model, params, fished.run
        self.years, self.rates = model.design.axes.surveyed, fished.run.rates
        self.crab, self.unfished_crab = (x.numbers[:, 0].sum(axis=1) for x in (fished, unfished))
        first, growth, rates = jax.jit(model.population)(params)
        rates = rates._replace(killed=rates.killed - rates.landed)
        later = seasons.all_years(model.layout.calendar, first, growth, rates).following
        self.unlanded_crab = np.concatenate([first[None], later])[:, 0].sum(axis=1)
        self.weight_kt = _one_more_year(self.rates.weight_kt[:, 0, 0])
        self.natural_mortality = _one_more_year(self.rates.natural_mortality[:, 0, 0, -1])

        indices = stock.tables["indices"]
        self.surveys = indices[(indices["fleet"] == SURVEY) & (indices["sex"] == "male")]
        q = params["q"][model.data.processes.q["index"][self.surveys.index[0]]]
        selectivity = np.asarray(model.selectivity(params)[0])
        self.seen_crab = q * selectivity[:, model.design.axes.fleets.index(SURVEY), 0] * self.crab

        sizes_mm, upper_mm = np.asarray(model.frame.sizes_mm), np.inf
        self.in_stage = {}
        for stage, lower_mm in LOWER_EDGES_MM[name].items():
            self.in_stage[stage], upper_mm = (sizes_mm > lower_mm) & (sizes_mm < upper_mm), lower_mm

    def m1_kt(self, crab: np.ndarray) -> np.ndarray:
        return (crab * self.weight_kt) @ self.in_stage["M1"]

    def taken_crab(self, per_f: np.ndarray) -> np.ndarray:
        """Return the males [year, season, size] that all fleets land or kill, by Baranov."""
        Z, N = self.seasons.hazard[:, :, 0], self.seasons.numbers[:, :, 0]
        F = np.einsum("ysf,yfl->ysl", self.rates.fishing_mortality[..., 0], per_f[:, :, 0])
        return F * (N * np.divide(-np.expm1(-Z), Z, out=np.ones_like(Z), where=Z > 0)).sum(axis=2)

    @property
    def season_middles(self) -> np.ndarray:
        """Years since the survey [year, season]. A season lasts as long as its share of M."""
        shares = self.rates.mortality_shares
        return shares.cumsum(axis=1) - shares / 2

    def truth(self) -> pd.DataFrame:
        biomass_kt, unfished_kt = self.m1_kt(self.crab), self.m1_kt(self.unfished_crab)
        columns = {
            "biomass_kt": biomass_kt,
            "unfished_biomass_kt": unfished_kt,
            "footprint": 1 - biomass_kt / unfished_kt,
            "footprint_of_landings": 1 - biomass_kt / self.m1_kt(self.unlanded_crab),
            "natural_mortality": self.natural_mortality,
        }
        return pd.DataFrame(columns, index=pd.Index(self.years, name="year"))

    def landings(self) -> pd.DataFrame:
        """The last year's would follow its census, and is left at zero. Each run takes a trace in
        some closed years, of which the reader warns."""
        kt = (self.taken_crab(self.rates.landed) * self.weight_kt[:-1, None]).sum(axis=2)
        year, season = np.nonzero(kt)
        times = self.years[year] + CENSUS + self.season_middles[year, season]
        fished = pd.DataFrame({"year": self.years[year], "time": times, "catch_kt": kt[kt != 0]})
        closed = np.setdiff1d(self.years, fished["year"])
        zeros = pd.DataFrame({"year": closed, "time": closed + 0.8, "catch_kt": 0.0})
        return pd.concat([fished, zeros]).sort_values("time")

    def weights(self) -> pd.DataFrame:
        kg = KG_PER_KT * self.m1_kt(self.crab) / (self.crab @ self.in_stage["M1"])
        return pd.DataFrame({"time": self.years + CENSUS, "weight_kg": kg})

    def indices(self, rng: np.random.Generator) -> pd.DataFrame:
        years, cv = self.surveys["year"].to_numpy(), self.surveys["cv"].to_numpy()
        parts = []
        for stage, sizes in self.in_stage.items():
            expected = self.seen_crab[years - self.years[0]] @ sizes
            value = expected * rng.lognormal(0, np.sqrt(np.log1p(cv**2)))
            labels = {"series": stage, "measures": stage, "unit": "crab"}
            parts.append(pd.DataFrame(labels | {"time": years + CENSUS, "value": value, "cv": cv}))
        return pd.concat(parts)


def _one_more_year(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, values[-1:]])


run_of = cache(Run)


def simulated(name: str, replicate: int, folder: Path) -> Simulated:
    """Return one replicate of "bbrkc" or "smbkc". It is made only if ``folder`` lacks it."""
    stock, truth = Path(folder, f"{name}-{replicate}"), Path(folder, f"{name}-truth.csv")
    if not (truth.exists() and (stock / "stock.toml").exists()):
        run = run_of(name)
        rng = np.random.default_rng([list(LOWER_EDGES_MM).index(name), replicate])
        stock.mkdir(parents=True, exist_ok=True)
        run.truth().to_csv(truth)
        run.landings().to_csv(stock / "landings.csv", index=False)
        run.weights().to_csv(stock / "weights.csv", index=False)
        run.indices(rng).to_csv(stock / "indices.csv", index=False)
        (stock / "stock.toml").write_text(f"[settings.ecosystem]\ncensus = {CENSUS}\n")  # last
    return Simulated(stock, pd.read_csv(truth, index_col="year"))


@double_precision()
def checked(name: str) -> dict[str, float]:
    """Work out each part of the truth a second way. A gap is the largest, as a share."""
    run = run_of(name)
    model, params, rows = run.model, run.params, run.surveys["year"] - run.years[0]

    def gap(ours: Any, theirs: Any) -> float:
        return float(np.max(np.abs(np.asarray(ours) / np.asarray(theirs) - 1)))

    def ledger_crab(taken: np.ndarray) -> np.ndarray:
        """M is the same at all sizes, so the missing males are those taken, decayed since."""
        M, missing = run.natural_mortality, [0.0]
        for year, by_season in enumerate(taken.sum(axis=2)):
            left = by_season @ np.exp(-M[year] * (1 - run.season_middles[year]))
            missing.append(missing[-1] * np.exp(-M[year]) + left)
        return np.array(missing[1:])

    mating_kt = run.seasons.at_mating[:, 0] * model.data.mature[0] * run.weight_kt[:-1, None]
    printed_kt = model.stock.rows("published", quantity="mmb")["value"] / 1000
    surveyed = (run.seen_crab * run.weight_kt).sum(axis=1)[rows]
    predicted = model.observed["index"].predict(params, model.expect(params).seen["index"])
    landed, killed = run.taken_crab(run.rates.landed), run.taken_crab(run.rates.killed)
    landed_kt = run.landings().groupby("year")["catch_kt"].sum().to_numpy()[:-1]
    series = with_footprint(model.series, params)
    is_fished, missing = landed_kt > 0, (run.unfished_crab - run.crab).sum(axis=1)[1:]
    kt_per_own_unit = surveyed[0] / predicted.expected[run.surveys.index[0]]
    return {
        "gap from the printed mature biomass": gap(mating_kt.sum(axis=(1, 2)), printed_kt),
        "gap from the run's fitted survey": gap(
            surveyed / kt_per_own_unit, predicted.expected[run.surveys.index.to_numpy()]
        ),
        "kt per unit of that survey": float(kt_per_own_unit),
        "gap from the run's retained catch": gap(
            landed_kt[is_fished], np.asarray(series[CATCH])[is_fished]
        ),
        "gap of the missing males from those killed": gap(ledger_crab(killed), missing),
        "share of the missing males that were landed": ledger_crab(landed).sum() / missing.sum(),
        "share of the landed that were M1": (landed @ run.in_stage["M1"]).sum() / landed.sum(),
        "mean footprint of M1, at the survey": run.truth()["footprint"].iloc[1:].mean(),
        "of the landings alone": run.truth()["footprint_of_landings"].iloc[1:].mean(),
        "mean footprint of mature males, at mating": float(series[FOOTPRINT].mean()),
    }


def _biomass_and_footprint(model: Model, params: Params) -> tuple[jax.Array, jax.Array]:
    series = with_footprint(model.series, params)
    return series[BIOMASS], series[FOOTPRINT]


@double_precision()
def scores(fit: Fit, truth: pd.DataFrame) -> dict[str, float]:
    """Return the share of years that 90% intervals hold, and their median width and error."""
    truth = truth.loc[fit.model.years]
    biomass_kt, footprint = Draws.whole(fit.model, fit.estimate).values(_biomass_and_footprint)
    is_fished = truth["footprint"].to_numpy() > 0  # before any catch, every model has it right
    true_kt = truth["biomass_kt"].to_numpy()
    true, of_landings = truth[["footprint", "footprint_of_landings"]].to_numpy()[is_fished].T
    low_kt, median_kt, high_kt = np.quantile(biomass_kt, [0.05, 0.5, 0.95], axis=0)
    low, median, high = np.quantile(footprint[:, is_fished], [0.05, 0.5, 0.95], axis=0)
    return {
        "converged": float(fit.converged),
        "biomass_cover": np.mean((low_kt <= true_kt) & (true_kt <= high_kt)),
        "biomass_high_over_low": np.median(high_kt / low_kt),
        "biomass_over_true": np.median(median_kt / true_kt),
        "footprint_cover": np.mean((low <= true) & (true <= high)),
        "footprint_width": np.median(high - low),
        "footprint_less_true": np.median(median - true),
        "landings_cover": np.mean((low <= of_landings) & (of_landings <= high)),
        "landings_less_true": np.median(median - of_landings),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", choices=["nuts", "mle"], default="nuts")
    parser.add_argument("--replicates", type=int, default=5, help="0 only checks the truth")
    parser.add_argument("--short", action="store_true", help="short chains, for a first look")
    given, rows = parser.parse_args(), []
    print(pd.DataFrame({name: checked(name) for name in LOWER_EDGES_MM}).map("{:.3g}".format))

    for name, replicate in product(LOWER_EDGES_MM, range(1, given.replicates + 1)):
        one = simulated(name, replicate, given.folder)
        known = {"number": one.natural_mortality, "rough prior": ROUGH_M, "none": None}
        for m_given, M in known.items():
            config = {"natural_mortality": M} if M else {}
            fit = ddecrab.fit(
                one.stock,
                model="ecosystem",
                method=given.method,
                config=config | (SHORT if given.short else {}),
                progress=False,
            )
            labels = {"stock": name, "m_given": m_given, "replicate": replicate}
            rows.append(labels | scores(fit, one.truth))
            pd.DataFrame(rows).to_csv(given.folder / f"scores-{given.method}.csv", index=False)
            print(labels, "converged" if fit.converged else "not converged", flush=True)
    if rows:
        groups = pd.DataFrame(rows).drop(columns="replicate").groupby(["stock", "m_given"])
        least = groups.min().filter(like="cover").add_prefix("least_")
        print("Means over all replicates, converged or not:")
        print(groups.mean().join(least).T.round(2).to_string())


if __name__ == "__main__":
    main()
