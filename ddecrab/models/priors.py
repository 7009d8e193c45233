"""Priors as users write them in TOML, and the distributions that they stand for."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveFloat, model_validator

from ddecrab.errors import InputError
from ddecrab.models.base import Model
from ddecrab.models.densities import Density
from ddecrab.models.parameters import Parameter
from ddecrab.settings import Settings

# What each distribution needs. A centre in brackets may be left to the model.
_ARGUMENTS = {
    "normal": ("[mean]", "sd"),
    "lognormal": ("[median]", "sd"),
    "cauchy": ("[median]", "scale"),
    "beta": ("a", "b"),
    "uniform": ("lower", "upper"),
    "log-uniform": ("lower", "upper"),
    "inverse-gamma-variance": ("shape", "scale"),
}
_HALF_PRIOR_SLACK = 0.25  # of its sd or scale


class Resolved(NamedTuple):
    """A prior made concrete for one stock."""

    distribution: Density  # not renormalised for the bounds, which are constants
    parameter: Parameter  # with those bounds, and a start in the prior's bulk


class Prior(Settings):
    """One prior. ``sd`` of a lognormal is that of the logarithm; ``lower`` and ``upper`` truncate.

    With ``relative``, the numbers describe the parameter over the scale that the model takes from
    the data. "inverse-gamma-variance" is for an sd whose square is inverse gamma.
    """

    dist: Literal[
        "normal", "lognormal", "cauchy", "beta", "uniform", "log-uniform", "inverse-gamma-variance"
    ]
    mean: float | None = None
    median: float | None = None
    sd: PositiveFloat | None = None
    scale: PositiveFloat | None = None
    shape: PositiveFloat | None = None
    a: PositiveFloat | None = None
    b: PositiveFloat | None = None
    lower: float | None = None
    upper: float | None = None
    relative: bool = False

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        names = [name.strip("[]") for name in _ARGUMENTS[self.dist]]
        needed = {name for name in _ARGUMENTS[self.dist] if name in names}
        given = {name for name, value in self if value is not None} - {"dist", "relative"}
        if needed - given or given - {*names, "lower", "upper"}:
            raise ValueError(f"a {self.dist} prior takes {' and '.join(names)}")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("lower must be below upper")
        least = {"lognormal": self.median, "log-uniform": self.lower}.get(self.dist)
        if least is not None and least <= 0:
            raise ValueError(f"the {names[0]} of a {self.dist} prior must be above zero")
        if self.dist == "beta" and self.relative:
            raise ValueError("a beta prior cannot be relative")
        return self

    @property
    def stated_centre(self) -> float | None:
        """Where the prior lies, if it says so without reference to the data."""
        if self.relative:
            return None
        if "uniform" in self.dist and self.lower is not None and self.upper is not None:
            return math.sqrt(self.lower * self.upper) if self.lower > 0 else self.upper / 2
        return self.median or self.mean

    def centre_outside(self, floor: float) -> tuple[float, str, float] | None:
        """Return the centre that the prior states, with the side and the bound that it is beyond.

        ``floor`` is the least value that the parameter can have, whatever its prior.
        """
        centre = self.mean if self.median is None else self.median
        # Flat and J-shaped priors have no centre.
        if self.a and self.b and min(self.a, self.b) > 1:
            centre = self.a / (self.a + self.b)
        if self.shape and self.scale and self.shape > 1:
            centre = math.sqrt(self.scale / self.shape)
        if centre is None:
            return None
        lower = floor if self.lower is None else max(floor, self.lower)
        # A half-normal or half-Cauchy is often held just off zero.
        slack = _HALF_PRIOR_SLACK * (self.sd or self.scale or 0.0) * (centre == 0)
        if centre < lower - slack:
            return centre, "below its lower", lower
        if self.upper is not None and centre > self.upper:
            return centre, "above its upper", self.upper
        return None

    def resolved(
        self, name: str, centre: ArrayLike, unit: ArrayLike | None = None, floor: float = 0.0
    ) -> Resolved:
        """Make the prior concrete for a parameter that must exceed ``floor``.

        ``centre`` gives the parameter's shape, and stands in for an omitted mean or median.
        ``unit`` is the scale of a relative prior; by default it is ``centre``.
        """
        centre = np.asarray(centre, float)
        factor = np.ones_like(centre)
        if self.relative:
            factor = factor * (centre if unit is None else unit)
        stated = self.mean if self.median is None else self.median
        middle = centre if stated is None else stated * factor
        lower = np.maximum(floor, -np.inf if self.lower is None else self.lower * factor)
        upper = np.inf if self.upper is None else self.upper * factor
        if self.dist not in ("normal", "cauchy", "uniform"):
            lower = np.maximum(lower, 0.0)
        if self.dist == "beta":
            upper = np.minimum(upper, 1.0)
        if np.any(lower >= upper) or (self.dist == "lognormal" and np.any(middle <= 0)):
            raise InputError(
                f"The prior of {name} leaves it no possible value. Check priors.{name}."
            )

        distribution, typical, width = self._distribution(middle, factor, lower, upper)
        margin = np.minimum(width, (upper - lower) / 10)
        start = np.clip(typical, lower + margin, upper - margin) + np.zeros_like(centre)
        return Resolved(distribution, Parameter(start, lower, upper))

    def _distribution(
        self, middle: Any, factor: Any, lower: Any, upper: Any
    ) -> tuple[Density, Any, Any]:
        """Return the distribution, a typical value, and how far from a bound to start."""
        spread, ones = self.sd or self.scale or 0.0, np.ones_like(factor)

        def density(first: Any, second: Any) -> Density:
            return Density(self.dist, first * ones, second * ones)

        match self.dist:
            case "normal":
                return density(middle, spread * factor), middle, spread * factor / 2
            case "cauchy":
                return density(middle, spread * factor), middle, spread * factor
            case "lognormal":
                return density(middle, spread), middle, middle / 10
            case "uniform":
                return density(lower, upper), (lower + upper) / 2, 0.0
            case "log-uniform":
                return density(lower, upper), np.sqrt(lower * upper), 0.0
            case "beta":
                a, b = self.a or 1.0, self.b or 1.0
                return density(a, b), a / (a + b), 0.01
        shape = self.shape or 1.0
        typical = math.sqrt(spread / shape) * factor
        return density(shape, spread * factor**2), typical, typical / 10


def resolve_all(**resolved: Resolved) -> tuple[dict[str, Any], dict[str, Parameter]]:
    """Return a model's ``priors`` and its ``parameters``."""
    return (
        {name: prior.distribution for name, prior in resolved.items()},
        {name: prior.parameter for name, prior in resolved.items()},
    )


def require_centres_within_bounds(model: Model, source: str) -> None:
    """Refuse a prior that contradicts its own bounds, which is the mark of a slip in units.

    This is no part of building the model, since fits stored with such a prior must still open.
    """
    for where, prior, floor in _stated_priors(model, source):
        if found := prior.centre_outside(floor):
            centre, side, bound = found
            raise InputError(
                f"{where} is centred on {centre:g}, {side} bound of {bound:g}, so the estimate "
                "would pile up on that bound. Give the centre and the bounds in the same unit, or "
                "move one of them."
            )


def _stated_priors(model: Model, source: str) -> Iterator[tuple[str, Prior, float]]:
    """Yield where each prior was given, the prior, and the least value of its parameter."""
    for name, prior in getattr(model.settings, "priors", ()):
        is_signed = name in model.parameters and np.any(model.parameters[name].lower < 0)
        yield f"In {source}: priors.{name}", prior, -math.inf if is_signed else 0.0
    if getattr(model.settings, "control_files", False):
        table = model.stock.tables["priors"].query(
            "estimated == 'yes' and prior == 'normal' and p2 > 0 and lower < upper"
        )
        for row in table.to_dict("records"):
            if {row["parameter"], f"log_{row['parameter']}"} & set(model.parameters):
                bounds = {"lower": row["lower"], "upper": row["upper"]}
                yield (
                    f"In {model.stock.name}: the prior of {row['parameter']} ({row['element']})",
                    Prior(dist="normal", mean=row["p1"], sd=row["p2"], **bounds),
                    -math.inf,
                )
