"""The four runs of Szuwalski (2022)."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ddecrab.advice.overfishing import overfishing_advice
from ddecrab.errors import InputError
from ddecrab.inference.draws import tangent
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.inference.optimising.objective import Objective, Surface
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.outputs import BIOMASS
from ddecrab.models.parameters.space import Space
from ddecrab.models.two_sex import params_from_par
from ddecrab.stocks.formats.admb import read_dat, read_par, read_std

PRESETS = ("status-quo", "vary-q", "vary-m", "vary-both")
ADVICE = {
    "mmb_kt": "MMB",
    "b_msy_kt": "B35_converged",
    "f_msy": "F35_converged",
    "f_ofl": "FOFL_converged",
    "ofl_kt": "OFL_converged",
}
evaluate = jax.jit(lambda model, params: (model.terms(params), overfishing_advice(model, params)))


@pytest.fixture(scope="module")
def folder(published):
    return published / "ebs-2020"


@pytest.fixture(scope="module")
def stock(folder):
    return read_dat(folder / "status-quo" / "2016sc.dat")


@pytest.fixture(scope="module", params=PRESETS)
def at_its_estimates(request, folder, stock):
    model = build_model("ebs-two-sex", stock, request.param)
    par = read_par(folder / request.param / "2016sc.par")
    return request.param, par, *jax.device_get(evaluate(model, params_from_par(model, par.values)))


def test_published_parameters_give_the_published_objective(at_its_estimates):
    _, par, terms, _ = at_its_estimates
    assert sum(terms.values()) == pytest.approx(par.objective, abs=1e-6)


def test_they_give_the_terms_and_advice_of_an_independent_calculation(at_its_estimates, unfetched):
    preset, _, terms, advice = at_its_estimates
    table = pd.read_csv(unfetched("ebs-2020/expected.csv"), index_col=["variant", "quantity"])
    expected = table["value"][preset]
    for name, value in expected.filter(like="nll_").items():
        assert terms.get(name.removeprefix("nll_"), 0) == pytest.approx(value, abs=1e-6), name
    for ours, theirs in ADVICE.items():
        assert advice[ours] == pytest.approx(expected[theirs], rel=1e-8), ours


def test_the_par_file_of_another_run_is_refused(folder, stock):
    values = read_par(folder / "vary-q" / "2016sc.par").values
    with pytest.raises(InputError, match="33 value"):
        params_from_par(build_model("ebs-two-sex", stock, "status-quo"), values)


def test_standard_errors_are_the_published_ones(folder, stock):
    model = build_model("ebs-two-sex", stock, "status-quo")
    space, values = Space.of(model.parameters), read_par(folder / "status-quo/2016sc.par").values
    point = space.flatten(params_from_par(model, values))
    # Moving each published entry by its sd, and converting, carries the sd to our scale.
    sds = read_std(folder / "status-quo/2016sc.std").groupby("name")["sd"]
    moved = values | {n: values[n] + 1e-3 * sd.to_numpy() for n, sd in sds if n in values}
    theirs = (space.flatten(params_from_par(model, moved)) - point) / 1e-3

    # The run left the 2010 availability curve where the objective is flat.
    is_flat = np.char.startswith(space.names, "availability_2010_logit")
    on_bound = np.minimum(point - space.lower, space.upper - point) < 1e-4
    moving = space.free & ~is_flat & ~on_bound
    surface = Surface(Objective(model, space), space, point, moving)
    problem = surface.problem
    covariance = np.linalg.inv(problem.hessian(problem.at(point[moving]), central=True))
    assert moving.sum() > 330
    assert_allclose(np.sqrt(np.diag(covariance)), theirs[moving], rtol=1e-3)

    estimate = Estimate(point, covariance=surface.expanded(point[moving], covariance)[1])
    ofl = tangent(overfishing_advice, model, estimate)["ofl_kt"].summary()
    assert ofl.sd == pytest.approx(sds.get_group("OFL_sd").item(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_a_neutral_start_does_no_worse_than_the_published_run(folder, stock, preset):
    model = build_model("ebs-two-sex", stock, preset)
    estimate = optimise(model, OptimizerSettings(), seed=0, progress=False)
    assert estimate.converged
    assert estimate.objective <= read_par(folder / preset / "2016sc.par").objective
    _, advice = evaluate(model, Space.of(model.parameters).unflatten(estimate.point))
    found = f"{estimate.objective:.2f}, gives {advice['ofl_kt']:.1f} kt"
    # Rounding decides in which of two optima the search for vary-both ends.
    is_other = preset == "vary-both" and found == "3745.91, gives 58.8 kt"
    assert is_other or found in (*model.about.warnings, *model.about.notes)[0]
    if preset == "status-quo":
        assert estimate.objective == pytest.approx(4052.894, abs=1e-3)


@pytest.mark.slow
def test_the_status_quo_has_its_positive_retrospective_pattern(stock):
    model = build_model("ebs-two-sex", stock, "status-quo")
    space, settings = Space.of(model.parameters), OptimizerSettings()
    survey = np.flatnonzero(model.observations["series"] == "Survey: mature male biomass")

    @jax.jit
    def biomasses(model, point):
        params = space.unflatten(point)
        return model.predict(params).expected[survey], model.series(params, 1.0)[BIOMASS]

    point = optimise(model, settings, 0, progress=False).point
    whole, errors = np.array(biomasses(model, point)), []
    for years in range(1, 10):
        peel = relatives.peeled(model, years)
        estimate = optimise(peel, settings, 0, start=point, progress=False)
        assert estimate.converged
        errors.append((np.array(biomasses(peel, estimate.point)) / whole - 1)[:, -1 - years])
    assert (np.mean(errors, axis=0) > 0.2).all()  # the usual limit of an acceptable Mohn's rho
