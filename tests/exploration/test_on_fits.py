"""The dynamics of a fit's draws, and its steady reference points in projections and trials."""

import shutil

import numpy as np
import pytest

import ddecrab
from ddecrab import InputError
from ddecrab.cli import main

SCHAEFER = ddecrab.DelayModel(
    lambda u, past, forcing, p: p.r * u.b * (1 - past(2.75).b),
    states="b",
    parameters={"r": {"dist": "lognormal", "median": 0.6, "sd": 0.1}},
)


@pytest.fixture(scope="module")
def fit():
    sampler = {"chains": 4, "draws": 100, "warmup": 100, "extensions": 0}
    return ddecrab.fit("example", model=SCHAEFER, config={"sampler": sampler}, progress=False)


def test_a_draw_cycles_just_if_r_times_the_lag_is_over_half_pi(fit):
    result = ddecrab.dynamics(fit, vary="f=0:0.3", draws=400, progress=False)

    r = fit.samples["posterior"]["r"].ravel()
    chance = np.mean(2.75 * r > np.pi / 2)
    assert 0.05 < chance < 0.95 and result.summary["chance_of_cycles"] == pytest.approx(chance)
    assert result.draws["period_years"][np.argmin(abs(r - np.pi / 5.5))] == pytest.approx(
        11, rel=0.01
    )
    points = result.reference_points.set_index(["point", "quantity"])
    assert points["q50"]["F_MSY", "f"] == pytest.approx(np.median(r) / 2, rel=0.005)
    for row in result.chances.itertuples():
        expected = np.mean(2.75 * (r - row.value) > np.pi / 2)
        assert row.chance_of_cycles == pytest.approx(expected, abs=0.1)


def test_a_projection_at_a_steady_point_lands_that_points_yield(fit):
    advice = ddecrab.project(
        fit, f="F40%", f_msy=1, rule="rate=F0.1", years=60, draws=50, progress=False
    )

    posterior = fit.samples["posterior"]
    most_kt = np.median(posterior["r"] * posterior["K"]) / 4
    last_kt = advice.table.groupby("option", sort=False)["catch_kt"].last()
    expected = {"1 F_MSY": 1, "1 F40%": 4 * 0.4 * 0.6, "rate=F0.1": 4 * 0.45 * 0.55}
    assert (last_kt / most_kt).to_dict() == pytest.approx(expected, rel=0.04)
    assert [said.kind for said in advice.notes].count("steady_point") == 3


def test_a_trial_takes_a_steady_point(fit):
    options = {"assess": "perfect", "years": 3, "replicates": 4, "workers": 1, "progress": False}

    table = ddecrab.evaluate(fit, rule=["f-msy=1", "rate=0.5F_MSY"], **options).table

    assert table["catch_kt"][0] > 1.3 * table["catch_kt"][1] > 0


def test_a_stored_six_stage_fit_has_no_f_msy_and_keeps_its_dynamics_beside_it(
    published, tmp_path, capsys
):
    stored = published / "stored-format-1/six-stage"
    folder = shutil.copytree(stored, tmp_path / "fit")

    assert main(["dynamics", str(folder), "--draws", "10", "--quiet"]) == 0

    assert "There is no F_MSY" in capsys.readouterr().out
    assert {"equilibria.csv", "draws.csv", "report.html"} < {
        x.name for x in (folder / "dynamics").iterdir()
    }
    with pytest.raises(InputError, match="no F_MSY: its yield has no peak"):
        ddecrab.project(folder, f_msy=1, draws=10, progress=False)
