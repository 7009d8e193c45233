"""The ledger, against closed forms and against figures that were worked out apart from it."""

import numpy as np
import pytest

import ddecrab
from ddecrab.advice.ledger import ledger
from ddecrab.stocks import IndexStock
from ddecrab.stocks.areas import AreaStock

YEARS = np.arange(2000, 2010)


def index(value, series="survey", measures="biomass", unit="kt", years=YEARS, offset=0.75):
    own = {"series": series, "measures": measures, "unit": unit, "timing": "after"}
    values = np.broadcast_to(value, len(years))
    return [
        own | {"year": year, "time": year + offset, "value": x}
        for year, x in zip(years, values, strict=True)
    ]


def stock_of(indices, catch_kt=1.0, **tables):
    landings = {"time": YEARS + 0.5, "year": YEARS, "weight_kt": catch_kt}
    given = {"indices": indices, "landings": landings, **tables}
    return IndexStock("a", {n: x.frame(given.get(n)) for n, x in IndexStock.layout.items()})


def test_a_steady_catch_sums_as_a_geometric_series():
    found = ledger(stock_of(index(4.0), catch_kt=2.0), 0.3)

    missing = 2 * np.exp(-0.3 / 4) * (1 - np.exp(-0.3 * np.arange(1, 11))) / (1 - np.exp(-0.3))
    np.testing.assert_allclose(found["missing_kt"], missing)
    np.testing.assert_allclose(found["ledger_footprint"], missing / (4 + missing))


@pytest.mark.parametrize(("offset", "first"), [(0.25, 0), (0.5, 1)])
def test_a_survey_sees_the_landings_up_to_its_own_instant(offset, first):
    assert ledger(stock_of(index(4.0, offset=offset)), 0.3)["missing_kt"][0] == first


def test_it_is_the_true_footprint_of_a_stock_with_steady_recruitment_and_no_growth():
    biomass_kt, surveys = 10.0, []  # dB/dt = M (10 - B), and 2 kt are landed at mid-year
    for _ in YEARS:
        biomass_kt = 10 + (biomass_kt - 10) * np.exp(-0.4 * 0.75) - 2
        biomass_kt = 10 + (biomass_kt - 10) * np.exp(-0.4 * 0.25)
        surveys.append(biomass_kt)

    found = ledger(stock_of(index(surveys), catch_kt=2.0), 0.4)

    np.testing.assert_allclose(found["ledger_footprint"], 1 - np.array(surveys) / 10)


def test_a_survey_of_zero_gives_no_footprint_before_any_landing_and_a_whole_one_after():
    found = ledger(stock_of(index(0.0), catch_kt=1.0 * (YEARS >= 2005)), 0.3)
    assert found["ledger_footprint"].tolist() == [0] * 5 + [1] * 5


def test_the_official_catch_overrules_the_landings():
    stock = stock_of(index(4.0, offset=0.5), catch={"year": [2000], "weight_kt": [3.0]})
    assert ledger(stock, 0.3)["missing_kt"][0] == 3


def test_without_a_mortality_only_the_biomass_is_known():
    found = ledger(stock_of(index(4.0)), None)
    assert (found["surveyed_kt"] == 4).all() and found["ledger_footprint"].isna().all()


@pytest.mark.parametrize(
    ("counted_years", "has_weights", "kt"), [(10, True, 3), (10, False, 4), (4, True, 4)]
)
def test_m1_is_weighed_and_preferred_unless_it_has_fewer_surveys(counted_years, has_weights, kt):
    indices = index(4.0) + index(5e6, "M1", "M1", "crab", YEARS[:counted_years])
    weights = {"time": [2000.0], "weight_kg": [0.6]} if has_weights else None
    np.testing.assert_allclose(ledger(stock_of(indices, weights=weights), 0.3)["surveyed_kt"], kt)


def test_a_relative_index_has_no_ledger():
    assert ledger(stock_of(index(4.0, unit="kg/trap")), 0.3).empty


def test_each_area_has_its_own():
    areas = {"north": stock_of(index(4.0, offset=0.5)), "south": stock_of(index(1.0, offset=0.5))}
    first = ledger(AreaStock.of("both", areas), 0.3).groupby("area")["ledger_footprint"].first()
    assert first.to_dict() == {"north": 0.2, "south": 0.5}


@pytest.mark.parametrize(
    ("name", "mortality", "footprint", "surveyed_kt"),
    [("bbrkc", 0.23, "0.49", "23"), ("smbkc", 0.23, "0.35", "2.1"), ("snow", 0.3, "0.70", "37")],
)
def test_three_alaskan_stocks(name, mortality, footprint, surveyed_kt, unfetched):
    found = ledger(ddecrab.load_stock(unfetched("crab-stages") / name), mortality)

    for rows in (found.query("year >= 2000"), found.tail(25)):
        assert f"{rows['ledger_footprint'].mean():.2f}" == footprint
        assert f"{rows['surveyed_kt'].mean():.2g}" == surveyed_kt
