"""Turns figures into PNG images, some in a second process, since matplotlib uses only one core."""

import gc
import io
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_MOST_QUEUED = 2
_painter: ContextVar[tuple[Any, Future] | None] = ContextVar("painter", default=None)


@contextmanager
def second_painter(wanted: bool = True) -> Iterator[None]:
    """Start the second process now, so that it is ready when a report is written in this block."""
    from ddecrab.runtime.cores import core_count
    from ddecrab.runtime.jobs.executors import LocalWorkers

    if not wanted or _painter.get() or core_count() < 2:
        yield
        return
    worker, token = LocalWorkers(1), None
    try:
        with suppress(Exception):  # where no process may start, this one paints them all
            token = _painter.set((worker, worker.submit(_get_ready)))
        yield
    finally:
        if token:
            _painter.reset(token)
        worker.close()


def paint(drawings: Sequence[Callable[[], Any]], stamp: str) -> list[bytes]:
    """Return the image of each function's figure, marked with ``stamp``."""
    import cloudpickle

    from ddecrab.reporting.figures.style import styled

    worker, ready = _painter.get() or (None, Future())
    images: dict[int, bytes] = {}
    queued: dict[int, Future] = {}
    for number, draw in enumerate(drawings):
        with styled():
            figure = draw()
        waiting = sum(not future.done() for future in queued.values())
        if worker and ready.done() and waiting < min(_MOST_QUEUED, len(drawings) - 1 - number):
            with suppress(Exception):
                queued[number] = worker.submit(_unpacked, cloudpickle.dumps(figure), stamp)
                continue
        images[number] = _image(figure, stamp)
    for number, future in queued.items():
        try:
            images[number] = future.result()
        except Exception:  # a fault of the figure itself will show again here
            with styled():
                images[number] = _image(drawings[number](), stamp)
    return [images[number] for number in range(len(drawings))]


def has_stamp(image: bytes, stamp: str) -> bool:
    """Tell whether this is a whole image that was painted with ``stamp``."""
    return f"Comment\0{stamp}".encode() in image[:1000] and image[-8:-4] == b"IEND"


def _image(figure: Any, stamp: str) -> bytes:
    from ddecrab.reporting.figures.style import styled

    image = io.BytesIO()
    with styled():
        options = {"compress_level": 1}
        figure.savefig(image, format="png", metadata={"Comment": stamp}, pil_kwargs=options)
    return image.getvalue()


def _unpacked(figure: bytes, stamp: str) -> bytes:
    return _image(pickle.loads(figure), stamp)  # from the process that started this one


def _get_ready() -> None:
    gc.disable()  # this process lives for one report
    from ddecrab.reporting.figures.style import panels

    _image(panels(height=1)[0], "")
