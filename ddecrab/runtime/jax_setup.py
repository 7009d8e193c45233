"""JAX as ddecrab needs it: double precision, and tuned for small models."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax

# XLA's defaults suit large arrays. Ours are small, and these compile and run them several times
# faster. Releases come and go with their options, so each applies only where XLA knows it.
_OPTIONS = {
    "xla_backend_optimization_level": 2,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_llvm_disable_expensive_passes": True,
}
# These can be set only for a whole process. XLA passes over any that it does not know.
_PROCESS_FLAG = "--xla_backend_extra_options"
_PROCESS_OPTIONS = (
    "xla_cpu_small_while_loop_byte_threshold=100000000",
    "xla_cpu_disable_loop_unrolling=1",
    "xla_cpu_disable_slp_vectorizer=1",
)
_TUNED = os.environ.get("DDECRAB_TUNE_XLA") != "0"
# JAX's flags that change what a function is traced to.
_TRACING_FLAGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_random_seed_offset",
    "jax_threefry_partitionable",
)
_lock = threading.Lock()
_earlier_x64: list[bool] = []  # for each call in progress, the flag as it found it


@contextmanager
def double_precision() -> Iterator[None]:
    """Hold double precision for one call, and then give the user's own setting back.

    The flag is set for the process too, since the threads that the call starts follow that.
    """
    with _lock:
        _earlier_x64.append(jax.enable_x64.get_global())
        jax.config.update("jax_enable_x64", True)
    try:
        with jax.enable_x64(True):
            yield
    finally:
        with _lock:
            jax.config.update("jax_enable_x64", _earlier_x64.pop())


def tracing_flags() -> tuple[str, ...]:
    """Return the values that are in force in this thread."""
    return tuple(str(getattr(jax.config, name, None)) for name in _TRACING_FLAGS)


@cache
def xla_flags() -> str:
    """Return XLA_FLAGS as it was at first, since XLA reads it only once."""
    return os.environ.get("XLA_FLAGS", "")


def _has_started() -> bool:
    """Tell whether JAX has computed anything yet. It has no public way to ask."""
    from jax._src import xla_bridge

    return getattr(xla_bridge, "backends_are_initialized", lambda: False)()


def wanted_options() -> dict[str, Any]:
    """Return our options for XLA, less those that the user has set in XLA_FLAGS."""
    return {name: value for name, value in _OPTIONS.items() if _TUNED and name not in xla_flags()}


@cache
def compiler_options() -> dict[str, Any]:
    """Return the wanted options that this release of XLA accepts."""
    trial, options = jax.jit(lambda x: x).lower(0.0), wanted_options()
    while options:
        try:
            trial.compile(options)
            break
        except Exception as refusal:
            # If it does not say which option it minds, do without them all.
            named = [name for name in options if name in str(refusal)] or list(options)
            options = {name: value for name, value in options.items() if name not in named}
    return options


jax.config.update("jax_enable_x64", True)
if _TUNED:
    if _PROCESS_FLAG not in (_theirs := os.environ.get("XLA_FLAGS", "")) and not _has_started():
        os.environ["XLA_FLAGS"] = f"{_theirs} {_PROCESS_FLAG}={','.join(_PROCESS_OPTIONS)}".strip()
    # We wait for every result at once, so dispatching ahead only costs time.
    if "jax_cpu_enable_async_dispatch" in jax.config.values:
        jax.config.update("jax_cpu_enable_async_dispatch", False)
