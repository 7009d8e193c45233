"""The recipe for a new input format, followed from outside the package."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import ddecrab
from ddecrab.cli import main
from ddecrab.messages import warning
from ddecrab.stocks import READERS, StockReader


def is_crab_file(path):
    return path.suffix == ".crab"


def read_crab_file(path, area):
    """Read JSON records of an area, a year, the tonnes landed and a catch rate."""
    records = pd.DataFrame(json.loads(path.read_text()))
    table = records.rename(columns={"bay": "area", "landed": "catch_t", "rate": "cpue"})
    stock = ddecrab.IndexStock.from_frames(table, name=path.stem, area=area, timing="before")
    said = warning("no_discards", "{file} holds no discards.", file=path.name)
    return replace(stock, warnings=(*stock.warnings, said))


@pytest.fixture
def added():
    reader = StockReader(recognises=is_crab_file, read=read_crab_file)
    READERS.insert(0, reader)
    yield
    READERS.remove(reader)


CATCH_T = [300, 500, 800, 900, 900, 700, 500, 300, 200, 200]
CPUE = [50, 48, 44, 37, 31, 26, 25, 26, 30, 35]


@pytest.fixture
def path(tmp_path):
    records = [
        {"bay": bay, "year": year, "landed": scale * tonnes, "rate": rate}
        for bay, scale in (("north", 1), ("south", 2))
        for year, tonnes, rate in zip(range(2010, 2020), CATCH_T, CPUE, strict=True)
    ]
    (tmp_path / "bays.crab").write_text(json.dumps(records))
    return tmp_path / "bays.crab"


def test_without_its_reader_the_file_is_refused(path):
    with pytest.raises(ddecrab.InputError, match=r"bays\.crab"):
        ddecrab.load_stock(path, "north")


def test_load_stock_reads_it(added, path):
    stock = ddecrab.load_stock(path, "north")
    assert 1000 * stock.catch_kt() == pytest.approx(CATCH_T)
    assert stock.by_year()["cpue"].tolist() == CPUE
    assert stock.warnings == ("bays.crab holds no discards.",)


def test_its_areas_can_be_linked(added, path):
    areas = ddecrab.load_stock(path, "all").areas
    assert 500 * areas["south"].catch_kt() == pytest.approx(CATCH_T)


def test_the_other_formats_read_as_before(added, path, tmp_path):
    folder = ddecrab.data("export", path, area="north", out=tmp_path / "tidy")
    assert 1000 * ddecrab.load_stock(folder).catch_kt() == pytest.approx(CATCH_T)


def test_a_command_reads_it(added, path, capsys):
    assert main(["data", "show", str(path), "--area", "north"]) == 0
    assert "in all 5.3 kt" in capsys.readouterr().out


def test_a_fit_reads_it_and_passes_on_its_warning(added, path):
    fit = ddecrab.fit(path, area="north", model="logistic", method="mle", progress=False)
    assert 1000 * fit.model.stock.catch_kt() == pytest.approx(CATCH_T)
    assert "bays.crab holds no discards." in fit.warnings
