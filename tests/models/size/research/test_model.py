from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

from ddecrab.advice.overfishing import overfishing_advice
from ddecrab.errors import InputError
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Space

QUIRKS = {"quirks": {"mean_m_years": [2003], "m_deviation_sum": 1.0}, "yearly_recruit_sizes": True}


@pytest.fixture(scope="module")
def model(stock):
    return build_model("ebs-research", stock)


@jax.jit
def evaluated(model, params, fishing=1.0):
    return flat(model.series(params, fishing)), flat(model.details(params)), model.terms(params)


def jittered(model, seed=0):
    space, rng = Space.of(model.parameters), np.random.default_rng(seed)
    return space.unflatten(space.start + 0.02 * rng.standard_normal(len(space.start)))


def changed(stock, table, rows, **values):
    frame = stock.tables[table].copy()
    for column, value in values.items():
        frame.loc[frame.eval(rows), column] = value
    frame = frame if values else frame[~frame.eval(rows)]
    return replace(stock, tables={**stock.tables, table: frame})


def test_dynamics_match_a_second_implementation_fished_and_unfished(model, truth):
    series, details, terms = evaluated(model, truth.params, 1.0)

    np.testing.assert_allclose(details["numbers"][:, 0], truth.numbers, rtol=1e-12)
    np.testing.assert_allclose(series["biomass_kt"], truth.mmb_kt, rtol=1e-12)
    np.testing.assert_allclose(series["catch_kt"], truth.caught[:, 0] @ truth.w / 1000, rtol=1e-12)
    unfished = evaluated(model, truth.params, 0.0)[0]["biomass_kt"]
    np.testing.assert_allclose(unfished, truth.run(fishing=0.0)[2], rtol=1e-12)
    data_terms = [value for name, value in terms.items() if name not in model.prior_terms]
    assert len(data_terms) == 8
    np.testing.assert_allclose(data_terms, 0, atol=1e-9)


def test_tier_4_advice_matches_a_direct_solution(model, truth):
    I, A = truth.numbers[-1] * np.exp(-0.59 * truth.mortality.mean(axis=0))[:, None]
    b_msy = truth.mmb_kt.mean()

    def excess(F):
        status = truth.w @ (truth.fishery(2012, F)[2] * A) / 1000 / b_msy
        return F - 0.27 * min(1, (status - 0.1) / 0.9)

    F = brentq(excess, 0, 0.3, xtol=1e-14)
    advice = jax.jit(overfishing_advice)(model, truth.params)

    assert advice["b_msy_kt"] == pytest.approx(b_msy)
    assert advice["f_ofl"] == pytest.approx(F)
    dead = (I + A) * (1 - truth.fishery(2012, F)[2])
    assert advice["ofl_kt"] == pytest.approx(truth.w @ dead / 1000)


@pytest.mark.parametrize("config", [{}, QUIRKS])
def test_a_padded_peel_is_the_shorter_stock_and_shares_the_compilation(stock, config):
    full = build_model("ebs-research", stock, config=config)
    short = build_model("ebs-research", stock.until(2004), config=config)
    peel, params = relatives.peeled(full, 8), jittered(full)
    cut = {
        name: params[name][tuple(map(slice, spec.shape))] for name, spec in short.parameters.items()
    }
    traces = []

    @jax.jit
    def objective(model, params):
        traces.append(model)
        return model.objective(params)

    assert objective(peel, params) != objective(full, params)
    assert np.isfinite(objective(relatives.knowing(full, stock.surveyed_until(2009)), params))
    assert len(traces) == 1
    assert objective(peel, params) == pytest.approx(float(objective(short, cut)), rel=1e-12)
    assert Space.of(peel.parameters).free.sum() == Space.of(short.parameters).free.sum()
    assert peel.last_year == short.last_year == 2003
    assert peel.observations["year"].equals(full.observations["year"])


def test_a_hindcast_keeps_catches_and_takes_unseen_recruits_as_average(model, stock, truth):
    hindcast = relatives.knowing(model, stock.surveyed_until(2009))

    recruits = evaluated(hindcast, truth.params, 1.0)[0]["recruits"]

    np.testing.assert_allclose(recruits[9:], np.exp(truth.params["log_recruits"][:9].mean()))
    hidden = hindcast.observations[hindcast.observations["value"].isna()]
    assert set(zip(hidden["kind"], hidden["year"], strict=True)) == {
        ("index", year) for year in (2010, 2011, 2012)
    }
    np.testing.assert_array_equal(hindcast.observed["totals"].sd, model.observed["totals"].sd)


def test_the_limit_on_m_deviations_is_a_bound_on_their_sum(stock):
    model = build_model("ebs-research", stock, config=QUIRKS)
    params = jittered(model) | {"m_deviation_sum": np.array([-1.0, 0.4])}

    deviations = jax.jit(model.reported)(params)["m_deviation"]

    np.testing.assert_allclose(deviations.sum(axis=1), [-1.0, 0.4])
    assert not deviations[:, 3].any()


def test_resimulated_data_have_the_errors_that_the_likelihood_states(model, truth):
    rng = np.random.default_rng(0)
    copies = [relatives.resimulated(model, truth.params, rng) for _ in range(40)]
    expected, sd = jax.jit(model.predict)(truth.params)

    z = (
        np.array([np.log(copy.observations["value"] / np.asarray(expected)) for copy in copies])
        / sd
    )
    shares = np.array([copy.observed["sizes"].shares for copy in copies])

    assert abs(z.mean()) < 0.1
    assert z.std() == pytest.approx(1, abs=0.06)
    p = model.observed["sizes"].shares
    assert ((shares - p) ** 2).sum() == pytest.approx(40 * (p * (1 - p)).sum() / 200, rel=0.06)


def test_a_zero_beside_a_catch_is_left_out_and_said_so(stock):
    stock = changed(stock, "catches", "year == 2002 and type == 'discarded'", value=0.0)

    notes = " ".join(build_model("ebs-research", stock).about.warnings)

    assert "zero of 2002" in notes
    assert "2008" not in notes  # a closure needs no remark


def test_penalties_come_from_the_settings_then_the_stock(stock):
    stock = replace(stock, facts={"penalties": {"m_median": [0.2, 0.4], "f_smoothness": 3.0}})

    penalties = build_model(
        "ebs-research", stock, "document", {"advice": {"biomass_years": "all"}}
    ).data.penalties

    assert penalties["m_median"].tolist() == [0.27, 0.27]
    assert penalties["f_smoothness"] == 3.0


@pytest.mark.parametrize(
    ("table", "rows", "values", "message"),
    [
        ("catches", "year == 2003", {}, "retained catch of 2003.*0 for a closure"),
        ("catches", "year > 0", {"discard_mortality": np.nan}, "discard_mortality"),
        ("indices", "year == 2001", {"cv": np.nan}, "CV above 0 for the immature males of 2001"),
        ("indices", "year > 0", {"unit": "kt"}, "indices of immature and of mature males in mill"),
        ("compositions", "year == 2004", {"sample_size": np.nan}, "sample_size.*2004"),
        ("curves", "year == 2006", {}, "terminal_moult curve of males for 2006"),
        ("curves", "curve == 'selectivity'", {}, "selectivity curve for trawl"),
        ("transitions", "from_mm == 55", {}, "from 55 mm"),
        ("transitions", "from_mm > 0", {}, "growth matrix"),
    ],
)
def test_data_that_the_model_lacks_are_named(stock, table, rows, values, message):
    with pytest.raises(InputError, match=message):
        build_model("ebs-research", changed(stock, table, rows, **values))


def test_options_of_the_file_that_are_not_modelled_are_refused(stock):
    with pytest.raises(InputError, match="switched off: yearly catchability"):
        build_model("ebs-research", replace(stock, facts={"unmodelled": ["yearly catchability"]}))
