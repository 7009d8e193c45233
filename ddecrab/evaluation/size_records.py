"""A size-structured assessment, with the samples of a trial added as they are taken."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ddecrab.checks.refits import Subject
from ddecrab.errors import InputError
from ddecrab.evaluation.samples import Sampled, Samples
from ddecrab.evaluation.stand_ins import StandIns
from ddecrab.models.base import Model
from ddecrab.models.observation.totals import Totals
from ddecrab.models.relatives import changed
from ddecrab.runtime.jobs import Travelling

_KEY = ["kind", "series", "year", "repeat"]


class Cells(NamedTuple):
    """Each has the shape of an observation's values."""

    source: np.ndarray  # the place among all of the truth's values, or -1
    step: np.ndarray  # for a catch in the trial, after how many years it is known; else 0


@dataclass(frozen=True, eq=False)
class SizeRecords(Travelling):
    subject: Subject  # on the real data
    stand_ins: StandIns
    cells: dict[str, Cells]  # by observation
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, subject: Subject, samples: Samples) -> Self:
        """Find each of the assessment's later data among the truth's, whose settings may differ."""
        stand_ins, first = samples.stand_ins, samples.stand_ins.real.assessment_year
        observed = subject.on(stand_ins.whole).observed
        given, wanted = (_later(x, first) for x in (samples.sampler.observed, observed))
        rows = wanted.merge(given, how="left", on=_KEY, suffixes=("", "_given"))
        is_alike = rows["cells"].map(np.size) == rows["cells_given"].map(np.size)
        if len(lacking := rows["series"][rows["name_given"].isna() | ~is_alike]):
            raise InputError(
                f"With these settings the assessment fits '{lacking.iloc[0]}', which the true "
                "stock's model does not predict. Let --config keep the data of the fit."
            )
        sizes = pd.Series({name: _values(x).size for name, x in samples.sampler.observed.items()})
        firsts = sizes.cumsum() - sizes
        cells = {}
        for name, own in rows.groupby("name"):
            source, step = (np.full(_values(observed[name]).shape, x) for x in (-1, 0))
            for row in own.itertuples():
                source.flat[row.cells] = firsts[row.name_given] + row.cells_given
                step.flat[row.cells] = (row.year - first + 1) * (row.kind == "catch")
            cells[str(name)] = Cells(source, step)
        return cls(subject, stand_ins, cells)

    def model(self, news: Sampled | None = None, earlier: Model | None = None) -> Model:
        """Return the model that knows all that ``earlier`` did, and the latest of ``news``."""
        is_open = np.zeros(0, bool) if news is None else news.is_open
        model = self._prepared(tuple(is_open))
        if news is None or earlier is None:
            return model
        fresh = np.concatenate([_values(x).ravel() for x in news.observed.values()])
        observed = {name: x.masked(earlier.observed[name]) for name, x in model.observed.items()}
        for name, (source, step) in self.cells.items():
            own, before = observed[name], earlier.observed[name]
            is_caught = (step > 0) & (step <= len(is_open)) & (_values(own) > 0)
            is_kept = (step == 0) & _is_known(before)
            is_new = is_caught | ((step == 0) & (source >= 0) & _is_known(own))
            values = np.select([is_kept, is_new], [_values(before), fresh[source]], _values(own))
            observed[name] = _holding(own, values)
        return changed(model, observed=observed)

    @cached_property
    def _prepared(self) -> Callable[[tuple[bool, ...]], Model]:
        """Preparing costs as much as a refit, and depends on the years of closure alone."""
        subject, stand_ins = self.subject, self.stand_ins
        return lru_cache(2 * stand_ins.years)(
            lambda is_open: subject.on(stand_ins.after(np.array(is_open, bool)), stand_ins.whole)
        )


def _values(own: Any) -> np.ndarray:
    return own.value if isinstance(own, Totals) else own.shares


def _is_known(own: Any) -> np.ndarray:
    if isinstance(own, Totals):
        return ~np.isnan(own.value)
    return np.broadcast_to(own.sample_size > 0, own.shares.shape)


def _holding(own: Any, values: np.ndarray) -> Any:
    if not isinstance(own, Totals):
        return own.holding(values)
    return replace(own, value=values, weight=own.weight * ((values > 0) | (not own.log_scale)))


def _later(observed: Mapping[str, Any], first: int) -> pd.DataFrame:
    """List the data from the year ``first``: a total, or a part of a composition, to a row."""
    rows = pd.DataFrame(
        [
            (name, kind, series, year, cells)
            for name, own in observed.items()
            for kind, series, year, cells in _items(own)
            if year >= first and _is_known(own).flat[cells].any()
        ],
        columns=["name", "kind", "series", "year", "cells"],
    )
    return rows.assign(repeat=rows.groupby(_KEY[:-1]).cumcount())


def _items(own: Any) -> Iterator[tuple[str, str, int, np.ndarray]]:
    places = np.arange(_values(own).size).reshape(_values(own).shape)
    if isinstance(own, Totals):
        yield from zip(*(own.labels[x] for x in _KEY[:-1]), places[:, None], strict=True)
        return
    for panel in own.panels:
        for year, cells in zip(panel.years, panel.of(places), strict=True):
            yield "sizes", panel.name, year, cells
