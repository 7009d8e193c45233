"""Harvest rules: from what a manager knows to next year's catch."""

import inspect
import math
import numbers
import os
import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from ddecrab.errors import InputError
from ddecrab.models.harvest import MOST_SHARE
from ddecrab.models.loading import located
from ddecrab.runtime.users_code import code_identity, pickled_whole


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
    is_ahead: bool = False  # ``biomass_kt`` is that of ``year`` itself, before its fishery
    solves_f_msy: bool = False  # the biomass that a multiple of F_MSY would leave is known

    def latest_estimates_kt(self, count: int) -> np.ndarray:
        """Return so many, of which the last is ``biomass_kt``."""
        known_kt = self.past_biomass_kt[np.isfinite(self.past_biomass_kt)]
        return (np.append(known_kt, self.biomass_kt) if self.is_ahead else known_kt)[-count:]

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
    cap_above: Amount | None = None  # the cap holds only if the last two estimates are above it
    buffer: float = 0.0
    most_kt: float = math.inf
    smooth: int = 1  # the biomass is the mean of so many estimates

    @property
    def needs(self) -> set[str]:
        amounts = (self.rate, self.limit, self.trigger, self.origin, self.cap_above)
        return {amount.point for amount in amounts if amount and amount.point}

    @property
    def is_fishing_mortality(self) -> bool:
        """Tell whether, in a model of sizes, the rate is the F of fully selected sizes."""
        return bool(self.rate.point) or self.is_instantaneous

    def __call__(self, seen: Seen) -> float | Fishing:
        """Return a catch; or the fishing, if only a model can tell what that lands."""
        last_kt = seen.last_advice_kt
        is_capped = last_kt > 0  # no cap holds a fishery shut
        if self.cap_above and seen.latest_estimates_kt(2).min() < self.cap_above.of(seen):
            is_capped = False
        change_kt = self.cap * last_kt if is_capped else math.inf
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
        if seen.solves_f_msy and self.rate.point and self.smooth == 1:
            return fishing
        biomass_kt = seen.biomass_kt
        if self.smooth > 1:
            biomass_kt = float(seen.latest_estimates_kt(self.smooth).mean())
        rate = fishing.sloped(biomass_kt)
        share = -math.expm1(-rate) if self.is_instantaneous else rate
        if seen.is_ahead:  # a rate never asks for more than there is
            share = min(share, MOST_SHARE)
        return float(fishing.allowed_kt(share * biomass_kt, biomass_kt))


@dataclass(frozen=True)
class Constant:
    catch_kt: float
    needs = frozenset[str]()

    def __call__(self, seen: Seen) -> float:
        return self.catch_kt


@dataclass(frozen=True)
class OwnRule:
    """A user's function of `Seen`, which returns a catch."""

    function: Callable[[Seen], Any]
    label: str
    needs = frozenset[str]()

    def __call__(self, seen: Seen) -> float:
        """Return the catch, or NaN if the function gives none because a survey is missing."""
        is_gap = np.isnan(seen.past_biomass_kt)
        filled_kt = np.where(is_gap, seen.biomass_kt, seen.past_biomass_kt)
        catch_kt = self._result(seen)
        if _is_catch(catch_kt):
            return float(catch_kt)
        if is_gap.any() and _is_catch(self._result(replace(seen, past_biomass_kt=filled_kt))):
            return math.nan
        lacking = [name for name in ("b_msy_kt", "f_msy") if name not in seen.points]
        reason = f" This fit has no {' or '.join(lacking)}, so seen gives NaN." if lacking else ""
        raise InputError(
            f"The rule {self.label} returned {catch_kt!r} for {seen.year}. It must return a "
            f"catch in kt, of at least zero.{reason}"
        )

    def _result(self, seen: Seen) -> Any:
        try:
            result = self.function(seen)
        except (Exception, SystemExit) as error:
            where = located(error, self._file or "its code")
            raise InputError(f"The rule {self.label} failed in {seen.year}. {where}") from error
        return result.item() if getattr(result, "shape", None) == () else result

    @property
    def _file(self) -> str | None:
        with suppress(TypeError):
            return inspect.getfile(self.function)
        return None

    @cached_property
    def _pickled(self) -> bytes | None:
        return pickled_whole(self.function)

    def __reduce__(self) -> tuple[Callable[..., "OwnRule"], tuple[bytes, str]]:
        """A worker gets the helpers as they are here, and need not find their files."""
        return _unpickled, (self._pickled or cloudpickle.dumps(self.function), self.label)

    def identity(self) -> list[str]:
        """The files beside its own count too, since it may import one only when it is called."""
        files = sorted(Path(self._file).parent.glob("*.py")) if self._file else []
        sources = [file.read_bytes().hex() for file in files if os.access(file, os.R_OK)]
        return [self.label, code_identity(self._pickled), *sources]


def _unpickled(function: bytes, label: str) -> OwnRule:
    return OwnRule(pickle.loads(function), label)


def _is_catch(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and 0 <= value < math.inf


Rule = Ramp | Constant | OwnRule
