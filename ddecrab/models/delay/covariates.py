"""Covariates as the model knows them. Gaps, sampling errors and the future are autoregressive.

Each series' mean, sd and persistence are fitted to its own values. Given those, the true values are
normal, and the sampler draws them with the rest. Predators are on the scale of their square root.
"""

from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array
from pydantic import Field

from ddecrab.errors import InputError, suggestion
from ddecrab.models.about import About
from ddecrab.models.arrays import AnyArray
from ddecrab.models.processes import Process, new_scores
from ddecrab.settings import Settings
from ddecrab.stocks import IndexStock
from ddecrab.stocks.formats.spreadsheet.headers import key_of

_LEAST_VALUES, _LEAST_SHARE = 5, 0.6  # of the years up to the last survey
_PERSISTENCES = np.linspace(0, 0.95, 20)
_SPREADS = np.geomspace(0.25, 2, 13)  # over the sd of the values
_VAGUE_MEAN = 100.0  # its variance, over that of the values
Name = Annotated[str, Field(pattern=r"^[^\[\]=:,]+$")]  # these marks part the names of elements
BySeries = Annotated[AnyArray, "covariate area"]


class Effect(Settings):
    covariate: str
    on: Literal["mortality", "recruitment", "predation"]
    stages: tuple[str, ...] = ()  # by default all
    lag_years: int = Field(default=0, ge=0, le=50)
    baseline: float | None = None  # the value at which it has no effect; by default its mean
    name: Name | None = None  # in the names of parameters; by default the covariate's

    @property
    def label(self) -> str:
        return self.name or self.covariate


class Covariates(NamedTuple):
    centre: Annotated[AnyArray, "covariate area year"]  # from the longest lag before the first year
    factor: Annotated[AnyArray, "value score"]  # times standard scores, it adds to the flat centre
    is_root: Annotated[AnyArray, "covariate"]
    level: BySeries  # the autoregression's mean, sd and persistence
    spread: BySeries
    persistence: BySeries
    mean: BySeries  # of the values as given
    sd: BySeries

    @classmethod
    def of(
        cls,
        effects: tuple[Effect, ...],
        areas: Mapping[str, IndexStock],
        years: np.ndarray,
        about: About,
    ) -> tuple[Self, list[str]]:
        """Return the covariates that have effects, and a label for each uncertain value."""
        names = used(effects)
        predators = {key_of(own.covariate) for own in effects if own.on == "predation"}
        span = np.arange(years[0] - max(own.lag_years for own in effects), years[-1] + 1)
        parts, labels, gaps = [], [], []
        for name, (area, stock) in product(names, areas.items()):
            lags = [own.lag_years for own in effects if key_of(own.covariate) == name]
            surveyed = stock.tables["indices"]["year"]
            last = int(surveyed.max()) if len(surveyed) else years[-1]
            rows = _rows(stock, name, years[0] - max(lags), years[-1], last - min(lags))
            if name in predators and (rows["value"] < 0).any():
                raise InputError(f"The predator '{name}' of {stock.name} has a value under zero.")
            centre, factor, unsure, *process = _conditioned(rows, span, name in predators)
            parts.append((centre, factor, *process, rows["value"].mean(), rows["value"].std()))
            labels += [":".join(filter(None, (name, area, str(year)))) for year in span[unsure]]
            title = f"{name} in {area}" if area else name
            if len(missing := np.setdiff1d(years[:, None] - np.array(lags), rows["year"])):
                gaps.append(f"{title} has no value for {', '.join(map(str, missing))}")
            _note_errors(title, rows, about)
        if gaps:
            about.warn(
                "covariate_gaps",
                "Among the covariates, {gaps}. The fit draws each gap from an autoregression on "
                "the other years.",
                gaps="; ".join(gaps),
            )
        centres, factors, *each = zip(*parts, strict=True)
        by_series = np.reshape(each, (len(each), len(names), len(areas)))
        centre = np.reshape(centres, (len(names), len(areas), -1))
        is_root = np.isin(names, list(predators))
        return cls(centre, scipy.linalg.block_diag(*factors), is_root, *by_series), labels

    @classmethod
    def usual(cls, effects: tuple[Effect, ...], areas: int, years: int) -> Self:
        """Return covariates that have no data. A predator is 1, and any other its baseline or 0."""
        names, levels = used(effects), dict[str, float]()
        for own in sorted(effects, key=lambda own: own.on == "predation"):
            levels[key_of(own.covariate)] = 1.0 if own.on == "predation" else own.baseline or 0.0
        predators = [key_of(own.covariate) for own in effects if own.on == "predation"]
        mean = np.outer([levels[name] for name in names], np.ones(areas))
        centre = np.repeat(mean[..., None], years + max(own.lag_years for own in effects), axis=-1)
        factor, is_root, zeros = np.zeros((centre.size, 0)), np.isin(names, predators), 0 * mean
        return cls(centre, factor, is_root, mean, zeros, zeros, mean, 1 + zeros)

    @staticmethod
    def note_future(about: About, last_year: int) -> None:
        if about.covariates:
            about.assume(
                "covariates",
                "Unless a scenario says otherwise, {names} drift back from their values in {year} "
                "to their means, with their usual swings. Later rows of their table are not used.",
                names=", ".join(about.covariates),
                year=last_year,
            )

    def past(self, scores: Array) -> Array:
        """*Traced.* Return the true values, by covariate, area and year."""
        return self._natural(self._latent(scores))

    def future(
        self, scores: Array, years: int, change: AnyArray | None, key: Array | None
    ) -> Array:
        """*Traced.* Return later values. ``change`` is ``Harvest.covariates``."""
        level, spread = self.level[..., None], self.spread[..., None]
        process = Process.stationary(level, spread, self.persistence[..., None])
        last, new = self._latent(scores)[..., -1:], new_scores(key, *self.level.shape, years)
        values = self._natural(process.continued(last, new))
        return values if change is None else self.changed(values, change)

    def changed(self, values: AnyArray, change: AnyArray) -> Array:
        """*Traced.* Apply a multiple and a shift, by year and covariate. No predator is under 0."""
        multiple, shift = change.T[:, :, None]
        values = multiple * values + shift
        return jnp.where(self.is_root[:, None, None], jnp.maximum(values, 0), values)

    def _latent(self, scores: Array) -> AnyArray:
        return self.centre + (self.factor @ scores).reshape(self.centre.shape)

    def _natural(self, latent: AnyArray) -> Array:
        return jnp.where(self.is_root[:, None, None], latent**2, latent)


def used(effects: tuple[Effect, ...]) -> list[str]:
    """Return the names of the covariates that have effects, as their table spells them."""
    return list(dict.fromkeys(key_of(effect.covariate) for effect in effects))


def _rows(stock: IndexStock, name: str, first: int, last: int, last_seen: int) -> pd.DataFrame:
    table = stock.tables["covariates"]
    if name not in set(table["covariate"]):
        known = table["covariate"].unique().tolist()
        remedy = suggestion(name, known) if known else "Add a table 'covariates'."
        raise InputError(f"The stock '{stock.name}' has no covariate '{name}'. {remedy}")
    rows = table[(table["covariate"] == name) & table["year"].between(first, last)]
    count = int((rows["year"] <= last_seen).sum())
    if count < max(_LEAST_VALUES, _LEAST_SHARE * (last_seen - first + 1)):
        raise InputError(
            f"The covariate '{name}' of {stock.name} has {count} values from {first} to "
            f"{last_seen}. Its effect needs {_LEAST_SHARE:.0%} of those years, and at least "
            f"{_LEAST_VALUES}. Add values, shorten its lag, or drop the effect."
        )
    if not np.ptp(rows["value"]):
        raise InputError(f"The covariate '{name}' of {stock.name} never varies. Drop its effect.")
    return rows


def _conditioned(rows: pd.DataFrame, span: np.ndarray, is_root: bool) -> tuple[Any, ...]:
    """Return the true values' mean and factor, which are unsure, and the autoregression."""
    y, error = rows["value"].to_numpy(), rows["sd"].to_numpy()
    if is_root:
        y, error = np.sqrt(y), np.sqrt(y + error) - np.sqrt(y)
    # A survey that caught nothing reports an sd of zero, but is no surer than the others.
    error = np.where(error > 0, error, np.median(error[error > 0]) if (error > 0).any() else 0)
    seen, apart = rows["year"].to_numpy() - span[0], np.abs(span[:, None] - span)
    vague, offsets = _VAGUE_MEAN * y.var(), y - y.mean()

    def covariances(spread: float, ρ: float) -> tuple[np.ndarray, np.ndarray]:
        prior = spread**2 * ρ**apart + vague
        return prior, prior[np.ix_(seen, seen)] + np.diag(error**2)

    def misfit(process: tuple[float, float]) -> float:
        total = covariances(*process)[1]
        return np.linalg.slogdet(total)[1] + offsets @ np.linalg.solve(total, offsets)

    process = min(product(y.std() * _SPREADS, _PERSISTENCES), key=misfit)
    prior, total = covariances(*process)
    gain = np.linalg.solve(total, prior[seen]).T
    centre, unsure = y.mean() + gain @ offsets, ~np.isin(np.arange(len(span)), seen[error == 0])
    centre[seen[error == 0]] = y[error == 0]
    doubt = (prior - gain @ prior[seen])[np.ix_(unsure, unsure)]
    factor = np.zeros((len(span), unsure.sum()))
    factor[unsure] = np.linalg.cholesky(doubt + 1e-10 * y.var() * np.eye(len(doubt)))
    level = y.mean() + vague * np.linalg.solve(total, offsets).sum()
    return centre, factor, unsure, level, *process


def _note_errors(name: str, rows: pd.DataFrame, about: About) -> None:
    lacking = int((~(rows["sd"] > 0)).sum())
    if lacking < len(rows):
        text = "The fit allows for the sampling error of {name}."
        if lacking:
            text += " Values with no sd above zero ({lacking}) take the median sd."
        about.note("covariate_errors", text, name=name, lacking=lacking)
