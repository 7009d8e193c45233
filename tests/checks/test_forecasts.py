"""Hindcasts over several years, their scores, and the fits that are pooled by them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy

import ddecrab
from ddecrab.checks.finding import Finding
from ddecrab.checks.hindcast import hindcast
from ddecrab.checks.scoring import KEY, LEVELS, QUANTILES, scored
from ddecrab.checks.stacking import POOLED, Contest
from ddecrab.cli import main

Z = scipy.stats.norm.ppf(LEVELS)


def forecasts(observed, mean, sd):
    """Lognormal forecasts one year ahead, from logarithms."""
    mean, sd, observed = np.broadcast_arrays(mean, sd, observed)
    years = 2000 + np.arange(len(observed))
    rows = pd.DataFrame(np.exp(mean[:, None] + sd[:, None] * Z), columns=QUANTILES)
    logs = {
        "observed": observed,
        "forecast": mean,
        "q05": mean - 1.645 * sd,
        "q95": mean + 1.645 * sd,
    }
    rows = rows.assign(**{name: np.exp(x) for name, x in logs.items()}, naive=1.0, series="a")
    flags = dict.fromkeys(("log_scale", "converged", "fishable"), True)
    return rows.assign(surveyed_until=years - 1, year=years, horizon=1, **flags)


def contest(**entries):
    def finding(rows):
        tables = {"forecasts": rows.drop(columns=QUANTILES), "quantiles": rows[KEY + QUANTILES]}
        return Finding("hindcast", "", None, "", "", tables=tables)

    return Contest.of({name: finding(rows) for name, rows in entries.items()})


def test_the_crps_of_a_normal_has_its_closed_form():
    z, normal = np.array([-2.0, 0.0, 0.7]), scipy.stats.norm
    rows = scored(forecasts(0.3 * z, 0.0, 0.3))

    exact = 0.3 * (z * (2 * normal.cdf(z) - 1) + 2 * normal.pdf(z) - 1 / np.sqrt(np.pi))
    np.testing.assert_allclose(rows["crps"], exact, rtol=3e-3)
    assert rows["covered"].tolist() == [False, True, True]


def test_stacking_finds_the_mixture_that_made_the_data():
    y = np.concatenate([np.tile(Z, 3) - 2, Z + 2])
    found = contest(low=forecasts(y, -2, 1), high=forecasts(y, 2, 1), far=forecasts(y, 9, 1))

    np.testing.assert_allclose(found.weights(), [0.75, 0.25, 0], atol=1e-3)


def test_a_pooled_forecast_is_weighted_by_earlier_surveys_alone():
    y = np.repeat([-2.0, 2.0], 6)  # the better fit changes half way
    found = contest(low=forecasts(y, -2, 0.1), high=forecasts(y, 2, 0.1))

    pooled = np.log(found.pooled()[["q05", "forecast", "q95"]])

    assert pooled["q05"][0] < -2 < 2 < pooled["q95"][0]  # equal weights at first
    np.testing.assert_allclose(pooled["forecast"][1:], -2, atol=0.2)
    assert found.ranking().set_index("fit")["mase"][POOLED] > 0.9


def test_intervals_by_horizon_are_those_of_a_fitted_mean(fitted, runner):
    values = dict(zip(range(2001, 2009), [9, 11, 10, 10, 12, 9, 10, 11], strict=True))
    finding = hindcast(fitted({"a": values}), runner, 4, horizon=3)
    rows = finding.tables["forecasts"]

    assert rows["horizon"].value_counts().to_dict() == {1: 4, 2: 3, 3: 2}
    assert (rows["naive"] == rows["surveyed_until"].map(values)).all()
    known = rows["surveyed_until"] - 2000
    np.testing.assert_allclose(
        (rows["q95"] - rows["q05"]) / 2, 1.645 * np.sqrt(1 + 1 / known), 0.06
    )
    assert finding.tables["horizons"]["forecasts"].tolist() == [4, 3, 2]


def test_a_skilful_forecast_fails_if_its_intervals_are_too_narrow(fitted, runner):
    values = {2001 + t: 10 + 3 * t + (-1) ** t for t in range(12)}
    findings = [
        hindcast(fitted({"a": values}, sloped=True, believed_sd=sd), runner, 6, horizon=2)
        for sd in (1.0, 0.05)
    ]

    assert [finding.passed for finding in findings] == [True, False]
    assert findings[1].values["mase"] < 1
    assert "too narrow" in findings[1].verdict


def garbled_after(stock, origin):
    def garbled(table):
        if not {"year", "time"} & set(table):
            return table
        later = table.get("year", table.get("time")) >= origin + 1
        columns = table.filter(["value", "sd", "cv", "weight_kg", "sample_size"])
        factors = np.random.default_rng(0).uniform(1.5, 2, columns.shape)
        return table.assign(**columns.mask(later, columns * factors))

    landed = {name: own for name, own in stock.tables.items() if name.startswith(("catch", "land"))}
    return replace(
        stock, tables={name: garbled(own) for name, own in stock.tables.items()} | landed
    )


BRIEF = {"sampler": {"warmup": 20, "draws": 10, "extensions": 0, "retries": 0}}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("example", {"model": "logistic-dde", "method": "mle", "config": {"habitat": True}}),
        pytest.param("example-ecosystem", {"config": BRIEF}, marks=pytest.mark.slow),
        pytest.param("example", {"config": BRIEF}, marks=pytest.mark.slow),
        pytest.param("example", {"config": BRIEF, "model": "logistic"}, marks=pytest.mark.slow),
        pytest.param("example-ebs", {}, marks=pytest.mark.slow),
    ],
)
def test_nothing_after_the_origin_but_landings_reaches_a_forecast(name, options, runner):
    stock = ddecrab.load_stock(name)
    origin = np.unique(stock.tables["indices"]["year"])[-2]
    fits = (
        ddecrab.fit(own, **options, progress=False) for own in (stock, garbled_after(stock, origin))
    )

    one, two = (hindcast(fit, runner, 1, horizon=3).tables["forecasts"] for fit in fits)

    same = ["forecast", "q05", "q95", "naive"]
    pd.testing.assert_frame_equal(one[same], two[same], check_exact=True)
    assert (one["observed"] != two["observed"]).all()


@pytest.mark.slow
def test_fits_are_ranked_and_pooled(tmp_path, capsys):
    folders = [tmp_path / name for name in ("flat", "habitat")]
    for folder, habitat in zip(folders, (False, True), strict=True):
        options = {"model": "logistic-dde", "method": "mle", "config": {"habitat": habitat}}
        ddecrab.fit("example", **options, out=folder, progress=False)
    with pytest.raises(ddecrab.InputError, match="has no hindcast"):
        ddecrab.project(folders)
    for folder in folders:
        main(["check", str(folder), "--hindcast=5", "--horizon=2", "--workers=1", "--quiet"])

    page = ddecrab.report(*folders, out=tmp_path / "both")
    main(
        ["project", *map(str, folders), "--catch=0.5", "--out", str(tmp_path / "pooled"), "--quiet"]
    )

    ranking = pd.read_csv(page.parent / "ranking.csv").set_index("fit")
    own = [
        pd.read_csv(next(f.glob("checks/hindcast-*/forecasts.csv")))["crps"].mean() for f in folders
    ]
    np.testing.assert_allclose(ranking["crps"].drop(POOLED), sorted(own))
    facts = json.loads((tmp_path / "pooled/projection.json").read_text())
    assert facts["assumptions"]["weights"] == pytest.approx(ranking["weight"].dropna().to_dict())
    pooled = pd.read_csv(tmp_path / "pooled/decision-table.csv")["p_healthy"]
    each = [ddecrab.project(f, catch=0.5, progress=False).table["p_healthy"] for f in folders]
    weights = ranking["weight"].dropna().sort_index()
    np.testing.assert_allclose(pooled, weights.to_numpy() @ each, atol=0.05)
    assert "Their intervals are too narrow" in capsys.readouterr().out


def test_a_horizon_needs_hindcasts():
    with pytest.raises(ddecrab.InputError, match="--hindcast 10"):
        ddecrab.check("anywhere", horizon=3)
