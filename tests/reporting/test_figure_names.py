"""No figure takes another's place."""

import base64
import re
import shutil
from pathlib import Path

import ddecrab
from ddecrab.reporting.page import html
from ddecrab.reporting.page.pieces import Chart, Section


def test_charts_of_one_name_are_all_kept_and_the_last_has_the_name(tmp_path, monkeypatch):
    monkeypatch.setattr(html, "paint", lambda drawings, _: [draw() for draw in drawings])
    names = ["K", "k", "k", "k-2"]
    charts = [Chart(name, "", lambda n=n: b"%d" % n) for n, name in enumerate(names)]

    page = html.write_page(tmp_path, "", [Section("", charts)]).read_text(encoding="utf-8")

    files = {file.stem: file.read_bytes() for file in tmp_path.glob("figures/*")}
    assert files == {"K-4": b"0", "k-3": b"1", "k": b"2", "k-2": b"3"}
    shown = map(base64.b64decode, re.findall(r'base64,([^"]*)', page))
    assert list(shown) == [b"0", b"1", b"2", b"3"]


def test_a_size_model_with_bycatch_has_both_figures_of_fishing_mortality(tmp_path, monkeypatch):
    def paint(drawings, _):
        return [draw.func.__name__.encode() for draw in drawings]

    monkeypatch.setattr(html, "paint", paint)
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/format-1-gmacs", tmp_path / "fit")

    ddecrab.report(folder)

    assert (folder / "figures/fishing_mortality.png").read_text() == "mortality_figure"
    assert (folder / "figures/fishing_mortality-2.png").read_text() == "series_figure"
