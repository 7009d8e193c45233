"""The equations. A state u is the crab of one stage and area, over that area's fishable K."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab import dde
from ddecrab.models.delay.dynamics import Inputs
from ddecrab.models.delay.fisheries import Fishery, landings
from ddecrab.models.delay.lags import Term, lag_in, shapes_of
from ddecrab.models.parameters.space import Params
from ddecrab.stocks.index import KG_PER_KT

FASTEST_PER_YEAR = 5.0  # it kills 99% in a year. Rare draws beyond it would need far shorter steps
_BENDS_PER_YEAR = 2.5  # a soft ceiling leaves slower rates as they are
CROWDED_SHARE = 0.1  # of an M that the user gives
_LEAST_OTHER = 0.1  # of that M, however many predators eat
_NONE = 1e-12  # of K
_SCARCE = 1e-12  # a density. It keeps the slope of a root finite


class Flow(NamedTuple):
    source: int
    target: int
    share: float  # of the crab that leave the source
    lag_years: Term


class Migration(NamedTuple):
    source: int
    target: int
    stages: tuple[int, ...]


class Living(NamedTuple):
    """A predator that is a state: its biomass over its own K."""

    name: str
    lag_years: Term  # between eating and growing


class StageGraph(NamedTuple):
    """What acts on what. Stages and areas are given by number."""

    areas: int
    order: tuple[int, ...]  # the stages, each after all that flow into it
    flows: tuple[Flow, ...]
    recruited: tuple[float, ...]  # each stage's share of the recruits
    spawning: tuple[int, ...]
    birth_lag_years: Term
    fished: tuple[int, ...]
    stressed: tuple[int, ...]  # by stage: which of its area's multiples of ω it takes
    prey: tuple[tuple[int, ...], ...]  # by predator and stage: 1 if it is eaten
    routes: tuple[Migration, ...]
    pooled: tuple[str, ...]  # the parameters that are the same in all areas
    one_way: tuple[bool, ...]  # by link. One that is not has two routes
    root_crowding: bool = False  # crowding goes with the root of density, and not with density
    crowded_moults: bool = False  # do some die on entry, and more of a strong year class?
    lasting_errors: bool = False  # in the share that reaches the fished stages
    soft_ceiling: bool = False  # the forcing keeps background mortality under its ceiling
    living: tuple[Living, ...] = ()  # the last of ``prey``. Their states follow those of the crab

    @property
    def shape(self) -> tuple[int, int]:
        return self.areas, len(self.order)

    @property
    def lag_shapes(self) -> dict[str, tuple[int, ...]]:
        lags = [x.lag_years for x in self.flows] + [x.lag_years for x in self.living]
        return shapes_of(self.birth_lag_years, *lags)

    def split(self, states: Any) -> tuple[Any, Any]:
        """Return the crab [..., area, stage], and the living predators."""
        count = self.areas * len(self.order)
        return states[..., :count].reshape(*states.shape[:-1], *self.shape), states[..., count:]

    def is_crowded(self, flow: Flow) -> bool:
        return self.crowded_moults and flow.target in self.fished and flow.source not in self.fished

    @property
    def crowded_stages(self) -> list[int]:
        """Those that have a χ."""
        return sorted({flow.source for flow in self.flows if self.is_crowded(flow)})


class Environment(NamedTuple):
    """The forcing. Any axes before the area are times."""

    H: Any  # area, stage: habitat over its maximum
    recruitment_multiplier: Any  # area: exp(γx + ε)
    stress: Any  # area, stage: exp(βx + δ), which multiplies ω
    P: Any  # area, predator: over its mean
    entry_multiplier: Any  # area: exp(ζ), which multiplies the odds of reaching a fished stage
    ξ: Any  # living predator: the error in its rate of growth

    @classmethod
    def of(cls, graph: StageGraph, forcing: Any, living: Any) -> "Environment":
        """``living`` has the states of those predators."""
        own_count = forcing.shape[-1] - len(graph.living)
        forcing, ξ = forcing[..., :own_count], forcing[..., own_count:]
        times, first, groups = forcing.shape[:-1], np.prod(graph.shape), max(graph.stressed) + 1
        H = forcing[..., :first].reshape(*times, *graph.shape)
        own = forcing[..., first:].reshape(*times, graph.areas, -1)
        stress, P = own[..., 1 + np.array(graph.stressed)], own[..., 1 + groups :]
        entry = own[..., -1] if graph.lasting_errors else np.ones(own.shape[:-1], int)
        P = P[..., : len(graph.prey) - len(graph.living)]
        if graph.living:  # there is then one area
            P = (np if P.dtype == object else jnp).concatenate([P, living[..., None, :]], axis=-1)
        return cls(H, own[..., 0], stress, P, entry, ξ)


def predation(graph: StageGraph, j: int, u: Any, P: Any, p: dict[str, Any]) -> Any:
    """Return the rate at which predator j kills, by area and stage. It is Holling's type II."""
    α, h = p["alpha"][:, j, None], p["h"][:, j, None]
    return np.array(graph.prey[j]) * α * P / (1 + h * (u / p["k"]))


def eaten(graph: StageGraph, number: int, states: Any, p: dict[str, Any]) -> Any:
    """Return the crab that a living predator eats in a year, over their K."""
    (u, P), j = graph.split(states), len(graph.prey) - len(graph.living) + number
    return (predation(graph, j, u, P[..., number, None, None], p) * u).sum(axis=(-2, -1))


def mortality(
    graph: StageGraph, u: Any, at: Environment, p: dict[str, Any]
) -> tuple[Any, Any, Any]:
    """Return the background, crowding and predation rates, of symbols or of arrays."""
    density = u / p["k"]
    killed = sum(predation(graph, j, u, at.P[..., j, None], p) for j in range(len(graph.prey)))
    crowding = p["psi"] * (_root(density) if graph.root_crowding else density) / at.H
    background = p["omega"] * at.stress
    return background if graph.soft_ceiling else _capped(background), _capped(crowding), killed


def under_ceiling(ω: Array, stress: Array) -> Array:
    """*Traced.* Return multiples of ω that bend towards the fastest rate, with no corner.

    The quick fit could not settle on a corner.
    """
    room = FASTEST_PER_YEAR - _BENDS_PER_YEAR
    excess = jnp.maximum(ω * stress - _BENDS_PER_YEAR, 0)
    lost = excess * (1 - 1 / jnp.sqrt(jnp.sqrt(1 + (excess / room) ** 4)))  # a power is slow
    return stress * (1 - lost / jnp.maximum(ω * stress, _BENDS_PER_YEAR))


def moult_survival(
    graph: StageGraph, flow: Flow, u: Any, at: Environment, p: dict[str, Any]
) -> Any:
    """Return the share of a flow that arrives, by area, if its source held ``u`` as it left."""
    if not graph.is_crowded(flow):
        return 1
    odds = p["chi"][:, flow.source] * _root(u / p["k"][:, flow.source])  # of dying
    return at.entry_multiplier / (at.entry_multiplier + odds)


def _capped(rates: Any) -> Any:
    least = np.frompyfunc(dde.minimum, 2, 1) if rates.dtype == object else dde.minimum
    return least(rates, FASTEST_PER_YEAR)


def _root(density: Any) -> Any:
    def root(n: Any) -> Any:
        return dde.sqrt(dde.maximum(n, 0) + _SCARCE)

    return np.frompyfunc(root, 1, 1)(density) if density.dtype == object else root(density)


def ecosystem(graph: StageGraph, states: Any, past: Any, forcing: Any, p: dict[str, Any]) -> Any:
    """Return du/dt. Crab leave a stage now and reach the next later, so none goes below zero."""
    (u, P), v, η = graph.split(states), p["v"], p["eta"]
    at = Environment.of(graph, forcing, P)

    def ago(years: Term) -> Any:
        return graph.split(past(lag_in(years, p)))[0]

    du = -sum(mortality(graph, u, at, p)) * u
    for i in {flow.source for flow in graph.flows}:
        du[:, i] -= v[:, i] * u[:, i]
    for flow in graph.flows:
        j, i, s, τ = flow
        du[:, i] += s * v[:, j] * ago(τ)[:, j] * moult_survival(graph, flow, ago(τ)[:, j], at, p)

    recruits = p["births"] * at.recruitment_multiplier
    if spawning := list(graph.spawning):
        f = ago(graph.birth_lag_years)[:, spawning].sum(axis=1) / p["k"][:, spawning].sum(axis=1)
        recruits *= f / (η + (1 - η) * f + _NONE)
    for i in np.flatnonzero(graph.recruited).tolist():
        entry = at.entry_multiplier if i in graph.fished else 1
        du[:, i] += graph.recruited[i] * recruits * entry

    for (a, b, stages), e, K_ratio in zip(graph.routes, p["e"], p["K_ratio"], strict=True):
        du[a, list(stages)] -= e * u[a, list(stages)]
        du[b, list(stages)] += e * u[a, list(stages)] * K_ratio

    # With crab at their equilibrium, what a predator gains from them just meets its needs.
    dP = []
    for n, (_, τ) in enumerate(graph.living):
        gain = p["gain"][n] * (eaten(graph, n, past(lag_in(τ, p)), p) - p["ration"][n] * P[n])
        dP.append((p["r"][n] * (1 - P[n]) + at.ξ[n]) * P[n] + gain)
    return [*du.ravel(), *dP]


def landing(graph: StageGraph, area: int, states: Any, amount: Any, p: dict[str, Any]) -> Any:
    """Take ``-amount`` from the area's fished stages alike, or all there is if that is less."""
    u, change = states.reshape(graph.shape)[area, list(graph.fished)], np.zeros(graph.shape, object)
    change[area, list(graph.fished)] = -u * dde.minimum(-amount / (u.sum() + _NONE), 1)
    return change.ravel()


def equilibrium(graph: StageGraph, p: dict[str, Array]) -> tuple[Array, Array]:
    """*Traced.* Return k, the unfished u in average conditions, and the births that keep it."""
    Z = p["v"] + p["omega"] + p["psi"] + (p["alpha"] / (1 + p["h"])) @ _prey(graph)

    def arriving(flow: Flow) -> Array:
        odds = p["chi"][:, flow.source] if graph.is_crowded(flow) else 0
        return flow.share * p["v"][:, flow.source] * k[flow.source] / (1 + odds)

    k: dict[int, Array] = {}
    for i in graph.order:
        gains = (arriving(flow) for flow in graph.flows if flow.target == i)
        k[i] = (graph.recruited[i] + sum(gains)) / Z[:, i]
    births = 1 / jnp.asarray(sum(k[i] for i in graph.fished))
    return births[:, None] * jnp.stack([k[i] for i in sorted(k)], axis=1), births


def by_area(graph: StageGraph, params: Params, name: str) -> Array:
    """*Traced.* Return a parameter with a row for each area, whether or not it is pooled."""
    if name not in params:
        return jnp.zeros((graph.areas, 0))
    own = params[name].reshape(1 if name in graph.pooled else graph.areas, -1)
    return jnp.broadcast_to(own, (graph.areas, own.shape[1]))


def fished_mortality(graph: StageGraph, params: Params) -> Params:
    """*Traced.* If the user knows M, return ω and ψ such that the fished stages die at that rate.

    That is at equilibrium, with any predators at their means.
    """
    if "natural_mortality" not in params:
        return {}
    ω, ψ, α, h = (by_area(graph, params, name) for name in ("omega", "psi", "alpha", "h"))
    M, predation = params["natural_mortality"], (α / (1 + h)) @ _prey(graph)
    rest = jnp.maximum(M - predation, _LEAST_OTHER * M)
    is_fished = np.isin(np.arange(graph.shape[1]), graph.fished)
    return {
        "omega": jnp.where(is_fished, (1 - CROWDED_SHARE) * rest, ω),
        "psi": jnp.where(is_fished, CROWDED_SHARE * rest, ψ),
    }


def _prey(graph: StageGraph) -> np.ndarray:
    return np.reshape(graph.prey, (-1, len(graph.order)))


def inputs(graph: StageGraph, params: Params) -> Inputs:
    """*Traced.* Return the rates and first states that the parameters stand for."""
    K, stages = jnp.ravel(params["K"]), np.arange(graph.shape[1])
    p = {name: by_area(graph, params, name) for name in ("v", "omega", "psi", "alpha", "h")}
    moulting = 1.0 * (np.unique([f.source for f in graph.flows])[:, None] == stages)
    p["v"] = p["v"] @ moulting
    if graph.crowded_moults:
        p["chi"] = by_area(graph, params, "chi") @ np.eye(len(stages))[graph.crowded_stages]
    p |= fished_mortality(graph, params)
    p["k"], p["births"] = equilibrium(graph, p)
    p["eta"] = by_area(graph, params, "eta").sum(axis=1)
    p |= _movement(graph, params.get("e", jnp.zeros(0)), K)
    p |= {name: params[name] for name in graph.lag_shapes}
    initial = by_area(graph, params, "u0") * p["k"]
    # The spawners of the first recruits were never seen, so they were average.
    history = jnp.where(np.isin(stages, graph.spawning), p["k"], initial)
    if not graph.living:
        return Inputs(p, initial.ravel(), history.ravel(), K, levels=p["k"].ravel())
    levels = jnp.append(p["k"], jnp.ones(len(graph.living)))
    p["ration"] = jnp.stack([eaten(graph, n, levels, p) for n in range(len(graph.living))])
    p["r"], p["gain"] = params["r"], params["conversion"] * K[0] / (KG_PER_KT * K[1:])
    initial, history = (jnp.append(x, params["p0"]) for x in (initial, history))
    return Inputs(p, initial, history, K, levels=levels)


def _movement(graph: StageGraph, e: Array, K: Array) -> Params:
    """Two areas that exchange crab send equally many when both are at their K."""
    source, target = K[np.array([route[:2] for route in graph.routes], int).reshape(-1, 2).T]
    one_way = np.array(graph.one_way, bool)
    link = np.repeat(np.arange(len(one_way)), 2 - one_way)
    share = jnp.where(one_way[link], 1, target / (source + target))
    return {"e": e[link] * share, "K_ratio": source / target}


@cache
def system(
    graph: StageGraph, fisheries: tuple[Fishery, ...] = (), states: tuple[str, ...] = ()
) -> dde.System:
    """Only one with living predators needs its fisheries and the names of its states."""
    (areas, stages), living = graph.shape, len(graph.living)
    shapes = {
        **dict.fromkeys(("v", "omega", "psi", "k"), graph.shape),
        **dict.fromkeys(("chi",) * graph.crowded_moults, graph.shape),
        **dict.fromkeys(("births", "eta"), (areas,)),
        **dict.fromkeys(("alpha", "h"), (areas, len(graph.prey))),
        **dict.fromkeys(("e", "K_ratio"), (len(graph.routes),)),
        **graph.lag_shapes,
        **dict.fromkeys(("r", "gain", "ration") if living else (), (living,)),
    }
    forcings = areas * (stages + 2 + max(graph.stressed) + len(graph.prey) + graph.lasting_errors)
    kinds = {f"landing {area}": partial(landing, graph, area) for area in range(areas)}
    kinds = landings(fisheries, states) if living else kinds
    return dde.System(partial(ecosystem, graph), areas * stages + living, shapes, forcings, kinds)
