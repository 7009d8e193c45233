"""Little evidence decides nothing: in a check, or in the weights of pooled fits."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.checks.finding import Finding
from ddecrab.checks.jitter import jitter
from ddecrab.checks.retrospective import retrospective
from ddecrab.checks.scoring import LEVELS, QUANTILES
from ddecrab.results.names import KT
from ddecrab.results.store import storing
from ddecrab.verbs.pooling import Pool

CASE = Path(__file__).parent / "cases/pool-different-catches"
STEADY = {"a": {2001 + t: 10 + 0.1 * (-1) ** t for t in range(8)}}


@pytest.mark.parametrize("check", [retrospective, jitter])
def test_one_refit_cannot_pass(check, fitted, runner):
    fit = fitted(STEADY)
    assert [check(fit, runner, count).passed for count in (1, 2)] == [None, True]


@pytest.fixture(scope="module")
def rivals(tmp_path_factory, unpainted):
    """Two fits of one catch, whose forecasts are made good and poor, and one of twice that."""
    root, fits = tmp_path_factory.mktemp("rivals"), {}
    for name, stock in (("good", "a"), ("poor", "a"), ("doubled", "b")):
        options = {"model": "logistic-dde", "method": "mle", "out": root / name}
        fits[name] = ddecrab.fit(CASE / stock, **options, progress=False)
        found = ddecrab.check(fits[name], hindcast=3, workers=1, progress=False)
        for finding in found.values():
            if finding.kind == "hindcast":
                forecast = finding.tables["forecasts"]["observed"] * (3 if name == "poor" else 1)
                finding.tables["quantiles"][QUANTILES] = np.outer(forecast, 0.95 + LEVELS / 10)
            with storing(replace(finding, passed=True), root / name / "checks", KT):
                pass
    return fits


def test_three_forecasts_give_nearly_equal_weights_and_a_warning(rivals, tmp_path):
    fits = [rivals["good"], rivals["poor"]]

    pool = Pool.of(fits)
    ddecrab.report(*fits, out=tmp_path)

    expected = [(3 + 5) / 13, 5 / 13]
    assert pool.first is rivals["good"]
    assert list(pool.weights.values()) == pytest.approx(expected, abs=1e-3)
    ranked = pd.read_csv(tmp_path / "ranking.csv")["weight"].dropna()
    assert ranked.tolist() == pytest.approx(expected, abs=1e-3)
    assert len(pool.warnings) == 1 and "only 3 years" in pool.warnings[0]


def test_different_catches_and_failed_checks_are_warnings_of_the_pool(rivals, tmp_path):
    failed = Finding("jitter", "Jitter", False, "Another optimum is lower.", "")
    with storing(failed, rivals["doubled"].folder / "checks", KT):
        pass

    fits = [rivals["good"], rivals["doubled"]]
    ddecrab.project(fits, catch=1, years=2, draws=20, out=tmp_path, progress=False)

    warnings = json.loads((tmp_path / "projection.json").read_text())["warnings"]
    (catches,) = (text for text in warnings if "different catches" in text)
    for stock in "ab":
        total_kt = pd.read_csv(CASE / stock / "landings.csv")["catch_t"].sum() / 1000
        assert f"{total_kt:.3g} kt" in catches
    (checks,) = (text for text in warnings if "failed these checks: Jitter." in text)
    assert rivals["doubled"].label in checks
