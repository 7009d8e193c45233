"""Each word of the advice means one thing, in a fit, a projection and a trial."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import ddecrab
from ddecrab.advice.meanings import Limit
from ddecrab.advice.world import World
from ddecrab.cli import main
from ddecrab.evaluation.surveys import Surveys
from ddecrab.reporting.sections.advice import projection_section, readable_options, summaries
from ddecrab.reporting.verdict import status_sentences
from ddecrab.results.fit_file import runnable_fit

CASES, ROOT = Path(__file__).parent / "cases", Path(__file__).parents[2]
QUICK = {"method": "mle", "progress": False}
SHORT = {"sampler": {"chains": 4, "warmup": 100, "draws": 100, "extensions": 0, "retries": 0}}


def project(fit, **options):
    return ddecrab.project(fit, **{"years": 3, "draws": 256, "progress": False} | options)


def evaluate(fit, rule, **options):
    usual = {"years": 3, "replicates": 20, "catch_cv": 0, "workers": 1, "progress": False}
    return ddecrab.evaluate(fit, rule=rule, **usual | options)


def exactly(fit):
    """Return the fit, with its parameters taken to be known."""
    return replace(fit, estimate=replace(fit.estimate, covariance=0 * fit.estimate.covariance))


def stored(name):
    folder = ROOT / f"tests/stored/format-1{name}"
    return replace(runnable_fit(folder, next(folder.glob("model.py"), None)), folder=None)


@pytest.fixture(scope="module")
def continuous(example):
    return ddecrab.fit(example, model="logistic-dde", **QUICK)


@pytest.fixture(scope="module")
def declining():
    return ddecrab.fit(CASES / "smooth-drops-latest/stock.csv", model="logistic", **QUICK)


@pytest.fixture(scope="module")
def stages(example):
    return ddecrab.fit(example, config=SHORT, progress=False)


@pytest.fixture(scope="module")
def st_matthew(unfetched):
    return replace(ddecrab.load_fit(unfetched("stored-e9ec6b7") / "gmacs-run"), folder=None)


def test_a_catch_above_the_ofl_is_overfishing_though_its_f_is_f_msy(st_matthew):
    table = project(st_matthew, f_msy=1, rule="tier4").table.set_index(["option", "year"])
    ofl = st_matthew.advice["ofl_retained_units"]
    at_f_msy, at_ofl = table.loc["1 F_MSY", 2024], table.loc["tier4", 2024]
    assert at_f_msy["catch_units"] == pytest.approx(2 * ofl, rel=0.05)
    assert at_f_msy["chance_overfishing"] > 0.99
    assert at_ofl["catch_units"] == pytest.approx(ofl, rel=0.05)
    assert (table.loc["tier4", "chance_overfishing"] == 0).all()
    assert at_ofl["at_catch_chance_overfishing"] == pytest.approx(0.5, abs=0.01)


def test_a_lone_fractile_is_that_of_the_ofl(st_matthew):
    table = project(st_matthew, fractile=0.35, years=1).table
    assert table["chance_overfishing"][0] == pytest.approx(0.35, abs=0.01)


def test_the_options_are_multiples_of_the_last_real_landing(st_matthew):
    landed = st_matthew.model.stock.rows("catches", type="retained").query("value > 0")
    fitted = st_matthew.series.query("quantity == 'catch_units'").set_index("time")["q50"]
    assert 0 < fitted[fitted > 0].iloc[-1] < 1  # the trace of a year with discards alone
    options = project(st_matthew).table.groupby("option", sort=False)["catch_units"].first()
    np.testing.assert_allclose(options / fitted[landed["year"].max()], [0, 0.5, 1, 1.5], 0.01)


def test_an_amount_in_kt_is_refused_where_the_unit_is_unknown(st_matthew):
    with pytest.raises(ddecrab.InputError, match="unit of weight is not known"):
        project(st_matthew, rule="catch=50kt")


def test_the_largest_catch_is_set_against_the_retained_part_of_the_ofl():
    fit = exactly(stored("-gmacs"))
    retained_kt, total_kt = fit.advice["ofl_retained_kt"], fit.advice["ofl_kt"]
    # This limit leaves a largest catch between the two.
    between = project(fit, catch=(retained_kt + total_kt) / 2, years=1).table.iloc[0]
    assert between["chance_overfishing"] == 1
    low, high = 0.01, 0.9
    for _ in range(20):
        advice = project(fit, catch=0, years=1, draws=10, limit=(low + high) / 2)
        if retained_kt < advice.largest_catch_kt < total_kt:
            break
        is_small = not advice.largest_catch_kt > retained_kt
        low, high = (low, (low + high) / 2) if is_small else ((low + high) / 2, high)
    assert retained_kt < advice.largest_catch_kt < total_kt
    assert "above the retained part of the overfishing level" in " ".join(advice.notes)


def test_a_closed_fishery_lands_nothing_and_does_not_change(unfetched):
    fit = replace(ddecrab.load_fit(unfetched("stored-format-1") / "ebs-gmacs"), folder=None)
    result = evaluate(exactly(fit), "catch=0", replicates=2, assess="perfect")
    assert result.table.loc[0, ["catch_kt", "catch_change"]].tolist() == [0, 0]


def test_f_msy_is_one_catch_as_an_option_and_as_a_rule(continuous):
    table = project(continuous, f_msy=1, rule="f-msy=1").table.set_index("option")
    np.testing.assert_allclose(table.loc["1 F_MSY"], table.loc["f-msy=1"], rtol=1e-6)
    assert (table["chance_overfishing"] == 0).all()
    assert evaluate(continuous, "f-msy=1", assess="perfect").table["overfishing"][0] == 0


def test_an_f_msy_that_cannot_be_taken_gets_a_warning_and_no_collapse():
    case = CASES / "f-msy-collapses"
    fit = ddecrab.fit(case / "stock.csv", model="logistic", config=case / "fox.toml", **QUICK)
    assert fit.advice["f_msy"] > 1
    advice = project(fit, f_msy=1, rule="f-msy=1")
    assert any("MSY cannot be taken" in warning for warning in advice.warnings)
    assert (advice.table["p_collapse"] == 0).all()


def test_smoothing_takes_the_latest_estimate(declining):
    fit, calls = exactly(declining), []
    table = project(fit, rule=["rate=0.2,smooth=2", lambda seen: calls.append(seen) or 0]).table
    means_kt = [(x.past_biomass_kt[-1] + x.biomass_kt) / 2 for x in calls if x.year == 2024]
    assert table["catch_kt"][0] == pytest.approx(0.2 * np.median(means_kt), rel=2e-3)
    for assess in ("perfect", "refit"):
        calls.clear()
        rules = ["rate=0.2,smooth=2", lambda seen: calls.append(seen) or 0]
        first = evaluate(fit, rules, assess=assess, years=1, replicates=3).by_year["catch_kt"][0]
        means_kt = [(x.past_biomass_kt[-1] + x.biomass_kt) / 2 for x in calls]
        assert first == pytest.approx(0.2 * np.median(means_kt))


def test_young_stages_rebuild_a_stock_after_a_catch_that_it_could_not_meet():
    fit = stored("-ecosystem")
    first = fit.model.last_year + 1
    trial = evaluate(fit, lambda seen: 70.0 * (seen.year == first), years=6, assess="perfect")
    course, before_kt = trial.by_year, fit.outputs["series"]["biomass_kt"].q50[-1]
    assert trial.table["collapse"][0] == 1
    assert 0.7 * before_kt < course["catch_kt"][0] < 70
    assert course["footprint"].iloc[0] > 0.6 and course["footprint"].iloc[-1] < 0.1
    advice = project(fit, f=6)
    assert (advice.table["p_collapse"] == 0).all() and "asks for more" in advice.warnings[-1]


def test_an_unmet_catch_leaves_a_hundredth_of_the_stock():
    config = {"parameters": {"K": 5, "r": 0.8, "b1": 0.7}}
    stock = CASES / "landing-at-census/stock"
    fit = ddecrab.fit(stock, model="logistic-dde", config=config, **QUICK)
    opening = grown(fit.outputs["series"]["biomass_kt"].q50[-1] / 5, 0.5)

    def left(catch_kt):
        return grown(opening - catch_kt / 40, 0.5) - 7 * catch_kt / 40

    most_kt = brentq(lambda catch_kt: left(catch_kt) - opening / 100, 0, 10)
    table = project(fit, path=[20, 0], draws=10).table
    assert table["catch_kt"][0] == pytest.approx(most_kt, rel=1e-5)
    np.testing.assert_allclose(table["biomass_kt"] / 5, grown(opening / 100, np.arange(3)), 1e-4)
    assert table["p_collapse"].tolist() == [1, 1, 1]

    # A landing at the census stays before it.
    settled = brentq(lambda b: grown(grown(b, 0.5) - 0.02, 0.5) - 0.14 - b, 0.5, 0.9)
    table = project(fit, catch=0.8, draws=10).table
    assert 5 * settled == pytest.approx(3.233, abs=5e-4)
    np.testing.assert_allclose(table["biomass_kt"], 5 * settled, rtol=1e-4)
    np.testing.assert_allclose(table["footprint"], 1 - settled, rtol=1e-3)

    # This survey comes before both landings, so a year's catch does not show in it.
    world = World.of(fit, np.ones(3), 2, 0)
    surveys = Surveys.of(world)
    errors = surveys.errors(world, world, 0.0, np.random.default_rng(0))
    none, heavy = (
        surveys.news(world, world.run(world.plan([x])), 1, errors)[0] for x in (0.0, 2.0)
    )
    assert heavy.indices == pytest.approx(none.indices, rel=0.02)


def test_a_trial_judges_a_winter_fishery_by_the_biomass_that_it_leaves():
    years = np.arange(2000, 2020)
    landings = pd.DataFrame({"time": years + 0.9, "catch_kt": 0.3})
    survey = pd.DataFrame({"time": years + 0.8, "survey_kt": 4.7 + 0.1 * np.sin(years)})
    config = {"parameters": {"K": 5, "r": 0.8, "b1": 0.95}}
    stock = ddecrab.IndexStock.from_frames(landings, survey)
    fit = ddecrab.fit(stock, model="logistic-dde", config=config, **QUICK)

    result = evaluate(fit, ["catch=0", "catch=4.6"], years=1, replicates=2, assess="perfect")

    assert result.by_year["under_limit"].tolist() == [0, 0]  # at the census, before the catch
    assert result.table["under_limit"].tolist() == [0, 1]
    assert any("judged by the biomass of 2021 to 2021" in note for note in result.notes)


def grown(b, years):
    return 1 / (1 + (1 / b - 1) * np.exp(-0.8 * years))


def test_the_zones_of_a_stage_model_are_shares_of_mean_unfished_biomass(stages):
    unfished = stages.series.query("quantity == 'unfished_biomass_kt'")["estimate"]
    assert stages.advice["mean_unfished_kt"] == pytest.approx(unfished.mean())
    assert "With mean unfished biomass at" in " ".join(status_sentences(stages))

    world, calls = World.of(stages, np.ones(3), 256, 0), []
    scale_kt, k_kt = (world.points[name][:, None] for name in ("mean_unfished_kt", "k_kt"))
    biomass_kt = world.run(world.plan([1.6] * 3)).biomass_kt[:, :3]
    advice, on_k = project(stages, catch=1.6), project(stages, catch=1.6, limit=0.25).table
    expected = {
        "p_critical": biomass_kt < scale_kt / 4,
        "chance_above_limit": biomass_kt > scale_kt / 4,
        "p_above_k": biomass_kt > k_kt,
    }
    for name, event in expected.items():
        np.testing.assert_allclose(advice.table[name], event.mean(axis=0), err_msg=name)
    np.testing.assert_allclose(on_k["chance_above_limit"], (biomass_kt > k_kt / 4).mean(axis=0))
    assert (on_k["chance_above_limit"] != advice.table["chance_above_limit"]).any()
    assert "Above K" not in readable_options(advice)

    rules = ["dfo", "hockey:rate=0.2,limit=0.25unfished,trigger=0.5unfished"]
    rules += ["hockey:rate=0.2,limit=0.25K,trigger=0.5K", lambda seen: calls.append(seen) or 0]
    catches = project(stages, rule=rules, interim=2.2).table["catch_kt"].to_numpy().reshape(4, 3)
    assert (catches[0] == catches[1]).all() and (catches[0] != catches[2]).any()
    assert calls[0].k_kt == k_kt[0, 0]


def test_published_presets_and_stored_fits_keep_their_zones(example):
    from ddecrab.models.catalogue import build_model

    assert build_model("six-stage", example, "choi2023").settings.zones == "k"
    assert project(stored("-ecosystem"), catch=0).assumptions["limit_of"] == "K"


def test_zones_that_rest_on_the_last_years_name_them():
    fit = stored("-ecosystem-default")
    unfished = fit.series.query("quantity == 'unfished_biomass_kt'")["estimate"]

    assert fit.advice["mean_unfished_kt"] == pytest.approx(unfished[-5:].mean())
    assert "With mean unfished biomass of 2003–2007 at" in " ".join(status_sentences(fit))
    assert str(Limit.of(None, [fit])) == "0.25 of mean unfished biomass of 2003–2007"


def test_the_note_on_habitat_is_true(stages):
    habitat = stages.model.stock.tables["habitat"]
    last = habitat[habitat["time"] > 2023]
    later = pd.concat([habitat, last.assign(time=2024.75, value=0.3 * last["value"])])
    later = later.sort_values(["stage", "time"], ignore_index=True)
    stock = replace(stages.model.stock, tables={**stages.model.stock.tables, "habitat": later})
    shrunk = replace(stages, model=type(stages.model)(stock, stages.model.settings))

    usual, advice = project(stages, catch=0), project(shrunk, catch=0)

    assert "Future habitat stays at its value in 2023." in usual.notes
    assert advice.table["biomass_kt"][2] < 0.7 * usual.table["biomass_kt"][2]
    assert not any("stays at its value" in note for note in advice.notes)
    assert any("reaches 30% of its value in 2023" in warning for warning in advice.warnings)
    shown = projection_section(shrunk, advice, shrunk.warnings).items
    assert any("Warning: The habitat table goes on" in str(item) for item in shown)


def test_a_rules_row_has_the_risk_of_its_printed_catch(declining):
    advice = project(declining, rule="f-msy=0.9")
    fixed = project(declining, path=advice.table["catch_kt"].tolist()).table
    for name in ("p_critical", "p_collapse", "chance_overfishing", "chance_above_limit"):
        np.testing.assert_array_equal(advice.table[f"at_catch_{name}"], fixed[name])
    assert (advice.table["chance_overfishing"] != fixed["chance_overfishing"]).any()
    shown = summaries(advice)[0].table["Critical"]
    assert shown.tolist() == fixed["p_critical"].map("{:.1%}".format).tolist()


def test_a_users_model_keeps_its_priors_and_method_as_the_assessment(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "import ddecrab\n"
        "model = ddecrab.DelayModel(lambda u, past, f, p: [p.r * u.b * (1 - u.b)], states=['b'],\n"
        "    parameters={'r': {'dist': 'lognormal', 'median': 0.6, 'sd': 0.3}},\n"
        "    surveys={'biomass': 'b'})\n"
    )
    config = {"priors": {"K": {"dist": "lognormal", "median": 12, "sd": 0.01}}}
    stock, calls = CASES / "msy-ignores-habitat/stock.csv", []
    fit = ddecrab.fit(stock, model=f"{file}:model", config=config, **QUICK)
    rule = {"noting": lambda seen: calls.append(seen) or 0.1}
    result = evaluate(fit, rule, assess=f"{file}:model", years=2, replicates=2)
    assert "fitted by mle" in " ".join(result.notes)
    assert calls[0].k_kt == pytest.approx(fit.advice["k_kt"], rel=1e-4)


def test_a_cap_can_be_lifted_until_the_stock_has_recovered(declining):
    rules = ["dfo", "dfo:cap=0.2", "dfo:cap=0.2,cap-above=trigger"]
    result = evaluate(declining, rules, assess="perfect", years=20, replicates=64)
    free, capped, lifted = result.table["catch_kt"]
    assert capped < free - 0.1 and lifted == pytest.approx(free, abs=0.02)
    noted = [note for note in result.notes if "add cap-above=trigger" in note]
    assert len(noted) == 1 and noted[0].startswith("Under dfo:cap=0.2, ")


def test_odd_options_are_refused_or_warned_of(declining, capsys):
    assert main(["project", "anywhere", "--years", "2.5"]) == 2
    assert "whole number, not '2.5'" in capsys.readouterr().err
    advice = project(declining, rule=["hockey:rate=0.2,limit=1000,trigger=2000", "dfo:max=1"])
    odd = [warning for warning in advice.warnings if "Check its unit" in warning]
    assert len(odd) == 2 and "limit is 1,000 kt" in odd[0]


def test_msy_follows_the_habitat_of_a_sweep_and_a_fit_says_which_it_is_for():
    case = CASES / "msy-ignores-habitat"
    given = {"model": "logistic-dde", "config": case / "fit.toml", "progress": False}
    swept = ddecrab.sweep(case / "stock.csv", vary="habitat=0.5,1,1.5", design="grid", **given)
    np.testing.assert_allclose(swept.table["msy_kt"], [0.25, 0.5, 0.75])

    fit = ddecrab.fit(case / "stock.csv", method="mle", **given)
    assert "best habitat on record. The last habitat gives an MSY of 0.25 kt" in " ".join(
        status_sentences(fit)
    )
    assert fit.diagnostics["settled_over_b_msy"] == pytest.approx(0.5, abs=0.03)
    assert any("the last habitat is 50% of that" in warning for warning in fit.warnings)


def test_a_rule_that_follows_the_trend_outlives_a_missing_survey():
    table = pd.read_csv(CASES / "smooth-drops-latest/stock.csv")
    table.loc[table["year"] == 2022, "cpue"] = np.nan
    fit = ddecrab.fit(ddecrab.IndexStock.from_frames(table), model="logistic", **QUICK)
    manual, names = (ROOT / "docs/rules.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)

    def unguarded(seen):
        return seen.last_advice_kt * seen.past_biomass_kt[-1] / seen.past_biomass_kt[-2]

    result = evaluate(fit, [names["follow_the_trend"], unguarded])

    first = result.by_year.query("year == 2024")["catch_kt"].tolist()
    assert first == pytest.approx([0.8 * 1.201, 1.201])
    gaps = [warning for warning in result.warnings if "year without a survey" in warning]
    assert len(gaps) == 1 and "unguarded gave no catch in 33%" in gaps[0]
