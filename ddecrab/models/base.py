"""What every model gives, so that inference, advice, checks and reports are written once."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models import observation
from ddecrab.models.about import About
from ddecrab.models.harvest import Harvest, Projection
from ddecrab.models.observation.totals import Prediction
from ddecrab.models.outputs import Key
from ddecrab.models.parameters.densities import Density
from ddecrab.models.parameters.space import Parameter, Params, Space, element_names
from ddecrab.settings import Settings
from ddecrab.stocks.base import Stock

Values = dict[Key, Array]


class Expected(NamedTuple):
    """What one set of parameters implies."""

    seen: Mapping[str, Array]  # what each of ``Model.observed`` saw, before any error
    # The negative log density of processes and penalties. A term that has the name of an
    # observation's term adds to it.
    terms: Mapping[str, Array] = {}


class Maker(Protocol):
    """What prepares a model on a stock: its class, or a user's `DelayModel`."""

    @property
    def settings_type(self) -> type[Settings]: ...

    def __call__(
        self, stock: Stock, settings: Settings, engine: str | None = ..., whole: Stock | None = ...
    ) -> "Model": ...


class Model(ABC):
    """A stock and settings, prepared for computation. protocols.py has what some can do besides.

    A model is a JAX pytree. Pass it to a compiled function as an argument, and all models with
    equal settings and array shapes share one compilation: that is what makes peels cheap.
    """

    title: str
    stock_type: ClassVar[type[Stock]]
    settings_type: ClassVar[type[Settings]]
    methods: tuple[str, ...]  # of "nuts" and "mle"; the first is the default
    engines: tuple[str, ...] = ("jax",)  # the first is the default
    prior_terms: frozenset[str] = frozenset()  # the terms that hold no data
    # Do the results of draws about an optimum follow its tangent? See size/linearising.py.
    follows_tangent = False
    lanes = 1  # so many sets of parameters cost little more together than one alone
    most_projected_f: ClassVar[float] = 20.0
    msy_follows_habitat = False  # are MSY and B_MSY in proportion to it?
    links_areas = False  # does it fit several areas as one stock?
    reads: Literal["any", "biomass", "stages"] = "any"  # the indices that it needs
    refit_method: str | None = None  # in a trial of rules, if not the usual one
    is_users = False  # are its equations a user's, which no stored result holds?
    can_run = True  # false for such a result, until it is given its equations again

    # Methods marked *traced* may read these four, ``settings`` and ``engine``.
    observed: Mapping[str, Any] = {}  # the data that are fitted: see the package observation
    priors: Mapping[str, Density] = {}  # by parameter
    data: Any = None  # a pytree of all other arrays that come from the stock
    layout: Any = None  # whatever else decides the shape of the computation; it must be hashable

    # A subclass narrows these to its ``stock_type`` and ``settings_type``.
    stock: Any
    whole: Any
    settings: Any
    parameters: dict[str, Parameter]

    def __init__(
        self,
        stock: Stock,
        settings: Settings,
        engine: str | None = None,
        whole: Stock | None = None,
    ) -> None:
        """Prepare ``stock``. If it is a peel of ``whole``, that gives the arrays their shapes."""
        self.stock, self.whole = stock, stock if whole is None else whole
        self.settings, self.engine, self.about = settings, engine or self.engines[0], About()
        self.prepare()
        observation.note_zeros(self.observed, self.about)

    @abstractmethod
    def prepare(self) -> None:
        """Set ``parameters``, the four traced attributes and ``about``, or raise InputError."""

    @abstractmethod
    def expect(self, params: Params) -> Expected:
        """*Traced.* Run the stock through its history, and return what was there to observe."""

    @abstractmethod
    def series(self, params: Params, fishing: ArrayLike) -> Values:
        """*Traced.* Return BIOMASS, CATCH, FISHING_MORTALITY and any other yearly values.

        ``fishing`` multiplies all fishing: 1 is the history, 0 the stock never fished.
        """

    @abstractmethod
    def reference_points(self, params: Params) -> dict[str, Array]:
        """*Traced.* Return k_kt, and msy_kt, b_msy_kt, f_msy and mean_unfished_kt if any."""

    @abstractmethod
    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        """*Traced.* Continue past the data. One key gives one future; None gives no errors."""

    # A model may leave all the methods from here to ``years`` as they are.

    def details(self, params: Params) -> Values:
        """*Traced.* Return outputs that are not yearly series, such as curves over size."""
        return {}

    def by_fishery(self, params: Params) -> Values:
        """*Traced.* Return each fishery's footprint on each species, if the model has species."""
        return {}

    def reported(self, params: Params) -> Params:
        """*Traced.* Return the parameters as users know them, if we fit a transform of those."""
        return params

    @classmethod
    def built(cls, stock: Stock, settings: Settings, engine: str | None = None) -> "Model":
        """Return the model that a user means by these settings, if it has several forms."""
        return cls(stock, settings, engine)

    @classmethod
    def require_feasible(cls, stock: Stock, settings: Settings) -> None:
        """Refuse a new run before any slow work. A stored fit is not asked."""
        return

    def require_usable(self) -> None:
        """Refuse a new run once it is prepared. A stored fit is not asked."""
        return

    @classmethod
    def surveys_of(cls, settings: Any) -> list[tuple[str, str, str]]:
        """Return the series, measure and unit of each index of a run without a stock."""
        return [("biomass", "biomass", "kt")]

    @classmethod
    def settings_without_stock(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return what such a run takes in place of the preset, unless it is ``given``."""
        return {}

    @classmethod
    def areas_in(cls, settings: Any) -> list[str]:
        """Return the areas that the settings name."""
        return []

    @classmethod
    def species_in(cls, settings: Any, stock: Stock | None = None) -> list[str]:
        """Return the species that the settings name, if the model is one of several."""
        return []

    @classmethod
    def fisheries_in(cls, settings: Any) -> dict[str, str]:
        """Return the fisheries of such a model, each with the species that it lands."""
        return {name: name for name in cls.species_in(settings)}

    @property
    def advised_stock(self) -> Stock:
        """The data of the stock that the advice is for. A species stands in it as an area would."""
        return self.stock

    @property
    def yearly_scores(self) -> tuple[str, ...]:
        """The parameters that each replicate of such a run draws as standard normals."""
        return ()

    @property
    def error_sds(self) -> dict[str, str]:
        """The parameter that is the sd of each of those errors, with that of any persistence."""
        return {"sigma_p": ""} if self.yearly_scores else {}

    def drawn_surveys(self, params: Params, seen: Any, rng: np.random.Generator) -> dict[str, Any]:
        """Return the ``value`` of each row of its surveys, with errors, and any ``sd``."""
        index = self.observed["surveys"]
        return {"value": index.drawn(index.predict(params, seen), rng.standard_normal)}

    def settings_to_refit(self, simulated: Stock) -> dict[str, Any]:
        """Return any settings that a fit to those surveys needs."""
        return {}

    def for_method(self, method: str) -> "Model":
        """Return the same model, in the variables that suit this method of inference."""
        return self

    def for_simulation(self) -> "Model":
        """Return the same model, in the variables that suit a run from given parameters."""
        return self

    def quick(self) -> Self:
        """Return the model on the engine that suits many thousands of runs."""
        return self

    def ready_to_project(self, years: int, optimum: Params | None = None) -> Self:
        """Return the model with what ``project`` needs for so many years in its ``data``.

        ``optimum`` is given if the draws will come from the normal approximation about it.
        """
        return self

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        """Return better points than ``typical`` from which to search. Note any that is a result."""
        return [typical]

    def floors(self, params: Params) -> Params:
        """*Traced.* Return values under which some parameters are impossible, given the others.

        The sampler measures such a parameter from its floor, and so never strikes that wall.
        """
        return {}

    def admits(self, params: Params) -> Array:
        """*Traced.* Tell whether ``params`` are possible. The sampler keeps no draw that is not."""
        return jnp.asarray(True)

    def with_new_effects(self, params: Params, rng: np.random.Generator) -> Params:
        """Return ``params`` with any random effects drawn anew from their processes."""
        return params

    def coming_biomass_kt(self, params: Params) -> Array | None:
        """*Traced.* Return next year's biomass, if that is read before any of its catch."""
        return None

    def scenario(self, params: Params, fishing: ArrayLike, habitat: Array) -> tuple[Values, Array]:
        """*Traced.* Return ``series`` under another habitat, and the least state if it can be < 0.

        ``habitat`` multiplies it in the first year and in the last, and linearly between them.
        """
        return self.series(params, fishing), jnp.zeros(())

    def lowest_state(self, params: Params) -> Array:
        """*Traced.* Return the least state at any time, in a model where it can be negative."""
        return jnp.zeros(())

    @property
    def years(self) -> np.ndarray:
        """The year of each element of ``series``. A peel keeps them all, and masks the last."""
        return self.whole.years

    @property
    def last_year(self) -> int:
        """The last of ``years`` that is not masked."""
        return int(self.stock.years[-1])

    @property
    def has_landings(self) -> np.ndarray:
        """Whether each of ``years`` had any. A model may predict a trace where it had none."""
        return np.ones(len(self.years), bool)

    @property
    def maker(self) -> Maker:
        """What prepares the same model on other data."""
        return cast(Maker, type(self))

    def starts(self, rng: np.random.Generator) -> list[Params]:
        """Return ``guesses``, but for the elements that are fixed or were given a start."""
        own = self.parameters
        typical: Any = {name: np.asarray(one.start) for name, one in own.items()}
        kept = {name: one.start_is_given | ~np.asarray(one.free) for name, one in own.items()}
        return [
            typical | {name: np.where(kept[name], typical[name], guess[name]) for name in own}
            for guess in self.guesses(typical, rng)
        ]

    @property
    def observations(self) -> pd.DataFrame:
        """A row for each index or catch that is fitted. A masked value is NaN."""
        return observation.table(self.observed)

    def predict(self, params: Params) -> Prediction:
        """*Traced.* Return what the model expects for each row of ``observations``."""
        return observation.predicted(self.observed, params, self.expect(params).seen)

    def terms(self, params: Params) -> dict[str, Array]:
        """*Traced.* Return the named parts of the negative log density, less ``priors``."""
        seen, own = self.expect(params)
        return observation.added(observation.scores(self.observed, params, seen), own)

    def components(self, params: Params) -> dict[str, Array]:
        """*Traced.* Return ``terms``, with a term ``prior_<name>`` for each of ``priors``."""
        return self.terms(params) | {
            f"prior_{name}": -jnp.sum(prior.log_prob(params[name]))
            for name, prior in self.priors.items()
        }

    def objective(self, params: Params) -> Array:
        """*Traced.* Return the negative log density of data and parameters together."""
        return jnp.asarray(sum(self.components(params).values()))

    def numpyro_model(self) -> None:
        """Express the same density as a NumPyro model, with a deterministic site per parameter."""
        import numpyro
        from numpyro.distributions import ImproperUniform, constraints

        space = Space.of(self.parameters)
        flat = ImproperUniform(constraints.real, (), space.start.shape)
        vector, log_jacobian = space.box.constrain(numpyro.sample("unconstrained", flat))
        params = {k: numpyro.deterministic(k, v) for k, v in space.unflatten(vector).items()}
        numpyro.factor("density", log_jacobian - self.objective(params))

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        arrays = (OrderedDict(self.observed), dict(self.priors), self.data)
        return arrays, (_Frozen(self.settings), self.engine, self.layout)

    @classmethod
    def _unflatten(cls, static: tuple[Any, ...], arrays: Any) -> Self:
        model = object.__new__(cls)
        model.settings, model.engine, model.layout = static[0].settings, *static[1:]
        model.observed, model.priors, model.data = arrays
        return model


@dataclass(frozen=True)
class _Frozen:
    """Makes settings hashable, even those that hold lists and tables."""

    settings: Settings

    def __hash__(self) -> int:
        return hash(type(self.settings))


def reported_names(model: Model, name: str, shape: tuple[int, ...]) -> list[str]:
    """Name each element of a reported parameter of this shape."""
    fitted = model.parameters.get(name) or model.parameters.get(f"log_{name}")
    index = model.about.labels.get(name, fitted.index if fitted else None)
    # A model may report a parameter at full length that it fits with an element less.
    return element_names(
        name, shape, index if index is not None and shape[-1:] == (len(index),) else None
    )
