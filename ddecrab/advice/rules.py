"""Harvest rules: from what a manager knows to next year's catch."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from ddecrab.errors import InputError
from ddecrab.own.loading import located


@dataclass(frozen=True)
class Seen:
    """All that a rule is told when it sets the catch of ``year``."""

    year: int
    biomass_kt: float  # the latest estimate
    last_advice_kt: float  # for the year before; at first, that year's real catch
    years: np.ndarray  # from the first of the data to the year before
    past_biomass_kt: np.ndarray  # an estimate for each of them, or NaN
    past_catch_kt: np.ndarray
    points: Mapping[str, float]  # reference points, by name
    by_size: bool = False  # F_MSY is that of fully selected sizes, and no share of biomass

    @property
    def k_kt(self) -> float:
        return self.points["k_kt"]

    @property
    def b_msy_kt(self) -> float:
        return self.points.get("b_msy_kt", math.nan)

    @property
    def f_msy(self) -> float:
        return self.points.get("f_msy", math.nan)


class Fishing(NamedTuple):
    """A rate that falls with biomass, and bounds on its catch. Each may be an array by draw."""

    rate: Any
    origin_kt: Any  # where the slope would reach zero
    limit_kt: Any  # at or under which the fishery closes
    trigger_kt: Any  # from which the rate is full
    kept: Any  # the share of the catch that a buffer leaves
    least_kt: Any
    most_kt: Any

    def sloped(self, biomass_kt: Any) -> Any:
        width_kt = np.maximum(self.trigger_kt - self.origin_kt, 1e-300)
        return self.rate * (np.clip(biomass_kt - self.origin_kt, 0, width_kt) / width_kt)

    def allowed_kt(self, catch_kt: Any, biomass_kt: Any) -> Any:
        """A closure overrides the cap."""
        bounded_kt = np.minimum(np.maximum(self.kept * catch_kt, self.least_kt), self.most_kt)
        return bounded_kt * (biomass_kt > self.limit_kt)


class Amount(NamedTuple):
    """A number, or a multiple of a reference point."""

    value: float
    point: str = ""

    def of(self, seen: Seen) -> float:
        return self.value * seen.points[self.point] if self.point else self.value


_NOTHING = Amount(0.0)


@dataclass(frozen=True)
class Ramp:
    """A hockey stick. A constant rate, the Tier rules and DFO's are cases of it."""

    rate: Amount  # a share of biomass, or a multiple of an F_MSY
    limit: Amount = _NOTHING
    trigger: Amount = _NOTHING
    origin: Amount | None = None  # by default, the limit
    is_instantaneous: bool = False  # the rate is an F, and takes the share 1 - exp(-F)
    cap: float = math.inf  # on the yearly change of the advice, as a share
    buffer: float = 0.0
    most_kt: float = math.inf
    smooth: int = 1  # the biomass is the mean of so many estimates

    @property
    def needs(self) -> set[str]:
        amounts = (self.rate, self.limit, self.trigger, self.origin)
        return {amount.point for amount in amounts if amount and amount.point}

    @property
    def is_fishing_mortality(self) -> bool:
        """Tell whether, in a model of sizes, the rate is the F of fully selected sizes."""
        return bool(self.rate.point) or self.is_instantaneous

    def __call__(self, seen: Seen) -> float | Fishing:
        """Return a catch; or the fishing, if only a model of sizes can tell what that lands."""
        last_kt = seen.last_advice_kt
        change_kt = self.cap * last_kt if last_kt > 0 else math.inf  # no cap holds a fishery shut
        fishing = Fishing(
            rate=self.rate.of(seen),
            origin_kt=(self.origin or self.limit).of(seen),
            limit_kt=self.limit.of(seen),
            trigger_kt=self.trigger.of(seen),
            kept=1 - self.buffer,
            least_kt=max(last_kt - change_kt, 0),
            most_kt=min(last_kt + change_kt, self.most_kt),
        )
        if seen.by_size and self.is_fishing_mortality:
            return fishing
        biomass_kt = seen.biomass_kt
        if self.smooth > 1:
            known_kt = seen.past_biomass_kt[np.isfinite(seen.past_biomass_kt)]
            biomass_kt = float(known_kt[-self.smooth :].mean())
        rate = fishing.sloped(biomass_kt)
        share = -math.expm1(-rate) if self.is_instantaneous else rate
        return float(fishing.allowed_kt(share * biomass_kt, biomass_kt))


@dataclass(frozen=True)
class Constant:
    catch_kt: float
    needs = frozenset[str]()

    def __call__(self, seen: Seen) -> float:
        return self.catch_kt


@dataclass(frozen=True)
class Own:
    """A user's function of `Seen`, which returns a catch."""

    function: Callable[[Seen], Any]
    label: str
    needs = frozenset[str]()

    def __call__(self, seen: Seen) -> float:
        try:
            catch_kt = self.function(seen)
        except (Exception, SystemExit) as error:
            where = located(error, self._file or "its code")
            raise InputError(f"The rule {self.label} failed in {seen.year}. {where}") from error
        if getattr(catch_kt, "shape", None) == ():
            catch_kt = catch_kt.item()
        is_number = isinstance(catch_kt, numbers.Real) and not isinstance(catch_kt, bool)
        if not (is_number and 0 <= catch_kt < math.inf):
            raise InputError(
                f"The rule {self.label} returned {catch_kt!r} for {seen.year}. It must return a "
                "catch in kt, of at least zero. A reference point that the model lacks is NaN."
            )
        return float(catch_kt)

    @property
    def _file(self) -> str | None:
        with suppress(TypeError):
            return inspect.getfile(self.function)
        return None

    def identity(self) -> Any:
        """An importable function is pickled by its name alone, so its file counts too."""
        source = b""
        with suppress(OSError, TypeError):
            source = Path(self._file).read_bytes()  # type: ignore[arg-type]
        return [self.label, cloudpickle.dumps(self.function).hex(), source.hex()]


Rule = Ramp | Constant | Own
