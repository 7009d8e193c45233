import subprocess
import sys

import pytest

from ddecrab.errors import InputError
from ddecrab.verbs.data import data


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "bay.csv"
    path.write_text("Year,Catch (t),CPUE,Boats\n2019,1500,2.5,7\n2020,250,,8\n")
    return path


def test_show_makes_a_misreading_visible(table):
    lines = [" ".join(line.split()) for line in data("show", table).splitlines()]
    assert "Landings: 2 rows, 2019-2020, in all 1.75 kt." in lines
    assert {"2019 1.5 2.5", "2020 0.25"} <= set(lines)
    assert any("did not use 'Boats'" in line for line in lines)


def test_an_export_shows_the_same_numbers(table, tmp_path):
    folder = data("export", table, out=tmp_path / "tidy")
    assert data("show", folder).split("By year")[1] == data("show", table).split("By year")[1]


def test_list_and_get_find_the_published_files(published):
    assert "in DDECRAB_DATA" in next(line for line in data("list").splitlines() if "nens" in line)
    assert [path.parent for path in data("get", "NENS")] == [published / "scotian-shelf-2022"] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["shwo"], "Did you mean 'show'"),
        (["show"], "Say which stock"),
        (["export", "example"], "--out"),
        (["get", "ebs2020"], "Did you mean 'ebs-2020'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        data(*arguments)


def test_the_verb_does_without_jax(table):
    code = (
        "import sys; from ddecrab.verbs.data import data; "
        "data('list'); data('show', sys.argv[1]); sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, table], check=True, timeout=120)
