"""The general size-structured model, as GMACS has it, for any crab stock."""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Phase
from ddecrab.models.relatives import changed
from ddecrab.models.size import seasons
from ddecrab.models.size.dynamics import History, Outlook, Population
from ddecrab.models.size.gmacs import biology, curves, fishing, preparation, search
from ddecrab.models.size.gmacs.data import SeasonalData
from ddecrab.models.size.gmacs.design import GeneralDesign, GeneralProcesses
from ddecrab.models.size.gmacs.growth_data import recaptured
from ddecrab.models.size.gmacs.parameters import ABSENT
from ddecrab.models.size.gmacs.seasonal import SeasonalModel
from ddecrab.models.size.gmacs.settings import GeneralSettings, completed, possible_versions
from ddecrab.models.size.gmacs.structure import Structure
from ddecrab.models.size.gmacs.tables import padded
from ddecrab.models.size.penalties import masked_mean, smoothness
from ddecrab.models.size.seasons import SeasonalRates
from ddecrab.runtime.compiling import compiled

_NONE_THERE = np.exp(-100.0)  # in each cell of a stock that starts empty
_SAME_OBJECTIVE = 0.01  # ours and the run's own, at its estimates
_HOLD = 100.0  # on the mean of η, which has no other effect, and so is 0 at any optimum


class Gmacs(SeasonalModel):
    """Any seasons, fleets, sexes, and states of maturity and shell, as ``[structure]`` has them."""

    title = "Size-structured model, as in GMACS"
    prior_terms = frozenset({"recruitment", "penalties", "priors", "initial"})
    most_projected_f = 200.0  # F_MSY can be 60, where few mature males are big enough to land

    data: SeasonalData[GeneralProcesses]
    settings: GeneralSettings
    design: GeneralDesign  # not for traced code

    def prepare(self) -> None:
        asked, facts = completed(self.settings, self.stock), self.whole.facts
        versions = possible_versions(self.whole, asked.version)
        self._lay_out(asked, versions[0])
        if "run" in facts and not (asked.version or "version" in facts["run"]):
            versions = preparation.not_ruled_out(self.design, versions, self.published())
            rivals = preparation.rivals(self.design, asked.quirks, versions)
            matched = self._matching(asked, rivals)
            left = preparation.rivals(self.design, asked.quirks, matched, unseen=True) or rivals
            basis = "guess" if len(left) > 1 else "objective" if matched else "layout"
            self._lay_out(asked.model_copy(update={"version_basis": basis}), (matched or left)[0])
        if asked.start == "published":
            self.parameters = preparation.held_at_estimates(self.design)
        preparation.describe(self.design, self.parameters, self.about)
        self.finish(self.parameters, preparation.curve_quantities(self.design))

    def _lay_out(self, asked: GeneralSettings, version: str) -> None:
        settled = {"version": version, "quirks": asked.quirks.of_version(version)}
        self.settings = asked.model_copy(update=settled)
        self.design = design = GeneralDesign(self.stock, self.whole, self.settings)
        self.data, self.layout = design.data, design.layout
        self.observed, self.parameters = design.observed, design.parameters

    def _matching(self, asked: GeneralSettings, rivals: list[str]) -> list[str]:
        """Return the versions under which the run's estimates give the run's objective."""
        printed = self.whole.rows("published", quantity="objective", element="total")["value"]
        estimates = self.published()
        if len(rivals) < 2 or printed.empty or not estimates:
            return []
        matched = []
        for version in rivals:
            trial = changed(self)
            trial._lay_out(asked, version)
            trial.settings = self.settings  # the quirks are in its arrays, so one program serves
            if abs(_objective(trial, estimates) - printed.iloc[0]) < _SAME_OBJECTIVE:
                matched.append(version)
        return matched

    @property
    def structure(self) -> Structure:
        return cast(Structure, self.settings.structure)

    def population(self, params: Params) -> Population:
        own, structure, layout = self.data.processes, self.structure, self.layout
        years, edges_mm = len(self.frame.fished), np.array(layout.edges_mm)
        forms = [structure.growth[sex] for sex in layout.sexes]
        sexes = zip(forms, own.moults, layout.largest_class, strict=True)
        growth = jnp.stack([biology.growth_matrices(params, *one, edges_mm) for one in sexes], 1)
        moults = [biology.moult_chances(params, x, years, self.frame.sizes_mm) for x in own.moults]
        p, ρ = (jnp.stack(chances, axis=1) for chances in zip(*moults, strict=True))
        leading = biology.leading(params, own.recruits)
        classes = tuple(structure.recruitment.classes[sex] for sex in layout.sexes)
        sizes = biology.recruit_sizes(leading, structure.recruitment.sizes, classes, edges_mm)
        rates = self.rates(
            params,
            natural_mortality=biology.natural_mortality(params, own.deaths),
            growth_period=own.growth_period,
            moulting=p,
            maturation=ρ,
            recruits=biology.recruit_numbers(params, own.recruits, len(sizes))[..., None] * sizes,
        )
        x = padded(params, "log_initial")[own.initial]
        match structure.initial:
            case "numbers":
                first = jnp.exp(x)
            case "shares":
                first = jnp.exp(leading["log_initial_total"]) * jax.nn.softmax(x, axis=None)
            case "empty":
                first = jnp.full(x.shape, _NONE_THERE)
            case _:
                by_sex = rates.recruits[0].sum(axis=-1, keepdims=True)
                is_even = self.settings.quirks.unfished_sexes == "even"
                shares = 1 / len(sizes) if is_even else by_sex / by_sex.sum()
                unfished = jax.tree.map(lambda values: values[0], rates)._replace(
                    recruits=jnp.exp(leading["log_unfished"]) * shares * sizes,
                    fishing_mortality=0 * rates.fishing_mortality[0],
                )
                first = seasons.equilibrium(layout.calendar, growth, unfished)
        return Population(first, growth, rates)

    def fishing_mortality(self, params: Params) -> Array:
        return fishing.fishing_mortality(params, self.data.processes.f, self.data.effort)

    def usual_f(self, params: Params, F: Array) -> Array:
        weights, alike = self.frame.averaging.bycatch, self.layout.tier4_fleets > 1
        return fishing.usual_f(params, self.data.processes.f, self.data.effort, F, weights, alike)

    def curve_rows(self, params: Params) -> tuple[Array, AnyArray, AnyArray]:
        own = self.data.processes.curves
        bank = curves.bank(params, self.layout.families, own, self.frame.sizes_mm)
        return bank, own.selectivity, own.retention

    def with_catchability(self, params: Params, seen: dict[str, Array]) -> dict[str, Array]:
        own, q = self.data.processes, jnp.append(params["q"], 1.0)
        variance = jnp.log1p(jnp.exp(2 * params["log_extra_cv"]))[own.extra_cv]
        sizes = {name: q[own.q[name], None] * seen[name] for name in self.data.sampled.sizes}
        return seen | sizes | {"index": jnp.stack([q[own.q["index"]] * seen["index"], variance])}

    def seen(self, params: Params, history: History) -> dict[str, Array]:
        own, (s, r) = self.data.processes, self.selectivity(params)
        seen = self.sampled(params, history.run, s, r)
        if own.releases is not None:
            first = history.population.growth[0], history.population.rates.moulting[0]
            seen["tags"] = recaptured(own.releases, self.layout.years_at_liberty, *first, s)
        if own.moulted:
            seen["growth"] = self._increments(params)
        return seen

    def _increments(self, params: Params) -> Array:
        own, parts = self.data.processes, []
        for sex, moults, measured in zip(self.layout.sexes, own.moults, own.moulted, strict=True):
            if len(measured.size_mm):
                form = self.structure.growth[sex].increment
                a = params["growth"][moults.increment[0]]
                mean, scale = biology.increment_mm(form, a, *measured)
                mean = jnp.maximum(mean, biology.LEAST_INCREMENT_MM)
                parts.append(jnp.stack([mean, scale + 0 * mean]))
        both = jnp.hstack(parts)
        return both if self.structure.increment_errors == "gamma" else both[0]

    def terms_without_data(self, params: Params, rates: SeasonalRates) -> dict[str, Array]:
        spread = jnp.zeros(())
        if self.structure.initial == "shares":  # Σ x² over the estimated logits
            is_estimated = self.data.processes.penalised.estimated["log_initial"]
            spread = jnp.sum(jnp.where(is_estimated, params["log_initial"], 0) ** 2)
        return {
            "recruitment": self._recruitment_density(params),
            "penalties": self._fishing_penalties(params, rates.fishing_mortality)
            + self._other_penalties(params, rates.recruits.sum(axis=-1)),
            "priors": self.prior_density(params),
            "initial": spread,
        }

    def _recruitment_density(self, params: Params) -> Array:
        """*Traced.* Return the density of the recruits' deviations, and of their sex ratio."""
        own, fished = self.data.processes, self.frame.fished
        named, estimated = biology.leading(params, own.recruits), own.recruits.is_centred
        ε = padded(params, "recruit_deviation")[own.recruits.deviations]
        ε += own.penalised.recruit_offset
        σ, ϱ = jnp.exp(named["log_sd"]), named["autocorrelation"]
        # GMACS reads the bias correction of two years alone.
        bias = own.penalised.bias[np.minimum(np.arange(len(ε)), 1)]
        d = ε - ϱ * jnp.append(0.0, ε[:-1]) + bias * σ**2 / 2
        drift = masked_mean(padded(params, "logit_male_share")[own.recruits.male_shares], estimated)
        η = biology.male_logits(params, own.recruits)
        shares = normal(η, 2.0, fished * estimated.max(), constants=True) + _HOLD * drift**2
        return normal(d, σ, fished, constants=True) + shares

    def _fishing_penalties(self, params: Params, F: Array) -> Array:
        """*Traced.* Return the weighted sum of those on F [year, season, fleet, sex]."""
        data, weights, total = self.data, self.structure.penalties, jnp.zeros(())
        own, fished = data.processes.penalised.fisheries, data.frame.fished
        by_sex = (("", "log_f"), ("female_", "log_female_ratio"))
        for (prefix, name), places in zip(by_sex, data.processes.f.deviations, strict=False):
            by_fleet = places.reshape(-1, places.shape[-1]).T
            δ = padded(params, f"{name}_deviation")[by_fleet]
            means = masked_mean(δ, by_fleet != ABSENT)
            total += weights.f_deviations * own[f"{prefix}f_deviations"] @ means**2
            spread = f"{prefix}f_spread"
            total += getattr(weights, spread) * own[spread] @ (δ**2).sum(1)
        if weights.mean_f:
            target = jnp.stack([own["mean_f"], own["female_ratio"] + 1e-14][: F.shape[-1]], axis=-1)
            counted = data.effort.is_open.max(axis=0)[..., None] * (target > 0)
            ratio = F.sum(axis=0) / fished.sum() / jnp.where(target > 0, target, 1)
            log_ratio = jnp.log(jnp.where(counted > 0, ratio, 1))
            total += weights.mean_f * normal(log_ratio, own["mean_f_sd"][:, None], counted, True)
        return total

    def _other_penalties(self, params: Params, recruits: Array) -> Array:
        """*Traced.* Return the weighted sum of the rest. Recruits are [year, sex]."""
        own, fished, total = self.data.processes, self.frame.fished, jnp.zeros(())
        weights = self.structure.penalties
        if weights.recruitment:
            ε = padded(params, "recruit_deviation")[own.recruits.deviations]
            is_estimated = own.penalised.estimated["recruit_deviation"].any()
            total += weights.recruitment * is_estimated * smoothness(ε, fished)
        if weights.sex_ratio and recruits.shape[1] == 2:
            males, females = fished @ recruits
            total += weights.sex_ratio * jnp.log(females / males) ** 2
        for family, members in zip(self.layout.families, own.curves.members, strict=True):
            if family.form == "free" and weights.selectivity:
                logs = curves.log_parameters(params, family, members)
                total += weights.selectivity * smoothness(logs)
        if weights.initial_numbers:
            initial = padded(params, "log_initial")[own.initial]
            total += weights.initial_numbers * smoothness(initial)
        if "deviation" in params:
            sd = own.penalised.deviation_sd
            total += weights.deviations * normal(params["deviation"], sd, sd > 0, constants=True)
        return total

    @property
    def directed_fleets(self) -> list[str]:
        return fishing.directed_fleets(self.stock.tables["catches"], self.structure)

    def proxy_mortality(self, params: Params, outlook: Outlook) -> Array:
        return params["m"][self.data.processes.deaths.first]

    @property
    def proxy_mortality_label(self) -> str:
        return "the base M of mature males"

    def reported(self, params: Params) -> Params:
        if "logit_male_share" not in params:
            return params
        own, η = self.data.processes.recruits, padded(params, "logit_male_share")
        η = η.at[own.male_shares].set(biology.male_logits(params, own))
        return params | {"logit_male_share": η[:-1]}

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        own, start = self.published(), self.settings.start
        if own is None or start == "control" or self.stock is not self.whole:  # they saw later data
            return [typical]
        return [own] if start == "published" else [typical, own]

    def approaches(self) -> list[list[Phase]]:
        if self.settings.start == "published" and self.stock is self.whole:
            return [[]]
        return search.approaches(self.design, self.parameters)

    def moves(self) -> list[Callable[[Params], Params]]:
        return search.moves(self.design, self.parameters)

    def published(self) -> Params | None:
        return search.published(self.whole, self.parameters)

    def printed(self) -> pd.DataFrame | None:
        """GMACS prints F by fleet, and ours is the sum over the directed ones."""
        rows = self.stock.tables["published"]
        if rows.empty:
            return None
        directed = [name for name, own in self.structure.fisheries.items() if own.directed]
        by_fleet = rows[rows["element"].isin(directed) & rows["quantity"].str.startswith("fleet_")]
        sums = by_fleet.groupby("quantity")["value"].sum().reset_index()
        quantities = [name.removeprefix("fleet_") for name in sums["quantity"]]
        return pd.concat([rows, sums.assign(quantity=quantities, element="")])


@compiled()
def _objective(model: Gmacs, params: Params) -> Array:
    return model.objective(params)
