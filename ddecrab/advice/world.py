"""The draws of a fit, each with a future environment, on which any plan of fishing can be run."""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from ddecrab.batches import in_batches
from ddecrab.inference.fit import Fit
from ddecrab.inference.uncertainty import parameter_draws
from ddecrab.models import hints
from ddecrab.models.base import Harvest, Model, Projection
from ddecrab.models.delay.model import SolvedModel
from ddecrab.models.parameters import Params, Space
from ddecrab.models.size.linearising import exact_and_lognormal
from ddecrab.models.size.model import SizeModel

_SAME_RATE = 1e-4  # fishing at F_MSY itself is no overfishing
PROXIES = [f"{tier}{name}" for tier in ("", "tier3_", "tier4_") for name in ("f_msy", "b_msy_kt")]


class Plan(NamedTuple):
    """Fishing by draw and year. See `Harvest`."""

    level: np.ndarray
    by_rate: np.ndarray
    as_share: bool = False


def _one_draw(harvest: Harvest, row: Any) -> tuple[Params, Harvest, Array]:
    params, seed, level, by_rate = row
    return params, harvest._replace(level=level, by_rate=by_rate), jax.random.wrap_key_data(seed)


def _future(shared: tuple[Model, Harvest], row: Any) -> Projection:
    return shared[0].project(*_one_draw(shared[1], row))


def _foreseen(shared: tuple[SolvedModel, Harvest], row: Any) -> tuple[Array, Array]:
    return shared[0].foreseen(*_one_draw(shared[1], row))


def _reference_points(model: Model, params: Params) -> dict[str, Array]:
    return model.reference_points(params)


def _past_biomass_kt(model: Model, params: Params) -> Array:
    def at(params: Params) -> Array:
        return model.series(params, 1.0)["biomass_kt"]

    if isinstance(model, SizeModel) and model.frame.optimum is not None:  # as its projections start
        return exact_and_lognormal(at, model.frame.optimum, params)[1]
    return at(params)


def prepared(model: Model, years: int, optimum: Params | None) -> Model:
    """Return the model that projects so many years and one more."""
    return hints.ready_to_project(hints.quick(model), years + 1, optimum)


@dataclass(frozen=True, eq=False)
class World:
    """A year without catch follows the last, since a census before the fishery would miss it."""

    model: Model
    params: Params
    seeds: np.ndarray
    points: dict[str, np.ndarray]  # reference points, by draw
    habitat: np.ndarray
    covariates: Any
    optimum: Params | None  # about which the draws are normal
    msy_is_share: bool  # F_MSY is a catch over a biomass
    now_over_k: np.ndarray  # of the fit's own draws, in its last year
    past_catch_kt: np.ndarray  # by year, and the same for all draws

    @classmethod
    def of(
        cls, fit: Fit, habitat: np.ndarray, draws: int, seed: Any, covariates: Any = None
    ) -> Self:
        rng, point = (
            np.random.default_rng(seed),
            Space.of(fit.model.parameters).unflatten(fit.estimate.point),
        )
        optimum = point if fit.estimate.draws is None else None
        model = prepared(fit.model, len(habitat), optimum)
        params = parameter_draws(fit.model, fit.estimate, draws, rng)
        count = len(next(iter(params.values())))
        seeds = rng.integers(2**32, size=(count, 2), dtype=np.uint32)
        points = in_batches(_reference_points, model, params, hints.lanes(model))
        # Proxies that take a search: every draw has the fit's F_MSY, and its B_MSY over K.
        median = {name: summary.q50 for name, summary in fit.outputs["advice"].items()}
        for name in (name for name in PROXIES if name in median and name not in points):
            scale = points["k_kt"] / median["k_kt"] if name.endswith("kt") else np.ones(count)
            points[name] = median[name] * scale
        return cls(
            *(model, params, seeds, points, np.append(habitat, habitat[-1]), covariates, optimum),
            msy_is_share="harvest_rate" in fit.outputs["series"],
            now_over_k=fit.samples["status"]["biomass_over_k"],
            past_catch_kt=fit.outputs["series"]["catch_kt"].q50,
        )

    @property
    def count(self) -> int:
        return len(self.seeds)

    @property
    def years(self) -> int:
        return len(self.habitat) - 1

    @property
    def by_size(self) -> bool:
        return isinstance(self.model, SizeModel)

    @property
    def has_f_msy(self) -> bool:
        return bool(np.isfinite(self.points.get("f_msy", np.nan)).any())

    @cached_property
    def past_biomass_kt(self) -> np.ndarray:
        """By draw and year of the data."""
        return in_batches(_past_biomass_kt, self.model, self.params, hints.lanes(self.model))

    def part(self, rows: slice) -> Self:
        params, seeds, points = jax.tree.map(
            itemgetter(rows), (self.params, self.seeds, self.points)
        )
        return replace(self, params=params, seeds=seeds, points=points)

    def plan(self, first_kt: Any = ()) -> Plan:
        """Return a plan with these first catches, by draw or for all, and then none."""
        level = np.zeros((self.count, self.years + 1))
        level[:, : np.shape(first_kt)[-1]] = first_kt
        return Plan(level, np.zeros(level.shape, bool))

    def run(self, plan: Plan, fishing: float = 1.0) -> Projection:
        """Return the projection by draw and year."""
        future = self._each(_future, plan, fishing)
        # A draw that breaks down is a collapse too; dropping it would flatter the option.
        broken = np.cumsum(~np.isfinite(future.biomass_kt), axis=1) > 0
        return future._replace(
            biomass_kt=np.where(broken, 0, future.biomass_kt), collapsed=future.collapsed | broken
        )

    def foreseen(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """Return ``foreseen`` of a delay model, by draw."""
        return self._each(_foreseen, plan, 1.0)

    def _each(self, function: Any, plan: Plan, fishing: float) -> Any:
        shared: Any = (np.float64(fishing), self.habitat, plan.as_share, self.covariates)
        harvest, model = Harvest(None, None, *shared), self.model  # type: ignore[arg-type]
        rows = (self.params, self.seeds, plan.level, plan.by_rate)
        return in_batches(function, (model, harvest), rows, hints.lanes(model))

    def overfishing(self, future: Projection) -> np.ndarray:
        """Tell, by draw and year, whether F is above F_MSY. A collapse is."""
        with np.errstate(divide="ignore", invalid="ignore"):
            share = future.catch_kt / future.biomass_kt
        rate = share if self.msy_is_share else future.fishing_mortality
        f_msy = self.points.get("f_msy", np.full(self.count, np.nan))
        return future.collapsed | (rate > f_msy[:, None] * (1 + _SAME_RATE))
