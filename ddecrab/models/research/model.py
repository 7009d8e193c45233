"""Male crab with yearly natural mortality by stage, observed ogives and a fixed growth matrix."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.compiling import compiled
from ddecrab.models.base import Prediction, Quantity
from ddecrab.models.parameters import Params
from ddecrab.models.research.data import SAMPLES, Data, prepared
from ddecrab.models.research.parameters import parameters
from ddecrab.models.research.settings import ResearchSettings
from ddecrab.models.size import likelihoods
from ddecrab.models.size.dynamics import Rates, yearly
from ddecrab.models.size.fishing import single_capture
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.grid import STAGES, normalised
from ddecrab.models.size.model import History, Population, SizeModel
from ddecrab.models.size.mortality import Seasons, yearly_rate
from ddecrab.models.size.outputs import Composition
from ddecrab.models.size.penalties import masked_mean, roughness
from ddecrab.models.size.recruitment import recruits_at_size, split_shares
from ddecrab.models.size.selectivity import logistic, logistic_mixture
from ddecrab.stocks.size import SizeStock

_DATA_TERMS = (
    *("index_immature", "index_mature", "catch_retained", "catch_discarded"),
    *(f"size_{name}" for name in SAMPLES),
)
_SCOPE = (
    "The research model leaves out females and bycatch in other fisheries, "
    "so its overfishing level covers males in the directed fishery alone."
)


class Research(SizeModel):
    """Numbers are in millions. Recruits arrive with the moult, straight after the fishery."""

    title = "Males-only research model"
    stock_type = SizeStock
    settings_type = ResearchSettings
    prior_terms = frozenset(
        [f"m_{term}_{stage}" for term in ("deviations", "prior") for stage in STAGES]
        + ["m_smooth", "f_smooth", "selectivity_prior", "recruit_deviations", "initial_smooth"]
    )
    fishery = single_capture
    recruits_moult = True
    millions_per_unit = 1.0

    data: Data
    settings: ResearchSettings

    def prepare(self, like: Self | None) -> None:
        span = (self.stock.first_year, self.stock.assessment_year)
        self.years = np.arange(*span) if like is None else like.years
        self.layout = Layout(sexes=("male",), fleets=("pot",))
        surveys = self.survey_years
        longer = None if like is None else like.data
        self.data, left_out = prepared(self.stock, self.settings, surveys, longer)
        self.parameters = parameters(self.data, self.settings, surveys)

        sample, year = self.data.rows
        is_index = sample < len(STAGES)
        self.observations = pd.DataFrame(
            {
                "series": np.array(list(SAMPLES.values()))[sample],
                "kind": np.where(is_index, "index", "catch"),
                "unit": "millions",
                "year": surveys[year],
                "time": surveys[year].astype(float),
                "value": self._observed(self.data),
                "log_scale": True,
            }
        )
        by_size = {"size": self.stock.size_mm}
        labels = {"survey": "Survey", "survey_prior": "Survey, prior mean", "pot": "Pot fishery"}
        curves = {
            f"selectivity_{name}": Quantity(label, axes=by_size, figure="Selectivity")
            for name, label in labels.items()
        }
        curves["retention"] = Quantity(
            "Retention", axes={"year": self.years, **by_size}, figure="Selectivity"
        )
        recruits = Quantity("Male recruits, at the moult", "millions", figure="Recruitment")
        self.describe(curves | {"recruits": recruits}, [_SCOPE], left_out)

    @property
    def survey_years(self) -> np.ndarray:
        return np.append(self.years, self.years[-1] + 1)

    def reported(self, params: Params) -> Params:
        """*Traced.* Fill in the elements that follow from the others."""
        data, filled = self.data, dict(params)
        d = params["m_deviation"] * data.varying_m
        if self.settings.quirks.m_deviation_sum:
            # The sum is the parameter, so its limit is a plain bound. The last year makes it up.
            d += data.last_varying_m * (params["m_deviation_sum"] - d.sum(axis=1))[:, None]
        filled["m_deviation"] = d
        yearly_names = ["log_recruits"] + ["recruit_split"] * self.settings.yearly_recruit_sizes
        for name in yearly_names:  # recruits that no survey has seen are average ones
            mean = masked_mean(params[name], data.recruits_seen)[..., None]
            filled[name] = jnp.where(data.recruits_seen > 0, params[name], mean)
        return filled

    def curves(self, params: Params) -> dict[str, Array]:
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
            "selectivity_survey": survey,
            "selectivity_survey_prior": jnp.asarray(self.data.selectivity_mean),
            "selectivity_pot": logistic(z, params["capture_50_mm"], params["capture_slope"]),
            "retention": retention[era],
        }

    def population(self, params: Params) -> Population:
        data, p, curves = self.data, self.reported(params), self.curves(params)
        M = yearly_rate(jnp.exp(p["log_mean_m"]), p["m_deviation"].T[:-1])
        shares = split_shares(p["recruit_split"].T, len(data.growth))
        before = self.settings.share_before_fishery
        rates = Rates(
            natural_mortality=M[:, None],
            seasons=Seasons(before_fishery=before, after_moult=1 - before),
            fishing_mortality=(jnp.exp(p["log_f"]) * data.is_open)[:, None, None],
            selectivity=curves["selectivity_pot"][None, None, None],
            retention=curves["retention"][:, None, None, None],
            discard_mortality=data.discard_mortality[:, None],
            maturation=data.maturation[:, None],
            recruits=recruits_at_size(p["log_recruits"], shares)[:, None],
        )
        initial = jnp.exp(p["log_initial_numbers"])[None]
        return Population(initial, data.growth[None], yearly(rates, len(M)))

    def sampled(self, params: Params, history: History) -> Array:
        """*Traced.* Return the numbers [sample, survey year, size] behind each of ``SAMPLES``."""
        seen = history.numbers[:, 0] * self.curves(params)["selectivity_survey"]
        catch = history.run.catch
        caught = jnp.stack([catch.retained, catch.discarded]).sum(axis=(2, 3, 4))
        return jnp.concatenate([seen.swapaxes(0, 1), jnp.pad(caught, ((0, 0), (0, 1), (0, 0)))])

    def terms(self, params: Params) -> dict[str, Array]:
        return self._data_terms(params) | self._penalties(params)

    def _data_terms(self, params: Params) -> dict[str, Array]:
        samples, offset = self.data.samples, self.settings.proportion_offset
        numbers = self.sampled(params, self.history(params))
        totals = likelihoods.lognormal(
            samples.total, numbers.sum(axis=-1), samples.sd, samples.fitted, axis=1
        )
        smallest = np.repeat([0.0, self.settings.quirks.smallest_catch_proportion], 2)
        o = samples.proportions
        n = samples.sample_size[..., None] * (o > smallest[:, None, None])
        sizes = likelihoods.multinomial(o, normalised(numbers), n, offset, axis=(1, 2))
        sizes -= likelihoods.multinomial(o, o, n, offset, axis=(1, 2))
        return dict(zip(_DATA_TERMS, [*totals, *sizes], strict=True))

    def _penalties(self, params: Params) -> dict[str, Array]:
        data, settings, p = self.data, self.settings, self.reported(params)
        d, given = p["m_deviation"], data.penalties
        from_prior = p["log_mean_m"] - jnp.log(given["m_median"])
        terms = {}
        for i, stage in enumerate(STAGES):
            terms[f"m_deviations_{stage}"] = likelihoods.normal(d[i], settings.m_deviation_sd[i])
            terms[f"m_prior_{stage}"] = likelihoods.normal(from_prior[i], given["m_log_sd"][i])
        terms["m_smooth"] = roughness(d, 2, data.known, given["m_smoothness"][:, None])
        terms["f_smooth"] = roughness(p["log_f"], 2, data.is_open, given["f_smoothness"])
        terms["selectivity_prior"] = likelihoods.normal(
            self.curves(params)["selectivity_survey"] - data.selectivity_mean, data.selectivity_sd
        )
        if not isinstance(settings.recruitment_sd, str):
            deviations = p["log_recruits"] - masked_mean(p["log_recruits"], data.recruits_seen)
            terms["recruit_deviations"] = likelihoods.normal(deviations, settings.recruitment_sd)
        if settings.initial_smoothness:
            terms["initial_smooth"] = roughness(
                p["log_initial_numbers"], 2, weight=settings.initial_smoothness
            )
        return terms

    def predict(self, params: Params) -> Prediction:
        sample, year = self.data.rows
        totals = self.sampled(params, self.history(params)).sum(axis=-1)
        return Prediction(totals[sample, year], jnp.asarray(self.data.samples.sd)[sample, year])

    def observed_compositions(self) -> dict[str, Composition]:
        samples = self.data.samples
        return {
            name: Composition(label, self.survey_years, observed, sample_size)
            for (name, label), observed, sample_size in zip(
                SAMPLES.items(), samples.proportions, samples.sample_size, strict=True
            )
        }

    def predicted_compositions(self, params: Params, history: History) -> dict[str, Array]:
        return dict(zip(SAMPLES, normalised(self.sampled(params, history)), strict=True))

    def resimulated(self, params: Params, rng: np.random.Generator) -> Self:
        samples, numbers = self.data.samples, np.asarray(_expected(self, params))
        errors = np.exp(samples.sd * rng.standard_normal(samples.sd.shape))
        proportions = [
            likelihoods.redrawn_proportions(rng, at_size, sample_size)
            for at_size, sample_size in zip(numbers, samples.sample_size, strict=True)
        ]
        redrawn = samples._replace(
            total=numbers.sum(axis=-1) * errors * samples.fitted, proportions=np.array(proportions)
        )
        data = self.data._replace(samples=redrawn)
        return self.with_data(data, self._observed(data))

    @staticmethod
    def _observed(data: Data) -> Any:
        totals = np.where(data.samples.fitted > 0, data.samples.total, np.nan)
        return totals[tuple(data.rows)]


@compiled()
def _expected(model: Research, params: Params) -> Array:
    return model.sampled(params, model.history(params))
