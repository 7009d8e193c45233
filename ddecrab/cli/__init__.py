"""The command line: a thin layer over the functions of the same names."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence

from ddecrab.cli.interrupts import clean_interrupts
from ddecrab.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    # Imports, tracing and figures make millions of lasting objects; scanning them often is waste.
    gc.set_threshold(1_000_000, 50)
    atexit.register(gc.freeze)  # nor need they be collected as the process ends
    # Or a thread that imports would hold up, for 5 ms each, the gradients of one that optimises.
    sys.setswitchinterval(1e-4)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console must not choke on "B₀"
    try:
        with clean_interrupts(), warnings.catch_warnings():
            warnings.showwarning = _one_line
            return _run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED


def _run(arguments: Sequence[str] | None) -> int:
    from cyclopts import CycloptsError

    from ddecrab.cli.app import app

    try:
        return app(arguments, exit_on_error=False, print_error=False) or 0
    except (InputError, CycloptsError) as error:
        print(f"Error: {error}", file=sys.stderr)
    except BrokenPipeError:
        return 0
    except OSError as error:
        print(f"Error: {error.filename or 'a file'}: {error.strerror or error}.", file=sys.stderr)
    return BAD_INPUT


def _one_line(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)
