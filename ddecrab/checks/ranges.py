"""Ranges as users write them, for profiles and sweeps: 0.2:0.8, 0.2:0.8:7, 0.5x:2x or 1,2,5."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddecrab.errors import InputError

MOST_LEVELS = 1_000_000
Pairs = str | Sequence[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    levels: tuple[float, ...] = ()  # for the designs that take steps; by default evenly spaced
    relative: bool = False  # are the numbers multiples of the base value?

    def values(self, count: int) -> np.ndarray:
        """Return the levels that were given, or else ``count`` of them from end to end."""
        return np.array(self.levels) if self.levels else np.linspace(self.low, self.high, count)


def pairs_of(given: Pairs) -> list[tuple[str, Any]]:
    """Return (name, value or None) from "NAME=VALUE", a list of those, or a dict."""
    if isinstance(given, Mapping):
        return [(str(name), value) for name, value in given.items()]
    texts = [given] if isinstance(given, str) else list(given or ())
    split = (str(text).partition("=") for text in texts)
    return [
        (name.strip().replace(", ", ","), value if equals else None)
        for name, equals, value in split
    ]


def parse_range(name: str, given: Any) -> Range:
    """Read the text above, or a tuple (low, high), or a list of levels."""
    try:
        found = _from_text(given) if isinstance(given, str) else _from_numbers(given)
        if np.isfinite([found.low, found.high, *found.levels]).all() and (
            found.levels or found.low < found.high
        ):
            return found
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"Cannot read {given!r} as a range of {name}. Write LOW:HIGH with the lower first, "
        "LOW:HIGH:COUNT, or values with commas between. An x marks multiples, as in 0.5x:2x."
    )


def _from_numbers(given: Sequence[float], relative: bool = False) -> Range:
    if isinstance(given, tuple) and len(given) == 2:
        return Range(float(given[0]), float(given[1]), (), relative)
    levels = tuple(dict.fromkeys(np.ravel(np.asarray(given, float)).tolist()))
    return Range(min(levels), max(levels), levels, relative)


def _from_text(text: str) -> Range:
    parts = [part.strip() for part in text.split(":" if ":" in text else ",")]
    count = int(parts.pop()) if ":" in text and len(parts) == 3 else None
    marked = {part.endswith("x") for part in parts}
    numbers = [float(part.removesuffix("x")) for part in parts]
    if len(marked) > 1 or (":" in text and len(numbers) != 2):
        raise ValueError(text)
    if count is not None:
        if not (2 <= count <= MOST_LEVELS and numbers[0] < numbers[1] < np.inf):
            raise ValueError(text)
        return _from_numbers(np.linspace(numbers[0], numbers[1], count).tolist(), marked.pop())
    return _from_numbers(tuple(numbers) if ":" in text else numbers, marked.pop())
