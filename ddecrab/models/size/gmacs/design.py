"""From a stock and its ``[structure]`` to the arrays of the model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.parameters.statements import stated
from ddecrab.models.size.gmacs import biology, curves, fishing, growth_data, samples
from ddecrab.models.size.gmacs.data import SamplingDesign, Scale, ShownCurve
from ddecrab.models.size.gmacs.parameters import ABSENT, ParameterTable
from ddecrab.models.size.gmacs.settings import GeneralSettings
from ddecrab.models.size.gmacs.structure import FisherySettings, SizeSeries, Structure
from ddecrab.models.size.gmacs.tables import followed, require_known
from ddecrab.models.size.outputs import CurveKey
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import words


class Penalised(NamedTuple):
    """What the terms without data need."""

    fisheries: dict[str, Any]  # their numbers in ``FisherySettings``, each by fishery
    deviation_sd: AnyArray  # by element of the parameter deviation; 0 where a peel masks it
    estimated: dict[str, Any]  # the free elements of some parameters
    recruit_offset: AnyArray  # in the residuals of recruitment
    bias: AnyArray  # [2]: the share of the lognormal correction, in the first year and in the rest


class GeneralProcesses(NamedTuple):
    """Where each process of a ``[structure]`` finds its parameters."""

    deaths: biology.Deaths
    moults: tuple[biology.Moults, ...]  # by sex
    growth_period: AnyArray  # [year]
    recruits: biology.Recruits
    initial: AnyArray  # [sex, state, size], places in log_initial
    curves: curves.Curves
    f: fishing.FPlaces
    q: dict[str, Any]  # by observation, the place of each of its rows
    extra_cv: AnyArray  # the place of each row of the indices
    releases: growth_data.Releases | None
    moulted: tuple[growth_data.Moulted, ...]  # by sex, if the increments are fitted
    penalised: Penalised


class GeneralDesign:
    """The model laid out: its ``data``, ``layout``, ``observed`` and ``parameters``."""

    def __init__(self, stock: SizeStock, whole: SizeStock, settings: GeneralSettings) -> None:
        self.stock, self.whole, self.settings = stock, whole, settings
        self.structure = structure = cast(Structure, settings.structure)
        quirks = settings.quirks
        self.scale = Scale.of(whole, settings.weight_unit, structure.crab_per_unit)
        self.rows = samples.fitted_tables(stock, whole)
        sampling = SamplingDesign(stock, whole, self.rows, self.scale)
        self.axes = axes = sampling.axes
        self.table = table = ParameterTable(whole, stock.assessment_year - 1)

        recruits = biology.arrange_recruits(whole, structure, table, axes.sexes)
        initial = self._initial()
        moults, period = biology.arrange_moults(stock, structure, table, axes)
        deaths = biology.arrange_deaths(structure, table, axes, stock.size_mm)
        families, bank = curves.arrange(stock, structure, table, axes)
        f, effort = fishing.arrange_effort(stock, self.rows["catches"], structure, table, axes)
        self.lone_females = fishing.lone_female_deviations(self.rows["catches"], table)
        for at in self.lone_females if quirks.lone_female_f == "fixed" else ():
            table.fix("log_female_ratio_deviation", at)

        self._require_known_series()
        series = (structure.catches, structure.indices, structure.compositions)
        one_label = quirks.composition_labels == "one"
        sampled = sampling.observe(*series, str(quirks.joined_parts), one_label=one_label)
        self.observed = sampling.observed
        q, extra_cv = self._catchabilities(sampling.size_rows)
        scales = self._sample_scales(sampling.size_rows)
        releases, most_years = None, 0
        if len(whole.tables["tags"]):
            releases, self.observed["tags"], most_years = growth_data.arrange_tags(
                stock, whole, structure, axes, bank.selectivity, period.max() + 1
            )
        moulted = self._measured_moults()

        self.parameters = table.parameters()
        self._scale_samples(scales)
        processes = GeneralProcesses(
            deaths=deaths,
            moults=moults,
            growth_period=period,
            recruits=recruits,
            initial=initial,
            curves=bank,
            f=f,
            q=q,
            extra_cv=extra_cv,
            releases=releases,
            moulted=moulted,
            penalised=self._penalised(),
        )
        self.data = sampling.data(settings.advice, effort, sampled, table.priors(), processes)
        layout = sampling.layout(effort, self._shown(bank), quirks.ofl_thinned_by)
        each_gets_all = settings.advice.tier == 4 and quirks.tier4_f == "each"
        self.layout = replace(
            layout,
            families=families,
            years_at_liberty=most_years,
            counts_both_sexes=settings.mature_biomass == "both-sexes" and len(axes.sexes) == 2,
            tier4_fleets=int(effort.directed.sum()) if each_gets_all else 1,
        )

    def _initial(self) -> np.ndarray:
        """Of shares, one cell has no row: the one that the others are measured against."""
        axes, table, z, kind = self.axes, self.table, self.stock.size_mm, self.structure.initial
        groups = [(sex, *state) for sex in axes.sexes for state in axes.calendar.states]
        cells = [words(*group, mm) for group in groups for mm in z]
        places = np.full(len(cells), ABSENT)
        if kind in ("numbers", "shares"):
            lacking = [cell for cell in cells if not table.has("log_initial", cell)]
            reference = lacking[:1] if kind == "shares" else []
            places[:] = [ABSENT if c in reference else table.place("log_initial", c) for c in cells]
        return places.reshape(len(axes.sexes), -1, len(z))

    def _require_known_series(self) -> None:
        if "run" in self.whole.facts:  # a control file may have settings for a series without rows
            return
        for name in ("catches", "compositions"):
            known = [*self.rows[name]["name"].unique(), *self.whole.tables[name]["series"].unique()]
            require_known(name, getattr(self.structure, name), known)

    def _catchabilities(self, size_rows: dict[str, pd.DataFrame]) -> tuple[dict, np.ndarray]:
        """Return each row's place in q, by observation, and each index's in extra_cv."""
        rows = self.rows["indices"]
        for series in self.structure.indices:  # one may have no rows in the model's years
            self.table.allow("q", series)
            self.table.allow("extra_cv", series)
        q = {"index": self._places("q", rows, rows["name"])}
        cv_of = rows["extra_cv_of"].mask(rows["extra_cv_of"] == "", rows["name"])
        extra_cv = self._places("extra_cv", rows, cv_of, 0.0)
        for name, own in size_rows.items():
            q_of = samples.settings_of(own, self.structure.compositions, SizeSeries(), "q_of")
            q[name] = self._places("q", own, q_of)
        return q, extra_cv

    def _places(
        self,
        parameter: str,
        rows: pd.DataFrame,
        series: Iterable[str],
        standard: float | None = None,
    ) -> np.ndarray:
        """Return each row's place in a parameter of the indices, for its year and this series."""
        indices, years = self.structure.indices, self.axes.surveyed
        links = {name: getattr(own, f"{parameter}_of") for name, own in indices.items()}
        known = [*indices, *self.rows["indices"]["name"].unique()]
        require_known("indices", {*links.values(), *series}, known)
        found, y = np.full(len(rows), ABSENT), rows["year"].to_numpy() - years[0]
        for name in dict.fromkeys(filter(None, series)):
            own = self.table.by_year(parameter, followed("indices", name, links), years, standard)
            found = np.where(np.asarray(series) == name, own[y], found)
        return found

    def _sample_scales(self, size_rows: dict[str, pd.DataFrame]) -> dict[str, np.ndarray]:
        """Return each composition's place in sample_scale, by observation."""
        for series in self.structure.compositions:
            self.table.allow("sample_scale", series)
        return {
            name: np.array(
                [self.table.place("sample_scale", joint, 1.0) for joint in rows["joint"]]
            )
            for name, rows in size_rows.items()
        }

    def _scale_samples(self, scales: dict[str, np.ndarray]) -> None:
        """Give the compositions their θ, once it is known which are estimated."""
        log_scale = stated(self.parameters, self.settings)[0]["log_sample_scale"]
        for name, places in scales.items():
            changes: dict[str, Any] = {"scale": log_scale.start[places, None]}
            if np.broadcast_to(log_scale.free, log_scale.shape)[places].any():
                changes = {"scale": places[:, None], "scale_parameter": "log_sample_scale"}
            self.observed[name] = replace(self.observed[name], **changes).with_constants()

    def _measured_moults(self) -> tuple[growth_data.Moulted, ...]:
        stock, structure, use = self.stock, self.structure, self.settings.quirks.increments
        if stock.tables["growth"].empty or use == "ignored":
            return ()
        emphasis = structure.tag_emphasis if use == "weighted-as-tags" else 1.0
        is_gamma = structure.increment_errors == "gamma"
        moulted, self.observed["growth"] = growth_data.arrange_increments(
            stock, self.axes.sexes, emphasis, is_gamma
        )
        for sex, own in zip(self.axes.sexes, moulted, strict=True):
            form = structure.growth[sex].increment
            if len(own.size_mm) and (form is None or not (is_gamma or form == "linear")):
                raise InputError(
                    f"{stock.name} has moult increments, which GMACS ignores under this form of "
                    f'growth ({form or "given"}). Drop them, or set quirks.increments = "ignored".'
                )
        return moulted

    def _penalised(self) -> Penalised:
        structure, table, axes = self.structure, self.table, self.axes
        deviations, sds = table.rows.get("deviation", []), structure.deviation_sd
        if lacking := [row.element for row in deviations if row.element not in sds]:
            raise InputError(f'Give structure.deviation_sd."{lacking[0]}".')
        own = [structure.fisheries.get(fleet, FisherySettings()) for fleet in axes.fisheries]
        numbers = (name for name in FisherySettings.model_fields if name != "directed")
        free = {name: parameter.free for name, parameter in self.parameters.items()}
        is_off = self.settings.quirks.recruits_off_by_sexes
        return Penalised(
            fisheries={name: np.array([getattr(x, name) for x in own]) for name in numbers},
            deviation_sd=np.array([sds[row.element] * table.knows(row) for row in deviations]),
            estimated={
                name: free.get(name, np.zeros(1, bool))
                for name in ("log_initial", "recruit_deviation")
            },
            recruit_offset=np.log(len(axes.sexes) if is_off else 1.0),
            bias=_ramp(axes.years[:2], structure.recruitment.bias_ramp),
        )

    def _shown(self, bank: curves.Curves) -> list[ShownCurve]:
        """List the curves that some sample sees or some fishery applies."""
        axes, found = self.axes, []
        rows = pd.concat(own[["fleet", "sex", "type"]] for own in self.rows.values())
        for k, h in np.ndindex(len(axes.fleets), len(axes.sexes)):
            fleet, sex = axes.fleets[k], axes.sexes[h]
            own = rows[(rows["fleet"] == fleet) & rows["sex"].isin([sex, "both"])]
            processes = ["selectivity"] if len(own) or fleet in axes.fisheries else []
            if (own["type"] == "retained").any():
                processes.append("retention")
            for process in processes:
                varies = bool(np.ptp(getattr(bank, process)[..., k, h], axis=-1).any())
                found.append(ShownCurve(CurveKey(process, fishery=fleet, sex=sex), k, h, varies))
        return found


def _ramp(years: np.ndarray, knots: tuple[float, ...]) -> np.ndarray:
    """Return the share of the bias correction. The knots need not rise, so their order matters."""
    t1, t2, t3, t4 = knots
    with np.errstate(divide="ignore", invalid="ignore"):
        rising, falling = (years - t1) / np.float64(t2 - t1), (t4 - years) / np.float64(t4 - t3)
    return np.select([years <= t for t in knots], [0.0, rising, 1.0, falling], 0.0)
