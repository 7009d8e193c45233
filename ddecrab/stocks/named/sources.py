"""Published files: found in DDECRAB_DATA or the cache, or else downloaded, and always verified."""

import os
import shutil
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import Field

from ddecrab.errors import InputError, require_choice
from ddecrab.runtime.files import atomic_file, cache_folder, shipped_data
from ddecrab.runtime.ownership import checksum_of
from ddecrab.runtime.progress import progress_bar
from ddecrab.settings import Settings, parse, read_toml

_TIMEOUT_SECONDS = 20
_TRIES = 3
_MOST_NAMED = 10


class Source(Settings):
    """One folder of an author's repository, at a pinned commit."""

    url: str
    sha256: dict[str, str]  # by file name
    original: dict[str, str] = Field(default_factory=dict)  # paths under ``url``, where they differ


class DataSet(Settings):
    """A name that stands for a stock, or for a file that is no stock."""

    description: str
    format: Literal["tidy", "workspace", "admb", "table", "folder", "areas"]
    files: tuple[str, ...] = ()  # as under DDECRAB_DATA; none for what ships with the package
    curves_from: str | None = None
    weight_unit: str | None = None  # of a GMACS run whose own label is wrong


class Catalogue(Settings):
    """The content of data/sources.toml."""

    names: dict[str, DataSet]
    folders: dict[str, Source]


@cache
def catalogue() -> Catalogue:
    path = shipped_data() / "sources.toml"
    return parse(Catalogue, read_toml(path), str(path))


def files_of(name: str) -> tuple[str, ...]:
    """Return the paths of a named data set's files, as under DDECRAB_DATA."""
    entry, folders = catalogue().names[name], catalogue().folders
    every = (f"{folder}/{file}" for folder, source in folders.items() for file in source.sha256)
    return tuple(every) if entry.format == "folder" else entry.files


def named_files(name: str) -> list[Path]:
    """Return the files of a named data set, fetching any that are missing."""
    require_choice("data set", name, catalogue().names)
    files = files_of(name)
    return source_files(files) if files else [shipped_data() / name]


def source_file(file: str) -> Path:
    """Return a published file, given its path under DDECRAB_DATA."""
    return source_files([file])[0]


def source_files(files: Sequence[str]) -> list[Path]:
    """Return published files under one root, since readers look for some beside others."""
    own = [_own_copy(file) for file in files]
    if all(own):
        return [path for path in own if path]
    root = cache_folder("data")
    cached = [root / file for file in files]
    for file, copy, path in zip(files, own, cached, strict=True):
        if _is_intact(path, file):
            continue
        if copy is None:
            _download(file, path, files)
        else:
            with atomic_file(path) as staging:
                shutil.copyfile(copy, staging)
    return cached


def whereabouts(name: str) -> str:
    """Say where a named data set would come from, without fetching it."""
    files, folder = files_of(name), data_folder()
    if not files:
        return "shipped"
    elsewhere = [file for file in files if not (folder and (folder / file).is_file())]
    if not elsewhere:
        return "in DDECRAB_DATA"
    cached = all(_is_intact(cache_folder("data") / file, file) for file in elsewhere)
    return "cached" if cached else "to download"


def data_folder() -> Path | None:
    folder = os.environ.get("DDECRAB_DATA")
    return Path(folder).expanduser() if folder else None


def _address_and_digest(file: str) -> tuple[str, str]:
    folder, _, name = file.rpartition("/")
    require_choice("folder of published files", folder, catalogue().folders)
    source = catalogue().folders[folder]
    require_choice("published file", name, source.sha256)
    return f"{source.url}/{source.original.get(name, name)}", source.sha256[name]


def _is_intact(path: Path, file: str) -> bool:
    try:
        return checksum_of(path) == _address_and_digest(file)[1]
    except OSError:
        return False


def _own_copy(file: str) -> Path | None:
    folder = data_folder()
    if folder is None or not (folder / file).exists():
        return None
    if not _is_intact(folder / file, file):
        raise InputError(
            f"{folder / file} is not the published file: its SHA-256 differs. Replace it with "
            f"{_address_and_digest(file)[0]}, or give its path as the stock to read it as it is."
        )
    return folder / file


def _fetch(url: str, path: Path, file: str) -> bool:
    """Tell whether the file came intact. A download that began but was cut is tried again."""
    import pooch  # slow to import, and seldom needed

    for tries_left in reversed(range(_TRIES)):
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(url, str(path), None)
        except OSError as error:
            # The errors of asking (no connection, or a refusal) carry their request.
            if not tries_left or getattr(error, "request", None) is not None:
                raise
        if _is_intact(path, file):
            return True
    return False


def _download(file: str, path: Path, wanted: Sequence[str]) -> None:
    url, digest = _address_and_digest(file)
    try:
        with progress_bar(f"Downloading {file}"), atomic_file(path) as staging:
            if not _fetch(url, staging, file):
                raise InputError(
                    f"The download from {url} does not have the SHA-256 {digest}, and was "
                    f"discarded. Try again, or save the published file as {path}."
                )
    except OSError as error:  # which includes every error of the network
        status = getattr(getattr(error, "response", None), "status_code", None)
        reason = f"the server answered {status}" if status else error.strerror or "no connection"
        folder = data_folder()
        own = f"{folder / file}" if folder else f"{file} under the folder named by DDECRAB_DATA"
        rest = [other for other in wanted if other != file]
        others = ", ".join(rest) if len(rest) < _MOST_NAMED else f"{len(rest)} other files"
        raise InputError(
            f"Cannot download {file} ({reason}). Fetch {url} by other means, and save it as "
            f"{path}, or as {own}." + (f" This data set also needs {others}." if others else "")
        ) from None
