"""The settings of the two-sex model. Their values are in ``published/presets/ebs-two-sex/``."""

from typing import Generic, TypeVar

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from ddecrab.models.size.frame import SizeSettings
from ddecrab.settings import Settings

T = TypeVar("T")


class BySex(Settings, Generic[T]):
    female: T
    male: T

    def of(self, sexes: tuple[str, ...]) -> list[T]:
        return [getattr(self, sex) for sex in sexes]


class Growth(Settings):
    """Mean width after the moult is a line in width, which may bend once."""

    intercept_mm: float
    slope: PositiveFloat
    bend_mm: PositiveFloat | None = None
    slope_after_bend: PositiveFloat = 1.0
    bend_sd_mm: PositiveFloat = 0.5
    scale_mm: PositiveFloat
    reach_mm: PositiveFloat  # the longest step, from midpoint to midpoint


class Recruitment(Settings):
    shape: PositiveFloat
    scale_mm: PositiveFloat
    largest_mm: PositiveFloat
    weight: NonNegativeFloat


class Maturation(Settings):
    certain_above_mm: BySex[PositiveFloat]
    smoothness: BySex[NonNegativeFloat]


class Initial(Settings):
    largest_female_mm: PositiveFloat
    small_male_mm: NonNegativeFloat
    small_mature_male_weight: NonNegativeFloat
    immature_male_smoothness: NonNegativeFloat
    mature_male_smoothness: NonNegativeFloat
    female_smoothness: NonNegativeFloat


class Mortality(Settings):
    base: PositiveFloat
    mature_sd: PositiveFloat
    immature_sd: PositiveFloat
    mature_weight: BySex[NonNegativeFloat]
    immature_weight: NonNegativeFloat
    yearly: bool
    smoothness: PositiveFloat


class Survey(Settings):
    late_era: int
    female_q: float | None = Field(None, gt=0)  # in the late era, unless q is yearly
    yearly_q: bool
    q_smoothness: BySex[NonNegativeFloat]


class Studies(Settings):
    """Side-by-side studies of two gears. The first two tables have a key per study's year."""

    smallest_mm: dict[int, NonNegativeFloat] = Field(default_factory=dict)
    female_curve_mm: dict[int, tuple[float, float]] = Field(default_factory=dict)  # 50% and 95%
    industry_male_weight: NonNegativeFloat
    smoothness: NonNegativeFloat


class CatchWeights(Settings):
    """Weights on squared errors in kt, and on the yearly fishing mortalities."""

    retained: PositiveFloat
    male_discards: PositiveFloat
    female_discards: PositiveFloat
    bycatch: PositiveFloat
    female_smoothness: NonNegativeFloat
    directed_f: NonNegativeFloat
    other_f_deviations: NonNegativeFloat
    bycatch_eras: tuple[int, ...]  # years that start a new run of deviations that sum to 0


class Cpue(Settings):
    sd: PositiveFloat
    legal_mm: PositiveFloat
    lag_years: int = Field(ge=0, le=1)


class CompositionWeights(Settings):
    """Multiples of the stock's sample sizes."""

    retained: NonNegativeFloat
    total_male: NonNegativeFloat
    female_discard: NonNegativeFloat
    bycatch: NonNegativeFloat
    survey: NonNegativeFloat
    studies: NonNegativeFloat
    sample_size: PositiveInt  # where the stock states none


class TwoSexQuirks(Settings):
    """What the published runs did, and new work should not."""

    fit_advice_year_bycatch: bool = False
    unweighted_female_discards: bool = False
    first_survey_twice: bool = False
    initial_females_by_shell: bool = False
    bycatch_ignores_pots: bool = False
    cut_study_observations_only: bool = False
    unmatched_constants: bool = False
    ofl_without_male_discards: bool = False


class TwoSexSettings(SizeSettings):
    growth: BySex[Growth]
    recruitment: Recruitment
    maturation: Maturation
    initial: Initial
    mortality: Mortality
    survey: Survey
    studies: Studies
    catches: CatchWeights
    cpue: Cpue
    compositions: CompositionWeights
    quirks: TwoSexQuirks = TwoSexQuirks()
    notes: tuple[str, ...] = ()  # carried by every report
    warnings: tuple[str, ...] = ()  # likewise, beside the status
