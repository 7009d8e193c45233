"""The years after the data: a plan of fishing, and what a model says follows from it."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.arrays import AnyArray

Yearly = Annotated[AnyArray, "year"]
MOST_SHARE = 0.99  # of the fishable stock, that a projected year's catch can take


class Fisheries(NamedTuple):
    """What each fishery of a model of species does. That of the advice follows `Harvest`."""

    level: Annotated[AnyArray, "year fishery"]  # kt, or an instantaneous F. NaN is its recent F
    by_rate: Annotated[AnyArray, "year fishery"]


class Web(NamedTuple):
    """What becomes of all the species and fisheries of such a model."""

    stocks_kt: Annotated[AnyArray, "year species"]
    landed_kt: Annotated[AnyArray, "year fishery"]
    unmet: Annotated[AnyArray, "year fishery"]


class Harvest(NamedTuple):
    """A plan for the years after the data. Years with ``by_rate`` set fish at a rate."""

    level: Yearly  # landed kt by all fisheries, or fishing mortality as ``series`` defines it
    by_rate: Yearly  # boolean
    fishing: AnyArray | float  # 1, or 0 for a stock that was never fished, past or future
    habitat: Yearly  # as a multiple of its value in the last data year
    as_share: ArrayLike = False  # rates are the series ``harvest_rate``, in a model that has it
    covariates: Annotated[AnyArray, "year covariate 2"] | None = None  # a multiple, then a shift
    only_if_met: ArrayLike = False  # the model may skip working out what follows an unmet catch
    # How a model with several fisheries splits a catch. None is as in the recent past.
    shares: Annotated[AnyArray, "year fishery"] | None = None
    others: Fisheries | None = None  # by default, each keeps its recent F


class Projection(NamedTuple):
    """One value per projected year, at the time of year that ``series`` uses."""

    biomass_kt: Yearly
    catch_kt: Yearly  # what was landed
    fishing_mortality: Yearly
    unmet: Yearly  # the stock could not supply that year's catch. A rate is never unmet
    if_closed_kt: Yearly | None = None  # the biomass without that year's catch, for a Tier rule
    # Where there are several fisheries, each on its own area:
    fishable_kt: Annotated[AnyArray, "year fishery"] | None = None
    landed_kt: Annotated[AnyArray, "year fishery"] | None = None
    web: Web | None = None

    @property
    def collapsed(self) -> AnyArray:
        """Whether some catch has been unmet, in that year or before."""
        return self.unmet.cumsum(axis=-1) > 0


def fishing_mortality(catch_kt: AnyArray, remaining_kt: AnyArray) -> Array:
    """Return F = ln(1 + C/B). It is infinite where a catch leaves no biomass."""
    return jnp.where(catch_kt == 0, 0, jnp.log1p(catch_kt / jnp.maximum(remaining_kt, 0)))
