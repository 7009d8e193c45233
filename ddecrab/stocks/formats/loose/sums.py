"""Which of several series are the sums of others, going by their numbers and their names."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ddecrab.stocks.formats.loose.words import GEARS, PLACES
from ddecrab.stocks.formats.spreadsheet.headers import key_of, words_in
from ddecrab.stocks.formats.spreadsheet.totals import hints_at_total, says_total

_MOST_SEARCHED = 12  # among more series than this, only runs of neighbours are tried as parts
_SCREENED_PERIODS = 50
_MOST_ROUNDING, _SLACK, _NEARLY = 0.06, 0.01, 0.03  # as shares of the total
_BY_CHANCE = 1e-4

# Certain and likely sums are set aside. Possible ones stay, and a near one misses in some periods.
Verdict = Literal["certain", "likely", "possible", "near"]


class Sum(NamedTuple):
    """One series that is, or looks like, the sum of others."""

    total: int
    parts: list[int]
    periods: np.ndarray  # marks those in which it stands beside other series
    verdict: Verdict

    @property
    def is_set_aside(self) -> bool:
        return self.verdict in ("certain", "likely")


def find_sums(values: np.ndarray, names: Sequence[str]) -> list[Sum]:
    """Search ``values`` [period, series], NaN where a series has none, subtotals first."""
    labelled = [hints_at_total(name) for name in names]
    leaves = [i for i in range(len(names)) if not labelled[i]]
    # A labelled total of all the others shows that none of those is a sum.
    vouched = any(
        (found := _as_sum(values, names, i, leaves)) and found.parts == leaves
        for i in np.flatnonzero(labelled).tolist()
    )
    sizes = np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    sums = []
    for i in sorted(range(len(names)), key=lambda i: (sizes[i], says_total(names[i]))):
        if vouched and not labelled[i]:
            continue
        others = [leaf for leaf in leaves if leaf != i]
        found = _as_sum(values, names, i, others)
        leaves = others if found and found.is_set_aside else sorted([*others, i])
        sums += [found] if found else []
    return sums


def agrees(total: np.ndarray, summed: np.ndarray, count: np.ndarray, step: float) -> np.ndarray:
    """Tell where a stated total is the sum of ``count`` parts that were rounded to ``step``."""
    return np.abs(total - summed) <= np.maximum(_rounding(total, count, step), _SLACK * total)


def last_digit(values: np.ndarray) -> np.ndarray:
    """Return the place of each value's last figure other than 0: 100 for 1300, 0.1 for 2.5."""
    place = np.zeros(np.shape(values))
    for power in 10.0 ** np.arange(-6, 7):
        multiple = values / power
        place[(np.abs(multiple - np.round(multiple)) < 1e-6) & (multiple > 0.5)] = power
    return place


def rounding_step(values: np.ndarray) -> float:
    """Return the step to which all the values seem to be rounded."""
    places = last_digit(np.unique(values[values > 0])[:10_000])
    return float(places.min()) if len(places) else 0.0


def _rounding(total: np.ndarray, count: np.ndarray, step: float) -> np.ndarray:
    most = np.maximum(_MOST_ROUNDING * total, _SLACK * np.max(total, initial=0))
    return np.minimum((last_digit(total) + count * step) / 2, most) + 1e-9 * total


def _as_sum(values: np.ndarray, names: Sequence[str], i: int, others: list[int]) -> Sum | None:
    periods = ~np.isnan(values[:, i]) & ~np.isnan(values[:, others]).all(axis=1)
    total, rest = values[periods, i], np.nan_to_num(values[periods][:, others])
    if not total.any():
        return None
    is_labelled, step = hints_at_total(names[i]), rounding_step(rest)

    def tolerance(count: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        return np.maximum(_rounding(total[rows], count, step), is_labelled * _SLACK * total[rows])

    given = rest > 0
    small = (rest <= (total + tolerance(given.sum(axis=1)))[:, None]).all(axis=0)
    subsets = _subsets(small & given.any(axis=0), [names[j] for j in others], names[i])
    tried = len(subsets)
    for rows in (slice(_SCREENED_PERIODS), slice(None)):
        gaps = np.abs(subsets @ rest[rows].T - total[rows])
        subsets = subsets[(gaps <= tolerance(subsets @ given[rows].T, rows)).all(axis=1)]
    if not len(subsets):
        near = (np.abs(rest.sum(axis=1) - total) <= _NEARLY * total) & (given.sum(axis=1) > 1)
        if is_labelled or near.sum() < max(4, 2 / 3 * len(total)):
            return None
        is_part = _named_like_a_part(names[i], [names[j] for j in others])
        return Sum(i, others, periods, "possible" if is_part else "near")

    chosen = subsets[subsets.sum(axis=1).argmax()] > 0
    is_whole, parts = not given[:, ~chosen].any(), rest[:, chosen]
    members = others if is_whole else np.array(others)[chosen].tolist()
    split = (parts > 0).sum(axis=1) > 1
    if says_total(names[i]) or (is_labelled and (len(total) > 1 or split.any())):
        return Sum(i, members, periods, "certain")
    is_part = _named_like_a_part(names[i], [names[j] for j in members])
    if split.sum() < 3:
        is_copy = (total > 0).sum() >= 3 and not is_part
        is_short = split.any() and len(total) == len(values)
        return Sum(i, members, periods, "possible") if is_whole and (is_copy or is_short) else None
    leeway = tolerance((parts > 0).sum(axis=1))[split] / parts[split].sum(axis=1)
    chance = tried * _chance(parts[split], leeway)
    if chance < _BY_CHANCE:
        return Sum(i, members, periods, "certain")
    if is_whole:
        return Sum(i, members, periods, "possible" if is_part else "likely")
    is_notable = chance < 0.05 or (tried < 100 and not is_part)
    return Sum(i, members, periods, "possible") if is_notable else None


def _chance(parts: np.ndarray, leeway: np.ndarray) -> float:
    """Return roughly how likely an unrelated series is to stay within ``leeway`` of this sum.

    Series in fixed shares of one another agree once, and not in each period anew.
    """
    spread = (parts / parts.sum(axis=1, keepdims=True)).std(axis=0).max()
    return float(np.prod(np.minimum(1, 2 * leeway / max(spread, 1e-12))))


def _subsets(usable: np.ndarray, names: Sequence[str], total_name: str) -> np.ndarray:
    """Return the sets of parts to try, as rows of 0 and 1."""
    places, count = np.flatnonzero(usable).tolist(), int(usable.sum())
    if count <= _MOST_SEARCHED:
        picks = np.arange(1, 2**count)[:, None] >> np.arange(count) & 1
    else:
        first, last = (ends[:, None] for ends in np.triu_indices(count))
        runs = (np.arange(count) >= first) & (np.arange(count) <= last)
        kin = [[word in words_in(names[j]) for j in places] for word in words_in(total_name)]
        picks = np.vstack([runs, *kin])
    subsets = np.zeros((len(picks), len(usable)))
    subsets[:, places] = picks
    return subsets


def _named_like_a_part(name: str, others: Sequence[str]) -> bool:
    """Tell "trawl" beside "pot", or "fleet 1" beside "fleet 2", from a total's unknown name."""

    def stem(text: str) -> str:
        return re.sub(r"(?<!\d)[1-9](?!\d)|(?<![^_])[a-z]$", "", key_of(text))

    is_numbered = bool(name) and all(stem(other) == stem(name) for other in others)
    return is_numbered or bool(set(words_in(name)) & (GEARS | PLACES))
