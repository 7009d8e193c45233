"""Future covariates as users write them: 2 is a shift, 1.5x a multiple, and @4.5 a value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddecrab.errors import InputError, require_choice
from ddecrab.messages import Message, note
from ddecrab.models.base import Model
from ddecrab.stocks.formats.spreadsheet.headers import key_of

UNCHANGED = (1.0, 0.0)  # a multiple and a shift, as in ``Harvest.covariates``


def read_changes(pairs: Sequence[tuple[str, Any]], years: int) -> dict[str, np.ndarray]:
    """Return each covariate's multiple and shift by year."""
    changes = {}
    for name, given in pairs:
        parts = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
        try:
            own = np.array([_change(str(part).strip()) for part in parts])
        except ValueError:
            own = np.array([np.nan])
        if len(own) not in (1, years) or not np.isfinite(own).all() or (own[:, 0] < 0).any():
            raise InputError(
                f"Give the future of {name} as a shift ({name}=+2), a multiple ({name}=1.5x) or a "
                f"value ({name}=@4.5): once, or for each of {years} years with commas between."
            )
        if key_of(name) in changes:
            raise InputError(f"The future of {name} is given twice.")
        changes[key_of(name)] = np.broadcast_to(own, (years, 2))
    return changes


def _change(text: str) -> tuple[float, float]:
    if text.startswith("@"):
        return 0.0, float(text[1:])
    return (float(text[:-1]), 0.0) if text.endswith("x") else (1.0, float(text))


def planned(model: Model, changes: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """Return ``Harvest.covariates``, with the last year repeated for the one that follows."""
    for name in changes:
        if not model.about.covariates:
            raise InputError(
                f"No covariate acts in this fit, so {name} can change nothing. Fit --model "
                "ecosystem with that covariate in its [[effects]]."
            )
        require_choice("covariate of this fit", name, model.about.covariates)
    if not changes:
        return None
    same = np.broadcast_to(UNCHANGED, next(iter(changes.values())).shape)
    plan = np.stack([changes.get(name, same) for name in model.about.covariates], axis=1)
    return np.concatenate([plan, plan[-1:]])


def described(name: str, change: np.ndarray) -> Message:
    steps = change[:1] if (change == change[0]).all() else change
    course = ", then ".join(_in_words(times, shift) for times, shift in steps)
    return note("covariate", "In this scenario, {name} is {course}.", name=name, course=course)


def _in_words(times: float, shift: float) -> str:
    if times == 1:
        return f"{shift:+g} on its usual course"
    return f"{times:g} times its usual course" if times else f"{shift:g}"
