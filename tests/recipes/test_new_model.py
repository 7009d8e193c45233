"""The recipe for a new model, followed from outside the package: Beverton and Holt's."""

import runpy
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers

import ddecrab
from ddecrab.checks.refits import Subject
from ddecrab.models import catalogue
from ddecrab.models.base import Expected, Model
from ddecrab.models.harvest import MOST_SHARE, Projection, fishing_mortality
from ddecrab.models.observation.index import Index, IndexSettings, survey_rows
from ddecrab.models.outputs import BIOMASS, CATCH, FISHING_MORTALITY, HARVEST_RATE, Quantity
from ddecrab.models.parameters.scale import scale_to_index
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.parameters.statements import ModelSettings
from ddecrab.runtime.digests import digest

PRIORS = {
    "K": {"dist": "lognormal", "median": 1, "sd": 0.7, "relative": True},
    "r": {"dist": "lognormal", "median": 1, "sd": 0.4},
    "q": {"dist": "lognormal", "sd": 1},
    "sigma_o": {"dist": "lognormal", "sd": 0.7},
}


class BevertonHoltSettings(ModelSettings, IndexSettings):
    capacity_kt: float | None = None


def grown(params, left_kt):
    R, left_kt = jnp.exp(params["r"]), jnp.maximum(left_kt, 1e-6)
    return R * left_kt / (1 + (R - 1) * left_kt / params["K"])


class BevertonHolt(Model):
    """The stock starts at K. Each year it is surveyed, then fished, and then grows."""

    title = "Beverton and Holt's model"
    stock_type, settings_type, methods = ddecrab.IndexStock, BevertonHoltSettings, ("mle", "nuts")

    def prepare(self):
        rows, about = survey_rows(self.stock, self.whole, ["biomass"]), self.about
        scale_to_index(self, Index.of(rows, self.settings), {"r": Parameter(1.0, lower=0)})
        self.data = {  # a peel keeps the shapes of the whole stock
            "catch_kt": np.pad(self.stock.catch_kt(), (0, self.years[-1] - self.last_year)),
            "year_of_row": (rows["year"] - self.years[0]).to_numpy(),
            "last": self.last_year - self.years[0],
        }
        about.times, about.has_process_error = 1.0 * self.years, False
        about.biomass_precedes_catch = about.catch_shows_next_year = True
        about.quantities = {
            BIOMASS: Quantity("Biomass", "kt"),
            CATCH: Quantity("Landings", "kt"),
            FISHING_MORTALITY: Quantity("Fishing mortality", "per year"),
            HARVEST_RATE: Quantity("Catch over biomass", "per year"),
        }

    def series(self, params, fishing):
        C = fishing * self.data["catch_kt"]
        B = jax.lax.scan(lambda B, C: (grown(params, B - C), B), params["K"], C)[1]
        F = fishing_mortality(C, B - C)
        return {BIOMASS: B, CATCH: C, FISHING_MORTALITY: F, HARVEST_RATE: C / B}

    def expect(self, params):
        B = self.series(params, 1.0)[BIOMASS]
        return Expected({"surveys": B[self.data["year_of_row"]] / params["K"]})

    def reference_points(self, params):
        K, root = params["K"], jnp.exp(params["r"] / 2)
        b_msy_kt, f_msy = K * root / (root + 1), 1 - 1 / root
        return {"k_kt": K, "msy_kt": b_msy_kt * f_msy, "b_msy_kt": b_msy_kt, "f_msy": f_msy}

    def project(self, params, harvest, key):
        def advance(left_kt, year):
            B, (level, by_rate) = grown(params, left_kt), year
            share = jnp.where(harvest.as_share, level, -jnp.expm1(-level))
            asked_kt = harvest.fishing * jnp.where(by_rate, share * B, level)
            C = jnp.minimum(asked_kt, MOST_SHARE * B)
            return B - C, Projection(B, C, fishing_mortality(C, B - C), ~by_rate & (asked_kt > C))

        past = self.series(params, harvest.fishing)
        left_kt = (past[BIOMASS] - past[CATCH])[self.data["last"]]
        return jax.lax.scan(advance, left_kt, (harvest.level, harvest.by_rate))[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    catalogue.add_model("beverton-holt", BevertonHolt, {"priors": PRIORS})
    out = tmp_path_factory.mktemp("recipe") / "fit"
    ddecrab.fit("example", model="beverton-holt", out=out, progress=False)
    yield out
    del catalogue.ADDED["beverton-holt"]


@pytest.fixture(scope="module")
def fit(folder):
    return replace(ddecrab.load_fit(folder), folder=None)


# It passes the table of consistency tests, as each of our own models does.
_table = runpy.run_path(str(Path(__file__).parents[1] / "consistency/test_table.py"))
globals().update({k: v for k, v in _table.items() if k.startswith(("test_", "world", "calm"))})


def test_it_gets_a_fit_advice_checks_a_trial_and_a_report(fit, folder):
    alone = {"workers": 1, "progress": False}

    advice = ddecrab.project(folder, f_msy=1, years=3, draws=64, progress=False)
    findings = ddecrab.check(folder, retro=2, hindcast=2, **alone)
    trial = ddecrab.evaluate(
        folder, rule="f-msy=1", assess="beverton-holt", years=2, replicates=2, **alone
    )

    assert fit.converged and fit.diagnostics["settled_over_b_msy"] == pytest.approx(1)
    assert 0 < advice.largest_catch_kt < fit.advice["k_kt"]
    assert np.isfinite(findings["retrospective"].values["mohn_rho"])
    assert trial.table["failed"].item() == 0 and trial.table["catch_kt"].item() > 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("Beverton", "Catch options", "Retrospective", "f-msy=1"))


def test_jobs_stored_before_an_edit_of_the_class_are_not_used_after_it(fit):
    def digest_with(growth):
        edited = type("BevertonHolt", (BevertonHolt,), {"growth": growth})
        return digest(replace(Subject.of_fit(fit), maker=edited))

    assert digest_with(1.0) == digest_with(1.0) != digest_with(2.0)


def test_its_numpyro_model_has_a_site_for_each_prior(folder):
    sites = ddecrab.to_numpyro("example", model="beverton-holt")
    trace = handlers.trace(handlers.seed(sites, 0)).get_trace()
    assert list(trace) == [*PRIORS, "surveys"]
