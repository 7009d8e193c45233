"""A model on less data, or on other data. Each keeps its array shapes, and so its compilation.

A peel is prepared from the shortened stock, so that nothing later can reach its priors, scales or
starts. The whole stock gives it only its years and its rows, and the rest is masked here.
"""

import copy
from typing import Any, TypeVar, cast

import jax
import numpy as np

from ddecrab.models import observation
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Params
from ddecrab.runtime.compiling import compiled
from ddecrab.stocks import Stock

M = TypeVar("M", bound=Model)


def changed(model: M, /, **attributes: Any) -> M:
    """Return a copy with other values of these attributes."""
    other = copy.copy(model)
    vars(other).update(attributes)
    return other


def peeled(model: M, years: int) -> M:
    """Return the model that knows nothing of the stock's last ``years`` years."""
    return knowing(model, model.stock.until(model.stock.last_year - years))


def knowing(model: M, stock: Stock) -> M:
    """Return the model that knows only ``stock``, which holds some of the rows of its own."""
    other = cast(M, model.maker(stock, model.settings, model.engine, model.whole))
    masked = {name: own.masked(model.observed[name]) for name, own in other.observed.items()}
    return changed(other, observed=masked)


def forecasting(model: M, origin: int, horizon: int) -> M:
    """Return the model that knows nothing after ``origin`` but so many years of catches."""
    other = knowing(model, model.stock.until(origin + horizon).blind_after(origin))
    return changed(other, observed={name: own.blinded() for name, own in other.observed.items()})


def unobserved(model: M) -> M:
    """Return the model with no data in its density, so that sampling it draws the prior."""
    return changed(model, observed={n: own.ignored() for n, own in model.observed.items()})


def resimulated(model: M, params: Params, rng: np.random.Generator, truth: M | None = None) -> M:
    """Redraw every observation from its likelihood, about what ``truth``, or the model, expects."""
    expected = jax.device_get(_predictions(truth or model, params))
    redrawn = {name: own.redrawn(expected[name], rng) for name, own in model.observed.items()}
    return changed(model, observed=redrawn)


@compiled()
def _predictions(model: Model, params: Params) -> dict[str, object]:
    return observation.predictions(model.observed, params, model.expect(params).seen)
