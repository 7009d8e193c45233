"""Ctrl-C, put off until a moment at which Python can unwind."""

import _thread
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from types import FrameType

# An interrupted import can abort the process, and a worker that is half started complains. The
# other two would lose the interrupt.
_UNSAFE = {"_find_and_load", "submit", "_xla_gc_callback", "__del__"}
_PAUSE_SECONDS, _MOST_PAUSES = 0.02, 500  # a user's own module might never finish


@contextmanager
def clean_interrupts() -> Iterator[None]:
    pauses = count()

    def interrupt(_: int, frame: FrameType | None) -> None:
        running = {caller.f_code.co_name for caller, _ in traceback.walk_stack(frame)}
        if running.isdisjoint(_UNSAFE) or next(pauses) > _MOST_PAUSES:
            raise KeyboardInterrupt
        threading.Timer(_PAUSE_SECONDS, _thread.interrupt_main).start()

    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_default or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
