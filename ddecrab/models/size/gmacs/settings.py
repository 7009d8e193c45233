"""Settings of ebs-gmacs. Any that a preset and the user leave unset come from the control files."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ddecrab.errors import InputError
from ddecrab.models.size.frame import SizeSettings
from ddecrab.settings import Settings, layered, parse
from ddecrab.stocks.size import SizeStock

# A list names other fleets, and stands for the product of their curves.
Form = Literal["logistic", "logistic-shared", "free"] | tuple[str] | tuple[str, str]


class Penalties(Settings):
    """The table ``[penalties]``: weights on normal densities of differences or offsets."""

    m_offsets: float = Field(default=1.0, ge=0)
    recruitment: float = Field(default=1.0, ge=0)
    sex_ratio: float = Field(default=3.0, ge=0)
    terminal_moult: float = Field(default=60.0, ge=0)
    selectivity: float = Field(default=6.0, ge=0)
    initial_numbers: float = Field(default=5.0, ge=0)


class GmacsSettings(SizeSettings):
    """The defaults are those of the 2023 snow crab assessment, less its slips."""

    control_files: bool = True  # use what was read from the .ctl and .prj files
    last_survey_unselective: bool = False  # the last survey sees all sizes alike
    studies: bool = True  # fit the side-by-side studies of survey gear
    terminal_moult: Literal["estimated", "given"] = "estimated"
    selectivity: dict[str, Form] = Field(default_factory=dict)  # by fleet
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
    penalties: Penalties = Penalties()

    @model_validator(mode="after")
    def _bounds_rise(self) -> Self:
        if self.m_offset_bounds and self.m_offset_bounds[0] >= self.m_offset_bounds[1]:
            raise ValueError("m_offset_bounds must be [lower, upper]")
        return self


def completed(settings: GmacsSettings, stock: SizeStock) -> GmacsSettings:
    """Return ``settings``, with what they leave unset taken from the stock's control files."""
    given = stock.facts.get("control", {}) if settings.control_files else {}
    if settings.control_files and (unsupported := stock.facts.get("unsupported")):
        options = "; ".join(map(str, unsupported)) if isinstance(unsupported, list) else unsupported
        raise InputError(
            f"The control file of {stock.name} asks for what ebs-gmacs lacks: {options}. To fit "
            "the data with the standard settings for snow crab, set control_files = false in a "
            "--config file."
        )
    if settings.control_files and (unread := stock.facts.get("unread_control")):
        raise InputError(
            f"The control file {unread} is in the layout of GMACS 2.20, or another after 2.01, "
            "whose selectivity, priors and penalties are not read. A fit without them is another "
            "model than its authors', and its OFL can be far from theirs. To fit the data with the "
            "standard settings for snow crab, set control_files = false in a --config file."
        )
    source = f"the control files of {stock.name}"
    parse(GmacsSettings, given, source)
    table = layered(given, settings.model_dump(exclude_unset=True))
    # A die-off is no guide to the average year, so by default M is averaged before the first.
    offsets = parse(GmacsSettings, table, source).m_offset_years
    if not isinstance(offsets, str) and stock.first_year < min(offsets, default=0):
        before = [stock.first_year, min(offsets) - 1]
        table = layered({"advice": {"mortality_years": before}}, table)
    return parse(GmacsSettings, table, source)
