"""The dynamics, against conservation, closed forms and the other engines."""

import jax
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

import ddecrab
from ddecrab import dde
from ddecrab.advice.footprint import with_footprint
from ddecrab.models import relatives
from ddecrab.models.delay.ecosystem import equations
from ddecrab.models.delay.ecosystem.outputs import CAUSES
from ddecrab.models.outputs import flat

_series = jax.jit(lambda model, params: flat(with_footprint(model.series, params)))
_causes = jax.jit(lambda model, params: flat(model.attribution(params)))
_within_year = jax.jit(lambda model, params, fishing: flat(model.within_year(params, fishing)))
FIRST_IS_SLOW = pytest.mark.parametrize(
    "preset", ["default", pytest.param("first", marks=pytest.mark.slow)]
)


def swinging(params, seed=1):
    rng = np.random.default_rng(seed)
    scores = [name for name in ("z_r", "z_m", "z_e", "z_q") if name in params]
    return params | {name: rng.normal(size=params[name].shape) for name in scores}


@pytest.mark.parametrize("engine", dde.ENGINES)
def test_crab_are_conserved_when_births_and_deaths_are_off(linked, build, engine, preset):
    model, params = build(linked, preset=preset, e=0.7, chi=0.0)
    params["K"] = np.array([1e6, 5e6])
    rates, system = model.inputs(params).rates, model.layout.system
    rates |= {name: 0 * rates[name] for name in ("omega", "psi", "alpha", "births")}
    times = np.linspace(0, 6, 601)
    plan = dde.schedule(system, 0.0, times, 0.02, [([0.0], [1.0])] * system.forcings)
    first = np.random.default_rng(0).uniform(0.2, 2, 12)

    u = np.asarray(dde.solve(system, plan, rates, first, 0.0, engine=engine)).reshape(-1, 2, 6)

    N = u * params["K"][:, None]
    left = scipy.integrate.cumulative_simpson((rates["v"] * N).sum(axis=(1, 2)), x=times, initial=0)
    moulting = left - np.append(np.zeros(60), left[:-60])  # those that left in the last 0.6 years
    np.testing.assert_allclose(N.sum(axis=(1, 2)) + moulting, N[0].sum(), rtol=2e-5)
    assert N[-1, :, 0].sum() > 3 * N[0, :, 0].sum()
    assert abs(N[-1, 0, 5] / N[0, 0, 5] - 1) > 0.1  # females only move


def test_an_unfished_stock_in_average_conditions_stays_at_k(linked, build, with_table, preset):
    rows = linked.tables["covariates"].query("year != 2020").assign(sd=np.nan)
    model, params = build(with_table(linked, covariates=rows), preset=preset, alpha=0.4, e=0.5)
    own = model.data.covariates
    mean = np.where(own.is_root[:, None], np.sqrt(own.mean), own.mean)
    steady = own._replace(centre=0 * own.centre + mean[..., None])
    model = relatives.changed(model, data=model.data._replace(covariates=steady))

    series = _series(model, params)

    np.testing.assert_allclose(series["unfished_biomass_kt"], params["K"].sum() * 0.55e-6, 1e-9)
    assert series["footprint_north"].max() > 0.05


def test_one_stage_follows_its_closed_form(north, build, preset):
    # u' = m (1 - u), so each landing leaves a hole that shrinks as exp(-m t).
    config = {"stages": [{"name": "M1", "recruits": 1, "fished": True}], "effects": []}
    model, params = build(north, config, preset=preset, omega=0.4, psi=0.0)
    landings, times = north.tables["landings"], model.about.times
    ago = times[:, None] - landings["time"].to_numpy()
    hole = np.where(ago >= 0, np.exp(-0.4 * ago), 0) @ landings["numbers"].to_numpy()

    np.testing.assert_allclose(_series(model, params)["footprint"], hole / params["K"], atol=1e-7)


@FIRST_IS_SLOW
@pytest.mark.slow
def test_the_engines_agree_in_values_and_gradients(north, build, preset):
    model, params = build(north, preset=preset, beta=0.3, alpha=0.3)
    params = swinging(params)
    value, gradient = jax.jit(jax.value_and_grad(model.objective))(params)
    other = relatives.changed(model, engine="jax")

    again, same = jax.jit(jax.value_and_grad(other.objective))(params)

    assert again == pytest.approx(float(value), rel=1e-10)
    for name, slope in gradient.items():
        np.testing.assert_allclose(slope, same[name], rtol=1e-7, atol=1e-12, err_msg=name)
        assert np.abs(slope).max() > 0, name
    assert model.audit(jax.tree.map(lambda x: x[None], params))["solver_error"] < 1e-4


@given(st.integers(0, 10**6), st.floats(1e-3, 1))
def test_no_stage_goes_below_zero_whatever_is_landed(north, build, preset, seed, size):
    model, params = build(north, preset=preset, sigma_r=1.0, sigma_m=0.5)
    params = swinging(params, seed) | {"K": size * params["K"]}

    states = model.solved(model.inputs(params), model.data.watched, model.data.landed)

    assert states.min() >= 0
    assert size > 0.01 or not model.admits(params)


def test_a_simulation_says_when_a_landing_took_all_there_was(north):
    result = ddecrab.simulate(north, model="ecosystem", config={"parameters": {"K": 1e5}})

    assert result.within_year.query("quantity == 'numbers_M1'")["estimate"].min() > -1e-3
    assert "takes only what there is" in result.warnings[-1]


def test_the_unfished_run_keeps_the_errors(north, build):
    model, params = build(north)
    series = _series(model, swinging(params))
    without_catch = _series(
        relatives.changed(model, data=model.data._replace(landed=0 * model.data.landed)),
        swinging(params),
    )

    np.testing.assert_allclose(series["unfished_biomass_kt"], without_catch["biomass_kt"], 1e-12)
    assert np.ptp(np.log(series["unfished_biomass_kt"])) > 0.3


def test_deaths_by_cause_balance_the_books(linked, build):
    model, params = build(linked, preset="first", beta=0.4, alpha=0.3, e=0.3)
    params = swinging(params)
    deaths, N = _causes(model, params), _within_year(model, params, 1.0)
    # M1 gains what left M2 0.6 years before, and loses only its dead.
    t = model.about.fortnights
    moulted = scipy.integrate.cumulative_trapezoid(params["v"][0] * N["numbers_M2"], t, initial=0)
    gained = np.diff(np.interp(t[25::26] - 0.6, t, moulted))
    died = sum(deaths[f"deaths_{cause}_M1"] for cause in CAUSES)[1:]

    np.testing.assert_allclose(gained - np.diff(N["numbers_M1"][25::26]), died, rtol=2e-3)
    landed = linked.tables["landings"].groupby("year")["numbers"].sum()
    np.testing.assert_allclose(deaths["deaths_fishing_M1"], landed)
    assert not deaths["deaths_predation_M1"].any()
    assert deaths["deaths_predation_M3"].min() > 0
    by_area = deaths["deaths_crowding_F_north"] + deaths["deaths_crowding_F_south"]
    np.testing.assert_allclose(by_area, deaths["deaths_crowding_F"])


def test_each_area_has_the_year_round_footprint_of_its_own_biomass(linked, build):
    model, params = build(linked, beta=0.4, alpha=0.3, e=0.3)
    params = swinging(params)
    found = _causes(model, params)
    fished, unfished = (_within_year(model, params, fishing) for fishing in (1.0, 0.0))

    for area in ("", "_north", "_south"):
        B, B0 = (
            run[f"biomass{area}_kt"].reshape(-1, 26).mean(axis=1) for run in (fished, unfished)
        )
        catch_kt = fished[f"catch{area}_kt"].reshape(-1, 26).sum(axis=1)
        # A mean over the ends of fortnights moves each landing by up to 1/26 of a year.
        error = found[f"footprint_year_round{area}"] - (1 - B / B0)
        assert np.abs(error).max() < (catch_kt / B0).max() / 26


def test_each_footprint_is_that_of_the_run_without_its_cause(north, build, preset):
    model, params = build(north, preset=preset, beta=0.4, alpha=0.3, omega=0.22, psi=0.2)
    params = swinging(params)
    found, B = _causes(model, params), _series(model, params)["biomass_kt"]

    without = _series(model, params | {"beta": 0 * params["beta"]})["biomass_kt"]

    np.testing.assert_allclose(found["footprint_environment"], 1 - B / without, atol=1e-12)
    assert all(found[f"footprint_{cause}"][5:].min() > 0.05 for cause in ("predation", "crowding"))
    none = _causes(model, params | {"alpha": 0 * params["alpha"]})["footprint_predation"]
    np.testing.assert_allclose(none, 0, atol=1e-12)


def test_predators_saturate():
    graph = equations.StageGraph(1, (0,), (), (1.0,), (), 0.0, (0,), (0,), ((1,),), (), (), ())
    p = {"k": 2.0, "alpha": np.array([[0.3]]), "h": np.array([[0.5]]), "omega": 0, "psi": 0}
    at = equations.Environment.of(graph, np.array([1.0, 1.0, 1.0, 4.0]), np.zeros(0))

    assert equations.mortality(graph, np.array([[6.0]]), at, p)[2] == pytest.approx(0.3 * 4 / 2.5)


@FIRST_IS_SLOW
def test_linked_areas_without_movement_or_pooling_equal_separate_ones(linked, build, preset):
    model, params = build(linked, {"movement": [], "pooled": []}, preset=preset)
    rng = np.random.default_rng(2)
    params = {name: x * rng.uniform(0.8, 1.0, x.shape) for name, x in swinging(params).items()}
    params |= {"beta": np.array([0.3, -0.2]), "z_x": rng.normal(size=params["z_x"].shape)}
    series, total = _series(model, params), 0.0

    for area in linked.areas:
        alone, start = build(ddecrab.load_stock(linked, area), preset=preset)
        labels = {
            name: model.about.labels.get(name, own.index) for name, own in model.parameters.items()
        }
        mine = {name: [area in label.split(":") for label in labels[name]] for name in start}
        own = {name: params[name][mine[name]].reshape(x.shape) for name, x in start.items()}
        total += jax.jit(alone.objective)(own)
        np.testing.assert_allclose(
            _series(alone, own)["footprint"], series[f"footprint_{area}"], 1e-9
        )

    assert jax.jit(model.objective)(params) == pytest.approx(float(total), rel=1e-10)


def test_a_years_shared_survey_error_is_integrated_out(north, build):
    model, params = build(north, preset="first", sigma_y=0.2, sigma_o=0.1)
    rows, expected = model.observations, np.asarray(jax.jit(model.predict)(params).expected)
    same_year = rows["year"].to_numpy()[:, None] == rows["year"].to_numpy()
    covariance = np.diag(0.1**2 + np.log1p((rows["sd"] / rows["value"]) ** 2)) + 0.2**2 * same_year
    density = scipy.stats.multivariate_normal(np.log(expected), covariance)

    found = jax.jit(model.terms)(params)["surveys"]
    assert found == pytest.approx(-density.logpdf(np.log(rows["value"])))
    rng = np.random.default_rng(0)
    drawn = [
        relatives.resimulated(model, params, rng).observed["surveys"].value for _ in range(300)
    ]
    found = np.cov(np.log(drawn).T)
    assert found[same_year & ~np.eye(len(rows), dtype=bool)].mean() == pytest.approx(0.04, rel=0.1)
