"""From a stock and its ``[structure]`` to the arrays of the model."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.parameters import Parameter
from ddecrab.models.size.frame import Frame, make_frame
from ddecrab.models.size.gmacs import biology, curves, fishing, growth_data, samples
from ddecrab.models.size.gmacs.book import ABSENT, Book, Priors
from ddecrab.models.size.gmacs.sampling import Axes, Sampling, parts_of, sampling_of
from ddecrab.models.size.gmacs.settings import GmacsSettings
from ddecrab.models.size.gmacs.structure import Catches, Fishery, Retention, Sizes, Structure
from ddecrab.models.size.gmacs.tables import by_year_and_size, followed, require_known
from ddecrab.models.size.gmacs.units import Scale
from ddecrab.models.size.seasons import Calendar
from ddecrab.models.statements import stated
from ddecrab.settings import parse
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import Biology, states_of, words

_DISCARD_FLOOR = 1e-8  # GMACS adds it to the discarded share of a size sample
_FEWEST_YEARS = 3


class Form(NamedTuple):
    """What shapes the computation, besides the settings."""

    calendar: Calendar
    edges_mm: tuple[float, ...]
    largest_class: tuple[int, ...]
    families: tuple[curves.Family, ...]
    years_at_liberty: int
    bycatch: tuple[int, ...]  # the fisheries that are not directed
    curves: tuple[
        tuple[str, str, int, int, bool], ...
    ]  # to report: name, process, fleet, sex, by year


class Unweighed(NamedTuple):
    """The rows of catch that have no value. Effort stands in for it, if they have that."""

    series: Any  # [row, series], one-hot
    log_effort: Any  # [row]
    calibrates: Any  # [row]: 1 where there are both catch and effort
    weight: Any  # [row]: 0 where there is a catch
    has_effort: Any


class Data(NamedTuple):
    """Every array that the model reads. Years end with the advice year where surveys need it."""

    frame: Frame
    weight_kt: Any  # [year, sex, state, size]
    mature: Any  # [sex, state, size]: the share that counts as mature
    mortality_shares: Any  # [year, season]
    deaths: biology.Deaths
    moults: tuple[biology.Moults, ...]
    growth_period: Any  # [year]
    maturation: Any  # [year, sex, size]
    recruits: biology.Recruits
    initial: Any  # [sex, state, size], places in log_initial
    curves: curves.Curves
    effort: fishing.Effort
    lands: Any  # [fishery, sex, 1]
    discard_mortality: Any  # [year, fishery]
    directed: Any  # [fishery]
    fisheries: dict[str, Any]  # their numbers in ``Fishery``, each by fishery
    deviation_sd: Any  # by element of the parameter deviation; 0 where a peel masks it
    samplings: dict[str, Sampling]  # by observation
    unweighed: Unweighed
    f_of_catch: Any  # [part], among the years, seasons, fisheries and sexes
    timing: Any  # [index row]
    q: dict[str, Any]  # by observation: each row's place in q
    extra_cv: Any  # [index row]
    in_season: dict[str, Any]  # by observation of sizes: 1 where it is of a catch
    releases: growth_data.Releases | None
    moulted: tuple[growth_data.Moulted, ...]
    first_m: Any  # the place of the base M of mature males
    estimated: dict[str, Any]  # the free elements of the parameters whose penalties ask
    priors: dict[str, Priors]
    uniform_constant: Any
    recruit_offset: Any  # in the residuals of recruitment
    bias: Any  # [2]: the share of the lognormal correction, in the first year and the rest
    own_per_kt: Any
    millions_per_unit: Any


class Design:
    """Lays the model out. A peel keeps the shapes of the whole stock."""

    def __init__(self, stock: SizeStock, whole: SizeStock, settings: GmacsSettings) -> None:
        assert settings.structure is not None
        self.stock, self.whole, self.settings, self.structure = (
            stock,
            whole,
            settings,
            settings.structure,
        )
        self.facts = parse(
            Biology, whole.facts.get("gmacs", {}), f"the fact 'gmacs' of {whole.name}"
        )
        self.scale, self.last_year = Scale.of(whole, settings), stock.assessment_year - 1
        names = ("catches", "indices", "compositions")
        self.rows = {name: samples.fitted_rows(stock, whole, name) for name in names}
        self.axes, self.book = self._axes(), Book(whole, self.last_year)
        self.surveyed = np.append(whole.years, whole.years[-1] + 1)
        self.observed: dict[str, Any] = {}

    def _axes(self) -> Axes:
        whole, facts, seasons = self.whole, self.facts, self.whole.tables["seasons"]
        if (
            len(whole.years) < _FEWEST_YEARS
            or seasons.empty
            or any(map(lambda rows: rows.empty, self.rows.values()))
        ):
            raise InputError(
                f"ebs-gmacs needs {_FEWEST_YEARS} fished years, seasons, and catches, indices and "
                f"compositions within them. {whole.name} lacks one of these."
            )
        count, catches = int(seasons["season"].max()), self.rows["catches"]
        sudden = catches[
            catches["season"].isin(seasons["season"][seasons["fishing"] != "continuous"])
        ]
        if len(sudden):
            raise InputError(
                f"{whole.name}: {sudden['fleet'].iloc[0]} fishes in an instantaneous season, which "
                "ebs-gmacs lacks. Make it a continuous one, with a small share of M."
            )
        events = [facts.growth_season or count, facts.recruitment_season or count]
        events.append(facts.mating_season or min(int(catches["season"].max()) + 1, count))
        sexes = ("male", "female")[: facts.sexes or 1 + ("female" in whole.sexes)]
        if max(events) > count or not set(whole.sexes) <= set(sexes):
            raise InputError(
                f"The fact 'gmacs' of {whole.name} does not suit its seasons or sexes."
            )
        growth, recruitment, mating = (season - 1 for season in events)
        states = states_of(facts.maturity_states, facts.shell_states)
        fisheries = [fleet for fleet in whole.fleets() if (catches["fleet"] == fleet).any()]
        fleets = tuple(dict.fromkeys([*fisheries, *whole.fleets()]))
        calendar = Calendar(growth, recruitment, mating, states)
        return Axes(whole.years, count, fleets, len(fisheries), sexes, calendar)

    def laid_out(self) -> tuple[Data, Form, dict[str, Parameter]]:
        """Return the arrays, the form and the parameters, and fill ``observed``."""
        stock, structure, book, axes = self.stock, self.structure, self.book, self.axes
        years, sexes, z, quirks = axes.years, axes.sexes, stock.size_mm, self.settings.quirks
        fisheries, stages = axes.fleets[: axes.fisheries], [s for s, _ in axes.calendar.states]
        recruits, initial = biology.arrange_recruits(structure, book, sexes, years), self._initial()
        moults, period = biology.arrange_moults(stock, structure, book, sexes, years)
        deaths = biology.arrange_deaths(structure, book, sexes, stages, years, z)
        families, bank = curves.arrange(stock, structure, book, axes.fleets, sexes, self.surveyed)
        effort = fishing.arrange_effort(
            self.rows["catches"], book, fisheries, len(sexes), years, axes.seasons
        )
        require_known("fisheries", structure.fisheries, self.whole.fleets())
        own = [structure.fisheries.get(fleet, Fishery()) for fleet in fisheries]
        retaining = set(self.rows["catches"].query("type == 'retained'")["fleet"])
        directed = np.array(
            [
                f in retaining if x.directed is None else x.directed
                for f, x in zip(fisheries, own, strict=True)
            ]
        )
        if not directed.any():
            raise InputError(
                f"{stock.name} has no directed fishery. Set structure.fisheries.<fleet>.directed = true."
            )
        weight_kt, mature = self._weight_kt(), self._mature()
        sampled = self._samples(weight_kt, mature)
        releases, most_years, moulted = None, 0, ()
        if len(self.whole.tables["tags"]):
            releases, self.observed["tags"], most_years = growth_data.arrange_tags(
                stock, self.whole, structure, axes, bank.selectivity, period.max() + 1
            )
        if len(stock.tables["growth"]) and quirks.increments != "ignored":
            emphasis = structure.tag_emphasis if quirks.increments == "weighted-as-tags" else 1.0
            moulted, self.observed["growth"] = growth_data.arrange_increments(
                stock, structure, sexes, emphasis
            )

        parameters, (priors, constant) = book.parameters(), book.priors()
        self._scale_samples(stated(parameters, self.settings)[0].get("log_sample_scale"))
        lands = [
            structure.retention.get(words(f, s), Retention()).lands
            for f in fisheries
            for s in sexes
        ]
        data = Data(
            frame=make_frame(years, self.last_year, z, weight_kt[-1], self.settings.advice),
            weight_kt=weight_kt[:-1],
            mature=mature,
            mortality_shares=stock.mortality_shares(years),
            deaths=deaths,
            moults=moults,
            growth_period=period,
            maturation=self._maturation(),
            recruits=recruits,
            initial=initial,
            curves=bank,
            effort=effort,
            lands=1.0 * np.reshape(lands, (len(fisheries), len(sexes), 1)),
            discard_mortality=fishing.discard_mortality(stock, fisheries, years),
            directed=1.0 * directed,
            fisheries={
                n: np.array([getattr(x, n) for x in own])
                for n in Fishery.model_fields
                if n != "directed"
            },
            deviation_sd=self._deviation_sd(),
            **sampled,
            releases=releases,
            moulted=moulted,
            first_m=np.int64(book.place("m", words("male", stages[-1]))),
            estimated={
                name: parameters[name].free if name in parameters else np.zeros(1, bool)
                for name in ("log_initial", "recruit_deviation")
            },
            priors=priors,
            uniform_constant=np.float64(constant),
            recruit_offset=np.log(len(sexes) if quirks.recruits_off_by_sexes else 1.0),
            bias=_ramp(years[:2], structure.recruitment.bias_ramp),
            own_per_kt=np.float64(self.scale.own_per_kt),
            millions_per_unit=np.float64(self.scale.millions_per_unit),
        )
        largest = self.facts.largest_class or (len(z),) * len(sexes)
        bycatch = tuple(np.flatnonzero(~directed).tolist())
        form = Form(
            axes.calendar,
            tuple(stock.edges_mm.tolist()),
            largest,
            families,
            most_years,
            bycatch,
            self._reported(bank),
        )
        return data, form, parameters

    def _initial(self) -> np.ndarray:
        """Of shares, one cell has no row: the one that the others are measured against."""
        axes, z, kind = self.axes, self.stock.size_mm, self.structure.initial
        cells = [
            words(sex, *state, mm)
            for sex in axes.sexes
            for state in axes.calendar.states
            for mm in z
        ]
        places = np.full(len(cells), ABSENT)
        if kind in ("numbers", "shares"):
            lacking = [cell for cell in cells if not self.book.has("log_initial", cell)]
            reference = lacking[: kind == "shares"]
            places[:] = [
                ABSENT if c in reference else self.book.place("log_initial", c) for c in cells
            ]
        return places.reshape(len(axes.sexes), -1, len(z))

    def _weight_kt(self) -> np.ndarray:
        def one(sex: str, stage: str) -> np.ndarray:
            where = {"sex": [sex, "both"], "maturity": [stage or "mature", "both"]}
            return by_year_and_size(
                self.stock, "weights", self.scale.column, self.surveyed, **where
            )

        dense = [
            [one(sex, stage) for stage, _ in self.axes.calendar.states] for sex in self.axes.sexes
        ]
        return np.moveaxis(dense, 2, 0) * self.scale.kt_per_weight

    def _given(self, curve: str, years: np.ndarray) -> np.ndarray:
        where = ({"curve": curve, "sex": [sex, "both"]} for sex in self.axes.sexes)
        return np.stack(
            [by_year_and_size(self.stock, "curves", "value", years, 1.0, **own) for own in where],
            axis=1,
        )

    def _mature(self) -> np.ndarray:
        shape = (len(self.axes.sexes), len(self.stock.size_mm))
        share = (
            self._given("mature", self.surveyed)[-1]
            if self.facts.maturity_states == 1
            else np.ones(shape)
        )
        return share[:, None] * self.axes.calendar.mature

    def _maturation(self) -> np.ndarray:
        if self.facts.maturity_states == 2:
            return self._given("terminal_moult", self.axes.years)
        return np.zeros((len(self.axes.years), len(self.axes.sexes), len(self.stock.size_mm)))

    def _deviation_sd(self) -> np.ndarray:
        rows, table = self.book.rows.get("deviation", []), self.structure.deviation_sd
        if lacking := [row.element for row in rows if row.element not in table]:
            raise InputError(f'Give structure.deviation_sd."{lacking[0]}".')
        is_masked = [self.book.is_peel and row.first_year > self.last_year for row in rows]
        return np.where(is_masked, 0.0, [table[row.element] for row in rows])

    def _samples(self, weight_kt: np.ndarray, mature: np.ndarray) -> dict[str, Any]:
        axes, structure, book, name = self.axes, self.structure, self.book, self.whole.name
        catches, indices = (
            self.scale.restated(self.rows[table]) for table in ("catches", "indices")
        )
        self.observed["index"] = samples.index_totals(indices, structure, axes, name)
        self.observed["catch"] = samples.catch_totals(catches, structure, axes, name)
        samplings = {}
        for observed, rows in (("index", indices), ("catch", catches)):
            parts = parts_of(rows, axes)
            worth = self.scale.worth(parts["unit"], weight_kt[parts["y"], parts["h"]])
            if observed == "index" and self.facts.maturity_states == 1:
                share, stage = mature[parts["h"]], parts["maturity"].to_numpy(str)[:, None, None]
                worth = worth * np.select(
                    [stage == "mature", stage == "immature"], [share, 1 - share], 1
                )
            samplings[observed] = sampling_of(parts, axes, worth)

        def places(parameter: str, rows: pd.DataFrame, series: Any, standard: Any = None) -> Any:
            links = {one: getattr(own, f"{parameter}_of") for one, own in structure.indices.items()}
            require_known("indices", [*links.values(), *series], [*indices["name"], *links])
            found, y = np.full(len(rows), ABSENT), rows["year"].to_numpy() - axes.years[0]
            for one in dict.fromkeys(filter(None, series)):
                own = book.by_year(
                    parameter, followed("indices", one, links), self.surveyed, standard
                )
                found = np.where(np.asarray(series) == one, own[y], found)
            return found

        q, in_season = {"index": places("q", indices, indices["name"])}, {}
        extra_cv = places(
            "extra_cv",
            indices,
            indices["extra_cv_of"].replace("", np.nan).fillna(indices["name"]),
            0.0,
        )
        for one in structure.indices:  # a series may have no rows in the model's years
            book.has("q", one), book.has("extra_cv", one)
        joined = self.settings.quirks.joined_parts or ""
        self._joints: dict[str, np.ndarray] = {}
        for rows, observed in samples.size_samples(
            self.rows["compositions"], self.whole, structure, axes, joined
        ):
            name, table = f"sizes_{observed.likelihood}", structure.compositions
            self.observed[name] = observed
            samplings[name] = sampling_of(parts_of(rows, axes), axes, np.ones(1), _DISCARD_FLOOR)
            sampled = samples.settings_of(rows, table, Sizes(), "sampled")
            is_fishery = rows["fleet"].isin(axes.fleets[: axes.fisheries]).to_numpy()
            in_season[name] = np.where(pd.isna(sampled), is_fishery, sampled == "catch")[
                samplings[name].row
            ]
            q[name] = places("q", rows, samples.settings_of(rows, table, Sizes(), "q_of"))
            self._joints[name] = np.array(
                [book.place("sample_scale", x, 1.0) for x in rows["joint"]]
            )
        for one in structure.compositions:
            book.has("sample_scale", one)
        return {
            "samplings": samplings,
            "f_of_catch": np.ravel_multi_index(
                tuple(parts[name] for name in "yjkh"),
                (len(axes.years), axes.seasons, axes.fisheries, len(axes.sexes)),
            ),
            "unweighed": _unweighed(catches, structure),
            "timing": indices["timing"].fillna(0).to_numpy(),
            "q": q,
            "extra_cv": extra_cv,
            "in_season": in_season,
        }

    def _scale_samples(self, log_scale: Any) -> None:
        for name, places in self._joints.items():
            if np.broadcast_to(log_scale.free, log_scale.shape)[places].any():
                changes = {"scale": places[:, None], "scale_parameter": "log_sample_scale"}
            else:
                changes = {"scale": log_scale.start[places, None]}
            self.observed[name] = replace(self.observed[name], **changes).with_constants()

    def _reported(self, bank: curves.Curves) -> tuple[Any, ...]:
        """List the curves that some sample sees or some fishery applies."""
        axes, found = self.axes, []
        rows = pd.concat(self.rows.values())
        for k, h in np.ndindex(len(axes.fleets), len(axes.sexes)):
            fleet, sex = axes.fleets[k], axes.sexes[h]
            own = rows[(rows["fleet"] == fleet) & rows["sex"].isin([sex, "both"])]
            shown = {
                "selectivity": len(own) or k < axes.fisheries,
                "retention": (own["type"] == "retained").any(),
            }
            for process in (process for process, is_shown in shown.items() if is_shown):
                varies = bool(np.ptp(getattr(bank, process)[..., k, h], axis=-1).any())
                found.append((samples.key(process, fleet, sex), process, k, h, varies))
        return tuple(found)


def _unweighed(catches: pd.DataFrame, structure: Structure) -> Unweighed:
    known, has_catch, has_effort = (
        x.to_numpy() for x in (catches["known"], catches["value"] > 0, catches["effort"] > 0)
    )
    codes = catches["name"].factorize()[0]
    series, calibrates = np.eye(codes.max() + 1)[codes], known & has_catch & has_effort
    emphasis = samples.settings_of(catches, structure.catches, Catches(), "emphasis")
    is_calibrated = series @ (calibrates @ series) > 0
    if known.all() and (alone := has_effort & ~is_calibrated).any():
        raise InputError(
            f"The catches of {catches['fleet'][alone].iloc[0]} are known only by their effort. Give "
            "both catch and effort for some year."
        )
    log_effort = np.log(np.where(has_effort & known, catches["effort"], 1.0))
    weight = emphasis * (known & ~has_catch)
    return Unweighed(
        series, log_effort, 1.0 * calibrates, weight, 1.0 * (has_effort & is_calibrated)
    )


def _ramp(years: np.ndarray, knots: tuple[float, ...]) -> np.ndarray:
    """Return the share of the bias correction. The knots need not rise, so their order matters."""
    t1, t2, t3, t4 = knots
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = [0.0, (years - t1) / np.float64(t2 - t1), 1.0, (t4 - years) / np.float64(t4 - t3)]
    return np.select([years <= t for t in knots], shares, 0.0)
