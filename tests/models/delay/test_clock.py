"""Dates serve as times, and a landing, a survey and the start have the same times in every verb."""

import datetime

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import IndexStock, InputError, dde
from ddecrab.models.catalogue import build_model
from ddecrab.verbs.request import Request

YEARS = np.arange(2010, 2014)
DAYS = ["2011-04-20", "2012-12-31"]
NOONS = [2011 + 109.5 / 365, 2012 + 365.5 / 366]
STEADY = pd.DataFrame({"year": YEARS, "catch_t": 300, "survey_t": [4100, 3900, 3700, 3550]})
FORCED = dde.System(lambda u, past, forcing, p: [forcing[0]], 1, {}, 1)


def with_cod(series):
    return ddecrab.DelayModel(
        lambda u, past, forcing, p: [p.a * (1 - u.b) - forcing.cod * u.b],
        states=["b"],
        parameters={"a": 1, "K": 5, "u0": 1},
        surveys={"biomass": "b"},
        forcing={"cod": series},
    )


def knots(series):
    return with_cod(series).outline.forcing["cod"][0]


def unfished_kt(stock, **options):
    series = ddecrab.simulate(stock, **options).series
    return series.query("quantity == 'unfished_biomass_kt'")["estimate"].to_numpy()


def test_forcing_that_is_indexed_by_dates_acts():
    dated = pd.Series([0, 0, 1], pd.to_datetime(["2010-01-01", "2011-01-01", "2012-01-01"]))
    stock = IndexStock.from_frames(STEADY)

    found = unfished_kt(stock, model=with_cod(dated))

    control = with_cod(pd.Series([0, 0, 1], [2010, 2011, 2012]))
    np.testing.assert_array_equal(found, unfished_kt(stock, model=control))
    assert knots(dated[::-1]) == knots(dated)
    # From 2012, b - 1/2 decays at the rate 2.
    assert found[0] == pytest.approx(5) and found[2] > 2.6
    assert found[3] - 2.5 == pytest.approx((found[2] - 2.5) * np.exp(-2), rel=1e-4)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (pd.to_datetime(DAYS), NOONS),
        (DAYS, NOONS),
        (np.array(DAYS, "datetime64[D]"), NOONS),
        (np.array(DAYS, "datetime64[ns]"), NOONS),
        ([datetime.date.fromisoformat(day) for day in DAYS], NOONS),
        (pd.to_datetime([f"{day} 23:00" for day in DAYS]).tz_localize("America/Halifax"), NOONS),
        ([f"{day}T00:30+09:00" for day in DAYS], NOONS),
        (pd.PeriodIndex(DAYS, freq="D"), NOONS),
        ([2010.5, DAYS[0]], [2010.5, NOONS[0]]),
        (["2011-01-01 06:00", "2011-01-01 18:00"], [2011 + 0.25 / 365, 2011 + 0.75 / 365]),
        (pd.period_range("2011-04", periods=2, freq="M"), [2011 + 3.5 / 12, 2011 + 4.5 / 12]),
        (["2011-04", "2011-05"], [2011 + 3.5 / 12, 2011 + 4.5 / 12]),
        (pd.date_range("2011-01", periods=6, freq="MS"), 2011 + np.arange(0.5, 6) / 12),
        (pd.period_range("2011Q1", periods=2, freq="Q"), [2011.125, 2011.375]),
        (pd.period_range("2011", periods=2, freq="Y"), [2011, 2012]),
        (["2011", "2012"], [2011, 2012]),
    ],
)
def test_every_kind_of_date_is_its_decimal_year(times, expected):
    values = np.arange(len(expected))
    for series in (
        pd.Series(values, times),
        (times, values),
        dict(zip(times, values, strict=True)),
    ):
        np.testing.assert_allclose(knots(series), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2011-04-20", periods=8, freq="50D", tz="Asia/Tokyo"),
        pd.date_range("2011-04-20", periods=8, freq="50D").date,
        pd.date_range("2011-09-01", periods=8, freq="MS"),
        pd.period_range("2011-09", periods=8, freq="M"),
        pd.period_range("2011Q1", periods=8, freq="Q"),
        pd.period_range("2011-12-07", periods=8, freq="W"),
    ],
)
def test_forcing_and_the_readers_of_tables_keep_one_clock(times):
    series = pd.Series(np.arange(1.0, 9), times)
    survey = pd.DataFrame({"year": [2011, 2012], "survey_t": [4100, 3900]})

    stock = IndexStock.from_frames(series.to_frame("catch_t"), survey)

    np.testing.assert_allclose(stock.tables["landings"]["time"], knots(series), rtol=0, atol=1e-9)


def test_a_schedule_takes_dates_for_all_its_times():
    days = pd.to_datetime(DAYS)
    dated = dde.schedule(FORCED, DAYS[0], days, 0.5, [(days, [0, 1])], days[1:])

    np.testing.assert_allclose([dated.nodes[[0, -1]], dated.times], [NOONS] * 2, rtol=0, atol=1e-9)
    np.testing.assert_allclose(dated.forcing[:, 0], np.linspace(0, 1, 5), atol=1e-9)
    assert dated.impulses[0, 0] == 4


@pytest.mark.parametrize(
    "times",
    [["20/04/2011", "21/04/2011"], pd.to_timedelta([1, 2], "D"), pd.to_datetime([DAYS[0], None])],
)
def test_what_is_no_time_is_refused(times):
    with pytest.raises(InputError, match="forcing 'cod' is unusable"):
        with_cod(pd.Series([0, 1], times))


@pytest.mark.parametrize("times", [[0, 1], [2000, 2010], [2014, 2020], [20100101, 20120101]])
def test_forcing_wholly_outside_the_run_is_refused(times):
    with pytest.raises(InputError, match=r"'cod' has times.*wholly outside the run.*2010 to 2014"):
        ddecrab.simulate(IndexStock.from_frames(STEADY), model=with_cod((times, [0, 1])))


def test_forcing_may_span_the_run_or_be_constant():
    for series in (([2000, 2020], [0, 1]), ([0], [1])):
        Request.of(IndexStock.from_frames(STEADY), None, with_cod(series), "default", None).model(
            "jax"
        )


def seasons(first, last, timing):
    """A stock whose season has two landings, so many years from the start of its fishing year."""
    landings = pd.DataFrame(
        {
            "time": np.append(YEARS + first, YEARS + last),
            "fishing_year": np.tile(YEARS, 2),
            "catch_t": np.repeat([10, 90], len(YEARS)),
        }
    )
    surveys = pd.DataFrame({"year": YEARS, "survey_t": [1500, 1900, 2300, 2700], "timing": timing})
    return IndexStock.from_frames(landings, surveys)


def test_a_landing_on_2_january_does_not_start_the_run_a_year_early():
    config = {"parameters": {"K": 5, "r": 0.6, "b1": 0.3}}
    stock = seasons(1.5 / 365, 0.37, "before")

    found = unfished_kt(stock, model="logistic-dde", config=config)

    assert found[0] == pytest.approx(2.0098, abs=1e-4)
    np.testing.assert_allclose(found, 5 / (1 + 7 / 3 * np.exp(-0.6 * (YEARS - 2009.25))), rtol=1e-6)


@pytest.mark.parametrize("timing", ["before", "after"])
@pytest.mark.parametrize(
    ("first", "last"),
    [(0.004, 0.4), (0.0, 0.4), (0.5, 0.9986), (0.0014, 0.9986), (0.85, 1.3), (-0.3, 0.3)],
)
def test_an_undated_survey_lies_between_its_seasons_and_the_run_starts_in_time(first, last, timing):
    stock = seasons(first, last, timing)

    surveys = stock.tables["indices"]["time"].to_numpy()
    landings_seen = np.searchsorted(stock.tables["landings"]["time"], surveys + 1e-9)
    assert landings_seen.tolist() == [2 * year + 2 * (timing == "after") for year in range(4)]
    if first > 0 and last < 1:
        assert (surveys // 1 == YEARS).all()
    for model in ("logistic-dde", with_cod("habitat")):
        start = build_model(model, stock, engine="jax").timetable.start
        assert start == pytest.approx(2010 + min(first, 0), abs=0.011 if first < 0 else 1e-6)


def test_settings_that_were_stored_without_a_clock_keep_their_start():
    stock = seasons(-0.3, 0.3, "before")
    model = build_model("logistic-dde", stock, engine="jax")
    stored = model.settings.model_dump(exclude={"start_on_1_january"})

    again = type(model)(stock, model.settings_type(**stored), "jax")

    assert again.timetable.start == 2009
    assert build_model("logistic-dde", stock, "choi2023", engine="jax").timetable.start == 2009
