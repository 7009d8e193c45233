"""Results in a stock's own unit of weight, where that is not known.

The code calls every weight kt. Whatever leaves it for such a stock says "units" instead.
"""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

T = TypeVar("T")
KT = "kt"
_KT = re.compile(r"(?<![^\W_])kt(?![^\W_])")
_UNITS = re.compile(r"(?<=[^\W_]_)units(?![^\W_])")


def worded(item: T, unit: str) -> T:
    """Return text, a table, or containers of them, as a stock with this ``unit`` must show it."""
    return item if unit == KT else _mapped(item, lambda text: _KT.sub("units", text))


def restored(item: T) -> T:
    """Give names back their kt, so that the code finds them."""
    return _mapped(item, lambda text: _UNITS.sub(KT, text))


def _mapped(item: Any, change: Callable[[str], str]) -> Any:
    if isinstance(item, str):
        return change(item)
    if isinstance(item, pd.DataFrame):
        table = item.rename(columns=lambda name: _mapped(name, change))
        texts = (name for name, cells in table.items() if cells.dtype.kind in "OT")
        return table.assign(**{str(n): table[n].map(lambda x: _mapped(x, change)) for n in texts})
    if isinstance(item, dict):
        return {_mapped(key, change): _mapped(value, change) for key, value in item.items()}
    if type(item) in (list, tuple):
        return type(item)(_mapped(one, change) for one in item)
    return item
