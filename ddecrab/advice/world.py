"""The draws of a fit, each with a future environment, on which any plan of fishing can be run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Self, TypeVar, cast

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ddecrab.advice import meanings, status
from ddecrab.advice.fisheries import Plans
from ddecrab.inference.draws import Draws
from ddecrab.inference.fit import Fit
from ddecrab.models.base import Model
from ddecrab.models.harvest import Fisheries, Harvest, Projection
from ddecrab.models.outputs import BIOMASS
from ddecrab.models.parameters.space import Params, Space
from ddecrab.models.protocols import Interacting, Solved, Tiered
from ddecrab.runtime.batches import in_batches

# One draw's parameters, seed, levels, ``by_rate`` and other fisheries.
Row = tuple[Params, Array | None, Array, Array, Fisheries | None]
T = TypeVar("T")


def _one_draw(harvest: Harvest, row: Row) -> tuple[Params, Harvest, Array | None]:
    params, seed, level, by_rate, others = row
    key = None if seed is None else jax.random.wrap_key_data(seed)
    return params, harvest._replace(level=level, by_rate=by_rate, others=others), key


def _future(shared: tuple[Model, Harvest], row: Row) -> Projection:
    return shared[0].project(*_one_draw(shared[1], row))


def _future_surveys(shared: tuple[Solved, Harvest], row: Row) -> tuple[Array, Array]:
    return shared[0].future_surveys(*_one_draw(shared[1], row))


def _past(model: Model, params: Params) -> tuple[Array, dict[str, Array]]:
    return model.series(params, 1.0)[BIOMASS], status.reference_points(model, params)


def prepared(model: Model, years: int, optimum: Params | None) -> Model:
    """Return the model that projects so many years and one more."""
    return model.quick().ready_to_project(years + 1, optimum)


@dataclass(frozen=True, eq=False)
class World:
    """A year without catch follows the last, since a census before the fishery would miss it."""

    model: Model
    params: Params
    seeds: np.ndarray
    points: dict[str, np.ndarray]  # reference points, by draw
    past_biomass_kt: np.ndarray  # by draw and year of the data
    past_catch_kt: np.ndarray  # by year, and the same for all draws
    habitat: np.ndarray
    covariates: np.ndarray | None  # as in `Harvest`
    optimum: Params | None  # about which the draws are normal
    msy_is_share: bool  # F_MSY is a catch over a biomass
    impossible_share: float  # of the draws that were tried
    has_errors: bool = True  # if not, the future has no process error
    others: Fisheries | None = None  # by draw, in a model of species

    @classmethod
    def of(
        cls,
        fit: Fit,
        habitat: np.ndarray,
        count: int | None,
        seed: int,
        covariates: np.ndarray | None = None,
        plans: Plans | None = None,
    ) -> Self:
        """Take ``count`` draws of the fit. None takes those that stand for the whole of it."""
        model, estimate = fit.model, fit.estimate
        draws = Draws.some(model, estimate, count, seed) if count else Draws.whole(model, estimate)
        optimum = None
        if estimate.draws is None:
            optimum = Space.of(model.parameters).unflatten(estimate.point)
        past_biomass_kt, points = draws.values(_past)
        for name, values in points.items():  # a search for F35 may fail in a few draws
            if np.isfinite(values).any():
                points[name] = np.where(np.isfinite(values), values, np.nanmedian(values))
        shape, others = (len(draws.vectors), 2), None
        if model.about.species:
            places = cast(Interacting, model).fishery_places
            others = (plans or Plans({}, {}, {})).planned(
                model.about, places, shape[0], len(habitat)
            )
        return cls(
            model=prepared(model, len(habitat), optimum),
            params=draws.params,
            seeds=np.random.default_rng(seed).integers(2**32, size=shape, dtype=np.uint32),
            points=points,
            past_biomass_kt=past_biomass_kt,
            past_catch_kt=meanings.past_catches_kt(fit),
            habitat=np.append(habitat, habitat[-1]),
            covariates=covariates,
            optimum=optimum,
            msy_is_share="harvest_rate" in fit.outputs["series"],
            impossible_share=draws.impossible_share,
            others=others,
        )

    def focused(self, fit: Fit, fishery: str) -> Self:
        """Return the same draws and futures, as another fishery of a model of species sees them."""
        model = cast(Interacting, fit.model).quick().focused(fishery)
        past_biomass_kt, points = in_batches(_past, model, self.params, model.lanes)
        return replace(
            self,
            model=prepared(model, self.years, self.optimum),
            points=points,
            past_biomass_kt=past_biomass_kt,
            past_catch_kt=model.past_catch_kt,
            msy_is_share="f_msy" in points,
        )

    @property
    def count(self) -> int:
        return len(self.seeds)

    @property
    def years(self) -> int:
        return len(self.habitat) - 1

    @property
    def by_size(self) -> bool:
        return isinstance(self.model, Tiered)

    @property
    def has_f_msy(self) -> bool:
        return bool(np.isfinite(self.points.get("f_msy", np.nan)).any())

    def part(self, rows: slice) -> Self:
        names = ("params", "seeds", "points", "past_biomass_kt", "others")
        by_draw = {name: getattr(self, name) for name in names}
        return replace(self, **jax.tree.map(itemgetter(rows), by_draw))

    def plan(self, first_kt: ArrayLike = ()) -> Harvest:
        """Return a plan by draw and year, with these first catches and then none."""
        level = np.zeros((self.count, self.years + 1))
        level[:, : np.shape(first_kt)[-1]] = first_kt
        by_rate = np.zeros(level.shape, bool)
        others = jax.tree.map(np.copy, self.others)
        return Harvest(level, by_rate, 1.0, self.habitat, covariates=self.covariates, others=others)

    def run(self, plan: Harvest, fishing: float = 1.0) -> Projection:
        """Return the projection by draw and year."""
        future = self._each(_future, plan, fishing)
        # A draw that breaks down is a collapse too; dropping it would flatter the option.
        broken = np.cumsum(~(np.isfinite(future.biomass_kt) & (future.biomass_kt > 0)), axis=1) > 0
        return future._replace(
            biomass_kt=np.where(broken, 0, future.biomass_kt), unmet=future.unmet | broken
        )

    def future_surveys(self, plan: Harvest) -> tuple[np.ndarray, np.ndarray]:
        """Return `Solved.future_surveys` by draw."""
        indices, covariates = self._each(_future_surveys, plan, 1.0)
        return np.asarray(indices), np.asarray(covariates)

    def _each(self, function: Callable[..., T], plan: Harvest, fishing: float) -> T:
        by_draw: dict[str, Any] = dict.fromkeys(
            ("level", "by_rate", "others")
        )  # they come with the rows
        harvest = plan._replace(**by_draw, fishing=np.float64(fishing))
        seeds = self.seeds if self.has_errors else None
        rows = (self.params, seeds, plan.level, plan.by_rate, plan.others)
        return in_batches(function, (self.model, harvest), rows, self.model.lanes)

    def overfishing(self, future: Projection) -> np.ndarray:
        """Tell, by draw and year, whether there is overfishing."""
        points = {name: values[:, None] for name, values in self.points.items()}
        return meanings.is_overfishing(self.model, future, points, self.msy_is_share)
