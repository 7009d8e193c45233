"""The research model's files: ``snow_down.DAT``, and ``catch_dat.DAT`` beside it."""

from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.tokens import Tokens, beside
from ddecrab.stocks.formats.admb.weights import SNOW_CRAB, allometric_weights
from ddecrab.stocks.formats.reading import Remarks
from ddecrab.stocks.size import SizeStock, long_table
from ddecrab.stocks.size_layout import STAGES

_FATES = ["retained", "discarded"]
_SMALL_CLASSES = 13  # these take the first of the two variances of the selectivity prior
_ROUNDING = 0.02  # by which probabilities may miss a sum of 1
_SURVEY = {"fleet": "survey", "sex": "male"}
_POT = {"fleet": "pot", "sex": "male"}


def read_research(tokens: Tokens) -> SizeStock:
    """Read the survey file that ``tokens`` holds, and the catch file beside it."""
    first = tokens.integer("first year", 1800, 2200)
    last = tokens.integer("last year", first + 2, 2200)
    count = tokens.integer("number of years", last - first + 1, last - first + 1)
    years = tokens.years("years", count, first, last)
    classes = tokens.integer("number of size classes", 3, 500)
    size_mm, edges_mm = tokens.size_classes(classes)

    index, numbers = np.empty((2, count)), np.empty((2, count, classes))
    for stage, name in enumerate(STAGES):
        index[stage] = tokens.array(f"{name} index", count, low=0)
        numbers[stage] = tokens.array(f"{name} numbers at size", count, classes, low=0)
    ogives = tokens.array("terminal moult", count, classes, low=0, high=1)
    growth = _read_growth(tokens, size_mm)
    selectivity = tokens.array("survey selectivity", classes, low=0, high=2)
    cv = tokens.array("index CVs", 2, count, low=0, high=100)
    sample_size = tokens.array("survey sample sizes", 2, low=0)[::-1]  # mature come first
    controls, yearly_m, variances = _read_controls(tokens)
    _require_end(tokens)
    if (catch_file := beside(tokens.path, "catch_dat.DAT")) is None:
        raise InputError(
            f"{tokens.path} holds only the survey of the research model. "
            "Put its catches, catch_dat.DAT, in the same folder."
        )
    remarks = Remarks()
    catches, catch_sizes = _read_catches(Tokens(catch_file), years, size_mm, remarks)

    surveyed = index.any(axis=0) | numbers.any(axis=(0, 2))
    if not surveyed.all():
        text = "Rows of zeros are taken to mean no survey in {years}."
        remarks.note("no_survey", text, years=", ".join(map(str, years[~surveyed])))
    labels: dict[str, Any] = {"maturity": STAGES, "year": years[surveyed], **_SURVEY}
    indices = long_table(index[:, surveyed] / 1e6, unit="millions", **labels)
    survey_sizes = long_table(numbers[:, surveyed] / 1e6, **labels, size_mm=size_mm)
    survey_sizes["sample_size"] = np.repeat(sample_size, surveyed.sum() * classes)
    variance = variances[(np.arange(classes) >= _SMALL_CLASSES).astype(int)]
    moult = long_table(ogives, curve="terminal_moult", sex="male", year=years, size_mm=size_mm)
    selected = long_table(selectivity, curve="selectivity", **_SURVEY, size_mm=size_mm)
    transitions = long_table(growth, "probability", sex="male", from_mm=size_mm, to_mm=size_mm)
    tables = {
        "sizes": {"size_mm": size_mm, "lower_mm": edges_mm[:-1], "upper_mm": edges_mm[1:]},
        "fleets": {"fleet": ["pot", "survey"], "role": ["fishery", "survey"]},
        "catches": catches,
        "indices": indices.assign(cv=cv[:, surveyed].ravel()),
        "compositions": pd.concat([survey_sizes.assign(unit="millions"), catch_sizes]),
        "weights": allometric_weights(size_mm, {("male", "both"): SNOW_CRAB["male", "both"]}),
        "curves": pd.concat([moult, selected.assign(sd=np.sqrt(variance))]),
        "transitions": transitions,
    }
    facts = {"model": "ebs-research", "first_year": first, "assessment_year": last, **controls}
    settings = {} if all(yearly_m) else {"ebs-research": {"yearly_m": yearly_m}}
    text = "The files give no weights, so those of Bering Sea snow crab are used."
    remarks.warn("borrowed_weights", text)
    notes, warnings = remarks.notes, remarks.warnings
    return SizeStock(tokens.path.stem, tables, facts, settings, notes, warnings=warnings)


def _read_growth(tokens: Tokens, size_mm: np.ndarray) -> np.ndarray:
    """Return the matrix as [old size, new size]. The file has it the other way round."""
    block, first = "size transition", tokens.position
    growth = tokens.array(block, len(size_mm), len(size_mm), low=0, high=1).T
    wrong = np.flatnonzero(np.abs(growth.sum(axis=1) - 1) > _ROUNDING)
    if len(wrong):
        tokens.fail(
            block,
            f"the column for {size_mm[wrong[0]]:g} mm sums to {growth[wrong[0]].sum():.3f}, not 1. "
            "Give a column for each old size and a row for each new one, and check that no "
            "earlier value is missing or extra.",
            first + wrong[0],
        )
    return growth


def _read_controls(tokens: Tokens) -> tuple[dict[str, Any], list[bool], np.ndarray]:
    """Return facts, whether each stage has yearly M, and the prior variances of selectivity."""
    log_m = tokens.array("prior mean of ln M", 3, low=-5, high=3)
    immature_m, immature_q, mature_m, mature_q, m_sd = tokens.integers("first phases", 5) > 0
    variance = tokens.array("prior variance of ln M", 3, low=1e-12)
    tokens.number("smoothing weight of catchability", low=0)
    m_smoothness = tokens.array("smoothing weights of M", 2, low=0)
    mean_m, q_sd, large_m = tokens.integers("further phases", 3) > 0
    f_smoothness = tokens.number("smoothing weight of F", low=0)
    selectivity_variances = tokens.array("prior variances of selectivity", 2, low=1e-12)
    selectivity_smoothness = tokens.number("smoothing weight of selectivity", low=0)
    selectivity = tokens.integer("phase of survey selectivity") > 0
    tokens.number("size of large crab", low=0)
    yearly_capture = tokens.integer("phase of yearly fishery selectivity") > 0
    options = {
        "yearly catchability": immature_q or mature_q or q_sd,
        "an estimated variance of M": m_sd,
        "a fixed mean M": not mean_m,
        "a separate M for large crab": large_m,
        "smoothed survey selectivity": selectivity_smoothness > 0,
        "fixed survey selectivity": not selectivity,
        "yearly fishery selectivity": yearly_capture,
    }
    penalties = {
        "m_median": np.exp(log_m[:2]).tolist(),
        "m_log_sd": np.sqrt(variance[:2]).tolist(),
        "m_smoothness": m_smoothness.tolist(),
        "f_smoothness": f_smoothness,
    }
    facts: dict[str, Any] = {"penalties": penalties}
    if unmodelled := [name for name, is_on in options.items() if is_on]:
        facts["unmodelled"] = unmodelled
    return facts, [bool(immature_m), bool(mature_m)], selectivity_variances


def _read_catches(
    tokens: Tokens, survey_years: np.ndarray, size_mm: np.ndarray, remarks: Remarks
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return catches and their sizes. A year that is left out had no fishery."""
    count = tokens.integer("number of fishing years", 1, len(survey_years))
    years = tokens.years("fishing years", count, survey_years[0], survey_years[-1])
    numbers = np.array([tokens.array(f"{fate} numbers", count, low=0) for fate in _FATES])
    cv = tokens.array("catch CVs", 2, low=1e-6, high=100)
    survival = tokens.number("discard survival", 0, 1)
    sample_size = tokens.array("catch sample sizes", 2, low=0)
    shares = [
        tokens.array(f"{fate} proportions", count, len(size_mm), low=0, high=1) for fate in _FATES
    ]
    _require_end(tokens)

    closed = np.setdiff1d(survey_years[:-1], years)
    if len(closed):
        text = "The fishery is taken as closed in {years}, for which no catch is given."
        remarks.warn("assumed_closure", text, years=", ".join(map(str, closed)))
    every_year = np.union1d(years, closed)
    millions = pd.DataFrame(numbers / 1e6, columns=years).reindex(columns=every_year, fill_value=0)
    catches = long_table(millions, type=_FATES, year=every_year, unit="millions", **_POT)
    catches["cv"] = np.repeat(cv, len(every_year))
    catches.loc[catches["type"] == "discarded", "discard_mortality"] = round(1 - survival, 12)
    sizes = long_table(shares, type=_FATES, year=years, size_mm=size_mm, **_POT)
    sizes["sample_size"] = np.repeat(sample_size, count * len(size_mm))
    return catches, sizes


def _require_end(tokens: Tokens) -> None:
    if tokens.remaining:
        tokens.fail(
            "end of file",
            f"{tokens.remaining} value(s) are left over. An earlier block has too many, or the "
            "file is for another version of the research model.",
            tokens.position,
        )
