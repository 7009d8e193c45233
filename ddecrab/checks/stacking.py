"""Several fits' hindcasts on the same surveys: their ranks, and the mixture that forecasts best."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from ddecrab.checks import scoring
from ddecrab.checks.finding import Finding
from ddecrab.checks.scoring import KEY, LEVELS, QUANTILES, SCORES
from ddecrab.errors import InputError
from ddecrab.phrases import listed

POOLED = "Pooled"
PRIOR_YEARS = 10  # equal weights count for as much as so many years of forecasts
_RIDGE = 1e-6  # fits that forecast alike get equal weights


class Contest(NamedTuple):
    """For each fit, the same forecasts in the same order, scored."""

    entries: dict[str, pd.DataFrame]

    @classmethod
    def of(cls, hindcasts: Mapping[str, Finding | None]) -> Self:
        """Keep what all the fits forecast. If that holds the fishable stock, keep that alone."""
        own = {name: _forecasts(name, finding) for name, finding in hindcasts.items()}
        if len({"horizon" in finding.options for finding in hindcasts.values() if finding}) > 1:
            raise InputError("Only some of these hindcasts had a --horizon. Run them all alike.")
        keys = (rows[[*KEY, "observed"]] for rows in own.values())
        common = reduce(pd.DataFrame.merge, keys)
        entries = {name: common.merge(rows) for name, rows in own.items()}
        if common.empty:
            raise InputError(
                "These fits forecast no survey in common, so their skill cannot be compared. They "
                "must fit the same index of the same stock."
            )
        is_fishable = np.all([rows["fishable"] for rows in entries.values()], axis=0)
        kept = is_fishable | ~is_fishable.any()
        logs = np.all([_takes_logarithms(rows) for rows in entries.values()], axis=0)
        return cls({n: scoring.scored(x.assign(log_scale=logs)[kept]) for n, x in entries.items()})

    @property
    def rows(self) -> pd.DataFrame:
        return next(iter(self.entries.values()))

    @property
    def basis(self) -> str:
        return f"{len(self.rows)} forecasts of {listed(self.rows['series'].unique())}"

    def weights(self, known_year: float = np.inf) -> np.ndarray:
        """Return the weights whose mixture has the least CRPS on the surveys up to that year."""
        known, count = (self.rows["year"] <= known_year).to_numpy(), len(self.entries)
        if not known.any():
            return np.full(count, 1 / count)
        samples = [scoring.scaled(rows, QUANTILES)[known] for rows in self.entries.values()]
        y = scoring.scaled(self.rows, ["observed"])[known]
        miss = np.array([scoring.mean_distance(x, y).mean() for x in samples])
        apart = np.array([[scoring.mean_distance(a, b).mean() for a in samples] for b in samples])
        curvature = _RIDGE * np.eye(count) - apart
        best = scipy.optimize.minimize(
            lambda w: (w @ miss + w @ curvature @ w / 2, miss + curvature @ w),
            np.full(count, 1 / count),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * count,
            constraints=scipy.optimize.LinearConstraint(np.ones(count), 1, 1),
            tol=1e-12,
        )
        return best.x.clip(0) / best.x.clip(0).sum()

    def years(self, known_year: float = np.inf) -> int:
        """Count the years that were forecast. The forecasts of one year err together."""
        return self.rows["year"][self.rows["year"] <= known_year].nunique()

    def pooling_weights(self, known_year: float = np.inf) -> np.ndarray:
        """Return ``weights``, drawn towards equal ones, since a few forecasts can be won by luck.

        If ``weights`` shares out the years among the fits, this is the posterior mean of those
        shares under an even Dirichlet prior that is worth PRIOR_YEARS.
        """
        years, equal = self.years(known_year), 1 / len(self.entries)
        return (years * self.weights(known_year) + PRIOR_YEARS * equal) / (years + PRIOR_YEARS)

    def pooled(self) -> pd.DataFrame:
        """Return the mixture's forecasts, each weighted by the surveys known at its origin."""
        origins = self.rows["surveyed_until"]
        weights = {
            year: np.repeat(self.pooling_weights(year), len(LEVELS)) for year in origins.unique()
        }
        samples = np.hstack([rows[QUANTILES].to_numpy(float) for rows in self.entries.values()])
        levels = [0.5, 0.05, 0.95, *LEVELS]
        mixed = [
            np.quantile(x, levels, weights=weights[year], method="inverted_cdf")
            for x, year in zip(samples, origins, strict=True)
        ]
        rows = self.rows.copy()
        rows[["forecast", "q05", "q95", *QUANTILES]] = np.array(mixed)
        return scoring.scored(rows)

    def ranking(self) -> pd.DataFrame:
        """Return the scores of each fit and of their mixture, from the least CRPS."""
        entries = self.entries | {POOLED: self.pooled()}
        table = pd.DataFrame(map(scoring.scores, entries.values()), columns=SCORES)
        table = table.assign(fit=list(entries), weight=[*self.pooling_weights(), np.nan])
        return table.sort_values("crps", ignore_index=True)[["fit", *SCORES, "weight"]]


def _takes_logarithms(rows: pd.DataFrame) -> pd.Series:
    """Tell for each row whether its index was scored in logarithms, or has no zero to stop that."""
    least = rows[["observed", "naive"]].min(axis="columns").groupby(rows["series"]).transform("min")
    return rows["log_scale"].astype(bool) | (least > 0)


def _forecasts(name: str, finding: Finding | None) -> pd.DataFrame:
    if finding is None or "quantiles" not in finding.tables:
        raise InputError(
            f"The fit {name} has no hindcast to go by. Run `ddecrab check` on each fit with the "
            "same options, such as --hindcast 10 --horizon 3."
        )
    rows = finding.tables["forecasts"].join(finding.tables["quantiles"][QUANTILES])
    return rows[rows["converged"].astype(bool)]
