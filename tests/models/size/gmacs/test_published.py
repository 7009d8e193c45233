import re
import shutil

import jax
import pandas as pd
import pytest

import ddecrab
from ddecrab.advice.overfishing import overfishing_advice
from ddecrab.errors import InputError
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.gmacs import params_from_par
from ddecrab.models.outputs import BIOMASS
from ddecrab.models.parameters.space import Space
from ddecrab.stocks import load_stock, write_stock
from ddecrab.stocks.formats.admb import read_dat, read_par

slow = pytest.mark.slow
objective = jax.jit(lambda model, params: model.objective(params))
TABLE_1_YEARS = {
    "tier": 3,
    "recruitment_years": [1982, 2021],
    "bycatch_years": [2011, 2021],
    "mortality_years": [1982, 2017],
}


@jax.jit
def outputs(model, params):
    advice = overfishing_advice(model, params) | model.reference_points(params)
    return model.components(params), advice, model.series(params, 1.0)[BIOMASS]


@pytest.fixture(scope="module")
def expected(unfetched):
    table = pd.read_csv(unfetched("ebs-2023/expected.csv"))
    return {run: rows.set_index("quantity")["value"] for run, rows in table.groupby("run")}


@pytest.fixture(scope="module")
def ebs(published):
    return load_stock("ebs-2023")


@pytest.fixture(
    scope="module",
    params=["status-quo", "focused", "focused-prior", pytest.param("tier3-2021", marks=slow)],
)
def at_its_estimates(request, published, ebs):
    run, folder = request.param, published / "ebs-2023" / request.param
    stock, preset = (read_dat(folder / "snow.dat"), "status-quo") if "tier" in run else (ebs, run)
    model = build_model("ebs-gmacs", stock, preset)

    return run, *jax.device_get(outputs(model, params_from_par(model, folder / "gmacs.par")))


def test_a_run_has_the_objective_of_its_par_file_at_its_estimates(published, at_its_estimates):
    run, terms, *_ = at_its_estimates
    theirs = read_par(published / "ebs-2023" / run / "gmacs.par").objective
    assert sum(terms.values()) == pytest.approx(theirs, abs=1e-5)


def test_a_run_is_reproduced_at_its_estimates(at_its_estimates, expected):
    run, terms, advice, mmb_kt = at_its_estimates
    theirs = expected[run]

    assert sum(terms.values()) == pytest.approx(theirs["objective"], abs=1e-5)
    for ours in ("catch", "index", "sizes", "growth"):
        assert terms[ours] == pytest.approx(theirs[f"nll_{ours.removesuffix('s')}"], abs=1e-5)
    assert terms["priors"] == pytest.approx(theirs["priors"], abs=1e-5)
    assert mmb_kt[0] == pytest.approx(theirs["mmb_1982_kt"], rel=1e-5)
    names = {"mmb_last_kt": "mmb_kt", "b0_kt": "k_kt", "projected_status": "status"}
    for name in (*names, "b_msy_kt", "f_msy", "f_ofl", "ofl_kt", "ofl_retained_kt"):
        assert advice[names.get(name, name)] == pytest.approx(theirs[name], rel=1e-3), name
    for name, value in expected.get(f"computed-{run}-tier3", {}).items():
        assert advice[f"tier3_{name}"] == pytest.approx(value, rel=1e-3)


def test_a_runs_own_files_and_their_export_reproduce_it_too(published, expected, tmp_path):
    folder = published / "ebs-2023/focused-prior"
    write_stock(read_dat(folder / "snow.dat"), tmp_path / "tidy")
    # Its control file alone makes the default preset that run, but for the slips.
    slips = {"last_survey_unselective": True, "idle_m_offsets": True}
    model = build_model("ebs-gmacs", load_stock(tmp_path / "tidy"), config=slips)

    value = objective(model, params_from_par(model, folder / "gmacs.par"))

    assert value == pytest.approx(expected["focused-prior"]["objective"], abs=1e-5)
    with pytest.raises(InputError, match="not from a GMACS"):
        params_from_par(model, published / "ebs-2023/status-quo/gmacs.par")


def test_the_data_alone_suggest_the_control_files_structure(published, ebs, tmp_path):
    alone = read_dat(shutil.copy(published / "ebs-2023/status-quo/snow.dat", tmp_path))

    assert (
        build_model("ebs-gmacs", alone).design.fleets == build_model("ebs-gmacs", ebs).design.fleets
    )


def test_an_option_that_the_model_lacks_is_named(published, tmp_path):
    folder = published / "ebs-2023/focused"
    text = (folder / "snow.ctl").read_text(errors="replace")
    (tmp_path / "snow.ctl").write_text(re.sub(r"2(\s+#\s*Type\s+of\s+likelihood)", r"5\1", text))
    stock = read_dat(shutil.copy(folder / "snow.dat", tmp_path))

    with pytest.raises(InputError, match="a composition likelihood other than the robust one"):
        build_model("ebs-gmacs", stock)
    assert (
        "terminal_moult"
        in build_model("ebs-gmacs", stock, config={"control_files": False}).parameters
    )


@slow
@pytest.mark.parametrize(
    "preset", ["status-quo", "focused", "focused-prior", "focused-vary-m", "default"]
)
def test_a_preset_converges_no_higher_than_published(ebs, expected, preset):
    fit = ddecrab.fit(ebs, preset=preset, progress=False)

    assert fit.converged
    if preset in expected:
        assert fit.summary["objective"] <= expected[preset]["objective"]


@slow
def test_the_status_quo_cut_to_2022_and_refitted_is_near_table_1(published, ebs, expected):
    """The optimum nearest the 2023 run. A search from afar finds one lower: see the next test."""
    full = build_model("ebs-gmacs", ebs, "status-quo", {"advice": TABLE_1_YEARS})
    space, cut = Space.of(full.parameters), relatives.peeled(full, 1)
    start = space.flatten(params_from_par(full, published / "ebs-2023/status-quo/gmacs.par"))

    estimate = optimise(cut, OptimizerSettings(), seed=0, start=start, progress=False)

    assert not estimate.problems
    _, advice, _ = outputs(cut, space.unflatten(estimate.point))
    for name, value in expected["table1-status-quo-tier3"].items():
        assert advice[name.replace("_last", "")] == pytest.approx(value, rel=0.03), name


@slow
def test_the_status_quo_cut_to_2022_has_a_lower_optimum(ebs, expected):
    fit = ddecrab.fit(ebs.until(2022), preset="status-quo", progress=False)

    assert fit.converged
    assert fit.summary["objective"] < expected["computed-status-quo-to-2022-tier3"]["objective"]


@slow
@pytest.mark.parametrize("run", ["focused", "tier3-2021"])
def test_a_data_file_fits_without_its_control_file(published, tmp_path, run):
    path = shutil.copy(published / "ebs-2023" / run / "snow.dat", tmp_path)

    assert ddecrab.fit(path, progress=False).converged
