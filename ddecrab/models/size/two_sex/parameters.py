"""The two-sex model's parameters, with their bounds and their neutral starts."""

from dataclasses import replace

import numpy as np

from ddecrab.errors import InputError
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.size.two_sex.design import TwoSexDesign
from ddecrab.models.size.two_sex.observed import TwoSexData, TwoSexSamples
from ddecrab.models.size.two_sex.settings import TwoSexSettings

Parameters = dict[str, Parameter]


def parameters_of(seen: TwoSexSamples, data: TwoSexData) -> Parameters:
    settings, design = seen.settings, seen.design
    # A guess of ln recruits, in thousands: 13 for a survey of about 100 kt of mature males.
    males_kt = seen.totals["survey_male"]
    mean_kt = np.nansum(males_kt.value) / max(males_kt.weight.sum(), 1)
    log_recruits = 13.0 + round(np.log(max(mean_kt, 1e-3) / 100))
    cpue = (
        {"cpue_q": Parameter(1e-3, 8.77e-5, 8.77e-3, seen.totals["cpue"].weight.any())}
        if design.has_cpue
        else {}
    )
    return (
        _biology(settings, design, data, log_recruits)
        | _initial_numbers(settings, design, data, log_recruits - 3)
        | _fisheries(design, data)
        | cpue
        | _survey(settings, design, data, np.any(seen.samples["survey"].shares, axis=(1, 2, 3)))
        | _studies(settings, design, data)
    )


def _sizes_below(data: TwoSexData, size_mm: float, setting: str) -> list[str]:
    labels = [f"{z:g}" for z in data.frame.sizes_mm if z < size_mm]
    if not labels:
        raise InputError(f"{setting} = {size_mm:g} lies below every size class. Raise it.")
    return labels


def _biology(
    settings: TwoSexSettings, design: TwoSexDesign, data: TwoSexData, log_recruits: float
) -> Parameters:
    def yearly(bound: float) -> Parameter:
        years = design.years.tolist()
        return Parameter(np.zeros(len(years)), -bound, bound, data.frame.surveyed > 0, index=years)

    parameters = {"m_multiplier_immature": Parameter(1.0, 0.2, 2.0)}
    for sex in design.sexes:
        certain_mm = getattr(settings.maturation.certain_above_mm, sex)
        sizes = _sizes_below(data, certain_mm, f"maturation.certain_above_mm.{sex}")
        rising = np.linspace(-4, -0.5 if sex == "male" else -0.2, len(sizes))
        parameters |= {
            f"m_multiplier_{sex}": Parameter(1.0, 0.2, 2.0),
            f"log_maturation_{sex}": Parameter(rising, -6.0, -1e-9, index=sizes),
            f"log_mean_recruits_{sex}": Parameter(log_recruits),
            f"recruit_dev_{sex}": yearly(15.0),
        }
        if settings.mortality.yearly:
            parameters[f"m_dev_{sex}"] = yearly(3.0)
    return parameters


def _initial_numbers(
    settings: TwoSexSettings, design: TwoSexDesign, data: TwoSexData, level: float
) -> Parameters:
    sizes, upper = data.frame.sizes, max(15.0, level + 5)
    flat = np.full(len(sizes), level)
    rising = flat - np.maximum(5 - np.arange(len(sizes)), 0)
    parameters = {
        "log_initial_immature_male": Parameter(flat, min(-3.0, level - 8), upper, index=sizes),
        "log_initial_mature_male": Parameter(rising, min(-3.0, level - 8), upper, index=sizes),
    }
    if design.has_females:
        sizes = _sizes_below(data, settings.initial.largest_female_mm, "initial.largest_female_mm")
        groups, lower = {"new_shell": sizes, "old_shell": sizes}, min(-10.0, level - 8)
        if not settings.quirks.initial_females_by_shell:
            immature = int(sum(data.frame.sizes_mm < settings.maturation.certain_above_mm.female))
            # A group that the data reject comes to rest on this bound, at a negligible number.
            groups, lower = {"immature": sizes[:immature], "mature": sizes}, level - 6
        for group, held in groups.items():
            parameters[f"log_initial_{group}_female"] = Parameter(
                flat[: len(held)], lower, upper, index=held
            )
    return parameters


def _fisheries(design: TwoSexDesign, data: TwoSexData) -> Parameters:
    def curve(
        name: str, size_mm: tuple[float, float, float], slopes: tuple[float, float]
    ) -> Parameters:
        return {
            f"size_50_{name}": Parameter(*size_mm),
            f"slope_{name}": Parameter(sum(slopes) / 2, *slopes),
        }

    parameters = curve("retention", (100.0, 85.0, 120.0), (0.05, 0.5))
    years = design.years[:-1].tolist()
    for fleet, groups in zip(design.fleets, data.f_groups, strict=True):
        if fleet == design.pot:
            own = curve(fleet, (100.0, np.exp(4), np.exp(5)), (0.1, 0.5))
        elif fleet in design.bycatch:
            own = curve(fleet, (75.0, 30.0, 120.0), (0.01, 0.3))
        else:
            own = curve(fleet, (67.0, np.exp(1), np.exp(5)), (0.1, 0.7))
        mean, bound = (
            (Parameter(-0.7), 5) if fleet == design.pot else (Parameter(-5.0, -8, -1e-4), 15)
        )
        own[f"log_mean_f_{fleet}"] = mean
        parameters |= {name: replace(each, free=groups.any()) for name, each in own.items()}
        parameters[f"f_dev_{fleet}"] = Parameter(
            np.zeros(len(years)), -bound, bound, groups.any(axis=0)[:-1], index=years
        )
    return parameters


def _survey(
    settings: TwoSexSettings, design: TwoSexDesign, data: TwoSexData, sampled: np.ndarray
) -> Parameters:
    parameters, late = {}, design.years >= design.late_era
    if not late.all():
        parameters["early_survey_size_50"] = Parameter(40.0, 0.0, 80.0)
        parameters["early_survey_size_95"] = Parameter(70.0, 50.0, 160.0)
        parameters |= {f"early_survey_q_{sex}": Parameter(0.6, 0.2, 1.0) for sex in design.sexes}
    seen = sampled[late].any()
    for sex in design.sexes:
        least_mm, most_mm = (25.0, 200.0) if sex == "male" else (0.0, 150.0)
        parameters[f"survey_size_50_{sex}"] = Parameter(40.0, least_mm, 90.0, seen)
        parameters[f"survey_size_95_{sex}"] = Parameter(70.0, 40.0, most_mm, seen)
        q = Parameter(0.6, 0.2, 1.0, seen)
        if settings.survey.yearly_q:
            # Where q is not smoothed, nothing but a survey bears on it.
            is_smoothed = getattr(settings.survey.q_smoothness, sex) > 0
            free = data.frame.surveyed if is_smoothed else sampled
            years = design.years[late].tolist()
            q = replace(
                q, start=np.full(len(years), 0.6), free=seen & (free[late] > 0), index=years
            )
        elif sex == "female" and settings.survey.female_q is not None:
            q = Parameter(settings.survey.female_q, free=False)
        parameters[f"survey_q_{sex}"] = q
    return parameters


def _studies(settings: TwoSexSettings, design: TwoSexDesign, data: TwoSexData) -> Parameters:
    parameters, sizes = {}, data.frame.sizes
    for year, known in zip(design.studies, data.study_known > 0, strict=True):
        name = f"availability_{year}"
        parameters[f"{name}_male"] = Parameter(0.5, 0.1, 1.0, known)
        parameters[f"{name}_logit_male"] = Parameter(
            np.zeros(len(sizes)), -20, 20, known, index=sizes
        )
        if design.has_females:
            size_50, size_95 = settings.studies.female_curve_mm.get(year, (40.0, 70.0))
            free = known and year not in settings.studies.female_curve_mm
            parameters[f"{name}_female"] = Parameter(0.5, 0.01, 1.0, known)
            parameters[f"{name}_size_50_female"] = Parameter(size_50, 1.0, 110.0, free)
            parameters[f"{name}_size_95_female"] = Parameter(size_95, 5.0, 120.0, free)
    return parameters
