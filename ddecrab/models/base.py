"""What every model offers, so that inference, advice, checks and reports are written once."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from ddecrab.compiling import compiled
from ddecrab.errors import InputError
from ddecrab.models.densities import Density
from ddecrab.models.parameters import Parameter, Params, Space, element_names
from ddecrab.settings import Settings
from ddecrab.stocks.base import Stock


@dataclass(frozen=True)
class Quantity:
    """How to read one named output. ``axes`` maps each dimension to its coordinates."""

    label: str
    unit: str = ""
    axes: Mapping[str, Any] = field(default_factory=dict)
    figure: str = ""  # yearly series that name the same figure are drawn in it, a panel each
    positive: bool = True  # intervals from a covariance are then lognormal


class Prediction(NamedTuple):
    """For each row of ``Model.observations``: its median, and the sd of its residual."""

    expected: Array  # in the units of the data
    sd: Array  # of the logarithm, where the row says ``log_scale``


class Harvest(NamedTuple):
    """A plan for the years after the data. Years with ``by_rate`` set fish at a rate."""

    level: Array  # per year: landed kt, or fishing mortality as ``series`` defines it
    by_rate: Array  # per year, boolean
    fishing: Array  # 1, or 0 for a stock that was never fished, past or future
    habitat: Array  # per year, as a multiple of its value in the last data year
    as_share: Any = False  # rates are the series ``harvest_rate``, in a model that has it


class Projection(NamedTuple):
    """One value per projected year, at the time of year that ``series`` uses."""

    biomass_kt: Array
    catch_kt: Array
    fishing_mortality: Array
    collapsed: Array  # the stock could not supply the catch, that year or before


class Model(ABC):
    """A stock and settings, prepared for computation.

    A model is a JAX pytree whose leaves are ``data`` and ``priors``. Pass it to a compiled
    function as an argument, and all models with equal ``settings``, ``engine``, ``layout`` and
    array shapes share one compilation: that is what makes peels and refits cheap. Methods marked
    *traced* may therefore read those five attributes and no others.
    """

    title: ClassVar[str]
    stock_type: ClassVar[type[Stock]]
    settings_type: ClassVar[type[Settings]]
    methods: ClassVar[tuple[str, ...]]  # of "nuts" and "mle"; the first is the default
    engines: ClassVar[tuple[str, ...]] = ("jax",)  # the first is the default
    parameter_units: ClassVar[Mapping[str, str]] = {}  # of those with a prior, for figures
    prior_terms: ClassVar[frozenset[str]] = frozenset()  # the terms that hold no data

    data: Any  # a pytree of every array that comes from the stock
    priors: Mapping[str, Density] = {}  # by parameter name
    layout: Hashable = None  # whatever else decides the shape of the computation

    parameters: dict[str, Parameter]
    years: np.ndarray  # the year of each element of ``series``, padding included
    times: np.ndarray  # the same in decimal years
    fortnights: np.ndarray = np.zeros(0)  # the times of ``within_year``
    quantities: dict[str, Quantity]  # one for each key of ``series`` and of ``details``
    # A row per index or catch total that is fitted. Columns: series, kind ("index" or "catch"),
    # unit, year, time, value (NaN in padding), log_scale.
    observations: pd.DataFrame
    warnings: tuple[str, ...] = ()  # what it assumed or left out, and may change the advice
    notes: tuple[str, ...] = ()  # the other caveats that every report of this model should carry
    projection_notes: tuple[str, ...] = ()  # what ``project`` assumes
    lanes: int = 1  # so many sets of parameters cost little more together than one alone
    has_fishery: bool = True
    has_habitat: bool = False  # does ``Harvest.habitat`` have any effect?

    def __init__(
        self, stock: Any, settings: Any, engine: str | None = None, like: Self | None = None
    ) -> None:
        """Prepare ``stock``. With ``like``, pad a shorter stock to that model's array shapes."""
        self.stock = stock
        self.settings = settings
        self.engine = engine or self.engines[0]
        self.prepare(like)

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    @abstractmethod
    def prepare(self, like: Self | None) -> None:
        """Set the attributes above from ``stock`` and ``settings``, or raise InputError."""

    @abstractmethod
    def terms(self, params: Params) -> dict[str, Array]:
        """*Traced.* Return the named parts of the negative log density, less ``priors``."""

    @abstractmethod
    def series(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        """*Traced.* Return yearly values: biomass_kt, fishing_mortality, catch_kt and others.

        ``fishing`` multiplies all fishing: 1 is the history, 0 the stock never fished.
        """

    @abstractmethod
    def predict(self, params: Params) -> Prediction:
        """*Traced.* Return what the model expects for each row of ``observations``."""

    @abstractmethod
    def reference_points(self, params: Params) -> dict[str, Array]:
        """*Traced.* Return k_kt (for the status zones), and msy_kt, b_msy_kt, f_msy if any."""

    @abstractmethod
    def project(self, params: Params, harvest: Harvest, key: Array) -> Projection:
        """*Traced.* Continue past the data. The same key gives the same future environment."""

    @abstractmethod
    def resimulated(self, params: Params, rng: np.random.Generator) -> Self:
        """Return this model with every observation redrawn from its likelihood at ``params``."""

    def details(self, params: Params) -> dict[str, Array]:
        """*Traced.* Return outputs that are not yearly series, such as curves over size."""
        return {}

    def within_year(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        """*Traced.* Return the same as ``series`` at ``fortnights``, if the model has any."""
        return {}

    def lowest_state(self, params: Params, fishing: ArrayLike = 1.0) -> Array:
        """*Traced.* Return the least abundance at any time, in a model where it can be negative."""
        return jnp.zeros(())

    def scenario(
        self, params: Params, fishing: ArrayLike, habitat: Array
    ) -> tuple[dict[str, Array], Array]:
        """*Traced.* Return ``series`` and ``lowest_state`` under another habitat.

        ``habitat`` multiplies it in the first year and in the last, and linearly between them.
        """
        return self.series(params, fishing), self.lowest_state(params, fishing)

    def with_new_effects(self, params: Params, rng: np.random.Generator) -> Params:
        """Return ``params`` with any random effects drawn anew from their processes."""
        return params

    def reported(self, params: Params) -> Params:
        """*Traced.* Return the parameters as users know them, if we fit a transform of those."""
        return params

    def index_of(self, name: str) -> Sequence[Any] | None:
        """Return the labels along a reported parameter's last axis, unless they are 1, 2, ..."""
        return self.parameters[name].index if name in self.parameters else None

    def element_names(self, name: str, shape: tuple[int, ...]) -> list[str]:
        """Name each element of a reported parameter of this shape."""
        index = self.index_of(name)
        # A model may report a parameter at full length that it fits with an element less.
        labelled = index is not None and shape[-1:] == (len(index),)
        return element_names(name, shape, index if labelled else None)

    def starts(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        """Return points from which to search for the optimum. None may come from a result."""
        return [{name: np.asarray(spec.start) for name, spec in self.parameters.items()}]

    def admits(self, params: Params) -> Array:
        """*Traced.* Tell whether ``params`` are possible. The sampler keeps no draw that is not."""
        return jnp.asarray(True)

    def floors(self, params: Params) -> Params:
        """*Traced.* Return values under which some parameters are impossible, given the others.

        The sampler measures such a parameter from its floor, and so never strikes that wall.
        """
        return {}

    def sketch(self) -> Self | None:
        """Return a much cheaper model with nearly the same density, if there is one.

        The sampler steers by it, and corrects each move, so its errors cost time and not accuracy.
        """
        return None

    def moves(self) -> list[Callable[[Params], Params]]:
        """Return jumps, in NumPy, that may lead from one optimum to a better one."""
        return []

    def audit(self, draws: Params) -> dict[str, float]:
        """Return the model's own diagnostics of fitted draws, stacked on a leading axis."""
        return {}

    def unobserved(self) -> Self:
        """Return this model with no data in its density, so that sampling it draws the prior."""
        raise InputError(f"{self.title} has parameters without a proper prior to draw from.")

    def ready_to_project(self, years: int) -> Self:
        """Return this model with whatever ``project`` needs in ``data`` for so many years."""
        return self

    def around(self, optimum: Params) -> Self:
        """Return this model, ready to project draws from the normal about ``optimum``."""
        return self

    def on_quick_engine(self) -> Self:
        """Return this model on the engine that suits many thousands of runs."""
        return self

    def components(self, params: Params) -> dict[str, Array]:
        """*Traced.* Return ``terms``, with a term ``prior_<name>`` for each of ``priors``."""
        prior_terms = {
            f"prior_{name}": -jnp.sum(prior.log_prob(params[name]))
            for name, prior in self.priors.items()
        }
        return self.terms(params) | prior_terms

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

    def predicted(self, params: Params) -> Prediction:
        """Return ``predict``, compiled, for use outside traced code."""
        return _predicted(self, params)

    @property
    def last_year(self) -> int:
        """The last year of ``series`` that is not padding."""
        return int(min(self.years[-1], self.stock.last_year))

    def rebuilt(self, stock: Stock) -> Self:
        """Return this model on other data for the same years or fewer, sharing its compilation."""
        return type(self)(stock, self.settings, self.engine, like=self)

    def peeled(self, years: int) -> Self:
        """Return the model that knows nothing of the stock's last ``years`` years."""
        return self.rebuilt(self.stock.until(self.stock.last_year - years))

    def with_data(self, data: Any, observed: ArrayLike) -> Self:
        """Return a copy with other ``data``, and these values in ``observations``."""
        changed = copy.copy(self)
        changed.data = data
        changed.observations = self.observations.assign(value=np.asarray(observed))
        return changed

    def _flatten(self) -> tuple[tuple[Any, Any], tuple["_Frozen", str, Hashable]]:
        return (self.data, dict(self.priors)), (_Frozen(self.settings), self.engine, self.layout)

    @classmethod
    def _unflatten(cls, static: tuple["_Frozen", str, Hashable], leaves: Any) -> Self:
        model = object.__new__(cls)
        frozen, model.engine, model.layout = static
        model.settings = frozen.settings
        model.data, model.priors = leaves
        return model


@compiled()
def _predicted(model: Model, params: Params) -> Prediction:
    return model.predict(params)


@dataclass(frozen=True)
class _Frozen:
    """Makes settings hashable, even those that hold lists and tables."""

    settings: Settings

    def __hash__(self) -> int:
        return hash(type(self.settings))
