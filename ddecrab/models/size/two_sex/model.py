"""The two-sex model: its equations on a stock's data, with its own outputs and advice."""

from collections.abc import Mapping

from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.base import Values
from ddecrab.models.outputs import Key, Quantity, flat
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.dynamics import History, Outlook, Rates
from ddecrab.models.size.outputs import OFL_DISCARDS, RETENTION, CurveKey, ofl_parts
from ddecrab.models.size.two_sex.data import prepared
from ddecrab.models.size.two_sex.design import TwoSexLayout, design_of, note_unused_data, title
from ddecrab.models.size.two_sex.equations import Equations
from ddecrab.models.size.two_sex.observed import TwoSexSamples
from ddecrab.models.size.two_sex.parameters import parameters_of
from ddecrab.models.size.two_sex.penalties import PENALTIES, penalties
from ddecrab.models.size.two_sex.settings import TwoSexSettings

_CATCHABILITY = {"male": Key("catchability"), "female": Key("catchability", sex="female")}


class TwoSex(Equations):
    """Immature and mature crab of both sexes, fitted to a survey, gear studies and fisheries."""

    title = "Two-sex size-structured model"
    settings_type = TwoSexSettings
    prior_terms = PENALTIES

    def prepare(self) -> None:
        settings, design = self.settings, design_of(self.whole, self.settings)
        seen = TwoSexSamples(self.stock, settings, design)
        self.layout = TwoSexLayout(design.sexes, design.fleets, design=design)
        self.data, self.observed = prepared(seen), seen.joined()
        for text in settings.notes:
            self.about.note("from_settings", "{text}", text=text)
        for text in settings.warnings:
            self.about.warn("from_settings", "{text}", text=text)
        note_unused_data(self.stock, design, self.about)
        self.finish(parameters_of(seen, self.data), self._quantities())

    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        return penalties(self, params, history, seen["catches"])

    def outlook(self, params: Params, history: History) -> Outlook:
        """The advice year has a natural mortality of its own."""
        outlook = super().outlook(params, history)
        M = history.population.rates.natural_mortality[self.frame.advice_row]
        return outlook._replace(advice_year=outlook.average_year._replace(natural_mortality=M))

    def removals_kt(self, outlook: Outlook, rates: Rates) -> dict[str, Array]:
        dead = self.dead_kt(self.run(outlook, rates), rates)
        parts = dict(zip(ofl_parts(self.layout), dead, strict=True))
        if self.settings.quirks.ofl_without_male_discards:
            del parts[OFL_DISCARDS]
        return flat(parts)

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        q = self.survey_selectivity(params)[0][:-1]
        by_sex = {_CATCHABILITY[sex]: q[:, i] for i, sex in enumerate(self.design.sexes)}
        return super().series(params, fishing) | by_sex

    def curves(self, params: Params) -> Values:
        design, (selectivity, retention) = self.design, self.fishery_curves(params)
        values = {
            Key("selectivity", fishery=f): selectivity[i] for i, f in enumerate(design.fleets)
        }
        values[RETENTION], survey = retention, self.survey_selectivity(params)[1]
        for j, sex in enumerate(design.sexes):
            values[Key("survey_selectivity", sex=sex)] = survey[:-1, j]
        for i, year in enumerate(design.studies):
            within = self.availability(params)[i]
            values |= {_availability(year, sex): within[j] for j, sex in enumerate(design.sexes)}
        return values

    def _quantities(self) -> dict[Key, Quantity]:
        design, size, figure = self.design, self.frame.size_axis, "Fishery selectivity"
        described = {
            Key("selectivity", fishery=fleet): Quantity(title(fleet), "", size, figure)
            for fleet in design.fleets
        }
        described[RETENTION] = Quantity("Retention", "", size, figure)
        for sex in design.sexes:
            crab = f"{sex.capitalize()}s"
            described[_CATCHABILITY[sex]] = Quantity(
                f"Survey catchability, {sex}s", figure="Survey catchability"
            )
            described[Key("survey_selectivity", sex=sex)] = Quantity(
                crab, "", {"year": self.years} | size, "Survey selectivity × catchability"
            )
            for year in design.studies:
                described[_availability(year, sex)] = Quantity(
                    f"{crab}, {year}", "", size, "Availability to the gear studies"
                )
        return described


def _availability(study: int, sex: str) -> Key:
    return CurveKey("availability", fishery=str(study), sex=sex)
