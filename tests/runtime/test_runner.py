"""The job runner: storage, failures, and real worker processes."""

import os
import subprocess
import sys
import time

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddecrab
from ddecrab.errors import InputError
from ddecrab.runtime.cores import core_count
from ddecrab.runtime.digests import code_digest, digest
from ddecrab.runtime.jobs import Failure, Runner, store
from ddecrab.runtime.jobs.work import perform

CALLS = []


def scaled(factor, x):
    CALLS.append(x)
    if x < 0:
        raise ArithmeticError("no negatives")
    return {"y": factor * x, "cores": core_count(), "label": f"job {x}"}


def run(folder, xs, factor=2.0):
    CALLS.clear()
    with Runner(folder, workers=1, progress=False) as runner:
        return runner.run("", scaled, factor, [{"x": x} for x in xs])


def test_a_failed_job_loses_no_other_and_is_the_only_one_tried_again(tmp_path):
    first, failure, last = run(tmp_path, [1, -1, 3])
    assert (first["y"], last["y"]) == (2, 6)
    assert failure == Failure("ArithmeticError: no negatives")

    again = run(tmp_path, [3, 1, -1, 4])
    assert CALLS == [-1, 4]
    assert (again[0]["y"], again[0]["label"]) == (6, "job 3")


def test_other_shared_data_or_other_code_reuse_nothing(tmp_path, monkeypatch):
    run(tmp_path, [1])
    assert run(tmp_path, [1], factor=5.0)[0]["y"] == 5

    monkeypatch.setattr("ddecrab.runtime.jobs.runner.code_digest", lambda: "an edited equation")
    run(tmp_path, [1])
    assert CALLS == [1]


@pytest.mark.parametrize("damage", ["empty", "cut", "pickled", "later format"])
def test_an_unusable_stored_job_is_done_again(tmp_path, damage):
    run(tmp_path, [1])
    (file,) = tmp_path.iterdir()
    if damage == "pickled":
        np.savez(file, y=np.array([{}], object), format_version=store.FORMAT_VERSION)
    elif damage == "later format":
        np.savez(file, y=7, format_version=store.FORMAT_VERSION + 1)
    else:
        file.write_bytes(file.read_bytes()[: 200 * (damage == "cut")])

    assert run(tmp_path, [1])[0]["y"] == 2
    assert CALLS == [1]


def test_one_worker_uses_one_core():
    assert run(None, [1])[0]["cores"] == 1


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5), st.text(max_size=3))
def test_the_digest_sees_content_and_structure_but_not_key_order(values, text):
    table = pd.DataFrame({"a": values, "b": text})
    assert digest({"t": table, "n": 1}) == digest({"n": 1, "t": table.copy()})
    assert digest(table) != digest(table.assign(b=text + "x"))
    assert digest([values, []]) != digest([[], values])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "whole number"),
        ({"workers": 1.5}, "whole number"),
        ({"workers": 2, "scheduler": "any"}, "not both"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Runner(**options)


# It has no __main__ guard, as many users' scripts have not.
SCRIPT = """
import os, sys, time
from ddecrab.runtime.jobs import Runner

def job(folder, x):
    open(os.path.join(folder, str(os.getpid())), "w").close()
    if x == "die":
        os._exit(1)
    time.sleep(600 if x == "hang" else 0)
    return {"x": x}

with Runner(workers=2, progress=False) as runner:
    for outcome in runner.run("", job, sys.argv[1], [{"x": x} for x in sys.argv[2:]]):
        print(getattr(outcome, "reason", None) or outcome["x"])
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "pids").mkdir()
    return [sys.executable, str(tmp_path / "script.py"), str(tmp_path / "pids")]


def test_a_job_that_kills_its_worker_fails_alone(command):
    done = subprocess.run(
        [*command, "a", "die", "b", "c"], capture_output=True, text=True, timeout=300
    )
    assert done.stdout.splitlines() == [
        "a",
        "Its worker died, perhaps for lack of memory.",
        "b",
        "c",
    ]


@pytest.mark.skipif(os.name != "posix", reason="workers watch their parent on POSIX systems")
def test_workers_end_when_their_parent_is_killed(command, tmp_path):
    psutil = pytest.importorskip("psutil")
    with subprocess.Popen([*command, "hang", "hang"], stderr=subprocess.DEVNULL) as parent:
        deadline = time.monotonic() + 200
        while len(os.listdir(command[-1])) < 2 and time.monotonic() < deadline:  # noqa: PTH208
            time.sleep(0.1)
        workers = [psutil.Process(int(file.name)) for file in (tmp_path / "pids").iterdir()]
        parent.kill()

    _, left = psutil.wait_procs(workers, timeout=10)
    alive = [worker for worker in left if worker.status() != psutil.STATUS_ZOMBIE]
    for worker in alive:
        worker.kill()
    assert len(workers) == 2
    assert not alive


def test_a_worker_with_other_code_refuses_the_job_whatever_its_version():
    parcel = cloudpickle.dumps((lambda shared: {"x": shared}, 1))
    assert perform(code_digest(), parcel, cloudpickle.dumps({}))["x"] == 1
    assert "other code" in perform(ddecrab.__version__, b"no pickle", b"nor this").reason
