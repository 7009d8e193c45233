"""What every fit says of its priors and bounds. It compiles nothing, and refits nothing."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddecrab.advice.key_results import KEY_LABELS, key_results
from ddecrab.inference.draws import Draws
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.uncertainty import Spread
from ddecrab.messages import Level, Message, message, warning
from ddecrab.models.base import Model
from ddecrab.review.bounds import Pressed, pressed_draws, pressed_optimum
from ddecrab.review.prior_influence import ALL, Influence, from_draws, from_slopes, standardised
from ddecrab.review.prior_scores import marginals

Derived = Mapping[str, Mapping[str, Spread]]
Pick = Callable[[Model, dict[str, Any]], dict[str, np.ndarray]]

_NUDGE_SDS = 1e-4
_MOST_CULPRITS, _MOST_BOUNDS = 3, 6


class Review(NamedTuple):
    influences: list[Influence]
    pressed: list[Pressed]


def prior_warnings(model: Model, estimate: Estimate, derived: Derived) -> tuple[Message, ...]:
    """Name the bounds that estimates press on, and the priors that decide a key result.

    ``derived`` needs the groups parameters, series, advice and components, at the same draws.
    """
    influences, pressed = review(model, estimate, derived)
    warnings = bound_sentences(pressed, "warning")
    # About an optimum, a penalty's share takes refits, and is left to the check.
    if (model.priors or estimate.draws is not None) and (said := influence_sentences(influences)):
        text = (
            "{said} Make sure that you can defend those priors; `ddecrab check --priors` says more."
        )
        warnings.append(warning("priors_decide", text, said=" ".join(said)))
    return tuple(warnings)


def review(model: Model, estimate: Estimate, derived: Derived, pick: Pick = key_results) -> Review:
    """Measure the priors' influence on the quantities that ``pick`` takes from the outputs."""
    rows = {
        group: {name: spread.rows for name, spread in derived[group].items()}
        for group in ("parameters", "series", "advice", "components")
    }
    labels = {term: term.removeprefix("prior_") for term in model.prior_terms}
    labels |= {f"prior_{name}": name for name in model.priors}
    log_priors = {
        labels[term]: -values
        for term, values in rows["components"].items()
        if term in labels and np.isfinite(values).all()
    }
    count = len(rows["series"]["biomass_kt"])
    picked = pick(model, rows) if count else {}  # an optimum may have no direction left to move in
    finite = {name: x for name, x in picked.items() if np.isfinite(x).all()}
    if estimate.draws is None:
        slopes = {name: x / np.linalg.norm(x) for name, x in finite.items() if x.any()}
        return _about_optimum(model, derived["parameters"], slopes, log_priors, count)

    elements = marginals(model, Draws.some(model, estimate, count).params, rows["parameters"])
    scores = {name: standardised(x) for name, x in finite.items() if np.ptp(x) > 0}
    return Review(
        from_draws(scores, log_priors, elements), pressed_draws(elements, _key(scores, count))
    )


def _about_optimum(
    model: Model,
    reported: Mapping[str, Spread],
    slopes: dict[str, np.ndarray],
    log_priors: dict[str, np.ndarray],
    count: int,
) -> Review:
    nudged = {
        name: np.asarray(own.centre) + _NUDGE_SDS * np.insert(own.rows, 0, 0, axis=0)
        for name, own in reported.items()
    }
    at_nudges = marginals(model, nudged, nudged)

    def changes(rows: Any) -> Any:
        return None if rows is None else (rows[1:] - rows[0]) / _NUDGE_SDS

    elements = [e._replace(values=changes(e.values), scores=changes(e.scores)) for e in at_nudges]
    optimum = [element.values[0] for element in at_nudges]
    return Review(
        from_slopes(slopes, log_priors, elements),
        pressed_optimum(elements, optimum, _key(slopes, count)),
    )


def _key(quantities: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    key = [values for name, values in quantities.items() if name in KEY_LABELS]
    return np.reshape(key, (len(key), count))


def bound_sentences(pressed: Sequence[Pressed], level: Level) -> list[Message]:
    """Name the estimates that press on a bound, with those that matter first."""
    if not pressed:
        return []
    ordered = sorted(pressed, key=lambda one: not one.decides)
    named = [f"{one.name} presses on its {one.side} bound of {one.bound:g}" for one in ordered]
    if len(named) > _MOST_BOUNDS:
        named[_MOST_BOUNDS:] = [f"and {len(named) - _MOST_BOUNDS} more"]
    remedy = "A bound, and not the data, limits the estimate there: check its value and its unit."
    names = [one.name for one in ordered]
    return [message(level, "pressed_bounds", f"{'; '.join(named)}. {remedy}", {"names": names})]


def influence_sentences(influences: Sequence[Influence]) -> list[str]:
    """Name the key results that the priors decide or pull, and the priors that do most of it."""
    together = [one for one in influences if one.prior == ALL and one.quantity in KEY_LABELS]

    def mostly(result: Influence, size: Callable[[Influence], float]) -> str:
        singly = [i for i in influences if i.quantity == result.quantity and i.prior != ALL]
        ranked = sorted(singly, key=size, reverse=True)[:_MOST_CULPRITS]
        names = [one.prior for one in ranked if size(one) > max(size(ranked[0]) / 3, 0)]
        return f" (chiefly {', '.join(names)})" if names else ""

    shares = [
        f"{_rounded(one.prior_share):.0%} for {KEY_LABELS[one.quantity]}"
        + mostly(one, lambda single: single.prior_share - single.share_error)
        for one in sorted(together, key=lambda one: -_rounded(one.prior_share))
        if one.decides
    ]
    sentences = []
    if shares:
        sentences.append(
            "The priors decide more than the data do. Their share of the precision is about "
            f"{', '.join(shares)}."
        )
    if pulled := [one for one in together if one.pulls]:
        most = max(pulled, key=lambda one: abs(one.shift_sd))
        culprits = mostly(most, lambda single: single.shift_sd * np.sign(most.shift_sd))
        sentences.append(
            f"Twice the weight on the priors{culprits} would move {KEY_LABELS[most.quantity]} by "
            f"{most.shift_sd:+.2f} sd."
        )
    return sentences


def _rounded(share: float) -> float:
    return round(20 * share) / 20
