"""The data of an assessment in a trial: the real ones, and the news of each year as it passes.

News that a model reads as it is prepared goes into the stock's tables. Samples that no table can
hold as they were drawn go straight into the model's observations.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ddecrab.checks.refits import Subject
from ddecrab.errors import InputError
from ddecrab.messages import Message
from ddecrab.models.base import Model
from ddecrab.models.observation.base import Observation, Record
from ddecrab.models.relatives import changed
from ddecrab.runtime.jobs import Travelling
from ddecrab.stocks import Stock

_KEY = ["kind", "series", "year"]


class News(NamedTuple):
    """What has been recorded of one draw since the real data."""

    catches_kt: np.ndarray = np.zeros(0)
    indices: np.ndarray = np.zeros(0)  # [year, series]
    covariates: np.ndarray = np.zeros(0)  # [year, area and covariate]
    samples: Mapping[str, Observation] = {}  # as the truth lays them out. Only the latest are new


class StandIns(Protocol):
    """A stock with rows for all the years to come, so that a model compiles once."""

    @property
    def years(self) -> int: ...

    @property
    def whole(self) -> Stock: ...

    def after(self, news: News) -> Stock:
        """Return the stock that has the years of this news, and no later ones."""


class Cells(NamedTuple):
    """Each has the shape of an observation's values."""

    source: np.ndarray  # the place among all values of the news' samples, or -1
    step: np.ndarray  # for a catch in the trial, after how many years it is known; else 0


@dataclass(frozen=True, eq=False)
class Records(Travelling):
    subject: Subject  # on the real data
    stand_ins: StandIns
    cells: dict[str, Cells] = field(default_factory=dict)  # by observation that takes samples
    warnings: tuple[Message, ...] = ()

    def model(self, news: News, earlier: Model | None = None) -> Model:
        """Return the model that knows all that ``earlier`` did, and the latest of ``news``."""
        model = self._prepared(self.stand_ins.after(news))
        if earlier is None or not news.samples:
            return model
        fresh = np.concatenate([x.values.ravel() for x in news.samples.values()])
        observed = {name: x.masked(earlier.observed[name]) for name, x in model.observed.items()}
        for name, (source, step) in self.cells.items():
            own, is_catch = observed[name], step > 0
            is_caught = (step <= len(news.catches_kt)) & (own.values > 0)
            recorded = np.where((source >= 0) & (is_caught | ~is_catch), fresh[source], own.values)
            observed[name] = own.continued(earlier.observed[name], recorded, is_revised=is_catch)
        return changed(model, observed=observed)

    @cached_property
    def _prepared(self) -> Callable[[Stock], Model]:
        """Preparing can cost as much as a refit, and many draws may share one stock."""
        prepared = partial(self.subject.on, whole=self.stand_ins.whole)
        return lru_cache(2 * self.stand_ins.years)(prepared)


def matched(assessment: Model, truth: Model, first_year: int) -> dict[str, Cells]:
    """Find each of the assessment's later data among the truth's, whose settings may differ."""
    wanted, given = _later(assessment, first_year), _later(truth, first_year)
    rows = wanted.merge(given, how="left", on=[*_KEY, "repeat"], suffixes=("", "_given"))
    is_alike = rows["cells"].map(np.size) == rows["cells_given"].map(np.size)
    if len(lacking := rows["series"][rows["name_given"].isna() | ~is_alike]):
        raise InputError(
            f"With these settings the assessment fits '{lacking.iloc[0]}', which the true "
            "stock's model does not predict. Let --config keep the data of the fit."
        )
    sizes = pd.Series({name: x.values.size for name, x in truth.observed.items()})
    firsts, cells = sizes.cumsum() - sizes, {}
    for name, own in rows.groupby("name"):
        shape = assessment.observed[name].values.shape
        source, step = np.full(shape, -1), np.zeros(shape, int)
        for row in own.itertuples():
            source.flat[row.cells] = firsts[row.name_given] + row.cells_given
            step.flat[row.cells] = row.year - first_year + 1 if row.kind == "catch" else 0
        cells[name] = Cells(source, step)
    return cells


def _later(model: Model, first_year: int) -> pd.DataFrame:
    """List the data from that year on."""
    found = [
        (name, *record)
        for name, own in model.observed.items()
        for record in own.records()
        if record.year >= first_year and own.is_known.flat[record.cells].any()
    ]
    rows = pd.DataFrame(found, columns=["name", *Record._fields])
    return rows.assign(repeat=rows.groupby(_KEY).cumcount())
