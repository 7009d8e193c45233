import re
from pathlib import Path

import numpy as np


def test_the_manuals_gradients_are_those_of_finite_differences():
    page = (Path(__file__).parents[2] / "docs/delay-systems.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)

    def slope(share, habitat):
        low, high = (names["last_adults"](0.2 + x * share, 1 + x * habitat) for x in (-1e-5, 1e-5))
        return (high - low) / 2e-5

    differences = [slope(1, np.zeros(25)), slope(0, np.eye(25)[22])]
    np.testing.assert_allclose([names["by_share"], names["by_habitat"][22]], differences, rtol=1e-6)
