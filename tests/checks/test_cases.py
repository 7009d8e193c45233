"""Small invented stocks on which a prior decides or a test has no power, fitted as a user would."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.assessment import assess
from ddecrab.cli import main
from ddecrab.models.catalogue import build_model
from ddecrab.results.fit_file import write_fit
from ddecrab.settings import read_toml

CASES = Path(__file__).parent / "cases"
PILEUP, DECIDES = CASES / "bound-pileup", CASES / "prior-decides"
SHORT = {"sampler": {"chains": 2, "warmup": 300, "draws": 600, "extensions": 0, "retries": 0}}


def fit(stock, config=None, **options):
    config = read_toml(config) if isinstance(config, Path) else config or {}
    return ddecrab.fit(stock, model="logistic", config=config | SHORT, progress=False, **options)


def check(fitted):
    return ddecrab.check(fitted, priors=True, workers=1, progress=False)


@pytest.fixture(scope="module")
def right():
    return fit(PILEUP / "stock.csv", PILEUP / "right.toml")


def test_bounds_in_another_unit_are_refused(tmp_path, capsys):
    options = [
        "--model",
        "logistic",
        "--config",
        PILEUP / "bounds-in-t.toml",
        "--out",
        tmp_path / "o",
    ]

    assert main(["fit", *map(str, [PILEUP / "stock.csv", *options])]) == 2
    said = " ".join(capsys.readouterr().err.split())
    assert "priors.K is centred on 10, below its lower bound of 1000" in said
    assert not (tmp_path / "o").exists()


def test_bounds_in_the_right_unit_go_unremarked(right):
    assert right.advice["msy_kt"] == pytest.approx(1.05, rel=0.05)
    assert not any("bound" in warning for warning in right.warnings)


def test_a_fit_stored_with_such_bounds_opens_and_names_them(right, tmp_path):
    model = build_model(
        "logistic", right.model.stock, config=read_toml(PILEUP / "bounds-in-t.toml")
    )
    piled = assess(model, "logistic", "default", "nuts", right.inference, 0, progress=False)
    write_fit(replace(piled, warnings=()), tmp_path / "fit.nc")

    finding = check(replace(ddecrab.load_fit(tmp_path), folder=None))["priors"]

    assert "K presses on its lower bound of 1000" in " ".join(piled.warnings)
    assert finding.passed is False and "K presses" in finding.verdict


def test_the_bound_of_the_first_biomass_is_named_too():
    # The first survey is the highest, so the stock cannot have begun under a third of K.
    b1 = {"dist": "uniform", "lower": 0.05, "upper": 0.3}
    warnings = fit(PILEUP / "stock.csv", {"priors": {"b1": b1}}).warnings
    assert "b1 presses on its upper bound of 0.3" in " ".join(warnings)


@pytest.mark.parametrize("config", ["k10.toml", "k100.toml"])
def test_a_prior_that_sets_the_scale_is_named_by_the_fit_and_fails_the_check(config):
    fitted = fit(DECIDES / "stock.csv", DECIDES / config)
    finding = check(fitted)["priors"]

    assert finding.passed is False
    assert "the stock's scale (chiefly K)" in finding.verdict
    assert "the stock's scale (chiefly K)" in " ".join(fitted.summary["warnings"])


def test_six_years_of_opposite_trends_are_undecided_wherever_that_is_shown(tmp_path, capsys):
    out = tmp_path / "o"
    fit(CASES / "opposite-trends/stock.csv", out=out)
    main(["check", str(out), "--priors", "--workers", "1", "--quiet"])

    checks = json.loads((out / "summary.json").read_text())["checks"]
    assert (checks["runs"]["passed"], checks["runs"]["result"]) == (None, "undecided")
    assert checks["predictive"]["passed"] is not True
    assert "Residual runs: undecided" in capsys.readouterr().out
    page = (out / "report.html").read_text(encoding="utf-8")
    assert re.search("Residual runs</td><td[^>]*>undecided", page)


def test_twenty_years_of_opposite_trends_fail_though_the_errors_are_fitted(tmp_path):
    rising = np.geomspace(4, 6.5, 20)
    columns = {"catch_t": 300, "survey_index": rising, "cpue": rising[::-1]}
    pd.DataFrame({"year": range(2004, 2024), **columns}).to_csv(tmp_path / "s.csv", index=False)

    findings = check(fit(tmp_path / "s.csv"))

    assert findings["runs"].passed is False
    assert findings["predictive"].passed is False
    assert "A trend that the model lacks" in findings["predictive"].verdict


@pytest.mark.slow
def test_the_six_stage_report_for_nens_says_that_priors_set_its_scale(published, tmp_path):
    # The share is too near its limit for the usual number of draws to tell.
    ddecrab.fit("nens", out=tmp_path / "o", config={"sampler": {"draws": 3000}}, progress=False)
    page = html.unescape((tmp_path / "o/report.html").read_text(encoding="utf-8"))
    assert re.search(r"Warning: The priors decide.*% for the stock's scale \(chiefly K", page)
