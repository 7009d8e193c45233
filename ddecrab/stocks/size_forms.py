"""The forms that a size-structured stock's processes may take, and their parameters' names.

The table ``priors`` and the settings of ebs-gmacs are written in these words.
"""

from itertools import product
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from ddecrab.settings import Settings
from ddecrab.stocks.size_layout import element_label

_CURVES = {
    "logistic": ("size_50", "width"),
    "logistic-95": ("size_50", "size_95"),
    "double-normal": ("rising_width", "peak", "falling_width"),
    "falling-logistic": ("size_50", "slope"),
    "logistic-to-last": ("slope",),
    "rising-normal": ("rising_width", "peak"),
}
_INCREMENTS = {
    "linear": ("a", "b", "scale"),
    "power": ("a", "b", "log_scale"),
    "two-point": ("size_1", "after_1", "size_2", "after_2", "scale"),
}
MOULT_PARAMETERS = ("size_50", "cv")
IN_LOGS = ("selectivity", "retention", "sample_scale", "extra_cv")  # fitted as log_<name>
# The weight of a unit in kt.
WEIGHT_UNITS = {"kt": 1.0, "t": 1e-3, "kg": 1e-6, "lb": 0.45359237e-6}
WEIGHT_UNITS |= {"1000 lb": 1e3 * WEIGHT_UNITS["lb"], "million lb": 1e6 * WEIGHT_UNITS["lb"]}


class Biology(Settings):
    """The fact ``gmacs``: what a data file states of its crab. Seasons count from 1."""

    sexes: Literal[1, 2] | None = None
    shell_states: Literal[1, 2] = 1
    maturity_states: Literal[1, 2] = 2
    largest_class: tuple[PositiveInt, ...] = ()
    recruitment_season: PositiveInt | None = None
    growth_season: PositiveInt | None = None
    mating_season: PositiveInt | None = None
    output_season: PositiveInt | None = None


def curve_parameters(form: str, size_mm: np.ndarray, free_classes: int = 0) -> tuple[str, ...]:
    """Name the parameters of a selectivity or retention curve, in order."""
    by_class = size_mm[: None if form == "free" else free_classes]
    return (*_CURVES.get(form, ()), *map(element_label, by_class))


def increment_parameters(form: str | None, size_mm: np.ndarray) -> tuple[str, ...]:
    """Name the parameters of the growth at a moult, in order."""
    if form == "by-class":
        return (*map(element_label, size_mm), "scale")
    return _INCREMENTS.get(form or "", ())


def states_of(maturity_states: int, shell_states: int) -> tuple[tuple[str, str], ...]:
    """Return the maturity and shell of each state. A word is "" where there is only one."""
    stages = ("immature", "mature") if maturity_states == 2 else ("",)
    return tuple(product(stages, ("new", "old") if shell_states == 2 else ("",)))


def words(*labels: Any) -> str:
    """Join the labels that are not empty into the name of an element."""
    return element_label(*(label for label in labels if label != ""))


def dated(element: str, first_year: float, last_year: float) -> str:
    """Add the years of its time block, if it has one, to the name of an element."""
    if np.isnan(first_year):
        return element
    span = f"{first_year:.0f}" + (f"-{last_year:.0f}" if last_year > first_year else "")
    return words(element, span)
