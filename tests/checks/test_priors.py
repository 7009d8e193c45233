"""Priors that decide and bounds that press, where the posterior is known in closed form."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from ddecrab.assessment import derive
from ddecrab.checks.priors import prior_sensitivity
from ddecrab.inference.draws import Draws
from ddecrab.inference.estimate import Estimate
from ddecrab.review.bounds import pressed_draws
from ddecrab.review.prior_influence import from_draws, standardised
from ddecrab.review.prior_scores import Marginal
from ddecrab.review.priors import prior_warnings

# Sixteen values with an sd of 1: the data's precision is 16, about 12.
DATA = {"a": dict.fromkeys(range(2001, 2017), 12.0)}


def together(finding, quantity="level"):
    table = finding.tables["sensitivity"].set_index(["prior", "quantity"])
    return table.loc["all", quantity]


@pytest.fixture
def sampled(fitted, runner):
    """Return a function that gives the warnings and the check for exact draws of the level."""

    def review(prior, posterior, count=4000):
        fit = fitted(DATA, level=prior)
        level = posterior.rvs(count, random_state=0)
        draws = np.column_stack([level, 0 * level])[None]
        estimate = Estimate(draws.mean(axis=(0, 1)), draws)
        warnings = prior_warnings(fit.model, estimate, derive(Draws.whole(fit.model, estimate)))
        return warnings, prior_sensitivity(replace(fit, estimate=estimate), runner)

    return review


def cut_data(lower, upper):
    return stats.truncnorm(4 * (lower - 12), 4 * (upper - 12), 12, 0.25)


def test_the_measures_have_the_conjugate_normal_slopes():
    # A prior N(0, 1) and data of precision 3 about 2: the mean is 6 / (3 + α), and the sd 1/2.
    draws = np.random.default_rng(0).normal(1.5, 0.5, 200_000)
    scores = {"x": standardised(draws)}
    element = Marginal("x", "x", draws, -np.inf, np.inf, draws, True, False)

    by_power = from_draws(scores, {"x": -(draws**2) / 2}, [])[0]
    by_moves = from_draws(scores, {"x": 0 * draws}, [element])[0]

    assert by_power.shift_sd == pytest.approx(
        np.log(2) * (-6 / 16) / 0.5, abs=4 * by_power.error_sd
    )
    assert by_power.error_sd < 0.003
    assert [by_power.prior_share, by_moves.prior_share] == pytest.approx([1 / 4] * 2, abs=0.02)


def test_many_priors_that_do_nothing_do_not_add_up_in_a_short_chain():
    result, *idle = np.random.default_rng(0).normal(size=(201, 200))
    elements = [Marginal("x", "x", u, -np.inf, np.inf, u, True, False) for u in idle]

    found = from_draws({"f": standardised(result)}, {"x": 0 * result}, elements)[0]

    assert found.prior_share < 0.35  # the plain sum of squares is 1 ± 0.1


def test_a_prior_that_decides_fails_though_it_moves_nothing(sampled):
    # The prior's precision is 64 of 80, and it agrees with the data.
    prior = {"dist": "normal", "mean": 12, "sd": 1 / 8}
    (warning,), finding = sampled(prior, stats.norm(12, 80**-0.5))

    assert together(finding)["prior_share"] == pytest.approx(0.8, abs=0.1)
    assert abs(together(finding)["shift_sd"]) < 0.1
    assert finding.passed is False
    assert "scale (chiefly level)" in warning and finding.verdict in warning


def test_a_weak_prior_passes_without_a_word_unless_the_draws_are_too_few(sampled):
    prior, posterior = {"dist": "normal", "mean": 12, "sd": 1}, stats.norm(12, 17**-0.5)
    warnings, finding = sampled(prior, posterior)

    assert not warnings and finding.passed
    assert together(finding)["prior_share"] == pytest.approx(1 / 17, abs=0.015)
    assert sampled(prior, posterior, 12)[1].passed is None


def test_a_weak_prior_far_from_the_data_fails_on_its_pull(sampled):
    prior = {"dist": "normal", "mean": 4, "sd": 1}
    (warning,), finding = sampled(prior, stats.norm(196 / 17, 17**-0.5))

    shift = -np.log(2) * (196 / 17 - 4) / 17**0.5
    assert together(finding)["shift_sd"] == pytest.approx(shift, abs=0.1)
    assert finding.passed is False and "(chiefly level) would move" in warning


def test_a_narrow_flat_prior_decides(sampled):
    prior = {"dist": "uniform", "lower": 11.9, "upper": 12.1}
    warnings, finding = sampled(prior, cut_data(11.9, 12.1))

    assert together(finding)["prior_share"] > 0.9
    assert finding.passed is False and "decide more than the data" in warnings[-1]


@pytest.mark.parametrize(
    ("lower", "upper", "named"),
    [(1, 11.5, "upper bound of 11.5"), (12, 30, "lower bound of 12"), (11.3, 12.7, None)],
)
def test_a_posterior_is_named_if_a_bound_cuts_it(sampled, lower, upper, named):
    prior = {"dist": "uniform", "lower": lower, "upper": upper}
    warnings, finding = sampled(prior, cut_data(lower, upper))

    assert [f"level presses on its {named}" in text for text in warnings] == [True] * bool(named)
    assert finding.passed is (named is None)


@pytest.mark.parametrize(
    ("name", "lower", "tied", "expected"),
    [
        ("sigma_p", 0.0, False, []),
        ("sigma_p", 0.04, False, []),
        ("sigma_p", 0.0, True, [False]),
        ("sigma_p", 0.3, False, [True]),
        ("q", 0.04, False, [True]),
    ],
)
def test_a_natural_limit_is_named_only_if_the_results_move_with_it(name, lower, tied, expected):
    rng = np.random.default_rng(0)
    above = np.abs(rng.normal(0, 0.01, 4000))
    element = Marginal(
        name, name, lower + above, lower, lower + 1, stats.norm.ppf(above), True, False
    )
    result = standardised(above if tied else rng.normal(size=4000))

    assert [one.decides for one in pressed_draws([element], result[None])] == expected


def test_refits_move_a_normal_mean_as_the_weighted_average_does(fitted, runner):
    # The prior's precision is 16 about 10.
    finding = prior_sensitivity(fitted(DATA, prior_sd=0.25), runner)
    row = together(finding)

    assert [row["halved"], row["doubled"]] == pytest.approx([34 / 3, 32 / 3])
    assert abs(row["shift_sd"]) == pytest.approx(np.sqrt(32) / 3, rel=1e-3)
    assert row["prior_share"] == pytest.approx(0.5, rel=1e-3)
    assert finding.passed is False


def test_a_vague_prior_passes_at_an_optimum(fitted, runner):
    fit = fitted(DATA)
    assert prior_sensitivity(fit, runner).passed and not fit.warnings


def test_a_prior_that_decides_an_optimum_is_named(fitted, runner):
    fit = fitted(DATA, level={"dist": "normal", "mean": 12, "sd": 1 / 8})

    assert "80% for the stock's scale (chiefly level)" in fit.warnings[0]
    assert prior_sensitivity(fit, runner).passed is False


def test_a_penalty_that_decides_an_optimum_is_named(fitted, line, runner):
    class Penalised(line):
        prior_terms = frozenset({"anchor", "idle"})

        def terms(self, params):
            own = {"anchor": 64 * (params["level"] - 12) ** 2 / 2, "idle": jnp.zeros(())}
            return super().terms(params) | own

    finding = prior_sensitivity(fitted(DATA, Penalised), runner)

    assert finding.passed is False
    assert "80% for the stock's scale (chiefly anchor)" in finding.verdict


@pytest.mark.parametrize(("upper", "named"), [(11.5, True), (12.2, True), (13, False)])
def test_an_optimum_on_or_near_a_bound_is_named(fitted, runner, upper, named):
    fit = fitted(DATA, level={"dist": "uniform", "lower": 1, "upper": upper})

    assert (f"level presses on its upper bound of {upper}" in " ".join(fit.warnings)) is named
    assert prior_sensitivity(fit, runner).passed is not named
