"""How the versions of GMACS 2.20 differ in meaning. The readers hold how they differ in layout."""

import re
from typing import Literal, Self

from ddecrab.errors import InputError
from ddecrab.settings import Settings
from ddecrab.stocks.size import SizeStock

FIRST, LAST = 14, 34
_LAST_OF_EACH_KIND = (14, 19, 21, 28, 29, 31, 34)  # versions between these fit alike


class VersionQuirks(Settings):
    """The table ``[quirks]``. Each that is None follows from the version."""

    # What each part of a joined composition sums to: what it was given, its sample size, or both.
    joined_parts: Literal["as-read", "rescaled", "weighted"] | None = None
    increments: Literal["ignored", "weighted-as-tags", "fitted"] | None = None
    recruits_off_by_sexes: bool | None = None  # the residual carries the logarithm of their number
    # The hazard that thins the stock while the OFL is caught. Only "deaths" suits its projection.
    ofl_thinned_by: Literal["captures", "deaths"] = "captures"

    def of_version(self, version: str) -> Self:
        v = release(version)
        usual = {
            "joined_parts": "as-read" if v < 15 else "rescaled" if v < 20 else "weighted",
            "increments": "ignored" if v < 22 else "weighted-as-tags" if v < 29 else "fitted",
            "recruits_off_by_sexes": v in (30, 31),
        }
        return self.model_copy(update=usual | self.model_dump(exclude_none=True))


def release(version: str) -> int:
    """Return 22 for "2.20.22" or "2.20.22a", and 0 for what is no version of 2.20."""
    found = re.fullmatch(r"v?2\.20\.(\d{1,3})[a-z]?", version.strip().lower())
    return int(found[1]) if found else 0


def possible_versions(stock: SizeStock, stated: str | None) -> list[str]:
    """Return the version that is known, or else each that may give another fit, newest first."""
    run = stock.facts.get("run", {})
    first, last = run.get("layout", (FIRST, LAST))
    known = stated or run.get("version")
    if not known:
        releases = sorted({last, *(v for v in _LAST_OF_EACH_KIND if first <= v <= last)})
        return [f"2.20.{v}" for v in releases[:: -1 if run else None][None if run else -1 :]]
    source = "The setting version" if stated else run.get("version_line", "The stock")
    remedy = f'To fit it as another version, set version = "2.20.{last}" in a --config file.'
    if not FIRST <= release(known) <= LAST:
        raise InputError(
            f"{source} names GMACS {known}, and ddecrab knows 2.20.{FIRST} to 2.20.{LAST}. {remedy}"
        )
    if not first <= release(known) <= last:
        raise InputError(
            f"{source} names GMACS {known}, but {run.get('control_file')} has the layout of "
            f"2.20.{first} to 2.20.{last}. {remedy}"
        )
    return [known]
