"""One job, as a worker sees it. A Dask scheduler imports this too, so it loads no JAX itself."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ddecrab.errors import InputError
from ddecrab.runtime.cores import core_limit
from ddecrab.runtime.digests import LIBRARIES, code_digest

Result = dict[str, np.ndarray]
Function = Callable[..., Mapping[str, Any]]


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a job that raised an error, or that killed its worker."""

    reason: str


Outcome = Result | Failure


def attempt(function: Function, shared: Any, task: Mapping[str, Any], cores: int) -> Outcome:
    """Return ``function(shared, **task)`` as arrays, or else why it failed."""
    from threadpoolctl import threadpool_limits

    try:
        # More BLAS threads would change the order of sums, and so the last digits.
        with core_limit(cores), threadpool_limits(1):
            return {name: np.asarray(value) for name, value in function(shared, **task).items()}
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def perform(client_code: str, parcel: bytes, task: bytes) -> Outcome:
    """Run a job in a worker. ``parcel`` is the function and what all its jobs share.

    Both it and the task come as bytes, since unpickling those of another Python can crash.
    """
    if client_code != code_digest():
        return Failure(
            "A worker has other code than this computer. Install the same ddecrab there, with the "
            f"same versions of Python, {', '.join(LIBRARIES)}, and start the worker again."
        )
    from ddecrab.runtime.jax_setup import double_precision

    with double_precision():
        function, shared = _opened(parcel)
        return attempt(function, shared, pickle.loads(task), cores=1)


@lru_cache(maxsize=2)
def _opened(parcel: bytes) -> Any:
    # The bytes come from the process that asked for the job, and never from a file.
    return pickle.loads(parcel)
