"""The settings of the state-space model. The preset ``default`` holds their values."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ddecrab.models.size.frame import SizeSettings
from ddecrab.settings import Settings


class SurveyCurve(Settings):
    """Logistic survey selectivity times catchability. It is given, never estimated."""

    catchability: float = Field(gt=0, le=2)
    size_50_mm: float = Field(ge=0)
    size_95_mm: float = Field(gt=0)

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.size_95_mm <= self.size_50_mm:
            raise ValueError("size_95_mm must exceed size_50_mm")
        return self


class EarlySurveyCurve(SurveyCurve):
    last_year: int = Field(ge=1800, le=2200)


class SexSettings(Settings):
    """The tables ``[male]`` and ``[female]``."""

    sizes_mm: tuple[float, float]  # classes with midpoints between these are modelled
    by_shell: bool  # fit new-shell and old-shell mature crab apart
    increment_mm: float  # the mean moult increment is increment_mm + increment_slope × width
    increment_slope: float
    increment_scale_mm: float = Field(gt=0)
    survey: SurveyCurve
    early_survey: EarlySurveyCurve | None = None


class MortalitySettings(Settings):
    """The table ``[mortality]``: how ln M varies between years."""

    process: Literal["independent", "ar1", "random-walk"] = "independent"
    by_stage: bool = False  # immature and mature crab each have a process of their own


class DataSettings(Settings):
    """The table ``[data]``: which samples are fitted, and with what weight."""

    surveys: tuple[str, ...] = ()  # fleets, one a year; by default those of five years or more
    fishery: str | None = None  # by default the fleet that retains most
    closures: tuple[int, ...] = ()  # years without a catch in the stock, because there was none
    last_year: int | None = Field(default=None, ge=1800, le=2200)  # the survey that ends the model
    survey_cv: float | None = Field(default=None, gt=0)  # replaces the stock's own
    catch_cv: float = Field(default=0.05, gt=0)
    survey_sample_size: float = Field(default=200.0, gt=0)
    catch_sample_size: float = Field(default=200.0, gt=0)
    composition_floor: float = Field(default=1e-6, gt=0, le=0.1)  # added to predicted proportions
    composition_by_group: bool = False  # a survey sample for each group, not one across them


class StateSpaceSettings(SizeSettings):
    sex: Literal["male", "female"]
    male: SexSettings
    female: SexSettings
    mortality: MortalitySettings = MortalitySettings()
    data: DataSettings = DataSettings()
    anchored_maturation: bool = True  # hold the ends of the curve, which data cannot inform
    maturation_smoothness: float = Field(default=1.0, ge=0)

    @property
    def own(self) -> SexSettings:
        """The table of the sex that is modelled."""
        return self.male if self.sex == "male" else self.female
