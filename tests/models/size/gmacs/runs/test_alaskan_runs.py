"""The authors' runs, against what GMACS printed for them."""

import re
import shutil

import jax
import numpy as np
import pytest

import ddecrab
from ddecrab.advice.published import comparison
from ddecrab.advice.status import advice
from ddecrab.checks.one_step import fit_samples
from ddecrab.models.catalogue import build_model
from ddecrab.models.outputs import BIOMASS
from ddecrab.stocks import load_stock

slow = pytest.mark.slow
# Between them, the first five use every form and version rule that any run does.
RUNS = ["nsrkc-2024", "eag-2024-dirmult", "bbrkc-2024-v30", "snow-2026", "tanner-2025"]
OTHERS = ["smbkc-2024", "eag-2024", "eag-2025", "bbrkc-2024-v14", "bbrkc-2024", "snow-2023"]
OTHERS += ["snow-2024", "tanner-2024"]
CONSISTENT_OFL = {"snow-2026": 55.674, "snow-2024": 22.691, "tanner-2024": 30.167}


@jax.jit
def outputs(model, params):
    return model.components(params), advice(model, params), model.series(params, 1.0)[BIOMASS]


def printed(stock, quantity):
    return stock.rows("published", quantity=quantity).set_index("element")["value"]


@pytest.mark.parametrize("run", [*RUNS, *(pytest.param(name, marks=slow) for name in OTHERS)])
def test_a_run_is_reproduced_at_its_estimates(unfetched, run):
    model = build_model("ebs-gmacs", load_stock(unfetched(f"gmacs-2.20/{run}")), "published")
    stock, own_per_kt = model.stock, model.data.own_per_kt

    terms, found, mmb_kt = jax.device_get(outputs(model, model.published()))

    terms["total"] = sum(terms.values())
    if model.settings.quirks.increments == "weighted-as-tags":
        terms["tags"] = terms["growth"]
    assert len(printed(stock, "objective")) >= 9
    for name, value in printed(stock, "objective").items():
        assert terms.get(name, 0) == pytest.approx(value, abs=1e-3), name
    np.testing.assert_allclose(own_per_kt * mmb_kt, printed(stock, "mmb"), 1e-4, 1e-8)
    ours = {"b_msy": own_per_kt * found["b_msy_kt"], "status": found["status"], "ofl": found["ofl"]}
    for name, value in ours.items():
        np.testing.assert_allclose(value, printed(stock, name), rtol=1e-4)
    if run in CONSISTENT_OFL:
        assert found["ofl_consistent_kt"] == pytest.approx(CONSISTENT_OFL[run], rel=1e-4)


@pytest.mark.parametrize(
    "run", ["smbkc-2024", *(pytest.param(f"snow-{y}", marks=slow) for y in (2024, 2026))]
)
def test_standard_errors_and_francis_weights_are_those_of_the_run(unfetched, run):
    folder = unfetched(f"gmacs-2.20/{run}")
    text = (folder / "Gmacsall.out").read_text(errors="replace")

    fit = ddecrab.fit(folder, preset="published", progress=False)

    table = comparison(fit).dropna(subset="run_sd").query("sd > 0")
    assert fit.converged
    assert len(table) > 200
    np.testing.assert_allclose(table["sd"], table["run_sd"], rtol=0.02)
    # GMACS multiplies the variance by (n - 1)/n where it should divide, so its weights are higher.
    weights = [
        own.francis_weight(fit.model.stock.size_mm) * (1 - 1 / len(own.years)) ** -2
        for own in fit_samples(fit)
    ]
    theirs = re.search(r"Francis_weights.*\n(.*)", text)[1].split()
    np.testing.assert_allclose(weights, np.array(theirs, float), atol=1e-4)


def test_without_its_output_a_runs_objective_tells_its_version(unfetched, tmp_path):
    ignored = shutil.ignore_patterns("Gmacsall.*")
    folder = shutil.copytree(
        unfetched("gmacs-2.20/snow-2023"),
        tmp_path / "run",
        copy_function=shutil.copyfile,
        ignore=ignored,
    )
    folder.chmod(0o755)

    told = build_model("ebs-gmacs", load_stock(folder))
    (folder / "gmacs.par").unlink()
    guessed = build_model("ebs-gmacs", load_stock(folder))

    assert told.settings.quirks.increments == "ignored"
    assert "2.20.28 is assumed" in guessed.about.warnings[0]


@pytest.mark.parametrize("name", ["snow", "tanner", "bbrkc", "nsrkc", "smbkc", "eag"])
def test_each_named_run_has_a_unit_and_its_estimates(published, name):
    model = build_model("ebs-gmacs", load_stock(f"gmacs-{name}"), "published")

    assert model.about.weight_unit == "kt"


@slow
@pytest.mark.parametrize("run", ["smbkc-2024", "eag-2025", "nsrkc-2024", "bbrkc-2024", "snow-2026"])
def test_from_the_control_files_starts_a_fit_ends_no_higher(unfetched, run):
    stock = load_stock(unfetched(f"gmacs-2.20/{run}"))

    fit = ddecrab.fit(stock, config={"start": "control"}, progress=False)

    assert fit.converged
    assert fit.summary["objective"] < printed(stock, "objective")["total"] + 0.1
