"""The words of the advice that a projection and a trial share, each defined once.

Collapse is `Projection.collapsed`, F is `fishing_mortality`, and the zones are in status.py.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ddecrab.advice.control_rule import control_rule
from ddecrab.advice.status import SCOTIAN_ZONES, UNFISHED_ZONES, scotian_zones_of
from ddecrab.inference.fit import Fit
from ddecrab.models.base import Model
from ddecrab.models.harvest import Projection

ZONE_SCALE = "zone_scale_kt"  # among reference points: what the Scotian zones are shares of
_SAME_RATE = 1e-3  # fishing at the limit itself, as nearly as it is solved, is no overfishing

Points = Mapping[str, Any]


def past_catches_kt(fit: Fit) -> np.ndarray:
    """Return each year's landings. For a size-structured fit, that is the retained catch."""
    return np.where(fit.model.has_landings, fit.outputs["series"]["catch_kt"].q50, 0.0)


def last_landing_kt(catches_kt: np.ndarray) -> float:
    """Return the catch of the last year that had one, or zero."""
    return float(np.append(0.0, catches_kt[catches_kt > 0])[-1])


def is_overfishing(model: Model, future: Projection, points: Points, as_share: bool) -> np.ndarray:
    """Tell where a year's catch is above its limit. A catch that cannot be met always is.

    Under the Tiers, the limit is that year's OFL. Elsewhere it is what F_MSY would land, and
    ``as_share`` says that F_MSY is a catch over a biomass.
    """
    most, rate = points.get("f_msy", np.nan), np.asarray(future.fishing_mortality)
    if future.if_closed_kt is not None and "f_msy" in points:
        # A catch is above the OFL just if its F is above what the rule allows of what it leaves.
        tier, b_msy_kt = model.settings.advice, points["b_msy_kt"]
        sloped = control_rule(future.biomass_kt, b_msy_kt, most, tier.alpha, beta=0.0).f_ofl
        most = np.where(future.if_closed_kt > tier.beta * b_msy_kt, sloped, 0)
    elif as_share:
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = np.asarray(future.catch_kt / future.biomass_kt)
    return np.asarray(future.unmet | (rate > most * (1 + _SAME_RATE)))


def zone_scale_kt(points: Points) -> Any:
    """Return what the Scotian zones are shares of, among one fit's reference points."""
    return points.get(ZONE_SCALE, points.get(UNFISHED_ZONES.reference, points["k_kt"]))


def zone_chances(biomass_kt: Any, points: Points) -> dict[str, np.ndarray]:
    """Return the shares of the draws in each zone. Being above K is counted apart from healthy."""
    zone = np.digitize(biomass_kt / zone_scale_kt(points), SCOTIAN_ZONES.edges[:2])
    is_above_k = biomass_kt >= points["k_kt"]
    events = {
        "p_critical": zone == 0,
        "p_cautious": zone == 1,
        "p_healthy": (zone == 2) & ~is_above_k,
        "p_above_k": is_above_k,
    }
    return {name: np.mean(event, axis=0) for name, event in events.items()}


class Limit(NamedTuple):
    """The biomass to stay above: a share of K if one is given, or else the critical zone's top."""

    share: float
    is_given: bool
    zones: str  # what the Scotian zones are shares of, in words

    @classmethod
    def of(cls, share_of_k: float | None, fits: Sequence[Fit]) -> Self:
        zones = " or ".join(dict.fromkeys(scotian_zones_of(x.model).spoken for x in fits))
        share = SCOTIAN_ZONES.edges[0] if share_of_k is None else share_of_k
        return cls(share, share_of_k is not None, zones)

    @property
    def scale(self) -> str:
        return "K" if self.is_given else self.zones

    def __str__(self) -> str:
        return f"{self.share:g} K" if self.scale == "K" else f"{self.share:g} of {self.scale}"

    def kt(self, points: Points) -> Any:
        return self.share * (points["k_kt"] if self.is_given else zone_scale_kt(points))

    def facts(self, points: Points) -> dict[str, Any]:
        """Describe it among the assumptions of a result."""
        facts = {"limit": self.share, "limit_of": self.scale, "zones": self.zones}
        return facts | {"limit_over_k": float(np.median(self.kt(points) / points["k_kt"]))}
