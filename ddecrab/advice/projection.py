"""Catch options: what each does to the stock, over the draws of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.advice.footprint import footprint
from ddecrab.advice.status import MSST, SCOTIAN_ZONES, ZONES, zones_of
from ddecrab.batches import in_batches
from ddecrab.inference.fit import Fit
from ddecrab.inference.uncertainty import Spread, parameter_draws
from ddecrab.models import hints
from ddecrab.models.base import Harvest, Model, Projection
from ddecrab.models.parameters import Params, Space

_CATCH_PRECISION = 0.002  # of the largest safe catch, relative
_MOST_TRIALS = 40
_SAME_RATE = 1e-4  # fishing at F_MSY itself is no overfishing


class Option(NamedTuple):
    """A constant catch in kt, a constant fishing mortality, or a multiple of F_MSY."""

    level: float
    kind: Literal["catch", "f", "f_msy"] = "catch"

    @property
    def label(self) -> str:
        patterns = {"catch": "catch {:g} kt", "f": "F {:g}", "f_msy": "{:g} F_MSY"}
        return patterns[self.kind].format(self.level)


@dataclass(frozen=True, eq=False)
class CatchAdvice:
    """The result of ``ddecrab.project``."""

    table: pd.DataFrame  # the decision table: a row for each option and year
    largest_catch_kt: float  # that keeps the risk; NaN if even no catch does
    assumptions: dict[str, Any]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)  # those of the fit


def _future(shared: tuple[Model, Harvest], row: Any) -> Projection:
    (model, harvest), (params, seed, unit) = shared, row
    own = harvest._replace(level=unit * harvest.level)
    return model.project(params, own, jax.random.wrap_key_data(seed))


def _reference_points(model: Model, params: Params) -> dict[str, Array]:
    return model.reference_points(params)


class Futures:
    """Runs options on the same draws and the same future environments, so they can be compared.

    A year without catch follows the last, since a census before the fishery would miss its effect.
    """

    def __init__(
        self, fit: Fit, habitat: np.ndarray, draws: int, seed: Any, covariates: Any = None
    ) -> None:
        rng, self.covariates = np.random.default_rng(seed), covariates
        self.years, self.habitat = len(habitat), np.append(habitat, habitat[-1])
        point = Space.of(fit.model.parameters).unflatten(fit.estimate.point)
        optimum = point if fit.estimate.draws is None else None
        self.model = hints.ready_to_project(hints.quick(fit.model), self.years + 1, optimum)
        params = parameter_draws(fit.model, fit.estimate, draws, rng)
        self.count = len(next(iter(params.values())))
        self.rows = (params, rng.integers(2**32, size=(self.count, 2), dtype=np.uint32))
        points = in_batches(_reference_points, self.model, params, hints.lanes(self.model))
        if "f_msy" in fit.advice and "f_msy" not in points:
            # Proxies that take a search: every draw has the fit's F_MSY, and its B_MSY over K.
            median = {name: summary.q50 for name, summary in fit.outputs["advice"].items()}
            points["f_msy"] = np.full(self.count, median["f_msy"])
            points["b_msy_kt"] = points["k_kt"] * median["b_msy_kt"] / median["k_kt"]
        self.points = {name: values[:, None] for name, values in points.items()}
        self.has_f_msy = bool(np.isfinite(points.get("f_msy", np.nan)).any())
        self.msy_is_share = "harvest_rate" in fit.outputs["series"]
        self.now_over_k = fit.samples["status"]["biomass_over_k"]

    def under_now(self, limit: float) -> float:
        """Return the chance that the stock is under ``limit`` times K in its last year."""
        return float(np.mean(~(self.now_over_k > limit)))

    def run(self, option: Option, fishing: float = 1.0) -> tuple[Projection, np.ndarray]:
        """Return the projection by draw and year, and its biomass over K."""
        fished, of_msy = np.arange(self.years + 1) < self.years, option.kind == "f_msy"
        level, by_rate = float(option.level) * fished, (option.kind != "catch") & fished
        plan: Any = (
            level,
            by_rate,
            np.float64(fishing),
            self.habitat,
            of_msy and self.msy_is_share,
            self.covariates,
        )
        rows = (*self.rows, self.points["f_msy"][:, 0] if of_msy else np.ones(self.count))
        future = in_batches(_future, (self.model, Harvest(*plan)), rows, hints.lanes(self.model))
        # A draw that breaks down is a collapse too; dropping it would flatter the option.
        broken = np.cumsum(~np.isfinite(future.biomass_kt), axis=1) > 0
        future = future._replace(
            biomass_kt=np.where(broken, 0, future.biomass_kt), collapsed=future.collapsed | broken
        )
        return future, np.where(future.collapsed, 0, future.biomass_kt / self.points["k_kt"])

    def overfishing(self, future: Projection) -> np.ndarray:
        """Tell, by draw and year, whether F is above F_MSY. A collapse is."""
        with np.errstate(divide="ignore", invalid="ignore"):
            share = future.catch_kt / future.biomass_kt
        rate = share if self.msy_is_share else future.fishing_mortality
        return future.collapsed | (rate > self.points["f_msy"] * (1 + _SAME_RATE))

    def _against_msy(self, future: Projection, biomass_over_k: np.ndarray) -> dict[str, Any]:
        if "b_msy_kt" not in self.points:
            return {}
        b = np.nan_to_num(biomass_over_k * self.points["k_kt"] / self.points["b_msy_kt"])
        events = {"chance_below_b_msy": b < 1}
        if zones_of(self.model).series == "b_over_b_msy":
            events["chance_overfished"] = b < MSST
        if self.has_f_msy:
            events["chance_overfishing"] = self.overfishing(future)
        return {name: np.mean(event, axis=0) for name, event in events.items()}

    def decision_table(self, options: Sequence[Option], limit: float) -> pd.DataFrame:
        unfished_kt = self.run(Option(0), fishing=0.0)[0].biomass_kt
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
            chances = zip(ZONES, SCOTIAN_ZONES.chances(biomass_over_k), strict=True)
            columns |= {f"p_{zone}": chance for zone, chance in chances}
            columns["p_collapse"] = np.mean(future.collapsed, axis=0)
            columns["chance_above_limit"] = np.mean(biomass_over_k > limit, axis=0)
            columns |= self._against_msy(future, biomass_over_k)
            for number, area in enumerate(self.model.about.areas):
                summary = Spread(np.nan_to_num(future.by_area_kt[..., number])).summary()
                for ending, values in (
                    ("", summary.q50),
                    ("_q025", summary.q025),
                    ("_q975", summary.q975),
                ):
                    columns[f"biomass_{area}_kt{ending}"] = values
            frames.append(pd.DataFrame(columns)[: self.years])
        return pd.concat(frames, ignore_index=True)

    def risk(self, catch_kt: float, limit: float) -> float:
        """Return the chance of collapse, or of biomass under ``limit`` times K, in any year."""
        biomass_over_k = self.run(Option(catch_kt))[1]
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


class PooledFutures(Futures):
    """The draws of several fits as one sample. Each draw keeps its own K and F_MSY."""

    def __init__(self, parts: Sequence[Futures]) -> None:
        self.parts, self.model, self.years = parts, parts[0].model, parts[0].years
        self.count = sum(part.count for part in parts)
        self.points = {
            name: np.concatenate([part.points[name] for part in parts])
            for name in parts[0].points
            if all(name in part.points for part in parts)
        }
        self.has_f_msy = all(part.has_f_msy for part in parts)
        self.msy_is_share = any(part.msy_is_share for part in parts)

    def under_now(self, limit: float) -> float:
        return sum(part.count * part.under_now(limit) for part in self.parts) / self.count

    def run(self, option: Option, fishing: float = 1.0) -> tuple[Projection, np.ndarray]:
        runs = (part.run(option, fishing) for part in self.parts)
        return jax.tree.map(lambda *rows: np.concatenate(rows), *runs)

    def overfishing(self, future: Projection) -> np.ndarray:
        ends = np.cumsum([0, *(part.count for part in self.parts)])
        own = (jax.tree.map(itemgetter(slice(*span)), future) for span in pairwise(ends))
        return np.concatenate(
            [part.overfishing(x) for part, x in zip(self.parts, own, strict=True)]
        )
