"""Sweeps of real models, against their closed forms and against `simulate`."""

import json

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.cli import main

STOCK = {"model": "logistic-dde", "progress": False, "workers": 1}
BASE = {"r": 0.8, "K": 6.0, "b1": 0.8}


def swept(config=None, **options):
    return ddecrab.sweep(
        "example", config={"parameters": BASE, "habitat": True} | (config or {}), **STOCK, **options
    )


def test_each_set_is_the_simulation_of_its_parameters():
    table = swept(vary={"r": [0.6, 0.9], "K": "1x,2x"}, design="grid").table
    assert table[["r", "K_multiple"]].to_numpy().tolist() == [
        [0.6, 1],
        [0.6, 2],
        [0.9, 1],
        [0.9, 2],
    ]

    config = {"parameters": BASE | {"r": 0.6, "K": 12.0}, "habitat": True}
    alone = ddecrab.simulate("example", model="logistic-dde", config=config, engine="native")
    series = alone.series.groupby("quantity")["estimate"]
    for name in ("footprint", "biomass_kt", "unfished_biomass_kt"):
        assert table[name][1] == pytest.approx(series.last()[name], rel=1e-6)
    assert table["mean_footprint"][1] == pytest.approx(series.mean()["footprint"], rel=1e-6)


def test_landings_run_from_no_footprint_to_a_negative_stock():
    result = swept(vary="landings=0,1,50", design="grid")

    assert result.table["footprint"][0] == 0
    assert result.table["status"].tolist() == ["ok", "ok", "negative"]
    assert result.finding.values["sets"] == {"ok": 2, "negative": 1, "failed": 0, "not run": 0}


def test_habitat_scales_the_unfished_stock_and_a_trend_acts_in_the_end():
    # With a quick r, an unfished stock follows K times its habitat.
    table = swept(
        {"parameters": BASE | {"r": 10.0}},
        vary={"habitat": [0.5], "habitat_trend": [0.5]},
        outputs="unfished_biomass_kt,mean_unfished_biomass_kt",
    ).table
    last, mean = (table[name] / table[name][0] for name in table.columns[-2:])

    assert [last[1], mean[1]] == pytest.approx([0.5, 0.5], rel=1e-3)
    assert [last[2], mean[2]] == pytest.approx([0.5, 0.75], rel=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "landing"}, "Did you mean 'landings'"),
        ({"vary": ["r", "r=1:2"]}, "r is varied twice"),
        ({"vary": "r=-1:1"}, "at least 0"),
        ({"vary": "habitat=0:1"}, "above zero"),
        ({"vary": "habitat", "config": {"habitat": False}}, "does not use habitat"),
        ({"vary": "r=1", "design": "sobol"}, "needs a range"),
        ({"design": "sobel"}, "Did you mean 'sobol'"),
        ({"outputs": "footprnt"}, "Did you mean 'footprint'"),
        ({"samples": 0}, "whole number"),
        ({"refit": "lag_years=0,1", "vary": "r"}, "Leave out --vary"),
    ],
)
def test_bad_requests_are_refused_and_write_nothing(tmp_path, options, message):
    with pytest.raises(ddecrab.InputError, match=message):
        swept(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(ddecrab.InputError, match="holds other files"):
        swept(vary="r", out=tmp_path)


def test_a_second_sweep_keeps_the_first_and_shows_the_latest(tmp_path):
    first = swept(
        vary=["r=0.5:1", "landings=0,50"], design="grid", outputs="footprint", out=tmp_path
    )
    second = swept(vary="K=5,6", outputs="footprint", out=tmp_path)

    for result, folder in ((first, first.folder), (second, tmp_path)):
        written = pd.read_csv(folder / "sweep.csv")
        expected = result.table.astype({"status": str})
        pd.testing.assert_frame_equal(written, expected, rtol=1e-9, check_dtype=False)


def test_each_refit_is_the_fit_with_those_settings():
    options = {"model": "logistic-dde", "method": "mle", "progress": False}
    result = ddecrab.sweep("example", refit="priors.r.sd=0.01,1", workers=1, **options)

    prior = ddecrab.fit("example", **options).model.settings.priors["r"].model_dump() | {"sd": 0.01}
    alone = ddecrab.fit("example", config={"priors": {"r": prior}}, **options)
    assert result.table["msy_kt"][0] == pytest.approx(alone.advice["msy_kt"], rel=1e-9)
    assert result.table["f_msy"][0] != pytest.approx(result.table["f_msy"][1], rel=0.01)
    with pytest.raises(ddecrab.InputError, match="Did you mean 'lag_years'"):
        ddecrab.sweep("example", refit="lag_year=0,1", **options)


def test_checks_and_sweeps_join_a_fit_and_lose_nothing(tmp_path, capsys):
    out = tmp_path / "fit"
    ddecrab.fit("example", model="logistic-dde", method="mle", out=out, progress=False)
    fit_file = (out / "fit.nc").read_bytes()
    quiet = ["--workers", "1", "--quiet"]
    everything = ["--retro=3", "--hindcast=2", "--jitter=2", "--profile=r", "--priors"]
    everything += ["--self-test=3"]

    assert main(["check", str(out), *everything, *quiet]) == 0
    jobs = {file: file.stat().st_mtime_ns for file in (out / "jobs").iterdir()}
    assert main(["check", str(out), "--retro", "2", *quiet]) == 0
    assert jobs == {file: file.stat().st_mtime_ns for file in (out / "jobs").iterdir()}
    assert main(["sweep", str(out), "--design", "sobol", "--samples", "16", *quiet]) == 0

    summary, page = (
        json.loads((out / "summary.json").read_text()),
        (out / "report.html").read_text(),
    )
    peels = pd.read_csv(out / summary["checks"]["retrospective"]["folder"] / "peels.csv")
    biomass = peels[peels["quantity"] == "biomass_kt"]
    assert len(biomass) == 2
    rho = np.mean(biomass["peeled"] / biomass["full"] - 1)
    assert summary["diagnostics"]["mohn_rho"] == pytest.approx(rho)
    assert len(list(out.glob("checks/retrospective-*"))) == 2
    assert len(summary["checks"]) == 8
    assert all(title in page for title in ("Hindcast skill", "Profile of r", "Sobol sweep"))
    assert "Mohn's rho over 2 peels" in capsys.readouterr().out
    assert (out / "fit.nc").read_bytes() == fit_file
