"""Several fits as one projection, weighted by how well they have forecast."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ddecrab.advice.fisheries import headings
from ddecrab.advice.projection import CatchAdvice
from ddecrab.checks.stacking import PRIOR_YEARS, Contest
from ddecrab.errors import InputError
from ddecrab.inference.fit import Fit
from ddecrab.messages import Message, note, warning
from ddecrab.phrases import counted, listed
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.sections.advice import projection_section
from ddecrab.reporting.sections.comparison import named_fits
from ddecrab.results.store import latest_findings, latest_hindcast, write_projection
from ddecrab.runtime.ownership import CHECKS

_SAME_CATCH = 1.01  # a ratio


class Pool(NamedTuple):
    """Fits by name with their weights, the heaviest first. A lone fit has the name ""."""

    fits: dict[str, Fit]
    weights: dict[str, float]
    basis: str = ""
    warnings: tuple[Message, ...] = ()

    @classmethod
    def of(cls, fits: Sequence[Fit]) -> Self:
        if len(fits) == 1:
            return cls({"": fits[0]}, {"": 1.0})
        named = named_fits(fits)
        if len({(fit.model.last_year, fit.model.about.areas) for fit in fits}) > 1:
            raise InputError("To be pooled, fits must have the same areas and the same last year.")
        if len({tuple(headings(fit.model.about)) for fit in fits}) > 1:
            raise InputError("To be pooled, fits must have the same species and fisheries.")
        if len({fit.unit for fit in fits}) > 1:
            raise InputError("To be pooled, fits must have one unit of weight. Set weight_unit.")
        contest = Contest.of({name: latest_hindcast(fit.folder) for name, fit in named.items()})
        pairs = zip(named, contest.pooling_weights().tolist(), strict=True)
        weights = dict(sorted(pairs, key=lambda pair: -pair[1]))
        warnings = [*_catch_warnings(named), *_check_warnings(named, weights)]
        if contest.years() < PRIOR_YEARS:
            text = (
                "The weights rest on the forecasts of only {years}, so they are kept near to "
                "equal. Check each fit with --hindcast {wanted}."
            )
            years = counted(contest.years(), "year")
            warnings.append(warning("few_forecasts", text, years=years, wanted=PRIOR_YEARS))
        return cls({name: named[name] for name in weights}, weights, contest.basis, tuple(warnings))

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

    def sentence(self) -> Message:
        weights = "; ".join(f"{weight:.0%} for {name}" for name, weight in self.weights.items())
        text = (
            "The fits are pooled with weights that lie between equal ones and those that score "
            "best on their {basis}: {weights}. The past, and any MSY, are those of the first."
        )
        return note("pooled", text, basis=self.basis, weights=weights)

    def write(self, advice: CatchAdvice, folder: Path) -> None:
        write_projection(advice, folder)
        title = f"{self.first.model.stock.name}: pooled catch options"
        section = projection_section(self.first, advice, advice.warnings)
        write_page(folder, title, [section], warnings=advice.warnings)


def _catch_warnings(fits: dict[str, Fit]) -> list[Message]:
    warnings = []
    for (name, fit), (other_name, other) in combinations(fits.items(), 2):
        years, here, there = np.intersect1d(fit.model.years, other.model.years, return_indices=True)
        ours, theirs = (own.outputs["series"]["catch_kt"] for own in (fit, other))
        # Some models estimate their catches, so those differ only if their intervals do not meet.
        is_above = ours.q025[here] > _SAME_CATCH * theirs.q975[there]
        is_below = theirs.q025[there] > _SAME_CATCH * ours.q975[here]
        if (differs := is_above | is_below).any():
            text = (
                "The fits {fit} and {other} have different catches in {years}: {own:.3g} {unit} "
                "against {theirs:.3g} {unit} in all. Biomass scales with the catch, and forecasts "
                "of a survey cannot tell which is right. Pool them only if a catch option means "
                "the same in both."
            )
            sums = {
                "own": ours.q50[here][differs].sum(),
                "theirs": theirs.q50[there][differs].sum(),
            }
            values = {"fit": name, "other": other_name, "years": listed(years[differs], 3)}
            warnings.append(warning("different_catches", text, unit=fit.unit, **sums, **values))
    return warnings


def _check_warnings(fits: dict[str, Fit], weights: dict[str, float]) -> list[Message]:
    warnings = []
    for name, fit in fits.items():
        findings = latest_findings(fit.folder / CHECKS) if fit.folder else []
        if failed := listed(finding.title for finding in findings if finding.passed is False):
            text = (
                "The fit {fit} has {share:.0%} of the weight, but failed these checks: {failed}. "
                "Read them in its report before you use the pooled advice."
            )
            share = weights[name]
            warnings.append(warning("failed_checks", text, fit=name, share=share, failed=failed))
    return warnings
