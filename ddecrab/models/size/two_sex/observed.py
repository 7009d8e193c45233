"""What the two-sex model takes from a stock's tables: totals, proportions and its other arrays."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.compositions import Compositions, Panel
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.observation.totals import Series, Totals
from ddecrab.models.size.frame import SizeFrame, make_frame
from ddecrab.models.size.grid import IMMATURE, MATURE, STAGES, SizeGrid, normalised
from ddecrab.models.size.growth import gamma_density_growth
from ddecrab.models.size.recruitment import gamma_density_shares
from ddecrab.models.size.two_sex.design import GEARS, TwoSexDesign, study_fleets, title
from ddecrab.models.size.two_sex.settings import Growth, TwoSexSettings
from ddecrab.stocks.size import SizeStock

_OFFSET = 0.001  # added to predicted proportions and to survey biomass, inside logarithms
_CPUE_OFFSET = 1e-9


class TwoSexSamples:
    """Collects ``totals`` and ``samples`` by name, each dense over the design's years."""

    def __init__(self, stock: SizeStock, settings: TwoSexSettings, design: TwoSexDesign) -> None:
        self.stock, self.settings, self.design = stock, settings, design
        self.years, self.quirks = design.years, settings.quirks
        self.is_whole = stock.assessment_year == design.advice_year  # and not a peel
        self.weight_g = np.array([stock.weight_g(sex) for sex in design.sexes])
        self.totals: dict[str, Totals] = {}
        self.samples: dict[str, Compositions] = {}
        self._survey()
        for year in design.studies:
            self._study(year)
        self._males_in_pots()
        if design.has_females:
            self._females_in_pots()
        for fleet in design.bycatch:
            self._bycatch(fleet)
        if design.has_cpue:
            cpue = stock.index(
                self.years + settings.cpue.lag_years, fleet=design.pot, unit="per_pot"
            )
            series = Series("Fishery CPUE", "index", "crab per pot", "cpue")
            value = np.where(cpue.observed, cpue.value, np.nan)
            self.totals["cpue"] = Totals.yearly(
                series, self.years, value, settings.cpue.sd, offset=_CPUE_OFFSET, own_cv=cpue.cv
            )

    def joined(self) -> dict[str, Any]:
        """Return the model's ``observed``."""
        design, samples = self.design, self.samples
        groups = {
            "survey": ["survey"],
            "catch_sizes": design.catch_samples,
            "studies": design.gears,
            "first_year": ["first_year_survey"] if self.quirks.first_survey_twice else [],
        }
        return {
            k: Compositions.joined([samples[n] for n in own]) for k, own in groups.items() if own
        } | {
            "indices": Totals.joined([self.totals[name] for name in design.indices]),
            "catches": Totals.joined([self.totals[name] for name in design.catches]),
        }

    def _sample(
        self,
        name: str,
        panels: list[Panel],
        p: np.ndarray,
        n: np.ndarray,
        unmatched: np.ndarray | None = None,
        years: list[int] | None = None,
    ) -> None:
        """The published runs count some terms from a perfect fit to other, ``unmatched`` shares."""
        term, sampled = f"{name}_length", years or self.years
        sample = Compositions.yearly(term, panels, sampled, p, n, offset=_OFFSET)
        if unmatched is not None and self.quirks.unmatched_constants:
            other = Compositions.yearly(
                term, [], sampled, unmatched, np.ravel(sample.sample_size), offset=_OFFSET
            )
            sample = replace(sample, perfect=other.perfect)
        self.samples[name] = sample

    def _by_sex(self, fleet: str) -> list[Panel]:
        sexes = reversed(list(enumerate(self.design.sexes)))
        return [Panel(f"{fleet}_{sex}", f"{title(fleet)}: {sex}s", (i,)) for i, sex in sexes]

    def _survey(self) -> None:
        fleet, weight = self.design.survey, self.settings.compositions.survey
        x = self._by_group(fleet)
        old_shell = self._by_group(fleet, shell="old")
        # An old shell shows that a crab has stopped moulting, whatever its claw suggests.
        for numbers in (x, old_shell):
            numbers[:, :, MATURE] += old_shell[:, :, IMMATURE]
            numbers[:, :, IMMATURE] -= old_shell[:, :, IMMATURE]
        p, size = normalised(x, (1, 2, 3)), weight * self._sample_size(fleet=fleet)
        panels = [
            Panel(f"survey_{stage}_{sex}", f"Survey: {stage} {sex}s", (i, j))
            for i, sex in reversed(list(enumerate(self.design.sexes)))
            for j, stage in enumerate(STAGES)
        ]
        self._sample("survey", panels, p, size, p.sum(axis=2))
        if self.quirks.first_survey_twice:  # its immature males count with the survey's own term
            self.samples["survey"].weight[0, -1, IMMATURE] = 2
            old = old_shell[0, :, MATURE] / (x[0].sum() or 1.0)
            groups = np.stack([p[0, :, IMMATURE], p[0, :, MATURE] - old, old], axis=1)
            self._sample("first_year_survey", [], groups[None], size[:1])
            first = self.samples["first_year_survey"]
            first.weight[0, -1, IMMATURE] = first.perfect[0] = 0

        total = self.stock.index(
            self.years, fleet=fleet, sex="both", maturity="both", unit="millions"
        )
        millions = np.where(total.observed, total.value, np.nan)[:, None, None, None] * p
        self._mature_biomass("survey", fleet, np.where(self._is_counted(fleet), x, millions))

    def _study(self, year: int) -> None:
        counted = self.stock.size_mm > self.settings.studies.smallest_mm.get(year, 0.0)
        row = slice(year - self.years[0], year - self.years[0] + 1)
        for fleet in study_fleets(year):
            if (self.stock.rows("compositions", fleet=fleet)["year"] != year).any():
                raise InputError(
                    f"{self.stock.name}, table compositions: the study fleet {fleet} has rows "
                    f"outside {year}. Give each year's study a pair of fleets of its own."
                )
            x = self._by_group(fleet, (*STAGES, "both")) * counted
            p = normalised(x[row], (1, 2, 3))
            size = self.settings.compositions.studies * self._sample_size(fleet=fleet)[row]
            self._sample(fleet, self._by_sex(fleet), p.sum(axis=2), size, p, [year])
            is_known = self._is_counted(fleet) and not x[:, :, -1].any()
            self._mature_biomass(fleet, fleet, np.where(is_known, x, np.nan))

    def _mature_biomass(self, name: str, fleet: str, millions: np.ndarray) -> None:
        """Take biomass as given or, where only its CV is, from numbers at size."""
        derived_kt = (millions[:, :, MATURE] * self.weight_g).sum(axis=-1) / 1000
        derived_kt[~millions.any(axis=(1, 2, 3))] = np.nan
        for i, sex in reversed(list(enumerate(self.design.sexes))):
            rows = self.stock.rows("indices", fleet=fleet, sex=sex, maturity="mature", unit="kt")
            where = f"{self.stock.name}, table indices: mature {sex} biomass of {fleet}"
            if rows["year"].duplicated().any():
                raise InputError(f"{where} has two rows in one year. Keep one.")
            given = rows.set_index("year").reindex(self.years)
            seen = np.isin(self.years, rows["year"])
            value = np.where(given["value"].isna(), derived_kt[:, i], given["value"])
            cv = given["cv"].to_numpy(float)
            if (lacking := seen & ~(np.isfinite(value) & (cv > 0))).any():
                raise InputError(
                    f"{where} lacks a value or a positive cv in {self.years[lacking].tolist()}. "
                    "Give both. The value may be blank if that year's numbers at size are known."
                )
            # A gear's studies make one series, since each has a single year.
            gear = name.partition("_")[0]
            source = f"Studies, {gear.upper()} gear" if gear in GEARS else "Survey"
            series = Series(f"{source}: mature {sex} biomass", "index", "kt", f"{name}_biomass")
            is_industry = (gear, sex) == (GEARS[0], "male")
            weight = self.settings.studies.industry_male_weight if is_industry else 1
            value, sd = np.where(seen, value, np.nan), log_sd(np.where(seen, cv, 1.0))
            self.totals[f"{name}_{sex}"] = Totals.yearly(
                series, self.years, value, sd, weight, _OFFSET, own_cv=cv
            )

    def _males_in_pots(self) -> None:
        males = {"fleet": self.design.pot, "sex": "male"}
        kept, released = males | {"type": "retained"}, males | {"type": "discarded"}
        weights, catches, W = self.settings.compositions, self.settings.catches, self.weight_g[-1]
        p_kept, p_released = self._shares(**kept), self._shares(**released)
        kept_kt, kept_millions = self._dead(_filled(p_kept @ W), **kept)
        if (lacking := np.isnan(kept_kt) & (self.years < self.stock.assessment_year)).any():
            raise InputError(
                f"{self.stock.name}, table catches: no retained catch of males in kt for "
                f"{self.years[lacking].tolist()}. Give every year's, with 0 for a closure."
            )
        released_kt, released_millions = self._dead(p_released @ W, **released)
        self._catch("retained", "Retained catch", kept_kt, catches.retained, kept)
        self._catch(
            "male_discard", "Dead male discards", released_kt, catches.male_discards, released
        )
        size = weights.retained * self._sample_size(**kept)
        self._in_pots("retained", "Retained males", -1, p_kept, size)

        given = self._shares(**males, type="total")
        both_known = p_kept.any(axis=1) & p_released.any(axis=1) & ~given.any(axis=1)
        K, D = (np.nan_to_num(n * both_known) for n in (kept_millions, released_millions))
        share_kept, share_released = normalised(np.array([K, D]), axis=0)[..., None]

        def mixed(**shell: str) -> np.ndarray:
            parts = (self._shares(**where, **shell) for where in (kept, released))
            return given + share_kept * next(parts) + share_released * next(parts)

        size = weights.total_male * self._sample_size(**males, type=["discarded", "total"])
        unmatched = mixed(shell="new") if self.quirks.unmatched_constants else None
        self._in_pots("total_male", "All males killed by pots", -1, mixed(), size, unmatched)

    def _females_in_pots(self) -> None:
        where: dict[str, Any] = {"fleet": self.design.pot, "sex": "female"}
        p, W = self._shares(**where), self.weight_g[0]
        size = self.settings.compositions.female_discard * self._sample_size(**where)
        self._in_pots("female_discard", "Discarded females", 0, p, size)
        mean_g = np.full(len(p), W.mean()) if self.quirks.unweighted_female_discards else p @ W
        dead_kt, _ = self._dead(_filled(mean_g), **where)
        if self.quirks.fit_advice_year_bycatch:
            row = self.stock.assessment_year - self.years[0]
            dead_kt[row] = dead_kt[row - 1]
        weight = self.settings.catches.female_discards
        self._catch("female_discard", "Dead female discards", dead_kt, weight, where)

    def _bycatch(self, fleet: str) -> None:
        sexes = self.design.sexes
        x = np.stack([self._numbers(fleet=fleet, sex=sex) for sex in sexes], axis=1)
        p = normalised(x, (1, 2))
        size = self.settings.compositions.bycatch * self._sample_size(fleet=fleet)
        self._sample(fleet, self._by_sex(fleet), p, size)
        dead_kt, _ = self._dead(_filled((p * self.weight_g).sum(axis=(1, 2))), fleet=fleet)
        if self.quirks.fit_advice_year_bycatch:
            dead_kt[self.years == self.stock.assessment_year] = 0.0
        weight = self.settings.catches.bycatch
        self._catch(fleet, f"Dead bycatch: {fleet}", dead_kt, weight, {"fleet": fleet})

    def _catch(
        self, name: str, label: str, dead_kt: np.ndarray, weight: float, where: dict[str, Any]
    ) -> None:
        series, sd = Series(label, "catch", "kt", f"{name}_catch"), (2 * weight) ** -0.5
        stated = self.stock.rows("catches", **where).groupby("year")["cv"].mean()
        cv = stated.reindex(self.years).to_numpy(float)
        self.totals[name] = Totals.yearly(
            series, self.years, dead_kt, sd, log_scale=False, own_cv=cv
        )

    def _in_pots(self, name: str, label: str, sex: int, shares: np.ndarray, *more: Any) -> None:
        """Give [year, size] an axis of sex, on which the other sex has none."""
        by_sex = shares[:, None] * np.eye(len(self.design.sexes))[sex, :, None]
        self._sample(name, [Panel(name, label, (sex,))], by_sex, *more)

    def _dead(self, mean_g: np.ndarray, **where: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return deaths in kt and in millions, each from the other if need be, or else NaN."""

        def dead(unit: str) -> np.ndarray:
            catch = self.stock.catch(self.years, unit=unit, **where)
            rows = self.stock.rows("catches", unit=unit, **where).dropna(subset="value")
            dying = rows["discard_mortality"].where(rows["type"] != "retained", 1.0)
            if dying.isna().any():
                raise InputError(
                    f"{self.stock.name}, table catches: discards of {where['fleet']} lack a "
                    "discard_mortality. Give the share that dies, or 1 if these are deaths."
                )
            share = dying.set_axis(rows["year"]).reindex(self.years).to_numpy(float)
            return np.where(self.years < self.stock.assessment_year, catch.value * share, np.nan)

        kt, millions = dead("kt"), dead("millions")
        if not mean_g.any() and (np.isnan(kt) & (millions > 0)).any() and self.is_whole:
            raise InputError(
                f"{self.stock.name}, table catches: {where['fleet']} has catches in numbers, and "
                "no size composition by which to weigh them. Add one, or give them in kt."
            )
        kt_per_million = np.where(mean_g > 0, mean_g / 1000, np.nan)
        return (
            np.where(np.isnan(kt), np.where(millions == 0, 0.0, millions * kt_per_million), kt),
            np.where(np.isnan(millions), kt / kt_per_million, millions),
        )

    def _numbers(self, **where: Any) -> np.ndarray:
        rows = self.stock.rows("compositions", **where)
        rows = rows[rows["year"].isin(self.years)]
        x = np.zeros((len(self.years), len(self.stock.size_mm)))
        at = rows["year"] - self.years[0], np.searchsorted(self.stock.size_mm, rows["size_mm"])
        np.add.at(x, at, rows["value"])
        return x

    def _shares(self, shell: str | None = None, **where: Any) -> np.ndarray:
        total = self._numbers(**where).sum(axis=1, keepdims=True)
        return self._numbers(shell=shell, **where) / np.where(total > 0, total, 1.0)

    def _by_group(self, fleet: str, stages: tuple[str, ...] = STAGES, **where: str) -> np.ndarray:
        """Return numbers by [year, sex, stage, size]."""
        groups = [
            [self._numbers(fleet=fleet, sex=sex, maturity=stage, **where) for stage in stages]
            for sex in self.design.sexes
        ]
        return np.moveaxis(np.array(groups), 2, 0)

    def _is_counted(self, fleet: str) -> bool:
        return bool((self.stock.rows("compositions", fleet=fleet)["unit"] == "millions").all())

    def _sample_size(self, **where: Any) -> np.ndarray:
        stated = self.stock.rows("compositions", **where).groupby("year")["sample_size"].mean()
        return stated.reindex(self.years).fillna(self.settings.compositions.sample_size).to_numpy()


def _filled(mean_g: np.ndarray) -> np.ndarray:
    """Give the years without a size sample the mean of the others."""
    sampled = mean_g > 0
    return np.where(sampled, mean_g, mean_g[sampled].mean()) if sampled.any() else mean_g


class TwoSexData(NamedTuple):
    """Yearly arrays cover the fished years and the advice year."""

    frame: SizeFrame
    growth: AnyArray  # [sex, old size, new size]
    recruit_shares: AnyArray  # [size]
    legal: AnyArray  # [size], the share of each class that may be landed
    before_fishery: AnyArray  # [year], the share of natural mortality
    fishing: AnyArray  # [fleet, year], 0 in a closure
    f_groups: AnyArray  # [fleet, era, year], 1 for the deviations of F that sum to 0 together
    study_sizes: AnyArray  # [study, size], 1 where the study's gears are predicted to catch crab
    study_known: AnyArray  # [study], 0 if a peel has dropped it


def prepared(seen: TwoSexSamples) -> TwoSexData:
    stock, settings, design = seen.stock, seen.settings, seen.design
    years, edges, z = design.years, stock.edges_mm, stock.size_mm
    weight_kt = np.repeat(seen.weight_g[:, None], 2, axis=1) / 1e6  # of a thousand crab
    last_year, recruits = stock.assessment_year - 1, settings.recruitment
    if recruits.largest_mm <= z[0]:
        raise InputError(
            f"recruitment.largest_mm must exceed {z[0]:g}, the midpoint of the first size class."
        )
    fished = years <= last_year
    fishing = _open_years(seen, design)
    smallest_mm = (
        {} if settings.quirks.cut_study_observations_only else settings.studies.smallest_mm
    )
    return TwoSexData(
        frame=make_frame(years[:-1], last_year, z, weight_kt, settings.advice, True),
        growth=np.array([_growth(stock, s, getattr(settings.growth, s)) for s in design.sexes]),
        recruit_shares=gamma_density_shares(
            edges, recruits.shape, recruits.scale_mm, int(np.sum(z < recruits.largest_mm))
        ),
        legal=SizeGrid(edges).share_above(settings.cpue.legal_mm),
        before_fishery=_before_fishery(stock, years),
        fishing=fishing,
        f_groups=_f_eras(settings, design) * (fishing * fished)[:, None],
        study_sizes=np.array([z > smallest_mm.get(year, 0.0) for year in design.studies], float),
        study_known=np.array(
            [any(seen.samples[f].shares.any() for f in study_fleets(y)) for y in design.studies],
            float,
        ),
    )


def _growth(stock: SizeStock, sex: str, growth: Growth) -> np.ndarray:
    z, edges = stock.size_mm, stock.edges_mm
    mean_mm = growth.intercept_mm + growth.slope * z
    if growth.bend_mm is not None:
        beyond_mm = z - growth.bend_mm
        mean_mm += (
            ndtr(beyond_mm / growth.bend_sd_mm)
            * beyond_mm
            * (growth.slope_after_bend - growth.slope)
        )
    if (mean_mm <= edges[:-1]).any():
        raise InputError(
            f"growth.{sex} shrinks crab of {z[mean_mm <= edges[:-1]][0]:g} mm. "
            "Raise its intercept_mm or its slope."
        )
    reach = max(1, round(growth.reach_mm / np.diff(edges).mean()))
    return gamma_density_growth(edges, mean_mm, growth.scale_mm, reach)


def _before_fishery(stock: SizeStock, years: np.ndarray) -> np.ndarray:
    """The fishery is a pulse in the middle of the season of the retained catch."""
    seasons = stock.rows("catches", type="retained")["season"].dropna().unique()
    numbers = np.unique(stock.tables["seasons"]["season"])
    if len(seasons) != 1 or seasons[0] not in numbers:
        raise InputError(
            f"{stock.name} does not say when the fishery happens. List the seasons, with their "
            "shares of natural mortality, and give all retained catches one of them."
        )
    return stock.mortality_shares(years) @ ((numbers < seasons[0]) + (numbers == seasons[0]) / 2)


def _open_years(seen: TwoSexSamples, design: TwoSexDesign) -> np.ndarray:
    """Close pots in a year in which they killed nothing, and other fleets if they never have."""
    dead_kt = np.array([seen.totals[name].value for name in design.catches])
    killed = np.nan_to_num(dead_kt) != 0
    is_open = np.isnan(dead_kt[0]) | killed[: 2 + design.has_females].any(axis=0)
    fishing = np.ones((len(design.fleets), len(is_open)))
    fishing[: 1 + design.has_females] = is_open
    fishing[1:] *= killed[2:].any(axis=1, keepdims=True)
    return fishing


def _f_eras(settings: TwoSexSettings, design: TwoSexDesign) -> np.ndarray:
    breaks = sorted(settings.catches.bycatch_eras)
    is_bycatch = np.isin(design.fleets, design.bycatch)[:, None]
    era = np.searchsorted(breaks, design.years, side="right") * is_bycatch
    return era[:, None] == np.arange(len(breaks) + 1)[:, None]
