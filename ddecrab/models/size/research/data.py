"""What the research model takes from a stock, as arrays with a row for each survey year."""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from ddecrab.errors import InputError
from ddecrab.models.about import About
from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.compositions import Compositions, Panel
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.observation.totals import Series, Totals
from ddecrab.models.size.frame import SizeFrame, make_frame
from ddecrab.models.size.grid import STAGES, normalised
from ddecrab.models.size.research.settings import Penalties, ResearchSettings
from ddecrab.settings import parse
from ddecrab.stocks.size import SizeStock

# Each of these has a total in numbers and a size composition.
SAMPLES = {
    "immature": "Immature males in the survey",
    "mature": "Mature males in the survey",
    "retained": "Retained males",
    "discarded": "Discarded males, live and dead",
}
SURVEY, CATCH = slice(0, 2), slice(2, 4)
_FEWEST_SURVEYS = 3
# For stocks that state none: the M of a crab that lives 20 years, and the public run's weights.
_USUAL_PENALTIES = {
    "m_median": (0.27, 0.27),
    "m_log_sd": (0.01**0.5, 0.008**0.5),
    "m_smoothness": (0.01, 0.05),
    "f_smoothness": 0.01,
}


class ResearchData(NamedTuple):
    """The model's arrays. Masks are 1 or 0."""

    frame: SizeFrame
    growth: AnyArray  # [old size, new size]
    maturation: AnyArray  # [fished year, size]
    discard_mortality: AnyArray  # [fished year]
    selectivity_mean: AnyArray  # of the survey's prior
    selectivity_sd: AnyArray
    penalties: dict[str, Any]  # the fields of ``Penalties``
    varying_m: AnyArray  # [stage, survey year]
    last_varying_m: AnyArray  # likewise, marking one year
    is_open: AnyArray  # [fished year]
    recruits_seen: AnyArray  # [fished year]: a later survey was made
    era: AnyArray  # [fished year]: which retention curve applies


def prepared(
    stock: SizeStock, settings: ResearchSettings, surveys: np.ndarray, about: About
) -> tuple[ResearchData, dict[str, Any]]:
    """Return the arrays and observations of the years ``surveys``, and warn of what is left out."""
    survey, fishery = _fleets(stock)
    years, known = surveys[:-1], surveys <= stock.assessment_year
    fished = known[1:]
    where: list[dict[str, Any]] = [{"fleet": survey, "maturity": stage} for stage in STAGES]
    where += [{"fleet": fishery, "type": fate} for fate in list(SAMPLES)[CATCH]]
    totals = [
        read(surveys, sex="male", unit="millions", **select)
        for read, select in zip(2 * [stock.index] + 2 * [stock.catch], where, strict=True)
    ]
    total, cv, given = (np.array(column) for column in zip(*totals, strict=True))
    given &= np.array(2 * [known] + 2 * [np.append(fished, False)])
    fitted = given & (total > 0)
    is_open = fitted[CATCH, :-1].any(axis=0)
    _check_totals(stock, surveys, fitted, cv, fished & ~is_open & ~given[2, :-1])

    sampled = np.array(2 * [known] + 2 * [np.append(is_open, False)])
    proportions, sample_size = _compositions(stock, settings, surveys, where, sampled)
    sd = log_sd(np.where(fitted, cv, 1.0))
    sd[SURVEY] = np.hypot(sd[SURVEY], log_sd(settings.extra_index_cv))
    if settings.quirks.root_variance:
        sd = np.sqrt(sd)

    varying = np.outer(settings.yearly_m, known & ~np.isin(surveys, settings.quirks.mean_m_years))
    last_survey = surveys[(fitted | (sample_size > 0))[SURVEY].any(axis=0)][-1]
    weight_kt = np.array([[stock.weight_g("male", stage) for stage in STAGES]]) / 1000
    selectivity_mean, selectivity_sd = _selectivity_prior(stock, settings, survey)
    data = ResearchData(
        frame=make_frame(
            years, stock.assessment_year - 1, stock.size_mm, weight_kt, settings.advice
        ),
        growth=_growth(stock, settings),
        maturation=_maturation(stock, years, fished),
        discard_mortality=_discard_mortality(stock, years, fishery),
        selectivity_mean=selectivity_mean,
        selectivity_sd=selectivity_sd,
        penalties=_penalties(stock, settings),
        varying_m=varying * 1.0,
        last_varying_m=1.0 * (varying & (np.cumsum(varying[:, ::-1], axis=1)[:, ::-1] == 1)),
        is_open=is_open * 1.0,
        recruits_seen=(years < last_survey) * 1.0,
        era=_eras(years, settings.retention_changes, is_open),
    )
    for label, zero in zip(SAMPLES.values(), given & ~fitted & sampled, strict=True):
        if zero.any():
            text = (
                "{label}: a lognormal likelihood cannot fit the zero of {years}, which is left out."
            )
            about.warn("zero_not_fitted", text, label=label, years=_listed(surveys[zero]))
    value = np.where(fitted, total, np.nan)
    return data, _observed(settings, surveys, value, sd, cv, proportions, sample_size)


def _observed(
    settings: ResearchSettings, years: np.ndarray, *by_sample: np.ndarray
) -> dict[str, Any]:
    totals, sizes = [], []
    for (name, label), value, sd, cv, shares, n in zip(SAMPLES.items(), *by_sample, strict=True):
        kind, offset = "index" if name in STAGES else "catch", settings.proportion_offset
        least = settings.quirks.smallest_catch_proportion if kind == "catch" else 0.0
        series = Series(label, kind, "millions", f"{kind}_{name}")
        totals.append(Totals.yearly(series, years, value, sd, own_cv=cv))
        sizes.append(
            Compositions.yearly(
                f"size_{name}", [Panel(name, label)], years, shares, n, 1, offset, least
            )
        )
    return {"totals": Totals.joined(totals), "sizes": Compositions.joined(sizes)}


def _refuse(stock: SizeStock, need: str) -> NoReturn:
    raise InputError(f"The model ebs-research cannot use {stock.name}: it needs {need}")


def _listed(years: np.ndarray) -> str:
    return ", ".join(map(str, years[:8])) + (" and later years" if len(years) > 8 else "")


def _fleets(stock: SizeStock) -> tuple[str, str]:
    if options := stock.facts.get("unmodelled"):
        _refuse(stock, f"these options of the data file switched off: {', '.join(options)}.")
    males = {"sex": "male", "unit": "millions"}
    surveys = stock.rows("indices", maturity=STAGES, **males)["fleet"].unique()
    fisheries = stock.rows("catches", **males)["fleet"].unique()
    if len(surveys) != 1:
        _refuse(
            stock,
            "exactly one survey with indices of immature and of mature males in millions, and "
            f"finds {len(surveys)}. The stock ebs-2023-males shows the layout.",
        )
    if len(fisheries) != 1:
        _refuse(
            stock,
            f"exactly one fishery with male catches in millions, and finds {len(fisheries)}. "
            "The stock ebs-2023-males shows the layout.",
        )
    return surveys[0], fisheries[0]


def _check_totals(
    stock: SizeStock, years: np.ndarray, fitted: np.ndarray, cv: np.ndarray, no_catch: np.ndarray
) -> None:
    for name, has_total, its_cv in zip(SAMPLES, fitted, cv, strict=True):
        if (lacking := has_total & ~(its_cv > 0)).any():
            _refuse(stock, f"a CV above 0 for the {name} males of {_listed(years[lacking])}.")
        if name in STAGES and has_total.sum() < _FEWEST_SURVEYS:
            _refuse(stock, f"an index of {name} males in {_FEWEST_SURVEYS} years or more.")
        if not has_total.any():
            _refuse(stock, f"a catch of {name} males, in millions, in one year or more.")
    if no_catch.any():
        missing = _listed(years[:-1][no_catch])
        _refuse(stock, f"the retained catch of {missing}, in millions. Enter 0 for a closure.")


def _compositions(
    stock: SizeStock,
    settings: ResearchSettings,
    years: np.ndarray,
    where: list[dict[str, Any]],
    sampled: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    samples = [stock.at_size(years, sex="male", **select) for select in where]
    values, sample_size, _ = (np.array(column) for column in zip(*samples, strict=True))
    used = sampled & values.any(axis=-1)
    sample_size = np.where(used, settings.sample_size or sample_size, 0.0)
    for name, sizes in zip(SAMPLES, sample_size, strict=True):
        if np.isnan(sizes).any():
            lacking = _listed(years[np.isnan(sizes)])
            _refuse(stock, f"a sample_size for the sizes of {name} males in {lacking}.")
        if not sizes.any():
            _refuse(stock, f"size compositions of {name} males, with a sample_size above 0.")
    proportions = normalised(values)
    if settings.quirks.as_rounded:  # counts are scaled all the same
        are_shares = values[CATCH].max(axis=-1, keepdims=True) <= 1
        proportions[CATCH] = np.where(are_shares, values[CATCH], proportions[CATCH])
    return proportions * used[..., None], sample_size


def _growth(stock: SizeStock, settings: ResearchSettings) -> np.ndarray:
    growth = stock.transition("male")
    if growth is None:
        _refuse(stock, "the growth matrix of males. Give it in the table transitions.")
    if (wrong := np.abs(growth.sum(axis=1) - 1) > 0.02).any():
        size = stock.size_mm[wrong][0]
        _refuse(stock, f"the probabilities from {size:g} mm, in transitions, to sum to 1.")
    if settings.recruit_classes > len(growth):
        _refuse(stock, f"recruit_classes to be at most its {len(growth)} size classes.")
    return growth if settings.quirks.as_rounded else normalised(growth)


def _maturation(stock: SizeStock, years: np.ndarray, fished: np.ndarray) -> np.ndarray:
    ogives = stock.curve("terminal_moult", years, sex=["male", "both"])
    if (lacking := fished & np.isnan(ogives).any(axis=1)).any():
        _refuse(
            stock,
            f"a whole terminal_moult curve of males for {_listed(years[lacking])}. Give it in the "
            "table curves, where a blank year fills all years that have none.",
        )
    return np.where(fished[:, None], ogives, 0.5)


def _discard_mortality(stock: SizeStock, years: np.ndarray, fishery: str) -> np.ndarray:
    rows = stock.rows("catches", fleet=fishery, sex="male", type="discarded", unit="millions")
    given = rows.groupby("year")["discard_mortality"].mean().dropna()
    if given.empty:
        _refuse(stock, "the discard_mortality of discarded males, in the table catches.")
    return given.reindex(years, method="nearest").to_numpy(float)


def _selectivity_prior(
    stock: SizeStock, settings: ResearchSettings, survey: str
) -> tuple[np.ndarray, np.ndarray]:
    mean, sd = (
        stock.curve("selectivity", [0], column, fleet=survey, sex=["male", "both"])[0]
        for column in ("value", "sd")
    )
    if settings.survey_selectivity_sd:
        sd = np.full_like(mean, settings.survey_selectivity_sd)
    if not np.all(np.isfinite(mean) & (sd > 0)):
        _refuse(
            stock,
            f"a selectivity curve for {survey}, with a blank year and an sd above 0 in every size "
            "class. Give it in the table curves.",
        )
    return mean, sd


def _penalties(stock: SizeStock, settings: ResearchSettings) -> dict[str, np.ndarray]:
    stated = parse(Penalties, stock.facts.get("penalties", {}), f"the penalties of {stock.name}")
    chosen = (
        _USUAL_PENALTIES
        | stated.model_dump(exclude_none=True)
        | settings.penalties.model_dump(exclude_none=True)
    )
    return {name: np.asarray(value, float) for name, value in chosen.items()}


def _eras(years: np.ndarray, changes: tuple[int, ...], is_open: np.ndarray) -> np.ndarray:
    """Number each year's retention curve. A closed year keeps that of the last open one."""
    era = np.searchsorted(changes, years, side="right")
    return np.maximum.accumulate(np.where(is_open, era, era[is_open][0]))
