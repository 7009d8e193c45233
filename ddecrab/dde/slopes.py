"""Derivatives that stay finite at the edges of functions, where the chain rule gives 0 × ∞.

- A function that has gone flat passes on no slope, even if its argument is infinite. So
  ``exp(-k / cod)`` has a slope of 0 in k where there are no cod, and likewise a logistic switch
  whose ``exp`` has overflowed.
- A root has an infinite slope at zero, which is taken as 0. So ``sqrt(a * cod)`` has its true slope
  in a where there are no cod.
- A power has no slope in its exponent unless its base is above zero.

Expressions that cannot meet these edges get SymEngine's own derivative, and cost no more.
"""

from functools import cache
from typing import Any

import symengine

PARAMETER = "p_"  # how the symbol of a parameter starts
_ZERO = symengine.Integer(0)
_STEPS = (symengine.floor, symengine.ceiling)  # from % and //


def slope(x: symengine.Basic, symbol: symengine.Symbol) -> symengine.Basic:
    """Return the derivative of ``x`` with respect to ``symbol``."""
    if symbol not in x.free_symbols or isinstance(x, _STEPS):
        return _ZERO
    if not _holds_edge(x):
        return _without_idle_branches(x.diff(symbol))
    if x.is_Add:
        return symengine.Add(*(slope(part, symbol) for part in x.args))
    if x.is_Mul:
        others = (symengine.Mul(*x.args[:i], *x.args[i + 1 :]) for i in range(len(x.args)))
        pairs = zip(x.args, others, strict=True)
        return symengine.Add(*(slope(part, symbol) * rest for part, rest in pairs))
    if isinstance(x, symengine.Piecewise):
        slopes = [slope(value, symbol) for value in x.args[::2]]
        return _without_idle_branches(symengine.Piecewise(*zip(slopes, x.args[1::2], strict=True)))
    total = _ZERO
    for part, outer in zip(x.args, _outer_slopes(x), strict=True):
        if (inner := slope(part, symbol)) != 0:
            through = outer * inner
            if _is_unbounded(part, _is_whole_power(x)):
                through = _zero_if(symengine.Eq(outer, 0), through)
            total += through
    return total


def is_edge(x: symengine.Basic) -> bool:
    """Tell whether this function can be finite where the plain chain rule is not."""
    if isinstance(x, _STEPS) or _is_real_power(x):
        return True
    if x.is_Add or x.is_Mul:
        return False
    return any(_is_unbounded(part, _is_whole_power(x)) for part in _operands(x))


def _outer_slopes(x: symengine.Basic) -> list[symengine.Basic]:
    """Return the slope of a function in each of its own arguments."""
    if _is_real_power(x):
        base, power = x.args
        in_base = power * base ** (power - 1)
        in_base = _chosen(symengine.Eq(base, 0), _zero_if(symengine.Lt(power, 1), in_base), in_base)
        in_power = _zero_if(symengine.Eq(x, 0), x * symengine.log(base))
        return [in_base, _zero_if(symengine.Le(base, 0), in_power)]
    slopes, stand_in = [], symengine.Symbol("argument")
    for i, part in enumerate(x.args):
        function = x.func(*x.args[:i], stand_in, *x.args[i + 1 :])
        slopes.append(function.diff(stand_in).xreplace({stand_in: part}))
    return slopes


def _is_real_power(x: symengine.Basic) -> bool:
    return bool(x.is_Pow and x.base != symengine.E and not x.exp.is_Integer)


def _operands(x: symengine.Basic) -> tuple[symengine.Basic, ...]:
    return x.args[::2] if isinstance(x, symengine.Piecewise) else x.args


@cache
def _holds_edge(x: symengine.Basic) -> bool:
    # SymEngine's derivative of a maximum takes one branch whole, so only JAX's needs a guard.
    is_own = is_edge(x) and not isinstance(x, symengine.Piecewise)
    return is_own or any(map(_holds_edge, _operands(x)))


@cache
def _is_unbounded(x: symengine.Basic, in_ratio: bool) -> bool:
    """Tell whether finite inputs can make ``x`` infinite or undefined.

    Within a ratio, a parameter that divides is taken not to be zero. A guard costs nothing beside
    an exp, but it would slow every saturating term such as 1 / (1 + u / k).
    """
    if not x.free_symbols:
        return False
    is_trusted = in_ratio and all(symbol.name.startswith(PARAMETER) for symbol in x.free_symbols)
    is_bounded = _is_whole_power(x) and (is_trusted or x.exp > 0)
    if isinstance(x, symengine.log) or (x.is_Pow and not is_bounded):
        return True
    return any(_is_unbounded(part, in_ratio) for part in _operands(x))


def _is_whole_power(x: symengine.Basic) -> bool:
    return bool(x.is_Pow and x.exp.is_Integer)


def _zero_if(condition: Any, value: symengine.Basic) -> symengine.Basic:
    return _chosen(condition, _ZERO, value)


def _chosen(condition: Any, then: symengine.Basic, otherwise: symengine.Basic) -> symengine.Basic:
    if then == otherwise:
        return then
    return symengine.Piecewise((then, condition), (otherwise, True))


def _without_idle_branches(x: symengine.Basic) -> symengine.Basic:
    """Drop the branches that are zero either way, which SymEngine keeps."""
    while zeros := [
        one for one in x.atoms(symengine.Piecewise) if all(v == 0 for v in one.args[::2])
    ]:
        x = x.xreplace(dict.fromkeys(zeros, _ZERO))
    return x
