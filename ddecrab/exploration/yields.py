"""The tables and sentences of the yield curve and its reference points."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from ddecrab.advice.steady import F_MSY, F_TENTH, RATES, Curve, spoken, unfished_curve
from ddecrab.dde.roots import unstable_count
from ddecrab.exploration.result import YIELD_COLUMNS, Stability, in_words, interval
from ddecrab.exploration.stability import (
    Centre,
    roots_of,
)
from ddecrab.messages import Message, note, warning
from ddecrab.models.delay.steady import Steady
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Season
from ddecrab.phrases import number


def add_yields(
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
            spread = interval(x[1:]) | {"found": np.isfinite(x[1:]).mean()} if draws else {}
            rows.append({"point": spoken(name), "quantity": quantity, "estimate": x[0]} | spread)
        result.summary[name] = point.f[0]
        result.findings.append(_point_words(name, values, biomass_kt[0, -1] > 0))
        (roots,) = roots_of(steady, point.u[:1], curve.given(point.f)[:1])
        beyond = curve.settled(np.nan_to_num(1.01 * point.f), np.nan_to_num(point.u))
        if curve.biomass_kt(beyond)[0] < left_kt[0] / 2:
            text = "{point} lies at the edge of a collapse: 1% more F halves the stock, or worse."
            result.warnings.append(warning("point_at_edge", text, point=spoken(name)))
        if unstable_count(roots):
            text = (
                "At {point} the equilibrium is unstable, so the stock will not stay at that yield "
                "and biomass. Run `ddecrab simulate --f {f:.3g}` for their means."
            )
            result.warnings.append(
                warning("point_unstable", text, point=spoken(name), f=point.f[0])
            )
    result.reference_points = (
        pd.DataFrame(rows).astype({"estimate": float}) if rows else pd.DataFrame()
    )


def _yield_table(steady: Steady, curve: Curve, biomass_kt: np.ndarray) -> pd.DataFrame:
    """The centre's curve is finer, and ends where its stock is gone."""
    end = RATES[np.argmax(biomass_kt[0] <= 0)] if (biomass_kt[0] <= 0).any() else RATES[-1]
    rates = RATES[end >= RATES]
    if end < RATES[-1]:
        rates = np.union1d(rates, np.linspace(0, end, 41).round(6))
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
    table = pd.DataFrame(dict(zip(YIELD_COLUMNS, [*columns, growth], strict=True)))
    if len(biomass_kt) == 1:
        return table
    with np.errstate(divide="ignore", invalid="ignore"):
        footprint = 1 - biomass_kt[1:] / biomass_kt[1:, :1]
    bands = interval(RATES * biomass_kt[1:], "yield_kt_") | interval(footprint, "footprint_")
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
    said = {key: in_words(x[1:]) if len(x) > 1 else number(x[0]) for key, x in values.items()}
    text = "{point} is {f} a year, with a footprint of {footprint}. "
    if np.isfinite(values["advice_f"][0]):
        text += "Taken in the season, that is an F of {advice_f} as the advice measures it."
    else:
        text += "The solver could not follow that F through a season, so it is not converted."
    return note("point", text, point=point, **said)
