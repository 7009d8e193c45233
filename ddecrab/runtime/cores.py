"""How many cores the work in hand may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_core_limit: ContextVar[int | None] = ContextVar("core_limit", default=None)


@contextmanager
def core_limit(count: int) -> Iterator[None]:
    """Confine the work that this thread starts to so many cores, as one job among many needs."""
    token = _core_limit.set(count)
    try:
        yield
    finally:
        _core_limit.reset(token)


def core_count() -> int:
    """Return the number of cores that this process may use."""
    if limit := _core_limit.get():
        return limit
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
