import re
from pathlib import Path

import numpy as np
import pytest


def test_the_manuals_example_recovers_its_predation_rate():
    page = (Path(__file__).parents[2] / "docs/delay-systems.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)

    attack = np.asarray(names["attack"])
    assert attack.std() < 0.03  # the prior's is 0.18
    assert attack.mean() == pytest.approx(names["truth"]["attack"], abs=3 * attack.std())
