"""A size-structured model as the assessment, on samples of its own kind of true stock."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.advice.world import World
from ddecrab.checks.refits import outputs_of
from ddecrab.evaluation.assessor import Assessor
from ddecrab.evaluation.errors import Errors
from ddecrab.evaluation.size_stand_ins import SizeStandIns
from ddecrab.models.catalogue import build_model
from ddecrab.models.observation.joined import JoinedCompositions
from ddecrab.runtime import compiling

YEARS = 4
SHARES = np.array([0.15, 0.0, 0.05, 0.0])  # of the last biomass, as each year's catch


@pytest.fixture(scope="module")
def king():
    """A run of GMACS with exact data, whose parameters are taken to be known."""
    fit = ddecrab.load_fit(Path(__file__).parents[1] / "stored/format-1-gmacs")
    exact = replace(fit.estimate, covariance=0 * fit.estimate.covariance)
    return replace(fit, estimate=exact, folder=None)


def tried(fit, rule, **options):
    usual = {"years": YEARS, "replicates": 2, "catch_cv": 0, "workers": 1, "progress": False}
    return ddecrab.evaluate(fit, rule=rule, **{"assess": fit.model_name} | usual | options)


def watched(fit, monkeypatch, **options):
    """Open and close the fishery. Return the result, the refitted models and what the rule saw."""
    models, calls, refit = [], [], Assessor.refitted
    catches_kt, first = SHARES * fit.advice["mmb_kt"], fit.model.last_year + 1
    with monkeypatch.context() as patch:
        patch.setattr(Assessor, "refitted", lambda *x: models.append(x[1]) or refit(*x))
        result = tried(
            fit, lambda seen: calls.append(seen) or catches_kt[seen.year - first], **options
        )
    assert not result.table["failed"].any()
    return result, models, calls


@pytest.mark.slow
def test_the_first_advice_is_the_fits_own_and_later_years_compile_nothing(king, monkeypatch):
    rules, built, find = ["tier3", "tier4"], [], compiling._found_or_built
    refitted, known = (tried(king, rules, assess=x).by_year for x in ("ebs-gmacs", "perfect"))
    np.testing.assert_allclose(refitted["catch_kt"][::YEARS], known["catch_kt"][::YEARS], 1e-3)

    monkeypatch.setattr(compiling, "_found_or_built", lambda *x: built.append(x) or find(*x))
    watched(king, monkeypatch, seed=1)
    assert not built


def test_with_a_precise_survey_the_assessment_follows_the_truth(king, monkeypatch):
    result, models, _ = watched(king, monkeypatch, survey_cv=0.01)
    assert np.ptp(np.log(result.by_year["biomass_kt"])) > 0.2
    errors = result.by_year[["believed_over_true_q025", "believed_over_true_q975"]]
    # The first simulated year still rests on the last real survey, whose CV is 0.1.
    np.testing.assert_allclose(errors[2:], 1, atol=0.03)

    catch = models[-1].observed["catch"]
    rows = catch.labels.assign(value=catch.value).query(
        "year > 2012 and series == 'Pot retained male'"
    )
    np.testing.assert_allclose(rows["value"].dropna(), SHARES[[0, 2]] * king.advice["mmb_kt"])
    assert models[-1].data.effort.is_open[-YEARS:].sum(axis=1).T.tolist() == [
        [1, 0, 1, 0],
        [1, 1, 1, 0],
    ]


def test_a_sample_is_taken_once_and_no_stand_in_is_fitted(king, monkeypatch):
    result, models, _ = watched(king, monkeypatch)
    for name, earlier in models[0].observed.items():
        before, after = (getattr(x, "value", None) for x in (earlier, models[4].observed[name]))
        if before is None:
            known = earlier.sample_size.ravel() > 0
            before, after = earlier.shares[known], models[4].observed[name].shares[known]
        np.testing.assert_allclose(after[before > 0], before[before > 0], 1e-8)

    def spoiled(*arguments, of=SizeStandIns.of):
        own, rng = of(*arguments), np.random.default_rng(0)
        for rows in (x for x in own.tables.values() if "step" in x):
            rows["value"] *= np.where(rows["step"] > 0, rng.uniform(1, 9, len(rows)), 1)
        return own

    monkeypatch.setattr(SizeStandIns, "of", spoiled)
    pd.testing.assert_frame_equal(watched(king, monkeypatch)[0].by_year, result.by_year)


def test_the_assessment_sees_nothing_of_the_year_that_it_advises(king, monkeypatch):
    before, run = watched(king, monkeypatch)[2], World.run

    def raided(world, plan, fishing=1.0):
        future = run(world, plan, fishing)
        return future._replace(fishing_mortality=future.fishing_mortality + np.eye(5)[2])

    monkeypatch.setattr(World, "run", raided)
    after = watched(king, monkeypatch)[2]
    is_same = [x.biomass_kt == y.biomass_kt for x, y in zip(before, after, strict=True)]
    assert is_same == [x.year <= 2015 for x in before]


def test_a_failed_refit_repeats_the_last_advice_while_others_solve_for_f(king, monkeypatch):
    calls, refit = [], Assessor.refitted
    monkeypatch.setattr(
        Assessor, "refitted", lambda *x: None if calls.append(1) or len(calls) == 1 else refit(*x)
    )
    result = tried(king, "tier3")
    assert result.replicates["failed"].tolist() == [1 / 3, 0]
    ends = result.by_year.loc[1, ["catch_kt_q025", "catch_kt_q975"]].to_numpy(float)
    assert np.isclose(ends, result.by_year["catch_kt"][0]).sum() == 1


def test_surveys_keep_their_interval_and_studies_end():
    stock = ddecrab.load_stock("example-ebs")
    last, tables = stock.assessment_year, dict(stock.tables)
    for name in ("indices", "compositions"):
        tables[name] = tables[name].query(f"fleet != 'survey' or ({last} - year) % 2 == 1")
    later = SizeStandIns.of(
        build_model("ebs-two-sex", replace(stock, tables=tables)), 5, None
    ).whole
    years = later.tables["indices"].query(f"year >= {last}").groupby("fleet")["year"].unique()
    assert years.map(list).to_dict() == {"survey": [last + 1, last + 3, last + 5]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assess": "ebs-two-sex"}, "only a fit of ebs-two-sex"),
        ({"assess": "six-stage"}, "by stage"),
        ({"config": {"weight_unit": "kg"}}, "its unit"),
        ({"config": {"advise": {}}}, "advice"),
    ],
)
def test_an_assessment_that_cannot_read_the_truth_is_refused(king, options, message):
    with pytest.raises(ddecrab.InputError, match=message):
        tried(king, "tier3", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stock", "options"),
    [
        ("example-ebs", {}),
        ("ebs-2020", {"preset": "status-quo"}),
        ("ebs-2020", {"model": "ebs-state-space", "preset": "male"}),
        ("ebs-2023-males", {}),
        ("ebs-2023", {}),
        ("gmacs-smbkc", {"preset": "published"}),
        ("gmacs-nsrkc", {"preset": "published"}),
    ],
)
def test_each_model_estimates_the_catches_of_the_trial(stock, options, published, monkeypatch):
    fit, landed, view = ddecrab.fit(stock, progress=False, **options), [], Assessor.view

    def noted(assessor, model, estimate):
        landed.append(outputs_of(model, estimate.point)["series"]["catch_kt"][-YEARS:-1])
        return view(assessor, model, estimate)

    monkeypatch.setattr(Assessor, "view", noted)
    watched(fit, monkeypatch)
    np.testing.assert_allclose(landed[-1], SHARES[:-1] * fit.advice["mmb_kt"], 0.1, 1e-12)


@pytest.mark.slow
def test_with_exact_samples_bristol_bay_is_assessed_exactly(published, monkeypatch):
    fit, like = ddecrab.fit("gmacs-bbrkc", preset="published", progress=False), Errors.like
    exact = replace(fit, estimate=replace(fit.estimate, covariance=0 * fit.estimate.covariance))
    monkeypatch.setattr(Errors, "like", lambda *x: (e := like(*x))._replace(mean=0 * e.mean))
    monkeypatch.setattr(JoinedCompositions, "redrawn", lambda own, p, _: own.holding(p.shares))
    table = tried(exact, "tier3", years=10, replicates=4, survey_cv=0).by_year
    np.testing.assert_allclose(table.filter(like="believed_over_true"), 1, atol=0.03)


@pytest.mark.slow
def test_the_true_stocks_past_is_that_of_the_fit(published):
    """With a yearly M, plain draws about the optimum would lie a quarter below it."""
    fit = ddecrab.fit("ebs-2023-males", progress=False)
    drawn = np.quantile(World.of(fit, np.ones(1), 1000, 0).past_biomass_kt, [0.025, 0.5], axis=0)
    own = fit.outputs["series"]["biomass_kt"]
    np.testing.assert_allclose(drawn[:, -5:], [own.q025[-5:], own.q50[-5:]], rtol=0.07)


@pytest.mark.slow
def test_other_settings_and_other_workers_assess_the_same_samples(king):
    config = {"advice": {"target": 0.5}}
    alone, shared = (tried(king, "tier3", config=config, workers=n, replicates=6) for n in (1, 2))
    pd.testing.assert_frame_equal(alone.replicates, shared.replicates)
    assert alone.by_year["catch_kt"][0] < 0.9 * tried(king, "tier3").by_year["catch_kt"][0]
