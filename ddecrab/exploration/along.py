"""The tables and sentences of one --vary: branches, bifurcations, cycles and their chance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ddecrab.dde.branches import Branch
from ddecrab.exploration import stability
from ddecrab.exploration.controls import Control
from ddecrab.exploration.result import (
    BIFURCATION_COLUMNS,
    Stability,
    added,
    in_words,
    interval,
)
from ddecrab.exploration.stability import (
    Centre,
    period_of,
    roots_of,
)
from ddecrab.inference.uncertainty import evenly_spaced
from ddecrab.messages import note, warning
from ddecrab.models.parameters.space import Params
from ddecrab.phrases import listed, number

_DRAWS_ALONG, _VALUES_ALONG = 100, 16
_EVENTS = {
    "extinction": "A state dies out at {name} = {values}.",
    "crossing": "Another equilibrium crosses the branch at {name} = {values}.",
    "end": "The branch meets a kink, or runs off without limit, at {name} = {values}.",
}


def add_along(result: Stability, centre: Centre, control: Control, draws: Params | None) -> None:
    branches = stability.branches_along(centre.steady, centre.conditions, control)
    _add_branches(result, centre, control, branches)
    _add_cycles(result, centre, control, branches)
    if draws is not None:
        _add_chances(result, centre, control, draws)


def _add_branches(
    result: Stability, centre: Centre, control: Control, branches: Sequence[Branch]
) -> None:
    steady, name = centre.steady, control.label
    result.warnings += control.warnings
    points = [
        {"parameter": name, "value": x.value, "branch": number, "state": state, "estimate": u}
        | {"is_stable": x.is_stable, "period_years": period_of(x.roots)}
        for number, branch in enumerate(branches, 1)
        for x in branch.points
        for state, u in zip(steady.states, x.u, strict=True)
    ]
    result.branches = added(result.branches, points)
    events, seen = [], set()
    for number_of_branch, branch in enumerate(branches, 1):
        for kind, point, frequency, changes in branch.events:
            key = (kind, round(point.value / (control.high - control.low), 6), f"{frequency:.4g}")
            if key not in seen:  # as mirror images have, or a double root
                seen.add(key)
                events.append(
                    (name, point.value, kind, 2 * np.pi / frequency, changes, number_of_branch)
                )
    table = pd.DataFrame(events, columns=BIFURCATION_COLUMNS).sort_values("value", kind="stable")
    table.loc[table["value"].abs() < 1e-12 * (control.high - control.low), "value"] = 0.0
    kept = table[table["kind"].isin(["hopf", "fold"])]
    result.bifurcations = added(result.bifurcations, kept)
    said = [
        f"a Hopf point at {value:.6g}, with a period of {number(period)} years"
        if kind == "hopf"
        else f"a fold, or tipping point, at {value:.6g}"
        for value, kind, period in kept[["value", "kind", "period_years"]].to_numpy()
    ]
    found = "; ".join(said if len(said) < 5 else [*said[:4], f"and {len(said) - 4} more"])
    text = "As {name} goes from {low:g} to {high:g}, there is {found}."
    found = found or ("no Hopf point and no fold" if branches else "no equilibrium")
    result.findings.append(
        note("along", text, name=name, low=control.low, high=control.high, found=found)
    )
    said_before = set[str]()
    for event, text in _EVENTS.items():
        values = dict.fromkeys(f"{x:.4g}" for x in table["value"][table["kind"] == event])
        if new := [x for x in values if x not in said_before]:
            result.findings.append(note(event, text, name=name, values=listed(new)))
        said_before.update(values)


def _add_cycles(
    result: Stability, centre: Centre, control: Control, branches: Sequence[Branch]
) -> None:
    steady, name = centre.steady, control.label
    cycles = stability.cycles_along(steady, centre.conditions, control, branches)
    rows = [
        {"parameter": name, "value": x.value, "branch": x.branch, "state": state}
        | {"low": low, "high": high, "period_years": x.period_years, "is_settled": x.is_settled}
        for x in cycles
        for state, low, high in zip(steady.states, x.low, x.high, strict=True)
    ]
    result.cycles = added(result.cycles, rows)
    is_abundance = not steady.model.may_be_negative and (centre.u >= 0).all()
    if low := [f"{x.value:.3g}" for x in cycles if is_abundance and x.low.min() < -1e-6]:
        text = "At {name} = {values}, the cycles take a state below zero, which no stock can do."
        result.warnings.append(warning("negative_cycles", text, name=name, values=listed(low)))
    if lost := [f"{x.value:.3g}" for x in cycles if not np.isfinite(x.high).all()]:
        text = (
            "At {name} = {values}, the solver cannot follow the swings. They grow without limit, "
            "or the system is too stiff."
        )
        result.warnings.append(warning("cycles_blow_up", text, name=name, values=listed(lost)))


def _add_chances(result: Stability, centre: Centre, control: Control, draws: Params) -> None:
    """Follow fewer draws along the control, outwards from the value nearest its base."""
    steady, count = centre.steady, len(next(iter(draws.values()))) - 1
    chosen = 1 + evenly_spaced(count, _DRAWS_ALONG)
    rows = steady.by_draw({name: x[chosen] for name, x in draws.items()})
    values = np.linspace(control.low, control.high, _VALUES_ALONG)
    first = int(np.argmin(np.abs(values - np.nan_to_num(control.base))))
    growth, biomass_kt = np.zeros((2, len(values), len(chosen)))
    for order in (range(first, len(values)), range(first - 1, -1, -1)):
        u = centre.u
        for at in order:
            posed = steady.posed_rows(control.set(rows, np.full(len(chosen), values[at])))
            found = centre.settled(posed.given, u)
            u = np.where(np.isfinite(found) & (found != 0), found, u)
            swings = [own.real[own.imag > 0] for own in roots_of(steady, found, posed.given)]
            growth[at] = [own[0] if len(own) else -np.inf for own in swings]
            biomass_kt[at] = np.sum(found * posed.kt[:, steady.live], axis=1)
    table = {
        "parameter": control.label,
        "value": values,
        "chance_of_cycles": (growth > 0).mean(axis=1),
    }
    result.chances = added(result.chances, table | interval(biomass_kt.T, "biomass_kt_"))

    crosses = np.diff(growth > 0, axis=0)
    at, draw = crosses.argmax(axis=0), np.arange(len(chosen))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.nan_to_num(growth[at, draw] / (growth[at, draw] - growth[at + 1, draw]), nan=0.5)
    onsets = np.where(crosses.any(axis=0), values[at] + share * (values[1] - values[0]), np.nan)
    text = (
        "Over {count} draws, the chance of cycles is {first:.0%} at {name} = {low:g}, and "
        "{last:.0%} at {high:g}."
    )
    if crosses.any():
        text += " In {share:.0%} of them cycles start or stop on the way, first at {onset}."
    ends = dict(zip(("first", "last"), (growth[[0, -1]] > 0).mean(axis=1), strict=True))
    said = {
        "name": control.label,
        "low": control.low,
        "high": control.high,
        "onset": in_words(onsets),
    }
    result.findings.append(
        note(
            "chance_along",
            text,
            count=len(chosen),
            share=crosses.any(axis=0).mean(),
            **ends,
            **said,
        )
    )
