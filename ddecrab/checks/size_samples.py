"""The misfit of size compositions: one-step-ahead residuals, and the weight that they merit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import bdtr, betaln, gammaln, ndtri

from ddecrab.inference.fit import Fit
from ddecrab.models.observation import size_compositions
from ddecrab.models.parameters.space import Space
from ddecrab.runtime.digests import digest

_LEAST_CHANCE = 1e-12  # a residual of 7


@dataclass(frozen=True, eq=False)
class Sample:
    """One series of compositions, over the years that have data. Proportions are [year, size].

    A part of a joint sample is judged by itself, given the number of crab in it.
    """

    label: str
    years: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    sample_size: np.ndarray
    concentration: np.ndarray | None = None  # by year, of a Dirichlet-multinomial

    @cached_property
    def residuals(self) -> np.ndarray:
        """Each class's count, given those of the smaller ones, as a standard normal quantile.

        Counts are whole, so a seeded draw places each within its step (Trijoulet et al. 2023). A
        class has none if it is certain: the last, and any after the last crab.
        """
        total = np.rint(np.cumsum(self.observed * self.sample_size[:, None], axis=1)).astype(int)
        counts = np.diff(total, prepend=0)
        trials, p = total[:, -1:] - total + counts, self.predicted
        beyond = np.cumsum(p[:, ::-1], axis=1)[:, ::-1] - p
        is_open = (trials > 0) & (beyond > 0)
        p, beyond = np.where(is_open, np.maximum(p, 1e-300), 1.0), np.where(is_open, beyond, 1.0)
        if self.concentration is None:
            chances = (
                bdtr(np.maximum(k, 0), trials, p / (p + beyond)) for k in (counts - 1, counts)
            )
        else:
            α, β = (self.concentration[:, None] * x for x in (p, beyond))
            chances = (_beta_binomial_cdf(k, trials, α, β) for k in (counts - 1, counts))
        under, up_to = chances
        under = np.where(counts > 0, under, 0.0)
        # Seeded by its own counts, a series has the same residuals each time, and shares its draws
        # with no other.
        rng = np.random.default_rng(int(digest([self.years.tolist(), counts.tolist()]), 16))
        u = under + rng.random(p.shape) * (up_to - under)
        return np.where(is_open, ndtri(u.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)), np.nan)

    @property
    def weighted_size(self) -> np.ndarray:
        """By year, the size of a multinomial sample that would scatter as the fit assumes.

        A Dirichlet-multinomial of n crab with concentration ν has (n + ν) / (1 + ν) times the
        variance of a multinomial.
        """
        n, ν = self.sample_size, self.concentration
        return n if ν is None else n * (1 + ν) / (n + ν)

    @property
    def effective_size(self) -> float:
        """The harmonic mean over years of Σ p (1 - p) / Σ (o - p)² (McAllister and Ianelli)."""
        o, p = self.observed, self.predicted
        inverse = np.mean(((o - p) ** 2).sum(axis=1) / (p * (1 - p)).sum(axis=1).clip(1e-300))
        return 1 / inverse if inverse > 0 else np.inf

    def francis_weight(self, sizes_mm: np.ndarray) -> float:
        """The factor on ``weighted_size`` that would make mean size scatter as it does (TA1.8)."""
        share = self.observed.sum(axis=1)
        o, p = (
            x[share > 0] / x[share > 0].sum(axis=1, keepdims=True)
            for x in (self.observed, self.predicted)
        )
        variance = (p * (sizes_mm - (p @ sizes_mm)[:, None]) ** 2).sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            z = (o - p) @ sizes_mm / np.sqrt(variance / (self.weighted_size * share)[share > 0])
            return float(1 / np.var(z, ddof=1)) if len(z) > 1 else np.nan


def fit_samples(fit: Fit) -> list[Sample]:
    """Return each series of compositions that the fit reports, and that has data."""
    samples = []
    for own in size_compositions(fit.model.observed).values():
        size, spread = own.counted(Space.of(fit.model.parameters).unflatten(fit.estimate.point))
        for panel in own.panels:
            n = np.asarray(panel.of(size))[:, 0]
            if (used := n > 0).any():
                years = np.array(panel.years)[used]
                observed = np.asarray(panel.of(own.shares))[used]
                predicted = fit.outputs["details"][f"composition_{panel.name}"].estimate[used]
                ν = None if spread is None else np.asarray(panel.of(spread))[used, 0]
                samples.append(Sample(panel.label, years, observed, predicted, n[used], ν))
    return samples


def _beta_binomial_cdf(k: np.ndarray, n: np.ndarray, α: np.ndarray, β: np.ndarray) -> np.ndarray:
    total = np.zeros(k.shape)
    for i in range(k.max() + 1):
        at = k >= i
        ways = gammaln(n[at] + 1) - gammaln(i + 1) - gammaln(n[at] - i + 1)
        total[at] += np.exp(ways + betaln(α[at] + i, β[at] + n[at] - i) - betaln(α[at], β[at]))
    return total
