"""The two-sex model as a composition of its data, processes and objective."""

from typing import ClassVar, Self

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.compiling import compiled
from ddecrab.models.base import Prediction
from ddecrab.models.parameters import Params
from ddecrab.models.size.dynamics import Rates, Run
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.model import History, Outlook, Population, SizeModel
from ddecrab.models.size.outputs import Composition
from ddecrab.models.two_sex import processes, views
from ddecrab.models.two_sex.data import Data, flat, observations_of, observed_values, prepared
from ddecrab.models.two_sex.design import Design, design_of, unused_data
from ddecrab.models.two_sex.expected import Expected, dead_kt, expected
from ddecrab.models.two_sex.objective import PENALTIES, data_terms, penalties
from ddecrab.models.two_sex.parameters import parameters_of
from ddecrab.models.two_sex.redraw import redrawn
from ddecrab.models.two_sex.settings import TwoSexSettings
from ddecrab.stocks.size import SizeStock


class TwoSex(SizeModel):
    """Immature and mature crab of both sexes, fitted to a survey, gear studies and fisheries."""

    title = "Two-sex size-structured model"
    stock_type = SizeStock
    settings_type = TwoSexSettings
    prior_terms: ClassVar[frozenset[str]] = PENALTIES

    data: Data
    settings: TwoSexSettings

    @property
    def design(self) -> Design:
        return self.layout.extra

    @property
    def _inputs(self) -> tuple[TwoSexSettings, Design, Data]:
        return self.settings, self.design, self.data

    def prepare(self, like: Self | None) -> None:
        design = like.design if like else design_of(self.stock, self.settings)
        self.layout = Layout(design.sexes, design.fleets, design)
        self.years = design.years[:-1]
        data = prepared(self.stock, self.settings, design, like.data if like else None)
        table, rows = (like.observations, like.data.rows) if like else observations_of(data, design)
        self.data = data._replace(rows=rows)
        self.observations = table.assign(value=observed_values(self.data))
        self.parameters = parameters_of(*self._inputs)
        notes, warnings = unused_data(self.stock, design)
        self.describe(
            views.quantities(design, self.data),
            (*self.settings.notes, *notes),
            (*self.settings.warnings, *warnings),
        )

    def population(self, params: Params) -> Population:
        return processes.population(params, *self._inputs)

    def expected(self, params: Params) -> Expected:
        """*Traced.* Return the expectation of every total and proportion in ``data``."""
        return expected(params, self.history(params), *self._inputs)

    def terms(self, params: Params) -> dict[str, Array]:
        history = self.history(params)
        fitted = data_terms(expected(params, history, *self._inputs), *self._inputs)
        return fitted | penalties(params, history, *self._inputs)

    def predict(self, params: Params) -> Prediction:
        indices, catches, _ = self.expected(params)
        sd = flat(self.data.indices.sd, self.data.catches.sd)
        return Prediction(flat(indices, catches)[self.data.rows], sd[self.data.rows])

    def series(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        q, _ = processes.survey_selectivity(params, self.design, self.data)
        return super().series(params, fishing) | views.catchability(q[:-1], self.design)

    def curves(self, params: Params) -> dict[str, Array]:
        return views.curves(params, self.design, self.data)

    def observed_compositions(self) -> dict[str, Composition]:
        return views.observed_compositions(self.design, self.data)

    def predicted_compositions(self, params: Params, history: History) -> dict[str, Array]:
        shares = expected(params, history, *self._inputs).shares
        return {name: shares[p.sample][p.at] for name, p in views.panels(self.design).items()}

    def outlook(self, params: Params, history: History) -> Outlook:
        """The advice year has a natural mortality of its own."""
        outlook = super().outlook(params, history)
        M = history.population.rates.natural_mortality[self.frame.advice_row]
        return outlook._replace(advice_year=outlook.average_year._replace(natural_mortality=M))

    def removals_kt(self, numbers: Array, rates: Rates) -> dict[str, Array]:
        dead = dead_kt(Run(numbers, self.transition(rates)), rates, *self._inputs)
        parts = dict(zip(("retained", "discards", *self.layout.fleets[1:]), dead, strict=True))
        if self.settings.quirks.ofl_without_male_discards:
            del parts["discards"]
        return parts

    def resimulated(self, params: Params, rng: np.random.Generator) -> Self:
        data = redrawn(jax.device_get(_expected(self, params)), self.data, rng)
        return self.with_data(data, observed_values(data))


_expected = compiled()(TwoSex.expected)
