"""Male crab with yearly natural mortality by stage, observed ogives and a fixed growth matrix."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.base import Values
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.outputs import Key, Quantity
from ddecrab.models.parameters.densities import unstated
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.dynamics import History, Population, Rates, yearly
from ddecrab.models.size.fishing import single_capture
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.grid import STAGES
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.mortality import Seasons, yearly_rate
from ddecrab.models.size.outputs import RECRUITS, RETENTION
from ddecrab.models.size.penalties import masked_mean, roughness
from ddecrab.models.size.recruitment import recruits_at_size, split_shares
from ddecrab.models.size.research.data import ResearchData, prepared
from ddecrab.models.size.research.parameters import parameters
from ddecrab.models.size.research.settings import ResearchSettings
from ddecrab.models.size.selectivity import logistic, logistic_mixture

_SURVEY, _POT = Key("selectivity", fishery="survey"), Key("selectivity", fishery="pot")
_SURVEY_PRIOR = Key("selectivity_survey_prior")


class Research(SizeModel):
    """Numbers are in millions. Recruits arrive with the moult, straight after the fishery."""

    title = "Males-only research model"
    settings_type = ResearchSettings
    prior_terms = frozenset(
        [f"m_{term}_{stage}" for term in ("deviations", "prior") for stage in STAGES]
        + ["m_smooth", "f_smooth", "selectivity_prior", "recruit_deviations", "initial_smooth"]
    )
    fishery = single_capture
    recruits_moult = True
    millions_per_unit = 1.0

    data: ResearchData
    settings: ResearchSettings

    def population(self, params: Params) -> Population:
        data, p, curves = self.data, self.reported(params), self.curves(params)
        M = yearly_rate(jnp.exp(p["log_mean_m"]), p["m_deviation"].T[:-1])
        shares = split_shares(p["recruit_split"].T, len(data.growth))
        before = self.settings.share_before_fishery
        rates = Rates(
            natural_mortality=M[:, None],
            seasons=Seasons(before_fishery=before, after_moult=1 - before),
            fishing_mortality=(jnp.exp(p["log_f"]) * data.is_open)[:, None, None],
            selectivity=curves[_POT][None, None, None],
            retention=curves[RETENTION][:, None, None, None],
            discard_mortality=jnp.asarray(data.discard_mortality[:, None]),
            maturation=jnp.asarray(data.maturation[:, None]),
            recruits=recruits_at_size(p["log_recruits"], shares)[:, None],
        )
        initial = jnp.exp(p["log_initial_numbers"])[None]
        return Population(initial, jnp.asarray(data.growth[None]), yearly(rates, len(M)))

    def seen(self, params: Params, history: History) -> dict[str, Array]:
        surveyed = history.numbers[:, 0] * self.curves(params)[_SURVEY]
        catch = history.run.catch
        caught = jnp.stack([catch.retained, catch.discarded]).sum(axis=(2, 3, 4))
        numbers = jnp.vstack([surveyed.swapaxes(0, 1), jnp.pad(caught, ((0, 0), (0, 1), (0, 0)))])
        return {"totals": numbers.sum(axis=-1), "sizes": jnp.concatenate(numbers)}

    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        data, settings, p = self.data, self.settings, self.reported(params)
        d, given = p["m_deviation"], data.penalties
        from_prior = p["log_mean_m"] - jnp.log(given["m_median"])
        terms, kept = {}, unstated(self.priors, "log_mean_m") * np.ones(2)
        for i, stage in enumerate(STAGES):
            terms[f"m_deviations_{stage}"] = normal(d[i], settings.m_deviation_sd[i])
            terms[f"m_prior_{stage}"] = normal(from_prior[i], given["m_log_sd"][i], kept[i])
        terms["m_smooth"] = roughness(d, 2, self.frame.surveyed, given["m_smoothness"][:, None])
        terms["f_smooth"] = roughness(p["log_f"], 2, data.is_open, given["f_smoothness"])
        terms["selectivity_prior"] = normal(
            self.curves(params)[_SURVEY] - data.selectivity_mean, data.selectivity_sd
        )
        if not isinstance(settings.recruitment_sd, str):
            deviations = p["log_recruits"] - masked_mean(p["log_recruits"], data.recruits_seen)
            terms["recruit_deviations"] = normal(deviations, settings.recruitment_sd)
        if settings.initial_smoothness:
            terms["initial_smooth"] = roughness(
                p["log_initial_numbers"], 2, weight=settings.initial_smoothness
            )
        return terms

    def reported(self, params: Params) -> Params:
        """*Traced.* Fill in the elements that follow from the others."""
        data, filled = self.data, dict(params)
        d = params["m_deviation"] * data.varying_m
        if self.settings.quirks.m_deviation_sum:
            # The sum is the parameter, so its limit is a plain bound. The last year makes it up.
            d += data.last_varying_m * (params["m_deviation_sum"] - d.sum(axis=1))[:, None]
        filled["m_deviation"] = d
        yearly_names = ["log_recruits"]
        if self.settings.yearly_recruit_sizes:
            yearly_names.append("recruit_split")
        for name in yearly_names:  # recruits that no survey has seen are average ones
            mean = masked_mean(params[name], data.recruits_seen)[..., None]
            filled[name] = jnp.where(data.recruits_seen > 0, params[name], mean)
        return filled

    def curves(self, params: Params) -> Values:
        z, era = self.frame.sizes_mm, self.data.era
        if self.settings.survey_selectivity == "free":
            survey = params["survey_selectivity"]
        else:
            survey = logistic_mixture(
                z, params["survey_share"], params["survey_50_mm"], params["survey_slope"]
            )
        retention = logistic(
            z, params["retention_50_mm"][:, None], params["retention_slope"][:, None]
        )
        return {
            _SURVEY: survey,
            _SURVEY_PRIOR: jnp.asarray(self.data.selectivity_mean),
            _POT: logistic(z, params["capture_50_mm"], params["capture_slope"]),
            RETENTION: retention[era],
        }

    def prepare(self) -> None:
        self.layout = Layout(("male",), ("pot",))
        surveys, size = np.append(self.years, self.years[-1] + 1), {"size": self.stock.size_mm}
        self.data, self.observed = prepared(self.stock, self.settings, surveys, self.about)
        self.about.note(
            "males_only",
            "The research model leaves out females and bycatch in other fisheries, so its "
            "overfishing level covers males in the directed fishery alone.",
        )
        described = {
            _SURVEY: Quantity("Survey", "", size, "Selectivity"),
            _SURVEY_PRIOR: Quantity("Survey, prior mean", "", size, "Selectivity"),
            _POT: Quantity("Pot fishery", "", size, "Selectivity"),
            RETENTION: Quantity("Retention", "", {"year": self.years, **size}, "Selectivity"),
            RECRUITS: Quantity("Male recruits, at the moult", "millions", figure="Recruitment"),
        }
        self.finish(parameters(self.data, self.observed, self.settings, surveys), described)
