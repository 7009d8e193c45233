"""Settings of ebs-gmacs, and how the versions of GMACS 2.20 differ in what they mean.

Any that a preset and the user leave unset come from the control files.
"""

import re
from typing import Literal, Self

from pydantic import Field, model_validator

from ddecrab.errors import InputError
from ddecrab.models.size.frame import SizeSettings
from ddecrab.models.size.gmacs.structure import Structure
from ddecrab.settings import Settings, layered, parse
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import Biology

_MOST_F_MSY = 1000.0  # snow crab has reached 64
_WITHOUT_CONTROL_FILES = (
    "To fit the data with the standard settings for snow crab, set control_files = false in a "
    "--config file."
)
# A list names other fleets, and stands for the product of their curves.
SelectivityForm = Literal["logistic", "logistic-shared", "free"] | tuple[str] | tuple[str, str]
FIRST, LAST = 14, 34
_LAST_OF_EACH_KIND = (14, 17, 19, 21, 27, 28, 29, 31, 34)  # versions between these fit alike
# For a stock that is no run of GMACS, and for a stored fit that does not list these quirks.
_PLAIN_QUIRKS = {"tier4_f": "shared", "lone_female_f": "estimated", "unfished_sexes": "even"}
_PLAIN_QUIRKS |= {"composition_labels": "all"}


class VersionQuirks(Settings):
    """The table ``[quirks]``. Each that is None follows from the version."""

    # What each part of a joined composition sums to: what it was given, its sample size, or both.
    joined_parts: Literal["as-read", "rescaled", "weighted"] | None = None
    increments: Literal["ignored", "weighted-as-tags", "fitted"] | None = None
    recruits_off_by_sexes: bool | None = None  # the residual carries the logarithm of their number
    # The hazard that thins the stock while the OFL is caught. Only "deaths" suits its projection.
    ofl_thinned_by: Literal["captures", "deaths"] = "captures"
    tier4_f: Literal["each", "shared"] | None = None  # γ M, among the directed fleets
    lone_female_f: Literal["estimated", "fixed"] | None = None  # a fleet's only such deviation
    unfished_sexes: Literal["first-year", "even"] | None = None  # of an unfished start's recruits
    # Whether a composition is of both its maturity and its shell, or of just one of them.
    composition_labels: Literal["all", "one"] | None = None

    def of_version(self, version: str) -> Self:
        v = release(version)
        usual = {
            "joined_parts": "as-read" if v < 15 else "rescaled" if v < 20 else "weighted",
            "increments": "ignored" if v < 22 else "weighted-as-tags" if v < 29 else "fitted",
            "recruits_off_by_sexes": v in (30, 31),
            "tier4_f": "each" if v < 18 else "shared",
            "lone_female_f": "estimated" if v < 28 else "fixed",
            "unfished_sexes": "first-year",
            "composition_labels": "one",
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
    if known:
        source = "The setting version" if stated else run.get("version_line", "The stock")
        _require_layout(known, source, run.get("control_file"), first, last)
        first = last = release(known)
    spans = run.get("known_for", {})
    starts, ends = zip(run.get("layout", (FIRST, LAST)), *spans.values(), strict=True)
    if max(starts) > min(ends):
        raise InputError(
            f"{stock.name} has {' and '.join(spans)}. ddecrab follows GMACS in that for no version "
            "with the layout of this control file. Leave it out, or use the layout of 2.20.29 on."
        )
    for option, (since, until) in spans.items():
        if first < since or last > until:
            raise InputError(
                f"{stock.name} has {option}. What GMACS does with that depends on its version, and "
                f"ddecrab follows 2.20.{max(since, FIRST)} to 2.20.{until} there. This run is of "
                f"{known or 'an unknown version'}. To fit it as one of those, set version = "
                f'"2.20.{until}" in a --config file.'
            )
    if known:
        return [known]
    releases = sorted({last, *(v for v in _LAST_OF_EACH_KIND if first <= v <= last)})
    return [f"2.20.{v}" for v in (reversed(releases) if run else [last])]


def _require_layout(version: str, source: str, file: str, first: int, last: int) -> None:
    """A later version than we know passes as the last."""
    remedy = f'To fit it as another version, set version = "2.20.{last}" in a --config file.'
    if release(version) < FIRST:
        raise InputError(
            f"{source} names GMACS {version}, and ddecrab knows 2.20.{FIRST} to 2.20.{LAST}. "
            f"{remedy}"
        )
    has_next_layout = version.lower().endswith("32b") and first == 33
    if not (first <= min(release(version), LAST) <= last or has_next_layout):
        raise InputError(
            f"{source} names GMACS {version}, but {file} has the layout of 2.20.{first} to "
            f"2.20.{last}. {remedy}"
        )


class SnowPenalties(Settings):
    """The table ``[penalties]``: weights on normal densities of differences or offsets."""

    m_offsets: float = Field(default=1.0, ge=0)
    recruitment: float = Field(default=1.0, ge=0)
    sex_ratio: float = Field(default=3.0, ge=0)
    terminal_moult: float = Field(default=60.0, ge=0)
    selectivity: float = Field(default=6.0, ge=0)
    initial_numbers: float = Field(default=5.0, ge=0)


class ControlSettings(SizeSettings):
    control_files: bool = True  # use what was read from the .ctl and .prj files


class GeneralSettings(ControlSettings):
    """The settings of a model with a ``[structure]``, as in GMACS 2.20."""

    structure: Structure | None = None
    version: str | None = None  # of GMACS, such as "2.20.22"
    version_basis: Literal["", "objective", "layout", "guess"] = ""  # a fit records it
    quirks: VersionQuirks = VersionQuirks()
    weight_unit: Literal["kt", "t", "kg", "lb", "1000 lb", "million lb"] | None = None
    mature_biomass: Literal["males", "both-sexes"] | None = None  # that advice goes by
    start: Literal["both", "control", "published"] = "both"  # of the search


class SnowSettings(ControlSettings):
    """Snow crab as in GMACS 2.01. The defaults are the 2023 assessment, less its slips."""

    last_survey_unselective: bool = False  # the last survey sees all sizes alike
    studies: bool = True  # fit the side-by-side studies of survey gear
    terminal_moult: Literal["estimated", "given"] = "estimated"
    selectivity: dict[str, SelectivityForm] = Field(default_factory=dict)  # by fleet
    # Overrules ``selectivity`` for the regular surveys. The last two use the stock's own curve.
    survey_selectivity: Literal["by-fleet", "logistic", "given", "prior"] = "by-fleet"
    recruit_size_mm: float = Field(default=32.5, gt=0)
    recruit_scale_mm: float = Field(default=1.0, gt=0)
    recruit_classes: int = Field(default=6, ge=1)
    m_prior_mean: float | None = Field(default=None, gt=0)
    m_prior_sd: float | None = Field(default=None, gt=0)
    m_offset_years: tuple[int, ...] | Literal["all"] = (2018, 2019)
    m_offset_bounds: tuple[float, float] | None = None
    m_offset_sd: float = Field(default=2.0, gt=0)
    idle_m_offsets: bool = False  # count, as a constant, the offsets of GMACS's closing knot
    initial_shrinkage: float = Field(default=0.0, ge=0)
    penalties: SnowPenalties = SnowPenalties()

    @model_validator(mode="after")
    def _bounds_rise(self) -> Self:
        if self.m_offset_bounds and self.m_offset_bounds[0] >= self.m_offset_bounds[1]:
            raise ValueError("m_offset_bounds must be [lower, upper]")
        return self


class GmacsSettings(SnowSettings, GeneralSettings):
    """What a file may hold: the settings of either model. A ``structure`` chooses between them."""


def _require_one_form(settings: GmacsSettings, name: str) -> None:
    """No setting is passed over: those of the other model must be left as they are."""
    other = SnowSettings() if settings.structure else GeneralSettings()
    changed = [
        key
        for key, standard in other
        if key not in ControlSettings.model_fields and getattr(settings, key) != standard
    ]
    if changed and settings.structure:
        raise InputError(
            f"The setting {changed[0]} is for snow crab in GMACS 2.01, and {name} has a structure "
            "of its own. Change [structure], choose the preset default, or set control_files = "
            "false."
        )
    if changed:
        raise InputError(
            f"The setting {changed[0]} and the preset published need a run of GMACS 2.20 or a "
            f"[structure], and {name} has neither. Choose another preset, or leave it out."
        )


def stated_biology(stock: SizeStock) -> Biology:
    return parse(Biology, stock.facts.get("gmacs", {}), f"the fact 'gmacs' of {stock.name}")


def completed(settings: ControlSettings, stock: SizeStock) -> GmacsSettings:
    """Return ``settings``, with what they leave unset taken from the stock's control files."""
    given = stock.facts.get("control", {}) if settings.control_files else {}
    instead = _WITHOUT_CONTROL_FILES if stated_biology(stock).maturity_states == 2 else ""
    if settings.control_files and (unsupported := stock.facts.get("unsupported")):
        options = "; ".join(map(str, unsupported)) if isinstance(unsupported, list) else unsupported
        raise InputError(
            f"The files of {stock.name} ask for what ebs-gmacs lacks: {options}. {instead}".strip()
        )
    if settings.control_files and (unread := stock.facts.get("unread_control")):
        raise InputError(f"The files of this run cannot be used. {unread} {instead}".strip())
    source = f"the control files of {stock.name}"
    parse(GmacsSettings, given, source)
    table = layered(given, settings.model_dump(exclude_unset=True))
    merged = parse(GmacsSettings, table, source)
    _require_one_form(merged, stock.name)
    if merged.structure:
        run = stock.facts.get("run", {})
        if "both_sexes_line" in run and not merged.mature_biomass:
            raise InputError(
                f"{run['both_sexes_line']}: lambda = -1 is meant to count both sexes in full in "
                "mature biomass. GMACS does so in one place, and elsewhere weighs males by lambda "
                "and females by 1 - lambda, which ddecrab will not follow. To count both in full "
                'throughout, set mature_biomass = "both-sexes" in a --config file.'
            )
        is_plain = not run or "version_basis" in table  # which only a fit records
        usual = {"advice": {"max_f": _MOST_F_MSY}, "quirks": _PLAIN_QUIRKS if is_plain else {}}
        return parse(GmacsSettings, layered(usual, table), source)
    # A die-off is no guide to the average year, so by default M is averaged before the first.
    offsets = merged.m_offset_years
    if not isinstance(offsets, str) and stock.first_year < min(offsets, default=0):
        before = [stock.first_year, min(offsets) - 1]
        table = layered({"advice": {"mortality_years": before}}, table)
    return parse(GmacsSettings, table, source)
