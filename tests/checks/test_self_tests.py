"""A self-test must pass a right model, and fail one whose likelihood is broken."""

from dataclasses import replace

import numpy as np
import pytest

import ddecrab
from ddecrab.checks.calibration import calibration, uniformity
from ddecrab.checks.recovery import recovery
from ddecrab.models.production.scores import ScoredLogistic
from ddecrab.runtime.jobs import Failure, Runner

LEVEL = {"a": dict.fromkeys(range(2001, 2011), 20.0)}


def test_a_right_model_has_no_bias_and_covers(fitted, runner):
    finding = recovery(fitted(LEVEL), runner, 60)
    row = finding.tables["recovery"].set_index("quantity").loc["biomass_kt"]

    assert finding.passed
    assert abs(row["bias"]) < 0.01
    assert row["coverage"] > 0.85


def test_understated_errors_fail_on_coverage(fitted, runner):
    finding = recovery(fitted(LEVEL, believed_sd=0.3), runner, 30)

    assert finding.passed is False
    assert "miss too often: biomass_kt" in finding.verdict


def test_a_prior_that_drags_the_estimate_fails_on_bias(fitted, runner):
    # Prior and data weigh the same. The truth is 15, and refits find 12.5.
    finding = recovery(fitted(LEVEL, prior_sd=0.1**0.5), runner, 12)
    row = finding.tables["recovery"].set_index("quantity").loc["biomass_kt"]

    assert row["bias"] == pytest.approx(-1 / 6, abs=0.015)
    assert "Biased: biomass_kt" in finding.verdict


def test_too_few_replicates_decide_nothing(fitted, runner):
    assert recovery(fitted(LEVEL), runner, 2).passed is None


def test_the_test_of_ranks_keeps_its_level():
    ranks = np.random.default_rng(0).random((1000, 30))
    alarms = np.mean([uniformity(row)[2] < 0.025 for row in ranks])
    assert alarms == pytest.approx(0.05, abs=0.02)


@pytest.fixture(scope="module")
def calibrated(fitted, tmp_path_factory):
    """A right model, and a runner that keeps its replicates for the next test."""
    with Runner(tmp_path_factory.mktemp("jobs"), workers=1, progress=False) as runner:
        yield fitted(LEVEL, method="nuts", prior_sd=1.0), runner


def test_calibration_passes_a_right_model_given_enough_replicates(calibrated):
    assert calibration(*calibrated, 24).passed
    assert calibration(*calibrated, 5).passed is None


def test_calibration_counts_the_replicates_that_failed(calibrated, monkeypatch):
    fit, runner = calibrated
    run = runner.run

    def losing_four(*given):
        outcomes = run(*given)
        return outcomes[:20] + [Failure("No good.")] * len(outcomes[20:])

    monkeypatch.setattr(runner, "run", losing_four)
    finding = calibration(fit, runner, 24)

    assert finding.passed is None
    assert (finding.values["replicates_fitted"], finding.values["replicates_failed"]) == (20, 4)
    assert "4 of 24 replicates failed" in finding.verdict
    assert finding.notes[0] == "4 replicates failed. No good."


def test_calibration_fails_a_likelihood_that_understates_its_errors(fitted, runner):
    finding = calibration(fitted(LEVEL, method="nuts", prior_sd=1.0, believed_sd=0.1), runner, 12)

    assert finding.passed is False
    assert "not uniform" in finding.verdict


class Overconfident(ScoredLogistic):
    """Counts each survey ten times."""

    def terms(self, params):
        terms = super().terms(params)
        return terms | {"surveys": 10 * terms["surveys"]}


@pytest.fixture(scope="module")
def logistic():
    return ddecrab.fit("example", model="logistic", progress=False)


@pytest.mark.slow
def test_the_logistic_model_is_calibrated(logistic, runner):
    finding = calibration(logistic, runner, 100)
    print(finding, *finding.notes)
    assert finding.passed


@pytest.mark.slow
def test_a_broken_logistic_likelihood_is_not(logistic, runner):
    broken = Overconfident(logistic.model.stock, logistic.model.settings)
    finding = calibration(replace(logistic, model=broken), runner, 30)
    print(finding, *finding.notes)
    assert finding.passed is False
