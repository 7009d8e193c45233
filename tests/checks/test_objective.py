"""Jitter and profiles, where the objective is known in closed form."""

import numpy as np
import pytest

import ddecrab
from ddecrab.checks.jitter import grouped, jitter
from ddecrab.checks.profile import plan_profile, profile
from ddecrab.checks.ranges import Range, parse_range
from ddecrab.runtime.jobs import Failure

YEARS = range(2001, 2009)
DISAGREEING = {"a": dict.fromkeys(YEARS, 11.0), "b": dict.fromkeys(YEARS, 13.0)}


@pytest.fixture(scope="module")
def flat_prior(fitted):
    return fitted(DISAGREEING)


@pytest.fixture(scope="module")
def two_wells(line):
    class Wells(line):
        """The model starts in the upper well, near 11. The lower is near 9."""

        def terms(self, params):
            x = params["level"] - 10
            return {"wells": 5 * (x**2 - 1) ** 2 + x}

        def guesses(self, typical, rng):
            return [{"level": 10.4, "slope": 0.0}]

    return Wells


def test_optima_are_grouped_without_chaining():
    objectives = np.array([5.0, 1.0, 1.008, 1.016, 5.001])
    assert grouped(objectives, 0.01).tolist() == [3, 1, 1, 2, 3]


def test_jitter_finds_the_lower_well_and_its_results(fitted, two_wells, runner):
    finding = jitter(fitted(DISAGREEING, two_wells), runner, 16)

    low, _, high = 10 + np.sort(np.roots([20, 0, -20, 1]))
    optima = finding.tables["optima"]
    np.testing.assert_allclose(optima["biomass_kt"], [low, high], rtol=1e-5)
    assert optima["is_the_fit"].tolist() == [False, True]
    assert optima["searches"].sum() == 16
    assert finding.passed is False


def test_jitter_passes_a_single_optimum(flat_prior, runner):
    finding = jitter(flat_prior, runner, 4)
    assert (finding.passed, finding.values["optima"]) == (True, 1)


def test_jitter_is_undecided_if_most_searches_get_nowhere(flat_prior, runner, monkeypatch):
    run = runner.run
    monkeypatch.setattr(runner, "run", lambda *given: [*run(*given)[:2], *[Failure("No.")] * 3])
    finding = jitter(flat_prior, runner, 4)

    assert finding.passed is None
    assert "3 did not converge" in finding.verdict


def test_a_profile_gives_the_normal_interval_and_shows_who_disagrees(flat_prior, runner):
    finding = profile(flat_prior, runner, *plan_profile(flat_prior, "level"))

    interval = finding.values["lower"], finding.values["upper"]
    assert interval == pytest.approx((12 - 1.96 / 4, 12 + 1.96 / 4), abs=1e-3)
    first = finding.tables["components"].query("component == 'first'")
    np.testing.assert_allclose(first["change"], 4 * ((first["value"] - 11) ** 2 - 1), atol=1e-4)
    assert finding.passed
    assert "first, others" in finding.notes[0]


def test_a_profile_refits_the_other_parameters(fitted, runner):
    fit = fitted(DISAGREEING, sloped=True)
    finding = profile(fit, runner, *plan_profile(fit, "slope=-0.5:0.5:5"))

    # The sum of squares of time about its mean is 84.
    assert finding.values["upper"] == pytest.approx(1.96 / np.sqrt(84), rel=1e-3)


def test_a_profile_fails_if_it_goes_lower_and_is_undecided_if_too_short(
    fitted, two_wells, flat_prior, runner
):
    wells = fitted(DISAGREEING, two_wells)
    assert profile(wells, runner, *plan_profile(wells, "level=8:12:9")).passed is False
    assert profile(flat_prior, runner, *plan_profile(flat_prior, "level=11.9,12.1")).passed is None


@pytest.mark.parametrize(
    ("text", "message"),
    [("levle", "Did you mean 'level'"), ("slope", "fixed"), ("level=3", "from 2 to")],
)
def test_a_bad_profile_is_refused(flat_prior, text, message):
    with pytest.raises(ddecrab.InputError, match=message):
        ddecrab.check(flat_prior, profile=text)


def test_a_profile_that_only_its_bounds_limit_fails(fitted, runner):
    fit = fitted(DISAGREEING, level={"dist": "uniform", "lower": 11.8, "upper": 12.2})
    finding = profile(fit, runner, *plan_profile(fit, "level"))  # it rises by 0.32 at most

    assert finding.passed is False
    assert "Nothing but its bounds" in finding.verdict


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("-1:2", Range(-1, 2)),
        ((1, 2), Range(1, 2)),
        ("0.5x:2x", Range(0.5, 2, relative=True)),
        ("0:1:3", Range(0, 1, (0, 0.5, 1))),
        ("3, 1", Range(1, 3, (3, 1))),
        ([1, 2], Range(1, 2, (1, 2))),
    ],
)
def test_ranges_are_read(given, expected):
    assert parse_range("r", given) == expected


@pytest.mark.parametrize(
    "given", ["", "2:1", "1:2:1", "1:2:3:4", "1x:2", "a,b", "1,nan", "0:inf", []]
)
def test_bad_ranges_are_refused(given):
    with pytest.raises(ddecrab.InputError, match="range of r"):
        parse_range("r", given)
