"""Compiles shared libraries into the user's cache: once, and safely among processes."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from ddecrab.runtime.digests import machine
from ddecrab.runtime.files import atomic_file
from ddecrab.runtime.libraries import kept_library, library_file
from ddecrab.runtime.ownership import checksum_of


class CompilerError(RuntimeError):
    """There is no compiler, or it does not work."""


def library_name(kind: str, *ingredients: str) -> str:
    """Return a name that changes whenever the compiled code would."""
    digest = hashlib.sha256("\0".join([machine(), *ingredients]).encode()).hexdigest()
    return f"ddecrab_{kind}_{digest[:20]}"


def cached_library(name: str, build: Callable[[Path], None], calls: Sequence[str] = ()) -> Path:
    """Return the path of a library that loads. If there is none, ``build`` writes it to a path.

    A new library is kept only if it offers the ``calls``.
    """
    library = library_file(name)
    with FileLock(library.with_suffix(".lock")):
        with suppress(OSError):
            kept_library(name)
            return library
        try:
            with atomic_file(library) as staging:
                build(staging)
                loaded = ctypes.CDLL(str(staging))
                if missing := [call for call in calls if not hasattr(loaded, call)]:
                    raise CompilerError(f"the compiled library lacks {missing[0]}")
            library.with_suffix(".sha256").write_bytes(checksum_of(library).encode())
        except OSError as error:
            raise CompilerError(f"the compiled library is unusable ({error})") from error
    return library


def _tunings() -> list[list[str]]:
    """Return the ways to ask for code that suits this processor, the likeliest first."""
    ways = [["-march=native"], ["-mcpu=native"]]
    return ways[::-1] if platform.machine().lower() in ("arm64", "aarch64") else ways[:1]


def compile_library(source: str, flags: Sequence[str], target: Path) -> None:
    """Compile ``source`` to the shared library ``target``, with $CXX or the system's compiler."""
    found = next(filter(shutil.which, ["c++", "g++", "clang++"]), "")
    compiler = shlex.split(os.environ.get("CXX") or found)
    if not compiler or not shutil.which(compiler[0]):
        raise CompilerError("no C++ compiler was found")
    linking = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "source"
        file.write_text(source, encoding="utf-8")
        common = [*compiler, "-shared", "-fPIC", "-fno-math-errno", *linking, *flags, str(file)]
        for tuning in (*_tunings(), []):
            command = [*common, *tuning, "-o", str(target)]
            result = subprocess.run(command, capture_output=True, errors="replace", check=False)
            if result.returncode == 0:
                return
    lines = [line.replace(str(file), "") for line in result.stderr.splitlines() if "error" in line]
    raise CompilerError(f"{compiler[0]} failed" + (f" ({lines[0].strip()})" if lines else ""))
