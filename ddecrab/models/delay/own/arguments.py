"""What a user's functions are called with, and a check that they do not branch on it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np

from ddecrab.dde.symbolic import Named
from ddecrab.errors import InputError, suggestion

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
                'amount into such a share, divide it by p["capacity"].'
            )
        if name in BUILT_IN:
            raise InputError(f"'{name}' is a parameter of every model. Call yours something else.")
        own = [known for known in self if known != "capacity"]
        raise InputError(
            f"'{name}' has no prior. Add it to parameters, with a prior or a fixed value. "
            + (f"So far they are: {', '.join(own)}." if own else "")
        )


def require_no_branch(
    what: str,
    expressions: Sequence[Any],
    again: Callable[[dict[Any, Any]], Sequence[Any]],
    symbols: Sequence[Any],
) -> None:
    """Catch ``if x == 0`` and ``if x``, which Python answers for a symbol without complaint.

    ``again(values)`` calls the function on numbers. It must give what its expressions give.
    """
    usual = dict(zip(symbols, np.linspace(0.3, 0.7, len(symbols)), strict=True))
    for values in (usual | {symbol: np.float64(x)} for symbol in symbols for x in (0, 1)):
        pairs = np.zeros((2, 0))
        with suppress(Exception), np.errstate(all="ignore"):  # they may well be undefined at zero
            numbers = {symbol: float(x) for symbol, x in values.items()}
            pairs = np.array([again(values), [x.subs(numbers) for x in expressions]], float)
        finite = pairs[:, np.isfinite(pairs).all(axis=0)]
        if not np.allclose(finite[0], finite[1], rtol=1e-9, atol=1e-12):
            raise InputError(
                f"{what} branch on a state, the forcing or a parameter, as `if x == 0` does, or "
                "change from call to call. Use arithmetic, dde.maximum or dde.minimum instead."
            )
