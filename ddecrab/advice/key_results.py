"""The few results on which advice rests, and by which a fit's weaknesses are judged."""

from typing import Any

from ddecrab.models.base import Model

_KEY_SERIES = {"biomass_kt": "the last biomass", "footprint": "the footprint"}
_KEY_ADVICE = {
    "k_kt": "the stock's scale",
    "b_msy_kt": "B_MSY",
    "f_msy": "F_MSY",
    "msy_kt": "MSY",
    "ofl_kt": "the OFL",
}
KEY_LABELS = _KEY_SERIES | _KEY_ADVICE
KEY_RESULTS = tuple(KEY_LABELS)


def key_results(model: Model, outputs: dict[str, Any]) -> dict[str, Any]:
    """Pick the last biomass and footprint, and the advice. Any leading axes stay."""
    last = int(model.last_year - model.years[0])
    series = {name: outputs["series"][name][..., last] for name in _KEY_SERIES}
    advice = outputs["advice"]
    return series | {name: advice[name] for name in _KEY_ADVICE if name in advice}
