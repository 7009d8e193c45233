"""A delay system: Python functions, kept in the symbolic form that engines compile."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import symengine
from jax import Array

import ddecrab.runtime.jax_setup  # noqa: F401  (switches on double precision)
from ddecrab.dde.slopes import PARAMETER
from ddecrab.dde.symbolic import Named, canonical, evaluated, symbols, traced
from ddecrab.errors import InputError

Equations = Callable[[Any, Callable[[float], Any], Any, dict[str, Any]], Sequence[Any]]
Impulse = Callable[[Any, Any, dict[str, Any]], Sequence[Any]]
Lag = Any  # a float, or an expression of the parameters


class System:
    """The equations du/dt = ``equations(u, past, forcing, params)``.

    ``u[i]`` is a state now, ``past(lag)[i]`` that state ``lag`` ago, ``forcing[j]`` a series of
    data now, and ``params`` a dict. ``parameters`` gives the shape of each of its entries, ``()``
    for a number. A lag is a constant, or is made of parameters. The function returns a derivative
    for each state, and may use arithmetic and the functions of ``ddecrab.dde``, but may not branch
    on its arguments.

    An impulse adds its amount to one state, unless ``impulses`` names other kinds. Each of those
    is a function ``(u, amount, params)`` that returns the change in each state, such as
    ``[-amount * u[0]]`` for a share harvested.

    The functions are called once, here. A system holds no Python code, and so can go to a worker.
    """

    def __init__(
        self,
        equations: Equations,
        states: int,
        parameters: Mapping[str, tuple[int, ...]],
        forcings: int = 0,
        impulses: Mapping[str, Impulse] | None = None,
    ) -> None:
        self.states = states
        self.forcings = forcings
        self.shapes = {name: tuple(shape) for name, shape in parameters.items()}

        # Generated code sees these names only, never a user's.
        self.state_symbols = symbols("u_{}", states)
        self.forcing_symbols = symbols("f_{}", forcings)
        count = sum(map(math.prod, self.shapes.values()))
        self.parameter_symbols = symbols(PARAMETER + "{}", count)
        self.amount_symbol = symengine.Symbol("amount")
        self.past_symbols: dict[Lag, np.ndarray] = {}

        u, p = self.state_symbols, self.named(self.parameter_symbols)
        self.derivatives = traced(
            "the equations", equations, u, self._past, self.forcing_symbols, p
        )
        if len(self.derivatives) != states:
            raise InputError(
                f"The equations give {len(self.derivatives)} rates for {states} states. Return "
                "one for each state, in their order."
            )
        self.lags = tuple(self.past_symbols)
        self.moving_lags = tuple(k for k, x in enumerate(self.lags) if not isinstance(x, float))

        self.impulse_kinds = tuple(impulses or ())
        self.jumps = [
            traced(f"the impulse '{name}'", function, u, self.amount_symbol, p)
            for name, function in (impulses or {}).items()
        ] or [[self.amount_symbol * int(i == k) for i in range(states)] for k in range(states)]
        for name, changes in zip(self.impulse_kinds, self.jumps, strict=False):
            if len(changes) != states:
                raise InputError(
                    f"The impulse '{name}' gives {len(changes)} changes for {states} states."
                )
        texts = tuple(tuple(map(canonical, row)) for row in (self.derivatives, *self.jumps))
        lags = tuple(x if isinstance(x, float) else canonical(x) for x in self.lags)
        self._identity = (texts, lags, forcings, tuple(self.shapes.items()))

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._identity == other._identity

    def identity(self) -> tuple[Any, ...]:
        """Return plain data that change whenever the equations do."""
        return self._identity

    def evaluate(self, state: Array, lagged: Array, forcing: Array, params: Array) -> Array:
        """Return du/dt from numbers. ``lagged`` has a row for each of ``lags``."""
        values = self.valued(state, params) | dict(zip(self.forcing_symbols, forcing, strict=True))
        for k, i in self.lagged_inputs():
            values[self.past_symbols[self.lags[k]][i]] = lagged[k, i]
        return jnp.stack(evaluated(self.derivatives, values))

    def lags_at(self, params: Array) -> Array:
        """*Traced.* Return every lag, from the flat parameters."""
        values = dict(zip(self.parameter_symbols, params, strict=True))
        return jnp.stack(evaluated(map(symengine.sympify, self.lags), values))

    def lags_given(self, params: Iterable[float]) -> list[float]:
        """Return the same from plain numbers."""
        if not self.moving_lags:
            return list(self.lags)
        values = dict(zip(self.parameter_symbols, map(float, params), strict=True))
        return [float(symengine.sympify(lag).subs(values)) for lag in self.lags]

    @property
    def is_in_lags(self) -> dict[str, Any]:
        """By parameter, whether each of its elements is part of a lag."""
        used = set().union(*(self.lags[k].free_symbols for k in self.moving_lags))
        return self.named(np.array([x in used for x in self.parameter_symbols], bool))

    def restated(self, past: Callable[[Lag], Any], forcing: Any) -> list[symengine.Basic]:
        """Return the rates for a system that has the same parameters, and these states first."""
        meaning = dict(zip(self.forcing_symbols, forcing, strict=True))
        for lag, own in self.past_symbols.items():
            meaning |= dict(zip(own, past(lag), strict=False))
        return [rate.xreplace(meaning) for rate in self.derivatives]

    def jump(self, state: Array, kind: Array, amount: Array, params: Array) -> Array:
        """Return the change that one impulse makes. A kind of -1 makes none."""
        values = self.valued(state, params) | {self.amount_symbol: amount}
        changes = [jnp.stack(evaluated(own, values)) for own in self.jumps]
        return jnp.select([kind == k for k in range(len(changes))], changes)

    def valued(self, state: Any, params: Any) -> dict[Any, Any]:
        """Pair the symbols of the states and of the flat parameters with these values."""
        pairs = zip([*self.state_symbols, *self.parameter_symbols], [*state, *params], strict=True)
        return dict(pairs)

    def flatten(self, params: Mapping[str, Any]) -> Array:
        """Return this system's entries of ``params`` as one vector."""
        for name, shape in self.shapes.items():
            if name not in params or np.shape(params[name]) != shape:
                raise InputError(f"The system needs a parameter '{name}' of shape {shape}.")
        parts = [jnp.ravel(jnp.asarray(params[name], dtype=float)) for name in self.shapes]
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    def named(self, vector: Any) -> dict[str, Any]:
        """Invert ``flatten``."""
        named, first = Named(), 0
        for name, shape in self.shapes.items():
            last = first + math.prod(shape)
            named[name] = vector[first:last].reshape(shape) if shape else vector[first]
            first = last
        return named

    def lagged_inputs(self) -> list[tuple[int, int]]:
        """Return the (index of lag, state) pairs that the equations really use."""
        used = set().union(*(derivative.free_symbols for derivative in self.derivatives))
        return [
            (k, i)
            for k, own in enumerate(self.past_symbols.values())
            for i, symbol in enumerate(own)
            if symbol in used
        ]

    def states_behind(self, expressions: Iterable[symengine.Basic]) -> tuple[int, ...]:
        """Return the states in these expressions, and all that their rates depend on in turn."""
        rows = (self.state_symbols, *self.past_symbols.values())
        state_of = {symbol: i for row in rows for i, symbol in enumerate(row)}
        found, pending = set[int](), list(expressions)
        while pending:
            new = {state_of[x] for x in pending.pop().free_symbols if x in state_of} - found
            found |= new
            pending += [self.derivatives[i] for i in new]
        return tuple(sorted(found))

    def echoes(self, kinds: Iterable[int]) -> bool:
        """Tell whether an impulse of one of these kinds comes back through a lag."""
        reached = {i for k in set(kinds) for i, change in enumerate(self.jumps[k]) if change != 0}
        for _ in range(self.states):
            moved = {self.state_symbols[i] for i in reached}
            reached |= {i for i, rate in enumerate(self.derivatives) if rate.free_symbols & moved}
        return any(state in reached for _, state in self.lagged_inputs())

    def _past(self, lag: Lag) -> np.ndarray:
        if isinstance(lag, symengine.Basic) and lag.free_symbols:
            if not lag.free_symbols <= set(self.parameter_symbols):
                raise InputError(
                    "A lag must be a constant or a parameter. It cannot follow a state or the "
                    "forcing."
                )
        elif not 0 <= (lag := float(lag)) < math.inf:
            raise InputError(f"A lag must be a constant of at least zero, not {lag:g}.")
        elif lag == 0:
            return self.state_symbols
        fresh = symbols(f"z{len(self.past_symbols)}_{{}}", self.states)
        return self.past_symbols.setdefault(lag, fresh)
