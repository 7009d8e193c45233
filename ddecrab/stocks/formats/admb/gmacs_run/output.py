"""Gmacsall.out: the version that wrote it, the estimates, and the results to compare with ours."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.tokens import is_number, read_lines

_VERSION = re.compile(r"GMACS\s+Version\s+([\w.]*\w)(?:.*Compiled\s+([\d-]+))?", re.IGNORECASE)
_TERMS = {"Catch_data": "catch", "Index_data": "index", "Size_data": "sizes"}
_TERMS |= {"Stock_recruitment": "recruitment", "Tagging_data": "tags", "Growth_data": "growth"}
_TERMS |= {"Penalties": "penalties", "Priors": "priors", "Initial_size_structure": "initial"}
_TERMS |= {"Total": "total"}
_DERIVED = ("", "", "unfished", "b_msy", "status", "ofl")  # the first rows of its table
_PARAMETER = re.compile(r"\s*\d+\s+[^:]*:(.*)")


@dataclass
class Output:
    """What could be read. A run that was stopped leaves only some of it."""

    version: str = ""
    built: str = ""  # the program's date
    version_line: str = ""
    units: tuple[str, ...] = ("", "")
    estimates: list[tuple[float, float]] = field(default_factory=list)  # and standard errors
    estimates_line: int = 0
    shift: int = 0  # rows by which its later standard errors are out of line
    results: list[tuple[str, str, float, float]] = field(default_factory=list)  # as ``published``


def read_output(path: Path | None, fleets: Sequence[str]) -> Output:
    output, lines = Output(), [] if path is None else read_lines(path)
    for number, text in enumerate(lines[:5], start=1):
        if path and (named := _VERSION.search(text)):
            output.version, output.built = named[1], named[2] or ""
            output.version_line = f"{path.name}, line {number}"
    starts = (_block(lines, f"{kind} unit:")[0] for kind in ("Weight", "Numbers"))
    output.units = tuple(lines[at - 1].split()[-1] if at else "" for at in starts)

    for text in _block(lines, "Likelihoods_by_type:")[1]:
        name, _, values = text.partition(":")
        if name in _TERMS and (numbers := _numbers(values)):
            output.results.append(("objective", _TERMS[name], numbers[-1], float("nan")))
    for text in _block(lines, "Summary:")[1][1:]:
        if len(numbers := _numbers(text)) >= 4:
            output.results.append(("mmb", f"{numbers[0]:.0f}", numbers[1], numbers[1] * numbers[3]))

    output.estimates_line, table = _block(lines, "--Estimated parameters")
    for text in table:
        if (row := _PARAMETER.match(text)) and (numbers := _numbers(row[1])):
            output.estimates.append((numbers[0], numbers[-2] if len(numbers) > 6 else 0.0))
    derived = [_numbers(text.rpartition(":")[2]) for text in _block(lines, "--Derived qua")[1][1:]]
    derived, recruits = (
        [row for row in derived if len(row) >= 2],
        _numbers_after(lines, "spr_rbar:"),
    )
    # Placeholders that were estimated move all later rows down. Male recruits should come first.
    is_first = (abs(row[0] - recruits[0]) < 1e-3 for row in derived[: 2 * len(fleets)] if recruits)
    output.shift = next((shift for shift, is_it in enumerate(is_first) if is_it), 0)
    names = [(name, "") for name in _DERIVED] + list(
        product(("fleet_f_msy", "fleet_f_ofl"), fleets)
    )
    found: list[Any] = [
        (*name, *row[:2]) for name, row in zip(names, derived[output.shift :], strict=False)
    ]
    output.results += [row for row in found if row[0] and row[2] > 0]  # else it was not computed
    return output


def version_of(path: Path | None) -> Output:
    """Read only the first line of a file such as Gmacsall.std."""
    try:
        whole = read_output(path, ())
    except InputError:
        return Output()
    return Output(whole.version, whole.built, whole.version_line)


def _block(lines: list[str], opening: str) -> tuple[int, list[str]]:
    """Return the number of the line that opens a block, or 0, and its lines if it is whole."""
    first = next((at for at, text in enumerate(lines, start=1) if text.startswith(opening)), 0)
    ends = (at for at in range(first, len(lines)) if lines[at].lstrip().startswith(">EO"))
    return first, lines[first : next(ends, first)] if first else []


def _numbers(text: str) -> list[float]:
    return [float(word) for word in text.split() if is_number(word)]


def _numbers_after(lines: list[str], opening: str) -> list[float]:
    first = _block(lines, opening)[0]
    return _numbers(lines[first]) if 0 < first < len(lines) else []
