"""Jumps between the optima of ebs-gmacs.

The robust likelihood gives up on a size sample that fits badly, so each way of dating a cohort is
an optimum of its own, and no gradient leads from one to the next.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ddecrab.models.parameters.space import Params

_RAISED_BY = 2.0  # in logarithms
_RECENT_YEARS = (3, 6)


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
