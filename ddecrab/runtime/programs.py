"""XLA's machine code in the user's cache, found by its lowered text or, sooner, by a name.

JAX's own cache has only the first way, and tracing and lowering are most of the wait. JAX calls
this serialisation experimental. If it changes, nothing is kept, and runs are only slower to start.
"""

import ctypes
import hashlib
import os
import pickle
import re
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from ddecrab.runtime import jax_setup
from ddecrab.runtime.digests import digest, machine
from ddecrab.runtime.files import atomic_file, cache_folder
from ddecrab.runtime.libraries import register_native

_MOST_FILES = 1000  # half are names, and half are programs of about a megabyte


def load_named(name: str) -> tuple[Any, Any] | None:
    """Return the executable that has this name, and what was kept with it."""
    with suppress(Exception):
        text_digest, extra = _read(name)
        return _executable(text_digest), extra
    return None


def compile_once(lowered: Any, name: str | None, extra: Any) -> Any:
    """Return the executable of a lowered function, and keep it under ``name`` with ``extra``."""
    text = lowered.as_text()
    text_digest, executable = digest([text, _large_constants(lowered)]), None
    keepable = not re.search(r"custom_call @\w*(callback|python)", text)  # it dies with this run
    # Code from JAX's own cache, if the user has turned that on, serialises without its functions.
    keepable &= not jax.config.values.get("jax_compilation_cache_dir")
    with suppress(Exception):
        executable = _executable(text_digest)
    if executable is None:
        executable = lowered.compile(jax_setup.compiler_options() or None)
        _return_free_memory()
        if not keepable:
            return executable
        with suppress(Exception):
            from jax.experimental.serialize_executable import serialize

            libraries = set(re.findall(r"@(ddecrab_native_[0-9a-f]+)_solve", text))
            _write(text_digest, (serialize(executable), "@lapack_" in text, libraries))
    if name:
        with suppress(Exception):
            _write(name, (text_digest, extra))
    return executable


def _large_constants(lowered: Any) -> list[np.ndarray] | str:
    """JAX 0.12 leaves their values out of the text, and has no public way to ask for them."""
    try:
        return [np.asarray(constant) for constant in lowered._lowering.const_args]
    except (AttributeError, TypeError):
        return uuid.uuid4().hex  # so that no other program is taken for this one


def _return_free_memory() -> None:
    """The compiler frees hundreds of megabytes, which glibc would otherwise hold on to."""
    with suppress(Exception):
        ctypes.CDLL(None).malloc_trim(0)


def _executable(text_digest: str) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    (code, arguments, results), needs_lapack, libraries = _read(text_digest)
    for library in libraries:  # tracing, which we skip, would have done this
        register_native(library)
    if needs_lapack:  # JAX links it on lowering a use of it; the code would crash without
        jax.jit(jax.lax.linalg.lu).lower(jax.ShapeDtypeStruct((2, 2), float))
    return deserialize_and_load(code, arguments, results, execution_devices=jax.devices()[:1])


def _file(key: str) -> Path:
    compiler = [jaxlib.__version__, jax_setup.xla_flags(), jax_setup.wanted_options()]
    setting = [sys.version, machine(), jax.default_backend(), jax.__version__, compiler]
    return cache_folder("programs") / digest([key, setting])


def _write(key: str, value: Any) -> None:
    content, file = pickle.dumps(value), _file(key)
    with atomic_file(file) as staging:
        staging.write_bytes(hashlib.sha256(content).digest() + content)
    for least_used in sorted(file.parent.iterdir(), key=os.path.getmtime)[:-_MOST_FILES]:
        least_used.unlink()


def _read(key: str) -> Any:
    # Like the engines' libraries, these files are code that we wrote. They are never a user's.
    file = _file(key)
    stored = file.read_bytes()
    if stored[:32] != hashlib.sha256(stored[32:]).digest():
        raise OSError(f"{file} is damaged")
    file.touch()
    return pickle.loads(stored[32:])
