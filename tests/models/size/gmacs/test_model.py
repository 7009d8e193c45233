from dataclasses import replace

import jax
import numpy as np
import pytest

from ddecrab.errors import InputError
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.outputs import BIOMASS
from ddecrab.models.parameters.space import Space
from ddecrab.models.size.gmacs.settings import GeneralSettings, SnowSettings

objective = jax.jit(lambda model, params: model.objective(params))


@jax.jit
def expected(model, params):
    seen = model.expect(params).seen
    sizes = model.observed["sizes_robust"].proportions(params, seen["sizes_robust"])
    return model.predict(params).expected, sizes, seen["growth"]


biomass = jax.jit(lambda model, params: model.series(params, 1.0)[BIOMASS])


@pytest.fixture(scope="module")
def model(stock):
    return build_model("ebs-gmacs", stock)


def changed(stock, table, where=None, **values):
    frame = stock.tables[table].copy()
    for column, value in values.items():
        frame.loc[frame.eval(where) if where else frame.index[:1], column] = value
    return replace(stock, tables={**stock.tables, table: frame})


def restricted(params, model, other):
    """Carry parameters over to another model, by their labels."""
    by_label = {n: dict(zip(p.index, params[n], strict=True)) for n, p in model.parameters.items()}
    return {n: np.array([by_label[n][i] for i in p.index]) for n, p in other.parameters.items()}


def test_predictions_match_a_second_implementation(model, truth):
    totals, sizes, increments_mm = expected(model, truth.params)

    np.testing.assert_allclose(totals, model.observations["value"], rtol=1e-5)
    np.testing.assert_allclose(increments_mm, model.observed["growth"].value)
    np.testing.assert_allclose(biomass(model, truth.params), truth.mmb_kt, rtol=1e-5)
    # Only in the two years of unequal M does the mature U misjudge the fishery's immature crab.
    np.testing.assert_allclose(sizes, model.observed["sizes_robust"].shares, atol=5e-4)


def test_a_fit_from_a_neutral_start_recovers_the_truth(stock, truth):
    # The data are exact, so the smoothness penalties could only pull away from the truth.
    penalties = dict.fromkeys(
        ("terminal_moult", "initial_numbers", "recruitment", "sex_ratio"), 0.01
    )
    model = build_model("ebs-gmacs", stock, config={"penalties": penalties})
    estimate = optimise(model, OptimizerSettings(), seed=0, progress=False)
    params = Space.of(model.parameters).unflatten(estimate.point)

    assert not estimate.problems
    np.testing.assert_allclose(biomass(model, params), truth.mmb_kt, rtol=0.1)
    np.testing.assert_allclose(params["size_50_mm"], truth.params["size_50_mm"], rtol=0.03)


def test_the_slip_changes_the_last_survey_alone(model, stock, truth):
    slipped = build_model("ebs-gmacs", stock, config={"last_survey_unselective": True})
    ratio = expected(slipped, truth.params)[0] / expected(model, truth.params)[0]
    is_last = (model.observations["year"] == 2022).to_numpy()

    assert (ratio[is_last] > 1).all()
    np.testing.assert_allclose(ratio[~is_last], 1)


@pytest.mark.parametrize("peel", [1, 4])
def test_a_peel_is_the_shorter_stock_and_compiles_nothing(model, stock, truth, peel):
    short = build_model("ebs-gmacs", stock.until(2022 - peel))
    unpadded = objective(short, restricted(truth.params, model, short))
    objective(model, truth.params)
    compiled, padded = objective._cache_size(), relatives.peeled(model, peel)

    value = objective(padded, truth.params)

    assert objective._cache_size() == compiled
    assert padded.last_year == 2021 - peel
    assert Space.of(padded.parameters).free.sum() == Space.of(short.parameters).free.sum()
    assert value == pytest.approx(float(unpadded), abs=1e-8)


def test_a_hindcast_predicts_the_surveys_it_has_not_seen(model, stock, truth):
    blind = relatives.knowing(model, stock.surveyed_until(2019))
    rows = blind.observations

    assert rows["value"].isna().tolist() == ((rows.kind == "index") & (rows.year > 2019)).tolist()
    assert np.isfinite(objective(blind, truth.params))
    np.testing.assert_allclose(expected(blind, truth.params)[0], model.observations["value"], 1e-5)


def test_redrawn_data_scatter_as_their_likelihood_says(model, truth):
    rng = np.random.default_rng(0)
    draws = [relatives.resimulated(model, truth.params, rng) for _ in range(30)]
    logs = np.log([draw.observations["value"] / model.observations["value"] for draw in draws])
    shares, p = (
        np.array([draw.observed["sizes_robust"].shares for draw in draws]),
        model.observed["sizes_robust"].shares,
    )

    assert (logs / np.asarray(jax.jit(model.predict)(truth.params).sd)).std() == pytest.approx(
        1, abs=0.05
    )
    assert ((shares - p) ** 2).mean() == pytest.approx((p * (1 - p)).mean() / 100, rel=0.1)


def test_a_move_swaps_one_sexs_recruits_and_leaves_the_other(model, truth):
    before, after = (
        np.asarray(model.population(p).rates.recruits.sum(axis=-1))
        for p in (truth.params, model.moves()[4](truth.params))
    )
    ratio = after / before

    assert after[2, 1] == pytest.approx(before[3, 1], rel=0.02)
    np.testing.assert_allclose(ratio[:, 0], 1, atol=0.02)


def test_a_zero_beside_a_catch_is_noted_and_a_closure_has_no_f(stock):
    model = build_model(
        "ebs-gmacs",
        changed(
            stock, "catches", "year == 2012 and sex == 'male' and type == 'discarded'", value=0.0
        ),
    )
    names = np.array(model.parameters["log_f"].index)[model.parameters["log_f"].free]

    assert "not fitted: Pot 2012." in model.about.warnings[0]
    assert "Pot male 2012" in names
    assert "Pot male 2015" not in names


def test_males_alone_can_be_fitted(stock):
    tables = {n: t[t["sex"] != "female"] if "sex" in t else t for n, t in stock.tables.items()}
    model = build_model("ebs-gmacs", replace(stock, tables=tables, facts={}))

    assert model.layout.sexes == ("male",)
    assert not optimise(model, OptimizerSettings(hops=3), seed=0, progress=False).problems


def test_advice_leaves_the_die_off_out_unless_told(model, stock):
    control = {"control": {"advice": {"mortality_years": [2010, 2020], "tier": 4}}}
    stated = replace(stock, facts=stock.facts | control)
    told = build_model("ebs-gmacs", stated, config={"advice": {"tier": 3}})

    assert model.settings.advice.mortality_years == (2010, 2017)
    assert (told.settings.advice.mortality_years, told.settings.advice.tier) == ((2010, 2020), 3)
    assert "extra mortality of 2018, 2019" in " ".join(told.about.warnings)


@pytest.mark.parametrize(
    ("table", "values", "name"),
    [
        ("compositions", {"shell": "old"}, "sizes by shell condition"),
        ("indices", {"fleet": "Pot"}, "an index from a fishery"),
        ("indices", {"timing": 0.5}, "a survey after the start of the year"),
        ("indices", {"cv": 0.0}, "without a positive CV"),
        ("catches", {"unit": "biomass"}, "not in kt"),
        ("catches", {"season": 1}, "fishing in more than one season"),
        ("catches", {"sex": "female"}, "retained females"),
        ("catches", {"fleet": "Trawl"}, "retained catch in several fleets"),
        ("catches", {"value": 0.0, "effort": 9.0}, "known only by their effort"),
        ("growth", {"increment_mm": -1.0}, "positive increment"),
    ],
)
def test_data_beyond_the_model_are_refused_by_name(stock, table, values, name):
    with pytest.raises(InputError, match=name):
        build_model("ebs-gmacs", changed(stock, table, **values))


@pytest.mark.parametrize(
    ("facts", "preset", "config", "name"),
    [
        ({"gmacs": {"maturity_states": 1}}, "default", {}, "no terminal moult"),
        ({"gmacs": {"mating_season": 1}}, "default", {}, "mating at another time"),
        ({"gmacs": 3}, "default", {}, "the fact 'gmacs'"),
        ({"control": 3}, "default", {}, "the control files"),
        ({"unsupported": ["tail compression"]}, "default", {}, "tail compression.*control_files"),
        ({}, "focused", {}, "needs a positive curve for Survey male"),
        ({}, "default", {"terminal_moult": "given"}, "none for 2010"),
        ({}, "default", {"selectivity": {"Pots": "free"}}, "Did you mean 'Pot'"),
        ({}, "default", {"selectivity": {"Pot": ["Pot"]}}, "a curve of its own"),
    ],
)
def test_structures_beyond_the_model_are_refused_by_name(stock, facts, preset, config, name):
    with pytest.raises(InputError, match=name):
        build_model("ebs-gmacs", replace(stock, facts=stock.facts | facts), preset, config)


def test_each_setting_belongs_to_one_form_and_the_other_refuses_it(stock):
    shared = GeneralSettings.model_fields.keys() & SnowSettings.model_fields.keys()

    assert shared == {"priors", "parameters", "advice", "control_files", "species"}
    with pytest.raises(InputError, match="The setting weight_unit and the preset published need"):
        build_model("ebs-gmacs", stock, config={"weight_unit": "t"})
