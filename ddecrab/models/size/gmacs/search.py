"""Where the search for the optimum of a model with a ``[structure]`` starts, and how it goes on."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Phase
from ddecrab.models.size.gmacs.moves import cohort_moves

_CURVES = ("log_selectivity", "log_retention")
_WIDTH = re.compile(r"width( [\d-]+)?$")
_LEAST_WIDTH = 0.2  # of a size class
_STEPS_IN_A_PHASE, _STEPS_WITH_ALL = 40, 300


def published(model: Any) -> Params | None:
    """Return the estimates of the run that the stock was read from, if it has them all."""
    table = model.whole.tables["published"].set_index(["quantity", "element"])["value"]
    found = {}
    for name, own in model.parameters.items():
        given = table.reindex([(name, label) for label in own.index]).to_numpy()
        if (np.isnan(given) & own.free).any() and not model.whole.continued_after:
            return None
        inside = np.where(own.free, np.clip(given, own.lower, own.upper), given)
        found[name] = np.where(np.isnan(given), own.start, inside)
    return found  # type: ignore[return-value]


def guesses(model: Any, typical: Params, rng: np.random.Generator) -> list[Params]:
    own, start = published(model), model.settings.start
    if own is None or start == "control" or model.stock is not model.whole:  # they saw later data
        return [typical]
    return [own] if start == "published" else [typical, own]


def approaches(model: Any) -> list[list[Phase]]:
    """Free first the scale of the stock and F, or go phase by phase as GMACS does. Either may win.

    Until the last stage no curve may become a knife's edge, from which no gradient leads back.
    """
    if model.settings.start == "published" and model.stock is model.whole:
        return [[]]
    blunt = np.log(np.median(np.diff(model.stock.edges_mm)) * _LEAST_WIDTH)
    lower, phases = {}, model.book.phases()
    for name, own in model.parameters.items():
        is_width = [name in _CURVES and bool(_WIDTH.search(label)) for label in own.index]
        lower[name] = np.where(is_width, np.clip(blunt, own.lower, own.start), own.lower)
    ends = np.unique(
        np.concatenate([phases[name][own.free] for name, own in model.parameters.items()])
    )
    stages = [
        Phase({name: own <= end for name, own in phases.items()}, lower, _STEPS_IN_A_PHASE)
        for end in ends
    ]
    last = stages[-1]._replace(iterations=_STEPS_WITH_ALL)
    scale = {
        name: np.array([_sets_scale(name, x) for x in own.index])
        for name, own in model.parameters.items()
    }
    return [[Phase(scale, lower, _STEPS_IN_A_PHASE), last], [*stages[:-1], last]]


def _sets_scale(name: str, label: str) -> bool:
    if name == "recruitment":
        return label in ("log_mean", "log_unfished", "log_initial_total")
    return name.startswith("log_f") or name == "log_initial"


def moves(model: Any) -> list[Callable[[Params], Params]]:
    """Move year classes, if the robust likelihood lets each way of dating them be an optimum."""
    if "sizes_robust" not in model.observed or "recruit_deviation" not in model.parameters:
        return []
    years, sexes = int(model.frame.advice_row), len(model.layout.sexes)
    return [partial(_as_cohorts, model, move) for move in cohort_moves(sexes, years)]


def _as_cohorts(model: Any, move: Callable[[Any], Any], params: Any) -> Params:
    """Make a move that is written for ``log_recruits``, ``logit_male_share`` and ``m_offset``."""
    own, moved = model.data.recruits, dict(params)
    places = {"log_recruits": ("recruit_deviation", own.deviations)}
    if "logit_male_share" in params:
        places["logit_male_share"] = ("logit_male_share", own.male_shares)
    is_block = np.isfinite([row.first_year for row in model.book.rows["m"]])
    if (
        offsets := np.flatnonzero(
            is_block & ~model.data.deaths.is_rate & model.parameters["m"].free
        )
    ).size:
        places["m_offset"] = ("m", offsets)
    after = move({key: np.append(params[name], 0.0)[at] for key, (name, at) in places.items()})
    for key, (name, at) in places.items():
        values = np.append(params[name], 0.0)
        values[at] = after[key]
        moved[name] = values[:-1]
    return moved
