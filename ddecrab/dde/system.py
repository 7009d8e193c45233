"""A delay system: one Python function, and the symbolic form that engines compile."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import symengine
from jax import Array

import ddecrab.runtime  # noqa: F401  (switches on double precision)
from ddecrab.errors import InputError

Equations = Callable[[Any, Callable[[float], Any], Any, dict[str, Any]], Sequence[Any]]


def _symbols(pattern: str, count: int) -> np.ndarray:
    return np.array([symengine.Symbol(pattern.format(i)) for i in range(count)], dtype=object)


class System:
    """The equations du/dt = ``equations(u, past, forcing, params)``.

    ``u[i]`` is a state now, ``past(lag)[i]`` that state a constant ``lag`` ago, ``forcing[j]`` a
    series of data now, and ``params`` a dict. ``parameters`` gives the shape of each of its
    entries, ``()`` for a number. The function returns a derivative for each state, and may use
    arithmetic and the functions of ``ddecrab.dde``, but may not branch on its arguments.
    """

    def __init__(
        self,
        equations: Equations,
        states: int,
        parameters: Mapping[str, tuple[int, ...]],
        forcings: int = 0,
    ) -> None:
        self.equations = equations
        self.states = states
        self.forcings = forcings
        self.shapes = {name: tuple(shape) for name, shape in parameters.items()}

        # Generated code sees these names only, never a user's.
        self.state_symbols = _symbols("u_{}", states)
        self.forcing_symbols = _symbols("f_{}", forcings)
        self.parameter_symbols = _symbols("p_{}", sum(map(math.prod, self.shapes.values())))
        self.past_symbols: dict[float, np.ndarray] = {}
        self.derivatives = self._trace()
        self.lags = tuple(self.past_symbols)
        self._identity = (str(self.derivatives), self.lags, forcings, tuple(self.shapes.items()))

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._identity == other._identity

    def identity(self) -> tuple[Any, ...]:
        """Return plain data that change whenever the equations do."""
        return self._identity

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.equations, self.states, self.shapes, self.forcings)

    def evaluate(self, state: Array, lagged: Array, forcing: Array, params: Array) -> Array:
        """Return du/dt from numbers. ``lagged`` has a row for each of ``lags``."""

        def past(lag: float) -> Array:
            return lagged[self.lags.index(float(lag))] if lag else state

        derivatives = self.equations(state, past, forcing, self._named(params))
        return jnp.stack([jnp.asarray(value, dtype=float) for value in derivatives])

    def flatten(self, params: Mapping[str, Any]) -> Array:
        """Return this system's entries of ``params`` as one vector."""
        for name, shape in self.shapes.items():
            if name not in params or np.shape(params[name]) != shape:
                raise InputError(f"The system needs a parameter '{name}' of shape {shape}.")
        parts = [jnp.ravel(jnp.asarray(params[name], dtype=float)) for name in self.shapes]
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    def lagged_inputs(self) -> list[tuple[int, int]]:
        """Return the (index of lag, state) pairs that the equations really use."""
        used = set().union(*(derivative.free_symbols for derivative in self.derivatives))
        return [
            (k, i)
            for k, symbols in enumerate(self.past_symbols.values())
            for i, symbol in enumerate(symbols)
            if symbol in used
        ]

    def echoes(self, states: Iterable[int]) -> bool:
        """Tell whether a jump in one of these states comes back through a lag."""
        reached = set(states)
        for _ in range(self.states):
            symbols = {self.state_symbols[i] for i in reached}
            reached |= {i for i, rate in enumerate(self.derivatives) if rate.free_symbols & symbols}
        return any(state in reached for _, state in self.lagged_inputs())

    def _named(self, vector: Any) -> dict[str, Any]:
        named, first = {}, 0
        for name, shape in self.shapes.items():
            last = first + math.prod(shape)
            named[name] = vector[first:last].reshape(shape) if shape else vector[first]
            first = last
        return named

    def _trace(self) -> list[symengine.Basic]:
        def past(lag: float) -> np.ndarray:
            if isinstance(lag, symengine.Basic) or not 0 <= lag < math.inf:
                raise InputError(f"A lag must be a constant of at least zero, not {lag}.")
            if lag == 0:
                return self.state_symbols
            fresh = _symbols(f"z{len(self.past_symbols)}_{{}}", self.states)
            return self.past_symbols.setdefault(float(lag), fresh)

        params = self._named(self.parameter_symbols)
        try:
            result = list(self.equations(self.state_symbols, past, self.forcing_symbols, params))
        except TypeError as error:
            raise InputError(
                "The equations must return a list, and use only arithmetic and the functions of "
                f"ddecrab.dde, with maximum or minimum in place of `if`. Python said: {error}"
            ) from error
        if len(result) != self.states:
            raise InputError(f"The equations give {len(result)} rates for {self.states} states.")
        return [symengine.sympify(float(x) if isinstance(x, Array) else x) for x in result]
