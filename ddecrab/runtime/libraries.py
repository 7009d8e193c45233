"""The engines' shared libraries in the user's cache, and how XLA comes to know their calls."""

import ctypes
from functools import cache
from pathlib import Path

import jax

from ddecrab.runtime.files import cache_folder
from ddecrab.runtime.ownership import checksum_of

NATIVE_CALLS = ("solve_forward", "solve_backward")


def library_file(name: str) -> Path:
    return cache_folder("engines", for_libraries=True) / f"{name}.so"


def kept_library(name: str) -> ctypes.CDLL:
    """Load a library. One that is absent, damaged or will not load raises OSError."""
    file = library_file(name)
    # Loading a file that a full disk has cut short would crash the process.
    if file.with_suffix(".sha256").read_bytes() != checksum_of(file).encode():
        raise OSError(f"{file} is damaged")
    return ctypes.CDLL(str(file))


@cache
def register_native(name: str) -> None:
    library = kept_library(name)
    for call in NATIVE_CALLS:
        handler = jax.ffi.pycapsule(getattr(library, call))
        jax.ffi.register_ffi_target(f"{name}_{call}", handler, platform="cpu")
