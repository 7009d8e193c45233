"""JAX as ddecrab needs it: double precision, tuned for small models, and cached between runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jaxlib

from ddecrab.files import cache_folder

# XLA's defaults suit large arrays. Ours are small, and these compile them about five times
# faster and run them about three times faster. XLA aborts on a flag that it does not know, so
# they are set only for the release line that they were tried on; any other is merely slower.
_TUNED_FOR = "0.10."
_XLA_FLAGS = {
    "xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=100000000,"
    "xla_cpu_disable_loop_unrolling=1,xla_cpu_disable_slp_vectorizer=1",
    "xla_backend_optimization_level": "2",
    "xla_cpu_enable_concurrency_optimized_scheduler": "false",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": "1",
    "xla_cpu_use_fusion_emitters": "false",
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_llvm_disable_expensive_passes": "true",
}


def _tune() -> None:
    theirs = os.environ.get("XLA_FLAGS", "")
    ours = [f"--{flag}={value}" for flag, value in _XLA_FLAGS.items() if flag not in theirs]
    if jaxlib.__version__.startswith(_TUNED_FOR):
        os.environ["XLA_FLAGS"] = " ".join([theirs, *ours]).strip()
    # We wait for every result at once, so dispatching ahead only costs time.
    jax.config.update("jax_cpu_enable_async_dispatch", False)


jax.config.update("jax_enable_x64", True)
if not jax.config.values.get("jax_compilation_cache_dir"):
    jax.config.update("jax_compilation_cache_dir", str(cache_folder("xla")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
if os.environ.get("DDECRAB_TUNE_XLA") != "0":
    _tune()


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
