"""Yearly errors in the rates of a delay model: fitted as scores, and reported as themselves."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected
from ddecrab.models.delay.interacting import DelayWithSpecies
from ddecrab.models.delay.model import Extra
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.processes import Process, new_scores
from ddecrab.models.protocols import ErrorPath, Site, Stochastic

_LEVEL_KEPT = 0.05  # with none, the errors would have no density


class YearlyError(NamedTuple):
    """A stationary AR(1) process about zero, with a path for each area and group.

    Its parameters are flat lists, by area, group and year.
    """

    name: str  # as it is reported
    scores: str  # this and the next two name parameters
    sd: str
    persistence: str
    areas: tuple[str, ...] = ("",)
    groups: tuple[str, ...] = ("",)  # such as stages
    # If given, by year, the path loses nearly all of its weighted mean. The other parameters then
    # describe the average of those years, and need not share that with a level of the errors.
    centring: AnyArray | None = None

    def parameters(self, years: np.ndarray, pooled: Collection[str] = ()) -> dict[str, Parameter]:
        """Priors replace these starts. One that is ``pooled`` is the same in all areas."""

        def labels(*axes: Sequence[Any]) -> list[str]:
            return [":".join(str(x) for x in own if x != "") for own in product(*axes)]

        def of_process(name: str, **options: Any) -> Parameter:
            index = labels(("",) if name in pooled else self.areas, self.groups)
            start, named = (0.5, None) if index == [""] else (np.full(len(index), 0.5), index)
            return Parameter(start, lower=0.0, index=named, searched=False, **options)

        index = labels(self.areas, self.groups, years.tolist())
        return {
            self.sd: of_process(self.sd),
            self.persistence: of_process(self.persistence, upper=1.0, is_share=True),
            self.scores: Parameter(np.zeros(len(index)), index=index, is_score=True, random=True),
        }

    def process(self, params: Params) -> Process:
        """*Traced.* Its values broadcast to [area, group, year]."""
        σ, ρ = (params[x].reshape(-1, len(self.groups), 1) for x in (self.sd, self.persistence))
        return Process.stationary(0.0, σ, ρ)

    def path(self, params: Params, later_years: int = 0, key: Array | None = None) -> Array:
        """*Traced.* Return the errors [area, group, year], and go on for ``later_years``.

        Without a key those years have no new noise, and the last error fades.
        """
        z = self._by_year(params[self.scores])
        if later_years:
            later = new_scores(key, len(self.areas) * len(self.groups), later_years)
            z = jnp.concatenate([z, self._by_year(later)], axis=-1)
        return self._level_times(_LEVEL_KEPT, jnp.asarray(self.process(params).path(z)))

    def as_site(self, params: Params, shape: tuple[int, ...]) -> ErrorPath:
        """*Traced.* Describe the errors themselves, for a sampler that is not ours."""
        process = self.process(params)
        paths = len(self.areas) * len(self.groups)
        log_slope = 0.0 if self.centring is None else paths * np.log(_LEVEL_KEPT)

        def path(scores: Array) -> tuple[Array, Array]:
            x = self.path(params | {self.scores: scores})
            return x.ravel(), jnp.log(process.sd(x.shape[-1]) + 0 * x).sum() + log_slope

        def uncentred(errors: Array) -> Array:
            return self._level_times(1 / _LEVEL_KEPT, self._by_year(errors))

        def scores(errors: Array) -> Array:
            x = uncentred(errors)
            return jnp.ravel(process.noise(x) / process.sd(x.shape[-1]))

        site = Site(
            shape=shape,
            log_density=lambda x: -process.negative_log_density(uncentred(x)) - log_slope,
            drawn=lambda key: path(new_scores(key, *shape))[0],
            constrain=path,
            unconstrain=scores,
        )
        return ErrorPath(site, lambda x: {self.scores: scores(x)})

    def _level_times(self, factor: float, x: Array) -> Array:
        if self.centring is None:
            return x
        mean = x[..., : len(self.centring)] @ self.centring / self.centring.sum()
        return x + (factor - 1) * mean[..., None]

    def _by_year(self, values: Array) -> Array:
        return values.reshape(len(self.areas), len(self.groups), -1)


class DelayWithErrors(DelayWithSpecies[Extra], Stochastic):
    """A subclass has the ``parameters`` of its ``yearly_errors`` among its own. It gives each
    one's ``path`` to its equations, in ``inputs`` and ``continued``."""

    error_terms = frozenset({"process", "covariates"})

    @property
    @abstractmethod
    def yearly_errors(self) -> Sequence[YearlyError]:
        """*Traced*, so they must follow from the settings. There may be none."""

    @property
    def yearly_scores(self) -> tuple[str, ...]:
        return tuple(error.scores for error in self.yearly_errors)

    @property
    def error_sds(self) -> dict[str, str]:
        return {error.sd: error.persistence for error in self.yearly_errors}

    def describe_errors(self) -> None:
        """Call this after ``prepare_solves``."""
        self.about.has_process_error = bool(self.yearly_errors)
        for error in self.yearly_errors:
            self.about.labels[error.name] = self.parameters[error.scores].index or ()

    def expect(self, params: Params) -> Expected:
        seen, terms = super().expect(params)
        # The objectives of stored fits of one species lack the constant.
        scores, is_whole = (params[x] for x in self.yearly_scores), bool(self.layout.species)
        each = [normal(z, constants=is_whole) for z in scores]
        terms = {**terms, "process": jnp.asarray(sum(each))} if each else terms
        covariates = {"covariates": normal(params["z_x"])} if "z_x" in params else {}
        return Expected(seen, {**terms, **covariates})

    def reported(self, params: Params) -> Params:
        scores = [error.scores for error in self.yearly_errors]
        others = {name: x for name, x in params.items() if name not in scores}
        return others | {error.name: error.path(params).ravel() for error in self.yearly_errors}

    def with_new_effects(self, params: Params, rng: np.random.Generator) -> Params:
        drawn: dict[str, Any] = {}
        for name in (error.scores for error in self.yearly_errors):
            own = self.parameters[name]
            drawn[name] = np.where(own.free, rng.standard_normal(own.shape), params[name])
        return params | drawn

    @property
    def error_names(self) -> dict[str, str]:
        """Scores stay as they are if the user has stated something of them, or there is no noise
        from which to work them out."""
        stated = {key.partition("[")[0] for _, key, _ in self.settings.statements()}
        return {
            error.scores: error.name
            for error in self.yearly_errors
            if error.scores not in stated
            and np.all(self.parameters[error.sd].start > 0)
            and np.all(self.parameters[error.persistence].start < 1)
        }

    def error_paths(self, params: Params) -> dict[str, ErrorPath]:
        return {
            error.name: error.as_site(params, self.parameters[error.scores].shape)
            for error in self.yearly_errors
            if error.scores in self.error_names
        }
