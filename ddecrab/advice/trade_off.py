"""The long-run yields of two fisheries, for every pair of rates at which they might fish."""

import jax
import numpy as np
import pandas as pd

from ddecrab.models.delay.steady import Steady
from ddecrab.models.parameters.space import Params

GROUP = "trade_off"  # among a fit's outputs
_RATES = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.2)
_COLUMNS = ["f", "other_f", "yield_kt", "other_yield_kt"]


def trade_offs(steady: Steady, params: Params) -> dict[str, np.ndarray]:
    """Set the main fishery against each other one, while the rest keep their F.

    Each has a row for each pair of rates, and ends with the pair of ``steady`` itself.
    """
    if not steady.others:
        return {}
    fleets, found = steady.model.about.fisheries, {}
    posed = steady.posed(steady.conditions(params))
    grid = np.reshape(np.meshgrid(_RATES, _RATES), (2, -1)).T
    for rate, name in enumerate(steady.others, 1):
        pairs = np.vstack([grid, posed.given[[0, rate]]])
        rows = jax.tree.map(lambda x: np.repeat(x[None], len(grid) + 1, axis=0), posed)
        rows.given[:, [0, rate]] = pairs
        catch_kt = steady.long_run_kt(rows)[:, [steady.dynamics.main, fleets[name].place]]
        found[name] = np.hstack([pairs, catch_kt])
    return found


def trade_off_table(main: str, found: dict[str, np.ndarray]) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            {"fishery": main, "other": name, **dict(zip(_COLUMNS, rows.T, strict=True))}
        ).assign(is_present=np.arange(len(rows)) == len(rows) - 1)
        for name, rows in found.items()
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
