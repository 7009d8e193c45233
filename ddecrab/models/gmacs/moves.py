"""Jumps between the optima of ebs-gmacs.

The robust likelihood gives up on a size sample that fits badly, so each way of dating a cohort is
an optimum of its own, and no gradient leads from one to the next.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ddecrab.models.parameters import Params

_RAISED_BY = 2.0  # in logarithms


def cohort_moves(sexes: int, years: int) -> list[Callable[[Params], Params]]:
    """Return moves that swap one sex's recruits of two adjacent years, and then that raise them."""
    order = range(sexes - 1, -1, -1)
    swaps = [(np.flip, sex, year) for sex in order for year in range(years - 1)]
    raises = [(_raised, sex, year) for sex in order for year in range(0, years - 1, 2)]
    return [partial(_moved, *move) for move in (*swaps, *raises)]


def _raised(log_recruits: np.ndarray) -> np.ndarray:
    return log_recruits + _RAISED_BY


def _moved(change: Callable[[np.ndarray], np.ndarray], sex: int, year: int, params: Params) -> dict:
    logs = np.array([params["log_recruits"]])
    if "logit_male_share" in params:
        logs = logs - np.logaddexp(0, np.outer([-1, 1], params["logit_male_share"]))
    logs[sex, year : year + 2] = change(logs[sex, year : year + 2].copy())
    by_sex = {"logit_male_share": logs[0] - logs[1]} if len(logs) == 2 else {}
    return {**params, "log_recruits": np.logaddexp.reduce(logs), **by_sex}
