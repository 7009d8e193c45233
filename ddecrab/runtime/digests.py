"""Hashes that name cached work: of data, of our own code, and of the machine that runs it."""

import hashlib
import platform
import sys
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

# These decide our numbers, or how our objects are pickled.
LIBRARIES = ("jax", "jaxlib", "numpyro", "numpy", "scipy", "pandas", "pydantic", "symengine")


def digest(value: Any) -> str:
    """Hash nested plain data, arrays and tables. Other objects offer their ``identity()``."""
    hashed = hashlib.sha256()

    def add(item: Any) -> None:
        is_array = hasattr(item, "dtype") and not isinstance(item, np.generic)
        if hasattr(item, "identity"):
            add(item.identity())
        elif isinstance(item, Mapping) or hasattr(item, "columns"):
            add(sorted(((str(key), part) for key, part in item.items()), key=lambda pair: pair[0]))
        elif is_array and item.dtype.kind in "biuf":
            hashed.update(f"{item.dtype}{item.shape}".encode())
            hashed.update(np.ascontiguousarray(item).ravel().data)
        elif is_array:
            hashed.update(repr(item.tolist()).encode())
        elif isinstance(item, list | tuple):
            hashed.update(f"[{len(item)}:".encode())
            for part in item:
                add(part)
        else:
            hashed.update(f"{item.item() if isinstance(item, np.generic) else item!r},".encode())

    add(value)
    return hashed.hexdigest()[:32]


@cache
def code_digest() -> str:
    """Hash our code, Python's version and the libraries', so that no change reuses old work."""
    root = Path(__file__).parents[1]
    files = sorted(file for file in root.rglob("*") if file.suffix in (".py", ".hpp"))
    # A checkout on Windows may end its lines otherwise.
    sources = [hashlib.sha256(f.read_bytes().replace(b"\r\n", b"\n")).hexdigest() for f in files]
    return digest([sources, sys.version_info[:2], [version(name) for name in LIBRARIES]])


@cache
def machine() -> str:
    """Describe the processor. Machine code is tuned to it, and a cluster may share one cache."""
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{sys.platform} {platform.machine()} {features}"
