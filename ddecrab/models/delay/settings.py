"""The settings that all delay models share."""

from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from ddecrab.models.parameters.statements import ModelSettings, Statement
from ddecrab.settings import Settings

_MOST_MORTALITY = 5.0  # per year. It leaves under 1%


class Positivity(Settings):
    """Admits no trajectory that reaches zero, and steers away from it below ``level`` times K."""

    enabled: bool = True
    level: float = Field(default=0.05, gt=0, lt=1)
    strength: PositiveFloat = 10.0  # log density lost per year spent at zero


class DelaySettings(ModelSettings):
    capacity_kt: PositiveFloat | None = None  # the guess of K, if not the stock's own
    # The yearly M of the fishable stock, as the user knows it: a number, or a prior.
    natural_mortality: Statement | None = None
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
    # What the status zones are shares of: K, or mean unfished biomass over the fitted years.
    zones: Literal["k", "unfished"] = "k"
    zone_years: int | None = Field(default=None, ge=1)  # if so, only so many of the last years

    @field_validator("natural_mortality")
    @classmethod
    def _is_a_rate(cls, given: Statement | None) -> Statement | None:
        if given is not None and not 0 < (given.stated_centre or 0) <= _MOST_MORTALITY:
            raise ValueError(
                f"give a rate per year, above 0 and at most {_MOST_MORTALITY:g}, such as 0.23; or "
                'a prior about one, such as { dist = "lognormal", median = 0.23, sd = 0.2 }'
            )
        return given

    @property
    def known_mortality(self) -> float | None:
        """The M that the user has given, or the centre of its prior."""
        return None if self.natural_mortality is None else self.natural_mortality.stated_centre
