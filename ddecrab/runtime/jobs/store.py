"""Finished jobs on disk, each named by a hash of all that determines it."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ddecrab.runtime.files import atomic_file
from ddecrab.runtime.jobs.work import Result

FORMAT_VERSION = 1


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
