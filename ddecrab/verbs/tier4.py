"""The verb ``tier4``."""

import os
import re
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from ddecrab.advice.tier4 import Tier4Advice, fit_tier4, fitted_size_model, survey_tier4
from ddecrab.errors import InputError
from ddecrab.inference.fit import Fit
from ddecrab.models.size.frame import AdviceSettings
from ddecrab.results.fit_file import load_fit
from ddecrab.runtime.files import PathLike, atomic_folder, require_free
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.progress import progress_bar
from ddecrab.settings import parse
from ddecrab.stocks.formats.survey_biomass import is_survey_name, read_survey_biomass

Years = str | tuple[int, int] | None
_TABLE = "tier4.csv"
_MOST_M = 5.0  # per year; more is surely a percentage


@double_precision()
def tier4(
    source: PathLike | Fit | pd.Series | pd.DataFrame,
    *,
    biomass_years: Years = None,
    mortality_years: Years = None,
    m: float | None = None,
    gamma: float | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    group: str | None = None,
    column: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Tier4Advice:
    """Give Tier 4 advice from survey biomass alone, or from a size-structured fit or its folder.

    F_MSY is ``gamma`` × ``m``, and B_MSY is mean biomass over ``biomass_years``: "1982-2021", a
    pair, or "all". In a fit, M may instead be its mean over ``mortality_years``, and whatever is
    not given stays as it was fitted. ``group`` and ``column`` choose within a survey table.
    """
    if not isinstance(source, str | os.PathLike | Fit | pd.Series | pd.DataFrame):
        raise InputError(
            "Give a path, the name of a survey, a Fit, or a pandas series or frame of biomass by "
            f"year, not a {type(source).__name__}."
        )
    if out is not None:
        require_free(out, overwrite, _TABLE, source)
    if m is not None and not (isinstance(m, Real) and 0 < float(m) <= _MOST_M):
        raise InputError(f"m is {m!r}. Give a rate per year above zero, such as 0.27.")
    given: dict[str, Any] = {"tier": 4, "tier4_m": m, "gamma": gamma, "alpha": alpha, "beta": beta}
    given |= {"biomass_years": _span("biomass_years", biomass_years)}
    given |= {"mortality_years": _span("mortality_years", mortality_years)}
    changes = {name: value for name, value in given.items() if value is not None}

    if isinstance(source, Fit) or _is_result(source):
        if group is not None or column is not None:
            raise InputError("--group and --column choose within a survey table, not in a fit.")
        fit = load_fit(source)
        own = fitted_size_model(fit).settings.advice.model_dump()
        if mortality_years is not None:
            own["tier4_m"] = None
        settings = parse(AdviceSettings, own | changes, "the options")
        with progress_bar("Applying the rule", show=progress):
            result = fit_tier4(fit, settings)
    else:
        if mortality_years is not None:
            raise InputError("A survey has no M to average. Give --m, not --mortality-years.")
        survey = read_survey_biomass(source, group, column)
        usual = {"biomass_years": survey.usual_years or "all"}
        result = survey_tier4(survey, parse(AdviceSettings, usual | changes, "the options"))
    if out is not None:
        from ddecrab.reporting.sections.tier4 import write_tier4

        with atomic_folder(out, overwrite, _TABLE) as staging:
            write_tier4(result, staging / _TABLE)
    return result


def _is_result(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike) or is_survey_name(source):
        return False
    path = os.path.expanduser(source)  # noqa: PTH111  (these never raise on an odd name)
    return os.path.isdir(path) or Path(path).suffix == ".nc"  # noqa: PTH112


def _span(name: str, years: Any) -> Years:
    """Read "all", one year, or a first and a last year, as text or as numbers."""
    if years is None:
        return None
    if isinstance(years, range) and years.step == 1 and years:
        years = (years[0], years[-1])
    text = ",".join(map(str, years)) if isinstance(years, tuple | list) else str(years).strip()
    if text.lower() == "all":
        return "all"
    match = re.fullmatch(r"([12][0-9]{3})(?:\s*(?:[-–:, ]|to|\.\.)\s*([12][0-9]{3}))?", text)
    if not match or match[1] > (match[2] or match[1]):
        raise InputError(
            f"{name} is '{text[:40]}'. Give a first and a last year, as in 1982-2021, or all."
        )
    return int(match[1]), int(match[2] or match[1])
