"""What follows a fit has no published answer. So each number must agree with another."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.advice.world import World
from ddecrab.checks.refits import outputs_of
from ddecrab.models.parameters.space import Space

YEARS, LONG = 3, 120
SDS = 4.0  # of Monte Carlo error, since the table makes some hundreds of such comparisons


@pytest.fixture(scope="module")
def world(fit):
    return World.of(fit, np.ones(YEARS), 256, seed=1)


@pytest.fixture(scope="module")
def calm(fit):
    """A long future without process error."""
    return replace(World.of(fit, np.ones(LONG), 64, seed=1), has_errors=False)


def at_rate(world, rate, as_share=False):
    plan = world.plan()
    plan.level[:], plan.by_rate[:] = np.reshape(rate, (-1, 1)), True
    return world.run(plan._replace(as_share=as_share))


def at_catches(world, catches_kt):
    return world.run(world.plan(catches_kt))


def project(fit, **options):
    return ddecrab.project(fit, years=YEARS, draws=64, progress=False, **options).table


def test_the_draws_last_year_has_the_fits_median_and_interval(fit, world):
    fitted = fit.outputs["series"]["biomass_kt"]
    for chance, end in ((0.025, fitted.q025), (0.5, fitted.q50), (0.975, fitted.q975)):
        under = np.mean(world.past_biomass_kt[:, -1] < end[-1])
        assert abs(under - chance) <= SDS * np.sqrt(chance * (1 - chance) / world.count)
    if fit.method == "mle":
        assert abs(fitted.q50[-1] - fitted.estimate[-1]) <= 0.25 * fitted.sd[-1]
    status = np.quantile(fit.samples["status"]["biomass_kt"], [0.025, 0.5, 0.975])
    ends = [fitted.q025[-1], fitted.q50[-1], fitted.q975[-1]]
    np.testing.assert_allclose(status, ends, atol=0.1 * (ends[2] - ends[0]))


def test_every_draw_has_supplied_the_past_catches(world):
    needed_kt = world.past_catch_kt if world.model.about.biomass_precedes_catch else 0
    assert (world.past_biomass_kt > needed_kt).all()
    space = Space.of(world.model.parameters)
    for name, lower in space.unflatten(space.lower).items():
        upper = space.unflatten(space.upper)[name]
        assert ((world.params[name] >= lower) & (world.params[name] <= upper)).all(), name


def test_without_catch_or_errors_nothing_collapses_and_the_footprint_fades(calm):
    plan = calm.plan()
    if plan.others is not None:  # in a model of species, the other fisheries close too
        plan.others.level[:] = 0
    closed, unfished = calm.run(plan), calm.run(plan, fishing=0.0)
    assert not closed.collapsed.any() and (closed.catch_kt == 0).all()
    footprint = np.median(1 - closed.biomass_kt / unfished.biomass_kt, axis=0)
    has_bycatch = len(getattr(calm.model.layout, "fleets", ())) > 1  # which goes on
    assert abs(footprint[-1]) < (footprint[0] / 2 if has_bycatch else 0.005)


@pytest.mark.parametrize("F", [0.05, 0.4])
def test_the_catch_that_an_f_gives_gives_that_f_back(world, F):
    by_rate = at_rate(world, F)
    by_catch = at_catches(world, by_rate.catch_kt)
    assert np.median(by_rate.fishing_mortality) == pytest.approx(F, rel=1e-6)
    assert not by_catch.collapsed.any()
    for name in ("fishing_mortality", "biomass_kt"):
        np.testing.assert_allclose(getattr(by_catch, name), getattr(by_rate, name), rtol=1e-6)


def test_a_catch_that_cannot_be_met_takes_what_there_is_and_the_stock_lives_on(world):
    huge_kt = 1000 * np.median(world.points["k_kt"])
    future = at_catches(replace(world, has_errors=False), [huge_kt])
    assert future.unmet[:, 0].all() and not future.unmet[:, 1:].any() and future.collapsed.all()
    assert (future.catch_kt[:, 0] > 0).all() and (future.biomass_kt > 0).all()
    assert np.median(future.biomass_kt[:, -1] / future.biomass_kt[:, 1]) > 1
    assert not at_rate(world, 20.0).collapsed.any()


def test_a_stock_in_equilibrium_stays_there_when_its_catch_goes_on(calm):
    settled = at_rate(calm, 0.1)
    catches_kt = np.array(settled.catch_kt)
    catches_kt[:, -10:] = catches_kt[:, [-11]]
    ratios = at_catches(calm, catches_kt).biomass_kt[:, -1] / settled.biomass_kt[:, -11]
    assert np.median(ratios) == pytest.approx(1, abs=2e-3)


def test_an_option_and_the_rule_of_its_name_give_one_first_year(fit, world):
    catch_kt = float(f"{0.05 * np.median(world.past_biomass_kt[:, -1]):.3g}")
    options, rules = {"catch": catch_kt}, [f"catch={catch_kt}"]
    if world.has_f_msy:
        options["f_msy"], rules = 0.8, [*rules, "f-msy=0.8"]
    table = project(fit, rule=rules, **options)
    first = table[table["year"] == table["year"].min()].drop(columns="option")
    np.testing.assert_allclose(first[: len(rules)], first[len(rules) :], rtol=1e-5)


def test_a_catch_well_over_the_limit_is_overfishing_and_one_well_under_is_not(fit, world):
    if not world.has_f_msy:
        assert "chance_overfishing" not in project(fit)
        return
    if "ofl_retained_kt" in fit.outputs["advice"]:
        limit = fit.outputs["advice"]["ofl_retained_kt"]
        low_kt, high_kt = limit.q025, limit.q975
    else:
        share, biomass_kt = world.points["f_msy"], at_catches(world, ()).biomass_kt[:, 0]
        # Between these lies the limit, whether the catch comes after the census or before it.
        low_kt = np.quantile(share / (1 + share) * biomass_kt, 0.025)
        high_kt = np.quantile(share * biomass_kt, 0.975)
    under, over = (world.overfishing(at_catches(world, [x])) for x in (0.7 * low_kt, 1.3 * high_kt))
    assert under[:, 0].mean() < 0.025 and over[:, 0].mean() > 0.975


def test_without_errors_f_msy_leads_to_b_msy_or_the_fit_says_why_not(fit, calm):
    tier = "tier3_" if "tier3_f_msy" in calm.points else ""  # Tier 4's proxies make no such claim
    if not np.isfinite(calm.points.get(f"{tier}f_msy", np.nan)).any():
        assert "f_msy" not in fit.advice or "no root" in " ".join([*fit.warnings, *fit.notes])
        return
    settled_kt = at_rate(calm, calm.points[f"{tier}f_msy"], calm.msy_is_share).biomass_kt[:, -1]
    ratio = np.median(settled_kt / calm.points[f"{tier}b_msy_kt"])
    is_explained = any("fishing at F_MSY leads" in warning for warning in fit.warnings)
    assert abs(ratio - 1) < 0.05 or is_explained
    assert ratio == pytest.approx(fit.diagnostics.get("settled_over_b_msy", 1), abs=0.05)


def test_trials_of_20_and_200_replicates_agree_within_their_errors(fit):
    told_kt, tables = [], []

    def rule(seen):
        told_kt.append((seen.year, seen.biomass_kt, seen.k_kt))
        return 0.1 * seen.biomass_kt

    for count in (20, 200):
        options = {"years": YEARS, "replicates": count, "workers": 1, "progress": False}
        tables.append(ddecrab.evaluate(fit, rule=rule, seed=count, **options).table.iloc[0])
    few, many = tables
    assert len({told for told in told_kt if told[0] == told_kt[0][0]}) == 1
    for name in ("catch_kt", "catch_change", "footprint"):
        error = np.hypot(few[f"{name}_se"], many[f"{name}_se"])
        assert abs(few[name] - many[name]) <= SDS * error, name


def saved_otherwise(stock, folder):
    """Write the stock with its rows in another order, and its weights in tonnes."""
    ddecrab.data("export", stock, out=folder)
    for file in folder.glob("*.csv"):
        table = pd.read_csv(file, dtype={"unit": str, "series": str})
        if "weight_kt" in table:
            table = table.assign(weight_t=1000 * table.pop("weight_kt"))
        if "measures" in table:  # the tables of a size-structured stock take kt alone
            in_kt = table["unit"] == "kt"
            table.loc[in_kt, [name for name in ("value", "sd") if name in table]] *= 1000
            table.loc[in_kt, "unit"] = "t"
        if file.stem not in ("sizes", "fleets"):  # whose order numbers the classes and the fleets
            table = table.sample(frac=1, random_state=0)
        table.to_csv(file, index=False)
    return ddecrab.load_stock(folder)


def test_the_answer_depends_on_neither_the_unit_nor_the_order_of_rows(fit, world, tmp_path):
    model, space = fit.model, Space.of(fit.model.parameters)
    stock = saved_otherwise(model.stock, tmp_path / "stock")
    other = model.maker(stock, model.settings, model.engine)
    order = space.carried(np.arange(len(space.names)), Space.of(other.parameters)).astype(int)
    estimate = fit.estimate
    if estimate.draws is None:
        estimate = replace(estimate, covariance=estimate.covariance[np.ix_(order, order)])
    else:
        estimate = replace(estimate, draws=estimate.draws[..., order])
    estimate = replace(estimate, point=estimate.point[order])

    first, second = outputs_of(model, fit.estimate.point), outputs_of(other, estimate.point)
    for group in ("series", "advice", "components"):
        for name, values in first[group].items():
            np.testing.assert_allclose(second[group][name], values, 1e-8, 1e-10, err_msg=name)
    tables = (project(own, f=0.2) for own in (fit, replace(fit, model=other, estimate=estimate)))
    pd.testing.assert_frame_equal(*tables, rtol=1e-6)
