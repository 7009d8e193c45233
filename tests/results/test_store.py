"""The store loses no result, and never puts one beside another fit or reads half of one."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import ddecrab
from ddecrab import InputError
from ddecrab.checks.finding import Finding
from ddecrab.messages import note, warning
from ddecrab.results import store
from ddecrab.results.fit_file import write_fit
from ddecrab.results.names import KT
from ddecrab.runtime import files
from ddecrab.runtime.jobs import Runner
from ddecrab.verbs import project as project_verb

pytestmark = pytest.mark.usefixtures("unpainted")
STORED = Path(__file__).parents[1] / "stored/format-1"
PROJECTION = {"catch": [0, 0.5], "years": 2, "draws": 40, "progress": False}
ALONE = {"workers": 1, "progress": False}
VERBS = {
    "project": lambda fit: ddecrab.project(fit, **PROJECTION),
    "evaluate": lambda fit: ddecrab.evaluate(fit, rule="rate=0.2", years=2, replicates=4, **ALONE),
    "check": lambda fit: ddecrab.check(fit, priors=True, **ALONE),
    "sweep": lambda fit: ddecrab.sweep(fit, vary="r", **ALONE),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "o").mkdir()
    return Path(shutil.copy(STORED / "fit.nc", tmp_path / "o")).parent


@pytest.fixture(scope="module")
def advice():
    return ddecrab.project(replace(ddecrab.load_fit(STORED), folder=None), **PROJECTION)


def put_another_fit_in(folder):
    write_fit(replace(ddecrab.load_fit(STORED), seed=99), folder / "fit.nc")


@pytest.mark.parametrize("verb", VERBS)
def test_a_result_is_not_written_beside_a_fit_that_came_meanwhile(verb, folder, monkeypatch):
    def after_replacing(function):
        return lambda *arguments: put_another_fit_in(folder) or function(*arguments)

    monkeypatch.setattr(Runner, "__enter__", after_replacing(Runner.__enter__))
    monkeypatch.setattr(project_verb, "Futures", after_replacing(project_verb.Futures))
    with pytest.raises(InputError, match="has been replaced"):
        VERBS[verb](folder)
    assert not [*folder.rglob("*.json"), *folder.rglob("*.html")]


def test_a_fit_that_has_lost_its_folder_can_still_be_projected(folder):
    fit = ddecrab.load_fit(folder)
    put_another_fit_in(folder)
    with pytest.warns(UserWarning, match="no longer holds this fit"):
        assert len(ddecrab.project(fit, **PROJECTION).table) == 4
    with pytest.raises(InputError, match="has been replaced"):
        ddecrab.report(fit)
    assert [path.name for path in folder.iterdir()] == ["fit.nc"]


def test_projections_that_end_together_each_take_a_number(advice, tmp_path):
    def add(seed):
        store.add_projection(replace(advice, largest_catch_kt=seed), tmp_path)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(add, range(6)))
    records = sorted(tmp_path.glob("projections/*/projection.json"))
    assert [file.parent.name for file in records] == list("123456")
    assert len({file.read_text() for file in records}) == 6


def test_a_decision_table_is_damaged_wherever_it_is_cut(advice, tmp_path):
    store.add_projection(advice, tmp_path)
    file = tmp_path / "projections/1/decision-table.csv"
    fit, whole = ddecrab.load_fit(STORED), file.read_bytes()
    ends = np.cumsum([len(line) for line in whole.splitlines(keepends=True)])
    for length in (0, 10, *ends[:-1], *(ends - 2)):
        file.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"projections.1 is damaged"):
            store.latest_projection(fit, tmp_path)


def test_messages_come_back_with_their_kind_and_values(advice, tmp_path):
    odd = warning("odd_index", "{name} is odd.", name="cpue", years=np.arange(2), file=Path("a"))
    aside = note("aside", "Only {share:.0%}.", share=np.float64(0.5))
    fit = ddecrab.load_fit(STORED)
    write_fit(replace(fit, warnings=(odd, "Plain.")), tmp_path / "fit.nc")
    store.add_projection(replace(advice, warnings=[odd], notes=[aside]), tmp_path)
    with store.storing(Finding("runs", "Runs", True, "", "", notes=(aside,)), tmp_path, KT):
        pass

    typed, plain = ddecrab.load_fit(tmp_path).warnings
    projection, (finding,) = store.latest_projection(fit, tmp_path), store.latest_findings(tmp_path)

    for said in (typed, *projection.warnings):
        assert (said, said.level, said.kind) == ("cpue is odd.", "warning", "odd_index")
        assert said.values == {"name": "cpue", "years": [0, 1], "file": "a"}
    for said in (*projection.notes, *finding.notes):
        assert (said.level, said.kind, said.values) == ("note", "aside", {"share": 0.5})
    assert (plain, plain.level, plain.kind) == ("Plain.", "warning", "unknown")
    assert {problem.level for problem in fit.problems} == {"problem"}


@pytest.mark.parametrize("refused", [{2}, {3, 4}, range(2, 99), range(4, 99), range(99)])
def test_refused_renames_lose_neither_result(refused, tmp_path, monkeypatch):
    def write(text):
        with files.atomic_folder(tmp_path / "out", True, "fit.nc") as staging:
            for name in ("fit.nc", "series.csv"):
                (staging / name).write_text(text)

    def rename(path, target, rename=Path.rename):
        if next(tries) in refused:
            raise PermissionError("open in a spreadsheet")
        return rename(path, target)

    write("old")
    tries = iter(range(99))
    monkeypatch.setattr(files, "_PAUSE_SECONDS", (0, 0))
    monkeypatch.setattr(Path, "rename", rename)
    if isinstance(refused, set):  # only for a moment
        write("new")
        assert [file.read_text() for file in tmp_path.rglob("fit.nc")] == ["new"]
        return
    with pytest.raises(InputError) as refusal:
        write("new")
    kept = [*tmp_path.rglob("fit.nc"), *tmp_path.rglob("series.csv")]
    assert sorted(file.read_text() for file in kept) == ["new", "new", "old", "old"]
    assert all(str(file.parent) in str(refusal.value) for file in kept)


FULL = """
import resource, sys, ddecrab
from ddecrab.cli import main
from ddecrab.verbs import fit
stored = ddecrab.load_fit(sys.argv[1])
fit.assess = lambda *_: stored
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
sys.exit(main(["fit", "example", "--model=logistic", "--quiet", "--out", sys.argv[2]]))
"""


def test_a_full_disk_is_one_line_that_names_the_folder(tmp_path):
    pytest.importorskip("resource")
    command = [sys.executable, "-c", FULL, STORED, tmp_path / "o"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, f"Error: {tmp_path / 'o'}: File too large.\n")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("whole_process", [True, False])
def test_results_are_in_double_precision_whatever_the_users_flag(whole_process, advice, folder):
    def results():
        options = {"model": "logistic-dde", "method": "mle", "progress": False}
        return ddecrab.fit("example", **options).advice, ddecrab.project(folder, **PROJECTION).table

    try:
        jax.config.update("jax_enable_x64", not whole_process)
        with jax.enable_x64(False):
            fitted, table = results()
            assert jax.numpy.ones(1).dtype == "float32"
        assert jax.config.jax_enable_x64 is not whole_process
    finally:
        jax.config.update("jax_enable_x64", True)
    assert fitted == results()[0] and table.equals(advice.table)
