"""What the state-space model estimates, started from rough moments of the data."""

import numpy as np

from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation import Observed
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.size.grid import STAGES, normalised
from ddecrab.models.size.state_space.inputs import StateSpaceData, groups
from ddecrab.models.size.state_space.settings import StateSpaceSettings

_LOG_RATE = np.log(0.3)  # where M and F start
_LOG_LEVEL = Parameter(_LOG_RATE, np.log(0.001), np.log(20.0))  # of the process of M or F
_SD = Parameter(0.5, lower=0.01, upper=5.0)  # of any random effect
_SELDOM_REACHED = 0.05  # the chances of moulting into a class, summed over the old classes
_RECRUIT_CLASSES = 3  # whose mean numbers are the start for recruitment


def mortality_groups(settings: StateSpaceSettings) -> tuple[str, ...]:
    """Return the suffix of each process of natural mortality, in the order of the stages."""
    return tuple(f"_{stage}" for stage in STAGES) if settings.mortality.by_stage else ("",)


def parameters(
    data: StateSpaceData, observed: Observed, settings: StateSpaceSettings, years: np.ndarray
) -> dict[str, Parameter]:
    """Return the fixed effects, and then the random ones. Numbers are in millions."""
    z, survey, names = data.frame.sizes_mm, observed["survey_sizes"], list(groups(settings.own))
    weight_kt = data.frame.weight_kt[0, list(groups(settings.own).values())]
    mean_weight_kt = (normalised(survey.values) * weight_kt).sum(axis=-1, keepdims=True)
    biomass_kt = np.nan_to_num(observed["survey_kt"].values).reshape(len(names), -1).T
    seen = biomass_kt[..., None] * normalised(survey.values) / (mean_weight_kt + 1e-30)
    typical = (seen / data.selectivity[:, None]).sum(axis=0) / biomass_kt.any(axis=1).sum()
    typical = typical + 1e-6 * typical.sum()
    log_numbers = np.log(typical.sum(axis=-1))
    log_recruits = np.log(typical[0, :_RECRUIT_CLASSES].sum())
    fished, widths = data.frame.fished > 0, (z[0] / 4, 2 * z[-1])

    def yearly(start: float, free: AnyArray = fished, later: int = 0) -> Parameter:
        return Parameter(np.full(len(years), start), free=free, random=True, index=years + later)

    fixed = {
        "log_initial_numbers": Parameter(
            log_numbers, log_numbers - 10, log_numbers + 10, index=names
        ),
        "initial_size_mm": Parameter(normalised(typical) @ z, *widths, index=names),
        "initial_size_sd": Parameter(np.full(len(names), 0.25), 0.02, 2.0, index=names),
        "log_mean_recruits": Parameter(log_recruits, log_recruits - 10, log_recruits + 10),
        "recruits_sd": _SD,
        "recruit_size_mm": Parameter(z[1], *widths),
        "recruit_size_sd": Parameter(0.2, 0.02, 2.0),
        "maturation": _maturation(data, settings.anchored_maturation),
    }
    random = {"log_recruits": yearly(log_recruits, later=1)}
    level = "initial" if settings.mortality.process == "random-walk" else "mean"
    for suffix in mortality_groups(settings):
        fixed |= {f"log_{level}_m{suffix}": _LOG_LEVEL, f"m_sd{suffix}": _SD}
        if settings.mortality.process == "ar1":
            fixed[f"m_autocorrelation{suffix}"] = Parameter(0.0, -0.99, 0.99)
        random[f"log_m{suffix}"] = yearly(_LOG_RATE)
    if settings.sex == "male":
        fixed |= {
            "log_mean_f": _LOG_LEVEL,
            "f_sd": _SD,
            "selectivity_slope": Parameter(0.2, 0.01, 2.0),
            "selectivity_50_mm": Parameter(
                normalised(observed["catch_sizes"].values.sum(0)) @ z, *widths
            ),
        }
        random["log_f"] = yearly(_LOG_RATE, free=data.is_open)
    return fixed | random


def _maturation(data: StateSpaceData, anchored: bool) -> Parameter:
    """If ``anchored``, hold 0 in the first classes, which few moult into, and 1 in the last."""
    z = data.frame.sizes_mm
    start, free = np.linspace(0.05, 0.95, len(z)), np.ones(len(z), bool)
    if anchored:
        free = np.cumsum(data.growth.sum(axis=0) > _SELDOM_REACHED) > 0
        start = start * free
        start[-1], free[-1] = 1.0, False
    return Parameter(start, 0.0, 1.0, free, index=data.frame.sizes)
