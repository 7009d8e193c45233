"""What every model gives, so that inference, advice, checks and reports are written once."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models import observation
from ddecrab.models.observation.totals import Prediction
from ddecrab.models.parameters.densities import Density
from ddecrab.models.parameters.space import Parameter, Params, Space, element_names
from ddecrab.settings import Settings
from ddecrab.stocks.base import Stock

Yearly = Annotated[Array, "year"]
MOST_SHARE = 0.99  # of the fishable stock, that a projected year's catch can take


@dataclass(frozen=True)
class Quantity:
    """How to read one named output. ``axes`` maps each dimension to its coordinates."""

    label: str
    unit: str = ""
    axes: Mapping[str, Any] = field(default_factory=dict)
    figure: str = ""  # yearly series that name the same figure are drawn in it, a panel each
    positive: bool = True  # intervals from a covariance are then lognormal


class LaterHabitat(NamedTuple):
    """Rows of habitat that lie after the last year of the data."""

    year: int  # of the last
    multiple: float  # of the habitat in the last year of the data: that which is farthest from 1


@dataclass
class About:
    """What tables and reports need to know of a model, and its equations do not."""

    quantities: dict[str, Quantity] = field(default_factory=dict)  # of ``series`` and ``details``
    times: Any = ()  # of ``series``, in decimal years
    fortnights: Any = ()  # the times of ``within_year``
    # Along the last axis of reported parameters, where ``Parameter.index`` does not serve.
    labels: dict[str, Sequence[Any]] = field(default_factory=dict)
    parameter_units: Mapping[str, str] = field(default_factory=dict)
    weight_unit: str = "kt"  # or "" if the stock's is unknown: all that is named kt is then in that
    own_weight_unit: str = "kt"  # of the stock's own files
    numbers_unit: str = "millions"  # of a size-structured model; "" if unknown
    warnings: tuple[str, ...] = ()  # what it assumed or left out, and may change the advice
    borrowed: tuple[str, ...] = ()  # a warning, if its preset lent it another stock's biology
    notes: tuple[str, ...] = ()  # the other caveats that every report of this model should carry
    projection_notes: tuple[str, ...] = ()  # what ``project`` assumes
    has_fishery: bool = True
    biomass_precedes_catch: bool = False  # is a year's biomass read before any of its catch?
    catch_shows_next_year: bool = False  # is it read before most of its catch?
    has_habitat: bool = False  # does ``Harvest.habitat`` have any effect?
    has_forcing: bool = False  # is it driven by series that the user gave with its equations?
    later_habitat: LaterHabitat | None = None
    msy_over_best: float = 1.0  # MSY in the last habitat, over that in the best, which is reported
    has_process_error: bool = True  # do projections draw the future's errors?
    covariates: tuple[str, ...] = ()  # those that ``Harvest.covariates`` changes
    areas: tuple[str, ...] = ()  # if there are several. Series of one end in its name
    # Series to draw on top of each other: by figure, panel and label.
    stacks: dict[str, dict[str, dict[str, str]]] = field(default_factory=dict)
    effects: Mapping[str, str] = field(default_factory=dict)  # parameters to judge, with meanings
    has_prior: bool = False  # does it have priors, and no other penalties?


class Expected(NamedTuple):
    """What one set of parameters implies."""

    seen: Mapping[str, Array]  # what each of ``Model.observed`` saw, before any error
    # The negative log density of processes and penalties. A term that has the name of an
    # observation's term adds to it.
    terms: Mapping[str, Any] = {}


class Harvest(NamedTuple):
    """A plan for the years after the data. Years with ``by_rate`` set fish at a rate."""

    level: Yearly  # landed kt, or fishing mortality as ``series`` defines it
    by_rate: Yearly  # boolean
    fishing: Array  # 1, or 0 for a stock that was never fished, past or future
    habitat: Yearly  # as a multiple of its value in the last data year
    as_share: Any = False  # rates are the series ``harvest_rate``, in a model that has it
    covariates: Any = None  # [year, covariate, 2]: a multiple of the model's own, and then a shift
    only_if_met: Any = False  # the model may skip working out what follows a catch that is unmet


class Projection(NamedTuple):
    """One value per projected year, at the time of year that ``series`` uses."""

    biomass_kt: Yearly
    catch_kt: Yearly  # what was landed
    fishing_mortality: Yearly
    unmet: Yearly  # the stock could not supply that year's catch. A rate is never unmet
    by_area_kt: Any = None  # [year, area], if there are several
    if_closed_kt: Any = None  # the biomass without that year's catch, where a Tier rule needs it

    @property
    def collapsed(self) -> Any:
        """Whether some catch has been unmet, in that year or before."""
        return self.unmet.cumsum(axis=-1) > 0


class Model(ABC):
    """A stock and settings, prepared for computation. hints.py has what a model may add.

    A model is a JAX pytree. Pass it to a compiled function as an argument, and all models with
    equal settings and array shapes share one compilation: that is what makes peels cheap.
    """

    title: str
    stock_type: type[Stock]
    settings_type: type[Settings]
    methods: tuple[str, ...]  # of "nuts" and "mle"; the first is the default
    engines: tuple[str, ...] = ("jax",)  # the first is the default
    prior_terms: frozenset[str] = frozenset()  # the terms that hold no data
    # Do the results of draws about an optimum follow its tangent? See size/linearising.py.
    follows_tangent = False

    # Methods marked *traced* may read these four, ``settings`` and ``engine``.
    observed: Mapping[str, Any] = {}  # the data that are fitted: see the package observation
    priors: Mapping[str, Density] = {}  # by parameter
    data: Any = None  # a pytree of all other arrays that come from the stock
    layout: Any = None  # whatever else decides the shape of the computation; it must be hashable

    parameters: dict[str, Parameter]

    def __init__(
        self, stock: Any, settings: Any, engine: str | None = None, whole: Any = None
    ) -> None:
        """Prepare ``stock``. If it is a peel of ``whole``, that gives the arrays their shapes."""
        self.stock, self.whole = stock, stock if whole is None else whole
        self.settings, self.engine, self.about = settings, engine or self.engines[0], About()
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Set ``parameters``, the four traced attributes and ``about``, or raise InputError."""

    @abstractmethod
    def expect(self, params: Params) -> Expected:
        """*Traced.* Run the stock through its history, and return what was there to observe."""

    @abstractmethod
    def series(self, params: Params, fishing: ArrayLike) -> dict[str, Yearly]:
        """*Traced.* Return biomass_kt, fishing_mortality, catch_kt and other yearly values.

        ``fishing`` multiplies all fishing: 1 is the history, 0 the stock never fished.
        """

    @abstractmethod
    def reference_points(self, params: Params) -> dict[str, Array]:
        """*Traced.* Return k_kt, and msy_kt, b_msy_kt, f_msy and mean_unfished_kt if any."""

    @abstractmethod
    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        """*Traced.* Continue past the data. One key gives one future; None gives no errors."""

    def details(self, params: Params) -> dict[str, Array]:
        """*Traced.* Return outputs that are not yearly series, such as curves over size."""
        return {}

    def reported(self, params: Params) -> Params:
        """*Traced.* Return the parameters as users know them, if we fit a transform of those."""
        return params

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


def fishing_mortality(catch_kt: Any, remaining_kt: Any) -> Array:
    """Return F = ln(1 + C/B). It is infinite where a catch leaves no biomass."""
    return jnp.where(catch_kt == 0, 0, jnp.log1p(catch_kt / jnp.maximum(remaining_kt, 0)))


def surveyed(unit: str, times: pd.Series) -> Quantity:
    """Describe ``surveyed_<series>``: the value of that series which each survey implies."""
    label = "Survey, through the observation model"
    return Quantity(label, unit, {"time": times.to_numpy()}, positive=False)
