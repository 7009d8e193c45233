"""Results in each stored format, made from the stock `example`, must open in every release."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.checks.refits import outputs_at
from ddecrab.models.parameters.space import Parameter, Space
from ddecrab.results import fit_file as storage
from ddecrab.results.store import latest_evaluation, latest_findings, latest_projection


@pytest.mark.parametrize(
    "stored", sorted((Path(__file__).parents[1] / "stored").iterdir()), ids=lambda path: path.name
)
def test_a_stored_result_opens_whole(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "result")

    fit = ddecrab.load_fit(folder)

    pd.testing.assert_frame_equal(fit.parameters, pd.read_csv(folder / "parameters.csv"))
    assert "catch 0.5 kt" in ddecrab.report(folder).read_text(encoding="utf-8")
    # The draws must still mean what they meant: the same projection follows from them.
    model = next(stored.glob("model.py"), None)  # kept beside the sample of a user's own model
    options = {"catch": 0.5, "years": 2, "draws": as_many(fit, 40), "model": model}
    again = ddecrab.project(folder, **options, progress=False).table
    before = pd.read_csv(folder / "projections/1/decision-table.csv")
    assert_the_same_projection(fit, again, before, 40)


def as_many(fit, draws):
    """Return the draws with which to repeat a projection: many, unless they are the very same."""
    return draws if fit.method == "nuts" else 1000


def assert_the_same_projection(fit, again, before, draws):
    """A sampler's draws are the very same. Those about an optimum are others, but like them."""
    if fit.method == "nuts":
        pd.testing.assert_frame_equal(again[before.columns], before, check_dtype=False, rtol=1e-6)
        return
    pd.testing.assert_frame_equal(again[["option", "year"]], before[["option", "year"]])
    for name in (f"biomass_{fit.unit}", "footprint"):
        sd = (before[f"{name}_q975"] - before[f"{name}_q025"]) / 4
        error = 1.25 * sd * np.sqrt(1 / draws + 1 / 1000)  # of the difference between two medians
        assert ((again[name] - before[name]).abs() < 3 * error).all(), name


def assert_the_estimate_gives_the_outputs(fit):
    """Today's equations must give the stored results from the stored estimate."""
    estimate = fit.estimate
    vectors = estimate.point if estimate.draws is None else np.concatenate(estimate.draws)
    again = outputs_at(fit.model, vectors)
    for group in ("series", "components"):
        for name, stored in fit.outputs[group].items():
            if name not in again[group]:  # the causes of death, which come from some draws only
                assert fit.model_name == "ecosystem"
                continue
            finite = np.ma.masked_invalid(again[group][name]).mean(axis=0)
            np.testing.assert_allclose(finite, stored.estimate, 1e-7, 1e-9, err_msg=name)


MODELS = ["six-stage", "logistic", "logistic-dde"]
MODELS += [f"ebs-{name}" for name in ("two-sex", "gmacs", "research", "state-space")]


@pytest.mark.parametrize(
    ("model", "is_used"),
    [
        *((name, "ebs" not in name) for name in MODELS),
        *(pytest.param(name, True, marks=pytest.mark.slow) for name in MODELS if "ebs" in name),
    ],
)
@pytest.mark.optimised
def test_each_model_of_format_1_opens_and_can_be_reported_projected_and_checked(
    model, is_used, unfetched, tmp_path
):
    folder = tmp_path / model
    shutil.copytree(unfetched("stored-format-1") / model, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    summary = json.loads((folder / "summary.json").read_text())

    fit = ddecrab.load_fit(folder)

    for name in ("parameters", "series"):
        stored = pd.read_csv(folder / f"{name}.csv")
        pd.testing.assert_frame_equal(getattr(fit, name), stored, check_dtype=False)
    assert fit.summary["warnings"] == summary["warnings"]
    assert sorted(fit.summary["notes"]) == sorted(summary["notes"])
    assert_the_estimate_gives_the_outputs(fit)
    if not is_used:  # the rest takes half a minute for a size-structured model
        return
    assert ddecrab.project(fit, years=2, draws=20, progress=False).table["biomass_kt"].min() >= 0
    assert ddecrab.check(fit, priors=True, progress=False)
    assert "Catch options" in ddecrab.report(folder).read_text(encoding="utf-8")


# The folders of stored-e9ec6b7, and the options with which each was projected.
OPTIONS = {"ecosystem": {"catch": [0, 1]}, "gmacs-run": {"rule": "tier4"}, "jabba": {"f_msy": 1}}


@pytest.fixture(scope="module", params=OPTIONS)
def released(request, unfetched, tmp_path_factory, unpainted):
    """The stored folder, the fit in a copy of it, its report, and one more projection."""
    stored, copy = unfetched("stored-e9ec6b7") / request.param, tmp_path_factory.mktemp("copy")
    shutil.copytree(stored, copy, copy_function=shutil.copyfile, dirs_exist_ok=True)
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o755)
    fit = ddecrab.load_fit(copy)
    page = ddecrab.report(fit).read_text(encoding="utf-8")
    options = OPTIONS[request.param] | {"years": 2, "draws": as_many(fit, 50)}
    again = ddecrab.project(fit, **options, progress=False)
    return stored, fit, page, again


def test_a_folder_of_e9ec6b7_opens_whole(released):
    stored, fit, page, again = released
    summary = json.loads((stored / "summary.json").read_text())

    tables = {"parameters": fit.parameters, "series": fit.series, "within-year": fit.within_year}
    for name, table in tables.items():
        if len(table):
            expected = pd.read_csv(stored / f"{name}.csv")
            pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    rewritten = json.loads((fit.folder / "summary.json").read_text())
    for key in ("converged", "warnings", "objective", "advice", "diagnostics", "checks"):
        assert rewritten[key] == summary[key], key

    decisions = pd.read_csv(stored / "projections/1/decision-table.csv")
    pd.testing.assert_frame_equal(
        latest_projection(fit, stored).table, decisions, check_dtype=False
    )
    assert decisions["option"][0] in page
    for file in stored.glob("evaluations/1/performance.csv"):
        trial = latest_evaluation(fit, stored).table
        pd.testing.assert_frame_equal(trial, pd.read_csv(file), check_dtype=False)
        assert trial["rule"][0] in page
    findings = latest_findings(stored / "checks")
    assert len(findings) == len(list(stored.glob("checks/*")))
    assert all(finding.title in page for finding in findings)

    assert (fit.folder / "projections/2/decision-table.csv").exists()
    assert set(decisions) <= set(again.table)


@pytest.mark.parametrize(
    "name",
    ["jabba", *(pytest.param(x, marks=pytest.mark.slow) for x in ("ecosystem", "gmacs-run"))],
)
def test_an_estimate_of_e9ec6b7_gives_its_stored_results(name, unfetched):
    assert_the_estimate_gives_the_outputs(ddecrab.load_fit(unfetched("stored-e9ec6b7") / name))


def test_a_projection_of_e9ec6b7_comes_out_again(released):
    stored, fit, _, again = released
    before = pd.read_csv(stored / "projections/1/decision-table.csv")

    assert_the_same_projection(fit, again.table, before, 50)


def opened_by_a_later_model(monkeypatch, source, change):
    """Open a fit as if its model's parameters had been changed since."""
    monkeypatch.setattr(storage.Space, "of", lambda own, of=Space.of: of(change(dict(own))))
    return ddecrab.load_fit(source).estimate


def test_estimates_follow_their_names_when_a_model_reorders_and_gains_parameters(monkeypatch):
    source = Path(__file__).parents[1] / "stored/format-1-gmacs"
    fit = ddecrab.load_fit(source)
    old, names = fit.estimate, Space.of(fit.model.parameters).names

    def change(own):
        return {"new": Parameter(7.0, free=False)} | dict(reversed(own.items()))

    order = [names.index(name) for name in Space.of(change(fit.model.parameters)).names[1:]]
    new = opened_by_a_later_model(monkeypatch, source, change)

    assert order != sorted(order)
    np.testing.assert_array_equal(new.point, [7, *old.point[order]])
    np.testing.assert_array_equal(new.optima[0], [7, *old.optima[0, order]])
    np.testing.assert_array_equal(new.covariance, np.pad(old.covariance[order][:, order], (1, 0)))


def test_draws_follow_their_names_and_those_that_come_twice_keep_their_order(monkeypatch, tmp_path):
    file = shutil.copy(Path(__file__).parents[1] / "stored/format-1/fit.nc", tmp_path)
    fit = ddecrab.load_fit(file)
    years = len(fit.model.years)
    with h5py.File(file, "r+") as stored:
        stored["estimate/element"][-years:] = ["z[same]"] * years

    def z_first(own):
        return {"z": replace(own.pop("z"), index=["same"] * years)} | own

    new = opened_by_a_later_model(monkeypatch, file, z_first)

    np.testing.assert_array_equal(new.draws, np.roll(fit.estimate.draws, years, axis=-1))


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda own: own | {"new": Parameter(7.0)}, "now estimates new too"),
        (lambda own: {"growth": own.pop("r")} | own, "no longer has r as it was"),
    ],
)
def test_estimates_that_cannot_be_matched_are_refused(monkeypatch, change, why):
    with pytest.raises(ddecrab.InputError, match=why):
        opened_by_a_later_model(monkeypatch, Path(__file__).parents[1] / "stored/format-1", change)
