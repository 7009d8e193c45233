"""Catch options: what each does to the stock, over the draws of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.advice.footprint import footprint
from ddecrab.advice.status import ZONES, zone_chances
from ddecrab.batches import in_batches
from ddecrab.inference.fit import Fit
from ddecrab.inference.uncertainty import Spread, parameter_draws
from ddecrab.models.base import Harvest, Model, Projection
from ddecrab.models.parameters import Space

_CATCH_PRECISION = 0.002  # of the largest safe catch, relative
_MOST_TRIALS = 40


class Option(NamedTuple):
    """A constant catch in kt, or a constant fishing mortality."""

    level: float
    by_rate: bool

    @property
    def label(self) -> str:
        return f"F {self.level:g}" if self.by_rate else f"catch {self.level:g} kt"


@dataclass(frozen=True, eq=False)
class CatchAdvice:
    """The result of ``ddecrab.project``."""

    table: pd.DataFrame  # the decision table: a row for each option and year
    largest_catch_kt: float  # that keeps the risk; NaN if even no catch does
    assumptions: dict[str, Any]
    notes: list[str]


def _future(shared: tuple[Model, Harvest], row: Any) -> tuple[Projection, Array]:
    (model, harvest), (params, seed) = shared, row
    future = model.project(params, harvest, jax.random.wrap_key_data(seed))
    return future, model.reference_points(params)["k_kt"]


class Futures:
    """Runs options on the same draws and the same future environments, so they can be compared.

    A year without catch follows the last, since a census before the fishery would miss its effect.
    """

    def __init__(self, fit: Fit, habitat: np.ndarray, draws: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.years, self.habitat = len(habitat), np.append(habitat, habitat[-1])
        self.model = fit.model.on_quick_engine().ready_to_project(self.years + 1)
        if fit.estimate.draws is None:
            self.model = self.model.around(
                Space.of(fit.model.parameters).unflatten(fit.estimate.point)
            )
        params = parameter_draws(fit.model, fit.estimate, draws, rng)
        self.count = len(next(iter(params.values())))
        self.rows = (params, rng.integers(2**32, size=(self.count, 2), dtype=np.uint32))

    def run(self, option: Option, fishing: float = 1.0) -> tuple[Projection, np.ndarray]:
        """Return the projection by draw and year, and its biomass over K."""
        fished = np.arange(self.years + 1) < self.years
        level, by_rate = float(option.level) * fished, option.by_rate & fished
        harvest = Harvest(level, by_rate, np.float64(fishing), self.habitat)  # type: ignore[arg-type]
        future, k_kt = in_batches(_future, (self.model, harvest), self.rows, self.model.lanes)
        # A draw that breaks down is a collapse too; dropping it would flatter the option.
        broken = np.cumsum(~np.isfinite(future.biomass_kt), axis=1) > 0
        future = future._replace(
            biomass_kt=np.where(broken, 0, future.biomass_kt), collapsed=future.collapsed | broken
        )
        return future, np.where(future.collapsed, 0, future.biomass_kt / k_kt[:, None])

    def decision_table(self, options: Sequence[Option]) -> pd.DataFrame:
        unfished_kt = self.run(Option(0, False), fishing=0.0)[0].biomass_kt
        years = self.model.last_year + np.arange(1, self.years + 2)
        frames = []
        for option in options:
            future, biomass_over_k = self.run(option)
            with np.errstate(divide="ignore", invalid="ignore"):
                share_removed = np.where(
                    future.biomass_kt > 0, footprint(future.biomass_kt, unfished_kt), 1
                )
            columns: dict[str, Any] = {"option": option.label, "year": years}
            for name in ("catch_kt", "fishing_mortality"):
                columns[name] = Spread(getattr(future, name)).summary().q50
            for name, draws in (("biomass_kt", future.biomass_kt), ("footprint", share_removed)):
                summary = Spread(np.asarray(draws)).summary()
                columns |= {
                    name: summary.q50,
                    f"{name}_q025": summary.q025,
                    f"{name}_q975": summary.q975,
                }
            chances = zip(ZONES, zone_chances(biomass_over_k), strict=True)
            columns |= {f"p_{zone}": chance for zone, chance in chances}
            columns["p_collapse"] = np.mean(future.collapsed, axis=0)
            frames.append(pd.DataFrame(columns)[: self.years])
        return pd.concat(frames, ignore_index=True)

    def risk(self, catch_kt: float, limit: float) -> float:
        """Return the chance of collapse, or of biomass under ``limit`` times K, in any year."""
        biomass_over_k = self.run(Option(catch_kt, False))[1]
        return float(np.mean(~np.all(biomass_over_k > limit, axis=1)))

    def largest_catch_kt(self, risk: float, limit: float, guess_kt: float) -> float:
        """Return the largest constant catch whose risk is at most ``risk``, or NaN if none is."""
        if self.risk(0.0, limit) > risk:
            return np.nan
        safe, unsafe, trial = 0.0, np.inf, guess_kt
        for _ in range(_MOST_TRIALS):
            safe, unsafe = (trial, unsafe) if self.risk(trial, limit) <= risk else (safe, trial)
            if safe >= unsafe * (1 - _CATCH_PRECISION) or unsafe < 1e-4 * guess_kt:
                break
            trial = 2 * safe if np.isinf(unsafe) else (safe + unsafe) / 2
        return safe
