"""The parameters for snow crab: starts, bounds and priors, from the stock or else the standard."""

import math
from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.size.gmacs.parameters import ElementPriors
from ddecrab.models.size.gmacs.settings import SnowSettings
from ddecrab.models.size.gmacs.snow.fleets import RETENTION, FleetCurve, Fleets
from ddecrab.models.size.grid import STAGES
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_layout import element_label


class Element(NamedTuple):
    """One element of a parameter. GMACS counts ln(width) for a uniform prior."""

    start: float
    lower: float
    upper: float
    free: bool = True
    mean: float = 0.0
    sd: float = 0.0  # 0 for a uniform prior
    width: float = 1.0

    @classmethod
    def uniform(cls, start: float, lower: float, upper: float, free: bool = True) -> "Element":
        return cls(start, lower, upper, free, width=upper - lower)

    @classmethod
    def normal(cls, mean: float, sd: float, lower: float, upper: float) -> "Element":
        return cls(mean, lower, upper, True, mean, sd)

    def only_if(self, is_informed: bool) -> "Element":
        return self._replace(free=bool(self.free and is_informed))


# The priors of the 2023 snow crab assessment.
_BY_SEX = {  # males, then females
    "m": [Element.normal(0.271, 0.00454, 0.15, 0.7)] * 2,
    "immature_m_offset": [Element.normal(0.0, 0.05, -4, 4)] * 2,
    "growth_a": [Element.normal(2.049, 1, -5, 20), Element.normal(-1.1539, 1, -5, 10)],
    "growth_b": [Element.normal(-0.2258, 0.5, -1, 0), Element.normal(-0.3389, 0.5, -1, 0)],
    "growth_scale": [Element(0.25, 0.05, 5, free=False)] * 2,
}
_MATURING_MM = {"male": (40, 105), "female": (30, 60)}  # outside, the ogive is fixed
_LOGISTIC = ("size_50_mm", "width_mm")
_THETA_WIDTH = 10.0  # of GMACS's uniform priors on log numbers, which do not bound them


class SnowParameters:
    """Collects each parameter's elements, by label."""

    def __init__(self, stock: SizeStock, settings: SnowSettings, fleets: Fleets) -> None:
        self.stock, self.settings, self.fleets = stock, settings, fleets
        self.elements: dict[str, dict[str, Element]] = defaultdict(dict)
        rows = stock.tables["priors"].itertuples() if settings.control_files else ()
        self.given = {(row.parameter, row.element): row for row in rows}

    def row(self, parameter: str, element: str, standard: Element) -> Element:
        """Return the stock's row for this element, if it has one."""
        given = self.given.get((parameter, element))
        if given is None:
            return standard
        where = f"{self.stock.name}, table priors, {parameter} of {element}"
        if given.estimated == "no":
            bounds = min(given.lower, given.start), max(given.upper, given.start)
            return Element(given.start, *bounds, free=False)
        if not given.lower <= given.start <= given.upper:
            raise InputError(f"{where}: the start, {given.start:g}, must lie within the bounds.")
        if given.prior == "normal" and given.p2 > 0:
            return Element(given.start, given.lower, given.upper, True, given.p1, given.p2)
        if given.prior == "uniform" and given.p2 > given.p1:
            return Element(given.start, given.lower, given.upper, width=given.p2 - given.p1)
        raise InputError(
            f"{where}: ebs-gmacs lacks a {given.prior} prior with p1 = {given.p1:g} and p2 = "
            f"{given.p2:g}. Give a normal or a uniform one, or set control_files = false."
        )

    def add_biology(self, years: np.ndarray) -> None:
        settings, sexes = self.settings, self.fleets.sexes
        for (parameter, standards), (h, sex) in product(_BY_SEX.items(), enumerate(sexes)):
            row = self.row(parameter, sex, standards[h])
            if parameter == "m" and (settings.m_prior_mean or settings.m_prior_sd):
                mean = settings.m_prior_mean or row.mean or row.start
                sd = settings.m_prior_sd or row.sd or standards[h].sd
                row = Element.normal(mean, sd, min(row.lower, mean / 2), max(row.upper, 2 * mean))
            self.elements[parameter][sex] = row
        for sex, stage, year in product(sexes, STAGES, offset_years(settings, years)):
            label = element_label(sex, stage, year)
            row = self.row("m_offset", label, Element.uniform(1.0, 0, 3))
            if settings.m_offset_bounds:
                lower, upper = settings.m_offset_bounds
                row = Element.uniform(np.clip(row.start, lower, upper), lower, upper)
            if settings.m_offset_years == "all":
                row = row._replace(start=np.clip(0.0, row.lower, row.upper))
            self.elements["m_offset"][label] = row.only_if(year < self.stock.assessment_year)
        if settings.terminal_moult == "estimated":
            for sex, size in product(sexes, self.stock.size_mm):
                small, large = _MATURING_MM[sex]
                start = np.interp(size, [small, large], [0.01, 1.0]) ** 2 if size > small else 0.01
                standard = Element.uniform(start, 0, 1, free=small < size < large)
                label = element_label(sex, size)
                self.elements["terminal_moult"][label] = self.row("terminal_moult", label, standard)

    def add_selectivity(self, sampled: pd.DataFrame) -> None:
        """Curves are estimated only where size compositions bear on them."""
        fleets = self.fleets
        seen = {(part, sex) for fleet, sex in sampled.to_numpy() for part in fleets.parts(fleet)}

        def is_seen(curve: FleetCurve) -> bool:
            if curve == RETENTION:
                return fleets.fisheries[0] in set(sampled["fleet"])
            sexes = (curve.sex, "both") if curve.sex else (*fleets.sexes, "both")
            return any((curve.fleet, sex) in seen for sex in sexes)

        for curve in fleets.logistic:
            for name, standard in zip(_LOGISTIC, self._logistic(curve), strict=True):
                row = self.row(name, curve.label, standard)
                self.elements[name][curve.label] = row.only_if(is_seen(curve))
        for curve in fleets.free:
            for size, row in zip(self.stock.size_mm, self._free(curve), strict=True):
                label = element_label(curve.label, size)
                self.elements["selectivity"][label] = row.only_if(is_seen(curve))

    def _logistic(self, curve: FleetCurve) -> tuple[Element, Element]:
        if curve == RETENTION:
            return Element.normal(96, 10, 1, 190), Element.uniform(2, 0.01, 20)
        size_mm, width_mm = (40, 5) if curve.fleet not in self.fleets.fisheries else (100, 10)
        if curve.fleet == self.fleets.fisheries[0]:
            size_mm, width_mm = (75 if curve.sex == "female" else 105), 5
        return Element.uniform(size_mm, 5, 200), Element.uniform(width_mm, 0.01, 20)

    def _free(self, curve: FleetCurve) -> list[Element]:
        choice, stock = self.settings.survey_selectivity, self.stock
        if curve.fleet not in self.fleets.surveys or choice == "by-fleet":
            standard = Element.uniform(0.5, 1e-5, 1)
            labels = [element_label(curve.label, size) for size in stock.size_mm]
            return [self.row("selectivity", label, standard) for label in labels]
        where = {"fleet": [curve.fleet, ""], "sex": [curve.sex, "both"]}
        (means,), (sds,) = (stock.curve("selectivity", [0], c, **where) for c in ("value", "sd"))
        if not (means > 0).all() or (choice == "prior" and not (sds > 0).all()):
            raise InputError(
                f"survey_selectivity = '{choice}' needs a positive curve for {curve.label}, which "
                f"{stock.name} lacks. Put a .ctl file that holds one beside the data, add it (with "
                "its sd, for a prior) to the table curves, or choose another preset."
            )
        return [
            Element.normal(mean, np.nan_to_num(sd), 1e-5, max(1, mean)).only_if(choice == "prior")
            for mean, sd in zip(means, sds, strict=True)
        ]

    def add_catchability(self, indices: pd.DataFrame) -> None:
        """Catchability is 1 where a free curve sets the scale."""
        fleets = self.fleets
        control = self.stock.facts.get("control", {}) if self.settings.control_files else {}
        for name in indices["name"].unique():
            own = indices[indices["name"] == name]
            fleet = min(own["fleet"], key=fleets.names.index)
            is_free = fleets.forms[fleet] == "free"
            row = Element(1.0, 0, 1, free=False) if is_free else Element.uniform(0.6, 0.01, 1)
            # The file's q goes with the file's form of selectivity.
            from_file = control.get("selectivity", {}).get(fleet)
            if from_file is None or (from_file == "free") == is_free:
                row = self.row("q", name, row)
            self.elements["q"][name] = row.only_if(own["known"].any())

    def add_numbers(self, years: np.ndarray, biomass_kt: float) -> None:
        """Start from steady recruitment on the surveys' scale, and few crab above mature sizes."""
        sexes, known = self.fleets.sexes, years < self.stock.assessment_year
        recruits = math.log(1e4 * biomass_kt)  # in thousands: one for every 100 g of the stock
        for sex, stage, size in product(sexes, STAGES, self.stock.size_mm):
            largest_mm = _MATURING_MM[sex][1] + (10 if stage == "mature" else -20)
            row = Element(recruits - 3 - max(0, size - largest_mm) / 6, -20, 25, width=_THETA_WIDTH)
            self.elements["log_initial"][element_label(sex, stage, size)] = row
        for year, is_known in zip(years, known, strict=True):
            self.elements["log_recruits"][str(year)] = Element(recruits, -10, 30, is_known)
            if len(sexes) == 2:
                self.elements["logit_male_share"][str(year)] = Element(0.0, -20, 20, is_known)

    def add_fishing(
        self, years: np.ndarray, has_f: AnyArray, is_free: AnyArray, share_caught: np.ndarray
    ) -> None:
        """Add an F wherever the full data have one. Arrays are [fleet, sex, year]."""
        for f, s, y in np.argwhere(has_f):
            start = math.log(np.clip(2 * share_caught[f, s, y], 1e-8, 2))
            label = element_label(self.fleets.fisheries[f], self.fleets.sexes[s], years[y])
            self.elements["log_f"][label] = Element(start, -25, 6, bool(is_free[f, s, y]))

    def priors(self) -> tuple[dict[str, ElementPriors], float]:
        """Return the normal priors of estimated elements, and the constant of the uniform ones."""
        normal = {}
        for name, own in self.elements.items():
            mean, sd, free = np.array(
                [(row.mean, row.sd, row.free) for row in own.values()], float
            ).T
            if sd.any():
                normal[name] = ElementPriors(mean, sd * free, np.zeros(len(sd), bool))
        rows = [row for own in self.elements.values() for row in own.values()]
        rows.append(Element(0, 0, 0, width=_THETA_WIDTH))  # mean recruitment, which GMACS has too
        if self.settings.idle_m_offsets:
            idle = [key for key in self.given if key[0] == "idle_m_offset"]
            rows += [self.row(*key, rows[-1]) for key in idle]
        return normal, sum(math.log(row.width) for row in rows if row.free)

    def parameters(self) -> dict[str, Parameter]:
        """Return the parameters. Free selectivity is fitted as its logarithm."""
        parameters = {}
        for name, own in self.elements.items():
            span = np.array([(row.start, row.lower, row.upper) for row in own.values()], float).T
            free = np.array([row.free for row in own.values()], bool)
            if name == "selectivity":
                name, span = "log_selectivity", np.log(np.maximum(span, 1e-12))
            parameters[name] = Parameter(span[0], span[1], span[2], free, index=list(own))
        return parameters


def offset_years(settings: SnowSettings, years: np.ndarray) -> np.ndarray:
    """Return those of ``years`` in which natural mortality has an offset."""
    chosen = settings.m_offset_years
    return years if isinstance(chosen, str) else years[np.isin(years, chosen)]
