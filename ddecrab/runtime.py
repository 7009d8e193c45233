"""JAX as ddecrab needs it: double precision, with compiled code kept between runs."""

import os

import jax

from ddecrab.files import cache_folder

jax.config.update("jax_enable_x64", True)
if not jax.config.values.get("jax_compilation_cache_dir"):
    jax.config.update("jax_compilation_cache_dir", str(cache_folder("xla")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
