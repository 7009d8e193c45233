"""Which estimates press on a bound, and whether that matters."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddecrab.review.prior_scores import Marginal

# Either marks a bound that cuts a tenth or more from a normal distribution.
_LEAST_GAP_RATIO = 1 / 6  # the gap from the bound to the nearest 5%, over that to the median
_LEAST_GAP_SDS = 1.28
_PILED_SCORE = 1.0  # the median lies in the sixth of the prior that is next to the bound
_TIED_CORRELATION = 0.5
_ZERO = 1e-6
_NEGLIGIBLE_SD = 0.05


class Pressed(NamedTuple):
    name: str
    side: str  # "lower" or "upper"
    bound: float
    decides: bool  # another bound would give other key results


def pressed_draws(elements: Sequence[Marginal], results: np.ndarray) -> list[Pressed]:
    """Find the posteriors that a bound cuts off. ``results`` are the key ones, standardised."""
    found = []
    for element in elements:
        low, median, high = np.quantile(element.values, [0.05, 0.5, 0.95])
        for side, bound, inward in _sides(element):
            near = low if side == "lower" else high
            gap, middle = (_gap(element, bound, value) for value in (near, median))
            if gap > _LEAST_GAP_RATIO * middle:
                continue
            # A parameter squeezed against its bound hardly varies, so no correlation shows it.
            piled = (
                element.scores is not None and inward * np.median(element.scores) < -_PILED_SCORE
            )
            tied = _is_tied(element.values - element.values.mean(), results)
            found += _judged(element, side, bound, tied, bool(piled))
    return found


def pressed_optimum(
    elements: Sequence[Marginal], optimum: Sequence[float], results: np.ndarray
) -> list[Pressed]:
    """Find the estimates on or near a bound. Rows are changes along the independent directions."""
    found = []
    for element, value in zip(elements, optimum, strict=True):
        sd = np.linalg.norm(element.values)
        for side, bound, _ in _sides(element):
            if value == bound:
                # The optimiser names all of these, so only a prior's bounds need a word more.
                if element.scores is not None:
                    found += _judged(element, side, bound, False, True)
            elif _is_tied(element.values, results):
                own_sd = sd / value if _is_logged(element, bound) else sd
                if _gap(element, bound, value) < _LEAST_GAP_SDS * own_sd:
                    found += _judged(element, side, bound, True, False)
    return found


def _sides(element: Marginal) -> Iterator[tuple[str, float, int]]:
    for side, bound, inward in (("lower", element.lower, 1), ("upper", element.upper, -1)):
        if np.isfinite(bound) and (bound != 0 or element.reaches_zero):
            yield side, bound, inward


def _is_logged(element: Marginal, bound: float) -> bool:
    """A positive parameter is judged by ratios, or a wide posterior would seem to touch a floor."""
    return bound > 0 and element.lower >= 0


def _gap(element: Marginal, bound: float, value: float) -> float:
    with np.errstate(divide="ignore"):
        return abs(np.log(value / bound) if _is_logged(element, bound) else value - bound)


def _is_tied(centred: np.ndarray, results: np.ndarray) -> bool:
    sizes = np.linalg.norm(centred) * np.linalg.norm(results, axis=-1)
    return bool(np.any(np.abs(results @ centred) > _TIED_CORRELATION * sizes))


def _judged(element: Marginal, side: str, bound: float, tied: bool, piled: bool) -> list[Pressed]:
    """A natural limit is nobody's choice, and is named only if the key results move with it."""
    is_sd = element.parameter.startswith("sigma") or element.parameter.endswith("_sd")
    if side == "lower":
        natural = bound == 0 or (is_sd and bound <= _NEGLIGIBLE_SD)
    else:  # the ceiling of a share, or of its logarithm
        natural = -_ZERO < bound <= 0 or (bound == 1 and element.is_share)
    if natural:
        return [Pressed(element.name, side, bound, False)] if tied else []
    return [Pressed(element.name, side, bound, tied or piled)]
