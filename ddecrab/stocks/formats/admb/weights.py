"""Weight at width, for data files that come without their control file."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddecrab.stocks.size import long_table

WeightCurves = Mapping[tuple[str, str], tuple[float, float]]  # a and b, by sex and maturity
# Grams = a × mm^b for Bering Sea snow crab, as the assessments have used since 2016.
SNOW_CRAB = {
    ("female", "immature"): (0.001047, 2.708367),
    ("female", "mature"): (0.001158, 2.708793),
    ("male", "both"): (0.000267, 3.097253),
}


def allometric_weights(size_mm: np.ndarray, curves: WeightCurves = SNOW_CRAB) -> pd.DataFrame:
    """Return the table of weights from a coefficient and an exponent for each sex and maturity."""
    return pd.concat(
        long_table(a * size_mm**b, "weight_g", sex=sex, maturity=maturity, size_mm=size_mm)
        for (sex, maturity), (a, b) in curves.items()
    )
