"""From a stock and its ``[structure]`` to the arrays of the model."""

from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.parameters.statements import stated
from ddecrab.models.size.frame import Layout, make_frame
from ddecrab.models.size.gmacs import biology, curves, fishing, growth_data, samples
from ddecrab.models.size.gmacs.book import ABSENT, Book
from ddecrab.models.size.gmacs.data import Data, Form, Penalised, Shown
from ddecrab.models.size.gmacs.observing import Observer, Watch
from ddecrab.models.size.gmacs.sampling import Axes
from ddecrab.models.size.gmacs.settings import GmacsSettings
from ddecrab.models.size.gmacs.structure import Fishery, Structure
from ddecrab.models.size.gmacs.tables import by_year_and_size
from ddecrab.models.size.gmacs.units import Scale
from ddecrab.models.size.seasons import Calendar
from ddecrab.settings import parse
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import Biology, states_of, words

FEWEST_YEARS = 3


class Design:
    """The model laid out: its ``data``, ``layout``, ``observed`` and ``parameters``.

    A peel keeps the shapes of the whole stock.
    """

    def __init__(
        self, stock: SizeStock, whole: SizeStock, settings: GmacsSettings, structure: Structure
    ) -> None:
        self.stock, self.whole, self.settings, self.structure = stock, whole, settings, structure
        self.facts = parse(
            Biology, whole.facts.get("gmacs", {}), f"the fact 'gmacs' of {whole.name}"
        )
        self.scale = Scale.of(whole, settings.weight_unit, structure.crab_per_unit)
        tables = ("catches", "indices", "compositions")
        self.rows = {name: samples.fitted_rows(stock, whole, name) for name in tables}
        self.axes, self.book = self._axes(), Book(whole, stock.assessment_year - 1)
        self.surveyed = np.append(whole.years, whole.years[-1] + 1)
        self._lay_out()

    def _axes(self) -> Axes:
        whole, facts, seasons = self.whole, self.facts, self.whole.tables["seasons"]
        lacking = [name for name, rows in self.rows.items() if rows.empty]
        if len(whole.years) < FEWEST_YEARS or lacking:
            raise InputError(
                f"ebs-gmacs needs {FEWEST_YEARS} fished years, with catches, indices and "
                f"compositions. {whole.name} lacks the {' and '.join(lacking) or 'years'}."
            )
        count, catches = int(seasons["season"].max()), self.rows["catches"]
        sudden = catches["season"].isin(seasons["season"][seasons["fishing"] != "continuous"])
        if sudden.any():
            raise InputError(
                f"{whole.name}: {catches['fleet'][sudden].iloc[0]} fishes in an instantaneous "
                "season, which ebs-gmacs lacks. Make it a continuous one, with a small share of M."
            )
        events = [facts.growth_season or count, facts.recruitment_season or count]
        events.append(facts.mating_season or min(int(catches["season"].max()) + 1, count))
        sexes = ("male", "female")[: facts.sexes or 1 + ("female" in whole.sexes)]
        largest = facts.largest_class or (1,) * len(sexes)
        is_sized = len(largest) == len(sexes) and max(largest) <= len(whole.size_mm)
        if max(events) > count or not set(whole.sexes) <= set(sexes) or not is_sized:
            raise InputError(
                f"{whole.name}: its seasons, sexes or size classes are not those that its data "
                "state."
            )
        growth, recruitment, mating = (season - 1 for season in events)
        calendar = Calendar(
            growth, recruitment, mating, states_of(facts.maturity_states, facts.shell_states)
        )
        fishing_fleets = {*whole.fleets("fishery"), *catches["fleet"]}
        fisheries = [fleet for fleet in whole.fleets() if fleet in fishing_fleets]
        fleets = tuple(dict.fromkeys([*fisheries, *whole.fleets()]))
        return Axes(whole.years, count, fleets, len(fisheries), sexes, calendar)

    def _lay_out(self) -> None:
        stock, structure, book, axes, rows = (
            self.stock,
            self.structure,
            self.book,
            self.axes,
            self.rows,
        )
        years, sexes, z, quirks = axes.years, axes.sexes, stock.size_mm, self.settings.quirks
        stages = [stage for stage, _ in axes.calendar.states]
        recruits, initial = biology.arrange_recruits(structure, book, sexes, years), self._initial()
        moults, period = biology.arrange_moults(stock, structure, book, axes)
        deaths = biology.arrange_deaths(structure, book, sexes, stages, years, z)
        families, bank = curves.arrange(stock, structure, book, axes.fleets, sexes, self.surveyed)
        effort = fishing.arrange_effort(stock, rows["catches"], structure, book, axes)
        weight_kt, mature = self._weight_kt(), self._mature()

        observer = Observer(self.whole, structure, book, axes, self.scale)
        indices = observer.indices(rows["indices"], weight_kt, None if stages[0] else mature)
        catches = observer.catches(rows["catches"], weight_kt)
        watch = Watch(
            catches, indices, observer.sizes(rows["compositions"], str(quirks.joined_parts))
        )
        self.observed, releases, most_years, moulted = observer.observed, None, 0, tuple[Any, ...]()
        if len(self.whole.tables["tags"]):
            releases, self.observed["tags"], most_years = growth_data.arrange_tags(
                stock, self.whole, structure, axes, bank.selectivity, period.max() + 1
            )
        if len(stock.tables["growth"]) and quirks.increments != "ignored":
            emphasis = structure.tag_emphasis if quirks.increments == "weighted-as-tags" else 1.0
            moulted, self.observed["growth"] = growth_data.arrange_increments(
                stock, structure, sexes, emphasis
            )

        self.parameters = book.parameters()
        observer.scale_samples(stated(self.parameters, self.settings)[0]["log_sample_scale"])
        self.data = Data(
            frame=make_frame(years, book.last_year, z, weight_kt[-1], self.settings.advice),
            weight_kt=weight_kt[:-1],
            mature=mature,
            mortality_shares=stock.mortality_shares(years),
            deaths=deaths,
            moults=moults,
            growth_period=period,
            recruits=recruits,
            initial=initial,
            curves=bank,
            effort=effort,
            watch=watch,
            releases=releases,
            moulted=moulted,
            own_per_kt=np.float64(self.scale.own_per_kt),
            millions_per_unit=np.float64(self.scale.millions_per_unit),
            penalised=self._penalised(),
        )
        form = Form(
            calendar=axes.calendar,
            edges_mm=tuple(stock.edges_mm.tolist()),
            initial=structure.initial,
            growth=tuple(structure.growth[sex] for sex in sexes),
            largest_class=self.facts.largest_class or (len(z),) * len(sexes),
            recruit_classes=tuple(structure.recruitment.classes[sex] for sex in sexes),
            recruit_sizes=structure.recruitment.sizes,
            families=families,
            years_at_liberty=most_years,
            increment_errors=structure.increment_errors,
            bycatch=tuple(np.flatnonzero(effort.directed == 0).tolist()),
            ofl_thinned_by=quirks.ofl_thinned_by,
            curves=self._shown(bank),
        )
        fleets = ("directed", *(samples.key(axes.fleets[k]) for k in form.bycatch))
        states = tuple(
            words(stage, shell and f"{shell}-shell") for stage, shell in axes.calendar.states
        )
        self.layout = Layout(sexes, fleets, form, tuple(dict.fromkeys(stages)), states)

    def _initial(self) -> np.ndarray:
        """Of shares, one cell has no row: the one that the others are measured against."""
        axes, book, z, kind = self.axes, self.book, self.stock.size_mm, self.structure.initial
        groups = [(sex, *state) for sex in axes.sexes for state in axes.calendar.states]
        cells = [words(*group, mm) for group in groups for mm in z]
        places = np.full(len(cells), ABSENT)
        if kind in ("numbers", "shares"):
            reference = [c for c in cells if not book.has("log_initial", c)][: kind == "shares"]
            places[:] = [ABSENT if c in reference else book.place("log_initial", c) for c in cells]
        return places.reshape(len(axes.sexes), -1, len(z))

    def _weight_kt(self) -> np.ndarray:
        def one(sex: str, stage: str) -> np.ndarray:
            where: Any = {"sex": [sex, "both"], "maturity": [stage or "mature", "both"]}
            return by_year_and_size(
                self.stock, "weights", self.scale.column, self.surveyed, **where
            )

        states = self.axes.calendar.states
        dense = np.array([[one(sex, stage) for stage, _ in states] for sex in self.axes.sexes])
        return np.moveaxis(dense, 2, 0) * self.scale.kt_per_weight

    def _mature(self) -> np.ndarray:
        shares = np.ones((len(self.axes.sexes), len(self.stock.size_mm)))
        for h, sex in enumerate(self.axes.sexes if self.facts.maturity_states == 1 else ()):
            where: Any = {"curve": "mature", "sex": [sex, "both"]}
            shares[h] = by_year_and_size(self.stock, "curves", "value", self.surveyed, **where)[-1]
        return shares[:, None] * self.axes.calendar.mature

    def _penalised(self) -> Penalised:
        structure, book, axes = self.structure, self.book, self.axes
        deviations, sds = book.rows.get("deviation", []), structure.deviation_sd
        if lacking := [row.element for row in deviations if row.element not in sds]:
            raise InputError(f'Give structure.deviation_sd."{lacking[0]}".')
        own = [structure.fisheries.get(fleet, Fishery()) for fleet in axes.fleets[: axes.fisheries]]
        numbers = (name for name in Fishery.model_fields if name != "directed")
        free = {name: parameter.free for name, parameter in self.parameters.items()}
        is_off = self.settings.quirks.recruits_off_by_sexes
        priors, constant = book.priors()
        return Penalised(
            fisheries={name: np.array([getattr(x, name) for x in own]) for name in numbers},
            deviation_sd=np.array([sds[row.element] * book.knows(row) for row in deviations]),
            estimated={
                name: free.get(name, np.zeros(1, bool))
                for name in ("log_initial", "recruit_deviation")
            },
            recruit_offset=np.log(len(axes.sexes) if is_off else 1.0),
            bias=_ramp(axes.years[:2], structure.recruitment.bias_ramp),
            priors=priors,
            uniform_constant=np.float64(constant),
        )

    def _shown(self, bank: curves.Curves) -> tuple[Shown, ...]:
        """List the curves that some sample sees or some fishery applies."""
        axes, found = self.axes, []
        rows = pd.concat(
            own[["fleet", "sex", "type"]] for own in self.rows.values()
        ).drop_duplicates()
        for k, h in np.ndindex(len(axes.fleets), len(axes.sexes)):
            fleet, sex = axes.fleets[k], axes.sexes[h]
            own = rows[(rows["fleet"] == fleet) & rows["sex"].isin([sex, "both"])]
            processes = ["selectivity"] * bool(len(own) or k < axes.fisheries)
            for process in processes + ["retention"] * bool((own["type"] == "retained").any()):
                varies = bool(np.ptp(getattr(bank, process)[..., k, h], axis=-1).any())
                found.append(Shown(samples.key(process, fleet, sex), process, k, h, varies))
        return tuple(found)


def _ramp(years: np.ndarray, knots: tuple[float, ...]) -> np.ndarray:
    """Return the share of the bias correction. The knots need not rise, so their order matters."""
    t1, t2, t3, t4 = knots
    with np.errstate(divide="ignore", invalid="ignore"):
        shares: Any = [
            0.0,
            (years - t1) / np.float64(t2 - t1),
            1.0,
            (t4 - years) / np.float64(t4 - t3),
        ]
    return np.select([years <= t for t in knots], shares, 0.0)
