"""The years, sizes and weights of a size-structured model, and the years that advice averages."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray, libraries
from ddecrab.models.parameters.space import Params
from ddecrab.models.parameters.statements import ModelSettings
from ddecrab.settings import Settings
from ddecrab.stocks.size_layout import STAGES

# First and last year. Numbers under 1000 count from the last fished year: [-4, 0] is the last five.
Span = tuple[int, int] | Literal["all"]
_SMALLEST_YEAR = 1000


class AdviceSettings(Settings):
    """The table ``[advice]``: the control rule, and the years behind the average year."""

    tier: Literal[3, 4] = 3
    target: float = Field(default=0.35, gt=0, lt=1)  # Tier 3: share of unfished biomass per recruit
    max_f: float = Field(default=100.0, gt=0)  # Tier 3: no root is sought above this
    tier4_m: float | None = Field(default=None, gt=0)  # by default, mature M over mortality_years
    gamma: float = Field(default=1.0, gt=0)  # Tier 4: F_MSY is gamma × M
    alpha: float = Field(default=0.1, ge=0, lt=1)  # where the sloped rule reaches F = 0
    beta: float = Field(default=0.25, ge=0, lt=1)  # the directed fishery closes below this status
    recruitment_years: Span = "all"
    biomass_years: Span = "all"  # Tier 4's B_MSY
    mortality_years: Span = "all"
    bycatch_years: Span = (-7, 0)
    selectivity_years: Span = (0, 0)  # retention, discard mortality and seasons too
    maturation_years: Span = "all"
    season_years: Span | None = None  # in a model with a structure; by default as selectivity
    abc_share: float = Field(default=0.75, ge=0, le=1)  # of the OFL, in the management table

    @model_validator(mode="after")
    def _closes_before_f_is_negative(self) -> Self:
        if self.alpha > self.beta:
            raise ValueError("alpha may not exceed beta")
        return self


class SizeSettings(ModelSettings):
    """What the settings of every size-structured model hold."""

    advice: AdviceSettings = AdviceSettings()


class Averaging(NamedTuple):
    """Weights that sum to 1 over the rows of the model's ``Rates``."""

    recruitment: AnyArray
    biomass: AnyArray
    mortality: AnyArray
    bycatch: AnyArray
    selectivity: AnyArray
    maturation: AnyArray
    season: AnyArray


class SizeFrame(NamedTuple):
    """The arrays that ``SizeModel`` reads, as ``data.frame``."""

    sizes_mm: Annotated[AnyArray, "size"]  # class midpoints
    weight_kt: Annotated[AnyArray, "sex stage size"]  # of one unit of the model's numbers
    fished: Annotated[AnyArray, "year"]  # 1, or 0 where a peel masks it
    advice_row: AnyArray  # the row of the numbers that starts the year after the last fished one
    averaging: Averaging
    optimum: Params | None = None  # about which the draws of a projection are normal, if they are

    @property
    def surveyed(self) -> Annotated[AnyArray, "year+1"]:
        """The same mask for the surveys, which start each fished year and follow the last."""
        return libraries(self.fished)[0].append(1.0, self.fished)

    @property
    def size_axis(self) -> dict[str, np.ndarray]:
        """The axes of a `Quantity` that is by size."""
        return {"size": np.asarray(self.sizes_mm)}

    @property
    def sizes(self) -> list[str]:
        """The labels of the size classes."""
        return [f"{size:g}" for size in self.sizes_mm]


@dataclass(frozen=True)
class Layout:
    """The names along a model's axes. A subclass adds whatever else shapes its computation."""

    sexes: tuple[str, ...]
    fleets: tuple[str, ...]  # the directed fishery first; empty for a model without fishing
    stages: tuple[str, ...] = STAGES  # of maturity; ("",) if there is one
    states: tuple[str, ...] = STAGES  # along the axis of numbers, which may tell shells apart too
    counts_both_sexes: bool = False  # in ``biomass_kt``
    tier4_fleets: int = 1  # how many directed fleets get the whole of Tier 4's F

    @property
    def main_sex(self) -> int:
        """The sex whose mature biomass is ``biomass_kt``: males, if the model has any."""
        return self.sexes.index("male") if "male" in self.sexes else 0


def make_frame(
    years: np.ndarray,
    last_year: int,
    sizes_mm: np.ndarray,
    weight_kt: np.ndarray,
    advice: AdviceSettings,
    models_advice_year: bool = False,
) -> SizeFrame:
    """Lay out a model that is fished in ``years``, of which those after ``last_year`` are masked.

    With ``models_advice_year``, its ``Rates`` have one more row, for the year after the last.
    """
    rows = np.arange(years[0], years[-1] + 1 + models_advice_year)
    known = rows <= last_year + models_advice_year

    def weights(name: str) -> np.ndarray:
        span = getattr(advice, f"{name}_years") or advice.selectivity_years
        chosen = span_mask(rows, span, last_year) & known
        if name == "biomass":
            chosen &= rows <= last_year
        if not chosen.any() and last_year < years[-1]:
            chosen = rows == last_year  # a peel has dropped the whole span
        if not chosen.any():
            raise InputError(
                f"advice.{name}_years = {list(span)} holds none of the model's years, "
                f"{years[0]} to {last_year}. Give [first, last] within them."
            )
        return chosen / chosen.sum()

    return SizeFrame(
        sizes_mm=np.asarray(sizes_mm, float),
        weight_kt=np.asarray(weight_kt, float),
        fished=(years <= last_year).astype(float),
        advice_row=np.asarray(last_year + 1 - years[0]),
        averaging=Averaging(*map(weights, Averaging._fields)),
    )


def span_mask(years: np.ndarray, span: Span, last_year: int) -> np.ndarray:
    """Return which of ``years`` lie in ``span``."""
    if isinstance(span, str):
        return years <= last_year
    first, last = (end if end >= _SMALLEST_YEAR else last_year + end for end in span)
    return (years >= first) & (years <= last)
