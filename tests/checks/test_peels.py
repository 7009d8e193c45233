"""Peels and hindcasts, against cases worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.checks.hindcast import hindcast
from ddecrab.checks.refits import Subject
from ddecrab.checks.retrospective import mohn_rho, retrospective
from ddecrab.checks.scoring import QUANTILES, scored, scores

FALLING = {"a": dict(zip(range(2001, 2007), [14, 12, 10, 8, 6, 4], strict=True))}


@pytest.fixture(scope="module")
def falling(fitted):
    return fitted(FALLING)


def test_rho_is_the_mean_relative_difference():
    assert mohn_rho([110, 90, 150], [100, 100, 100]) == pytest.approx(0.5 / 3)


def test_rho_of_a_mean_is_as_worked_by_hand(falling, runner):
    # All six years have a mean of 9, the first five 10, four 11, and three 12.
    finding = retrospective(falling, runner, 3)

    assert finding.values["mohn_rho"] == pytest.approx((1 + 2 + 3) / 9 / 3)
    assert finding.values["mohn_rho_of_indices"] == {"a": pytest.approx(2 / 9)}
    assert finding.passed is False


def test_series_that_end_in_different_years_are_peeled_by_the_calendar(fitted, runner):
    long = dict(zip(range(2001, 2009), [9, 11, 10, 13, 12, 15, 11, 10], strict=True))
    short = dict(zip(range(2001, 2007), [10, 9, 12, 12, 14, 16], strict=True))
    finding = retrospective(fitted({"long": long, "short": short}, sloped=True), runner, 3)

    def line_at(year, until):
        years, values = np.array([p for p in [*long.items(), *short.items()] if p[0] <= until]).T
        return np.polyval(np.polyfit(years - 2000, values, 1), year - 2000)

    gap = {year: line_at(year, year) / line_at(year, 2008) - 1 for year in (2007, 2006, 2005)}
    assert finding.values["mohn_rho"] == pytest.approx(np.mean(list(gap.values())), rel=1e-5)
    # The short series has no value in the first peel's last year.
    of_short = finding.values["mohn_rho_of_indices"]["short"]
    assert of_short == pytest.approx((gap[2006] + gap[2005]) / 2, rel=1e-5)


@pytest.mark.parametrize("fate", ["unconverged", "error"])
def test_a_bad_peel_is_flagged_and_not_averaged(falling, runner, monkeypatch, fate):
    refitted = Subject.refitted

    def spoiled(self, model, seed):
        if model.last_year != 2005:
            return refitted(self, model, seed)
        if fate == "error":
            raise FloatingPointError("No good.")
        return replace(refitted(self, model, seed), problems=("No good.",))

    monkeypatch.setattr(Subject, "refitted", spoiled)
    finding = retrospective(falling, runner, 3)

    assert finding.values["mohn_rho"] == pytest.approx((2 + 3) / 9 / 2)
    assert "1 more did not converge" in finding.verdict
    assert "peel 1." in finding.notes[0]
    assert "No good." in finding.notes[0]


def test_hindcasts_of_a_mean_are_as_worked_by_hand(falling, runner):
    # The forecasts of 6 and 4 are 11 and 10, where the last survey is 2 out each time.
    finding = hindcast(falling, runner, 2)

    np.testing.assert_allclose(finding.tables["forecasts"]["forecast"], [11, 10])
    assert finding.values["mase"] == pytest.approx(5.5 / 2)
    assert finding.passed is False


def test_a_hindcast_reaches_over_a_year_without_a_survey(fitted, runner):
    values = {2001: 5, 2002: 6, 2003: 7, 2004: 8, 2006: 10.5}
    finding = hindcast(fitted({"a": values}, sloped=True), runner, 1)

    assert finding.values["mase"] == pytest.approx(0.5 / 2.5, rel=1e-4)
    assert finding.passed is None  # one year was forecast


def test_mase_pools_summed_errors_and_gives_each_index(fitted, runner):
    # The mean forecasts 10 for both. The errors are 2 and 2, and the naive ones 0.25 and 4. Over
    # the observed 12 and 8 they sum to 5/12 and 25/48. A mean of the two ratios would fail.
    steady = {2001: 8.25, 2002: 10, 2003: 11.75, 2004: 12}
    jumpy = {2001: 8, 2002: 10, 2003: 12, 2004: 8}
    finding = hindcast(fitted({"steady": steady, "jumpy": jumpy}), runner, 1)

    assert finding.values["mase"] == pytest.approx(0.8)
    assert finding.values["mase_of_indices"] == pytest.approx({"steady": 8, "jumpy": 0.5})
    assert "(steady 8.00, jumpy 0.50); no better than the last survey for steady" in finding.verdict
    assert finding.passed is None


def mase(rows):
    certain = dict.fromkeys(["q05", "q95", *QUANTILES], rows["forecast"])
    return scores(scored(rows.assign(**certain)))[0]


def test_the_unit_of_an_index_does_not_weigh_in_mase():
    rows = pd.DataFrame(
        {"series": ["a", "b"], "observed": 4.0, "forecast": [5.0, 7.0], "naive": [6.0, 5.0]}
    ).assign(log_scale=False)
    in_tonnes = rows.copy()
    in_tonnes.loc[0, ["observed", "forecast", "naive"]] *= 1000

    assert [mase(rows), mase(in_tonnes)] == pytest.approx([4 / 3, 4 / 3])


def test_a_hindcast_of_an_index_that_never_changes_is_undecided(fitted, runner):
    finding = hindcast(fitted({"a": {2001: 5, 2002: 6, 2003: 7, 2004: 7}}), runner, 1)
    assert finding.passed is None


def test_peels_that_drop_no_survey_are_undecided(fitted, runner):
    fit = fitted({"a": {2001: 9, 2002: 11, 2003: 10, 2004: 10, 2005: np.nan}})

    assert retrospective(fit, runner, 1).passed is None
    assert retrospective(fit, runner, 2).passed


def test_a_stock_too_short_to_peel_says_so(fitted):
    findings = ddecrab.check(
        fitted({"a": {2001: 9, 2002: 11, 2003: 10}}), workers=1, progress=False
    )

    assert findings["retrospective"].passed is None
    assert "must leave 3 years" in findings["retrospective"].verdict


def test_mase_of_a_lognormal_index_is_in_logarithms():
    row = {"series": "a", "observed": [8.0], "forecast": [4.0], "naive": [1.0], "log_scale": [True]}
    assert mase(pd.DataFrame(row)) == pytest.approx(1 / 3)


@pytest.mark.parametrize("option", ["retro", "hindcast"])
def test_too_many_peels_are_refused(falling, option):
    with pytest.raises(ddecrab.InputError, match="at most 3"):
        ddecrab.check(falling, **{option: 4})


@pytest.mark.slow
def test_the_2020_status_quo_shows_its_published_pattern(published):
    fit = ddecrab.fit("ebs-2020", preset="status-quo", progress=False)
    values = ddecrab.check(fit, retro=9, progress=False)["retrospective"].values

    # The published peels kept some later data, so only the pattern need agree.
    assert values["peels_converged"] == 9
    assert values["mohn_rho"] == pytest.approx(0.66, abs=0.15)
    on_survey = values["mohn_rho_of_indices"]["Survey: mature male biomass"]
    assert on_survey == pytest.approx(0.34, abs=0.1)
