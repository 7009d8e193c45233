"""What `dynamics` can vary: a parameter, a lag, F, the habitat or a covariate."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ddecrab.checks.ranges import parse_range
from ddecrab.errors import InputError, suggestion
from ddecrab.messages import Message, warning
from ddecrab.models.delay.steady import Conditions, Steady
from ddecrab.models.parameters.space import Params
from ddecrab.models.parameters.statements import StatementError, beyond_bounds, located
from ddecrab.stocks.formats.spreadsheet.headers import key_of


@dataclass(frozen=True, eq=False)
class Control:
    name: str
    kind: Literal["parameter", "f", "habitat", "covariate", "fishery"]
    low: float
    high: float
    base: float  # NaN if the elements that it moves differ
    relative: bool = False  # its values multiply the base
    owner: Any = None  # the parameter's name, or the number of the covariate or fishery
    elements: Any = True
    warnings: tuple[Message, ...] = ()

    @property
    def label(self) -> str:
        return f"{self.name}_multiple" if self.relative else self.name

    def set(self, conditions: Conditions, value: Any) -> Conditions:
        """Return the conditions at this value. Either may have a leading axis of rows."""
        value = np.asarray(value, float)

        def moved(now: np.ndarray, trailing: int = 0) -> np.ndarray:
            new = value.reshape(value.shape + (1,) * trailing)
            return new * now if self.relative else new + 0 * now

        if self.kind == "parameter":
            now: Any = conditions.params[self.owner]
            new = np.where(self.elements, moved(now, np.ndim(self.elements)), now)
            return conditions._replace(params=conditions.params | {self.owner: new})
        if self.kind == "covariate":
            changes = np.array(conditions.changes)
            own = changes[..., self.owner, :]
            own[:] = moved(own, 1) * (1 if self.relative else np.array([0, 1]))
            return conditions._replace(changes=changes)
        if self.kind == "fishery":
            others = np.array(conditions.others)
            others[..., self.owner] = moved(others[..., self.owner])
            return conditions._replace(others=others)
        return conditions._replace(**{self.kind: moved(getattr(conditions, self.kind))})


def control_of(steady: Steady, params: Params, name: str, given: Any) -> Control:
    """Read one of ``--vary``. A user's parameter keeps its name, even if that is f."""
    model, owner = steady.model, name.partition("[")[0]
    if given is None:
        raise InputError(f"Give the range of {name}, as in --vary {name}=0.5:2.")
    span = parse_range(name, tuple(given) if isinstance(given, list) else given)
    if not span.low < span.high:
        raise InputError(f"Give a range of {name}, as in {name}=0.5:2, and not one value.")

    def made(kind: Any, base: float, least: float = -np.inf, **more: Any) -> Control:
        if span.low < least:
            raise InputError(f"{name} cannot be under {least:g}. Narrow its range.")
        if span.relative and base == 0:
            raise InputError(f"{name} is zero, so no multiple moves it. Give its own values.")
        base = 1.0 if span.relative else base
        return Control(name, kind, span.low, span.high, base, span.relative, **more)

    if name in steady.lags:
        return made("parameter", steady.lags[name], 0, owner=name)
    if owner in model.parameters:
        own = model.parameters[owner]
        try:
            at = located(name, model.parameters, model.about.labels)[1]
            ends = np.multiply.outer(
                [span.low, span.high], params[owner] if span.relative else 1 + 0 * params[owner]
            )
            caveat = beyond_bounds(name, own, ends, at)
        except StatementError as error:
            raise InputError(f"In --vary: {error}") from None
        values = np.asarray(params[owner])[at]
        said = (warning("beyond_bounds", "{said}", said=caveat),) if caveat else ()
        least = 0 if np.any(own.is_lag & at) else -np.inf
        base = float(values[0]) if not np.ptp(values) else np.nan
        return made("parameter", base, least, owner=owner, elements=at, warnings=said)
    if names := [x for x in steady.covariates if key_of(x) == key_of(name)]:
        multiple, shift = steady.changes.get(names[0], (1.0, 0.0))
        base = multiple * steady.usual(names[0]) + shift
        return made("covariate", base, owner=steady.covariates.index(names[0]))
    of_others = [f"f_of_{x}" for x in steady.others]
    if name in of_others:
        number = of_others.index(name)
        return made("fishery", float(steady.conditions(params).others[number]), 0, owner=number)
    if name in ("f", "F", f"f_of_{model.about.main_fishery}") and model.about.has_fishery:
        return made("f", steady.f, 0)
    if name == "habitat" and steady.dynamics.is_habitat.any():
        return made("habitat", steady.habitat, 1e-9)
    known = [x for x in model.parameters if x not in model.yearly_scores]
    known += [
        *steady.lags,
        *steady.covariates,
        *of_others,
        *(["f"] if model.about.has_fishery else []),
    ]
    raise InputError(
        f"This model has no parameter, lag or covariate '{name}'. {suggestion(name, known)}"
    )
