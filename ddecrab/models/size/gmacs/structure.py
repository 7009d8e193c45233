"""The table ``[structure]``: a whole model, as a control file of GMACS 2.20 would state it.

Its parameters, with their time blocks, are the rows of the stock's table ``priors``.
"""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from ddecrab.settings import Settings

Weight = NonNegativeFloat


class RecruitmentForm(Settings):
    classes: dict[str, PositiveInt]  # by sex: how many classes receive recruits
    years: tuple[int, int] | None = None  # those with deviations; by default all
    sizes: Literal["gamma", "gamma-density"] = "gamma"
    bias_ramp: tuple[float, float, float, float] = (0, 0, 0, 0)


class GrowthForm(Settings):
    matrix: Literal["given", "gamma-increment", "gamma-size", "normal-increment"]
    increment: Literal["linear", "by-class", "power", "two-point"] | None = None
    moult: Literal["always", "logistic"] = "always"
    terminal_moult: Literal["given", "free"] = "given"  # where there are two states of maturity


class MortalityForm(Settings):
    """M of one sex and maturity. Each link names an earlier group, such as "male mature"."""

    same_as: str = ""
    relative_to: str = ""  # its m is then the logarithm of a ratio
    years_like: str = ""
    size_breaks_mm: tuple[float, ...] = ()
    blocks: Literal["replace", "multiply"] = "replace"  # the latter by exp(m)


class CurveForm(Settings):
    """Selectivity or retention of one fleet and sex."""

    form: Literal[
        "one",
        "zero",
        "given",
        "free",
        "logistic",
        "logistic-95",
        "double-normal",
        "falling-logistic",
        "logistic-to-last",
        "rising-normal",
    ] = "one"
    same_as: str = ""  # another fleet and sex, such as "Pot male"
    free_classes: int = Field(default=0, ge=0)  # the first ones, which then replace the curve
    scaled_to_last: bool = False


class Selectivity(CurveForm):
    within: str = ""  # a fleet whose selectivity multiplies this


class Retention(CurveForm):
    lands: bool = True  # if not, the curve sorts the samples, and every crab is discarded


class FisherySettings(Settings):
    directed: bool | None = None  # does advice set its F? By default, if it has a retained catch
    mean_f: NonNegativeFloat = 0.0  # the centre of the penalty mean_f; 0 for none
    female_ratio: NonNegativeFloat = 1.0  # likewise, for the F of females
    mean_f_sd: NonNegativeFloat = 1.0
    f_deviations: Weight = 1.0  # these four multiply the penalties of the same names
    female_f_deviations: Weight = 1.0
    f_spread: Weight = 0.0
    female_f_spread: Weight = 0.0


class CatchSeries(Settings):
    emphasis: Weight = 1.0


class IndexSeries(CatchSeries):
    precision: PositiveFloat = 1.0  # divides the variance of its own errors
    q_of: str = ""  # another series
    extra_cv_of: str = ""


class SizeSeries(CatchSeries):
    likelihood: Literal["multinomial", "robust", "dirichlet-multinomial"] = "multinomial"
    sampled: Literal["catch", "stock"] | None = None  # by default as its fleet's role suggests
    multiplier: Weight = 1.0  # of the sample size
    joined_to: str = ""  # the first series of its joint sample
    q_of: str = ""  # an index whose q weighs this part of a joint sample


class Weights(Settings):
    f_deviations: Weight = 1e4
    mean_f: Weight = 0.0
    recruitment: Weight = 0.0
    sex_ratio: Weight = 0.0
    selectivity: Weight = 0.0
    initial_numbers: Weight = 0.0
    f_spread: Weight = 0.0
    female_f_spread: Weight = 0.0
    deviations: Weight = 1.0


class Structure(Settings):
    crab_per_unit: PositiveFloat = 1000.0  # of the numbers in the parameters
    initial: Literal["unfished", "numbers", "shares", "empty"] = "numbers"
    recruitment: RecruitmentForm
    growth: dict[str, GrowthForm]  # by sex
    mortality: dict[str, MortalityForm] = Field(default_factory=dict)  # by sex and maturity
    selectivity: dict[str, Selectivity]  # by fleet and sex
    retention: dict[str, Retention] = Field(default_factory=dict)
    deviation_sd: dict[str, PositiveFloat] = Field(default_factory=dict)  # by parameter
    multiplying_deviations: tuple[str, ...] = ()  # these multiply a logarithm by exp(deviation)
    fisheries: dict[str, FisherySettings] = Field(default_factory=dict)
    catches: dict[str, CatchSeries] = Field(default_factory=dict)  # these three by series
    indices: dict[str, IndexSeries] = Field(default_factory=dict)
    compositions: dict[str, SizeSeries] = Field(default_factory=dict)
    increment_errors: Literal["lognormal", "gamma"] = "lognormal"
    tag_emphasis: Weight = 1.0
    penalties: Weights = Weights()
