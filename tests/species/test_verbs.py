"""Every verb on the stored fit of crab and cod."""

import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import InputError

STORED = Path(__file__).parents[1] / "stored/format-1-species"
ECOSYSTEMS = Path(__file__).parents[2] / "experiments/ecosystems"
MODEL, QUIET = str(STORED / "model.py"), {"progress": False}


@pytest.fixture(scope="module")
def fit():
    return replace(ddecrab.load_fit(STORED, model=MODEL), folder=None)


def project(fit, fisheries=None, catch=8):
    return ddecrab.project(fit, catch=catch, fisheries=fisheries, years=3, draws=16, **QUIET)


def test_it_opens_whole_without_its_equations_and_its_report_shows_the_web(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "fit")
    stored = ddecrab.load_fit(folder)
    pd.testing.assert_frame_equal(stored.footprints, pd.read_csv(folder / "footprints.csv"))
    ddecrab.report(folder)
    for name in ("web", "footprints_by_fishery", "yield_trade_off", "species"):
        assert (folder / "figures" / f"{name}.png").is_file()


def test_a_catch_an_f_and_a_rule_that_mean_the_same_give_one_future(fit):
    names = ["catch_cod_by_trawl_kt", "biomass_cod_kt", "biomass_kt", "footprint_cod"]
    fixed = project(fit, "trawl:catch=30").table
    ruled = project(fit, {"trawl": lambda seen: 30.0}).table
    np.testing.assert_allclose(fixed[names], ruled[names], 1e-9)
    np.testing.assert_allclose(fixed["catch_cod_by_trawl_kt"], 30)
    closed, idle = (project(fit, x).table[names] for x in ("trawl:f=0", "trawl:catch=0"))
    np.testing.assert_allclose(closed, idle, 1e-9)
    assert (closed["biomass_cod_kt"] > fixed["biomass_cod_kt"]).all()


def test_by_default_the_other_fishery_keeps_its_recent_f(fit):
    """All of it lands at mid-year, a quarter of a year before the census."""
    F = fit.series.query("quantity == 'fishing_mortality_cod_by_trawl'")["q50"][-3:].mean()
    table = project(fit).table
    found = np.log1p(table["catch_cod_by_trawl_kt"] / table["biomass_cod_kt"])
    np.testing.assert_allclose(found, F, rtol=0.1)


def test_a_catch_that_another_fishery_cannot_land_is_a_warning_and_no_collapse_of_the_main_one(fit):
    advice = project(fit, "trawl:catch=2000", catch=2)
    assert (advice.table["chance_unmet_by_trawl"] == 1).all() and not advice.table[
        "p_collapse"
    ].any()
    assert (advice.table["biomass_cod_kt"] > 0).all()
    assert any("trawl cannot land its catch" in said for said in advice.warnings)


def test_each_rule_of_a_trial_is_told_of_its_own_species(fit):
    told = {"pots": [], "trawl": []}

    def rule_of(name):
        def rule(seen):
            told[name].append((seen.year, seen.biomass_kt, seen.k_kt))
            return 0.1 * seen.biomass_kt

        return rule

    options = {"years": 3, "replicates": 16, "catch_cv": 0, "workers": 1, **QUIET}
    trial = ddecrab.evaluate(
        fit, rule=rule_of("pots"), fisheries={"trawl": rule_of("trawl")}, **options
    )
    for name, species in (("pots", "crab"), ("trawl", "cod")):
        assert np.array(told[name])[:, 2] == pytest.approx(fit.advice[f"k_{species}_kt"], rel=0.1)
    asked_kt = 0.1 * np.mean([biomass_kt for _, biomass_kt, _ in told["trawl"]])
    assert trial.table["catch_cod_by_trawl_kt"].item() == pytest.approx(asked_kt)


def test_the_trade_off_is_that_of_the_equilibria(fit):
    """Long runs give the one, and Newton's method the other."""
    found = ddecrab.dynamics(fit, f=0.2, fisheries="trawl:f=0.3", draws=10, **QUIET)
    u, K = found.equilibria.set_index("state")["estimate"], fit.estimate.point[:2]
    expected = [0.2 * u["adults"] * K[0], 0.3 * u["cod"] * K[1]]
    rows = found.trade_off.query("f == 0.2 and other_f == 0.3")
    np.testing.assert_allclose(rows[["yield_kt", "other_yield_kt"]], [expected] * 2, 1e-5)
    at_msy = found.reference_points.query("point == 'F_MSY' and quantity == 'yield_kt'")["estimate"]
    assert 1 <= at_msy.item() / found.trade_off.query("other_f == 0.3")["yield_kt"].max() < 1.03


def test_another_value_of_a_parameter_leaves_the_other_fisherys_f_as_it_was(fit):
    runs = (
        ddecrab.dynamics(fit, config=x, draws=10, **QUIET)
        for x in (None, {"parameters": {"r": 0.25}})
    )
    before, after = (x.trade_off.query("is_present")["other_f"].item() for x in runs)
    assert before == after


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("trawls:f=1", "Did you mean 'trawl'"),
        ("trawl:0.2", "Cannot read the plan"),
        ("pots:f=1", "advice is for pots"),
    ],
)
def test_a_wrong_plan_is_named(fit, given, message):
    with pytest.raises(InputError, match=message):
        project(fit, given)


@pytest.mark.slow
def test_a_sweep_finds_that_the_trawl_helps_crab_only_if_cod_eat_them(fit):
    options = {"outputs": "footprint_crab_by_trawl", "design": "grid", "workers": 1, **QUIET}
    table = ddecrab.sweep(fit, vary={"attack": [0, 0.6]}, **options).table
    assert np.sign(table["footprint_crab_by_trawl"]).tolist() == [1, -1]  # bycatch alone harms them


@pytest.mark.slow
def test_the_checks_score_every_species():
    fit = ddecrab.fit("example-species", model=MODEL, **QUIET)  # the stored one has too few draws
    found = ddecrab.check(fit, retro=2, hindcast=2, priors=True, workers=2, **QUIET)
    assert set(found["hindcast"].tables["skill"]["series"]) == {
        "crab:survey",
        "crab:young",
        "cod:survey",
    }
    assert abs(found["retrospective"].values["mohn_rho"]) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "method", "most_sds"), [("lynx_hare", "nuts", 0.15), ("food_web", "mle", 0.25)]
)
def test_the_published_webs_are_reproduced(script, method, most_sds, unfetched):
    unfetched(script.replace("_", "-"))
    own = runpy.run_path(str(ECOSYSTEMS / f"{script}.py"))
    fit = ddecrab.fit(own["stock"](), model=own["model"], method=method, **QUIET)
    gaps = own["compared"](fit)["gap"]
    assert fit.converged and len(gaps) == 8 and (gaps.abs() < most_sds).all()
    assert script == "lynx_hare" or fit.summary["objective"] == pytest.approx(111.9, abs=0.1)
