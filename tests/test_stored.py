"""Results in each stored format, made from the stock `example`, must open in every release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.checks.refits import outputs_at


@pytest.mark.parametrize(
    "stored", sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda path: path.name
)
def test_a_stored_result_opens_whole(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "result")

    fit = ddecrab.load_fit(folder)

    pd.testing.assert_frame_equal(fit.parameters, pd.read_csv(folder / "parameters.csv"))
    assert "catch 0.5 kt" in ddecrab.report(folder).read_text(encoding="utf-8")
    # The draws must still mean what they meant: the same projection follows from them.
    model = next(stored.glob("model.py"), None)  # kept beside the sample of a user's own model
    again = ddecrab.project(folder, catch=0.5, years=2, draws=40, model=model, progress=False).table
    before = pd.read_csv(folder / "projections/1/decision-table.csv")
    pd.testing.assert_frame_equal(again[before.columns], before, check_dtype=False, rtol=1e-6)


MODELS = ["six-stage", "logistic", "logistic-dde"]
MODELS += [f"ebs-{name}" for name in ("two-sex", "gmacs", "research", "state-space")]


@pytest.mark.parametrize("model", MODELS)
def test_each_model_of_format_1_opens_and_can_be_reported_projected_and_checked(
    model, unfetched, tmp_path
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
    # Today's equations must give the stored results from the stored estimate.
    estimate = fit.estimate
    vectors = estimate.point if estimate.draws is None else np.concatenate(estimate.draws)
    again = outputs_at(fit.model, vectors)
    for group in ("series", "components"):
        for name, stored in fit.outputs[group].items():
            finite = np.ma.masked_invalid(again[group][name]).mean(axis=0)
            np.testing.assert_allclose(finite, stored.estimate, 1e-7, 1e-9, err_msg=name)
    assert ddecrab.project(fit, years=2, draws=20, progress=False).table["biomass_kt"].min() >= 0
    assert ddecrab.check(fit, priors=True, progress=False)
    assert "Catch options" in ddecrab.report(folder).read_text(encoding="utf-8")
