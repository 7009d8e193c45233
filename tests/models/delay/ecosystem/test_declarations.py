"""Stages, effects and areas as users declare them, and covariates as they come."""

import re
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.models import relatives
from ddecrab.models.delay.ecosystem.settings import EcosystemSettings
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Space
from ddecrab.review.prior_scores import prior_quantiles

ADULT = {"name": "adult", "survey": "M1", "fished": True, "spawns": True}
YOUNG = {"name": "young", "recruits": 1, "moults_to": {"adult": 0.5}}
WARMTH = {"covariate": "temperature", "on": "recruitment"}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"stages": [YOUNG]}, "no stage 'adult'"),
        ({"stages": [ADULT]}, "no crab reach adult"),
        ({"stages": [YOUNG, ADULT | {"fished": False}]}, "no stage is fished"),
        ({"stages": [YOUNG, YOUNG, ADULT]}, "young is declared twice"),
        ({"stages": [YOUNG, ADULT | {"moults_to": {"young": 1}}]}, "in a circle"),
        ({"stages": [YOUNG, ADULT | {"survey": "trawl"}]}, "names the survey 'trawl'"),
        ({"effects": [WARMTH | {"covariate": "temperatur"}]}, "no covariate.*'temperature'"),
        ({"effects": [WARMTH | {"lag_years": 30}]}, "needs 60% of those years"),
        ({"effects": [WARMTH, WARMTH]}, "declared twice"),
        ({"movement": [{"between": ["north", "east"]}]}, "two of the areas north, south"),
        ({"capacity_kt": 5}, "capacity_kt is for one area"),
    ],
)
def test_a_mistake_gets_a_message(linked, build, config, message):
    with pytest.raises(ddecrab.InputError, match=message):
        build(linked, {"effects": []} | config)


def test_any_stage_may_lack_a_survey_and_all_that_is_unused_is_named(north, build):
    model, params = build(
        north, {"stages": [YOUNG, ADULT], "effects": []}, preset="first", omega=0.2, psi=0.1, v=1.2
    )

    # In balance, half of those that leave the young replace the adults that die.
    np.testing.assert_allclose(model.inputs(params).rates["k"], [[0.3 / (0.5 * 1.2), 1]])
    said = " ".join(model.about.warnings)
    assert "No survey sees young" in said
    assert "No stage takes the indices M2, M3, M4, M5, F" in said
    assert "cod, temperature are not used" in said


def test_an_index_of_biomass_serves_where_the_fished_crab_are_not_counted(
    example, build, with_table
):
    indices = example.tables["indices"].query("series != 'M1'")
    model, params = build(with_table(example, indices=indices))
    rows = model.observations.assign(expected=model.predict(params).expected)
    rows = rows.query("series == 'biomass'")
    series = flat(model.within_year(params, 1.0))

    true_kt = np.interp(rows["time"], model.about.fortnights, series["biomass_kt"])
    assert np.ptp(np.log(rows["expected"] / true_kt)) < 1e-4
    assert "biomass" not in set(build(example)[0].observations["series"])


@pytest.mark.parametrize("scale", [1e-4, 1e5])
def test_the_start_follows_the_scale_of_the_stock(example, build, with_table, scale):
    landings, indices = example.tables["landings"], example.tables["indices"]
    scaled = with_table(
        example,
        landings=landings.assign(numbers=scale * landings["numbers"]),
        indices=indices.assign(value=scale * indices["value"], sd=scale * indices["sd"]),
    )
    scaled, same = (
        type(example)("x", own.tables) for own in (scaled, example)
    )  # with no guess of K
    (model, params), (usual, start) = build(scaled), build(same)

    assert model.terms(params)["surveys"] == pytest.approx(usual.terms(start)["surveys"])


@pytest.mark.parametrize(
    ("unit", "times", "config", "sd"),
    [
        ("crab", 1, {"absolute_sd": 0.5}, 0.5),
        ("", 1, {}, 2),
        ("crab", 1e-3, {}, 2),
        ("crab", 1, {"absolute_sd": 0}, 2),
        ("crab", 1, {"priors": {"q[M1]": {"dist": "lognormal", "median": 2, "sd": 0.1}}}, 0.1),
    ],
)
def test_only_a_count_of_the_fishable_stock_sets_its_scale(
    north, build, with_table, unit, times, config, sd
):
    rows = north.tables["indices"]
    rows = rows.assign(unit=unit, value=times * rows["value"], sd=times * rows["sd"])
    model, _ = build(with_table(north, indices=rows), config)

    quantiles = prior_quantiles(model)["q"]
    np.testing.assert_allclose(np.log(quantiles[2] / quantiles[1]) / 1.96, [sd] + [2] * 5, 1e-3)
    assert ("taken as relative" in " ".join(model.about.warnings)) == (times != 1)


def test_an_effect_on_recruitment_takes_its_lag(north, build):
    model, params = build(north, {"effects": [WARMTH | {"lag_years": 2, "baseline": 3}]}, gamma=0.5)
    degrees = north.tables["covariates"].query("covariate == 'temperature'")["value"].to_numpy()

    luck = model.yearly_forcing(params, model.errors(params), model.past_covariates(params))[:, 0]

    np.testing.assert_allclose(luck[2:], np.exp(0.5 * (degrees[:-2] - 3)))
    assert "temperature has no value for 1998, 1999" in model.about.warnings[0]


def test_a_gap_has_the_doubt_of_an_autoregression(north, build, with_table):
    rows = north.tables["covariates"].query("covariate == 'temperature' and year != 2010")
    model, _ = build(with_table(north, covariates=rows), {"effects": [WARMTH]})
    own = model.data.covariates
    μ, s, ρ = (x.item() for x in (own.level, own.spread, own.persistence))
    neighbours = rows.query("year in (2009, 2011)")["value"]

    assert model.parameters["z_x"].index == ["temperature:2010"]
    assert ρ > 0.2
    assert own.centre[0, 0, 10] == pytest.approx(μ + ρ / (1 + ρ**2) * (neighbours - μ).sum(), 1e-3)
    assert own.factor[10, 0] == pytest.approx(s * np.sqrt((1 - ρ**2) / (1 + ρ**2)), rel=0.02)
    np.testing.assert_array_equal(np.delete(own.centre[0, 0], 10), rows["value"])


def test_a_noisy_predator_is_shrunk_and_never_negative(north, build):
    model, params = build(north)
    own, rows = model.data.covariates, north.tables["covariates"].query("covariate == 'cod'")
    cod = own.past(params["z_x"])[1, 0]

    assert np.delete(cod, 20).std() < rows["value"].std(ddof=0)
    assert own.past(params["z_x"] - 50)[1].min() >= 0
    assert "sampling error of cod" in " ".join(model.about.notes)


def test_a_forecast_knows_nothing_after_its_origin_but_the_landings(
    example, north, build, with_table
):
    stock = with_table(north, habitat=example.tables["habitat"], weights=example.tables["weights"])
    rng = np.random.default_rng(0)

    def garbled(table):
        later = table.get("year", table.get("time")) >= 2016
        columns = table.filter(["value", "sd", "weight_kg"])
        return table.assign(**columns.mask(later, columns * rng.uniform(2, 3, columns.shape)))

    other = with_table(stock, **{name: garbled(table) for name, table in stock.tables.items()})
    assert not other.tables["weights"].equals(stock.tables["weights"])
    blind = [relatives.forecasting(build(own)[0], 2015, 3) for own in (stock, other)]

    for one, two in zip(*map(jax.tree.leaves, blind), strict=True):
        np.testing.assert_array_equal(one, two)
    np.testing.assert_array_equal(*(Space.of(model.parameters).start for model in blind))


def test_a_lone_area_says_that_nothing_moves_and_links_say_where_rates_come_from(
    linked, north, build
):
    assert "No crab move between areas in this fit." in build(north)[0].about.notes
    assert "estimated under a prior: north-south" in " ".join(build(linked)[0].about.notes)
    scenario = build(linked, {"parameters": {"e": 0.2}})[0]
    assert "fixed, as a scenario: north-south" in " ".join(scenario.about.notes)


def test_the_manuals_settings_are_taken(linked, build):
    page = (Path(__file__).parents[4] / "docs/ecosystem.md").read_text(encoding="utf-8")
    blocks = re.findall("```toml\n(.*?)```", page, re.DOTALL)
    known, stages, effects, living, links = map(tomllib.loads, blocks)

    assert build(linked, known)[1]["natural_mortality"] == 0.23
    assert build(linked, stages | {"effects": []})[0].graph.flows == (
        (0, 1, 0.3, 0.5),
        (0, 2, 0.6, 0.5),
    )
    assert build(linked, effects | links)[0].parameters["gamma"].index == ["temperature"]
    assert list(EcosystemSettings(**living).living) == ["cod"]


def test_other_models_ask_for_one_area(linked):
    with pytest.raises(ddecrab.InputError, match="Choose one with --area"):
        ddecrab.fit(linked, model="six-stage")


def test_linked_areas_are_exported_whole(linked, tmp_path):
    ddecrab.data("export", "example-ecosystem", out=tmp_path / "copy")
    again = ddecrab.load_stock(tmp_path / "copy")

    for name, table in linked.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table)
    assert (again.facts, again.settings) == (linked.facts, linked.settings)


JUVENILE = {"name": "j", "recruits": 1, "moults_to": {"l": 0.9}, "survey": "M2"}
LEGAL = {"name": "l", "fished": True, "spawns": True, "survey": "M1"}


@pytest.mark.parametrize(
    ("config", "said"),
    [
        ({"stages": [JUVENILE | {"survey": "M1"}, LEGAL]}, "the survey M1 is declared twice"),
        ({"stages": [JUVENILE, LEGAL | {"name": "j"}]}, "the stage j is declared twice"),
        (
            {"stages": [JUVENILE, LEGAL], "effects": [WARMTH | {"stages": ["ll"]}]},
            r"\[\[effects\]\] names ll, .* Did you mean 'l'\?$",
        ),
    ],
)
def test_a_fault_among_the_stages_is_named_by_its_cause(north, build, config, said):
    with pytest.raises(ddecrab.InputError, match=said):
        build(north, config)
