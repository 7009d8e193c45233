from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.advice.world import World
from ddecrab.cli import main
from ddecrab.evaluation import assessor, trial
from ddecrab.evaluation.monitoring import Monitoring
from ddecrab.reporting.folder import write_results
from ddecrab.runtime import compiling

YEARS = 4  # the same in most tests, which then share their compilations
B_MSY_KT, F_MSY = 20 * 4 / 9, 0.4


def evaluate(fit, rule, **options):
    usual = {"years": YEARS, "replicates": 20, "workers": 1, "progress": False}
    return ddecrab.evaluate(fit, rule=rule, **usual | options)


def project(fit, **options):
    return ddecrab.project(fit, **{"years": YEARS, "draws": 20, "progress": False} | options)


def test_with_perfect_knowledge_and_no_noise_f_msy_settles_at_b_msy(noiseless):
    result = evaluate(noiseless, "f-msy=1", assess="perfect", catch_cv=0, years=60)
    last = result.by_year.iloc[-1]
    assert last["biomass_kt"] == pytest.approx(B_MSY_KT, rel=1e-4)
    assert last["catch_kt"] == pytest.approx(B_MSY_KT * F_MSY, rel=1e-4)
    assert result.table.loc[0, ["overfishing", "closed", "under_limit"]].tolist() == [0, 0, 0]


@pytest.mark.parametrize("assess", ["survey", "perfect"])
def test_with_a_constant_catch_the_loop_equals_project(fit, assess):
    rules = {"built in": "catch=1.5", "own": lambda seen: 1.5}
    looped = evaluate(fit, rules, assess=assess, catch_cv=0, seed=3).by_year
    projected = project(fit, catch=1.5, seed=3).table
    shared = [name for name in projected if name in looped]
    assert len(shared) == 8
    for _, rows in looped.groupby("rule"):
        np.testing.assert_allclose(rows[shared], projected[shared], rtol=1e-12)


def test_a_rule_in_project_equals_the_option_that_it_restates(fit):
    table = project(fit, f_msy=0.8, rule="f-msy=0.8").table.set_index("option")
    np.testing.assert_allclose(table.loc["0.8 F_MSY"], table.loc["f-msy=0.8"], rtol=1e-9)


def recorded(fit, **options):
    calls = []
    evaluate(fit, lambda seen: calls.append(seen) or 0.1 * seen.biomass_kt, **options)
    return [[repr(getattr(seen, field.name)) for field in fields(seen)] for seen in calls], calls


@pytest.mark.parametrize("assess", ["survey", "refit"])
def test_a_rule_sees_neither_the_true_state_nor_the_future(fit, assess, monkeypatch):
    count, run = 3, World.run
    before, calls = recorded(fit, assess=assess, replicates=count)
    # The true stocks differ, and yet all are seen alike before any survey is simulated.
    assert before[0] == before[1] == before[2] and before[3] != before[4]
    assert all(seen.past_biomass_kt.base is None and seen.years[-1] < seen.year for seen in calls)

    def booming(world, plan, fishing=1.0):
        future = run(world, plan, fishing)
        return future._replace(biomass_kt=future.biomass_kt * [1, 1, 3, 3, 3])

    monkeypatch.setattr(World, "run", booming)
    after = recorded(fit, assess=assess, replicates=count)[0]
    # The third year's catch is set before its boom is surveyed, and the fourth's after.
    assert after[: 3 * count] == before[: 3 * count]
    assert all(x != y for x, y in zip(after[3 * count :], before[3 * count :], strict=True))


def test_a_truth_that_the_survey_does_not_show_is_not_seen(fit, monkeypatch):
    before, of, run = recorded(fit, catch_cv=0)[1], Monitoring.errors, World.run

    def doubled(world, plan, fishing=1.0):
        future = run(world, plan, fishing)
        left_kt = future.biomass_kt - future.catch_kt  # which is what this survey sees
        return future._replace(biomass_kt=2 * left_kt + future.catch_kt)

    def halved(*arguments):
        errors = of(*arguments)
        return errors._replace(mean=errors.mean - np.log(2))

    monkeypatch.setattr(World, "run", doubled)
    monkeypatch.setattr(Monitoring, "errors", halved)
    after = recorded(fit, catch_cv=0)[1]
    np.testing.assert_allclose(*([seen.biomass_kt for seen in x] for x in (before, after)))


def test_errors_have_the_stated_sizes_and_rules_share_them(noiseless):
    calls = []
    rules = {"a": lambda seen: calls.append(seen) or 1.0, "b": "catch=0.5"}
    result = evaluate(noiseless, rules, replicates=2000, catch_cv=0.3, survey_cv=0.2)
    second = [seen for seen in calls if seen.year == calls[0].year + 1]
    landed_kt = np.array([seen.past_catch_kt[-1] for seen in second])
    assert (landed_kt.mean(), landed_kt.std()) == pytest.approx((1, 0.3), abs=0.02)
    assert np.log([seen.biomass_kt for seen in second]).std() == pytest.approx(0.198, abs=0.01)
    by_rule = result.replicates.pivot_table("catch_kt", "replicate", "rule")
    np.testing.assert_allclose(by_rule["a"], 2 * by_rule["b"])
    assert result.table["catch_kt_se"][0] == pytest.approx(0.3 / np.sqrt(2000 * YEARS), rel=0.1)


def test_the_measures_of_a_known_course(noiseless):
    first = noiseless.model.last_year + 1
    catches_kt, last_kt = [0.0, 12.0, 0.0, 1.0], noiseless.model.stock.catch_kt()[-1]
    result = evaluate(noiseless, lambda seen: catches_kt[seen.year - first], catch_cv=0, limit=0.4)
    b = [result.by_year["biomass_over_k"][0]]
    for catch_kt in catches_kt:
        b.append(b[-1] + 1.2 * b[-1] * (1 - np.sqrt(b[-1])) - catch_kt / 20)
    under = np.mean(np.array(b[1:]) < 0.4)
    assert 0 < under < 1
    expected = {"catch_kt": 3.25, "catch_change": (last_kt + 25) / 13, "closed": 0.5}
    expected |= {"under_limit": under, "under_limit_ever": 1, "under_limit_worst": 1}
    expected |= {"overfishing": 0.25, "collapse": 0, "failed": 0}
    assert result.table.loc[0, list(expected)].to_dict() == pytest.approx(expected)


def test_a_yearly_refit_equals_a_fresh_fit_and_compiles_nothing(fit, monkeypatch):
    built, models = [], []
    find, refit = compiling._found_or_built, assessor.Assessor.refitted
    evaluate(fit, "dfo", assess="refit", replicates=2)
    monkeypatch.setattr(compiling, "_found_or_built", lambda *x: built.append(x) or find(*x))
    monkeypatch.setattr(assessor.Assessor, "refitted", lambda *x: models.append(x[1]) or refit(*x))
    calls = recorded(fit, assess="refit", replicates=3, seed=1)[1]
    assert len(models) == 3 * (YEARS - 1) and not built

    fresh = ddecrab.fit(models[-1].stock, model="logistic", method="mle", progress=False)
    assert fresh.model.last_year == calls[-1].year - 1
    assert calls[-1].k_kt == pytest.approx(fresh.advice["k_kt"], rel=1e-3)
    np.testing.assert_allclose(
        calls[-1].past_biomass_kt, fresh.outputs["series"]["biomass_kt"].q50, 1e-3
    )


def test_a_failed_refit_is_counted_and_repeats_the_last_advice(fit, monkeypatch):
    monkeypatch.setattr(assessor.Assessor, "refitted", lambda *_: None)
    result = evaluate(fit, "rate=0.1", assess="refit", catch_cv=0, replicates=3)
    assert result.table["failed"][0] == 1 and result.by_year["catch_kt"].nunique() == 1
    assert "100% of the refits failed" in result.warnings[-1]


def test_results_do_not_depend_on_the_workers_or_the_size_of_jobs(fit, monkeypatch):
    rules = {"dfo": "dfo", "own": lambda seen: 0.1 * seen.biomass_kt}
    alone = evaluate(fit, rules, assess="refit", replicates=4)
    monkeypatch.setitem(trial._REPLICATES_PER_JOB, "mle", 3)
    shared = evaluate(fit, rules, assess="refit", replicates=4, workers=2)
    pd.testing.assert_frame_equal(alone.replicates, shared.replicates)


def test_the_command_stores_resumes_and_notices_an_edited_rule(fit, tmp_path, capsys):
    folder, file = tmp_path / "fit", tmp_path / "mine.py"
    folder.mkdir()
    write_results(fit, folder)
    words = ["evaluate", str(folder), f"--years={YEARS}", "--rule", "dfo", "--rule", str(file)]
    for catch_kt in (1, 0.5):
        file.write_text(f"def rule(seen):\n    return {catch_kt}\n")
        assert main([*words, "--catch-cv=0", "--replicates=20"]) == 0
    said = capsys.readouterr()
    assert "1 of 2 jobs were done before" in said.err and "our reading" in said.out
    tables = [pd.read_csv(folder / f"evaluations/{n}/performance.csv") for n in (1, 2)]
    assert [table["catch_kt"][1] for table in tables] == [1, 0.5]
    assert "Harvest rules" in ddecrab.report(folder).read_text(encoding="utf-8")
    assert (folder / "figures/trade_offs.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": []}, "at least one"),
        ({"rule": "tier4"}, "natural mortality"),
        ({"rule": "catch=1e5"}, "dwarfs K"),
        ({"assess": "surveys"}, "survey"),
        ({"catch_cv": 10}, "shares"),
        ({"config": {"shape": 1.0}}, "--assess refit"),
        ({"covariates": {"temperature": 2}}, "No covariate"),
        ({"rule": lambda seen: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_a_bad_request_gets_a_message(fit, options, message):
    with pytest.raises(ddecrab.InputError, match=message):
        evaluate(fit, **{"rule": "dfo"} | options)


def test_a_path_and_an_interim_year_are_landed_as_given(noiseless):
    advice = project(noiseless, path=[[1, 2], [3]], f_msy=0.5, interim=0.7)
    catches = advice.table.pivot_table("catch_kt", "option", "year", sort=False).to_numpy()
    np.testing.assert_allclose(catches[:2], [[0.7, 1, 2, 2], [0.7, 3, 3, 3]])
    biomass_kt = advice.table["biomass_kt"].to_numpy()[-3:]
    np.testing.assert_allclose(catches[2], [0.7, *(0.5 * F_MSY * biomass_kt)], 1e-4)
    with pytest.raises(ddecrab.InputError, match="Raise --years"):
        project(noiseless, path=[1, 2, 3, 4], interim=1)


def test_a_catch_at_a_fractile_of_f_msy_overfishes_that_often(fit):
    table = project(fit, fractile=0.35, draws=400).table
    assert table["option"][0] == "1 F_MSY at fractile 0.35"
    np.testing.assert_allclose(table["chance_overfishing"], 0.35, atol=0.006)


def test_years_to_rebuild_and_the_kobe_matrix_follow_the_curve(noiseless):
    advice = project(noiseless, path=[[14, 0], [14, 3.5]], years=10)
    for (label, rows), later_kt in zip(
        advice.table.groupby("option", sort=False), (0, 3.5), strict=True
    ):
        b = [rows["biomass_kt"].iloc[0] / 20]
        for catch_kt in [14, *[later_kt] * 8]:
            b.append(max(b[-1] + 1.2 * b[-1] * (1 - np.sqrt(b[-1])) - catch_kt / 20, 0))
        is_green = (np.array(b) > 4 / 9) & (np.arange(10) > 0)
        assert advice.kobe.loc[label].tolist() == is_green.tolist()
        assert is_green.any() == (later_kt == 0)
    # The stock starts above its target, and only a lasting return counts as rebuilt.
    first = np.flatnonzero(advice.kobe.iloc[0])[0] + 1
    np.testing.assert_array_equal(advice.rebuilding["years_to_90"], [first, np.nan])
