"""A fit beside its survey and the ledger: the comparison, its warnings, and where they appear."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.cli import main
from ddecrab.inference.uncertainty import Summary
from ddecrab.models.catalogue import build_model
from ddecrab.reporting.sections.second_opinion import second_opinion_figure, second_opinion_section
from ddecrab.review.second_opinion import means, second_opinion, second_opinion_warnings
from ddecrab.stocks import IndexStock
from ddecrab.verbs.futures import fit_warnings

BIOMASS, FOOTPRINT = "biomass_far_from_survey", "footprint_far_from_ledger"
STORED = Path(__file__).parents[1] / "stored"


def steady(name="logistic-dde", survey_kt=4.0, catch_kt=0.0, timing="after", **settings):
    """A model of 30 years with the same survey and catch."""
    frame = pd.DataFrame({"year": range(1990, 2020), "catch_kt": catch_kt, "survey_kt": survey_kt})
    stock = IndexStock.from_frames(frame, timing=timing)
    return build_model(name, stock, config={"capacity_kt": 10.0, **settings})


def outputs_of(model, biomass_kt, footprint):
    def series(times, **values):
        return {name: Summary(*[x + 0 * times] * 5) for name, x in values.items()}

    values, about = {"biomass_kt": biomass_kt, "footprint": footprint}, model.about
    if len(about.fortnights):
        return {"within_year": series(about.fortnights, **values)}
    yearly = series(about.times, catch_kt=model.stock.catch_kt(), **values)
    return {"series": yearly, "within_year": {}}


def kinds(warnings):
    return [said.kind for said in warnings if said.kind in (BIOMASS, FOOTPRINT)]


@pytest.mark.parametrize(
    ("biomass_kt", "footprint", "expected", "words"),
    [
        (7.9, 0.14, [], ""),
        (2.1, 0.0, [], ""),
        (8.1, 0.0, [BIOMASS], "From 1995 to 2019 it averages 8.1 kt, where the index 'survey'"),
        (1.9, 0.0, [BIOMASS], "understates the stock"),
        (4.0, 0.16, [FOOTPRINT], "overstates what fishing has removed"),
    ],
)
def test_it_warns_beyond_a_factor_of_two_or_a_gap_of_15_points(
    biomass_kt, footprint, expected, words
):
    model = steady(natural_mortality=0.3)  # with no catch, the ledger is 0
    warnings = second_opinion_warnings(model, outputs_of(model, biomass_kt, footprint))
    assert kinds(warnings) == expected and words in " ".join(warnings)


def test_without_a_mortality_the_biomass_is_still_judged():
    model = steady()
    assert kinds(second_opinion_warnings(model, outputs_of(model, 9.0, 0.9))) == [BIOMASS]


def test_only_the_last_25_surveys_are_judged():
    model = steady(survey_kt=[400.0] * 5 + [4.0] * 25)
    assert not second_opinion_warnings(model, outputs_of(model, 4.0, 0.0))


def test_surveys_that_all_found_nothing_are_far_from_any_biomass():
    model = steady(survey_kt=[4.0] * 5 + [0.0] * 25, errors="normal", natural_mortality=0.3)
    assert kinds(second_opinion_warnings(model, outputs_of(model, 1.0, 0.0))) == [BIOMASS]


@pytest.mark.parametrize(("timing", "left_kt"), [("before", 6), ("after", 5), ("mixed", 5)])
def test_a_yearly_model_loses_the_catch_that_came_before_the_survey(timing, left_kt):
    model = steady("logistic", catch_kt=1.0, timing=timing, natural_mortality=0.3)

    found = second_opinion(model, outputs_of(model, 6.0, 0.25))  # B₀ is 8

    np.testing.assert_allclose(found["biomass_kt"], left_kt)
    np.testing.assert_allclose(found["footprint"], 1 - left_kt / 8)


def test_a_landing_between_the_nearest_fortnight_and_the_survey_is_gone():
    stock = steady(catch_kt=0.1).stock
    times = {"landings": 0.505, "indices": 0.51}  # a fortnight ends at 0.5
    moved = {n: stock.tables[n].eval(f"time = year + {offset}") for n, offset in times.items()}
    model = build_model("logistic-dde", replace(stock, tables=stock.tables | moved))
    biomass_kt = 8 - 0.1 * np.floor(model.about.fortnights - 1989.505)  # it never grows

    found = second_opinion(model, outputs_of(model, biomass_kt, 1 - biomass_kt / 8))

    np.testing.assert_allclose(found["biomass_kt"], 8 - 0.1 * np.arange(1, 31))
    np.testing.assert_allclose(found["footprint"], 0.1 * np.arange(1, 31) / 8)


def test_a_stored_fit_of_linked_areas_is_compared_by_area():
    fit = ddecrab.load_fit(STORED / "format-1-ecosystem")
    within = fit.outputs["within_year"]
    inflated = within | {"biomass_south_kt": Summary(*(5 * x for x in within["biomass_south_kt"]))}

    opinion = second_opinion(fit.model, fit.outputs)
    (said,) = second_opinion_warnings(fit.model, fit.outputs | {"within_year": inflated})

    assert means(opinion)["area"].tolist() == ["north", "south"] and "in south" in said
    assert len(second_opinion_figure(opinion).axes) == 2
    assert "natural_mortality = " in second_opinion_section(fit).items[1]


def test_a_size_structured_fit_has_none():
    assert not second_opinion_section(ddecrab.load_fit(STORED / "format-1-gmacs")).items


@pytest.mark.parametrize("model", ["logistic-dde", "logistic"])
def test_the_warning_reaches_every_output_and_the_ledger_moves_no_estimate(
    model, tmp_path, capsys, unpainted
):
    config, out = tmp_path / "m.toml", tmp_path / "out"
    config.write_text("natural_mortality = 0.02")  # so low that the ledger nears 1
    options = ["--model", model, "--method", "mle", "--config", str(config), "--out", str(out)]

    assert main(["fit", "example", *options]) == 0

    fit = ddecrab.load_fit(out)
    (said,) = (x for x in fit.warnings if x.kind == FOOTPRINT)
    assert "understates what fishing has removed" in said
    assert said in " ".join(capsys.readouterr().out.split())
    assert said in json.loads((out / "summary.json").read_text())["warnings"]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("footprint is far from the ledger") == 2  # at the top, and in its section
    assert len(pd.read_csv(out / "second-opinion.csv").dropna(subset="ledger_footprint")) == 23
    for own in (fit, replace(fit, warnings=())):  # as an earlier release stored it
        assert fit_warnings(own).count(said) == 1

    plain = ddecrab.fit("example", model=model, method="mle", progress=False)
    np.testing.assert_array_equal(plain.estimate.point, fit.estimate.point)
    assert FOOTPRINT not in kinds(plain.warnings)
