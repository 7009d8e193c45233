"""Where caches and shipped data live, and how results reach the disk whole or not at all."""

import errno
import hashlib
import json
import math
import os
import shutil
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock

from ddecrab.errors import InputError
from ddecrab.runtime import ownership

PathLike = str | os.PathLike[str]
_PAUSE_SECONDS = (0.1, 0.4, 1.5)  # between tries of a rename
_LOCK_LIFE_SECONDS = 30 * 24 * 3600  # after its last use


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


def lock_of(folder: Path) -> FileLock:
    """Return the lock that a run holds while it changes the results in a folder."""
    name = hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:32]
    for lock in cache_folder("locks").glob("*"):
        with suppress(OSError):  # another run may be at the same task
            if lock.stat().st_mtime < time.time() - _LOCK_LIFE_SECONDS and lock.name != name:
                lock.unlink()
    return FileLock(cache_folder("locks") / name)


def atomic_folder(folder: PathLike, overwrite: bool, marker: str) -> AbstractContextManager[Path]:
    """The same as `replacing`, for a folder that passes `require_free` before and after."""
    check = partial(require_free, folder, overwrite, marker)
    return replacing(check(), marker, check)


@contextmanager
def replacing(
    folder: Path, marker: str, check: Callable[[], object] = lambda: None
) -> Iterator[Path]:
    """Yield an empty folder, whose files replace ours in ``folder`` once the block succeeds.

    If they cannot, or ``check`` then refuses, they are kept in a folder beside it.
    """
    staging = _hidden_sibling(folder)
    try:
        with _full_disk_named(folder):
            staging.mkdir(parents=True)
            yield staging
            (staging / ownership.LIST_NAME).unlink(missing_ok=True)
            files = _files_in(staging)
            if marker != ownership.STOCK:
                (staging / ownership.LIST_NAME).touch()
                ownership.record(staging, files)
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    try:
        with lock_of(folder):
            check()  # another run may have finished meanwhile
            _exchange(staging, folder, marker)
    except (InputError, OSError) as error:
        with suppress(OSError):
            staging = staging.rename(f"{folder}-new-{uuid.uuid4().hex[:4]}")
        raise InputError(f"{str(error).rstrip('.')}. The new results are in {staging}.") from error
    shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _full_disk_named(folder: Path) -> Iterator[None]:
    """The system names no file when a write fails, or else a hidden one."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.filename = str(folder)
        raise


def _patiently(rename: Callable[[Path], Path], target: Path) -> Path:
    """Windows refuses to rename a file that is open, if only for a moment in a virus scanner."""
    for seconds in _PAUSE_SECONDS:
        with suppress(PermissionError):
            return rename(target)
        time.sleep(seconds)
    return rename(target)


def _files_in(folder: Path) -> dict[str, Path]:
    found = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path for path in found}


def _exchange(staging: Path, folder: Path, marker: str) -> None:
    """Move our old files out and the new ones in. A user's files never move at all.

    The marker leaves first and arrives last, so that a mixture is never taken for a result.
    """
    if not folder.exists():
        _patiently(staging.rename, folder)
        return
    previous, moves = _hidden_sibling(folder), []

    def move(source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        _patiently(source.rename, target)
        moves.append((source, target))

    old = sorted(ownership.replaced_in(folder, marker), key=lambda path: path != folder / marker)
    new = _files_in(staging)
    try:
        for path in old:
            move(path, previous / path.relative_to(folder))
        kept = [name for name in new if ownership.is_there(folder / name)]
        for name in sorted(new.keys() - kept, key=lambda name: name == marker):
            move(new[name], folder / name)
    except BaseException as error:
        for source, target in reversed(moves):
            with suppress(OSError):
                if not source.exists():
                    _patiently(target.rename, source)
        if _files_in(previous):
            where = f"Some or all of the earlier results are in {previous}."
            raise InputError(f"Cannot replace {folder} ({error}). {where}") from error
        shutil.rmtree(previous, ignore_errors=True)
        if isinstance(error, OSError):
            raise InputError(f"Cannot replace {folder} ({error}). Close its files.") from error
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


@contextmanager
def atomic_file(file: PathLike) -> Iterator[Path]:
    """Yield a path to write, which takes the place of ``file`` once the block succeeds."""
    path = Path(file)
    path.parent.mkdir(parents=True, exist_ok=True)
    staging = _hidden_sibling(path)
    try:
        with _full_disk_named(path.parent):
            yield staging
        _patiently(staging.replace, path)
    finally:
        staging.unlink(missing_ok=True)


def json_text(content: Any) -> str:
    """Return strict JSON, in which a number that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if hasattr(value, "tolist"):
            return strict(value.tolist())
        if isinstance(value, Mapping):
            return {str(key): strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(content), indent=2, allow_nan=False, default=str) + "\n"


def write_json(content: Any, path: Path) -> None:
    with atomic_file(path) as file:
        file.write_text(json_text(content))
