"""The setting by which users state a natural mortality that they know."""

from pydantic import field_validator

from ddecrab.models.parameters.statements import ModelSettings, Statement

_MOST_MORTALITY = 5.0  # per year. It leaves under 1%


class MortalitySettings(ModelSettings):
    # The yearly M of the fishable stock, as the user knows it: a number, or a prior.
    natural_mortality: Statement | None = None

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
