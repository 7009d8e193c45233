"""Drives `dynamics`: the equilibrium and its roots, then draws, branches and yields."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ddecrab.dde.roots import neutral_band
from ddecrab.errors import InputError
from ddecrab.exploration import stability
from ddecrab.exploration.along import add_along
from ddecrab.exploration.controls import Control
from ddecrab.exploration.result import (
    Stability,
    in_words,
    interval,
)
from ddecrab.exploration.stability import (
    Centre,
    cycles_by_itself,
    period_of,
    root_columns,
    roots_of,
)
from ddecrab.exploration.yields import add_yields
from ddecrab.messages import note, warning
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Season
from ddecrab.phrases import listed, number
from ddecrab.runtime.progress import progress_bar


def analysed(
    centre: Centre,
    controls: Sequence[Control],
    draws: Params | None,
    season: Season,
    share: float,
    progress: bool,
) -> Stability:
    """``draws`` are stacked, with the centre first. ``share`` is that of the third reference F."""
    if controls and centre.keeps_a_sum:
        raise InputError(
            "A sum of these states never changes, so the start decides the equilibrium, and there "
            "is no one branch to follow. Write one state as the total less the others."
        )
    result, steady = _at_centre(centre), centre.steady
    if any(control.name in steady.lags for control in controls):
        steady = steady.with_named_lags()
    movable = replace(centre, steady=steady, posed=steady.posed(centre.conditions))
    if draws is not None:
        with progress_bar("Finding the roots of the draws", show=progress):
            _add_draws(result, centre, draws)
    for control in controls:
        with progress_bar(f"Following the equilibria along {control.name}", show=progress):
            add_along(result, movable, control, draws)
    if len(controls) == 2:
        with progress_bar("Mapping stability", show=progress):
            result.stability_map = stability.stability_map(movable, *controls)
    if steady.model.about.has_fishery:
        with progress_bar("Finding the yield curve", show=progress):
            add_yields(result, centre, draws, season, share)
    return result


def _at_centre(centre: Centre) -> Stability:
    steady, roots, λ = centre.steady, centre.roots, centre.roots[0]
    others = [
        {"equilibrium": rank, "state": state, "estimate": x, "is_stable": point.is_stable}
        for rank, point in enumerate(centre.others, 2)
        for state, x in zip(steady.states, point.u, strict=True)
    ]
    result = Stability(
        equilibria=pd.DataFrame({"state": steady.states, "estimate": centre.u}),
        roots=pd.DataFrame(root_columns(roots)),
        other_equilibria=pd.DataFrame(others),
    )
    period, recovery = period_of(roots), result.roots["recovery_years"].iloc[0]
    fishing = f"At F = {steady.f:g}" if steady.f else "Without fishing"
    if steady.others:
        pairs = zip(steady.others, centre.conditions.others, strict=True)
        rates = [(steady.model.about.main_fishery, steady.f), *pairs]
        fishing = "At an F of " + " and ".join(f"{F:.3g} by {name}" for name, F in rates)
    where = f"{fishing}, the equilibrium" if steady.model.about.has_fishery else "The equilibrium"
    if cycles_by_itself(roots):
        text = (
            "{where} is unstable, so the model cycles by itself. Its swings start with a period of "
            "{period} years."
        )
    elif λ.real > neutral_band(roots):
        text = "{where} is unstable: a disturbance grows e-fold in {growth} years."
    elif np.isnan(recovery):
        text = "{where} is neutral: a small disturbance neither grows nor fades."
    else:
        text = "{where} is stable. A disturbance shrinks to 37% in {recovery} years."
        if np.isfinite(period):
            text += " It swings with a period of {period} years as it fades."
    said = {
        "period": number(period),
        "recovery": number(recovery),
        "growth": number(1 / (λ.real or 1)),
    }
    result.findings.append(note("stability", text, where=where, **said))
    result.summary = {
        "f": steady.f,
        "is_stable": bool(np.isfinite(recovery)),
        "cycles": cycles_by_itself(roots),
        "period_years": period,
        "recovery_years": recovery,
    }
    if not centre.is_isolated:
        text = (
            "This equilibrium has a root of zero. Either the start decides it, as when a sum of "
            "the states never changes, or it lies just on a tipping point."
        )
        result.warnings.append(warning("not_isolated", text))
    if (centre.u < 0).any() and not steady.model.may_be_negative:
        text = "The equilibrium has a state under zero. If it may, set positivity.enabled = false."
        result.warnings.append(warning("negative_equilibrium", text))
    if steady.model.about.has_fishery and not centre.u @ centre.posed.kt[steady.live]:
        result.warnings.append(
            warning("extinct", "At this equilibrium the fishable stock has died out.")
        )
    if any(point.is_stable for point in centre.others) and not centre.keeps_a_sum:
        text = (
            "The model has another stable equilibrium, so where it ends up "
            "depends on where it starts. The roots and yields here are those of the first."
        )
        result.warnings.append(warning("other_attractor", text))
    if idle := [x for x in steady.dynamics.states if x not in steady.states]:
        text = "No rate depends on {states}, which may have no equilibrium and is left out."
        result.notes.append(note("running_totals", text, states=listed(idle)))
    return result


def _add_draws(result: Stability, centre: Centre, draws: Params) -> None:
    steady = centre.steady
    given = steady.posed_rows(steady.by_draw(draws)).given[1:]
    u = centre.settled(given, centre.u)
    roots, is_found = roots_of(steady, u, given), np.isfinite(u).all(axis=1)
    table = pd.DataFrame(root_columns(np.array([own[0] for own in roots])))
    table = table.assign(
        period_years=list(map(period_of, roots)), cycles=list(map(cycles_by_itself, roots))
    )
    result.draws = table.rename_axis("draw").reset_index()
    result.equilibria = result.equilibria.assign(**interval(u))
    periods, recoveries = table["period_years"].to_numpy(), table["recovery_years"].to_numpy()
    chance = float(table["cycles"][is_found].mean())
    result.summary |= {"draws": len(u), "chance_of_cycles": chance}
    result.summary |= interval(periods, "period_years_") | interval(recoveries, "recovery_years_")
    text = (
        "Over {count} draws of the fit, the chance that the stock cycles by itself is {chance:.0%}."
    )
    if np.isfinite(periods).any():
        text += " The period of its swings, lasting or fading, is {period} years."
    if np.isfinite(recoveries).any():
        text += " Where it is stable, a disturbance shrinks to 37% in {recovery} years."
    said = {"period": in_words(periods), "recovery": in_words(recoveries)}
    text += " Ranges are 95% intervals."
    result.findings.append(note("chance_of_cycles", text, count=len(u), chance=chance, **said))
    if not is_found.all():
        text = "In {share:.1%} of the draws no equilibrium was found. They are left out."
        result.warnings.append(
            warning("draws_without_equilibrium", text, share=1 - is_found.mean())
        )
