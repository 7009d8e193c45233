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
from ddecrab.models.observation.likelihoods import censored_moments, censored_quantile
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
    They are NaN where the data state none, whatever error the model assumes. ``limit`` is the limit
    of detection of an index whose zeros are censored, and otherwise NaN.
    """
    parts = totals(observed).values()
    rows = (own.labels.iloc[own.listed].assign(log_scale=own.log_scale) for own in parts)
    listed = pd.concat(rows, ignore_index=True).assign(value=values(observed))
    listed["limit"] = listed.get("limit", np.nan)
    low, high = interval(listed, listed["own_sd"])
    return listed.assign(own_q025=low, own_q975=high)


def interval(rows: pd.DataFrame, sd: AnyArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the 95% interval about each row's value. With ``log_scale``, sd is that of the log.

    That of a censored zero reaches from zero to the top of the interval about its limit.
    """
    value, reach = rows["value"].to_numpy(), 1.96 * np.asarray(sd, float)
    ratio = np.exp(np.minimum(reach, _WIDEST_LOG_REACH))
    return (
        np.where(rows["log_scale"], value / ratio, value - reach),
        np.where(rows["log_scale"], at_most(rows) * ratio, value + reach),
    )


def is_censored(rows: pd.DataFrame) -> np.ndarray:
    """Mark the rows of ``table`` that are zeros under a limit of detection."""
    return ((rows["value"] == 0) & (rows.get("limit", np.nan) > 0)).to_numpy()


def at_most(rows: pd.DataFrame) -> np.ndarray:
    """Return the value of each row of ``table``, or its limit if it is a censored zero."""
    return np.where(is_censored(rows), rows.get("limit", np.nan), rows["value"])


def residuals(
    rows: pd.DataFrame,
    expected: np.ndarray,
    sd: np.ndarray,
    values: np.ndarray | None = None,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """Return the rows' values, or these, less what is expected. With ``log_scale``, of the logs.

    A censored zero gets the mean of the errors that would put it under its limit. With ``rng`` it
    gets one of them at random, which like any other residual is normal if the model is right.
    """
    value = rows["value"].to_numpy() if values is None else values
    limit = rows["limit"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.where(rows["log_scale"], np.log(value / expected), value - expected)
        z = np.log(limit / expected) / sd
        under = censored_quantile(z, rng.random(z.shape)) if rng else censored_moments(z)[0]
        return np.where((value == 0) & (limit > 0), sd * under, error)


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
