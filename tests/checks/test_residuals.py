from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

from ddecrab.checks.residuals import predictive, residual_runs, runs_test, shared_level


@given(st.lists(st.sampled_from([-1.0, 1.0]), min_size=2, max_size=10).filter(np.ptp))
def test_the_chance_of_so_few_runs_is_that_among_all_orders(signs):
    count, above = len(signs), signs.count(1.0)
    orders = [np.isin(np.arange(count), at) for at in combinations(range(count), above)]
    all_runs = np.array([1 + np.count_nonzero(np.diff(order)) for order in orders])
    runs = 1 + np.count_nonzero(np.diff(signs))

    assert runs_test(np.array(signs)) == (runs, pytest.approx(np.mean(all_runs <= runs)))


def test_residuals_all_of_one_sign_are_the_worst_case_and_not_the_best():
    assert runs_test(np.ones(8)) == (1, 2 / 2**8)


@pytest.fixture(scope="module")
def two_indices(fitted):
    years = np.arange(2001, 2013)
    indices = {"calm": 10 + (-1.0) ** years, "trend": 10 + 0.6 * (years - years.mean())}
    return fitted({name: dict(zip(years, x, strict=True)) for name, x in indices.items()})


def test_a_trend_that_the_model_lacks_fails_the_runs_test(two_indices):
    finding = residual_runs(two_indices)

    assert finding.passed is False
    assert "trend" in finding.verdict
    assert "calm" not in finding.verdict


def test_the_predictive_p_is_the_tail_of_chi_square(two_indices):
    finding = predictive(two_indices)
    p = finding.tables["discrepancy"].set_index("series")["p"]

    assert p["calm"] == pytest.approx(chi2.sf(12, 12), abs=0.07)  # three Monte Carlo sd
    assert p["trend"] < 0.005  # its χ² is 51
    assert finding.passed is False


def by_year(**indices):
    return {name: dict(enumerate(values, 2001)) for name, values in indices.items()}


@pytest.mark.parametrize(("count", "passed"), [(2, None), (6, None), (7, None), (8, False)])
def test_two_streaks_fail_as_soon_as_they_are_long_enough_to(fitted, count, passed):
    # Of the orders of 7 signs, 2 in 35 have two runs, and of 8 signs, 2 in 70.
    values = np.where(np.arange(count) < count // 2, 9.0, 11.0)
    assert residual_runs(fitted(by_year(a=values))).passed is passed


def test_a_short_index_is_named_and_bars_a_pass_only_if_it_holds_much_of_the_data(fitted):
    calm, short = [9.0, 11.0] * 10, [9.0, 9.0, 9.0, 11.0, 11.0, 11.0]
    little, much = (residual_runs(fitted(by_year(calm=calm, short=x))) for x in (short[2:4], short))

    assert little.passed and "too few for this test to fail short" in little.notes[0]
    assert much.passed is None and "fail short" in much.verdict


def test_only_indices_that_could_fail_share_the_level():
    assert shared_level(np.array([1e-4, 1e-4, 0.1, 1.0])) == 0.05 / 2


def test_a_trend_fails_the_predictive_check_even_within_the_errors(fitted):
    years = np.arange(12) - 5.5
    finding = predictive(fitted(by_year(a=10 + years / years.std())))  # χ² is 12 on 12 values

    assert finding.tables["discrepancy"]["p"][0] > 0.3
    assert finding.passed is False and "trend" in finding.verdict  # its z is √12


def test_an_outlier_fails_the_predictive_check_even_among_close_values(fitted):
    finding = predictive(fitted(by_year(a=10 + 4.5 * (np.arange(21) == 10))))

    assert finding.tables["discrepancy"]["p"][0] > 0.3  # χ² is 19.3 on 21 values
    assert finding.passed is False and "outlier" in finding.verdict


def test_values_that_fit_pass_the_predictive_check_unless_they_are_too_few(fitted):
    assert predictive(fitted(by_year(a=[9.0, 11.0] * 4))).passed
    assert predictive(fitted(by_year(a=[9.0, 11.0]))).passed is None
