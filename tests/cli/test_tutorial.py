import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.optimised

ROOT = Path(__file__).parents[2]


def test_the_tutorial_runs_as_written_and_shows_what_it_prints(tmp_path, monkeypatch, unpainted):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)

    again = runpy.run_path(str(ROOT / "experiments/redraw_manual.py"))["renewed"](page)

    # Draws differ between processors, so compare the words that open each output.
    def openings(text):
        return [words.split() for words in re.findall(r"```text\n\s*([^\d:\n]*)", text)]

    assert openings(again) == openings(page) and len(openings(page)) == page.count("```sh")
    options = pd.read_csv("bay/projections/1/decision-table.csv").query("year == 2026")
    assert options["biomass_kt"].is_monotonic_decreasing and len(options) == 4
    assert "Retrospective" in Path("bay/report.html").read_text(encoding="utf-8")
    assert Path("both/report.html").exists()
