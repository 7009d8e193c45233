"""The data that models fit: catches and indices (`Totals`, `Index`), and size `Compositions`."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.about import About
from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.base import Observation
from ddecrab.models.observation.compositions import Compositions
from ddecrab.models.observation.index import Index
from ddecrab.models.observation.totals import Prediction, Totals
from ddecrab.models.parameters.space import Params

Observed = Mapping[str, Observation]
_WIDEST_LOG_REACH = 20.0  # keeps the ends of an interval finite


def predictions(observed: Observed, params: Params, seen: Mapping[str, Array]) -> dict[str, object]:
    """*Traced.* Return the prediction of each observation that is among ``seen``."""
    return {name: own.predict(params, seen[name]) for name, own in observed.items() if name in seen}


def scores(observed: Observed, params: Params, seen: Mapping[str, Array]) -> dict[str, Array]:
    """*Traced.* Return the terms of all the observations."""
    terms: dict[str, Array] = {}
    for name, own in observed.items():
        terms = added(terms, own.score(own.predict(params, seen[name])))
    return terms


def added(terms: dict[str, Array], more: Mapping[str, Array]) -> dict[str, Array]:
    """*Traced.* Return both sets of terms, with the sum of any that share a name."""
    return terms | {name: terms[name] + x if name in terms else x for name, x in more.items()}


def table(observed: Observed) -> pd.DataFrame:
    """List the catches and indices: series, kind, unit, year, time, log_scale and value.

    ``own_sd`` is the error that the data state, and ``own_q025`` and ``own_q975`` are its interval.
    They are NaN where the data state none, whatever error the model assumes.
    """
    parts = totals(observed).values()
    rows = (own.labels.iloc[own.listed].assign(log_scale=own.log_scale) for own in parts)
    listed = pd.concat(rows, ignore_index=True).assign(value=values(observed))
    low, high = interval(listed, listed["own_sd"])
    return listed.assign(own_q025=low, own_q975=high)


def interval(rows: pd.DataFrame, sd: AnyArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the 95% interval about each row's value. With ``log_scale``, sd is that of the log."""
    value, reach = rows["value"].to_numpy(), 1.96 * np.asarray(sd, float)
    ratio = np.exp(np.minimum(reach, _WIDEST_LOG_REACH))
    return (
        np.where(rows["log_scale"], value / ratio, value - reach),
        np.where(rows["log_scale"], value * ratio, value + reach),
    )


def values(observed: Observed) -> np.ndarray:
    """Return the value of each row of ``table``."""
    return np.concatenate([own.value[own.listed] for own in totals(observed).values()])


def predicted(observed: Observed, params: Params, seen: Mapping[str, Array]) -> Prediction:
    """*Traced.* Return the prediction of each row of ``table``."""
    parts = [
        [jnp.asarray(x)[own.listed] for x in own.predict(params, seen[name])[:2]]
        for name, own in totals(observed).items()
    ]
    return Prediction(*map(jnp.concatenate, zip(*parts, strict=True)))


def totals(observed: Observed) -> dict[str, Totals]:
    """Return the catches and indices that tables show."""
    return {n: own for n, own in observed.items() if isinstance(own, Totals) and len(own.listed)}


def note_zeros(observed: Observed, about: About) -> None:
    for own in observed.values():
        if isinstance(own, Index):
            own.note_zeros(about)


def size_compositions(observed: Observed) -> dict[str, Compositions]:
    return {name: own for name, own in observed.items() if isinstance(own, Compositions)}
