"""All that the traced code of ebs-gmacs reads of a stock."""

from typing import Any, NamedTuple

from ddecrab.models.size.frame import Frame
from ddecrab.models.size.gmacs.biology import Deaths, Moults, Recruits
from ddecrab.models.size.gmacs.book import Priors
from ddecrab.models.size.gmacs.curves import Curves, Family
from ddecrab.models.size.gmacs.fishing import Effort
from ddecrab.models.size.gmacs.growth_data import Moulted, Releases
from ddecrab.models.size.gmacs.observing import Watch
from ddecrab.models.size.gmacs.structure import Growth
from ddecrab.models.size.seasons import Calendar


class Shown(NamedTuple):
    """A curve that is reported."""

    name: str
    process: str
    fleet: int
    sex: int
    varies: bool  # by year


class Form(NamedTuple):
    """What shapes the computation. It is hashable."""

    calendar: Calendar
    edges_mm: tuple[float, ...]
    initial: str
    growth: tuple[Growth, ...]  # these three by sex
    largest_class: tuple[int, ...]
    recruit_classes: tuple[int, ...]
    recruit_sizes: str
    families: tuple[Family, ...]
    years_at_liberty: int
    increment_errors: str
    bycatch: tuple[int, ...]  # the fisheries that are not directed
    ofl_thinned_by: str
    curves: tuple[Shown, ...]


class Penalised(NamedTuple):
    """What the terms without data need."""

    fisheries: dict[str, Any]  # their numbers in ``Fishery``, each by fishery
    deviation_sd: Any  # by element of the parameter deviation; 0 where a peel masks it
    estimated: dict[str, Any]  # the free elements of some parameters
    recruit_offset: Any  # in the residuals of recruitment
    bias: Any  # [2]: the share of the lognormal correction, in the first year and in the rest
    priors: dict[str, Priors]
    uniform_constant: Any


class Data(NamedTuple):
    frame: Frame
    weight_kt: Any  # [year, sex, state, size]
    mature: Any  # [sex, state, size]: the share that counts as mature
    mortality_shares: Any  # [year, season]
    deaths: Deaths
    moults: tuple[Moults, ...]  # by sex
    growth_period: Any  # [year]
    recruits: Recruits
    initial: Any  # [sex, state, size], places in log_initial
    curves: Curves
    effort: Effort
    watch: Watch
    releases: Releases | None
    moulted: tuple[Moulted, ...]  # by sex, if the increments are fitted
    own_per_kt: Any  # the stock's own units of weight in one kt
    millions_per_unit: Any
    penalised: Any  # a ``Penalised``, or what the terms of GMACS 2.01 need
