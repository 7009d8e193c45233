"""What the catches, indices and size samples of a model with a ``[structure]`` saw."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.errors import InputError
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.size.fishing import dying_per_hazard
from ddecrab.models.size.gmacs import samples
from ddecrab.models.size.gmacs.book import ABSENT, Book
from ddecrab.models.size.gmacs.sampling import (
    Axes,
    Sampling,
    by_row,
    drawn_from,
    parts_of,
    sampling_of,
    selected,
)
from ddecrab.models.size.gmacs.structure import Catches, Sizes, Structure
from ddecrab.models.size.gmacs.tables import followed, require_known
from ddecrab.models.size.gmacs.units import Scale
from ddecrab.models.size.seasons import SeasonalRun
from ddecrab.stocks.size import SizeStock

_DISCARD_FLOOR = 1e-8  # GMACS adds it to the discarded share of a size sample


class CatchRows(NamedTuple):
    sampling: Sampling
    f: Any  # [part], among the years, seasons, fisheries and sexes
    # Effort stands in for a catch that is not known. These are by row.
    series: Any  # one-hot
    log_effort: Any
    calibrates: Any  # 1 where there are both catch and effort
    has_effort: Any
    unweighed: Any  # the emphasis of a row without a catch; else 0


class IndexRows(NamedTuple):
    sampling: Sampling
    q: Any  # each row's place in that parameter
    extra_cv: Any  # likewise
    timing: Any  # [row, 1]: the share of the season's deaths that come first


class SizeRows(NamedTuple):
    sampling: Sampling
    q: Any
    is_catch: Any  # [part, 1]


class Watch(NamedTuple):
    catches: CatchRows
    indices: IndexRows
    sizes: dict[str, SizeRows]  # by observation


def seen(watch: Watch, params: Params, run: SeasonalRun, s: Array, r: Array) -> dict[str, Array]:
    """*Traced.* Return what each saw, given selectivity and retention [year, fleet, sex, size]."""
    catches, indices, q = watch.catches, watch.indices, jnp.append(params["q"], 1.0)
    # The advice year has the numbers that start it, and no deaths.
    N = jnp.concatenate([run.numbers, jnp.broadcast_to(run.following[-1], run.numbers[:1].shape)])
    Z = jnp.concatenate([run.hazard, 0 * run.hazard[:1]])

    def taken(own: Sampling, numbers: Array) -> Array:
        return (drawn_from(own, numbers) * own.counted).sum(axis=1) * selected(own, s, r)

    def hazard(own: Sampling) -> Array:
        return drawn_from(own, Z[..., -1, :])  # GMACS takes that of mature crab for all

    own, rows = catches.sampling, len(catches.series)
    exposed = drawn_from(own, N) * own.counted * dying_per_hazard(drawn_from(own, Z))
    per_f = (exposed.sum(axis=1) * selected(own, s, r)).sum(axis=1)
    F = run.rates.fishing_mortality.ravel()[catches.f]
    found = {"catch": by_row(own, F * per_f, rows), "catch_per_f": by_row(own, per_f, rows)}

    surveyed = taken(indices.sampling, N) * jnp.exp(-indices.timing * hazard(indices.sampling))
    index = q[indices.q] * by_row(indices.sampling, surveyed.sum(axis=1), len(indices.q))
    variance = jnp.log1p(jnp.exp(2 * params["log_extra_cv"]))[indices.extra_cv]
    found["index"] = jnp.stack([index, variance])

    for name, (own, of_q, is_catch) in watch.sizes.items():
        crab = taken(own, N) * jnp.where(is_catch, dying_per_hazard(hazard(own)), 1.0)
        found[name] = q[of_q, None] * by_row(own, crab, len(of_q))
    return found


def effort_misfit(own: CatchRows, catch: Array, per_f: Array, sd: Array) -> Array:
    """*Traced.* Where a catch is unknown, F should be to effort as in the years that have both.

    A row with neither keeps its constant, as in GMACS.
    """
    is_used = (own.calibrates + own.unweighed * own.has_effort) > 0
    log_c = (
        jnp.log(jnp.where(is_used, catch, 1.0) / jnp.where(is_used, per_f, 1.0)) - own.log_effort
    )
    usual = (own.calibrates * log_c) @ own.series / jnp.maximum(own.calibrates @ own.series, 1)
    return normal((own.series @ usual - log_c) * own.has_effort, sd, own.unweighed, constants=True)


class Observer:
    """Lays out the rows of the three tables, and fills ``observed`` as it goes."""

    def __init__(
        self, whole: SizeStock, structure: Structure, book: Book, axes: Axes, scale: Scale
    ) -> None:
        self.whole, self.structure, self.book, self.axes, self.scale = (
            whole,
            structure,
            book,
            axes,
            scale,
        )
        self.observed: dict[str, Any] = {}
        self._scale_places: dict[str, np.ndarray] = {}
        self._indices = list(structure.indices)

    def indices(
        self, rows: pd.DataFrame, weight_kt: np.ndarray, mature: np.ndarray | None
    ) -> IndexRows:
        """``mature`` is the share by sex and size, where maturity is no state of the model."""
        self._indices += list(rows["name"].unique())
        rows = self.scale.restated(rows)
        self.observed["index"] = samples.index_totals(
            rows, self.structure, self.axes, self.whole.name
        )
        parts = parts_of(rows, self.axes)
        worth = self.scale.worth(parts["unit"], weight_kt[parts["y"], parts["h"]])
        if mature is not None:
            share, stage = mature[parts["h"]], parts["maturity"].to_numpy(str)[:, None, None]
            worth = worth * np.select(
                [stage == "mature", stage == "immature"], [share, 1 - share], 1
            )
        for series in self.structure.indices:  # one may have no rows in the model's years
            self.book.allow("q", series)
            self.book.allow("extra_cv", series)
        cv_of = rows["extra_cv_of"].mask(rows["extra_cv_of"] == "", rows["name"])
        return IndexRows(
            sampling_of(parts, self.axes, worth),
            self._places("q", rows, rows["name"]),
            self._places("extra_cv", rows, cv_of, 0.0),
            rows["timing"].fillna(0).to_numpy()[parts["row"], None],
        )

    def catches(self, rows: pd.DataFrame, weight_kt: np.ndarray) -> CatchRows:
        axes, rows = self.axes, self.scale.restated(rows)
        require_known("catches", self.structure.catches, self._series("catches", rows))
        self.observed["catch"] = samples.catch_totals(rows, self.structure, axes, self.whole.name)
        parts = parts_of(rows, axes)
        worth = self.scale.worth(parts["unit"], weight_kt[parts["y"], parts["h"]])
        shape = (len(axes.years), axes.seasons, axes.fisheries, len(axes.sexes))
        known, has_catch, has_effort = (
            x.to_numpy() for x in (rows["known"], rows["value"] > 0, rows["effort"] > 0)
        )
        codes = rows["name"].factorize()[0]
        series, calibrates = np.eye(codes.max() + 1)[codes], known & has_catch & has_effort
        is_calibrated = series @ (calibrates @ series) > 0
        if known.all() and (alone := has_effort & ~is_calibrated).any():
            raise InputError(
                f"{self.whole.name}: the catches of {rows['fleet'][alone].iloc[0]} are known only "
                "by their effort. Give both catch and effort for some year."
            )
        emphasis = samples.settings_of(rows, self.structure.catches, Catches(), "emphasis")
        return CatchRows(
            sampling=sampling_of(parts, axes, worth),
            f=np.ravel_multi_index(tuple(parts[name] for name in "yjkh"), shape),
            series=series,
            log_effort=np.log(np.where(has_effort & known, rows["effort"], 1.0)),
            calibrates=1.0 * calibrates,
            has_effort=1.0 * (has_effort & is_calibrated),
            unweighed=emphasis * (known & ~has_catch),
        )

    def sizes(self, long: pd.DataFrame, joined_parts: str) -> dict[str, SizeRows]:
        axes, table, found = self.axes, self.structure.compositions, {}
        require_known("compositions", table, self._series("compositions", long))
        for rows, observed in samples.size_samples(
            long, self.whole, self.structure, axes, joined_parts
        ):
            name = f"sizes_{observed.likelihood}"
            sampling = sampling_of(parts_of(rows, axes), axes, np.ones(1), _DISCARD_FLOOR)
            sampled, q_of = (
                samples.settings_of(rows, table, Sizes(), x) for x in ("sampled", "q_of")
            )
            is_fishery = rows["fleet"].isin(axes.fleets[: axes.fisheries]).to_numpy()
            is_catch = np.where(pd.isna(sampled), is_fishery, sampled == "catch")
            found[name] = SizeRows(
                sampling, self._places("q", rows, q_of), is_catch[sampling.row, None]
            )
            places = {x: self.book.place("sample_scale", x, 1.0) for x in rows["joint"].unique()}
            self.observed[name], self._scale_places[name] = (
                observed,
                rows["joint"].map(places).to_numpy(),
            )
        for series in table:
            self.book.allow("sample_scale", series)
        return found

    def scale_samples(self, log_scale: Parameter) -> None:
        """Give the compositions their θ, once it is known which are estimated."""
        for name, places in self._scale_places.items():
            changes: dict[str, Any] = {"scale": log_scale.start[places, None]}
            if np.broadcast_to(log_scale.free, log_scale.shape)[places].any():
                changes = {"scale": places[:, None], "scale_parameter": "log_sample_scale"}
            self.observed[name] = replace(self.observed[name], **changes).with_constants()

    def _series(self, table: str, rows: pd.DataFrame) -> list[str]:
        """A control file may also have settings for a series without rows."""
        from_file = getattr(self.structure, table) if "run" in self.whole.facts else ()
        return [*rows["name"].unique(), *self.whole.tables[table]["series"].unique(), *from_file]

    def _places(self, parameter: str, rows: pd.DataFrame, series: Any, standard: Any = None) -> Any:
        """Return each row's place in a parameter of the indices, for its year and this series."""
        links = {
            name: getattr(own, f"{parameter}_of") for name, own in self.structure.indices.items()
        }
        require_known("indices", {*links.values(), *series}, self._indices)
        years = np.append(self.axes.years, self.axes.years[-1] + 1)
        found, y = np.full(len(rows), ABSENT), rows["year"].to_numpy() - years[0]
        for name in dict.fromkeys(filter(None, series)):
            own = self.book.by_year(parameter, followed("indices", name, links), years, standard)
            found = np.where(np.asarray(series) == name, own[y], found)
        return found
