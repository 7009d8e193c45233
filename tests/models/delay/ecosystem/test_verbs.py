"""The linked example, in the form that made it and in the default, through every verb."""

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.cli import main

pytestmark = pytest.mark.optimised

BRIEF = {
    "sampler": {"warmup": 100, "draws": 50, "extensions": 0, "retries": 0, "target_accept": 0.8}
}


@pytest.fixture(scope="module", params=["first", pytest.param("default", marks=pytest.mark.slow)])
def fit(tmp_path_factory, request):
    out = tmp_path_factory.mktemp("linked") / "fit"
    ddecrab.fit("example-ecosystem", preset=request.param, config=BRIEF, out=out, progress=False)
    return ddecrab.load_fit(out)


def test_it_finds_the_true_effects_and_reports_each_area(fit):
    parameters = fit.parameters.set_index("parameter")
    means = fit.series.pivot(index="time", columns="quantity", values="estimate")
    page = (fit.folder / "report.html").read_text(encoding="utf-8")

    if fit.preset == "first":  # in the default these names mean other things
        for name, true in (("beta[temperature]", 0.6), ("alpha[north:cod]", 0.3), ("v[M3]", 1.3)):
            assert abs(parameters["estimate"][name] - true) < 3 * parameters["sd"][name]
        assert parameters["q025"]["beta[temperature]"] > 0
        assert "Effect found" in page
    np.testing.assert_allclose(
        means["biomass_north_kt"] + means["biomass_south_kt"], means["biomass_kt"]
    )
    assert fit.diagnostics["solver_error"] < 1e-3
    assert fit.diagnostics["negative_share"] == 0
    for words in ("In south: ", "Deaths by cause in north", "no value for 2020"):
        assert words in page


def test_warming_lowers_the_projection_and_no_change_changes_nothing(fit, capsys):
    def last_kt(**covariates):
        advice = ddecrab.project(fit, catch=0.5, draws=100, covariates=covariates, progress=False)
        return advice.table["biomass_kt"].iloc[-1]

    usual = last_kt()
    assert last_kt(temperature=0, cod="1x") == pytest.approx(usual)
    assert (
        last_kt(temperature="@9") < last_kt(temperature=2) < 0.9 * usual < 0.9 * last_kt(cod="0x")
    )
    main(
        ["project", str(fit.folder), "--catch=0.5", "--draws=100", "--covariate", "temperature=+2"]
    )
    printed = capsys.readouterr().out
    assert "temperature is +2 on its usual course" in printed
    assert "In north (kt)" in printed
    assert "no process error" not in printed


@pytest.mark.parametrize(
    ("covariates", "message"),
    [("salt=1", "Unknown covariate"), ("cod=1,2", "each of 5 years"), ("cod", "as a shift")],
)
def test_a_wrong_scenario_gets_a_message(fit, covariates, message):
    with pytest.raises(ddecrab.InputError, match=message):
        ddecrab.project(fit, covariates=covariates)


def test_a_sweep_shifts_the_future_and_leaves_the_past(fit):
    outputs = ["future_biomass_kt", "biomass_kt"]
    vary = {"temperature": [0, 1, 2], "cod": "0.5x,1x"}
    table = ddecrab.sweep(
        fit, vary=vary, design="grid", outputs=outputs, workers=1, progress=False
    ).table

    future = pd.pivot_table(table, "future_biomass_kt", "temperature", "cod_multiple").to_numpy()
    assert (np.diff(future, axis=0) < 0).all()
    assert (np.diff(future, axis=1) < 0).all()
    assert np.ptp(table["biomass_kt"]) == 0
