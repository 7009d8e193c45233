"""Progress of long work, on standard error: a bar at a terminal, a few plain lines in a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress_bar(
    label: str, total: int | None = None, show: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yield a thread-safe function that advances the bar. With no total, it only shows life."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    if not show:
        yield lambda steps: None
    elif console.is_terminal:
        text = TextColumn("{task.description}", markup=False)
        columns = (text, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console) as bar:
            task = bar.add_task(label, total=total)
            yield lambda steps: bar.advance(task, steps)
            if total is None:
                bar.update(task, total=1, completed=1)
    else:
        console.print(f"{label} ...")
        lock, done, printed_at = threading.Lock(), 0, time.monotonic()

        def advance(steps: int) -> None:
            nonlocal done, printed_at
            with lock:
                done += steps
                if total and time.monotonic() - printed_at > _SECONDS_BETWEEN_LINES:
                    printed_at = time.monotonic()
                    console.print(f"{label}: {done / total:.0%}")

        yield advance
