"""Sensitivity indices of one output, in which NaN marks a set that is invalid.

Such sets are no random sample, so leaving them out can bias an index. Each function therefore
also gives the share of its comparisons that it could use, and the index had the invalid sets
given the lowest, or the highest, valid value.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ddecrab.sweeps.designs import MORRIS_LEVELS

_LEAST_COMPARISONS = 4
_BINS = 12


def _filled(y: np.ndarray) -> dict[str, np.ndarray]:
    valid = y[~np.isnan(y)]
    if len(valid) in (0, y.size):
        return {}
    return {
        "if_lowest": np.nan_to_num(y, nan=valid.min()),
        "if_highest": np.nan_to_num(y, nan=valid.max()),
    }


def _varies(values: np.ndarray) -> bool:
    return len(values) >= _LEAST_COMPARISONS and np.ptp(values) > 1e-12 * np.abs(values).max()


def _sobol(triples: np.ndarray) -> dict[str, float]:
    """Estimate one factor's indices from rows of A, A with its column from B, and B."""
    from SALib.analyze.sobol import first_order, total_order

    if not _varies(triples[:, [0, 2]]):
        return dict.fromkeys(("first_order", "first_order_error", "total", "total_error"), np.nan)
    A, AB, B = ((triples - triples[:, [0, 2]].mean()) / triples[:, [0, 2]].std()).T

    def error(index: float, terms: np.ndarray) -> float:
        # By the delta method for a ratio of means: a bootstrap would cost as much as the solves.
        return float(1.96 * np.std(terms - index * (A**2 + B**2) / 2) / np.sqrt(len(A)))

    first, total = float(first_order(A, AB, B)), float(total_order(A, AB, B))
    return {
        "first_order": first,
        "first_order_error": error(first, B * (AB - A)),
        "total": total,
        "total_error": error(total, (A - AB) ** 2 / 2),
    }


def sobol_indices(y: np.ndarray, size: int) -> pd.DataFrame:
    """Return first-order and total indices of ``size`` factors, with 95% half-widths."""
    blocks = y.reshape(-1, size + 2)
    fills, rows = _filled(blocks), []
    for j in range(size):
        own = [0, 1 + j, -1]
        valid = ~np.isnan(blocks[:, own]).any(axis=1)
        filled = {f"total_{name}": _sobol(full[:, own])["total"] for name, full in fills.items()}
        rows.append(_sobol(blocks[:, own][valid]) | {"used_share": valid.mean()} | filled)
    return pd.DataFrame(rows)


def morris_indices(y: np.ndarray, sets: np.ndarray) -> pd.DataFrame:
    """Return Morris's μ*, μ and σ: the output's change over each factor's whole range."""
    size = sets.shape[1]
    steps = np.diff(sets.reshape(-1, size + 1, size), axis=1)
    moved = np.abs(steps).argmax(axis=1)  # by trajectory and factor, the step at which it moves
    jump = np.sign(steps.sum(axis=1)) * MORRIS_LEVELS / (2 * (MORRIS_LEVELS - 1))

    def effects(values: np.ndarray) -> pd.DataFrame:
        changes = np.diff(values.reshape(-1, size + 1), axis=1)
        return pd.DataFrame(np.take_along_axis(changes, moved, axis=1) / jump)

    own = effects(y)
    return pd.DataFrame(
        {
            "mu_star": own.abs().mean(),
            "mu_star_error": 1.96 * own.abs().sem(),
            "mu": own.mean(),
            "sigma": own.std(),
            "used_share": own.notna().mean(),
        }
        | {f"mu_star_{name}": effects(full).abs().mean() for name, full in _filled(y).items()}
    )


def swings(y: np.ndarray, rows: Sequence[np.ndarray]) -> pd.DataFrame:
    """Return the least and most that the output reaches over each factor's own ``rows``."""
    table = pd.DataFrame(
        [(own.min(), own.max(), own.notna().mean()) for own in (pd.Series(y[at]) for at in rows)],
        columns=["least", "most", "used_share"],
    )
    table.insert(0, "swing", table["most"] - table["least"])
    table.insert(1, "base", y[0])
    return table


def response(x: np.ndarray, y: np.ndarray, invalid: np.ndarray) -> pd.DataFrame:
    """Return the output's median and central 90%, and the invalid share, by level or bin of x."""
    groups = x
    if len(np.unique(x[:1000])) > 4 * _BINS or len(np.unique(x)) > 4 * _BINS:
        groups = np.minimum((x - x.min()) / np.ptp(x) * _BINS, _BINS - 1).astype(int)
    rows = []
    for group in np.unique(groups):
        at = np.flatnonzero(groups == group)
        valid = y[at][~np.isnan(y[at])]
        quantiles = np.quantile(valid, [0.05, 0.5, 0.95]) if len(valid) else [np.nan] * 3
        rows.append((x[at].mean(), *quantiles, invalid[at].mean()))
    return pd.DataFrame(rows, columns=["value", "q05", "q50", "q95", "invalid_share"])


def correlations(y: np.ndarray, sets: np.ndarray) -> pd.DataFrame:
    """Return each factor's correlation with the rank of the output, over the valid sets."""
    valid = ~np.isnan(y)
    ranks = pd.Series(y[valid]).rank().to_numpy()
    found = np.full(sets.shape[1], np.nan)
    if _varies(y[valid]):
        x = sets[valid]
        varying = np.ptp(x, axis=0) > 1e-12 * np.abs(x[0])
        x -= x.mean(axis=0)
        ranks = ranks - ranks.mean()
        sizes = np.sqrt(np.einsum("ij,ij->j", x, x)) * np.linalg.norm(ranks)
        np.divide(ranks @ x, sizes, out=found, where=varying)
    return pd.DataFrame({"correlation": found, "used_share": valid.mean()})
