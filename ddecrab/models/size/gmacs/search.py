"""Where the search for the optimum of ebs-gmacs starts, and how it jumps between optima.

The robust likelihood gives up on a size sample that fits badly, so each way of dating a cohort is
an optimum of its own, and no gradient leads from one to the next.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ddecrab.models.arrays import AnyArray
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.protocols import Phase
from ddecrab.models.size.continued import outlasts_its_run
from ddecrab.models.size.gmacs.design import GeneralDesign
from ddecrab.stocks.size import SizeStock

_CURVES = ("log_selectivity", "log_retention")
_WIDTH = re.compile(r"width( [\d-]+)?$")
_LEAST_WIDTH = 0.2  # of a size class
_STEPS_IN_A_PHASE, _STEPS_WITH_ALL = 40, 300
_RAISED_BY = 2.0  # in logarithms
_RECENT_YEARS = (3, 6)


def published(whole: SizeStock, parameters: dict[str, Parameter]) -> Params | None:
    """Return the estimates of the run that the stock was read from, if it has them all."""
    table = whole.tables["published"].set_index(["quantity", "element"])["value"]
    found: dict[str, Any] = {}
    for name, own in parameters.items():
        given = table.reindex([(name, label) for label in own.index or ()]).to_numpy()
        if (np.isnan(given) & own.free).any() and not outlasts_its_run(whole):
            return None
        inside = np.where(own.free, np.clip(given, own.lower, own.upper), given)
        found[name] = np.where(np.isnan(given), own.start, inside)
    return found


def approaches(design: GeneralDesign, parameters: dict[str, Parameter]) -> list[list[Phase]]:
    """Free first the scale of the stock and F, or go phase by phase as GMACS does. Either may win.

    Until the last stage no curve may become a knife's edge, from which no gradient leads back.
    """
    blunt = np.log(np.median(np.diff(design.stock.edges_mm)) * _LEAST_WIDTH)
    lower, phases = {}, design.table.phases()
    for name, own in parameters.items():
        is_width = [name in _CURVES and bool(_WIDTH.search(label)) for label in own.index or ()]
        lower[name] = np.where(is_width, np.clip(blunt, own.lower, own.start), own.lower)
    ends = np.unique(
        np.concatenate([phases[name][np.asarray(own.free)] for name, own in parameters.items()])
    )
    stages = [
        Phase({name: own <= end for name, own in phases.items()}, lower, _STEPS_IN_A_PHASE)
        for end in ends
    ]
    last = stages[-1]._replace(iterations=_STEPS_WITH_ALL)
    scale = {
        name: np.array([_sets_scale(name, x) for x in own.index or ()])
        for name, own in parameters.items()
    }
    return [[Phase(scale, lower, _STEPS_IN_A_PHASE), last], [*stages[:-1], last]]


def _sets_scale(name: str, label: str) -> bool:
    if name == "recruitment":
        return label in ("log_mean", "log_unfished", "log_initial_total")
    return name.startswith("log_f") or name == "log_initial"


def moves(
    design: GeneralDesign, parameters: dict[str, Parameter]
) -> list[Callable[[Params], Params]]:
    """Move year classes, if the robust likelihood lets each way of dating them be an optimum."""
    if "sizes_robust" not in design.observed or "recruit_deviation" not in parameters:
        return []
    own = design.data.processes
    places = {"log_recruits": ("recruit_deviation", own.recruits.deviations)}
    if "logit_male_share" in parameters:
        places["logit_male_share"] = ("logit_male_share", own.recruits.male_shares)
    is_block = np.isfinite([row.first_year for row in design.table.rows["m"]])
    offsets = np.flatnonzero(is_block & ~own.deaths.is_rate & np.asarray(parameters["m"].free))
    if offsets.size:
        places["m_offset"] = ("m", offsets)
    years, sexes = int(design.data.frame.advice_row), len(design.axes.sexes)
    return [partial(_as_cohorts, places, move) for move in cohort_moves(sexes, years)]


def _as_cohorts(places: dict[str, tuple[str, AnyArray]], move: Callable, params: Any) -> Params:
    """Make a move that is written for ``log_recruits``, ``logit_male_share`` and ``m_offset``."""
    moved = dict(params)
    after = move({key: np.append(params[name], 0.0)[at] for key, (name, at) in places.items()})
    for key, (name, at) in places.items():
        values = np.append(params[name], 0.0)
        values[at] = after[key]
        moved[name] = values[:-1]
    return moved


def cohort_moves(sexes: int, years: int) -> list[Callable[[Params], Params]]:
    """Return moves that forget the last years, that swap two years' recruits, and raise them."""
    order = range(sexes - 1, -1, -1)
    return [
        *(partial(_forgotten, slice(max(years - n, 0), years)) for n in _RECENT_YEARS),
        *(partial(_swapped, sex, year) for sex in order for year in range(years - 1)),
        *(partial(_raised, sex, year) for sex in order for year in range(0, years - 1, 2)),
    ]


def _forgotten(recent: slice, params: Params) -> Params:
    """A crash may be a die-off or a lack of recruits, so level both and let the data choose."""
    logs = _by_sex(params)
    logs[:, recent] = logs[:, : recent.stop].mean(axis=1, keepdims=True)
    moved = _with_recruits(params, logs)
    if "m_offset" in params:
        moved["m_offset"] = np.full(len(params["m_offset"]), np.median(params["m_offset"]))
    return moved


def _swapped(sex: int, year: int, params: Params) -> Params:
    logs = _by_sex(params)
    logs[sex, [year, year + 1]] = logs[sex, [year + 1, year]]
    return _with_recruits(params, logs)


def _raised(sex: int, year: int, params: Params) -> Params:
    logs = _by_sex(params)
    logs[sex, year : year + 2] += _RAISED_BY
    return _with_recruits(params, logs)


def _by_sex(params: Params) -> np.ndarray:
    """Return log recruits [sex, year]."""
    logs = np.array([params["log_recruits"]])
    if "logit_male_share" in params:
        return logs - np.logaddexp(0, np.outer([-1, 1], params["logit_male_share"]))
    return logs


def _with_recruits(params: Params, logs: np.ndarray) -> dict[str, Any]:
    shares = {"logit_male_share": logs[0] - logs[1]} if len(logs) == 2 else {}
    return {**params, "log_recruits": np.logaddexp.reduce(logs), **shares}
