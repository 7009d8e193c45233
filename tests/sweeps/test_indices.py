"""Designs and indices, on functions whose sensitivities are known."""

import numpy as np
import pytest
from SALib.analyze import morris
from SALib.analyze.sobol import analyze as analyze_sobol
from SALib.sample import sobol

from ddecrab.checks.ranges import Range
from ddecrab.errors import InputError
from ddecrab.sweeps.analysis import Runs, analysed
from ddecrab.sweeps.designs import DESIGNS, Factor, set_count, sets_of

FACTORS = [Factor(name, Range(-np.pi, np.pi), 0.0) for name in ("x1", "x2", "x3")]
PROBLEM = {"num_vars": 3, "names": ["x1", "x2", "x3"], "bounds": [[-np.pi, np.pi]] * 3}


def ishigami(x1, x2, x3):
    return np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)


def swept(function, design, samples, invalid=lambda *x: 0 * x[0]):
    sets = sets_of(design, FACTORS, samples, 0)
    states = invalid(*sets.T).astype(np.int8)
    runs = Runs(design, samples, FACTORS, sets, ["y"], function(*sets.T)[:, None], states)
    result = analysed(runs, {"design": design}, ())
    return result, result.indices.set_index(["output", "factor"]).sort_index()


def test_sobol_indices_are_those_of_the_ishigami_function():
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = v1 + v2 + v13
    _, found = swept(ishigami, "sobol", 8192)

    np.testing.assert_allclose(found["first_order"], np.array([v1, v2, 0]) / variance, atol=0.01)
    np.testing.assert_allclose(found["total"], np.array([v1 + v13, v2, v13]) / variance, atol=0.01)


def test_sobol_errors_are_those_of_a_bootstrap():
    result, found = swept(ishigami, "sobol", 512)
    theirs = analyze_sobol(PROBLEM, result.table["y"].to_numpy(), False, 1000, seed=1)

    np.testing.assert_allclose(found["first_order_error"], theirs["S1_conf"], rtol=0.1)
    np.testing.assert_allclose(found["total_error"], theirs["ST_conf"], rtol=0.1)


def test_the_sobol_design_is_that_of_salib():
    theirs = sobol.sample(PROBLEM, 16, calc_second_order=False, seed=5)
    np.testing.assert_allclose(sets_of("sobol", FACTORS, 16, 5), theirs, atol=1e-12)


def test_morris_indices_are_those_of_salib():
    result, found = swept(ishigami, "morris", 30)
    theirs = morris.analyze(PROBLEM, *(result.table[c].to_numpy() for c in (PROBLEM["names"], "y")))

    for name in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(found[name], theirs[name], atol=1e-10)


def test_one_at_a_time_swings_a_plane_by_its_slopes():
    _, found = swept(lambda a, b, c: a - 3 * b + 1, "oat", 5)

    np.testing.assert_allclose(found["swing"], 2 * np.pi * np.array([1, 3, 0]))
    assert (found["base"] == 1).all()


def test_invalid_sets_are_counted_and_traced_to_their_cause_and_their_bias_is_shown():
    # Half the range of x1 is invalid, and holds nonsense. What is left has 1/4 of its variance.
    result, found = swept(
        lambda a, b, c: np.where(a > 0, 1e9, a + b), "sobol", 4096, lambda a, b, c: a > 0
    )

    assert result.finding.passed is False
    assert result.finding.values["invalid_share"] == pytest.approx(0.5, abs=0.01)
    assert (result.table["status"] == "negative").equals(result.table["x1"] > 0)
    np.testing.assert_allclose(found.loc["invalid", "total"], [1, 0, 0], atol=0.02)
    np.testing.assert_allclose(found.loc["y", "total"], [0.2, 0.8, 0], atol=0.04)
    np.testing.assert_allclose(found.loc["y", "used_share"], 0.25, atol=0.01)
    assert (found.loc[("y", "x1"), ["total_if_lowest", "total_if_highest"]] > 0.7).all()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.filterwarnings("error")
def test_every_design_bears_a_constant_output_and_no_valid_set(design):
    for invalid in (lambda *x: 0 * x[0], lambda *x: 2 + 0 * x[0]):
        result, _ = swept(lambda a, b, c: 0 * a, design, 6, invalid)

        assert len(result.table) == set_count(design, FACTORS, 6)
        assert result.table[["x1", "x2", "x3"]].abs().max(axis=None) <= np.pi
        assert "depends most" not in result.finding.verdict


def test_a_grid_too_large_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="too many"):
        sets_of("grid", FACTORS * 14, 5, 0)
