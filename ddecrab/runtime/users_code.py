"""The modules that a user wrote, which may change between two runs or share a name."""

import functools
import importlib
import io
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any
from uuid import uuid4

import cloudpickle
from cloudpickle.cloudpickle import list_registry_pickle_by_value

_imported: dict[str, ModuleType] = {}  # by the files that we have run


def _users_packages() -> set[str]:
    """Return the top names of the imported modules that are plain Python, and not installed."""
    theirs, others = set[str](), {"ddecrab", "__main__", "__mp_main__"}
    places = (sysconfig.get_path("stdlib"), "site-packages", "dist-packages")
    for name, module in list(sys.modules.items()):
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str):
            is_theirs = file.endswith(".py") and not any(place in file for place in places)
            (theirs if is_theirs else others).add(name.partition(".")[0])
    return (theirs - others) & sys.modules.keys()


def _forget(packages: set[str]) -> dict[str, ModuleType]:
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in names}


@contextmanager
def imports_from(folder: Path) -> Iterator[None]:
    """Let a file import those beside it as they are now, unless the session has imported them."""
    _forget({name for name, module in _imported.items() if sys.modules.get(name) is module})
    _imported.clear()
    importlib.invalidate_caches()
    namesakes = {
        name
        for name in _users_packages()
        if (found := PathFinder.find_spec(name, [str(folder)]))
        and found.origin != getattr(sys.modules[name], "__file__", None)
    }
    set_aside, before = _forget(namesakes), _users_packages()
    sys.path.insert(0, str(folder))
    # Python would trust the bytecode of a file that is edited within a second and keeps its size.
    writes_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes_none
        sys.path.remove(str(folder))
        _forget(namesakes)
        _imported.update({name: sys.modules[name] for name in _users_packages() - before})
        sys.modules.update(set_aside)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Python would pickle a function under ``functools.cache`` by its name alone."""
        if type(value) is type(functools.cache(len)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., object], options: dict[str, Any]) -> Callable[..., object]:
    return functools.lru_cache(**options)(function)


def pickled_whole(value: object) -> bytes | None:
    """Pickle a value with all of the user's code that it reaches, if that can be done."""
    names = _users_packages() - list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if sys.modules[name].__name__ == name]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(buffer := io.BytesIO()).dump(value)
        return buffer.getvalue()
    except Exception:
        return None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def code_identity(pickled: bytes | None) -> str:
    """Return what changes with a user's code. If nothing can tell that, it is new each time."""
    if pickled is None:
        return uuid4().hex
    # cloudpickle gives each class a random id in each process.
    for random_id in list(getattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", ())):
        pickled = pickled.replace(random_id.encode(), b"")
    return pickled.hex()
