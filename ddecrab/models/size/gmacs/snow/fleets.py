"""Which fleets the model has, and how each one's selectivity is formed."""

from typing import NamedTuple

import pandas as pd

from ddecrab.errors import InputError, require_choice
from ddecrab.models.size.gmacs.settings import SelectivityForm, SnowSettings
from ddecrab.stocks.size import SizeStock

_MOST_STUDY_YEARS = 2


class FleetCurve(NamedTuple):
    """One estimated or fixed curve over size."""

    fleet: str
    sex: str  # "" for a curve that the sexes share

    @property
    def label(self) -> str:
        return f"{self.fleet} {self.sex}".strip()


RETENTION = FleetCurve("retention", "")


class Fleets(NamedTuple):
    """The fleets and their curves. All of it is decided on the full data, and kept in peels."""

    sexes: tuple[str, ...]  # males first
    fisheries: tuple[str, ...]  # the directed fishery first
    surveys: tuple[str, ...]  # the regular ones
    studies: tuple[str, ...]
    forms: dict[str, SelectivityForm]

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.fisheries, *self.surveys, *self.studies)

    @property
    def logistic(self) -> list[FleetCurve]:
        """The logistic curves, retention last."""
        sexes: dict[SelectivityForm, tuple[str, ...]] = {
            "logistic": self.sexes,
            "logistic-shared": ("",),
        }
        curves = [FleetCurve(f, sex) for f in self.names for sex in sexes.get(self.forms[f], ())]
        return [*curves, RETENTION]

    @property
    def free(self) -> list[FleetCurve]:
        """The curves with a value for each size class."""
        return [
            FleetCurve(f, sex) for f in self.names for sex in self.sexes if self.forms[f] == "free"
        ]

    def parts(self, fleet: str) -> tuple[str, ...]:
        """Return the fleets whose own curves multiply to this one's."""
        form = self.forms[fleet]
        return (fleet,) if isinstance(form, str) else form


def arrange_fleets(stock: SizeStock, settings: SnowSettings) -> Fleets:
    """Give each fleet the form in the settings, or else the one that its data suggest."""
    catches = stock.tables["catches"]
    directed = catches["fleet"][(catches["type"] == "retained") & (catches["value"] > 0)].iloc[0]
    fisheries = (directed, *(fleet for fleet in stock.fleets("fishery") if fleet != directed))
    samples = pd.concat([stock.tables["indices"], stock.tables["compositions"]])
    years = {f: set(samples["year"][samples["fleet"] == f]) for f in stock.fleets("survey")}
    long_run = set().union(*(own for own in years.values() if len(own) > _MOST_STUDY_YEARS))
    studies = [f for f, own in years.items() if len(own) <= _MOST_STUDY_YEARS and own <= long_run]
    surveys = tuple(fleet for fleet in years if fleet not in studies)

    forms: dict[str, SelectivityForm] = dict.fromkeys((directed, *surveys), "logistic")
    forms |= dict.fromkeys(fisheries[1:], "logistic-shared")
    # A study that shares its q with a regular survey is that survey's gear, within the area that
    # the study's other gear defines.
    series = {fleet: set(stock.rows("indices", fleet=fleet)["series"]) - {""} for fleet in years}
    gear = {f: next((s for s in surveys if series[f] & series[s]), "") for f in studies}
    for fleet in studies:
        areas = [other for other in studies if years[other] == years[fleet] and not gear[other]]
        forms[fleet] = (gear[fleet], areas[0]) if gear[fleet] and areas else "free"
    for fleet in settings.selectivity:
        require_choice("fleet under [selectivity]", fleet, forms)
    forms |= settings.selectivity
    if settings.survey_selectivity != "by-fleet":
        form: SelectivityForm = "logistic" if settings.survey_selectivity == "logistic" else "free"
        forms |= dict.fromkeys(surveys, form)

    sexes = ("male", "female")[: 1 + ("female" in stock.sexes)]
    fleets = Fleets(sexes, fisheries, surveys, tuple(studies) if settings.studies else (), forms)
    for fleet in fleets.names:
        for part in fleets.parts(fleet):
            if part not in fleets.names or not isinstance(forms[part], str):
                raise InputError(
                    f"selectivity.{fleet} names '{part}', which is no fitted fleet with a curve of "
                    "its own. Name one that is logistic or free."
                )
    if fleets.logistic.count(RETENTION) > 1:
        raise InputError(f"{stock.name}: retention is the name of a curve. Rename that fleet.")
    return fleets
