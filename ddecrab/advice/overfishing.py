"""The overfishing level of a size-structured model, under Tier 3 and Tier 4.

Tier 3 takes F_MSY and B_MSY from the equilibrium at a share (35%) of unfished mature male
biomass. Tier 4 takes them from natural mortality and from mean past biomass.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.advice.control_rule import Branch, branch_of, branch_sentence, control_rule
from ddecrab.messages import Message, note, warning
from ddecrab.models.outputs import Quantity
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Tiered
from ddecrab.models.roots import rising_root
from ddecrab.models.size.dynamics import History, Outlook
from ddecrab.models.size.outputs import (
    OFL_CONSISTENT,
    OFL_DISCARDS,
    OFL_RETAINED,
    ofl_parts,
    years_averaged,
)
from ddecrab.results.names import unit_of

_TIERS = (3, 4)
_BY_TIER = {
    "b_msy_kt": Quantity("B_MSY proxy", "kt"),
    "f_msy": Quantity("F_MSY proxy", "per year"),
    "f_ofl": Quantity("F_OFL", "per year"),
    "ofl_kt": Quantity("Overfishing level", "kt"),
    "projected_mmb_kt": Quantity("Mature male biomass in the advice year, at F_OFL", "kt"),
    "status": Quantity("That biomass over B_MSY"),
}
ADVICE_LABELS = {
    "mmb_kt": Quantity("Mature male biomass in the last fished year", "kt"),
    **_BY_TIER,
    "ofl": Quantity("Overfishing level, in the unit of the stock's files"),
    OFL_CONSISTENT.name: Quantity("OFL: all the deaths by fishing in the projection", "kt"),
    OFL_RETAINED.name: Quantity("OFL: retained catch", "kt"),
    OFL_DISCARDS.name: Quantity("OFL: dead discards of the directed fishery", "kt"),
    **{
        f"tier{tier}_{name}": replace(quantity, label=f"Tier {tier}: {quantity.label}")
        for tier in _TIERS
        for name, quantity in _BY_TIER.items()
    },
    "share_left_at_max_f": Quantity("Share of unfished biomass left at the highest F tried"),
}


def advice_labels(model: Tiered) -> dict[str, Quantity]:
    """Return ``ADVICE_LABELS``, and a label for the OFL of each of the model's bycatch fleets."""
    return ADVICE_LABELS | {
        key.name: Quantity(f"OFL: bycatch, {key.fishery.replace('_', ' ')}", "kt")
        for key in ofl_parts(model.layout)
        if key.fishery
    }


def overfishing_advice(model: Tiered, params: Params, fishing: ArrayLike = 1.0) -> dict[str, Array]:
    """*Traced.* Return the scalars of ``advice_labels``, or nothing if the model has no fishery.

    Names without a tier are for the tier in the settings. Where F35 has no root, it is NaN, and
    so is all that follows from it. ``fishing`` multiplies all past fishing.
    """
    if not model.layout.fleets:
        return {}
    settings, history = model.settings.advice, model.history(params, fishing)
    outlook, past_kt = model.outlook(params, history), model.mature_biomass_kt(history.run)
    f_35, b_35_kt, share_left = _tier3_proxies(model, outlook)
    tier4 = tier4_proxies(model, params, history, outlook)
    f_msy, b_msy_kt = jnp.array([f_35, tier4[0]]), jnp.array([b_35_kt, tier4[1]])
    # One batched call compiles the control rule once for both tiers.
    tiers = jax.vmap(lambda f, b: ruling(model, outlook, f, b))(f_msy, b_msy_kt)
    chosen = {name: values[_TIERS.index(settings.tier)] for name, values in tiers.items()}
    return {
        "mmb_kt": past_kt[model.frame.advice_row - 1],
        **chosen,
        **model.in_own_unit(chosen),
        **{f"tier{t}_{name}": tiers[name][i] for i, t in enumerate(_TIERS) for name in _BY_TIER},
        "share_left_at_max_f": share_left,
    }


def _tier3_proxies(model: Tiered, outlook: Outlook) -> tuple[Array, Array, Array]:
    """Return F35, B35, and the share of unfished biomass that the highest F leaves."""
    settings, unfished_kt = model.settings.advice, model.unfished_biomass_kt(outlook)

    def share_left(F: Array | float) -> Array:
        rates = outlook.average_year.fished_at(F)
        return model.equilibrium_biomass_kt(outlook.growth, rates) / unfished_kt

    # Biomass levels off as F grows, so the search is quicker on ln(1 + F).
    root = rising_root(
        lambda x: settings.target - share_left(jnp.expm1(x)), 0.0, math.log1p(settings.max_f)
    )
    f_35 = jnp.where(root.found, jnp.expm1(root.x), jnp.nan)
    return f_35, settings.target * unfished_kt, share_left(settings.max_f)


def tier4_proxies(
    model: Tiered, params: Params, history: History, outlook: Outlook
) -> tuple[Array, Array]:
    """*Traced.* Return F_MSY as a multiple of M, and B_MSY as mean past biomass."""
    settings = model.settings.advice
    M = settings.tier4_m or model.proxy_mortality(params, outlook)
    b_msy_kt = model.mature_biomass_kt(history.run) @ model.frame.averaging.biomass
    return jnp.asarray(settings.gamma * M * model.layout.tier4_fleets), b_msy_kt


def ruling(model: Tiered, outlook: Outlook, f_msy: Array, b_msy_kt: Array) -> dict[str, Array]:
    """*Traced.* Apply the control rule to the advice year, and return the OFL and its parts."""

    def biomass_kt(F: Array) -> Array:
        return model.mature_biomass_kt(model.run(outlook, outlook.advice_year.fished_at(F)))

    settings = model.settings.advice
    f_ofl = control_rule(biomass_kt, b_msy_kt, f_msy, settings.alpha, settings.beta).f_ofl
    rates = outlook.advice_year.fished_at(f_ofl)
    parts = model.removals_kt(outlook, rates)
    projected_kt = biomass_kt(f_ofl)
    return {
        "b_msy_kt": b_msy_kt,
        "f_msy": f_msy,
        "f_ofl": f_ofl,
        "ofl_kt": jnp.asarray(sum(parts.values())),
        "projected_mmb_kt": projected_kt,
        "status": projected_kt / b_msy_kt,
        **parts,
        **model.other_levels_kt(outlook, rates),
    }


def overfishing_notes(model: Tiered, values: Mapping[str, float]) -> list[Message]:
    """Say how ``values``, the estimates of ``overfishing_advice``, came about."""
    if not model.layout.fleets:
        return []
    settings = model.settings.advice
    percent, year, tier = f"{100 * settings.target:g}", model.last_year + 1, settings.tier
    averaged = {
        "recruitment": "recruitment",
        "mortality": "natural mortality",
        "maturation": "terminal moult" if len(model.layout.stages) == 2 else "growth",
        "selectivity": "selectivity",
    } | ({"bycatch": "bycatch rates"} if len(model.layout.fleets) > 1 else {})
    *most, last = (f"the {what} of {years_averaged(model, key)}" for key, what in averaged.items())
    notes = [
        note("advice_year", "The advice is for {year}, under Tier {tier}.", year=year, tier=tier),
        note(
            "tier3",
            "Tier 3: F_MSY is F{percent}, which leaves {percent}% of unfished {biomass} "
            "at equilibrium, and B_MSY is that biomass. The average year has {averages}.",
            percent=percent,
            biomass=biomass_words(model),
            averages=f"{', '.join(most)} and {last}",
        ),
        tier4_sentence(model),
    ]
    if math.isnan(values["tier3_f_msy"]):
        notes.append(_no_root(percent, values["share_left_at_max_f"], model))
    if not math.isnan(values["f_ofl"]):
        branch = branch_of(values["f_ofl"], values["f_msy"])
        notes.append(branch_sentence(branch, settings.alpha, settings.beta))
        if branch == Branch.CLOSED and values["ofl_kt"] > 0:
            notes.append(note("bycatch_alone", "The OFL is then bycatch alone."))
        text = (
            "From a maximum likelihood fit, the intervals of F_OFL and the OFL hold this part of "
            "the rule fixed. They are too narrow if that of B/B_MSY spans {beta:g}."
        )
        notes.append(note("branch_held", text, beta=settings.beta))
    ofl_kt, deaths_kt = values["ofl_kt"], values.get(OFL_CONSISTENT.name, 0)
    if deaths_kt > (1 + 1e-6) * ofl_kt:
        text = (
            "The OFL is counted as GMACS counts it: {ofl:.4g} {unit}. That lets every capture thin "
            "the stock, as if no discarded crab lived. The projection, like the fitted years, "
            "returns the survivors, and fishing then kills {deaths:.4g} {unit} at the same F. The "
            "gap grows with F and with the survival of discards. A catch of the OFL therefore "
            "takes a lower F than F_OFL."
        )
        notes.append(note("ofl_as_gmacs", text, ofl=ofl_kt, deaths=deaths_kt, unit=unit_of(model)))
    if OFL_DISCARDS.name not in values:
        text = "The OFL leaves out the males that the directed fishery discards dead."
        notes.append(note("ofl_without_discards", text))
    return notes


def tier4_sentence(model: Tiered) -> Message:
    """Say where ``tier4_proxies`` come from."""
    settings = model.settings.advice
    proxy = f"M = {settings.tier4_m:g}" if settings.tier4_m else model.proxy_mortality_label
    fleets = model.layout.tier4_fleets
    return note(
        "tier4",
        "Tier 4: F_MSY is {gamma:g} × {m}{each}, and B_MSY is mean {biomass} over {years}.",
        gamma=settings.gamma,
        m=proxy,
        each=f" for each of {fleets} directed fleets" if fleets > 1 else "",
        biomass=biomass_words(model),
        years=years_averaged(model, "biomass"),
    )


def biomass_words(model: Tiered) -> str:
    both = model.layout.counts_both_sexes
    return "mature biomass of both sexes" if both else "mature male biomass"


def _no_root(percent: str, share_left: float, model: Tiered) -> Message:
    settings = model.settings.advice
    reason = (
        f"even F = {settings.max_f:g} leaves {share_left:.0%} of unfished biomass, since so many "
        "males mature below the fished sizes"
        if share_left > settings.target
        else f"bycatch alone leaves less than {percent}% of unfished biomass"
    )
    remedy = " Use the Tier 4 values, or set advice.tier = 4." if settings.tier == 3 else ""
    text = "F{percent} has no root: {reason}. Tier 3 therefore gives no OFL.{remedy}"
    return warning("no_root", text, percent=percent, reason=reason, remedy=remedy)
