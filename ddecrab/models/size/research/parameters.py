"""The research model's parameters, started from the raw data and from mid-range values."""

import numpy as np

from ddecrab.models.arrays import normalised
from ddecrab.models.observation import Observed
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.size.research.data import SURVEY, ResearchData
from ddecrab.models.size.research.settings import ResearchSettings

_LOG_MILLIONS = (-13.0, 16.0)  # from two crab to more than any sea holds
_SLOPE = (1e-4, 20.0)  # per mm
_SHARE = (1e-4, 1 - 1e-4)  # an empty class would make its observations impossible
_START_SLOPE = 0.2


def parameters(
    data: ResearchData, observed: Observed, settings: ResearchSettings, surveys: np.ndarray
) -> dict[str, Parameter]:
    """Return all parameters. Where there is a first axis of two, it is immature, mature."""
    z, sizes, years = data.frame.sizes_mm, data.frame.sizes, surveys[:-1]
    width = z[-1] - z[0]
    midpoints = (z[0] - width / 2, z[-1] + width / 2)

    # The average survey, raised by the prior selectivity, sets the scale.
    shares = normalised(observed["sizes"].values.reshape(-1, len(surveys), len(z)).sum(axis=1))
    millions = np.nanmean(observed["totals"].values.reshape(-1, len(surveys)), axis=1)
    numbers = millions[SURVEY, None] * (shares[SURVEY] + 1e-4) / data.selectivity_mean.clip(0.05)
    retained_mm, discarded_mm = shares[2:] @ z

    eras = np.arange(len(settings.retention_changes) + 1)
    era_years = [years[0], *settings.retention_changes]
    is_used = np.isin(eras, data.era)
    splits = 1 / np.arange(settings.recruit_classes, 1, -1)  # an even spread
    varying = data.varying_m > 0
    limit = settings.quirks.m_deviation_sum

    chosen = {
        "log_initial_numbers": Parameter(np.log(numbers), *_LOG_MILLIONS, index=sizes),
        "log_mean_m": Parameter(np.log(data.penalties["m_median"]), -5, 3),
        "m_deviation": Parameter(
            np.zeros(varying.shape),
            -4,
            4,
            free=varying & (data.last_varying_m == 0) if limit else varying,
            index=list(surveys),
        ),
        "log_recruits": Parameter(
            np.full(len(years), np.log(numbers[0].sum() / 2)),
            *_LOG_MILLIONS,
            free=data.recruits_seen > 0,
            index=list(years),
        ),
        "recruit_split": (
            Parameter(
                np.outer(splits, np.ones(len(years))),
                *_SHARE,
                free=data.recruits_seen > 0,
                index=list(years),
            )
            if settings.yearly_recruit_sizes
            else Parameter(splits, *_SHARE)
        ),
        "log_f": Parameter(
            np.full(len(years), -1.0), -12, 5, free=data.is_open > 0, index=list(years)
        ),
        "capture_50_mm": Parameter(retained_mm, *midpoints),
        "capture_slope": Parameter(_START_SLOPE, _SLOPE[0], 1),
        "retention_50_mm": Parameter(
            np.full(len(eras), discarded_mm), *midpoints, free=is_used, index=era_years
        ),
        "retention_slope": Parameter(
            np.full(len(eras), _START_SLOPE), *_SLOPE, free=is_used, index=era_years
        ),
    }
    if limit:
        chosen["m_deviation_sum"] = Parameter(np.zeros(2), -limit, limit, free=varying.any(axis=1))
    if settings.survey_selectivity == "free":
        prior = data.selectivity_mean
        chosen["survey_selectivity"] = Parameter(
            prior.clip(0.01), 1e-3, max(1.0, prior.max()), index=sizes
        )
    else:
        chosen["survey_share"] = Parameter(0.5, 0, 1)
        chosen["survey_50_mm"] = Parameter(z[0] + width * np.array([0.75, 0.25]), *midpoints)
        chosen["survey_slope"] = Parameter(np.full(2, _START_SLOPE), *_SLOPE)
    return chosen
