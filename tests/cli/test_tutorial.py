import re
import shlex
from pathlib import Path

import pandas as pd

from ddecrab.cli import main


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    monkeypatch.chdir(tmp_path)

    for language, text in blocks:
        if language == "sh":
            for line in text.splitlines():
                assert main(shlex.split(line)[1:]) == 0, line
        else:
            Path({"csv": "bay.csv", "toml": "priors.toml"}[language]).write_text(text)

    options = pd.read_csv("bay/projections/1/decision-table.csv").query("year == 2026")
    assert options["biomass_kt"].is_monotonic_decreasing and len(options) == 4
    assert "Retrospective" in Path("bay/report.html").read_text(encoding="utf-8")
    assert Path("both/report.html").exists()
