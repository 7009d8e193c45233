"""One sweep gives one table, wherever it runs and whatever is killed on the way."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pandas as pd
import pytest

import ddecrab
from ddecrab.runtime.jobs import executors

OPTIONS = {"design": "random", "samples": 16_000, "outputs": "footprint", "progress": False}
JOBS = 63


@pytest.fixture(scope="module")
def expected():
    table = ddecrab.sweep("example", workers=1, **OPTIONS).table
    assert table["footprint"].nunique() > 1000
    return table


def stored(folder):
    return {file: file.stat().st_mtime_ns for file in folder.glob("jobs/[!.]*.npz")}


def wait_until(condition, is_running):
    deadline = time.monotonic() + 300
    while not condition():
        assert is_running()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_sweep_killed_half_way_resumes_to_the_same_table(tmp_path, expected):
    script = (
        f"import ddecrab; ddecrab.sweep('example', out={str(tmp_path)!r}, workers=2, **{OPTIONS})"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: len(stored(tmp_path)) >= JOBS // 3, lambda: process.poll() is None)
        finally:
            process.kill()
    before = stored(tmp_path)
    assert len(before) < JOBS

    resumed = ddecrab.sweep("example", out=tmp_path, workers=1, **OPTIONS)

    pd.testing.assert_frame_equal(resumed.table, expected, check_exact=True)
    assert before.items() <= stored(tmp_path).items()
    assert len(stored(tmp_path)) == JOBS


@pytest.fixture
def cluster(tmp_path):
    """Start a scheduler and two workers on loopback. Yield its file, a client, and the workers."""
    distributed = pytest.importorskip("distributed")
    file, processes = tmp_path / "scheduler.json", []
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *private, "--scheduler-file", str(file)]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment))
        return processes[-1]

    try:
        scheduler = start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_until(file.exists, lambda: scheduler.poll() is None)
        with distributed.Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
            by_pid = {worker.pid: worker for worker in workers}
            yield file, client, {at: by_pid[pid] for at, pid in client.run(os.getpid).items()}
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(tmp_path, expected, cluster):
    (file, client, workers), out = cluster, tmp_path / "out"
    with ThreadPoolExecutor(1) as pool:
        sweep = pool.submit(ddecrab.sweep, "example", out=out, scheduler=str(file), **OPTIONS)
        wait_until(lambda: len(stored(out)) >= 4, lambda: not sweep.done())
        victim, in_hand = max(client.processing().items(), key=lambda pair: len(pair[1]))
        workers[victim].kill()
        done_at_the_kill = len(stored(out))
        result = sweep.result(timeout=300)

    assert in_hand
    assert done_at_the_kill < JOBS
    assert victim not in client.nthreads()
    pd.testing.assert_frame_equal(result.table, expected, check_exact=True)


def test_a_cluster_says_when_all_its_workers_have_died(cluster, capsys):
    file, client, workers = cluster
    with closing(executors.Cluster(str(file))) as ours:
        for worker in workers.values():
            worker.kill()
        wait_until(lambda: not client.nthreads(), lambda: True)
        ours.capacity(), ours.capacity()
    assert capsys.readouterr().err.count("All the Dask workers have died") == 1


def test_a_scheduler_that_cannot_be_reached_is_bad_input(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as held:  # ours, and not listening
        held.bind(("127.0.0.1", 0))
        with pytest.raises(ddecrab.InputError, match="Cannot reach a Dask scheduler"):
            executors.Cluster(f"tcp://127.0.0.1:{held.getsockname()[1]}")
    with pytest.raises(ddecrab.InputError, match="Cannot read the scheduler file"):
        executors.Cluster(str(tmp_path / "scheduler.json"))
