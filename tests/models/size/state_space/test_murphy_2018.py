"""The state-space model on the Bering Sea data, against Murphy, Rugolo & Turnock (2018)."""

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.inference.optimising.laplace import Marginal
from ddecrab.inference.optimising.objective import Objective
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Space


def fitted(preset, **options):
    fit = ddecrab.fit("ebs-2020", model="ebs-state-space", preset=preset, progress=False, **options)
    assert fit.converged, fit.problems
    return fit.series.query("quantity == 'natural_mortality'").set_index("time")


@pytest.mark.parametrize(
    ("preset", "biomass_kt", "fixed", "random"),
    [("female", [3.706, 83.760, 61.682], 25, 70), ("male", [150.234, 178.142], 36, 105)],
)
def test_inputs_and_parameter_counts(published, preset, biomass_kt, fixed, random):
    model = build_model("ebs-state-space", ddecrab.load_stock("ebs-2020"), preset)

    space = Space.of(model.parameters)
    np.testing.assert_allclose(
        model.observations.groupby("series", sort=False).first().query("kind == 'index'")["value"],
        biomass_kt,
        atol=5e-4,
    )
    assert (model.years[0], model.observations["year"].max()) == (1982, 2017)
    assert ((~space.random).sum(), space.random.sum()) == (fixed, random)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["male", "male-ar1"])
def test_male_m_follows_the_published_path(published, preset):
    theirs = pd.read_csv(published / "murphy-2018" / "murphy_m.csv")["M"]

    ours = fitted(preset)["estimate"]

    assert np.corrcoef(ours, theirs)[0, 1] > 0.8
    assert ours.idxmin() in (1985, 1986)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["female", "female-ar1"])
def test_female_m_peaks_in_1984_and_is_lowest_just_after(published, preset):
    ours = fitted(preset)["estimate"]

    assert ours.idxmax() == 1984
    assert ours.idxmin() in (1985, 1986)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["male", "female"])
def test_laplace_and_nuts_each_lie_within_the_others_intervals(published, preset):
    laplace, nuts = fitted(preset), fitted(preset, method="nuts")

    assert laplace["q50"].between(nuts["q025"], nuts["q975"]).all()
    assert nuts["q50"].between(laplace["q025"], laplace["q975"]).all()


@pytest.mark.slow
def test_years_without_data_integrate_out_to_the_likelihood_of_the_peel(published):
    model = build_model("ebs-state-space", ddecrab.load_stock("ebs-2020"), "female-ar1")
    values = []
    for shorter in (
        relatives.peeled(model, 4),
        relatives.knowing(model, model.stock.surveyed_until(2013)),
    ):
        space = Space.of(shorter.parameters)
        marginal = Marginal(Objective(shorter, space), space, space.start)
        values.append(marginal(space.start[marginal.moving])[0])

    assert values[0] == pytest.approx(values[1], abs=1e-8)


@pytest.mark.slow
def test_marginal_gradient_matches_finite_differences(published):
    model = build_model("ebs-state-space", ddecrab.load_stock("ebs-2020"), "male-ar1")
    space = Space.of(model.parameters)
    marginal = Marginal(Objective(model, space), space, space.start)
    theta = space.start[marginal.moving]

    _, gradient = marginal(theta)

    steps = 1e-6 * np.eye(len(theta))
    differences = [(marginal(theta + h)[0] - marginal(theta - h)[0]) / 2e-6 for h in steps]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)
