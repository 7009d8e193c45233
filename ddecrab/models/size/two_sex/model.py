"""The two-sex model: its equations on a stock's data, with its own outputs and advice."""

from collections.abc import Mapping

from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.base import Values
from ddecrab.models.outputs import Key, Quantity
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.dynamics import History, Outlook, Rates
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.two_sex.data import prepared
from ddecrab.models.size.two_sex.design import design_of, title, unused_data
from ddecrab.models.size.two_sex.equations import Equations
from ddecrab.models.size.two_sex.observed import Observer
from ddecrab.models.size.two_sex.parameters import parameters_of
from ddecrab.models.size.two_sex.penalties import PENALTIES, penalties
from ddecrab.models.size.two_sex.settings import TwoSexSettings

_CATCHABILITY = {"male": "catchability", "female": "catchability_female"}


class TwoSex(Equations):
    """Immature and mature crab of both sexes, fitted to a survey, gear studies and fisheries."""

    title = "Two-sex size-structured model"
    settings_type = TwoSexSettings
    prior_terms = PENALTIES

    def prepare(self) -> None:
        settings, design = self.settings, design_of(self.whole, self.settings)
        seen = Observer(self.stock, settings, design)
        self.layout = Layout(design.sexes, design.fleets, design)
        self.data, self.observed = prepared(seen), seen.joined()
        notes, warnings = unused_data(self.stock, design)
        caveats = (*settings.notes, *notes), (*settings.warnings, *warnings)
        self.finish(parameters_of(seen, self.data), self._quantities(), *caveats)

    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        return penalties(self, params, history, seen["catches"])

    def outlook(self, params: Params, history: History) -> Outlook:
        """The advice year has a natural mortality of its own."""
        outlook = super().outlook(params, history)
        M = history.population.rates.natural_mortality[self.frame.advice_row]
        return outlook._replace(advice_year=outlook.average_year._replace(natural_mortality=M))

    def removals_kt(self, outlook: Outlook, rates: Rates) -> dict[str, Array]:
        dead = self.dead_kt(self.run(outlook, rates), rates)
        parts = dict(zip(("retained", "discards", *self.layout.fleets[1:]), dead, strict=True))
        if self.settings.quirks.ofl_without_male_discards:
            del parts["discards"]
        return parts

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        q = self.survey_selectivity(params)[0][:-1]
        by_sex = {Key(_CATCHABILITY[sex]): q[:, i] for i, sex in enumerate(self.design.sexes)}
        return super().series(params, fishing) | by_sex

    def curves(self, params: Params) -> dict[str, Array]:
        design, (selectivity, retention) = self.design, self.fishery_curves(params)
        values = {f"selectivity_{fleet}": selectivity[i] for i, fleet in enumerate(design.fleets)}
        values["retention"], survey = retention, self.survey_selectivity(params)[1]
        values |= {f"survey_selectivity_{s}": survey[:-1, i] for i, s in enumerate(design.sexes)}
        for i, year in enumerate(design.studies):
            within = self.availability(params)[i]
            values |= {f"availability_{year}_{s}": within[j] for j, s in enumerate(design.sexes)}
        return values

    def _quantities(self) -> dict[str, Quantity]:
        design, size = self.design, {"size": self.frame.sizes_mm}
        described = {
            f"selectivity_{fleet}": Quantity(title(fleet), "", size, "Fishery selectivity")
            for fleet in design.fleets
        }
        described["retention"] = Quantity("Retention", "", size, "Fishery selectivity")
        for sex in design.sexes:
            crab = f"{sex.capitalize()}s"
            described[_CATCHABILITY[sex]] = Quantity(
                f"Survey catchability, {sex}s", figure="Survey catchability"
            )
            described[f"survey_selectivity_{sex}"] = Quantity(
                crab, "", {"year": self.years} | size, "Survey selectivity × catchability"
            )
            for year in design.studies:
                described[f"availability_{year}_{sex}"] = Quantity(
                    f"{crab}, {year}", "", size, "Availability to the gear studies"
                )
        return described
