"""Size compositions, with a multinomial likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import field, replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from jax import Array

from ddecrab.models.arrays import AnyArray, SameArray, normalised
from ddecrab.models.observation import likelihoods
from ddecrab.models.observation.base import Observation, Record
from ddecrab.models.observation.rows import STATIC, Terms, pytree, stacked
from ddecrab.models.parameters.space import Params


class Panel(NamedTuple):
    """A part of the samples, by year and size, that is reported by itself."""

    name: str
    label: str
    group: tuple[int, ...] = ()  # along the axes between row and size
    years: tuple[int, ...] = ()
    first_row: int = 0

    def of(self, array: SameArray) -> SameArray:
        at: Any = (slice(self.first_row, self.first_row + len(self.years)), *self.group)
        return array[at]


@pytree
class Compositions(Observation[Array]):
    """Proportions that sum to 1 in each sample. A sample may span groups, such as both sexes."""

    shares: Annotated[AnyArray, "row *group size"]
    sample_size: Annotated[AnyArray, "row *group 1"]  # 0 without a sample; length 1 where it spans
    weight: Annotated[AnyArray, "row *group 1"]
    least_share: Annotated[AnyArray, "row *group 1"]  # cells up to this are left out
    perfect: Annotated[AnyArray, "row"]  # subtracted from the score
    terms: Terms = field(metadata=STATIC)
    panels: tuple[Panel, ...] = field(metadata=STATIC)
    offset: float = field(metadata=STATIC)  # added to predictions, inside the logarithm

    @classmethod
    def yearly(
        cls,
        term: str,
        panels: Sequence[Panel],
        years: np.ndarray | Sequence[int],
        shares: np.ndarray,
        sample_size: np.ndarray,
        weight: float = 1.0,
        offset: float = 0.0,
        least_share: float = 0.0,
    ) -> Self:
        """Return one series. ``sample_size`` is by year, or by year and group if they are apart."""
        size = sample_size.reshape(sample_size.shape + (1,) * (shares.ndim - sample_size.ndim))
        size, ones = size * shares.any(_spanned(size), keepdims=True), np.ones_like(shares[..., :1])
        dated = tuple(panel._replace(years=tuple(np.asarray(years).tolist())) for panel in panels)
        arrays = (shares, size, weight * ones, least_share * ones)
        terms, perfect = ((term, len(shares)),), np.zeros(len(shares))
        return cls(*arrays, perfect, terms, dated, offset)._scored_from_perfect()

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put series that have one shape and one likelihood end to end."""
        firsts = np.cumsum([0, *(len(part.shares) for part in parts)]).tolist()
        pairs = zip(parts, firsts, strict=False)
        panels = tuple(own._replace(first_row=at) for part, at in pairs for own in part.panels)
        arrays = stacked(parts, "shares", "sample_size", "weight", "least_share", "perfect")
        return replace(parts[0], **arrays, panels=panels)

    @property
    def values(self) -> AnyArray:
        return self.shares

    @property
    def is_known(self) -> np.ndarray:
        return np.broadcast_to(self.sample_size > 0, self.shares.shape)

    def records(self) -> Iterator[Record]:
        places = np.arange(self.shares.size).reshape(self.shares.shape)
        for panel in self.panels:
            for year, cells in zip(panel.years, panel.of(places), strict=True):
                yield Record("sizes", panel.name, year, cells)

    def predict(self, params: Params, seen: Array) -> Array:
        """``seen`` is the numbers that were open to each sample, on any scale."""
        return normalised(seen, _spanned(self.sample_size))

    def proportions(self, params: Params, seen: Array) -> AnyArray:
        """Return the predicted proportions alone."""
        return self.predict(params, seen)

    def counted(self, params: Params | None) -> tuple[AnyArray, AnyArray | None]:
        """Return the sample sizes as they are weighted, and any concentration of their errors."""
        return self.sample_size * self.weight, None

    def by_row(self, prediction: Array) -> Array:
        return self._misfit(prediction) - self.perfect

    def redrawn(self, prediction: AnyArray, rng: np.random.Generator) -> Self:
        p = prediction.reshape(self.sample_size.size, -1)
        shares = likelihoods.redrawn_proportions(rng, p, self.sample_size).reshape(prediction.shape)
        return self.holding(shares)

    def holding(self, values: AnyArray) -> Self:
        shares = normalised(values, _spanned(self.sample_size))
        return replace(self, shares=shares)._scored_from_perfect()

    def ignored(self) -> Self:
        return replace(self, weight=0 * self.weight, perfect=0 * self.perfect)

    def _misfit(self, p: AnyArray) -> Array:
        o, n, cells = self.shares, self.sample_size * self.weight, tuple(range(1, p.ndim))
        return likelihoods.multinomial(o, p, n * (o > self.least_share), self.offset, cells)

    def _scored_from_perfect(self) -> Self:
        """A multinomial counts from the score of a perfect fit."""
        return replace(self, perfect=self._misfit(self.shares))


def _spanned(sample_size: AnyArray) -> tuple[int, ...]:
    return tuple(axis for axis, length in enumerate(sample_size.shape) if axis and length == 1)
