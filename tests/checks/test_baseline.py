"""The pre-recruit baseline, and the scoring of surveys of zero."""

from dataclasses import replace

import numpy as np
import pytest

import ddecrab
from ddecrab.assessment import assess
from ddecrab.checks.baseline import baseline
from ddecrab.checks.hindcast import hindcast
from ddecrab.checks.stacking import Contest
from ddecrab.inference.methods import InferenceSettings
from ddecrab.models.base import Expected
from ddecrab.models.observation.index import survey_fields, survey_rows
from ddecrab.models.observation.totals import Totals
from ddecrab.reporting.figures.checks import hindcast_figure
from ddecrab.stocks import IndexStock
from ddecrab.stocks.areas import AreaStock


def staged(**stages):
    """A stock with these counts, from 2001 on. None is no survey."""
    rows = [
        {"series": stage, "measures": stage, "unit": "crab", "year": year, "time": year}
        | {"value": value, "timing": "before"}
        for stage, values in stages.items()
        for year, value in enumerate(values, 2001)
        if value is not None
    ]
    years = np.unique([row["year"] for row in rows])
    given = {"indices": rows, "landings": {"time": years, "year": years, "weight_kt": 1.0}}
    return IndexStock("a", {n: x.frame(given.get(n)) for n, x in IndexStock.layout.items()})


def test_each_stage_has_its_weights():
    # In units of ln 2, the deviations d_1 to d_5 are 1, 2, 3, 4 and 5. 2003 must not be seen.
    stock = staged(**{f"M{i}": [1, 4**i, 999] for i in range(1, 6)})

    found = baseline(stock, 2002)

    assert found["year"].tolist() == [2003, 2004, 2005]
    changes = [0.25 + 0.2 - 0.1, 0.15 + 0.5 + 0.3 - 0.15, 0.05 + 0.4 + 0.6 + 0.4 - 0.2]
    np.testing.assert_allclose(np.log2(found["baseline"] / 4), changes)


@pytest.mark.parametrize("others", [{}, {"M2": [7, None]}, {"M2": [0, 0]}, {"F": [1, 9]}])
def test_without_pre_recruits_m1_returns_towards_its_mean(others):
    found = baseline(staged(M1=[1, 4], **others), 2002)
    np.testing.assert_allclose(np.log2(found["baseline"] / 4), [-0.1, -0.15, -0.2])


def test_a_zero_is_half_the_least_value_so_far():
    zeros, halves = staged(M1=[8, 0, 1], M2=[0, 6, 1]), staged(M1=[8, 4], M2=[3, 6])
    assert baseline(zeros, 2002).equals(baseline(halves, 2002))


def test_areas_are_named_as_their_indices_are():
    both = AreaStock.of("both", {"north": staged(M1=[2, 2]), "south": staged(M1=[5, 5])})
    found = baseline(both, 2002).groupby("series")["baseline"].mean()
    assert found.to_dict() == {"north:M1": 2, "south:M1": 5}


SCOTIAN = {"nens": 0.41, "sens": 0.77, "4x": 0.95}
OTHERS = {"nfl": 0.76, "snow": 1.18, "bbrkc": 0.70, "smbkc": 1.12, "pirkc": 0.48}


@pytest.mark.parametrize(("name", "mase"), (SCOTIAN | OTHERS).items())
def test_its_skill_on_eight_stocks(name, mase, unfetched):
    stock = ddecrab.load_stock(name if name in SCOTIAN else unfetched("crab-stages") / name)
    m1 = stock.tables["indices"].query("measures == 'M1'").set_index("year")["value"]
    error = naive_error = 0.0

    for origin in m1.index[-11:-1]:
        found = baseline(stock, origin).join(m1, on="year", how="inner")
        error += np.abs(np.log(found["baseline"] / found["value"])).sum()
        naive_error += np.abs(np.log(m1[origin] / found["value"])).sum()

    assert round(error / naive_error, 2) == mase


@pytest.fixture
def level(line):
    """Return a function that fits one level to the counts of M1 that are above zero."""

    def fit(stock, log_scale=True):
        class Level(line):
            def prepare(self):
                rows = survey_rows(self.stock, self.whole, ["M1"])
                fields = survey_fields(rows, 0 * rows["time"] + 0.3, log_scale)
                as_biomass = self.whole.tables["indices"].assign(measures="biomass")
                whole = replace(self.whole, tables=self.whole.tables | {"indices": as_biomass})
                self.about = (own := line(whole, self.settings)).about
                self.parameters, self.priors, self.data = own.parameters, own.priors, own.data
                self.observed = {
                    "surveys": Totals(**fields | {"weight": 1.0 * (fields["value"] > 0)})
                }

            def expect(self, params):
                return Expected({"surveys": params["level"] + 0 * self.observed["surveys"].sd})

        model = Level(stock, line.settings_type())
        return assess(model, "level", "default", "mle", InferenceSettings(), 0, progress=False)

    return fit


def test_a_hindcast_scores_it_on_the_models_surveys_for_three_years(level, runner):
    # From 2002 the model forecasts 8, the naive forecast is 16, and each survey is 4.
    fit = level(staged(M1=[4, 16, None, 4, None, 4]))
    finding = hindcast(fit, runner, 2, horizon=4)
    rows = finding.tables["forecasts"].set_index(["surveyed_until", "year"])

    assert np.isnan(rows["baseline"][2002, 2006])
    # In units of ln 2, d_1 is 1 in 2002 and -2/3 in 2004.
    errors = np.log(2) * np.array([2 - 0.15, 0.15 * 2 / 3])
    np.testing.assert_allclose(rows["baseline_error"].dropna(), errors)
    assert finding.values["baseline_mase"] == pytest.approx(1.95 / 2)
    assert finding.values["mase_beside_baseline"] == pytest.approx((1 + 2 / 3) / 2, rel=1e-4)
    assert finding.tables["baseline"]["forecasts"].tolist() == [2]
    assert "MASE is 0.83, and that of the pre-recruit baseline is 0.9" in finding.verdict
    assert "baseline 0.9" in hindcast_figure(finding).axes[0].get_title()


def test_a_stock_without_stages_has_none(fitted, runner):
    finding = hindcast(fitted({"a": {2001: 5, 2002: 6, 2003: 7, 2004: 9}}), runner, 1)
    assert finding.tables["forecasts"]["baseline"].isna().all()
    assert np.isnan(finding.values["baseline_mase"]) and "baseline" not in finding.verdict


@pytest.mark.parametrize("horizon", [0, 1])
def test_with_lognormal_errors_a_zero_is_not_scored_and_is_halved_at_an_origin(
    horizon, level, runner
):
    finding = hindcast(level(staged(M1=[4, 16, 8, 0, 32])), runner, 2, horizon=horizon)
    rows = finding.tables["forecasts"]

    assert rows["log_scale"].all() and rows["naive"].tolist() == [8, 2]
    assert rows["error"].isna().tolist() == [True, False]
    assert finding.values["mase"] == pytest.approx(np.log(32 / 8) / np.log(32 / 2), rel=1e-4)
    assert finding.values["unscored_for_zeros"] == 1 and "1 forecast unscored" in finding.verdict
    ranking = Contest.of({"a": finding, "b": finding}).ranking().set_index("fit")
    assert ranking["mase"]["a"] == finding.values["mase"] and (ranking["forecasts"] == 1).all()


def test_with_normal_errors_a_zero_is_scored_as_it_is(level, runner):
    finding = hindcast(level(staged(M1=[4, 16, 8, 0, 32]), log_scale=False), runner, 2, horizon=1)

    assert finding.tables["forecasts"]["naive"].tolist() == [8, 0]
    assert finding.values["mase"] == pytest.approx((28 / 3 + 32 - 28 / 3) / (8 + 32), rel=1e-4)
    assert Contest.of({"a": finding}).ranking()["forecasts"].tolist() == [2, 2]


def test_a_hindcast_of_a_stock_with_zeros_gives_the_baselines_own_skill(level, runner, unfetched):
    fit = level(ddecrab.load_stock(unfetched("crab-stages") / "pirkc"))
    assert round(hindcast(fit, runner, 10, horizon=3).values["baseline_mase"], 2) == 0.48
