"""Where caches and shipped data live, and how results reach the disk whole or not at all."""

import json
import math
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

from ddecrab.errors import InputError

PathLike = str | os.PathLike[str]


def cache_folder(name: str, for_libraries: bool = False) -> Path:
    """Return a folder in the user's cache, or a temporary one if that cannot serve."""
    folder = platformdirs.user_cache_path("ddecrab") / name
    # In such a locale threadpoolctl fails on the path of any loaded library that is not ASCII.
    if for_libraries and sys.getfilesystemencoding() != "utf-8" and not str(folder).isascii():
        return _stand_in(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return _stand_in(folder)
    return folder if os.access(folder, os.W_OK) else _stand_in(folder)


@cache
def _stand_in(folder: Path) -> Path:
    return Path(tempfile.mkdtemp(prefix="ddecrab-"))


def shipped_data() -> Path:
    """Return the folder of example stocks: inside an installed wheel, or atop a checkout."""
    package = Path(__file__).parent
    return package / "_data" if (package / "_data").is_dir() else package.parent / "data"


def _hidden_sibling(path: Path) -> Path:
    return path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")


def require_free(folder: PathLike, overwrite: bool, marker: str) -> Path:
    """Check, before any long work, that ``folder`` may be written. Return its full path.

    Overwriting is confined to folders that hold ``marker``, the file by which we know our own
    output, so that a slip such as ``--out . --overwrite`` destroys nothing.
    """
    path = Path(folder).expanduser().resolve()
    if path.exists() and not path.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    if path.is_dir() and any(path.iterdir()):
        if not (path / marker).exists():
            raise InputError(f"{folder} holds other files. Give a new or empty folder.")
        if not overwrite:
            raise InputError(f"{folder} already holds results. Give another, or pass --overwrite.")
    ancestor = next(parent for parent in path.parents if parent.exists())
    if not ancestor.is_dir() or not os.access(ancestor, os.W_OK):
        raise InputError(f"Cannot create {folder}: {ancestor} is not a writable folder.")
    return path


@contextmanager
def atomic_folder(folder: PathLike, overwrite: bool, marker: str) -> Iterator[Path]:
    """Yield an empty folder that takes the place of ``folder`` once the block succeeds."""
    path = require_free(folder, overwrite, marker)
    staging = _hidden_sibling(path)
    staging.mkdir(parents=True)
    try:
        yield staging
        require_free(folder, overwrite, marker)  # another run may have finished meanwhile
        previous = _hidden_sibling(path)
        if path.exists():
            path.rename(previous)
        staging.rename(path)
        shutil.rmtree(previous, ignore_errors=True)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def next_numbered(parent: Path) -> Path:
    """Return ``parent/N`` for the first N after all that are there, so that no run is lost."""
    return parent / str(max((int(path.name) for path in numbered(parent)), default=0) + 1)


def numbered(parent: Path) -> list[Path]:
    """Return the numbered folders in ``parent``, oldest first."""
    found = (path for path in parent.glob("*") if path.name.isdecimal() and path.is_dir())
    return sorted(found, key=lambda path: int(path.name))


@contextmanager
def atomic_file(file: PathLike) -> Iterator[Path]:
    """Yield a path to write, which takes the place of ``file`` once the block succeeds."""
    path = Path(file)
    path.parent.mkdir(parents=True, exist_ok=True)
    staging = _hidden_sibling(path)
    try:
        yield staging
        staging.replace(path)
    finally:
        staging.unlink(missing_ok=True)


def write_json(content: Any, path: Path) -> None:
    """Write strict JSON, in which a number that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    with atomic_file(path) as file:
        file.write_text(json.dumps(strict(content), indent=2, allow_nan=False) + "\n")
