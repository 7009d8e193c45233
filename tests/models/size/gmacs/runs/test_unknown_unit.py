"""A run that does not name its unit of weight, through every verb."""

import json
import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import ddecrab
from ddecrab.cli import main
from ddecrab.reporting.figures.style import styled
from ddecrab.reporting.page import html, painting

pytestmark = pytest.mark.optimised

KT = re.compile(r"(\b|_)kt(\b|_)")


@pytest.fixture
def figure_texts(monkeypatch):
    """Collect the words of every figure, and paint none."""
    texts = []

    def blanks(drawings, stamp):
        with styled():
            texts.extend(text.get_text() for draw in drawings for text in draw().findobj(Text))
        return painting.paint([lambda: Figure((0.1, 0.1))], stamp) * len(drawings)

    monkeypatch.setattr(html, "paint", blanks)
    return texts


@pytest.fixture(scope="module")
def bare(king, tmp_path_factory, unpainted):
    root = tmp_path_factory.mktemp("bare")
    fit = ddecrab.fit(king.written(root / "run", driver=None), out=root / "fit", progress=False)
    ddecrab.check(fit, hindcast=1, workers=1, progress=False)
    return fit


def words_in(folder):
    files = [x for x in folder.rglob("*") if x.suffix in (".csv", ".json", ".html")]
    texts = {x: x.read_text(encoding="utf-8") for x in files if not x.name.startswith(".")}
    return {file: re.sub(r'base64,[^"]*', "", text) for file, text in texts.items()}


@pytest.mark.slow
@pytest.mark.slow
def test_no_file_figure_or_line_says_kt(king, tmp_path, monkeypatch, capsys, figure_texts):
    monkeypatch.chdir(tmp_path)
    king.written(tmp_path / "run", driver=None)
    commands = [
        "fit run --out fit",
        "project fit --catch 100 --path 1e4,50 --interim 90 --rule tier4:max=1e5 --draws 20",
        "evaluate fit --rule tier4 --years 2 --replicates 4 --workers 1",
        "check fit --retro 1 --hindcast 1 --jitter 2 --priors --self-test 2 --workers 1",
        "check fit --profile log_f[Pot]=-1,-0.9,-0.8 --workers 1",
        "sweep fit --vary landings --output mean_biomass_units,ofl_trawl_kt --workers 1",
        "sweep fit --refit optimizer.iterations=4000 --out refits --workers 1",
        "tier4 fit --out tier4",
        "simulate run --out simulation",
        "report fit fit --out both",
        "project fit fit --catch 100 --years 2 --draws 20 --out pooled",
    ]

    assert [main(command.split()) for command in commands] == [0] * len(commands)
    assert main(["project", "fit", "--catch", "1e9"]) == 2

    assert "Catch (units)" in (tmp_path / "pooled/report.html").read_text(encoding="utf-8")
    assert {"Biomass (units)", "Mean catch (units)", "biomass_units"} <= set(figure_texts)
    assert not [text for text in figure_texts if KT.search(text)]
    assert not [line for line in "".join(capsys.readouterr()).splitlines() if KT.search(line)]
    assert not [file for file, text in words_in(tmp_path).items() if KT.search(text)]


def test_its_numbers_are_those_of_its_files(bare, king):
    summary = json.loads((bare.folder / "summary.json").read_text())
    biomass = bare.series.query("quantity == 'biomass_units'")["q50"]

    assert summary["advice"]["ofl"] == bare.advice["ofl"] == bare.advice["ofl_units"]
    assert biomass.tolist() == pytest.approx(king.mmb_t, rel=0.05)


def test_beside_a_fit_in_kt_each_has_its_unit(bare, request, tmp_path, figure_texts):
    stored = request.config.rootpath / "tests/stored/format-1-gmacs"
    known = shutil.copytree(stored, tmp_path / "known")

    page = ddecrab.report(bare, known, out=tmp_path / "both").read_text(encoding="utf-8")

    rows = [re.findall(r"<t[dh][^>]*>(.*?)</t", row, re.S) for row in page.split("<tr")]
    cells = {row[0]: row[1:] for row in rows if row}
    assert cells["Biomass (units)"][1] == cells["Biomass (kt)"][0] == "–"
    assert cells["OFL (units)"][1] == cells["OFL (kt)"][0] == "–"
    assert {f"{bare.label} (fit) (units)", f"{bare.label} (known) (kt)"} <= set(figure_texts)
    with pytest.raises(ddecrab.InputError, match="unit of weight"):
        ddecrab.project([bare, known])


def test_a_rule_called_kt_keeps_its_name(bare):
    fit, rules = replace(bare, folder=None), {"kt": "tier4", "catch_kt": "catch=50"}

    options = ddecrab.project(fit, rule=rules, years=2, draws=20, progress=False).table
    tried = ddecrab.evaluate(fit, rule=rules, years=2, replicates=4, workers=1, progress=False)

    assert options["option"].unique().tolist() == tried.table["rule"].tolist() == list(rules)
    assert "catch_units" in options and "catch_units_se" in tried.table


def test_a_fleet_called_kt_keeps_its_name(king, tmp_path, unpainted):
    run = king.written(tmp_path / "run", driver=None, dat=("Pot Trawl", "Pot kt"))

    fit = ddecrab.fit(run, preset="published", out=tmp_path / "fit", progress=False)

    assert "fishing_mortality_kt" in set(pd.read_csv(fit.folder / "series.csv")["quantity"])
    assert "ofl_kt_units" in json.loads((fit.folder / "summary.json").read_text())["advice"]
    assert "OFL: bycatch, kt (units)" in (fit.folder / "report.html").read_text(encoding="utf-8")
