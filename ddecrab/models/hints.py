"""What a model may add to `Model`, to be fitted sooner or to say more.

Each is optional. A model takes one up by having a method of that name, with the same arguments.
For a model that has none, the function here does what its body says.
"""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Parameter, Params

F = TypeVar("F", bound=Callable[..., Any])


def _hint(default: F) -> F:
    @wraps(default)
    def ask(model: Model, *arguments: Any) -> Any:
        own = getattr(model, default.__name__, None)
        return own(*arguments) if own else default(model, *arguments)

    return cast(F, ask)


@_hint
def for_method(model: Model, method: str) -> Model:
    """Return the same model, in the variables that suit this method of inference."""
    return model


@_hint
def for_simulation(model: Model) -> Model:
    """Return the same model, in the variables that suit a run from given parameters."""
    return model


@_hint
def stated_parameters(model: Model) -> dict[str, Parameter]:
    """Return the parameters that settings act on, with any that are fitted under another name."""
    return model.parameters


@_hint
def element_notes(model: Model, keys: Iterable[str]) -> list[str]:
    """Say which elements these names stand for, where that is easy to mistake."""
    return []


@_hint
def coming_biomass_kt(model: Model, params: Params) -> Array | None:
    """*Traced.* Return the biomass expected in the year after the data, before any of its catch."""
    return None


@_hint
def guesses(model: Model, typical: Params, rng: np.random.Generator) -> list[Params]:
    """Return better points than ``typical`` from which to search. Note any that is a result."""
    return [typical]


def starts(model: Model, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Return the model's ``guesses``, but for the elements that are fixed or were given a start."""
    own = model.parameters
    typical: Any = {name: np.asarray(one.start) for name, one in own.items()}
    kept = {name: one.start_is_given | ~np.asarray(one.free) for name, one in own.items()}
    return [
        {name: np.where(kept[name], typical[name], guess[name]) for name in own}
        for guess in guesses(model, typical, rng)
    ]


class Stage(NamedTuple):
    """A short search on the way to the full one, within these limits."""

    free: dict[str, Any]
    lower: dict[str, Any]
    iterations: int


@_hint
def approaches(model: Model) -> list[list[Stage]]:
    """Return ways to come near an optimum from the first of ``guesses``. Each is searched."""
    return [[]]


@_hint
def published(model: Model) -> Params | None:
    """Return the estimates of other software for this very model, to set beside a fit's own."""
    return None


@_hint
def moves(model: Model) -> list[Callable[[Params], Params]]:
    """Return jumps, in NumPy, that may lead from one optimum to a better one."""
    return []


@_hint
def floors(model: Model, params: Params) -> Params:
    """*Traced.* Return values under which some parameters are impossible, given the others.

    The sampler measures such a parameter from its floor, and so never strikes that wall.
    """
    return {}


@_hint
def admits(model: Model, params: Params) -> Array:
    """*Traced.* Tell whether ``params`` are possible. The sampler keeps no draw that is not."""
    return jnp.asarray(True)


@_hint
def sketch(model: Model) -> Model | None:
    """Return a much cheaper model with nearly the same density.

    The sampler steers by it, and corrects each move, so its errors cost time and not accuracy.
    """
    return None


@_hint
def lanes(model: Model) -> int:
    """Return how many sets of parameters cost little more together than one alone."""
    return 1


@_hint
def quick(model: Model) -> Model:
    """Return the model on the engine that suits many thousands of runs."""
    return model


@_hint
def audit(model: Model, draws: Params) -> dict[str, float]:
    """Return the model's own diagnostics of fitted draws, which are stacked on a leading axis."""
    return {}


@_hint
def with_new_effects(model: Model, params: Params, rng: np.random.Generator) -> Params:
    """Return ``params`` with any random effects drawn anew from their processes."""
    return params


@_hint
def ready_to_project(model: Model, years: int, optimum: Params | None = None) -> Model:
    """Return the model with what ``project`` needs for so many years in its ``data``.

    ``optimum`` is given if the draws will come from the normal approximation about it.
    """
    return model


@_hint
def within_year(model: Model, params: Params, fishing: Any) -> dict[str, Array]:
    """*Traced.* Return the same as ``series``, at ``about.fortnights``."""
    return {}


@_hint
def attribution(model: Model, params: Params) -> dict[str, Array]:
    """*Traced.* Return yearly series that take further runs, such as the deaths by each cause."""
    return {}


@_hint
def scenario(model: Model, params: Params, fishing: Any, habitat: Array) -> tuple[dict, Array]:
    """*Traced.* Return ``series`` under another habitat, and the least state if that can be < 0.

    ``habitat`` multiplies it in the first year and in the last, and linearly between them.
    """
    return model.series(params, fishing), jnp.zeros(())


@_hint
def msy_multiple(model: Model, habitat: Any) -> Any:
    """*Traced.* Return what multiplies MSY and B_MSY when this multiplies the habitat."""
    return 1.0


@_hint
def lowest_state(model: Model, params: Params) -> Array:
    """*Traced.* Return the least state at any time, in a model where it can be negative."""
    is_watched = hasattr(model, "scenario")
    return scenario(model, params, 1.0, jnp.ones(2))[1] if is_watched else jnp.zeros(())
