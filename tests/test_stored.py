"""Results in each stored format, made from the stock `example`, must open in every release."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import ddecrab


@pytest.mark.parametrize("stored", sorted((Path(__file__).parent / "stored").iterdir()))
def test_a_stored_result_opens_whole(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "result")

    fit = ddecrab.load_fit(folder)

    pd.testing.assert_frame_equal(fit.parameters, pd.read_csv(folder / "parameters.csv"))
    assert "catch 0.5 kt" in ddecrab.report(folder).read_text(encoding="utf-8")
    # The draws must still mean what they meant: the same projection follows from them.
    again = ddecrab.project(folder, catch=0.5, years=2, draws=40, progress=False).table
    before = pd.read_csv(folder / "projections/1/decision-table.csv")
    pd.testing.assert_frame_equal(again, before, check_dtype=False, rtol=1e-6)
