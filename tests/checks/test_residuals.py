from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

from ddecrab.checks.residuals import predictive, residual_runs, runs_test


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
