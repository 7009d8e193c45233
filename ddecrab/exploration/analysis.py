"""All that `dynamics` finds, as tables and sentences: at one set of parameters, and over draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from ddecrab.advice.steady import F_MSY, F_TENTH, RATES, Curve, spoken, unfished_curve
from ddecrab.dde import equilibria
from ddecrab.dde.branches import Branch
from ddecrab.dde.roots import neutral_band
from ddecrab.exploration import stability
from ddecrab.exploration.controls import Control
from ddecrab.exploration.stability import (
    Centre,
    cycles_by_itself,
    period_of,
    root_columns,
    roots_of,
)
from ddecrab.inference.uncertainty import Spread, evenly_spaced
from ddecrab.messages import Message, note, warning
from ddecrab.models.delay.steady import Steady
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Season
from ddecrab.phrases import listed, number
from ddecrab.runtime.progress import progress_bar

_DRAWS_ALONG, _VALUES_ALONG = 100, 16
_BIFURCATION_COLUMNS = ["parameter", "value", "kind", "period_years", "changes_stability", "branch"]
_YIELD_COLUMNS = ["f", "yield", "yield_kt", "biomass_kt", "footprint", "real"]
_EVENTS = {
    "crossing": "Another equilibrium crosses the branch at {name} = {values}.",
    "extinction": "A state dies out at {name} = {values}.",
    "end": "The branch meets a kink, or runs off without limit, at {name} = {values}.",
}


@dataclass(eq=False, repr=False)
class Stability:
    """The result of ``ddecrab.dynamics``. Each table is also a file of its folder."""

    equilibria: pd.DataFrame
    roots: pd.DataFrame
    other_equilibria: pd.DataFrame
    bifurcations: pd.DataFrame = field(
        default_factory=partial(pd.DataFrame, columns=_BIFURCATION_COLUMNS)
    )
    yields: pd.DataFrame = field(default_factory=partial(pd.DataFrame, columns=_YIELD_COLUMNS))
    reference_points: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    cycles: pd.DataFrame = field(default_factory=pd.DataFrame)
    stability_map: pd.DataFrame = field(default_factory=pd.DataFrame)
    draws: pd.DataFrame = field(default_factory=pd.DataFrame)
    chances: pd.DataFrame = field(default_factory=pd.DataFrame)
    summary: dict[str, Any] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)  # the first is the verdict
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    folder: Path | None = None

    def __repr__(self) -> str:
        return "\n".join([*(f"Warning: {x}" for x in self.warnings), *self.findings])


def analysed(
    centre: Centre,
    controls: Sequence[Control],
    draws: Params | None,
    season: Season,
    share: float,
    progress: bool,
) -> Stability:
    """``draws`` are stacked, with the centre first. ``share`` is that of the third reference F."""
    result, steady = _at_centre(centre), centre.steady
    if any(control.name in steady.lags for control in controls):
        steady = steady.with_named_lags()
    movable = replace(centre, steady=steady, posed=steady.posed(centre.conditions))
    if draws is not None:
        with progress_bar("Finding the roots of the draws", show=progress):
            _add_draws(result, centre, draws)
    for control in controls:
        with progress_bar(f"Following the equilibria along {control.name}", show=progress):
            branches = stability.branches_along(steady, centre.conditions, control)
            _add_branches(result, movable, control, branches)
            if draws is not None:
                _add_chances(result, movable, control, draws)
    if len(controls) == 2:
        with progress_bar("Mapping stability", show=progress):
            result.stability_map = stability.stability_map(movable, *controls)
    if steady.model.about.has_fishery:
        with progress_bar("Finding the yield curve", show=progress):
            _add_yields(result, centre, draws, season, share)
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
    where = f"{fishing}, the equilibrium" if steady.model.about.has_fishery else "The equilibrium"
    if cycles_by_itself(roots):
        text = "{where} is unstable, so the model cycles by itself. Its swings start with a period of {period} years."
    elif λ.real > neutral_band(roots):
        text = "{where} is unstable: a disturbance grows, without swinging, by a factor of e in {growth} years."
    elif np.isnan(recovery):
        text = "{where} is neutral: a small disturbance neither grows nor fades."
    else:
        text = "{where} is stable. A disturbance shrinks to 37% in {recovery} years."
        text += " It swings with a period of {period} years as it fades." * bool(
            np.isfinite(period)
        )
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
            "This equilibrium has a root of zero. Either the start decides it, as when a sum of the "
            "states never changes, or it lies just on a tipping point."
        )
        result.warnings.append(warning("not_isolated", text))
    if (centre.u < 0).any() and not steady.model.may_be_negative:
        text = "The equilibrium has a state under zero. If it may, set positivity.enabled = false."
        result.warnings.append(warning("negative_equilibrium", text))
    if count := sum(point.is_stable for point in centre.others):
        text = (
            "The model has another stable equilibrium ({count} in all), so where it ends up depends "
            "on where it starts. The roots and yields here are those of the first."
        )
        result.warnings.append(warning("other_attractor", text, count=count))
    if idle := [x for x in steady.dynamics.states if x not in steady.states]:
        text = "No rate depends on {states}, which may have no equilibrium and is left out."
        result.notes.append(note("running_totals", text, states=listed(idle)))
    return result


def _interval(values: np.ndarray, prefix: str = "") -> dict[str, Any]:
    summary = Spread(values).summary()
    return {prefix + name: getattr(summary, name) for name in ("q025", "q50", "q975")}


def _in_words(values: np.ndarray) -> str:
    return "{1} ({0} to {2})".format(*(number(float(x)) for x in _interval(values).values()))


def _settled(centre: Centre, given: np.ndarray, near: np.ndarray) -> np.ndarray:
    steady, near = centre.steady, np.broadcast_to(near, (len(given), len(centre.u)))
    return equilibria.followed(steady.balance, near, given, steady.model.may_be_negative)


def _add_draws(result: Stability, centre: Centre, draws: Params) -> None:
    steady = centre.steady
    given = steady.posed_rows(steady.by_draw(draws)).given[1:]
    u = _settled(centre, given, centre.u)
    roots, is_found = roots_of(steady, u, given), np.isfinite(u).all(axis=1)
    table = pd.DataFrame(root_columns(np.array([own[0] for own in roots])))
    table = table.assign(
        period_years=list(map(period_of, roots)), cycles=list(map(cycles_by_itself, roots))
    )
    result.draws = table.rename_axis("draw").reset_index()
    result.equilibria = result.equilibria.assign(**_interval(u))
    periods, recoveries = table["period_years"].to_numpy(), table["recovery_years"].to_numpy()
    chance = float(table["cycles"][is_found].mean())
    result.summary |= {"draws": len(u), "chance_of_cycles": chance}
    result.summary |= _interval(periods, "period_years_") | _interval(recoveries, "recovery_years_")
    text = (
        "Over {count} draws of the fit, the chance that the stock cycles by itself is {chance:.0%}."
    )
    if np.isfinite(periods).any():
        text += " The period of its swings, lasting or fading, is {period} years."
    if np.isfinite(recoveries).any():
        text += " Where it is stable, a disturbance shrinks to 37% in {recovery} years."
    said = {"period": _in_words(periods), "recovery": _in_words(recoveries)}
    text += " Ranges are 95% intervals."
    result.findings.append(note("chance_of_cycles", text, count=len(u), chance=chance, **said))
    if not is_found.all():
        text = "In {share:.1%} of the draws no equilibrium was found. They are left out."
        result.warnings.append(
            warning("draws_without_equilibrium", text, share=1 - is_found.mean())
        )


def _added(table: pd.DataFrame, rows: Any) -> pd.DataFrame:
    more = pd.DataFrame(rows)
    return pd.concat([x for x in (table, more) if len(x)] or [table], ignore_index=True)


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
    result.branches = _added(result.branches, points)
    events, seen = [], set()
    for number_of_branch, branch in enumerate(branches, 1):
        for kind, point, frequency, changes in branch.events:
            key = (kind, round(point.value / (control.high - control.low), 6), f"{frequency:.4g}")
            if key not in seen:  # as mirror images have, or a double root
                seen.add(key)
                events.append(
                    (name, point.value, kind, 2 * np.pi / frequency, changes, number_of_branch)
                )
    table = pd.DataFrame(events, columns=_BIFURCATION_COLUMNS).sort_values("value", kind="stable")
    kept = table[table["kind"].isin(["hopf", "fold"])]
    result.bifurcations = _added(result.bifurcations, kept)
    said = [
        f"a Hopf point at {value:.6g}, with a period of {number(period)} years"
        if kind == "hopf"
        else f"a fold, or tipping point, at {value:.6g}"
        for value, kind, period in kept[["value", "kind", "period_years"]].to_numpy()
    ]
    found = "; ".join(said[:4]) + f"; and {len(said) - 4} more" * (len(said) > 4)
    text = "As {name} goes from {low:g} to {high:g}, there is {found}."
    found = found or ("no Hopf point and no fold" if branches else "no equilibrium")
    result.findings.append(
        note("along", text, name=name, low=control.low, high=control.high, found=found)
    )
    for kind, text in _EVENTS.items():
        values = dict.fromkeys(f"{x:.4g}" for x in table["value"][table["kind"] == kind])
        gone = {f"{x:.4g}" for x in table["value"][table["kind"] == "extinction"]}
        if values := [x for x in values if kind == "extinction" or x not in gone]:  # type: ignore[assignment]
            result.findings.append(note(kind, text, name=name, values=listed(values)))

    cycles = stability.cycles_along(steady, centre.conditions, control, branches)
    rows = [
        {"parameter": name, "value": x.value, "state": state, "low": low, "high": high}
        | {"period_years": x.period_years, "is_settled": x.is_settled}
        for x in cycles
        for state, low, high in zip(steady.states, x.low, x.high, strict=True)
    ]
    result.cycles = _added(result.cycles, rows)
    is_abundance = not steady.model.may_be_negative and (centre.u >= 0).all()
    if low := [f"{x.value:.3g}" for x in cycles if is_abundance and x.low.min() < -1e-6]:
        text = "At {name} = {values}, the cycles take a state below zero, which no stock can do."
        result.warnings.append(warning("negative_cycles", text, name=name, values=listed(low)))
    if lost := [f"{x.value:.3g}" for x in cycles if not np.isfinite(x.high).all()]:
        text = "At {name} = {values}, the swings grow until the solver cannot follow them."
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
            found = _settled(centre, posed.given, u)
            u = np.where(np.isfinite(found) & (found != 0), found, u)
            swings = [own.real[own.imag > 0] for own in roots_of(steady, found, posed.given)]
            growth[at] = [own[0] if len(own) else -np.inf for own in swings]
            biomass_kt[at] = np.sum(found * posed.kt[:, steady.live], axis=1)
    table = {
        "parameter": control.label,
        "value": values,
        "chance_of_cycles": (growth > 0).mean(axis=1),
    }
    result.chances = _added(result.chances, table | _interval(biomass_kt.T, "biomass_kt_"))

    crosses = np.diff(growth > 0, axis=0)
    at, draw = crosses.argmax(axis=0), np.arange(len(chosen))
    with np.errstate(invalid="ignore"):
        share = np.nan_to_num(growth[at, draw] / (growth[at, draw] - growth[at + 1, draw]), nan=0.5)
    onsets = np.where(crosses.any(axis=0), values[at] + share * (values[1] - values[0]), np.nan)
    text = "Over {count} draws, the chance of cycles is {first:.0%} at {name} = {low:g}, and {last:.0%} at {high:g}."
    if crosses.any():
        text += " In {share:.0%} of them cycles start or stop on the way, first at {onset}."
    ends = dict(zip(("first", "last"), (growth[[0, -1]] > 0).mean(axis=1), strict=True))
    said = {
        "name": control.label,
        "low": control.low,
        "high": control.high,
        "onset": _in_words(onsets),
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


def _add_yields(
    result: Stability, centre: Centre, draws: Params | None, season: Season, share: float
) -> None:
    steady = replace(centre.steady, f=0.0)
    own = jax.tree.map(lambda x: x[None], centre.conditions.params)
    curve = unfished_curve(steady, draws or own)
    biomass_kt = np.nan_to_num(curve.biomass_kt(curve.u))
    if not biomass_kt[0, 0] > 0:
        text = (
            "The fishable stock is not above zero at the unfished equilibrium, so it has no yield."
        )
        result.notes.append(note("no_yield", text))
        return
    result.yields = _yield_table(steady, curve, biomass_kt)

    names, rows = [F_MSY, F_TENTH, f"f{100 * share:g}%"], []
    for name in names:
        point = curve.point(name)
        left_kt = curve.biomass_kt(point.u)
        values = {"f": point.f, "yield_kt": point.f * left_kt, "biomass_kt": left_kt}
        with np.errstate(divide="ignore", invalid="ignore"):
            values["footprint"] = 1 - left_kt / biomass_kt[:, 0]
        if np.isfinite(point.f).any():
            values |= curve.in_season(point, season)
        for quantity, x in values.items() if np.isfinite(point.f).any() else ():
            spread = _interval(x[1:]) | {"found": np.isfinite(x[1:]).mean()} if draws else {}
            rows.append({"point": spoken(name), "quantity": quantity, "estimate": x[0]} | spread)
        result.summary[name] = point.f[0]
        result.findings.append(_point_words(name, values, biomass_kt[0, -1] > 0))
        (roots,) = roots_of(steady, point.u[:1], curve.given(point.f)[:1])
        if cycles_by_itself(roots):
            text = (
                "At {point} the stock cycles, so its mean yield and biomass are not those of the "
                "equilibrium. Run `ddecrab simulate --f {f:.3g}` for those."
            )
            result.warnings.append(warning("point_cycles", text, point=spoken(name), f=point.f[0]))
    result.reference_points = (
        pd.DataFrame(rows).astype({"estimate": float}) if rows else pd.DataFrame()
    )


def _yield_table(steady: Steady, curve: Curve, biomass_kt: np.ndarray) -> pd.DataFrame:
    """The centre's curve is finer, and ends where its stock is gone."""
    end = RATES[np.argmax(biomass_kt[0] <= 0)] if (biomass_kt[0] <= 0).any() else RATES[-1]
    rates = np.union1d(RATES[end >= RATES], np.linspace(0, end, 41 * (end < RATES[-1])).round(6))
    first = jax.tree.map(lambda x: x[:1], curve.posed)
    fine = Curve.of(steady, first, curve.u[0, 0], rates)
    left_kt = fine.biomass_kt(fine.u)[0]
    given = np.column_stack([rates, np.tile(first.given[0, 1:], (len(rates), 1))])
    columns = [
        rates,
        rates * left_kt / first.k_kt,
        rates * left_kt,
        left_kt,
        1 - left_kt / left_kt[0],
    ]
    growth = [own[0].real for own in roots_of(steady, fine.u[0], given)]
    table = pd.DataFrame(dict(zip(_YIELD_COLUMNS, [*columns, growth], strict=True)))
    if len(biomass_kt) == 1:
        return table
    with np.errstate(divide="ignore", invalid="ignore"):
        footprint = 1 - biomass_kt[1:] / biomass_kt[1:, :1]
    bands = _interval(RATES * biomass_kt[1:], "yield_kt_") | _interval(footprint, "footprint_")
    return table.assign(**{name: np.interp(rates, RATES, x) for name, x in bands.items()})


def _point_words(name: str, values: dict[str, np.ndarray], survives: bool) -> Message:
    F, point = values["f"], spoken(name)
    if np.isnan(F[0]):
        text = "There is no {point}: " + (
            "the yield has no peak, but goes on rising with F."
            if name == F_MSY and survives
            else "no steady F up to {most:g} leads to it."
        )
        if np.isfinite(F).any():
            text += " It exists in {share:.0%} of the draws."
        return note(
            "no_point",
            text,
            point=point,
            most=RATES[-1],
            share=np.isfinite(F[1:]).sum() / max(len(F) - 1, 1),
        )
    said = {key: _in_words(x[1:]) if len(x) > 1 else number(x[0]) for key, x in values.items()}
    text = (
        "{point} is {f} a year, with a footprint of {footprint}. Taken in the season, that is an F "
        "of {advice_f} as the advice measures it."
    )
    return note("point", text, point=point, **said)
