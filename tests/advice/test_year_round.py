"""The footprint over the whole year, by which areas with different seasons are compared."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy

import ddecrab
from ddecrab.models.parameters.space import Space
from ddecrab.reporting.figures.trajectories import Paths, footprints_figure
from ddecrab.reporting.sections import comparison
from ddecrab.reporting.sections import fit as sections

CASE = Path(__file__).parent / "cases/winter-season-footprint"
STORED = Path(__file__).parents[1] / "stored"
YEARS = np.arange(2000, 2012)


def exact(K, r, b1):
    """Between landings B is logistic, and its integral is (K/r) ln(1 + (B/K)(exp(rt) - 1))."""
    landed = pd.read_csv(CASE / "stock/landings.csv").groupby("time")["catch_kt"].sum()
    times = np.union1d(landed.index[landed.index < 2012], [*YEARS, 2012])
    means = np.zeros((2, len(YEARS)))
    for run, fishing in enumerate((1, 0)):
        B = b1 * K
        for start, years in zip(times[:-1], np.diff(times), strict=True):
            B -= fishing * landed.get(start, 0)
            crowding = 1 + B / K * np.expm1(r * years)
            means[run, int(start) - 2000] += K / r * np.log(crowding)
            B *= np.exp(r * years) / crowding
    return 1 - means[0] / means[1]


def series(result, name, column="estimate"):
    return result.series.loc[result.series["quantity"] == name, column].to_numpy()


def test_a_season_that_moves_to_winter_leaves_the_year_round_footprint_as_it_was():
    run = ddecrab.simulate(
        CASE / "stock", model="logistic-dde", config=CASE / "p.toml", engine="native"
    )

    year_round = series(run, "footprint_year_round")
    np.testing.assert_allclose(year_round, exact(5, 1.2, 0.8), atol=1e-4)
    # The years of the move are lower, rightly: only half of a catch is landed in 2006.
    np.testing.assert_allclose(year_round[[5, 11]], 0.21, atol=0.012)
    np.testing.assert_allclose(
        series(run, "footprint")[[5, 6, 11]], [0.265, 0.098, 0.17], atol=1e-3
    )


def test_a_users_own_model_has_it_too():
    model = ddecrab.DelayModel(
        lambda u, past, forcing, p: p.r * u.crab * (1 - u.crab),
        states="crab",
        parameters={"r": 1.2},
        surveys={"biomass": "crab"},
    )
    config = {"parameters": {"K": 5, "u0": 0.8}}

    run = ddecrab.simulate(CASE / "stock", model=model, config=config, engine="jax")

    np.testing.assert_allclose(series(run, "footprint_year_round"), exact(5, 1.2, 0.8), atol=1e-4)


@pytest.fixture(scope="module")
def fitted():
    return ddecrab.fit(CASE / "stock", model="logistic-dde", method="mle", progress=False)


def test_a_fit_has_it_with_its_uncertainty(fitted):
    names = Space.of(fitted.model.parameters).names
    at = [names.index(name) for name in ("K", "r", "b1")]
    point, covariance = fitted.estimate.point[at], fitted.estimate.covariance[np.ix_(at, at)]
    slopes = scipy.optimize.approx_fprime(point, lambda x: exact(*x), 1e-6)

    sd = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    np.testing.assert_allclose(series(fitted, "footprint_year_round"), exact(*point), atol=1e-4)
    np.testing.assert_allclose(series(fitted, "footprint_year_round", "sd"), sd, rtol=0.01)


def test_a_comparison_shows_it_and_labels_a_fit_that_lacks_it(fitted):
    yearly = ddecrab.load_fit(STORED / "format-1")
    fits = {"delay": fitted, "yearly": yearly}

    figure = footprints_figure({k: Paths.of(x.model, x.outputs) for k, x in fits.items()})

    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["delay: year-round", "yearly: at one time of year"]
    first, second = (line.get_ydata() for line in figure.axes[0].lines)
    np.testing.assert_array_equal(first, series(fitted, "footprint_year_round", "q50"))
    np.testing.assert_array_equal(second, series(yearly, "footprint", "q50"))
    shown = comparison._status(fitted)["Footprint, year-round"]
    assert shown.startswith(f"{first[-1]:.3g} ")
    assert "Footprint, at one time of year" in comparison._status(yearly)


def test_the_figure_of_linked_areas_shows_it_where_the_fit_has_it():
    old = ddecrab.load_fit(STORED / "format-1-ecosystem")
    areas, yearly = old.model.about.areas, old.outputs["series"]
    added = {f"footprint_year_round_{area}": yearly[f"footprint_{area}"] for area in areas}

    def panel_titles(outputs):
        charts = sections.population_section(Paths.of(old.model, outputs)).items
        (chart,) = (chart for chart in charts if chart.name == "footprint_by_area")
        return [ax.get_title(loc="left") or ax.get_title() for ax in chart.draw().axes]

    new = old.outputs | {"series": yearly | added}
    assert panel_titles(new) == [f"Year-round footprint in {area}" for area in areas]
    assert panel_titles(old.outputs) == [f"Footprint in {area}, by fortnight" for area in areas]
