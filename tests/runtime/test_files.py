import os
import subprocess
import sys
from pathlib import Path

import pytest

from ddecrab import InputError
from ddecrab.runtime import files
from ddecrab.runtime.files import atomic_folder
from ddecrab.settings import layered, read_toml

KILLED = """
import os, sys
from ddecrab.runtime.files import atomic_folder
with atomic_folder(sys.argv[1], True, "fit.nc") as staging:
    (staging / "fit.nc").write_text("half")
    os._exit(9)
"""


def test_a_killed_run_leaves_no_result_and_keeps_the_old_one(tmp_path):
    with atomic_folder(tmp_path / "old", False, "fit.nc") as staging:
        (staging / "fit.nc").write_text("whole")

    for name in ("old", "new"):
        assert subprocess.run([sys.executable, "-c", KILLED, tmp_path / name]).returncode == 9

    assert (tmp_path / "old/fit.nc").read_text() == "whole"
    assert not (tmp_path / "new").exists()


def test_a_result_that_appears_meanwhile_is_not_overwritten(tmp_path):
    with (
        pytest.raises(InputError, match="already holds"),
        atomic_folder(tmp_path / "out", False, "fit.nc") as staging,
    ):
        (staging / "fit.nc").write_text("second")
        with atomic_folder(tmp_path / "out", False, "fit.nc") as other:
            (other / "fit.nc").write_text("first")
    assert (tmp_path / "out/fit.nc").read_text() == "first"
    assert [file.read_text() for file in tmp_path.glob("out-new-*/fit.nc")] == ["second"]


def test_the_old_result_returns_if_one_of_its_files_cannot_be_moved(tmp_path, monkeypatch):
    def write(text):
        with atomic_folder(tmp_path / "out", True, "fit.nc") as staging:
            for name in ("fit.nc", "series.csv"):
                (staging / name).write_text(text)

    def rename(path, target, rename=Path.rename):
        if path == tmp_path / "out/series.csv":
            raise PermissionError("open in a spreadsheet")
        return rename(path, target)

    write("old")
    monkeypatch.setattr(Path, "rename", rename)
    monkeypatch.setattr(files, "_PAUSE_SECONDS", (0, 0))
    with pytest.raises(InputError, match="Close its files") as refusal:
        write("new")

    assert (tmp_path / "out/fit.nc").read_text() == "old"
    (kept,) = set(tmp_path.iterdir()) - {tmp_path / "out"}
    assert str(kept) in str(refusal.value) and not kept.name.startswith(".")
    assert [(kept / name).read_text() for name in ("fit.nc", "series.csv")] == ["new", "new"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_read_as_editors_save_them(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes("# Café\r\nstep\xa0= 0.5\r\n".encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"step": 0.5}


def test_tables_merge():
    preset, config = {"sampler": {"draws": 1, "chains": 2}}, {"sampler": {"draws": 5}, "census": 1}
    assert layered(preset, config) == {"sampler": {"draws": 5, "chains": 2}, "census": 1}


def test_a_cache_whose_name_the_locale_cannot_spell_does_no_harm(tmp_path):
    variables = {"LC_ALL": "C", "PYTHONUTF8": "0", "XDG_CACHE_HOME": str(tmp_path / "caché")}
    words = ["fit", "example", "--model=logistic-dde", "--method=mle", f"--out={tmp_path / 'ö'}"]
    subprocess.run(
        [sys.executable, "-m", "ddecrab", *words], env=os.environ | variables, check=True
    )
    assert (tmp_path / "ö" / "report.html").exists()


def test_locks_that_are_long_unused_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "cache_folder", lambda name: tmp_path)
    for name in ("old", "recent"):
        (tmp_path / name).touch()
    os.utime(tmp_path / "old", (0, 0))

    files.lock_of(tmp_path / "result")

    assert [path.name for path in tmp_path.iterdir()] == ["recent"]
