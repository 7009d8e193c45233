"""Runs a function on many tasks, keeps each result as it comes, and survives dead workers."""

import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from pathlib import Path
from typing import Any, Self

import cloudpickle

from ddecrab.errors import InputError
from ddecrab.runtime.cores import core_count
from ddecrab.runtime.digests import code_digest, digest
from ddecrab.runtime.jobs import store
from ddecrab.runtime.jobs.executors import Cluster, Executor, LocalWorkers
from ddecrab.runtime.jobs.work import Failure, Function, Outcome, attempt, perform
from ddecrab.runtime.progress import progress_bar

Tasks = Sequence[Mapping[str, Any]]
# Workers take seconds to import JAX and trace a model. Less work than this cannot repay that.
_SECONDS_WORTH_WORKERS = 20.0
_MOST_WORKERS = 256


class Runner:
    """A context manager that holds the workers.

    ``workers`` processes use one core each, and one worker is this process. By default, jobs start
    here and move to a worker per core once enough work is seen to remain. With a ``folder``,
    results are stored there, and no stored job runs again.
    """

    def __init__(
        self,
        folder: Path | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("Give --workers or --scheduler, not both.")
        if workers is not None and (type(workers) is not int or not 1 <= workers <= _MOST_WORKERS):
            raise InputError(
                f"workers must be a whole number from 1 to {_MOST_WORKERS}, not {workers!r}."
            )
        self.folder, self.workers, self.progress = folder, workers, progress
        self._executor: Executor | None = None if scheduler is None else Cluster(scheduler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._executor is not None:
            self._executor.close()

    def run(self, label: str, function: Function, shared: Any, tasks: Tasks) -> list[Outcome]:
        """Return ``function(shared, **task)``, a dict of arrays, for each task.

        It must depend on those arguments alone: put any seed in the task. A job that fails gives a
        `Failure`, which is not stored, so that the next run tries it again.
        """
        outcomes: dict[int, Outcome] = {}
        if self.folder is not None:
            name = (function.__module__, function.__qualname__)
            common = digest([code_digest(), name, shared])
            keys = [digest([common, task]) for task in tasks]
            stored = enumerate(store.load(self.folder, key) for key in keys)
            outcomes = {number: result for number, result in stored if result is not None}
        waiting = deque(number for number in range(len(tasks)) if number not in outcomes)
        if outcomes:
            label = f"{label} ({len(outcomes)} of {len(tasks)} jobs were done before)"
        with progress_bar(label, len(waiting), self.progress) as advance:
            for number, outcome in self._finished(function, shared, tasks, waiting):
                if self.folder is not None and not isinstance(outcome, Failure):
                    store.save(self.folder, keys[number], outcome)
                outcomes[number] = outcome
                advance(1)
        return [outcomes[number] for number in range(len(tasks))]

    def _finished(
        self, function: Function, shared: Any, tasks: Tasks, waiting: deque[int]
    ) -> Iterator[tuple[int, Outcome]]:
        count = self.workers or core_count()
        seconds: list[float] = []
        while waiting and self._executor is None:
            if min(count, len(waiting)) > 1 and (self.workers or _worth_workers(seconds, waiting)):
                self._executor = LocalWorkers(min(count, len(waiting)))
            else:
                number, started = waiting.popleft(), time.monotonic()
                yield number, attempt(function, shared, tasks[number], min(count, core_count()))
                seconds.append(time.monotonic() - started)
        if isinstance(self._executor, LocalWorkers):
            self._executor.grow(min(count, len(waiting)))
        if waiting and self._executor is not None:
            parcel = cloudpickle.dumps((function, shared))
            yield from _submitted(self._executor, parcel, tasks, waiting)


def _worth_workers(seconds: list[float], waiting: deque[int]) -> bool:
    # The first job also compiles, so it says little of the rest unless it was long.
    if len(seconds) < 2:
        return sum(seconds) > _SECONDS_WORTH_WORKERS
    return sum(seconds[1:]) / len(seconds[1:]) * len(waiting) > _SECONDS_WORTH_WORKERS


def _submitted(
    executor: Executor, parcel: bytes, tasks: Tasks, waiting: deque[int], alone: bool = False
) -> Iterator[tuple[int, Outcome]]:
    """Keep a few jobs submitted at a time, so that memory does not grow with their number."""
    running: dict[Future, int] = {}
    suspects: deque[int] = deque()
    while waiting or running:
        room = 1 if alone else executor.capacity()
        while waiting and not suspects and len(running) < room:
            number = waiting.popleft()
            task = cloudpickle.dumps(tasks[number])
            running[executor.submit(perform, code_digest(), parcel, task)] = number
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            number = running.pop(future)
            try:
                outcome = future.result()
            except BrokenExecutor:
                suspects.append(number)
                continue
            except CancelledError:
                waiting.appendleft(number)
                continue
            except Exception as error:
                outcome = Failure(f"{type(error).__name__}: {error}")
            yield number, outcome
        if suspects and not running:
            # A dead worker takes its whole pool along. Running each job alone finds the culprit.
            executor.close()
            if alone:
                yield suspects.pop(), Failure("Its worker died, perhaps for lack of memory.")
            else:
                yield from _submitted(executor, parcel, tasks, suspects, alone=True)
