"""What a user may state of any parameter: its prior, its bounds, its start, or a fixed value."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from ddecrab.errors import InputError, suggestion
from ddecrab.models.parameters.densities import Density
from ddecrab.models.parameters.space import Parameter, element_names
from ddecrab.settings import Settings

TABLES = ("priors", "parameters")  # two names for one table
# What each distribution needs. A centre in brackets may be left to the model.
_ARGUMENTS = {
    None: (),
    "flat": (),  # no prior at all, on purpose
    "normal": ("[mean]", "sd"),
    "lognormal": ("[median]", "sd"),
    "cauchy": ("[median]", "scale"),
    "beta": ("a", "b"),
    "uniform": ("lower", "upper"),
    "log-uniform": ("lower", "upper"),
    "inverse-gamma-variance": ("shape", "scale"),
}
Kind = Literal[
    "normal", "lognormal", "cauchy", "beta", "uniform", "log-uniform", "inverse-gamma-variance",
    "flat",
]  # fmt: skip
_Z_95 = 1.959963984540054


class StatementError(InputError):
    """A statement does not suit its parameter. Whoever read the settings can name their file."""


class Statement(Settings):
    """One entry. A bare number, or a list of them, is a fixed value.

    ``sd`` of a lognormal is that of the logarithm. With ``relative``, the prior and the bounds
    describe the parameter over the scale that the model takes from the data.
    "inverse-gamma-variance" is for an sd whose square is inverse gamma.
    """

    dist: Kind | None = None
    mean: float | None = None
    median: float | None = None
    sd: PositiveFloat | None = None
    scale: PositiveFloat | None = None
    shape: PositiveFloat | None = None
    a: PositiveFloat | None = None
    b: PositiveFloat | None = None
    relative: bool = False
    lower: float | None = None
    upper: float | None = None
    start: float | list[float] | list[list[float]] | None = None
    fixed: bool = False  # at its start

    @model_validator(mode="before")
    @classmethod
    def _value_is_fixed(cls, entry: Any) -> Any:
        entry = {} if entry is None else entry
        is_table = isinstance(entry, Mapping | Statement)
        if isinstance(entry, Mapping):
            return in_usual_terms(entry)
        return entry if is_table else {"start": np.array(entry, object).tolist(), "fixed": True}

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        names = [name.strip("[]") for name in _ARGUMENTS[self.dist]]
        needed = {name for name in _ARGUMENTS[self.dist] if name in names}
        given = {name for name, value in self if value is not None and value is not False}
        extra = given - {*names, "lower", "upper", "start", "fixed"}
        if self.dist is None and extra:
            raise ValueError(f'{min(extra)} belongs to a prior, so name one, as in dist = "normal"')
        if needed - given or extra - {"dist", "relative"}:
            raise ValueError(
                f"a {self.dist} prior takes {' and '.join(names) or 'only bounds and a start'}"
            )
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("lower must be below upper")
        least = {"lognormal": self.median, "log-uniform": self.lower}.get(self.dist or "")
        if least is not None and least <= 0:
            raise ValueError(f"the {names[0]} of a {self.dist} prior must be above zero")
        if self.dist == "beta" and self.relative:
            raise ValueError("a beta prior cannot be relative")
        return self

    @property
    def stated_centre(self) -> float | None:
        """Where a single number lies, if this says so without reference to the data."""
        if self.fixed and isinstance(self.start, float):
            return self.start
        if self.relative:
            return None
        if "uniform" in (self.dist or "") and self.lower is not None and self.upper is not None:
            return math.sqrt(self.lower * self.upper) if self.lower > 0 else self.upper / 2
        return self.median or self.mean

    @property
    def lacks_centre(self) -> bool:
        """Whether this prior leaves its centre to the model."""
        is_optional = any(name.startswith("[") for name in _ARGUMENTS[self.dist])
        return is_optional and self.mean is None and self.median is None and not self.fixed

    def applied(self, where: str, own: Parameter, at: Any = True) -> tuple[Parameter, Any]:
        """Return the parameter as stated, and its `Density` or None. Only ``at`` need be valid.

        The model's own start stands in for an omitted mean or median.
        """
        centre = np.asarray(own.start, float)
        factor = np.ones_like(centre)
        if self.relative:
            factor = factor * (centre if own.scale is None else own.scale)
        lower = own.lower if self.lower is None else self.lower * factor
        upper = own.upper if self.upper is None else self.upper * factor
        density, start = None, np.clip(centre, lower, upper)
        if self.dist and self.dist != "flat":
            is_signed = (self.dist in ("normal", "cauchy", "uniform")) & np.not_equal(own.lower, 0)
            lower = np.where(is_signed, lower, np.maximum(lower, 0.0))
            upper = np.minimum(upper, 1.0) if self.dist == "beta" else upper
            stated = self.mean if self.median is None else self.median
            middle = centre if stated is None else stated * factor
            if np.any(at & ((lower >= upper) | ((self.dist == "lognormal") & (middle <= 0)))):
                raise StatementError(f"the prior leaves no possible value. Check {where}.")
            density, typical, width = self._density(middle, factor, lower, upper)
            margin = np.minimum(width, (upper - lower) / 10)
            start = np.clip(typical, lower + margin, upper - margin) + np.zeros_like(centre)
        if self.start is not None:
            start = shaped(where, self.start, own.shape)
        if np.any(outside := at & ((start < lower) | (start > upper))):
            low, high = (np.broadcast_to(x, own.shape)[outside].flat[0] for x in (lower, upper))
            raise StatementError(
                f"{where} needs lower <= start <= upper, and the bounds are {low:g} and {high:g}. "
                "Give a value between them, or other bounds."
            )
        free, is_given = np.logical_and(own.free, not self.fixed), self.start is not None
        changes = {"lower": lower, "upper": upper, "free": free, "start_is_given": is_given}
        return replace(own, start=start, **changes), density

    def _density(
        self, middle: Any, factor: Any, lower: Any, upper: Any
    ) -> tuple[Density, Any, Any]:
        """Return the distribution, a typical value, and how far from a bound to start."""
        spread, ones = self.sd or self.scale or 0.0, np.ones_like(factor)

        def density(first: Any, second: Any) -> Density:
            return Density(str(self.dist), first * ones, second * ones)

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


def in_usual_terms(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """Turn a prior that is given by its CV, its 95% range, or a lognormal's mean, into ours."""
    own, dist = dict(entry), entry.get("dist")
    cv: Any = own.pop("cv", None)
    ends: Any = own.pop("range", None)
    if cv is None and ends is None and (dist != "lognormal" or own.get("mean") is None):
        return entry
    if dist not in ("normal", "lognormal", "beta") or (ends is not None and dist == "beta"):
        raise ValueError("cv is for a normal, lognormal or beta prior, and range for the first two")
    if ends is not None:
        numbers = isinstance(ends, list | tuple) and all(isinstance(x, int | float) for x in ends)
        if (
            not numbers
            or len(ends) != 2
            or ends[0] >= ends[1]
            or (dist != "normal" and ends[0] <= 0)
        ):
            raise ValueError("range is [low, high], both above zero for a lognormal")
        if cv is not None or own.keys() & {"mean", "median", "sd"}:
            raise ValueError("range takes the place of the centre and the spread")
        low, high = ends if dist == "normal" else map(math.log, ends)
        centre = (
            {"mean": (low + high) / 2}
            if dist == "normal"
            else {"median": math.exp((low + high) / 2)}
        )
        return own | centre | {"sd": (high - low) / (2 * _Z_95)}
    given = [x for x in (cv, own.get("mean"), own.get("sd")) if x is not None]
    if not all(isinstance(x, int | float) and x > 0 for x in given) or (cv and "sd" in own):
        raise ValueError("give a cv or an sd above zero, but not both, and a mean above zero")
    if dist == "lognormal":
        sd: Any = math.sqrt(math.log1p(cv**2)) if cv else own.get("sd")
        if "mean" in own and ("median" in own or not sd):
            raise ValueError("a lognormal prior takes a mean or a median, and a cv or an sd")
        if "mean" in own:
            own["median"] = own.pop("mean") / math.exp(sd**2 / 2)
        return own | {"sd": sd}
    if "mean" not in own:
        raise ValueError(f"a {dist} prior with a cv needs a mean")
    if dist == "normal":
        return own | {"sd": cv * own["mean"]}
    mean = own.pop("mean")
    if (size := (1 - mean) / (mean * cv**2) - 1) <= 0:
        raise ValueError("no beta distribution has this mean and cv")
    return own | {"a": mean * size, "b": (1 - mean) * size}


class ModelSettings(Settings):
    """What the settings of every model hold."""

    priors: dict[str, Statement] = Field(default_factory=dict)
    parameters: dict[str, Statement] = Field(default_factory=dict)
    species: str | None = None  # that the advice is for, if the stock holds several

    def statements(self) -> Iterator[tuple[str, str, Statement]]:
        """Yield the table, the key and the entry: whole parameters first, then single elements."""
        entries = {key: (t, key, own) for t in TABLES for key, own in getattr(self, t).items()}
        yield from sorted(entries.values(), key=lambda entry: "[" in entry[1])

    def statement(self, name: str) -> Statement:
        return (self.priors | self.parameters).get(name, Statement())


def stated(
    own: Mapping[str, Parameter], settings: ModelSettings, labels: Mapping[str, Sequence] = {}
) -> tuple[dict[str, Parameter], dict[str, Density]]:
    """Return a model's parameters and priors, from its own and what the settings say of them."""
    parameters, priors = dict(own), dict[str, Any]()
    for table, key, entry in settings.statements():
        name, at = located(key, own, labels)
        # A prior or a value replaces what was said of the whole parameter. The rest amends it.
        basis = own[name] if entry.dist or entry.fixed else parameters[name]
        if entry.fixed and entry.start is None:
            basis = replace(basis, start=parameters[name].start)
        new, density = entry.applied(f"{table}.{key}", basis, at)
        fields = ("start", "lower", "upper", "free", "start_is_given")
        merged: Any = {
            f: np.where(at, getattr(new, f), getattr(parameters[name], f)) for f in fields
        }
        parameters[name] = replace(new, **merged)
        if density:
            covers = at & new.free
            is_whole = covers.all() and name not in priors
            priors[name] = replace(
                density, covers=None if is_whole else covers, rest=priors.get(name)
            )
        if name in priors and entry.dist == "flat":
            priors[name] = priors[name].only(~at)
        if name in priors and not merged["free"].all():
            priors[name] = priors[name].only(merged["free"])
    return parameters, {n: priors[n] for n in own if n in priors and np.any(parameters[n].free)}


def located(
    key: str, parameters: Mapping[str, Parameter], labels: Mapping[str, Sequence]
) -> tuple[str, np.ndarray]:
    """Return the parameter that ``K`` or ``K[2]`` names, and a mask of those elements."""
    name = key.partition("[")[0]
    if name not in parameters:
        hint = f"Did you mean 'log_{name}'?" if f"log_{name}" in parameters else ""
        raise StatementError(f"unknown parameter '{name}'. {hint or suggestion(name, parameters)}")
    own = parameters[name]
    if key == name:
        return name, np.ones(own.shape, bool)
    label = labels.get(name, own.index)
    names = element_names(name, own.shape or (1,) * (label is not None), label)
    for known in (names, element_names(name, own.shape, own.index)):
        if key in known:
            return name, (np.array(known) == key).reshape(own.shape)
    raise StatementError(f"unknown element '{key}'. {suggestion(key, names)}")


def shaped(where: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return a user's value in the shape of its parameter. One number stands for all elements."""
    try:
        return np.broadcast_to(np.asarray(value, float), shape)
    except (TypeError, ValueError):
        wanted = f"one number, or {' by '.join(map(str, shape))}" if shape else "a number"
        raise StatementError(f"{where} must be {wanted}.") from None


def beyond_bounds(where: str, own: Parameter, values: np.ndarray, at: np.ndarray) -> str:
    """Judge values to run, which may leave the bounds of a fit but may not change sign.

    Refuse the impossible ones. Return a warning for others outside the bounds, or else "".
    """
    lower, upper = (np.broadcast_to(x, own.shape)[at] for x in (own.lower, own.upper))
    values, least = values[..., at], np.minimum(lower, 0)
    if own.is_share and not np.all((values >= 0) & (values <= 1)):
        raise StatementError(f"{where} must be from 0 to 1.")
    if not np.all(np.isfinite(values) & (values >= least)):
        raise StatementError(f"{where} must be finite and at least {least.max():g}.")
    is_outside = np.any(np.atleast_2d((values < lower) | (values > upper)), axis=0)
    if not is_outside.any():
        return ""
    return (
        f"{where} goes outside its bounds, {lower[is_outside][0]:g} to {upper[is_outside][0]:g}. "
        "Make sure that such values are possible."
    )
