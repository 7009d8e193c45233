"""Settings of the research model. Pairs are for immature, then mature crab."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from ddecrab.models.size.frame import SizeSettings
from ddecrab.settings import Settings

Year = Annotated[int, Field(ge=1800, le=2200)]
Positives = tuple[PositiveFloat, PositiveFloat]


class Penalties(Settings):
    """Priors and smoothing that a data file may state. Those left unset are taken from it."""

    m_median: Positives | None = None  # of the lognormal prior on mean M
    m_log_sd: Positives | None = None
    m_smoothness: tuple[NonNegativeFloat, NonNegativeFloat] | None = None  # on Δ² ln M
    f_smoothness: NonNegativeFloat | None = None  # on Δ² ln F


class ResearchQuirks(Settings):
    """What the public run does and new work should not."""

    root_variance: bool = False  # indices and catches take √ln(1 + CV²) as their variance
    as_rounded: bool = False  # growth and catch proportions are not rescaled to sum to 1
    smallest_catch_proportion: float = Field(default=0.0, ge=0, lt=1)  # cells up to it are out
    mean_m_years: tuple[Year, ...] = ()  # years in which M is held at its mean
    m_deviation_sum: PositiveFloat | None = None  # bounds |Σ d| for each stage


class ResearchSettings(SizeSettings):
    """The top-level table."""

    share_before_fishery: float = Field(0.59, ge=0, le=1)  # of a year's natural mortality
    yearly_m: tuple[bool, bool] = (True, True)
    m_deviation_sd: Positives = (1.0, 1.0)
    recruit_classes: int = Field(3, ge=1)
    yearly_recruit_sizes: bool = False
    recruitment_sd: PositiveFloat | Literal["none"] = "none"  # of ln R about its mean
    initial_smoothness: NonNegativeFloat = 0.0  # on Δ² ln N over size, in the first year
    survey_selectivity: Literal["mixture", "free"] = "mixture"
    survey_selectivity_sd: PositiveFloat | None = None  # of its prior; by default the data's
    retention_changes: tuple[Year, ...] = ()  # the first year of each later retention curve
    extra_index_cv: NonNegativeFloat = 0.0  # survey error beyond sampling; variances add
    sample_size: PositiveFloat | None = None  # of every composition; by default the data's
    proportion_offset: float = Field(0.0, ge=0, le=0.01)  # added to proportions before the log
    penalties: Penalties = Penalties()
    quirks: ResearchQuirks = ResearchQuirks()

    @model_validator(mode="after")
    def _eras_are_in_order(self) -> Self:
        if list(self.retention_changes) != sorted(set(self.retention_changes)):
            raise ValueError("retention_changes must list years in rising order, each once")
        return self
