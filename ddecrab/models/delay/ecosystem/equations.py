"""The equations. A state u is the crab of one stage and area, over that area's fishable K."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab import dde

FASTEST_PER_YEAR = 5.0  # it kills 99% in a year. Rare draws beyond it would need far shorter steps
_NONE = 1e-12  # of K


class Flow(NamedTuple):
    source: int
    target: int
    share: float  # of the crab that leave the source
    lag_years: float


class Route(NamedTuple):
    source: int
    target: int
    stages: tuple[int, ...]


class Web(NamedTuple):
    """What acts on what. Stages and areas are given by number."""

    areas: int
    order: tuple[int, ...]  # the stages, each after all that flow into it
    flows: tuple[Flow, ...]
    recruited: tuple[float, ...]  # each stage's share of the recruits
    spawning: tuple[int, ...]
    birth_lag_years: float
    fished: tuple[int, ...]
    stressed: tuple[int, ...]  # by stage: which of its area's multiples of ω it takes
    prey: tuple[tuple[int, ...], ...]  # by predator and stage: 1 if it is eaten
    routes: tuple[Route, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.areas, len(self.order)


class Environment(NamedTuple):
    """The forcing. Any axes before the area are times."""

    H: Any  # area, stage: habitat over its maximum
    luck: Any  # area: exp(γx + ε), which multiplies recruitment
    stress: Any  # area, stage: exp(βx + δ), which multiplies ω
    P: Any  # area, predator: over its mean

    @classmethod
    def of(cls, web: Web, forcing: Any) -> "Environment":
        times, first, groups = forcing.shape[:-1], np.prod(web.shape), max(web.stressed) + 1
        H = forcing[..., :first].reshape(*times, *web.shape)
        own = forcing[..., first:].reshape(*times, web.areas, -1)
        return cls(H, own[..., 0], own[..., 1 + np.array(web.stressed)], own[..., 1 + groups :])


def mortality(web: Web, u: Any, at: Environment, p: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Return the background, crowding and predation rates, of symbols or of arrays."""
    density = u / p["k"]
    α, h = p["alpha"][..., None], p["h"][..., None]
    predation = sum(
        np.array(eaten) * α[:, j] * at.P[..., j, None] / (1 + h[:, j] * density)
        for j, eaten in enumerate(web.prey)
    )
    return _capped(p["omega"] * at.stress), _capped(p["psi"] * density / at.H), predation


def _capped(rates: Any) -> Any:
    least = np.frompyfunc(dde.minimum, 2, 1) if rates.dtype == object else dde.minimum
    return least(rates, FASTEST_PER_YEAR)


def ecosystem(web: Web, states: Any, past: Any, forcing: Any, p: dict[str, Any]) -> Any:
    """Return du/dt. Crab leave a stage now and reach the next later, so none goes below zero."""
    u, at, v, η = states.reshape(web.shape), Environment.of(web, forcing), p["v"], p["eta"]

    def ago(years: float) -> Any:
        return past(years).reshape(web.shape)

    du = -sum(mortality(web, u, at, p)) * u
    for i in {flow.source for flow in web.flows}:
        du[:, i] -= v[:, i] * u[:, i]
    for j, i, s, τ in web.flows:
        du[:, i] += s * v[:, j] * ago(τ)[:, j]

    recruits = p["births"] * at.luck
    if spawning := list(web.spawning):
        f = ago(web.birth_lag_years)[:, spawning].sum(axis=1) / p["k"][:, spawning].sum(axis=1)
        recruits *= f / (η + (1 - η) * f + _NONE)
    for i in np.flatnonzero(web.recruited).tolist():
        du[:, i] += web.recruited[i] * recruits

    for (a, b, stages), e, K_ratio in zip(web.routes, p["e"], p["K_ratio"], strict=True):
        du[a, list(stages)] -= e * u[a, list(stages)]
        du[b, list(stages)] += e * u[a, list(stages)] * K_ratio
    return du.ravel()


def landing(web: Web, area: int, states: Any, amount: Any, p: dict[str, Any]) -> Any:
    """Take ``-amount`` from the area's fished stages alike, or all there is if that is less."""
    u, change = states.reshape(web.shape)[area, list(web.fished)], np.zeros(web.shape, object)
    change[area, list(web.fished)] = -u * dde.minimum(-amount / (u.sum() + _NONE), 1)
    return change.ravel()


def equilibrium(web: Web, p: dict[str, Array]) -> tuple[Array, Array]:
    """*Traced.* Return k, the unfished u in average conditions, and the births that keep it."""
    prey = np.reshape(web.prey, (-1, len(web.order)))
    Z = p["v"] + p["omega"] + p["psi"] + (p["alpha"] / (1 + p["h"])) @ prey
    k: dict[int, Array] = {}
    for i in web.order:
        gains = (s * p["v"][:, j] * k[j] for j, target, s, _ in web.flows if target == i)
        k[i] = (web.recruited[i] + sum(gains)) / Z[:, i]
    births = 1 / jnp.asarray(sum(k[i] for i in web.fished))
    return births[:, None] * jnp.stack([k[i] for i in sorted(k)], axis=1), births


@cache
def system(web: Web) -> dde.System:
    areas, stages = web.shape
    shapes = {
        **dict.fromkeys(("v", "omega", "psi", "k"), web.shape),
        **dict.fromkeys(("births", "eta"), (areas,)),
        **dict.fromkeys(("alpha", "h"), (areas, len(web.prey))),
        **dict.fromkeys(("e", "K_ratio"), (len(web.routes),)),
    }
    forcings = areas * (stages + 2 + max(web.stressed) + len(web.prey))
    landings = {f"landing {area}": partial(landing, web, area) for area in range(areas)}
    return dde.System(partial(ecosystem, web), areas * stages, shapes, forcings, landings)
