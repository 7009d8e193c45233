"""Runs without a stock, against closed forms and a second engine."""

import json

import numpy as np
import pytest

import ddecrab
from ddecrab import InputError, dde

LOGISTIC = {"K": 100, "r": 0.5, "b1": 0.2}
NOISY = {"process_error": True, "parameters": LOGISTIC | {"sigma_p": 0.2}}


def run(model="logistic-dde", config=None, years=60, **options):
    config = {"parameters": LOGISTIC} if config is None else config
    return ddecrab.simulate(model=model, config=config, years=years, progress=False, **options)


def of(result, name, column="estimate"):
    return result.series.loc[result.series["quantity"] == name, column].to_numpy()


def grown(r, K, first, years):
    return K / (1 + (K / first - 1) * np.exp(-r * years))


@pytest.mark.parametrize("engine", [None, "native"])
def test_a_steady_f_lowers_the_logistic_curves_rate_and_capacity(engine):
    result = run(f=0.2, engine=engine)

    elapsed = of(result, "biomass_kt", "time") - 1
    np.testing.assert_allclose(of(result, "biomass_kt"), grown(0.3, 60, 20, elapsed), rtol=1e-6)
    unfished = grown(0.5, 100, 20, elapsed)
    np.testing.assert_allclose(of(result, "unfished_biomass_kt"), unfished, rtol=1e-6)
    last = [of(result, x)[-1] for x in ("catch_kt", "footprint", "footprint_year_round")]
    np.testing.assert_allclose(last, [12, 0.4, 0.4], rtol=1e-5)
    np.testing.assert_allclose(of(result, "fishing_mortality"), 0.2)
    assert elapsed[0] == 0.75 and result.engine == (engine or "jitcdde")


@pytest.mark.parametrize("season", ["0.2:0.3", "0.9:0.2"])
def test_a_season_leaves_the_logistic_models_mean_biomass_as_it_was(season):
    """The mean of (ln b)' = r (1 - b) - F over a yearly cycle is zero."""
    result = run(f=0.2, season=season)

    assert of(result, "footprint_year_round")[-1] == pytest.approx(0.4, abs=1e-5)
    caught = result.within_year.query("quantity == 'catch_kt'")
    assert caught["estimate"].sum() == pytest.approx(of(result, "catch_kt").sum())
    assert np.allclose(caught["estimate"][(caught["time"] % 1).between(0.4, 0.85)], 0)


def test_a_catch_is_taken_whole_until_the_stock_cannot_give_it():
    start = {"parameters": LOGISTIC | {"b1": 1}}
    met, unmet = run(config=start, catch=8), run(config=start, catch=14, years=100)

    np.testing.assert_allclose(of(met, "catch_kt"), 8, rtol=1e-6)
    assert of(met, "biomass_kt")[-1] == pytest.approx(80, rel=1e-5) and not met.warnings
    assert [said.kind for said in unmet.warnings] == ["catch_not_met"]
    assert abs(of(unmet, "biomass_kt")[-1]) < 1e-4


def test_a_rule_sets_each_catch_from_the_last_census():
    result = run(rule="rate=0.2", years=12)

    known = np.append(20, of(result, "biomass_kt")[:-1])
    np.testing.assert_allclose(of(result, "catch_kt"), 0.2 * known, rtol=1e-6)


def test_a_rule_at_a_point_of_the_yield_curve_leads_there():
    result = run(rule="rate=F40%", engine="native")

    assert of(result, "footprint")[-1] == pytest.approx(0.6, abs=1e-3)


def test_the_yearly_model_follows_its_recursion():
    result = run("logistic", {"parameters": LOGISTIC | {"sigma_p": 0}}, f=0.2)

    b = [0.2]
    for _ in range(59):
        b.append(b[-1] * (0.5 * (1 - b[-1]) + np.exp(-0.2)))
    np.testing.assert_allclose(of(result, "biomass_kt"), 100 * np.array(b))
    assert of(result, "biomass_kt", "time")[0] == 1


def test_habitat_scales_the_capacity():
    assert of(run(habitat=[1] * 10 + [0.5] * 50), "biomass_kt")[-1] == pytest.approx(50, rel=1e-6)


def test_replicates_have_the_spread_of_their_errors_and_keep_them_unfished():
    """In Fox's model ln b is linear, so the footprint is the same whatever the errors."""
    config = NOISY | {"shape": 1.0}
    result = run(config=config, f=0.2, replicates=2000, seed=1)

    assert result.engine == "native" and not result.warnings
    for column in ("q025", "q975"):
        assert of(result, "footprint", column)[-1] == pytest.approx(-np.expm1(-0.4), abs=1e-4)
    sd = 0.2 / np.sqrt(-np.expm1(-1)) * np.exp(-0.5 * 0.75)
    low, high = (of(result, "unfished_biomass_kt", x)[20:] for x in ("q025", "q975"))
    assert np.log(high / low).mean() == pytest.approx(2 * 1.96 * sd, rel=0.02)


def test_a_seed_decides_the_errors():
    first, again, other = (of(run(config=NOISY, seed=x), "biomass_kt") for x in (1, 1, 2))

    assert (first == again).all() and not np.allclose(first, other)


def test_a_users_states_may_be_negative_and_follow_a_covariate(tmp_path):
    model = ddecrab.DelayModel(
        lambda u, past, forcing, p: forcing.Warmth - u.x,
        states="x",
        fished=[],
        forcing={"Warmth": ([0], [-2.0])},
        parameters={"u0": -1.0},
    )

    result = run(model, {}, years=5, covariates={"warmth": "1.5x"}, out=tmp_path / "out")

    np.testing.assert_allclose(of(result, "biomass_x_kt"), -3 + 2 * np.exp(-np.arange(5) - 0.75))
    assert not result.warnings and not of(result, "footprint").any()


def test_a_stiff_system_is_left_to_jitcdde_or_refused():
    def rates(u, past, forcing, p):
        return [-400 * (u.fast - u.slow), dde.exp(forcing.luck) - u.fast]

    errors = {"luck": {"sd": 0.0}}
    model = ddecrab.DelayModel(
        rates, states=["fast", "slow"], errors=errors, parameters={"u0": 0.5}
    )

    result = run(model, {}, years=20, replicates=2)

    assert result.engine == "jitcdde" and [said.kind for said in result.warnings] == ["stiff"]
    assert of(result, "biomass_kt")[-1] == pytest.approx(1)
    with pytest.raises(InputError, match="Lower step_years"):
        run(model, {}, years=20, engine="native")


def test_a_run_that_blows_up_is_refused():
    model = ddecrab.DelayModel(lambda u, past, f, p: u.x**2, states="x", parameters={"u0": 0.4})

    with pytest.raises(InputError, match="cannot be followed past year 3"):
        run(model, {}, years=5)


def test_a_written_stock_holds_the_runs_catch_and_surveys_and_is_fitted(tmp_path):
    config = {"parameters": LOGISTIC | {"b1": 0.8, "sigma_o": 0.03}}
    fishing = np.repeat([0.1, 0.45, 0.05], 10)
    options = {"f": fishing, "season": "0.2:0.5", "habitat": np.linspace(1, 0.5, 30)}
    truth = run(config=config, years=30, write_stock=tmp_path / "s", **options)

    stock = ddecrab.load_stock(tmp_path / "s")
    np.testing.assert_allclose(stock.catch_kt(), of(truth, "catch_kt"), rtol=1e-5)
    errors = np.log(stock.tables["indices"]["value"] / of(truth, "biomass_kt"))
    assert 0.015 < errors.std() < 0.045 and not stock.warnings
    fit = ddecrab.fit(stock, model="logistic-dde", method="mle", progress=False)
    errors = np.abs(of(fit, "footprint") - of(truth, "footprint"))
    assert errors.max() < 0.05 and (errors < 3 * of(fit, "footprint", "sd")).all()


def test_a_sweep_takes_a_simulation_or_its_arguments(tmp_path):
    run(f=0.1, years=80, out=tmp_path / "run")
    options = {"vary": {"f": [0.1, 0.3], "r": [0.5, 1]}, "design": "grid", "outputs": "footprint"}
    options |= {"workers": 1, "progress": False}

    stored = ddecrab.sweep(tmp_path / "run", **options).table
    given = ddecrab.sweep(model="logistic-dde", config={"parameters": LOGISTIC}, **options).table

    for table in (stored, given):
        np.testing.assert_allclose(table["footprint"], table["f"] / table["r"], atol=1e-5)
    assert json.loads((tmp_path / "run/simulation.json").read_text())["years"] == 80


def test_a_sweep_fails_a_set_that_is_too_stiff_for_its_step():
    options = {"years": 10, "f": 0.2, "outputs": "footprint", "workers": 1, "progress": False}

    table = ddecrab.sweep(model="logistic-dde", vary={"r": [1, 40]}, design="grid", **options).table

    assert table["status"].tolist() == ["ok", "failed"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"f": 0.1, "catch": 1}, "only one of"),
        ({"f": -1}, "at least zero"),
        ({"f": [0.1, 0.2]}, "or as 60"),
        ({"season": "0.5"}, "FROM:TO"),
        ({"years": 0}, "years must be"),
        ({"covariates": "cod=2"}, "No covariate 'cod'"),
        ({"model": "logistic", "season": "0.1:0.2"}, "has no season"),
        ({"model": "logistic", "habitat": 2}, "does not use habitat"),
        ({"config": {"parameters": {"rr": 1}}}, "Did you mean 'r'"),
        ({"stock": "example"}, "Leave out the stock, or --years"),
    ],
)
def test_bad_input_is_named(options, said):
    with pytest.raises(InputError, match=said):
        run(**options)
