"""Python functions as symbolic expressions, and those expressions as text or as JAX arithmetic."""

import math
import operator
import traceback
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import symengine
from jax import Array

from ddecrab.dde.functions import maximum
from ddecrab.dde.slopes import is_edge, slope
from ddecrab.errors import InputError, suggestion

_JAX_NAMES = {
    "StrictLessThan": "less",
    "LessThan": "less_equal",
    "Equality": "equal",
    "Unequality": "not_equal",
    "ceiling": "ceil",
}
_NO_BRANCH = (
    "equations may not branch on a state, the forcing or a parameter. Use dde.maximum or "
    "dde.minimum in place of `if`, comparisons, max and min."
)
_OWN_FOLDER = Path(__file__).parents[1]


class Named(dict[str, Any]):
    """Parameters by name, which say so plainly if one is missing."""

    def __missing__(self, name: str) -> Any:
        known = suggestion(str(name), self) if self else ""
        raise InputError(f"'{name}' is not among the parameters. Add it there. {known}".strip())


def symbols(pattern: str, count: int) -> np.ndarray:
    return np.array([symengine.Symbol(pattern.format(i)) for i in range(count)], dtype=object)


def called(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function, and say where and why if it fails."""
    try:
        return function(*arguments)
    except Exception as error:
        raise InputError(f"In {what}{_place(error)}: {_explained(error)}") from error


def traced(what: str, function: Callable[..., Any], *arguments: Any) -> list[symengine.Basic]:
    """Call a user's function on symbols, and return its list of results as expressions."""
    results = called(what, function, *arguments)
    try:
        listed = None if isinstance(results, Mapping | str | set) else list(results)
        expressions = [symengine.sympify(float(x) if isinstance(x, Array) else x) for x in listed]  # type: ignore[union-attr]
    except (TypeError, symengine.SympifyError):
        raise InputError(
            f"In {what}: return a list with a value for each, not {results!r}."
        ) from None
    if any(map(_compares, expressions)):
        raise InputError(f"In {what}: {_NO_BRANCH}")
    if not all(map(_is_real, expressions)):
        raise InputError(
            f"In {what}: a constant is no real number. Look for a division by zero, or a root or "
            "logarithm of a negative number."
        )
    return list(map(_without_abs, expressions))


def _is_real(x: symengine.Basic) -> bool:
    if not x.is_Number:
        return all(map(_is_real, x.args))
    try:
        return not math.isnan(float(x))
    except (TypeError, RuntimeError):
        return False


def is_exact_in_c(x: symengine.Basic) -> bool:
    """Tell whether ``x`` is a constant that SymEngine writes as C without loss."""
    if x.free_symbols:
        return False
    if not x.is_Number or (x.is_Rational and not x.is_Integer):
        return True
    return abs(float(x)) < 1e15 and float(symengine.ccode(x)) == float(x)


def _compares(x: symengine.Basic) -> bool:
    """Tell whether a comparison is used as a number, which has no derivative."""
    parts = x.args[::2] if isinstance(x, symengine.Piecewise) else x.args
    return bool(x.is_Relational or x.is_Boolean) or any(map(_compares, parts))


def _without_abs(x: symengine.Basic) -> symengine.Basic:
    while found := x.atoms(symengine.Abs):
        x = x.xreplace({one: maximum(one.args[0], -one.args[0]) for one in found})
    return x


def _place(error: Exception) -> str:
    """Name the last line of the user's own file that the error passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if _OWN_FOLDER not in Path(f.filename).parents]
    if not theirs:
        return ""
    last = [frame for frame in theirs if frame.filename == theirs[0].filename][-1]
    return f" ({Path(last.filename).name}, line {last.lineno})"


def _explained(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if "truth value" in str(error):
        return _NO_BRANCH
    hint = ""
    if isinstance(error, TypeError | RuntimeError):
        hint = " Use only arithmetic and the functions of ddecrab.dde, not those of NumPy or math."
    return f"{type(error).__name__}: {str(error).rstrip('.')}.{hint}"


def canonical(x: symengine.Basic) -> str:
    """Return a text that is equal for equal expressions, whatever SymEngine's order of terms."""
    if not x.args or x.is_Number:
        return repr(float(x)) if x.is_Number else str(x)
    parts = [canonical(part) for part in x.args]
    return f"{type(x).__name__}({','.join(sorted(parts) if x.is_Add or x.is_Mul else parts)})"


def evaluated(expressions: Iterable[symengine.Basic], values: Mapping[Any, Any]) -> list[Array]:
    """*Traced.* Compute the expressions from a value for each of their symbols."""
    return _computed(expressions, dict(values), guards_edges=True)


def _with_own_slopes(x: symengine.Basic, known: Mapping[Any, Any]) -> Array:
    """Compute ``x``, and have JAX differentiate it by the rules of slopes.py."""
    inputs = sorted(x.free_symbols, key=str)

    @jax.custom_jvp
    def function(*values: Array) -> Array:
        return _computed([x], dict(zip(inputs, values, strict=True)), guards_edges=False)[0]

    @function.defjvp
    def _(values: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Any]:
        slopes = evaluated(
            [slope(x, one) for one in inputs], dict(zip(inputs, values, strict=True))
        )
        return function(*values), sum(map(operator.mul, slopes, changes))

    return function(*(jnp.asarray(known[one], dtype=float) for one in inputs))


def _computed(
    expressions: Iterable[symengine.Basic], known: dict[Any, Any], guards_edges: bool
) -> list[Array]:
    def value(x: symengine.Basic) -> Any:
        if x not in known:
            known[x] = compute(x) if x.free_symbols else float(x)
        return known[x]

    def compute(x: symengine.Basic) -> Any:
        if guards_edges and not x.is_Relational and is_edge(x):
            return _with_own_slopes(x, known)
        if x.is_Add or x.is_Mul:
            parts = map(value, sorted(x.args, key=str))
            return reduce(operator.add if x.is_Add else operator.mul, parts)
        if x.is_Pow and x.base == symengine.E:
            return jnp.exp(value(x.exp))
        if x.is_Pow:
            return value(x.base) ** (int(x.exp) if x.exp.is_Integer else value(x.exp))
        if isinstance(x, symengine.Piecewise):
            *branches, (result, _) = zip(x.args[::2], x.args[1::2], strict=True)
            result = value(result)
            for chosen, when in reversed(branches):
                result = jnp.where(value(when), value(chosen), result)
            return result
        name = type(x).__name__
        if not hasattr(jnp, _JAX_NAMES.get(name, name)):
            raise InputError(f"The jax engine has no function {name}. Use those of ddecrab.dde.")
        return getattr(jnp, _JAX_NAMES.get(name, name))(*map(value, x.args))

    return [jnp.asarray(value(x), dtype=float) for x in expressions]
