"""The two-sex model's population, and what its surveys and fleets see of it. It is all traced."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.parameters.space import Params
from ddecrab.models.size.dynamics import AnnualRun, History, Population, Rates, yearly
from ddecrab.models.size.grid import MATURE
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.mortality import Seasons, yearly_rate
from ddecrab.models.size.moult import by_stage, free_ogive
from ddecrab.models.size.penalties import centred
from ddecrab.models.size.recruitment import recruits_at_size
from ddecrab.models.size.selectivity import logistic, scaled_to_last, slope_between
from ddecrab.models.size.two_sex.design import TwoSexDesign, TwoSexLayout
from ddecrab.models.size.two_sex.observed import TwoSexData
from ddecrab.models.size.two_sex.settings import TwoSexSettings


def stacked(params: Params, pattern: str, names: Iterable[object]) -> Array:
    """Stack the parameters whose names are ``pattern`` filled with each of ``names``."""
    return jnp.stack([params[pattern.format(name)] for name in names])


class Equations(SizeModel):
    data: TwoSexData
    layout: TwoSexLayout
    settings: TwoSexSettings

    @property
    def design(self) -> TwoSexDesign:
        return self.layout.design

    def population(self, params: Params) -> Population:
        data, known = self.data, self.frame.surveyed
        sexes, fleets = self.layout.sexes, self.layout.fleets
        ogives = (
            free_ogive(jnp.exp(params[f"log_maturation_{s}"]), len(data.legal)) for s in sexes
        )
        maturation = jnp.stack(list(ogives))
        deviations = centred(stacked(params, "recruit_dev_{}", sexes), known).T
        log_recruits = stacked(params, "log_mean_recruits_{}", sexes) + deviations
        mature_m = stacked(params, "m_multiplier_{}", sexes)
        if self.settings.mortality.yearly:
            mature_m = yearly_rate(mature_m, centred(stacked(params, "m_dev_{}", sexes), known).T)
        immature_m = jnp.broadcast_to(params["m_multiplier_immature"], mature_m.shape)
        F = jnp.exp(stacked(params, "log_mean_f_{}", fleets)[:, None] + self.f_deviations(params))
        selectivity, retention = self.fishery_curves(params)
        rates = Rates(
            natural_mortality=self.settings.mortality.base * jnp.stack([immature_m, mature_m], -1),
            seasons=Seasons(data.before_fishery, before_moult=1 - data.before_fishery),
            fishing_mortality=(F * data.fishing).T[:, :, None] * self._sexes_caught(),
            selectivity=selectivity[:, None, None],
            retention=retention * (np.arange(len(fleets)) == 0)[:, None, None, None],
            discard_mortality=jnp.ones(len(fleets)),  # the data count dead discards only
            maturation=maturation,
            recruits=recruits_at_size(log_recruits, data.recruit_shares),
        )
        groups = self._initial_groups(params, maturation)
        initial = jnp.stack([groups[:, 0], groups[:, 1] + groups[:, 2]], axis=1)
        return Population(initial, jnp.asarray(data.growth), yearly(rates, len(known)))

    def seen(self, params: Params, history: History) -> dict[str, Array]:
        design, run, rates = self.design, history.run, history.population.rates
        N = run.start
        V = self.survey_selectivity(params)[1][:, :, None]
        # Samples from a catch follow the selected numbers at the start of the fishery.
        selectivity, retention = self.fishery_curves(params)
        by_sex = selectivity[:, None] * self._sexes_caught()[:, :, None]
        caught = run.at_fishery.sum(axis=2) * jnp.vstack([by_sex[:1] * retention, by_sex])[:, None]
        seen = {"survey": N * V, "catch_sizes": jnp.concatenate(caught)}
        indices = [self._mature_kt(seen["survey"]).T[::-1]]
        if design.studies:
            # The industry's gear catches all that is in the study area; the survey's, its share.
            rows = [year - design.first_year for year in design.studies]
            within = self.availability(params) * self.data.study_sizes[:, None]
            by_gear = jnp.stack([numbers[row] for row in rows for numbers in (N, seen["survey"])])
            studied = by_gear * jnp.repeat(within, 2, axis=0)[:, :, None]
            kt = self._mature_kt(studied).reshape(len(rows), 2, -1)[..., ::-1].transpose(1, 2, 0)
            indices.append(kt.reshape(-1, 1) * np.ones(len(N)))
            seen["studies"] = studied.sum(axis=2)
        if design.has_cpue:
            indices.append(params["cpue_q"] * (N[None, :, -1] * self.data.legal).sum(axis=(2, 3)))
        if self.settings.quirks.first_survey_twice:
            seen["first_year"] = self._initial_groups(params, rates.maturation[0]) * V[:1]
        return seen | {"indices": jnp.concatenate(indices), "catches": self.dead_kt(run, rates).T}

    def dead_kt(self, run: AnnualRun, rates: Rates) -> Array:
        """Return the biomass of each of ``design.catches`` on the last axis, in a year or many."""
        # Neither weight nor fishing depends on stage.
        biomass_kt = run.at_fishery.sum(axis=-2) * self.frame.weight_kt[:, MATURE]
        retained, discarded = run.year.fates.retained, run.year.fates.discarded_dead
        if self.settings.quirks.bycatch_ignores_pots:
            alone = -jnp.expm1(-rates.fishing_mortality[..., None, None] * rates.selectivity)
            is_bycatch = np.isin(self.design.fleets, self.design.bycatch)[:, None, None, None]
            discarded = jnp.where(is_bycatch, alone, discarded)
        kept_kt, discarded_kt = (
            (chance[..., 0, :] * biomass_kt[..., None, :, :]).sum(axis=(-2, -1))
            for chance in (retained, discarded)
        )
        return jnp.concatenate([kept_kt[..., :1], discarded_kt], axis=-1)

    def raw_f_deviations(self, params: Params) -> Array:
        """Return the parameters as [fleet, 1, year], with a 0 for the advice year."""
        return jnp.pad(stacked(params, "f_dev_{}", self.design.fleets), ((0, 0), (0, 1)))[:, None]

    def f_deviations(self, params: Params) -> Array:
        """Return ln F less its mean, by [fleet, year]. It sums to 0 within each era."""
        return centred(self.raw_f_deviations(params), self.data.f_groups).sum(axis=1)

    def fishery_curves(self, params: Params) -> tuple[Array, Array]:
        """Return selectivity [fleet, size], and the directed fishery's retention [size]."""
        names = (*self.design.fleets, "retention")
        size_50, slope = (stacked(params, p, names)[:, None] for p in ("size_50_{}", "slope_{}"))
        curves = logistic(self.frame.sizes_mm, size_50, slope)
        curves = jnp.where(np.arange(len(names))[:, None] == 0, scaled_to_last(curves), curves)
        return curves[:-1], curves[-1]

    def survey_selectivity(self, params: Params) -> tuple[Array, Array]:
        """Return catchability [year, sex], and selectivity times catchability [year, sex, size]."""
        sexes, is_early = self.design.sexes, self.design.years < self.design.late_era
        q = jnp.broadcast_to(stacked(params, "survey_q_{}", sexes).T, (sum(~is_early), len(sexes)))
        curve = self._curve(*(stacked(params, f"survey_size_{p}_{{}}", sexes) for p in (50, 95)))
        if is_early.any():
            early_q = jnp.tile(stacked(params, "early_survey_q_{}", sexes), (sum(is_early), 1))
            early = self._curve(params["early_survey_size_50"], params["early_survey_size_95"])
            q, curve = jnp.vstack([early_q, q]), jnp.where(is_early[:, None, None], early, curve)
        return q, q[..., None] * curve

    def availability(self, params: Params) -> Array:
        """Return the share of the stock [study, sex, size] that lies in each study's area."""

        def of(ending: str) -> Array:
            return stacked(params, f"availability_{{}}_{ending}", self.design.studies)

        curves = [of("male")[:, None] * jax.nn.sigmoid(of("logit_male"))]
        if self.design.has_females:
            females = self._curve(of("size_50_female"), of("size_95_female"))
            curves.insert(0, of("female")[:, None] * females)
        return jnp.stack(curves, axis=1)

    def _curve(self, size_50: Array, size_95: Array) -> Array:
        slope = slope_between(size_50, size_95)
        return logistic(self.frame.sizes_mm, size_50[..., None], slope[..., None])

    def _mature_kt(self, numbers: Array) -> Array:
        return (numbers[:, :, MATURE] * self.frame.weight_kt[:, MATURE]).sum(axis=-1)

    def _sexes_caught(self) -> np.ndarray:
        """Return 1 where a fleet catches a sex."""
        sexes = len(self.design.sexes)
        return np.vstack([np.eye(sexes)[::-1], np.ones((len(self.design.bycatch), sexes))])

    def _initial_groups(self, params: Params, maturation: Array) -> Array:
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

        return jnp.stack([groups(*own) for own in zip(self.design.sexes, maturation, strict=True)])
