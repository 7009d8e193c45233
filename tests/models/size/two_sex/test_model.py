"""The two-sex model on the simulated stock, and on stocks cut from it."""

import tomllib
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ddecrab.advice.overfishing import overfishing_advice
from ddecrab.errors import InputError
from ddecrab.inference.optimising.mle import OptimizerSettings, jittered, optimise
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Space
from ddecrab.stocks import load_stock
from ddecrab.stocks.named.sources import named_files

STOCK = load_stock("example-ebs")
TRUTH = tomllib.loads((named_files("example-ebs")[0] / "truth.toml").read_text())
PARAMS = {name: np.array(value) for name, value in TRUTH["parameters"].items()}
MODEL = build_model("ebs-two-sex", STOCK)


@jax.jit
def _outputs(model, params):
    return {
        "terms": model.terms(params),
        "series": flat(model.series(params, 1.0)),
        "details": flat(model.details(params)),
        "advice": overfishing_advice(model, params),
        "prediction": model.predict(params),
    }


def outputs(model, params):
    return jax.device_get(_outputs(model, params))


def edited(**edits):
    tables = {name: edit(STOCK.tables[name]) for name, edit in edits.items()}
    return replace(STOCK, tables=STOCK.tables | tables)


def test_the_default_preset_recovers_the_truth():
    estimate = optimise(MODEL, OptimizerSettings(), seed=0, progress=False)
    assert estimate.converged
    space = Space.of(MODEL.parameters)
    fitted = outputs(MODEL, space.unflatten(estimate.point))
    # Within the error of one survey, whose CV is 0.12.
    assert_allclose(fitted["series"]["biomass_kt"], TRUTH["series"]["biomass_kt"], rtol=0.12)
    for name in ("b_msy_kt", "f_msy", "ofl_kt"):
        assert fitted["advice"][name] == pytest.approx(TRUTH["advice"][name], rel=0.12)
    # Availability is a scale times a curve, of which only the product is determined.
    sd = np.sqrt(np.diag(estimate.covariance))
    judged = (sd > 0) & ~np.char.startswith(space.names, "availability")
    errors = np.abs(estimate.point - space.flatten(PARAMS))[judged] / sd[judged]
    assert np.mean(errors < 1.96) > 0.9


def test_every_output_is_described():
    result = outputs(MODEL, PARAMS)
    assert flat(MODEL.about.quantities).keys() == result["series"].keys() | result["details"].keys()
    for name, values in result["details"].items():
        assert values.shape == tuple(map(len, flat(MODEL.about.quantities)[name].axes.values()))
    assert {len(values) for values in result["series"].values()} == {len(MODEL.years)}


def test_fitted_catches_are_the_removals():
    result = outputs(MODEL, PARAMS)
    rows = MODEL.observations.assign(expected=result["prediction"].expected).query(
        "kind == 'catch'"
    )
    removed_kt = result["series"]["catch_kt"] + result["series"]["dead_discards_kt"]
    assert_allclose(rows.groupby("year")["expected"].sum(), removed_kt)
    assert_allclose(rows["value"], rows["expected"], rtol=0.1)  # simulated with a CV of 0.02


@pytest.mark.parametrize(("preset", "years"), [("default", 3), ("vary-both", 12)])
def test_a_padded_peel_is_the_shorter_stock(preset, years):
    whole = build_model("ebs-two-sex", STOCK, preset)
    padded, short = (
        relatives.peeled(whole, years),
        build_model("ebs-two-sex", STOCK.until(2023 - years), preset),
    )
    space = Space.of(whole.parameters)
    params = space.unflatten(jittered(whole, space.start, 0.1, np.random.default_rng(0)))
    cut = {
        name: np.ravel(params[name])[: np.size(spec.start)].reshape(spec.shape)
        for name, spec in short.parameters.items()
    }
    ours, theirs = outputs(padded, params), outputs(short, cut)
    assert_allclose([*ours["advice"].values()], [*theirs["advice"].values()], rtol=1e-9)
    assert sum(theirs["terms"].values()) == pytest.approx(sum(ours["terms"].values()), rel=1e-12)
    assert padded.last_year == short.last_year == 2022 - years
    assert Space.of(padded.parameters).free.sum() == Space.of(short.parameters).free.sum()


def test_peels_and_hindcasts_share_the_compilation():
    whole, compiled = outputs(MODEL, PARAMS), _outputs._cache_size()
    outputs(relatives.peeled(MODEL, 4), PARAMS)
    hindcast = relatives.knowing(MODEL, STOCK.surveyed_until(2020))
    assert_allclose(outputs(hindcast, PARAMS)["prediction"], whole["prediction"])
    assert _outputs._cache_size() == compiled
    rows = hindcast.observations
    assert rows["value"].isna().equals((rows["kind"] == "index") & (rows["year"] > 2020))


def test_resimulated_data_have_the_errors_of_the_likelihood():
    rng, (expected, sd) = np.random.default_rng(0), outputs(MODEL, PARAMS)["prediction"]
    models = [relatives.resimulated(MODEL, PARAMS, rng) for _ in range(40)]
    values = np.array([model.observations["value"] for model in models])
    logged = MODEL.observations["log_scale"].to_numpy()
    z = np.where(logged, np.log(np.abs(values) / expected), values - expected) / sd
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.05)
    shares = np.mean([model.observed["survey"].shares for model in models], axis=0)
    males = outputs(MODEL, PARAMS)["details"]["composition_survey_mature_male"]
    assert_allclose(shares[:, 1, 1], males, atol=0.005)


def test_a_stock_of_males_without_bycatch_or_studies_fits():
    def cut(table):
        kept = table["fleet"].isin(["pot", "survey"])
        return table[kept & (table["sex"] == "male")] if "sex" in table else table[kept]

    model = build_model(
        "ebs-two-sex", edited(fleets=cut, catches=cut, indices=cut, compositions=cut)
    )
    assert not [
        name for name in (*model.parameters, *flat(model.about.quantities)) if "female" in name
    ]
    estimate = optimise(model, OptimizerSettings(), seed=0, progress=False)
    assert estimate.converged
    fitted = Space.of(model.parameters).unflatten(estimate.point)
    assert fitted["size_50_retention"] == pytest.approx(PARAMS["size_50_retention"], abs=1)


def test_a_closure_has_no_fishing_and_a_missing_survey_no_row():
    stock = edited(
        catches=lambda t: t.assign(
            value=t["value"].mask((t["year"] == 2010) & (t["fleet"] == "pot"), 0)
        ),
        indices=lambda t: t[t["year"] != 2020],
    )
    model = relatives.knowing(MODEL, stock)
    result = outputs(model, PARAMS)
    assert model.years[result["series"]["fishing_mortality"] == 0].tolist() == [2010]
    assert model.years[~model.parameters["f_dev_pot"].free].tolist() == [2010]
    assert np.isfinite(sum(result["terms"].values()))
    assert (
        build_model("ebs-two-sex", stock)
        .observations.query("year == 2020")["kind"]
        .eq("catch")
        .all()
    )


def test_a_fleet_without_catches_kills_nothing():
    model = relatives.knowing(MODEL, edited(catches=lambda table: table[table["sex"] != "female"]))
    assert not outputs(model, PARAMS)["series"]["fishing_mortality_pot_female"].any()
    assert not model.parameters["log_mean_f_pot_female"].free


def test_discards_in_numbers_are_weighed_by_their_sample():
    sizes = STOCK.rows("compositions", fleet="pot", sex="female", year=2005)
    grams = pd.Series(STOCK.weight_g("female"), STOCK.size_mm)[sizes["size_mm"]]

    def counted(table):
        row = (table["year"] == 2005) & (table["sex"] == "female")
        return table.assign(
            value=table["value"].mask(row, 8.0), unit=table["unit"].mask(row, "millions")
        )

    rows = build_model("ebs-two-sex", edited(catches=counted)).observations
    dead_kt = rows.query("series == 'Dead female discards' and year == 2005")["value"].item()
    assert dead_kt == pytest.approx(0.3 * 8 * np.average(grams, weights=sizes["value"]) / 1000)


def test_a_parameter_can_be_held():
    config = {"parameters": {"survey_q_male": {"start": 0.7, "fixed": True}}}
    q = build_model("ebs-two-sex", STOCK, config=config).parameters["survey_q_male"]
    assert (q.start, q.free) == (0.7, False)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"catches": lambda t: t[t["year"] != 2010]}, r"retained catch .* \[2010\]"),
        ({"catches": lambda t: t[t["type"] != "retained"]}, "one fleet with a retained catch"),
        ({"catches": lambda t: t.assign(discard_mortality=np.nan)}, "discard_mortality"),
        ({"catches": lambda t: t.assign(season=np.nan)}, "when the fishery happens"),
        ({"catches": lambda t: t.replace("female", "both")}, "each catch of pot"),
        ({"catches": lambda t: t.replace("both", "male")}, "one row a year for both sexes"),
        (
            {
                "catches": lambda t: t.replace("kt", "millions"),
                "compositions": lambda t: t[t["fleet"] != "trawl"],
            },
            "by which to weigh",
        ),
        ({"indices": lambda t: t.assign(cv=0.0)}, "positive cv"),
        ({"indices": lambda t: t.assign(value=np.nan)}, "lacks a value"),
        ({"indices": lambda t: t[t["sex"] != "male"]}, "mature male biomass"),
        ({"compositions": lambda t: t[t["fleet"] != "survey"]}, "size compositions of the fleet"),
    ],
)
def test_unsuitable_data_are_refused(edits, message):
    with pytest.raises(InputError, match=message):
        build_model("ebs-two-sex", edited(**edits))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"parameters": {"survey_q_mael": {"fixed": True}}}, "Did you mean 'survey_q_male'"),
        ({"parameters": {"slope_pot": {"lower": 0.9}}}, "lower <= start <= upper"),
        ({"growth": {"male": {"slope": 0.5}}}, "shrinks"),
        ({"recruitment": {"largest_mm": 10}}, "largest_mm"),
        ({"advice": {"recruitment_years": [1950, 1960]}}, "recruitment_years"),
    ],
)
def test_unusable_settings_are_refused(config, message):
    with pytest.raises(InputError, match=message):
        build_model("ebs-two-sex", STOCK, config=config)
