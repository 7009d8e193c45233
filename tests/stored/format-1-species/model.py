"""The model of the stored fit beside it."""

from typing import Any

import ddecrab
from ddecrab import dde


def crab_and_cod(u: Any, past: Any, forcing: Any, p: Any) -> dict[str, Any]:
    """Each state is a biomass over the K of its own species."""
    births = 2 * p.births * past(4).adults / (1 + past(4).adults) * dde.exp(forcing.year_class)
    eaten = p.attack * u.cod * u.young
    return {
        "young": births - 0.5 * u.young - eaten,
        "adults": 0.5 * u.young - 0.3 * u.adults**2,
        "cod": p.r * u.cod * (1 - u.cod) + p.gain * p.attack * past(1).cod * past(1).young,
    }


model = ddecrab.DelayModel(
    crab_and_cod,
    title="Crab and cod",
    species={"crab": ["young", "adults"], "cod": "cod"},
    fisheries={"pots": "adults", "trawl": {"takes": "cod", "bycatch": {"adults": 0.05}}},
    errors=["year_class"],
    parameters={
        "births": {"dist": "lognormal", "median": 0.6, "sd": 0.2},
        "attack": {"dist": "lognormal", "median": 0.5, "sd": 0.7},
        "r": {"dist": "lognormal", "median": 0.5, "sd": 0.3},
        "gain": 0.1,
        "q": {"dist": "lognormal", "median": 1.0, "sd": 0.2},  # the surveys are in kt
    },
    surveys={"crab": "adults", "crab:young": "young", "cod": "cod"},
)
