"""The general model against a second implementation, and against itself on less data."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.stats import dirichlet_multinomial

from ddecrab.advice.status import advice
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.observation import likelihoods
from ddecrab.models.outputs import BIOMASS
from ddecrab.models.parameters.space import Space
from ddecrab.models.size import seasons
from ddecrab.stocks import load_stock
from ddecrab.stocks.size_forms import states_of

objective = jax.jit(lambda model, params: model.objective(params))


@pytest.fixture(scope="module")
def model(king_folder):
    return build_model("ebs-gmacs", load_stock(king_folder))


@jax.jit
def expected(model, params):
    seen, terms = model.expect(params)
    sampled = (name for name in model.observed if name.startswith(("sizes", "tags")))
    shares = {name: model.observed[name].proportions(params, seen[name]) for name in sampled}
    return model.predict(params).expected, shares, terms, model.series(params, 1.0)[BIOMASS]


def test_predictions_match_a_second_implementation(model, king):
    totals, shares, terms, mmb_kt = expected(model, model.published())

    np.testing.assert_allclose(totals, model.observations["value"], rtol=1e-7)
    np.testing.assert_allclose(mmb_kt, king.mmb_t / 1000, rtol=1e-7)
    assert len(shares) == 4
    for name, predicted in shares.items():
        np.testing.assert_allclose(predicted, model.observed[name].shares, atol=1e-8)
    # The catch that is known by its effort alone is met too, which leaves its constant.
    assert terms["catch"] == pytest.approx(np.log(2 * np.pi * np.log(1.01)) / 2)


def test_effort_holds_the_f_of_a_catch_that_is_unknown(model):
    params = model.published()
    at = model.parameters["log_f_deviation"].index.index("Pot season 2 2004")
    raised = params | {"log_f_deviation": params["log_f_deviation"] + 0.3 * np.eye(24)[at]}

    gain = expected(model, raised)[2]["catch"] - expected(model, params)[2]["catch"]

    assert gain == pytest.approx(0.3**2 / 2 / np.log(1.01))


def test_the_dirichlet_multinomial_is_scipys_however_a_sample_is_split():
    counts, p = np.array([3.0, 0, 5, 2]), np.array([0.2, 0.1, 0.4, 0.3])
    parts = (x.reshape(2, 2) for x in (counts / 10, p, np.full(4, 10.0)))

    rows = likelihoods.dirichlet_multinomial(*parts, np.full((2, 1), 7.0), np.array([1, 0]))

    assert rows.sum() == pytest.approx(-dirichlet_multinomial.logpmf(counts, 7 * p, 10))


@pytest.mark.parametrize("states", [1, 2, 4])
@pytest.mark.parametrize(("growth", "recruitment"), [(0, 2), (2, 0), (1, 1)])
def test_any_calendar_conserves_crab_and_settles_at_its_equilibrium(states, growth, recruitment):
    calendar = seasons.Calendar(growth, recruitment, 1, states_of(1 + states // 4, min(states, 2)))
    rng, none = np.random.default_rng(0), np.zeros((1, 2, 3))
    G = np.triu(rng.random((1, 2, 3, 3)))
    G, N = G / G.sum(axis=-1, keepdims=True), rng.random((2, states, 3))
    p, ρ, R = rng.random((3, 2, 3))
    rates = seasons.SeasonalRates(
        np.full((2, 1, 1), 0.5),
        np.array([0.2, 0.3, 0.5]),
        np.zeros((3, 1, 2)),
        np.ones(1),
        none,
        none,
        none,
        0,
        p,
        ρ,
        R,
        1 + 0 * N,
    )
    deathless = rates._replace(natural_mortality=np.zeros((2, 1, 1)))
    repeated = jax.tree.map(lambda x: np.repeat(np.asarray(x)[None], 70, axis=0), rates)

    after = seasons.one_year(calendar, N, G, deathless).following
    settled = seasons.all_years(calendar, N, G, repeated).following[-1]

    assert after.sum() == pytest.approx(N.sum() + R.sum())
    np.testing.assert_allclose(seasons.equilibrium(calendar, G, rates), settled, rtol=1e-10)


@pytest.mark.parametrize("peel", [1, 7])
def test_a_peel_is_the_shorter_stock_and_compiles_nothing(model, peel):
    params, cut = model.published(), model.stock.until(2013 - peel)
    priors = cut.tables["priors"].query("not (first_year > @cut.years[-1])")
    config = {"advice": dict.fromkeys(("bycatch_years", "mortality_years"), "all")}
    short = build_model(
        "ebs-gmacs", replace(cut, tables={**cut.tables, "priors": priors}), config=config
    )
    unpadded = objective(short, short.published())
    objective(model, params)
    compiled, padded = objective._cache_size(), relatives.peeled(model, peel)

    value = objective(padded, params)

    assert objective._cache_size() == compiled
    assert Space.of(padded.parameters).free.sum() == Space.of(short.parameters).free.sum()
    assert value == pytest.approx(float(unpadded), abs=1e-8)


def test_redrawn_sizes_scatter_as_their_likelihoods_say(model):
    rng, params = np.random.default_rng(0), model.published()
    draws = [relatives.resimulated(model, params, rng).observed for _ in range(60)]

    for name, n in (("multinomial", 100), ("robust", 80), ("dirichlet-multinomial", 81 / 2)):
        p = model.observed[f"sizes_{name}"].shares
        squares = np.mean([(draw[f"sizes_{name}"].shares - p) ** 2 for draw in draws])
        assert squares == pytest.approx((p * (1 - p)).mean() / n, rel=0.1), name


def test_the_two_overfishing_levels_agree_only_if_no_discard_lives(king, tmp_path):
    def levels(folder, **quirks):
        model = build_model("ebs-gmacs", load_stock(folder), config={"quirks": quirks})
        return jax.jit(advice)(model, model.published())

    usual = levels(king.written(tmp_path))
    consistent = levels(tmp_path, ofl_thinned_by="deaths")
    deadly = king.files["king.dat"].replace(" 0.2\n", " 1\n").replace(" 0.8\n", " 1\n")
    (tmp_path / "king.dat").write_text(deadly)
    both = levels(tmp_path)

    assert usual["ofl_kt"] < 0.995 * usual["ofl_consistent_kt"]
    assert usual["ofl"] == pytest.approx(1000 * usual["ofl_kt"])
    assert consistent["ofl_kt"] == pytest.approx(usual["ofl_consistent_kt"])
    assert both["ofl_kt"] == pytest.approx(both["ofl_consistent_kt"])
