"""Finished jobs on disk, each named by a hash of all that determines it."""

import hashlib
import zipfile
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ddecrab
from ddecrab.files import atomic_file
from ddecrab.jobs.work import Result

FORMAT_VERSION = 1
_COMPUTING_PACKAGES = ("dde", "stocks", "models", "inference", "advice", "checks", "sweeps")


def digest(value: Any) -> str:
    """Hash nested plain data, arrays and tables. Other objects offer their ``identity()``."""
    hashed = hashlib.sha256()

    def add(item: Any) -> None:
        if hasattr(item, "identity"):
            add(item.identity())
        elif isinstance(item, Mapping | pd.DataFrame):
            add(sorted(((str(key), part) for key, part in item.items()), key=lambda pair: pair[0]))
        elif isinstance(item, np.ndarray | pd.Series) and item.dtype.kind in "biuf":
            hashed.update(f"{item.dtype}{item.shape}".encode())
            hashed.update(np.ascontiguousarray(item).ravel().data)
        elif isinstance(item, np.ndarray | pd.Series):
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
    """Hash the code that computes, so that an upgrade or an edited equation reuses no old job."""
    root = Path(ddecrab.__file__).parent
    found = (file for name in _COMPUTING_PACKAGES for file in (root / name).rglob("*"))
    files = sorted(file for file in found if file.suffix in (".py", ".hpp"))
    sources = [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
    return digest([sources, [version(name) for name in ("jax", "numpyro", "numpy", "scipy")]])


def save(folder: Path, key: str, result: Result) -> None:
    with atomic_file(folder / f"{key}.npz") as file:
        arrays: dict[str, Any] = result | {"format_version": np.array(FORMAT_VERSION)}
        np.savez(file, **arrays)


def load(folder: Path, key: str) -> Result | None:
    """Return a stored result. One that is absent, damaged or of another format is to do again."""
    try:
        with (folder / f"{key}.npz").open("rb") as file, np.load(file, allow_pickle=False) as held:
            result = dict(held)
        return result if result.pop("format_version") == FORMAT_VERSION else None
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        return None
