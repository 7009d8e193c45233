"""Numbers and lists as sentences and tables give them."""

import math
import numbers
from collections.abc import Iterable


def number(value: object) -> str:
    """Write a number for reading: three significant digits, or all of a larger whole part."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return "" if value is None else str(value)
    size = abs(float(value))
    if isinstance(value, numbers.Integral):
        return str(value)
    if not math.isfinite(size):
        return "–" if math.isnan(size) else ("−∞" if value < 0 else "∞")
    return f"{value:,.0f}" if 999.5 <= size < 1e12 else f"{value:.3g}"


def listed(words: Iterable[object], most: int = 6) -> str:
    """Join words with commas, and count those beyond the first few."""
    texts = [str(word) for word in words]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return "1 peel" or "9 peels"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
