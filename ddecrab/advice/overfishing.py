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
from ddecrab.models.outputs import Quantity
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Tiered
from ddecrab.models.roots import rising_root
from ddecrab.models.size.dynamics import History, Outlook
from ddecrab.models.size.outputs import years_averaged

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
    "ofl_consistent_kt": Quantity("OFL: all the deaths by fishing in the projection", "kt"),
    "ofl_retained_kt": Quantity("OFL: retained catch", "kt"),
    "ofl_discards_kt": Quantity("OFL: dead discards of the directed fishery", "kt"),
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
        f"ofl_{fleet}_kt": Quantity(f"OFL: bycatch, {fleet.replace('_', ' ')}", "kt")
        for fleet in model.layout.fleets[1:]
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
    return jnp.asarray(settings.gamma * M), b_msy_kt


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
        **{f"ofl_{name}_kt": part for name, part in parts.items()},
        **model.other_levels_kt(outlook, rates),
    }


def overfishing_notes(model: Tiered, values: Mapping[str, float]) -> list[str]:
    """Say how ``values``, the estimates of ``overfishing_advice``, came about."""
    if not model.layout.fleets:
        return []
    settings = model.settings.advice
    percent = f"{100 * settings.target:g}"
    averaged = {
        "recruitment": "recruitment",
        "mortality": "natural mortality",
        "maturation": "terminal moult" if len(model.layout.stages) == 2 else "growth",
        "selectivity": "selectivity",
    } | ({"bycatch": "bycatch rates"} if len(model.layout.fleets) > 1 else {})
    *most, last = (f"the {what} of {years_averaged(model, key)}" for key, what in averaged.items())
    notes = [
        f"The advice is for {model.last_year + 1}, under Tier {settings.tier}.",
        f"Tier 3: F_MSY is F{percent}, which leaves {percent}% of unfished mature male biomass at "
        f"equilibrium, and B_MSY is that biomass. The average year has {', '.join(most)} and "
        f"{last}.",
        tier4_sentence(model),
    ]
    if math.isnan(values["tier3_f_msy"]):
        notes.append(_no_root(percent, values["share_left_at_max_f"], model))
    if not math.isnan(values["f_ofl"]):
        branch = branch_of(values["f_ofl"], values["f_msy"])
        notes.append(branch_sentence(branch, settings.alpha, settings.beta))
        if branch == Branch.CLOSED and values["ofl_kt"] > 0:
            notes.append("The OFL is then bycatch alone.")
        notes.append(
            "From a maximum likelihood fit, the intervals of F_OFL and the OFL hold this part of "
            f"the rule fixed. They are too narrow if that of B/B_MSY spans {settings.beta:g}."
        )
    if values.get("ofl_consistent_kt", 0) > (1 + 1e-6) * values["ofl_kt"]:
        notes.append(
            f"The OFL is counted as GMACS counts it: {values['ofl_kt']:.4g} kt. That lets every "
            "capture thin the stock, as if no discarded crab lived. The projection, like the "
            "fitted years, returns the survivors, and fishing then kills "
            f"{values['ofl_consistent_kt']:.4g} kt at the same F. The gap grows with F and with "
            "the survival of discards. A catch of the OFL therefore takes a lower F than F_OFL."
        )
    if "ofl_discards_kt" not in values:
        notes.append("The OFL leaves out the males that the directed fishery discards dead.")
    return notes


def tier4_sentence(model: Tiered) -> str:
    """Say where ``tier4_proxies`` come from."""
    settings = model.settings.advice
    proxy = f"M = {settings.tier4_m:g}" if settings.tier4_m else model.proxy_mortality_label
    return (
        f"Tier 4: F_MSY is {settings.gamma:g} × {proxy}, and B_MSY is mean mature male biomass "
        f"over {years_averaged(model, 'biomass')}."
    )


def _no_root(percent: str, share_left: float, model: Tiered) -> str:
    settings = model.settings.advice
    reason = (
        f"even F = {settings.max_f:g} leaves {share_left:.0%} of unfished biomass, since so many "
        "males mature below the fished sizes"
        if share_left > settings.target
        else f"bycatch alone leaves less than {percent}% of unfished biomass"
    )
    remedy = " Use the Tier 4 values, or set advice.tier = 4." if settings.tier == 3 else ""
    return f"F{percent} has no root: {reason}. Tier 3 therefore gives no OFL.{remedy}"
