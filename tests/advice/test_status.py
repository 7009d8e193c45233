"""Status and catch options on one scale, and the warnings that go with them."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.advice.status import zones_of
from ddecrab.cli import main
from ddecrab.models.catalogue import build_model
from ddecrab.models.harvest import Harvest
from ddecrab.reporting.sections.advice import control_rule_figure, readable_options
from ddecrab.reporting.verdict import status_sentences

CASES = Path(__file__).parent / "cases"


@pytest.fixture(scope="module")
def depleted():
    return ddecrab.fit(CASES / "f-beside-fmsy/stock.csv", model="logistic", progress=False)


@pytest.fixture(scope="module")
def healthy():
    path = CASES / "largest-catch-above-msy/stock.csv"
    return ddecrab.fit(path, model="logistic", progress=False)


def stated(pattern, sentences):
    return float(re.search(pattern.replace("#", r"([\d.]+\d|\d)"), " ".join(sentences))[1])


def test_the_status_sets_f_against_f_msy_on_one_definition(depleted):
    draws, said = depleted.samples["posterior"], status_sentences(depleted)
    b, catch_kt = draws["b"][..., -1], depleted.model.stock.catch_kt()[-1]
    share = catch_kt / (b * draws["K"])

    assert "Fishing mortality" not in " ".join(said)
    assert stated("Catch over biomass: #", said) == pytest.approx(np.median(share), rel=0.01)
    assert stated("B/B_MSY: #", said) == pytest.approx(np.median(2 * b), rel=0.01)
    assert stated("F/F_MSY: #", said) == pytest.approx(np.median(2 * share / draws["r"]), rel=0.01)


def test_the_zones_figure_sets_each_draw_against_its_own_k(healthy):
    ax = control_rule_figure(healthy).axes[0]
    shown = ax.lines[0].get_xdata()
    cautious = np.mean(np.abs(healthy.samples["posterior"]["b"][..., -1] - 0.375) < 0.125)

    assert np.mean(np.abs(shown - 0.375) < 0.125) == pytest.approx(cautious, abs=0.03)
    assert stated("#% cautious", status_sentences(healthy)) == pytest.approx(100 * cautious, abs=1)


def test_a_largest_catch_above_msy_says_so(healthy):
    advice, draws = ddecrab.project(healthy, progress=False), healthy.samples["posterior"]
    msy_kt = np.median(draws["r"] * draws["K"] / 4)

    assert advice.largest_catch_kt > msy_kt
    assert stated("above MSY, # kt", advice.notes) == pytest.approx(msy_kt, rel=0.01)
    at_largest = ddecrab.project(healthy, catch=advice.largest_catch_kt, progress=False).table
    chance = stated(r"chance of overfishing .* is #%", advice.notes) / 100
    assert (
        at_largest["chance_overfishing"].max() - 0.005
        <= chance
        <= at_largest["chance_overfishing"].sum()
    )


def test_a_stock_under_the_limit_gets_its_chance_of_rebuilding(depleted):
    advice = ddecrab.project(depleted, catch=0, years=10, progress=False)

    assert np.isnan(advice.largest_catch_kt) and "starts under the limit" in advice.notes[0]
    assert "falls under" not in " ".join(advice.notes)
    chance = stated("above the limit by 2029 is #%", advice.notes)
    assert chance == pytest.approx(100 * (1 - advice.table["p_critical"].iloc[-1]), abs=0.51)


@pytest.mark.parametrize("years", [40, 100])
def test_fishing_at_f_msy_ends_at_b_msy(years):
    path = CASES / "f-msy-option/stock"
    fit = ddecrab.fit(path, model="logistic-dde", method="mle", progress=False)
    last = ddecrab.project(fit, f_msy=1, years=years, draws=200, progress=False).table.iloc[-1]

    # Unfished biomass is K, so the footprint is 1 - B/K draw by draw.
    assert last["footprint"] == pytest.approx(0.5, abs=0.01)
    assert last["chance_overfishing"] == last["p_collapse"] < 0.05


def test_the_yearly_model_at_f_msy_catches_half_of_r(healthy):
    table = ddecrab.project(healthy, f_msy=[1, 1.01], years=1, draws=4000, progress=False).table
    share = -np.expm1(-table["fishing_mortality"][0])
    assert share == pytest.approx(np.median(healthy.samples["posterior"]["r"]) / 2, rel=0.01)
    assert table["chance_overfishing"].tolist() == [0, 1]


def half_taken(date):
    landings = pd.DataFrame({"date": [f"2000-{date}", f"2001-{date}"], "catch_kt": [50.0, 25.0]})
    survey = pd.DataFrame({"year": [2000, 2001], "biomass_kt": [100.0, 50.0]})
    return ddecrab.IndexStock.from_frames(landings, survey)


@pytest.mark.parametrize("date", ["05-01", "12-01"])
def test_taking_half_the_stock_is_ln_2_whether_before_the_census_or_after(date):
    stock, params = half_taken(date), {"K": 100.0, "r": 1e-9, "b1": 1.0}
    series = ddecrab.simulate(stock, model="logistic-dde", config={"parameters": params}).series
    found = series.query("quantity == 'fishing_mortality'")["estimate"]
    np.testing.assert_allclose(found, np.log(2), rtol=1e-5)

    # Projections are right under a publication's preset too.
    model = build_model("logistic-dde", stock, "choi2023", {"habitat": False}).ready_to_project(2)
    plan = Harvest(np.full(2, np.log(2)), np.ones(2, bool), 1.0, np.ones(2))
    future = model.project({name: np.float64(x) for name, x in params.items()}, plan, None)
    np.testing.assert_allclose(future.catch_kt, [12.5, 6.25], rtol=1e-5)
    np.testing.assert_allclose(future.fishing_mortality, np.log(2), rtol=1e-5)


def test_bering_sea_stocks_get_their_own_councils_terms():
    fit = ddecrab.fit("example-ebs", progress=False)
    zones, said = zones_of(fit.model), " ".join(status_sentences(fit))

    chances = zones.chances(np.array([0.49, 0.51, 0.99, 1.0]))
    assert chances.tolist() == [0.25, 0.5, 0.25] and zones.labels[0].startswith("overfished")
    assert "B/B_MSY" in said and "F/F_MSY" in said and "cautious" not in said
    advice = ddecrab.project(fit, catch=0, f_msy=[1, 0.2], years=2, draws=50, progress=False)
    assert {"p_critical", "p_cautious", "chance_overfished"} < set(advice.table)
    assert "Cautious" not in readable_options(advice) and "B_MSY)" in " ".join(advice.notes)
    assert 0.2 < fit.advice["f_ofl"] / fit.advice["f_msy"] < 0.8  # the stock is under B_MSY
    assert advice.table["chance_overfishing"].tolist() == [0, 0, 1, 1, 0, 0]
    assert advice.table["fishing_mortality"][2] == pytest.approx(fit.advice["f_msy"], rel=0.05)


def test_a_guess_of_the_reader_comes_before_the_numbers_everywhere(tmp_path, capsys):
    stock, out = Path(__file__).parents[1] / "stocks/cases/tonnes-as-kt/stock.csv", tmp_path / "o"
    for words, numbers in (
        (["fit", stock, "--model", "logistic", "--out", out], "Biomass before"),
        (["project", out], "Option"),
    ):
        assert main([*map(str, words), "--quiet"]) == 0
        printed = capsys.readouterr().out
        assert printed.index("names no unit") < printed.index(numbers)

    summary, page = (
        json.loads((out / "summary.json").read_text()),
        (out / "report.html").read_text(),
    )
    assert "names no unit" in summary["warnings"][0] and "no unit" not in str(summary["notes"])
    assert page.index("names no unit") < page.index("<h2")
    assert ddecrab.load_fit(out).model.stock.warnings == (summary["warnings"][0],)
    assert "names no unit" in ddecrab.simulate(stock, model="logistic").warnings[0]


@pytest.mark.parametrize(("r", "warned"), [(0.5, False), (50.0, True)])
def test_a_simulation_warns_of_a_step_that_is_too_long(r, warned):
    config = {"parameters": {"K": 200.0, "r": r, "b1": 0.9}}
    run = ddecrab.simulate(
        half_taken("05-01"), model="logistic-dde", config=config, engine="native"
    )
    assert any("step is too long" in warning for warning in run.warnings) == warned
