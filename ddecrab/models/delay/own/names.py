"""How a user's equations reach states, forcing and parameters by their names."""

import keyword
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from ddecrab.dde.symbolic import Named
from ddecrab.errors import InputError, suggestion

Names = str | Sequence[str]
BUILT_IN = ("K", "q", "sigma_o", "u0")  # every model has these parameters


class Row(tuple[Any, ...]):
    """States or forcing: ``u[1]``, ``u.adults`` and ``u["adults"]`` all work, as does unpacking."""

    def __new__(cls, kind: str, names: Sequence[str], values: Iterable[Any]) -> Self:
        row = super().__new__(cls, values)
        vars(row).update(zip(names, row, strict=True), _kind=kind, _names=names)
        return row

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return getattr(self, key)
        if isinstance(key, int) and not -len(self) <= key < len(self):
            raise InputError(f"there is no {self._kind} {key}. They count from 0: {self._names}.")
        return super().__getitem__(key)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        known = suggestion(name, self._names) if self._names else "The model names none."
        raise InputError(f"there is no {self._kind} '{name}'. {known}")


class Parameters(Named):
    """``p["r"]`` and ``p.r`` both work."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __missing__(self, name: str) -> Any:
        if name == "K":
            raise InputError(
                "states are shares of K already, so write u where a paper has B/K. To turn an "
                'amount into such a share, divide it by p["capacity"]. If your states are in '
                "their own units, call your parameter something else."
            )
        if name in BUILT_IN:
            raise InputError(f"'{name}' is a parameter of every model. Call yours something else.")
        own = [known for known in self if known != "capacity"]
        raise InputError(
            f"'{name}' has no prior. Add it to parameters, with a prior or a fixed value. "
            + (f"So far they are: {', '.join(own)}." if own else "")
        )


class Labelled(np.ndarray):
    """A parameter whose elements have names: ``p.start.hare`` and ``p.start["hare"]`` both work."""

    labels: Sequence[str] = ()

    @classmethod
    def of(cls, values: Any, labels: Sequence[str]) -> Self:
        array = np.array(values).view(cls)
        array.labels = labels
        return array

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return np.asarray(self)[key]
        if key not in self.labels:
            raise InputError(f"there is no element '{key}'. {suggestion(key, self.labels)}")
        return np.asarray(self)[self.labels.index(key)]

    def __getattr__(self, name: str) -> Any:
        if name not in self.labels:
            raise AttributeError(f"there is no element '{name}'. {suggestion(name, self.labels)}")
        return self[name]


def checked_names(kind: str, given: Any) -> tuple[str, ...]:
    if not isinstance(given, Sequence):
        raise InputError(
            f'Give each {kind} by its name, as in ["recruits", "adults"], not {given!r}.'
        )
    names = (given,) if isinstance(given, str) else tuple(given)
    for name in names:
        is_word = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_word or name.startswith("_") or names.count(name) > 1:
            raise InputError(
                f"{name!r} cannot name a {kind}. Give each its own word of letters, digits and _."
            )
    return names
