"""Fits that estimate a lag, against a posterior that is summed on a grid."""

import jax
import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import InputError
from ddecrab.models.catalogue import build_model

YEARS = np.arange(2000, 2013)
SWINGS = np.linspace(1980, 2015, 701)
BOUNDS = {"dist": "uniform", "lower": 0.5, "upper": 5.6}


def echo(u, past, forcing, p):
    """x follows a cycle of four years, and y repeats x after the lag: so lags of 1 and 5 agree."""
    return [forcing.cycle - u.x, past(p.tau).x - u.y]


def model_with(tau):
    return ddecrab.DelayModel(
        echo,
        states=["x", "y"],
        fished=[],
        surveys={"biomass": "y"},
        forcing={"cycle": (SWINGS, 2 + np.sin(np.pi * SWINGS / 2))},
        parameters={"tau": tau, "sigma_o": 0.03, "u0": 2.0},
        settings={"spin_up_years": 19},
    )


def expected_y(tau):
    gain = 1 / (1 + 1j * np.pi / 2) ** 2
    return 2 + np.imag(gain * np.exp(1j * np.pi * (YEARS - np.reshape(tau, (-1, 1))) / 2))


@pytest.fixture(scope="module")
def stock():
    values = expected_y(1.0)[0] * np.random.default_rng(0).lognormal(0, 0.03, len(YEARS))
    indices = pd.DataFrame(
        {"series": "biomass", "year": YEARS, "time": 1.0 * YEARS, "value": values}
    )
    return ddecrab.IndexStock.from_frames(pd.DataFrame({"year": YEARS, "catch_kt": 0.0}), indices)


def test_two_modes_are_weighed_as_the_posterior_on_a_grid_weighs_them(stock, tmp_path):
    model = model_with({"dist": "normal", "mean": 1.5, "sd": 2.5, "lower": 0.5, "upper": 5.6})
    sampler = {"chains": 2, "warmup": 100, "draws": 500, "extensions": 0}

    fit = ddecrab.fit(stock, model=model, config={"sampler": sampler}, progress=False)

    lags = np.linspace(0.5, 5.6, 5000)
    residuals = np.log(stock.tables["indices"]["value"].to_numpy() / expected_y(lags)) / 0.03
    density = np.exp(-(residuals**2).sum(axis=1) / 2 - ((lags - 1.5) / 2.5) ** 2 / 2)
    draws, is_late = fit.samples["posterior"]["tau"].ravel(), lags > 3
    assert np.mean(draws > 3) == pytest.approx(density[is_late].sum() / density.sum(), abs=0.02)
    early = np.average(lags[~is_late], weights=density[~is_late])
    assert draws[draws < 3].mean() == pytest.approx(early, abs=0.01)
    assert "lag_has_modes" in [said.kind for said in fit.warnings]
    assert "lag" in [said.kind for said in fit.notes] and fit.diagnostics["solver_error"] < 1e-4


@pytest.mark.parametrize(
    ("tau", "said"),
    [
        ({"dist": "lognormal", "median": 2, "sd": 0.3}, "needs the bounds lower and upper"),
        (BOUNDS | {"lower": 0}, "no step may exceed a lag"),
    ],
)
def test_a_lag_needs_bounds_above_zero(stock, tau, said):
    with pytest.raises(InputError, match=said):
        ddecrab.fit(stock, model=model_with(tau), progress=False)


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("logistic-dde", "lag_years"),
        pytest.param("six-stage", "birth_lags_years", marks=pytest.mark.slow),
        pytest.param("six-stage", "moult_lag_years", marks=pytest.mark.slow),
        pytest.param("ecosystem", "birth_lag_years", marks=pytest.mark.slow),
    ],
)
def test_our_models_have_the_same_density_with_a_lag_as_a_prior_or_a_constant(name, setting):
    example = ddecrab.load_stock("example")
    fixed, free = (build_model(name, example, config={setting: x}) for x in (0.83, BOUNDS))
    components = jax.jit(lambda model, params: model.components(params))
    # The barrier is a sum over the solver's steps, which differ, so the stock must stay above it.
    starts = fixed.starts(np.random.default_rng(0))
    params = min(starts, key=lambda start: components(fixed, start)["positivity"])

    terms = components(free, params | {setting: 0.83})

    assert terms.pop(f"prior_{setting}") == pytest.approx(np.log(5.1))
    assert sum(terms.values()) == pytest.approx(
        float(sum(components(fixed, params).values())), rel=1e-5
    )


@pytest.mark.parametrize("lag", [-1, {"dist": "lognormal", "median": 2, "sd": 1}, {"lower": 1}])
def test_a_setting_that_is_no_lag_is_refused(lag):
    with pytest.raises(InputError, match="lag_years"):
        build_model("logistic-dde", ddecrab.load_stock("example"), config={"lag_years": lag})


@pytest.mark.slow
def test_a_fit_with_a_lag_is_stored_projected_and_checked(tmp_path):
    config = {"lag_years": BOUNDS | {"upper": 3}}
    ddecrab.fit("example", model="logistic-dde", config=config, out=tmp_path / "o", progress=False)

    fit = ddecrab.load_fit(tmp_path / "o")

    assert 0.5 < fit.parameters.set_index("parameter")["q50"]["lag_years"] < 3
    assert np.isfinite(ddecrab.project(fit, catch=0.2, progress=False).table["biomass_kt"]).all()
    assert ddecrab.check(fit, retro=1, priors=True, workers=1, progress=False)
    assert ddecrab.dynamics(fit, vary="lag_years=0.5:3", draws=20, progress=False).summary["draws"]
