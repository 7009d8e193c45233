"""Whole fits, from our own starts, against the results of Choi and of Meyer and Millar."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab

pytestmark = pytest.mark.optimised

MEYER_MILLAR = Path(__file__).parents[2] / "experiments/meyer-millar.toml"
slow = pytest.mark.slow


def choi(published, name, separator=";"):
    return pd.read_csv(
        published / "scotian-shelf-2022/published" / name, sep=separator, index_col=0
    )


def assert_sound(fit):
    found = fit.diagnostics
    assert found["max_rhat"] <= 1.01 and found["min_ess"] >= 400, found
    assert found["divergent_share"] < 0.01 and found["negative_share"] == 0, found
    assert found.get("solver_error", 0) < 1e-3 and fit.converged


def test_choi2023_gives_the_published_six_stage_posterior(published, unfetched):
    fit = ddecrab.fit("nens", preset="choi2023", progress=False)
    theirs = choi(published, "six-stage-nens.csv").query("not index.str.startswith('model_sd')")

    shifts = (fit.parameters["estimate"].to_numpy() - theirs["mean"]) / theirs["std"]
    assert len(shifts) == 42 and np.abs(shifts).max() < 0.25
    assert "falls below zero" in fit.warnings[0]
    medians = pd.read_csv(
        unfetched("scotian-shelf-2022/published/six-stage-nens-medians.csv"), index_col=0
    )
    ours, sds = (
        fit.series.pivot(index="time", columns="quantity", values=v) for v in ("q50", "sd")
    )
    np.testing.assert_allclose(ours["footprint"], medians["footprint"], atol=0.04)
    for name in ("biomass_kt", "unfished_biomass_kt", "fishing_mortality"):
        assert (np.abs(ours[name] - medians[name]) < 0.5 * sds[name]).all(), name


@slow
@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("stock", ["nens", "sens", "4x", "example"])
def test_the_default_six_stage_fit_is_sound(published, stock, seed):
    fit = ddecrab.fit(stock, seed=seed, progress=False)
    print(stock, seed, fit.estimate.draws.shape, fit.diagnostics)
    assert_sound(fit)


@slow
def test_a_short_jitcdde_chain_agrees_with_native():
    short = {"sampler": {"chains": 2, "warmup": 120, "draws": 200, "extensions": 0, "retries": 0}}
    adaptive = ddecrab.fit("example", engine="jitcdde", config=short, progress=False).parameters
    native = ddecrab.fit("example", progress=False).parameters

    error = native["sd"] * np.sqrt(1 / adaptive["ess"] + 1 / native["ess"])
    scores = (adaptive["estimate"] - native["estimate"]) / error
    print(
        np.abs(scores).max(),
        np.abs((adaptive["estimate"] - native["estimate"]) / native["sd"]).max(),
    )
    assert np.abs(scores).max() < 4


@pytest.mark.parametrize("area", ["nens", "sens"])
def test_choi2023_gives_the_published_logistic_posterior(published, area):
    fit = ddecrab.fit(area, model="logistic", preset="choi2023", progress=False)
    ours = fit.parameters.set_index("parameter")["estimate"][["K", "r", "sigma_p", "q"]]
    theirs = choi(published, f"logistic-{area}.csv").loc[["K", "r", "bpsd", "q1"]]

    assert np.abs((ours.to_numpy() - theirs["mean"]) / theirs["std"]).max() < 0.35
    assert_sound(fit)


@slow
@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("preset", ["default", "choi2023"])
@pytest.mark.parametrize("area", ["nens", "sens", "4x"])
def test_logistic_fits_are_sound(published, area, preset, seed):
    fit = ddecrab.fit(area, model="logistic", preset=preset, seed=seed, progress=False)
    print(area, preset, seed, fit.estimate.draws.shape, fit.diagnostics)
    assert_sound(fit)


@slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_process_error_lets_the_continuous_logistic_converge_in_4x(published, seed):
    options = {"model": "logistic-dde", "config": {"process_error": True}, "progress": False}

    fit = ddecrab.fit("4x", seed=seed, **options)

    assert_sound(fit)
    warnings = ddecrab.project(fit, draws=50, progress=False).warnings
    assert not any("no process error" in text for text in warnings)


def test_albacore_gives_meyer_and_millars_means_in_any_unit(unfetched, tmp_path):
    table, fits = pd.read_csv(unfetched("albacore/albacore.csv")), []
    for unit, per_kt in (("kt", 1), ("t", 1e3), ("kg", 1e6)):
        table.assign(catch=table["catch"] * per_kt).rename(
            columns={"catch": f"catch_{unit}"}
        ).to_csv(tmp_path / f"{unit}.csv", index=False)
        fits.append(ddecrab.fit(tmp_path / f"{unit}.csv", config=MEYER_MILLAR, progress=False))

    for fit in fits:
        means = fit.parameters.set_index("parameter")["estimate"]
        assert [means["K"], means["r"], fit.advice["msy_kt"]] == pytest.approx(
            [279.8, 0.293, 19.26], rel=0.05
        )
        assert_sound(fit)
    status = [np.median(fit.samples["status"]["biomass_over_k"]) for fit in fits]
    assert np.ptp(status) < 0.005
