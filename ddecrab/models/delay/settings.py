"""The settings that all delay models share."""

from typing import Literal

from pydantic import Field, PositiveFloat

from ddecrab.models.parameters.mortality import MortalitySettings
from ddecrab.models.parameters.statements import Statement
from ddecrab.settings import Settings


class Positivity(Settings):
    """Admits no trajectory that reaches zero, and steers away from it below ``level`` times K."""

    enabled: bool = True
    level: float = Field(default=0.05, gt=0, lt=1)
    strength: PositiveFloat = 10.0  # log density lost per year spent at zero
    # It also steers away from a season that leaves less than this many times its catch.
    left_per_catch: float = Field(default=0.0, ge=0, le=10)


class DelaySettings(MortalitySettings):
    capacity_kt: PositiveFloat | None = None  # the guess of K, if not the stock's own
    habitat: bool = True
    scale_landings: bool = False  # to the official yearly catch, where the stock has one
    positivity: Positivity = Positivity()
    step_years: float = Field(default=0.1, ge=1e-3, le=1)
    census: float = Field(default=0.75, ge=0, le=1)  # when in the year the yearly values are taken
    # F is ln(1 + C/B). With this, B is read after the season's last landing, if that is later.
    f_after_season: bool = False
    season_years: int = Field(default=5, ge=1)  # projections spread catch as these last years did
    # Where a landing or a survey comes before the first year, go back to the start of its year.
    # Otherwise the run starts no sooner than it must. Stored fits that lack this setting went back.
    start_on_1_january: bool = True
    # What --method mle integrates out, besides any yearly errors: parameters, or their elements.
    integrated: tuple[str, ...] = ()
    # What the status zones are shares of: K, or mean unfished biomass over the fitted years.
    zones: Literal["k", "unfished"] = "k"
    zone_years: int | None = Field(default=None, ge=1)  # if so, only so many of the last years

    @property
    def lags(self) -> dict[str, float | Statement]:
        """The lags among the settings, by the names that they have as parameters."""
        return {}
