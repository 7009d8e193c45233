"""A run from its files to its report."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ddecrab


@pytest.fixture(scope="module")
def fit(king_folder, tmp_path_factory):
    return ddecrab.fit(
        king_folder, config={"start": "control"}, out=tmp_path_factory.mktemp("fit"), progress=False
    )


def test_a_fit_from_the_control_files_starts_recovers_the_truth(fit, king):
    assert fit.converged
    np.testing.assert_allclose(
        1000 * fit.outputs["series"]["biomass_kt"].q50, king.mmb_t, rtol=0.05
    )


def test_an_optimum_below_the_runs_own_gets_the_advice_at_both(fit):
    table = pd.read_csv(fit.folder / "published.csv").set_index(["quantity", "element"])
    ofl = table.loc["ofl"].iloc[0]
    (warning,) = (text for text in fit.warnings if "below the one that the run found" in text)

    assert f"the OFL {ofl['estimate'] / 1000:.4g} kt against {ofl['at_run'] / 1000:.4g}" in warning
    assert table["at_run"]["objective", "total"] > fit.summary["objective"] + 0.1


@pytest.mark.slow
def test_estimates_that_are_no_optimum_are_not_called_converged(king_folder):
    given = ddecrab.fit(king_folder, preset="published", progress=False)

    assert "no optimum" in given.problems[0]
    assert ddecrab.check(given, hindcast=2, horizon=1, workers=1, progress=False)["hindcast"].passed
    assert given.parameters.set_index("parameter")["estimate"]["m[male 2005-2006]"] == 0.5


def test_the_management_table_ends_with_the_advice(fit):
    table = pd.read_csv(fit.folder / "management.csv").set_index("year")

    assert table["abc_kt"][2013] == pytest.approx(0.8 * fit.advice["ofl_kt"])
    assert table["msst_kt"][2012] == pytest.approx(0.35 * fit.advice["k_kt"] / 2)
    assert (table["total_catch_kt"] > table["retained_kt"])[:-1].all()


def test_the_tier_rules_start_with_the_overfishing_level(fit):
    exact = replace(fit.estimate, covariance=0 * fit.estimate.covariance)
    certain, options = replace(fit, estimate=exact, folder=None), {"years": 2, "progress": False}
    rules = ["tier3", "tier4"]

    first = ddecrab.project(certain, rule=rules, draws=10, **options).table[::2]
    tried = ddecrab.evaluate(
        certain, rule=rules, replicates=4, assess="perfect", catch_cv=0, **options
    )

    expected = [fit.advice[f"{tier}_f_ofl"] for tier in rules]
    np.testing.assert_allclose(first["fishing_mortality"], expected, rtol=1e-3)
    np.testing.assert_allclose(tried.by_year["catch_kt"][::2], first["catch_kt"])
    stick = "hockey:rate=1F_MSY,limit=0.2B_MSY,trigger=5B_MSY"
    sloped = ddecrab.project(certain, rule=stick, draws=10, **options).table
    share = (sloped["biomass_kt"] / fit.advice["b_msy_kt"] - 0.2) / 4.8
    np.testing.assert_allclose(sloped["fishing_mortality"], share * fit.advice["f_msy"], rtol=1e-3)
    surveyed = ddecrab.evaluate(certain, rule=rules, replicates=4, **options)
    np.testing.assert_allclose(surveyed.by_year["catch_kt"][::2], first["catch_kt"], rtol=0.5)


def test_the_export_fits_to_the_same_result(fit, king_folder, tmp_path):
    tidy = ddecrab.data("export", king_folder, out=tmp_path / "tidy")
    (tidy / "published.csv").unlink()

    again = ddecrab.fit(tidy, progress=False)

    assert again.summary["objective"] == pytest.approx(fit.summary["objective"], abs=1e-8)
    assert again.advice["ofl"] == pytest.approx(fit.advice["ofl"], rel=1e-6)


def test_fishing_at_f_ofl_lands_what_the_consistent_level_implies(fit):
    advice = ddecrab.project(fit, f=[0, fit.advice["f_ofl"]], years=1, progress=False).table

    assert advice["biomass_kt"].iloc[1] == pytest.approx(fit.advice["projected_mmb_kt"], rel=0.03)
    assert advice["catch_kt"].iloc[1] == pytest.approx(fit.advice["ofl_retained_kt"], rel=0.05)


def test_a_stock_of_unknown_unit_gets_the_same_advice(king, fit, tmp_path):
    bare = ddecrab.fit(king.written(tmp_path, driver=None), progress=False)

    assert bare.advice["ofl"] == pytest.approx(fit.advice["ofl"], rel=1e-5)


def test_a_unit_can_be_stated(king, fit, tmp_path):
    config = {"weight_unit": "t", "start": "control"}
    stated = ddecrab.fit(king.written(tmp_path, driver=None), config=config, progress=False)

    assert stated.advice["ofl_kt"] == pytest.approx(fit.advice["ofl_kt"], rel=1e-6)
