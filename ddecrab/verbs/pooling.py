"""Several fits as one projection, weighted by how well they have forecast."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ddecrab.advice.projection import CatchAdvice
from ddecrab.checks.stacking import Contest
from ddecrab.errors import InputError
from ddecrab.inference.fit import Fit
from ddecrab.reporting.advice import projection_section
from ddecrab.reporting.comparison import named_fits
from ddecrab.reporting.findings import latest_hindcast
from ddecrab.reporting.html import write_page
from ddecrab.reporting.outcomes import write_projection


class Pool(NamedTuple):
    """Fits by name with their weights, the heaviest first. A lone fit has the name ""."""

    fits: dict[str, Fit]
    weights: dict[str, float]
    basis: str = ""

    @classmethod
    def of(cls, fits: Sequence[Fit]) -> Self:
        if len(fits) == 1:
            return cls({"": fits[0]}, {"": 1.0})
        named = named_fits(fits)
        if len({(fit.model.last_year, fit.model.about.areas) for fit in fits}) > 1:
            raise InputError("To be pooled, fits must have the same areas and the same last year.")
        contest = Contest.of({name: latest_hindcast(fit.folder) for name, fit in named.items()})
        pairs = zip(named, contest.weights().tolist(), strict=True)
        weights = dict(sorted(pairs, key=lambda pair: -pair[1]))
        return cls({name: named[name] for name in weights}, weights, contest.basis)

    @property
    def first(self) -> Fit:
        return next(iter(self.fits.values()))

    def draws(self, total: int) -> dict[str, int]:
        """Share out the draws, but ask no fit for more than it has. Some may get none."""
        held = (
            len(np.concatenate(draws)) / self.weights[name]
            for name, fit in self.fits.items()
            if (draws := fit.estimate.draws) is not None and self.weights[name]
        )
        total = min([total, *map(int, held)])
        return {name: n for name, weight in self.weights.items() if (n := round(weight * total))}

    def sentence(self) -> str:
        weights = "; ".join(f"{weight:.0%} for {name}" for name, weight in self.weights.items())
        return (
            f"The fits are pooled with the weights that score best on their {self.basis}: "
            f"{weights}. The past, and any MSY, are those of the first."
        )

    def write(self, advice: CatchAdvice, folder: Path) -> None:
        write_projection(advice, folder)
        title = f"{self.first.model.stock.name}: pooled catch options"
        write_page(
            folder, title, [projection_section(self.first, advice)], warnings=advice.warnings
        )
