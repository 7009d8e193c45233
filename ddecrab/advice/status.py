"""Stock status: reference points, biomass and fishing against them, and the status zones."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.advice import footprint, overfishing
from ddecrab.messages import Message
from ddecrab.models.base import Model
from ddecrab.models.outputs import Key, Quantity, flat, names_by_key
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Tiered
from ddecrab.results.names import unit_of

ZONES = ("critical", "cautious", "healthy", "above_k")  # the Scotian Shelf's, in decision tables
RATIOS = ("b_over_b_msy", "f_over_f_msy")
PROXIES = [f"{tier}{name}" for tier in ("", "tier3_", "tier4_") for name in ("f_msy", "b_msy_kt")]
MSST = 0.5  # the minimum stock size threshold of Bering Sea crab, over B_MSY


class Zones(NamedTuple):
    """A council's terms for the state of a stock, from the worst to the best."""

    series: str  # biomass over the reference point
    reference: str
    spoken: str  # the reference point, in words
    edges: tuple[float, ...]
    labels: tuple[str, ...]

    def chances(self, ratios: np.ndarray) -> np.ndarray:
        """Return the share of draws (the first axis) in each zone. NaN counts as the worst."""
        zone = np.digitize(np.nan_to_num(ratios), self.edges)
        return np.stack([np.mean(zone == number, axis=0) for number in range(len(self.labels))])


SCOTIAN_ZONES = Zones(
    "biomass_over_k",
    "k_kt",
    "K",
    (0.25, 0.5, 1.0),
    ("critical (under K/4)", "cautious (K/4 to K/2)", "healthy (K/2 to K)", "above K"),
)
UNFISHED_ZONES = Zones(
    "biomass_over_mean_unfished",
    "mean_unfished_kt",
    "mean unfished biomass",
    (0.25, 0.5),
    ("critical (under a quarter of it)", "cautious (a quarter to a half)", "healthy (over half)"),
)
_NORTH_PACIFIC_ZONES = Zones(
    "b_over_b_msy",
    "b_msy_kt",
    "B_MSY",
    (MSST, 1.0),
    ("overfished (under B_MSY/2)", "under B_MSY but not overfished", "at or above B_MSY"),
)
_NO_ZONES = Zones("biomass_over_k", "k_kt", "K", (1.0,), ("under K", "above K"))

_QUANTITIES = {
    "biomass_over_k": Quantity("Biomass over K"),
    "b_over_b_msy": Quantity("B / B_MSY"),
    "biomass_over_b_msy": Quantity("B / B_MSY"),
    "f_over_f_msy": Quantity("F / F_MSY"),
    "biomass_over_mean_unfished": Quantity("Biomass over mean unfished biomass"),
    "k_kt": Quantity("K", "kt"),
    "mean_unfished_kt": Quantity("Mean unfished biomass, which sets the status zones", "kt"),
    "msy_kt": Quantity("Maximum sustainable yield", "kt"),
    "b_msy_kt": Quantity("B_MSY", "kt"),
    "f_msy": Quantity("F_MSY, as the share of biomass caught", "per year"),
}


def quantities(model: Model) -> dict[str, Quantity]:
    """Describe every series, detail and item of advice that a fit of this model has, by name."""
    tiers = overfishing.advice_labels(model) if isinstance(model, Tiered) else {}
    described = _QUANTITIES | tiers | flat(footprint.QUANTITIES | model.about.quantities)
    if period := _zone_period(model):
        for name in (UNFISHED_ZONES.series, UNFISHED_ZONES.reference):
            label = described[name].label.replace("unfished biomass", f"unfished biomass{period}")
            described[name] = replace(described[name], label=label)
    unit = unit_of(model)
    return {name: replace(x, unit=unit) if x.unit == "kt" else x for name, x in described.items()}


def names_of(model: Model) -> dict[Key, str]:
    """Return the name that each series and detail of this model has in its results."""
    return names_by_key(footprint.QUANTITIES | model.about.quantities)


def advice(model: Model, params: Params, fishing: ArrayLike = 1.0) -> dict[str, Array]:
    """*Traced.* Return the reference points, and the overfishing level where there is one."""
    points = model.reference_points(params)
    if not isinstance(model, Tiered):
        return points
    return points | overfishing.overfishing_advice(model, params, fishing)


def reference_points(model: Model, params: Params) -> dict[str, Array]:
    """*Traced.* Return the model's reference points, and the proxies of the Tiers if it has any."""
    proxies = {name: x for name, x in advice(model, params).items() if name in PROXIES}
    return proxies | model.reference_points(params)


def advice_notes(model: Model, values: dict[str, float]) -> list[Message]:
    """Say how the advice came about."""
    return overfishing.overfishing_notes(model, values) if isinstance(model, Tiered) else []


def status_series(series: dict[str, Array], points: dict[str, Array]) -> dict[str, Array]:
    """*Traced.* Return biomass and fishing over their reference points."""
    status = {"biomass_over_k": series["biomass_kt"] / points["k_kt"]}
    if "mean_unfished_kt" in points:
        status["biomass_over_mean_unfished"] = series["biomass_kt"] / points["mean_unfished_kt"]
    if "f_msy" in points:
        # The logistic F_MSY = r/2 is a catch over a biomass, so it needs the like.
        rate = series.get("harvest_rate", series["fishing_mortality"])
        status["b_over_b_msy"] = series["biomass_kt"] / points["b_msy_kt"]
        if "msy_kt" in points:
            status["biomass_over_b_msy"] = status["b_over_b_msy"]  # spelt as biomass_over_k is
        status["f_over_f_msy"] = rate / points["f_msy"]
    return status


def kobe_chances(draws: Mapping[str, np.ndarray]) -> dict[tuple[bool, bool], float]:
    """Return the chance of each quadrant, by whether B ≥ B_MSY and whether F > F_MSY."""
    b, f = (draws[name] for name in RATIOS)
    quadrants = ((True, False), (True, True), (False, False), (False, True))
    # NaN is a stock that is gone, and so counts as the worst.
    return {(x, y): float(np.mean(((b >= 1) == x) & (~(f <= 1) == y))) for x, y in quadrants}


def zones_of(model: Model) -> Zones:
    """Return the terms in which this model's stocks are managed."""
    if not isinstance(model, Tiered):
        return scotian_zones_of(model)
    return _NORTH_PACIFIC_ZONES if model.about.has_fishery else _NO_ZONES


def scotian_zones_of(model: Model) -> Zones:
    """Return the Scotian zones, as shares of K or of this model's mean unfished biomass."""
    if not model.about.has_unfished_zones:
        return SCOTIAN_ZONES
    return UNFISHED_ZONES._replace(spoken=UNFISHED_ZONES.spoken + _zone_period(model))


def _zone_period(model: Model) -> str:
    """Name the years of the mean, unless they are all that were fitted."""
    years, last = model.about.zone_years, model.last_year
    if years is None:
        return ""
    return f" of {last}" if years == 1 else f" of {last - years + 1}–{last}"
