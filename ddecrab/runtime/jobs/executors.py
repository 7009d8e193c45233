"""Where jobs run, other than in this process: local workers, or a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, Protocol

from ddecrab.errors import InputError

_WORKER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "PJRT_NPROC": "1",  # XLA's threads
    "LOKY_MAX_MEMORY_LEAK_SIZE": "4e9",  # or it takes compiled code for a leak
}
_CONNECT_SECONDS = 10
_LEAST_QUEUED_ON_CLUSTER = 32
_ALL_DEAD = (
    "All the Dask workers have died or left, and their logs may say why. Waiting for others: run "
    "`dask worker {address}`, or stop with Ctrl-C. Finished jobs are kept."
)


class Executor(Protocol):
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        """Start a call. Its future raises ``BrokenExecutor`` if some worker died meanwhile."""

    def capacity(self) -> int:
        """Return how many calls to keep submitted."""

    def close(self) -> None:
        """Abandon what is running. A later ``submit`` starts afresh."""


class LocalWorkers:
    """Spawned processes, since JAX hangs after a fork. They do not rerun the user's script."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: Any = None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        if self._pool is None:
            self._pool = ProcessPoolExecutor(
                self.count, initializer=_follow, initargs=(os.getpid(),), env=_WORKER_ENVIRONMENT
            )
        try:
            with _interrupts_held():
                return self._pool.submit(function, *arguments)
        except BrokenProcessPool as error:
            broken: Future = Future()
            broken.set_exception(error)
            return broken

    def grow(self, count: int) -> None:
        """Have at least so many workers from now on. No call may be running."""
        if count > self.count:
            self.close()
            self.count = count

    def capacity(self) -> int:
        return 2 * self.count

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool = None


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker that starts in this block cannot hear Ctrl-C, even before `_follow` has run."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # loky would start it later, which lets interrupts through
    held = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, held)


def _follow(parent: int) -> None:
    """Leave interrupts to the parent, and end this worker when the parent has gone."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere the parent's id neither changes nor need be ours
        threading.Thread(target=watch, daemon=True).start()


class Cluster:
    """A Dask scheduler, by its address or its scheduler file. It reruns a dead worker's jobs."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'ddecrab[dask]'.") from None
        if address.endswith(".json") and not os.access(address, os.R_OK):
            raise InputError(
                f"Cannot read the scheduler file {address}. Start the scheduler first."
            )
        where = {"scheduler_file" if address.endswith(".json") else "address": address}
        self.address = address
        try:
            self._client = Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at '{address}' ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints, as in tcp://host:8786."
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._has_workers = bool(self._client.nthreads())
        if not self._has_workers:
            print(f"Waiting for workers: run `dask worker {address}`.", file=sys.stderr)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        return self._executor.submit(function, *arguments)

    def capacity(self) -> int:
        try:
            if self._client.status == "running":
                threads = sum(self._client.nthreads().values())
                if self._has_workers and not threads:
                    print(_ALL_DEAD.format(address=self.address), file=sys.stderr)
                self._has_workers = threads > 0
                return max(2 * threads, _LEAST_QUEUED_ON_CLUSTER)
        except OSError:
            pass
        raise InputError(
            f"Lost the Dask scheduler at '{self.address}'. Start it again, and repeat the "
            "command: finished jobs are kept."
        )

    def close(self) -> None:
        self._client.close()
