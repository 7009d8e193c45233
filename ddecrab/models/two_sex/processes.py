"""From the two-sex model's parameters to its rates and curves. All of it is traced."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.parameters import Params
from ddecrab.models.size.dynamics import Rates, yearly
from ddecrab.models.size.model import Population
from ddecrab.models.size.mortality import Seasons, yearly_rate
from ddecrab.models.size.moult import by_stage, free_ogive
from ddecrab.models.size.penalties import centred
from ddecrab.models.size.recruitment import recruits_at_size
from ddecrab.models.size.selectivity import logistic, scaled_to_last, slope_between
from ddecrab.models.two_sex.data import Data
from ddecrab.models.two_sex.design import Design
from ddecrab.models.two_sex.settings import TwoSexSettings


def stacked(params: Params, pattern: str, names: Iterable[object]) -> Array:
    """Stack the parameters whose names are ``pattern`` filled with each of ``names``."""
    return jnp.stack([params[pattern.format(name)] for name in names])


def population(params: Params, settings: TwoSexSettings, design: Design, data: Data) -> Population:
    sizes, sexes = len(data.legal), design.sexes
    maturation = jnp.stack(
        [free_ogive(jnp.exp(params[f"log_maturation_{sex}"]), sizes) for sex in sexes]
    )
    deviations = centred(stacked(params, "recruit_dev_{}", sexes), data.known)
    log_recruits = stacked(params, "log_mean_recruits_{}", sexes) + deviations.T
    selectivity, retention = fishery_curves(params, design, data)
    F = jnp.exp(
        stacked(params, "log_mean_f_{}", design.fleets)[:, None]
        + f_deviations(params, design, data)
    )
    is_directed = np.arange(len(design.fleets)) == 0
    rates = Rates(
        natural_mortality=natural_mortality(params, settings, design, data),
        seasons=Seasons(data.before_fishery, before_moult=1 - data.before_fishery),
        fishing_mortality=(F * data.fishing).T[:, :, None] * sexes_caught(design),
        selectivity=selectivity[:, None, None],
        retention=retention * is_directed[:, None, None, None],
        discard_mortality=jnp.ones(len(design.fleets)),  # the data count dead discards only
        maturation=maturation,
        recruits=recruits_at_size(log_recruits, data.recruit_shares),
    )
    groups = initial_groups(params, design, maturation)
    initial = jnp.stack([groups[:, 0], groups[:, 1] + groups[:, 2]], axis=1)
    return Population(initial, data.growth, yearly(rates, len(data.known)))


def sexes_caught(design: Design) -> np.ndarray:
    """Return 1 where a fleet catches a sex."""
    pots = np.eye(len(design.sexes))[::-1]
    return np.vstack([pots, np.ones((len(design.bycatch), len(design.sexes)))])


def initial_groups(params: Params, design: Design, maturation: Array) -> Array:
    """Return first numbers [sex, group, size]: immature, new-shell mature, old-shell mature."""

    def numbers(group: str) -> Array:
        given = jnp.exp(params.get(f"log_initial_{group}", np.zeros(0)))
        return jnp.pad(given, (0, maturation.shape[-1] - len(given)))

    def groups(sex: str, ogive: Array) -> Array:
        if f"log_initial_new_shell_{sex}" in params:
            new_shell = numbers(f"new_shell_{sex}") * by_stage(ogive)
        else:
            new_shell = jnp.stack([numbers(f"immature_{sex}"), numbers(f"mature_{sex}")])
        return jnp.concatenate([new_shell, numbers(f"old_shell_{sex}")[None]])

    return jnp.stack([groups(*each) for each in zip(design.sexes, maturation, strict=True)])


def natural_mortality(
    params: Params, settings: TwoSexSettings, design: Design, data: Data
) -> Array:
    """Return M by [sex, stage], or by [year, sex, stage]."""
    mature = stacked(params, "m_multiplier_{}", design.sexes)
    if settings.mortality.yearly:
        mature = yearly_rate(
            mature, centred(stacked(params, "m_dev_{}", design.sexes), data.known).T
        )
    immature = jnp.broadcast_to(params["m_multiplier_immature"], mature.shape)
    return settings.mortality.base * jnp.stack([immature, mature], axis=-1)


def raw_f_deviations(params: Params, design: Design) -> Array:
    """Return the parameters as [fleet, 1, year], with a 0 for the advice year."""
    return jnp.pad(stacked(params, "f_dev_{}", design.fleets), ((0, 0), (0, 1)))[:, None]


def f_deviations(params: Params, design: Design, data: Data) -> Array:
    """Return ln F less its mean, by [fleet, year]. It sums to 0 within each era."""
    return centred(raw_f_deviations(params, design), data.f_groups).sum(axis=1)


def fishery_curves(params: Params, design: Design, data: Data) -> tuple[Array, Array]:
    """Return selectivity [fleet, size], and the directed fishery's retention [size]."""
    names = (*design.fleets, "retention")
    size_50, slope = (stacked(params, p, names)[:, None] for p in ("size_50_{}", "slope_{}"))
    curves = logistic(data.frame.sizes_mm, size_50, slope)
    is_directed = np.arange(len(names))[:, None] == 0
    curves = jnp.where(is_directed, scaled_to_last(curves), curves)
    return curves[:-1], curves[-1]


def _curve(data: Data, size_50: Array, size_95: Array) -> Array:
    return logistic(
        data.frame.sizes_mm, size_50[..., None], slope_between(size_50, size_95)[..., None]
    )


def survey_selectivity(params: Params, design: Design, data: Data) -> tuple[Array, Array]:
    """Return catchability [year, sex], and selectivity times catchability [year, sex, size]."""
    sexes, early = design.sexes, design.late_era - design.first_year
    q = stacked(params, "survey_q_{}", sexes).T
    q = jnp.broadcast_to(q, (len(design.years) - early, len(sexes)))
    curve = _curve(data, *(stacked(params, f"survey_size_{p}_{{}}", sexes) for p in (50, 95)))
    if early:
        early_q = jnp.broadcast_to(stacked(params, "early_survey_q_{}", sexes), (early, len(sexes)))
        early_curve = _curve(data, params["early_survey_size_50"], params["early_survey_size_95"])
        q = jnp.concatenate([early_q, q])
        curve = jnp.where((design.years < design.late_era)[:, None, None], early_curve, curve)
    return q, q[..., None] * curve


def availability(params: Params, design: Design, data: Data) -> Array:
    """Return the share of the stock [study, sex, size] that lies in each study's area."""

    def of(ending: str) -> Array:
        return stacked(params, f"availability_{{}}_{ending}", design.studies)

    curves = [of("male")[:, None] * jax.nn.sigmoid(of("logit_male"))]
    if design.has_females:
        females = _curve(data, of("size_50_female"), of("size_95_female"))
        curves.insert(0, of("female")[:, None] * females)
    return jnp.stack(curves, axis=1)
