"""Where caches and shipped data live, and how results reach the disk whole or not at all."""

import json
import math
import os
import shutil
import sys
import tempfile
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

from ddecrab.errors import InputError
from ddecrab.runtime import ownership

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
    package = Path(__file__).parents[1]
    return package / "_data" if (package / "_data").is_dir() else package.parent / "data"


def _hidden_sibling(path: Path) -> Path:
    return path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")


def require_free(folder: PathLike, overwrite: bool, marker: str, source: Any = None) -> Path:
    """Check, before any long work, that ``folder`` may be written. Return its full path.

    Overwriting is confined to folders in which we wrote ``marker``, the file that tells their
    kind, so that a slip such as ``--out . --overwrite`` destroys nothing. ``source`` is the verb's
    input, which might itself be a file that we wrote.
    """
    path = Path(folder).expanduser().resolve()
    if path.exists() and not path.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    if path.is_dir() and any(path.iterdir()):
        if not ownership.holds_result(path, marker):
            raise InputError(f"{folder} holds other files. Give a new or empty folder.")
        if not overwrite:
            raise InputError(f"{folder} already holds results. Give another, or pass --overwrite.")
        if obstacles := ownership.in_the_way(path, marker):
            raise InputError(
                f"{obstacles[0]} is not as ddecrab wrote it, and is in the way of the new "
                "results. Move it out of that folder, or give another."
            )
        if isinstance(source, str | os.PathLike):
            given = Path(os.path.realpath(os.path.expanduser(source)))  # noqa: PTH111
            if given == path or given in ownership.replaced_in(path, marker):
                raise InputError(f"The results would replace {source}. Give another folder.")
    ancestor = next(parent for parent in path.parents if parent.exists())
    if not ancestor.is_dir() or not os.access(ancestor, os.W_OK):
        raise InputError(f"Cannot create {folder}: {ancestor} is not a writable folder.")
    return path


@contextmanager
def atomic_folder(folder: PathLike, overwrite: bool, marker: str) -> Iterator[Path]:
    """The same as `replacing`, for a folder that passes `require_free`."""
    with replacing(require_free(folder, overwrite, marker), marker) as staging:
        yield staging
        require_free(folder, overwrite, marker)  # another run may have finished meanwhile


@contextmanager
def replacing(folder: Path, marker: str) -> Iterator[Path]:
    """Yield an empty folder, whose files replace ours in ``folder`` once the block succeeds."""
    staging = _hidden_sibling(folder)
    staging.mkdir(parents=True)
    try:
        yield staging
        (staging / ownership.LIST_NAME).unlink(missing_ok=True)
        files = _files_in(staging)
        if marker != ownership.STOCK:
            (staging / ownership.LIST_NAME).touch()
            ownership.record(staging, files)
        if folder.exists():
            _exchange(staging, folder, marker)
        else:
            staging.rename(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _files_in(folder: Path) -> dict[str, Path]:
    found = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path for path in found}


def _exchange(staging: Path, folder: Path, marker: str) -> None:
    """Move our old files out and the new ones in. A user's files never move at all.

    The marker leaves first and arrives last, so that a mixture is never taken for a result.
    """
    previous, moves = _hidden_sibling(folder), []

    def move(source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
        moves.append((source, target))

    old = sorted(ownership.replaced_in(folder, marker), key=lambda path: path != folder / marker)
    new = _files_in(staging)
    try:
        for path in old:
            move(path, previous / path.relative_to(folder))
        kept = [name for name in new if ownership.is_there(folder / name)]
        for name in sorted(new.keys() - kept, key=lambda name: name == marker):
            move(new[name], folder / name)
    except BaseException:  # such as a file that is open in a spreadsheet
        for source, target in reversed(moves):
            target.rename(source)
        shutil.rmtree(previous, ignore_errors=True)
        raise
    shutil.rmtree(previous, ignore_errors=True)
    emptied = {folder / part for path in old for part in path.relative_to(folder).parents[:-1]}
    for subfolder in sorted(emptied, reverse=True):  # the deepest first
        with suppress(OSError):  # it still holds something
            subfolder.rmdir()
    for name in kept:
        _warn_of_kept(folder / name)


def rewrite(folder: Path, name: str, content: bytes) -> None:
    """Write one file of a result, unless a file of the user's has taken its name."""
    if ownership.is_there(folder / name) and not ownership.is_ours(folder, name):
        _warn_of_kept(folder / name)
        return
    with atomic_file(folder / name) as file:
        file.write_bytes(content)
        ownership.record(folder, {name: file})


def _warn_of_kept(path: Path) -> None:
    warnings.warn(
        f"{path} is not as ddecrab wrote it, so it was kept, and does not show these results. "
        "To have it written again, rename it or delete it.",
        stacklevel=1,
    )


def next_numbered(parent: Path) -> Path:
    """Return ``parent/N`` for the first N after all that are there, so that no run is lost."""
    return parent / str(max((int(path.name) for path in numbered(parent)), default=0) + 1)


def numbered(parent: Path) -> list[Path]:
    """Return all that has a number for its name in ``parent``, oldest first."""
    found = (path for path in parent.glob("*") if path.name.isdecimal())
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


def json_text(content: Any) -> str:
    """Return strict JSON, in which a number that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(content), indent=2, allow_nan=False) + "\n"


def write_json(content: Any, path: Path) -> None:
    with atomic_file(path) as file:
        file.write_text(json_text(content))
