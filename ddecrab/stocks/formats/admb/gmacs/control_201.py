"""The control file of GMACS 2.01, as far as it bears on a terminally moulting stock.

Bounds and priors become rows of the table ``priors``, under the names of the model ebs-gmacs.
"""

import copy
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs.control import PRIORS, Control, Shape, require_end_mark
from ddecrab.stocks.formats.admb.tokens import Field, Tokens, is_number
from ddecrab.stocks.formats.admb.weights import SNOW_CRAB
from ddecrab.stocks.size import long_table

ANY, WHOLE = Field(), Field(-1e6, 1e6, whole=True)
RANGE = {"start": ANY, "lower": ANY, "upper": ANY}
PRIOR = {"prior": Field.coded(*PRIORS), "p1": ANY, "p2": ANY}
ROW = {**RANGE, "phase": WHOLE, **PRIOR}
_LEADING = 10  # parameters between natural mortality and the first year's numbers


def is_later(tokens: Tokens) -> bool:
    """Tell a control file of a layout after 2.01, and refuse any that is cut short."""
    require_end_mark(tokens)
    # They open with counts of time blocks, and so with whole numbers alone.
    return not tokens.peek() > _LEADING or all(tokens.peek(at) % 1 == 0 for at in range(8))


def read_control(tokens: Tokens, shape: Shape) -> Control:
    """Read a control file in the layout of GMACS 2.01."""
    control, name = Control(), tokens.path.name
    _read_leading(tokens, shape, control)
    if not _read_growth(tokens, shape, control):
        control.lacks(True, "growth other than one gamma curve and a given or free terminal moult")
        control.warn("control_partly_read", "{file} is used as far as its weights.", file=name)
        return control
    rest = copy.deepcopy(control)
    try:
        for read in (_read_selectivity, _read_weighting, _read_mortality, _read_other_controls):
            read(tokens, shape, rest)
    except InputError as error:
        text = (
            "{file} is used as far as its terminal-moult probabilities. What follows fits neither "
            "these data nor GMACS 2.01, and the standard for snow crab takes its place: {reason}"
        )
        control.warn("control_partly_read", text, file=name, reason=str(error))
        return control
    text = "Weights, bounds, priors and the model's structure come from {file}."
    rest.note("file_read", text, file=name)
    return rest


def _read_leading(tokens: Tokens, shape: Shape, control: Control) -> None:
    sexes, size_mm = shape.sexes, shape.size_mm
    count = tokens.integer("number of leading parameters")
    theta = tokens.table("leading parameters", count, **ROW)
    control.add_priors("m", theta[: len(sexes)], sexes)
    leading, initial = theta[len(sexes) :][:_LEADING], theta[len(sexes) + _LEADING :]
    control.settings["recruit_size_mm"] = float(leading["start"].iloc[3])
    control.settings["recruit_scale_mm"] = float(leading["start"].iloc[4])
    control.lacks(leading["phase"].iloc[3:7] > 0, "estimated sizes of recruits")
    # With one fewer, they are shares of a total, which GMACS draws towards the first.
    if len(initial) == 2 * len(sexes) * len(size_mm) - 1:
        control.settings["initial_shrinkage"] = 1.0

    method = tokens.integer("weights: input method", 1, 3)
    if method == 1:
        a, b = tokens.array("weights: coefficients and exponents", 2, len(sexes), 1, low=1e-20)
        _add_weights(control, shape, a * size_mm**b)
    else:
        years = 1 if method == 2 else len(shape.years) + 1
        weights = tokens.array("weights", len(sexes), years, len(size_mm), low=1e-20)
        control.lacks(np.ptp(weights, axis=1) > 0, "weights that change by year")
        _add_weights(control, shape, weights[:, -1])
    tokens.array("shares mature and legal", 2, len(sexes), len(size_mm), low=0, high=1)


def _read_growth(tokens: Tokens, shape: Shape, control: Control) -> bool:
    """Read growth and terminal moult, or return False at options whose rows we do not know."""
    sexes, size_mm = shape.sexes, shape.size_mm
    *growth, moult = tokens.integers("growth options", 3, low=0, high=10)
    if growth != [4, 1] or moult not in (0, 3):
        return False
    _read_recruit_classes(tokens, shape, control)
    growth_periods = _read_periods(tokens, "growth", shape)
    moult_periods = _read_periods(tokens, "moult", shape)
    if max(map(len, growth_periods)) > 1:
        return False
    tokens.integer("whether growth scales are relative", 0, 1)
    rows = tokens.table("growth parameters", 3 * len(sexes), **ROW)
    for offset, parameter in enumerate(("growth_a", "growth_b", "growth_scale")):
        control.add_priors(parameter, rows[offset::3], sexes)
    for sex, periods in zip(sexes, moult_periods, strict=True):
        block = f"terminal moult of {sex}s"
        if moult == 0:
            ogives = tokens.array(block, len(periods), len(size_mm), low=0, high=1)
            years = np.arange(shape.first_year, shape.last_year + 2)
            period = np.searchsorted(periods, years, "right") - 1
            _add_ogives(control, shape, sex, ogives[period])
        else:
            rows = tokens.table(block, len(periods) * len(size_mm), **ROW)
            control.lacks(len(periods) > 1, "terminal moult estimated by period")
            control.add_priors("terminal_moult", rows[: len(size_mm)], [sex], size_mm)
    return True


def _read_recruit_classes(tokens: Tokens, shape: Shape, control: Control) -> None:
    block, most = "largest class of recruits", len(shape.size_mm)
    classes = tokens.integers(block, len(shape.sexes), low=1, high=most)
    control.settings["recruit_classes"] = int(classes[0])
    control.lacks(classes != classes[0], "sizes of recruits that differ by sex")


def _read_periods(tokens: Tokens, process: str, shape: Shape) -> list[np.ndarray]:
    """Return the first year of each period, for each sex."""
    counts = tokens.integers(f"{process} periods", len(shape.sexes), low=1, high=500)
    return [np.r_[0, tokens.years(f"years of {process} periods", count - 1)] for count in counts]


def _add_weights(control: Control, shape: Shape, weights: np.ndarray) -> None:
    """Weights may be in grams, kg or tonnes, which a crab's size tells apart."""
    a, b = SNOW_CRAB["male", "both"]
    grams = 1000.0 ** round(np.log10(a * shape.size_mm[-1] ** b / weights[0, -1]) / 3)
    control.millions_per_unit = 1000 / grams
    stages = list(shape.stages) if len(weights) > len(shape.sexes) else "both"
    labels = {"sex": list(shape.sexes), "maturity": stages, "size_mm": shape.size_mm}
    control.add("weights", long_table(weights * grams, "weight_g", **labels))


def _add_ogives(control: Control, shape: Shape, sex: str, ogives: np.ndarray) -> None:
    years = shape.first_year + np.arange(len(ogives))
    labels = {"curve": "terminal_moult", "sex": sex, "year": years, "size_mm": shape.size_mm}
    control.add("curves", long_table(ogives, **labels))
    control.settings["terminal_moult"] = "given"


def scan_biology(tokens: Tokens, shape: Shape, control: Control) -> None:
    """Find weights and yearly ogives by their shape, in a layout that we do not know."""
    sexes, classes = shape.sexes, len(shape.size_mm)
    values = np.array([float(word) if is_number(word) else np.nan for word in tokens.words])
    taken = []

    def rising_rows(first: int) -> int:
        rows = values[first : first + 2 * len(sexes) * classes]
        rows = rows[: len(rows) // classes * classes].reshape(-1, classes)
        is_rising = (np.diff(rows, prepend=0) > 0).all(axis=1) & (rows[:, 0] < 100)
        return int(np.cumprod(is_rising).sum())

    for first in (np.flatnonzero(values == 2) + 1).tolist():
        if (rows := rising_rows(first)) in (len(sexes), 2 * len(sexes)):
            tokens.position = first
            _add_weights(control, shape, tokens.array("weights", rows, classes))
            taken.append("weights")
            if 1 <= tokens.peek(2 * len(sexes) * classes) <= classes:
                tokens.array("shares mature and legal", 2, len(sexes), classes)
                _read_recruit_classes(tokens, shape, control)
                taken.append("classes of recruits")
            break
    lines = np.split(values, np.flatnonzero(np.diff(tokens.lines)) + 1)
    years = len(shape.years)
    for are_ogives, run in groupby(lines, lambda v: len(v) == classes and all(abs(v - 0.5) <= 0.5)):
        ogives = list(run)
        if are_ogives and len(ogives) in (len(sexes) * years, len(sexes) * (years + 1)):
            for sex, own in zip(sexes, np.split(np.array(ogives), len(sexes)), strict=True):
                _add_ogives(control, shape, sex, own)
            taken.append("yearly terminal moult")
            break
    control.warn(
        "control_layout_unknown",
        "{file} is in no layout that ddecrab knows. Taken from it: {taken}. Its selectivity, "
        "priors and penalties are not read.",
        file=tokens.path.name,
        taken=", ".join(taken) or "nothing",
    )


def _count(shape: Shape, table: str) -> int:
    return shape.samples[table]["series"].nunique()


def _uniform_within_bounds(rows: pd.DataFrame) -> pd.DataFrame:
    is_uniform = rows["prior"] == "uniform"
    return rows.assign(
        p1=rows["p1"].mask(is_uniform, rows["lower"]), p2=rows["p2"].mask(is_uniform, rows["upper"])
    )


def _read_selectivity(tokens: Tokens, shape: Shape, control: Control) -> None:
    fleets, sexes = shape.fleets, shape.sexes

    def by_fleet(block: str, rows: int = 1) -> np.ndarray:
        return tokens.integers(block, rows, len(fleets), low=-len(fleets), high=100)

    periods, by_sex = by_fleet("selectivity periods")[0], by_fleet("selectivity by sex")[0]
    types = by_fleet("selectivity types", len(sexes))
    (within,) = by_fleet("selectivity within another fleet")
    by_fleet("extra selectivity parameters", len(sexes))
    retention_periods = by_fleet("retention controls", 3 + 3 * len(sexes))[0]
    control.lacks((periods > 1) | (retention_periods > 1), "selectivity or retention by period")
    columns = {"fleet": Field(-len(fleets), len(fleets), True), "index": WHOLE, "number": WHOLE}
    columns |= {"sex": Field.coded("", "male", "female"), **RANGE, **PRIOR, "phase": WHOLE}
    columns |= {"first_year": Field(1800, 2200), "last_year": Field(1800, 2200)}
    columns |= {f"link {number}": ANY for number in range(1, 7)}
    count = next(n for n in range(tokens.remaining + 1) if not tokens.peek(19 * n + 11) >= 1800)
    rows = _uniform_within_bounds(tokens.table("selectivity parameters", count, **columns))
    control.lacks(rows[["link 1", "link 3"]] != 0, "selectivity that follows a series or a walk")

    forms: dict[str, Any] = {}
    for number, fleet in enumerate(fleets):
        kind, own = types[0, number], rows[rows["fleet"] == number + 1]
        labels = [f"{fleet} {sex}" for sex in sexes] if by_sex[number] else [fleet]
        if kind < 0:
            others = (-kind, within[number])
            forms[fleet] = [fleets[other - 1] for other in others if 0 < other <= len(fleets)]
        elif kind == 2 and len(own) == 2 * len(labels) and not within[number]:
            forms[fleet] = "logistic" if by_sex[number] else "logistic-shared"
            control.add_priors("size_50_mm", own[0::2], labels)
            control.add_priors("width_mm", own[1::2], labels)
        elif kind == 0 and len(own) == len(sexes) * len(shape.size_mm) and not within[number]:
            forms[fleet] = "free"
            control.add_priors("selectivity", own, [fleet], sexes, shape.size_mm)
            if (own["prior"] == "normal").all():
                axes = {"fleet": fleet, "sex": list(sexes), "size_mm": shape.size_mm}
                curves = long_table(own["p1"], curve="selectivity", **axes)
                control.add("curves", curves.assign(sd=own["p2"].to_numpy()))
        else:
            control.lacks(True, f"selectivity of type {kind} ({fleet})")
        control.lacks(types[:, number] != kind, f"a selectivity type for each sex ({fleet})")
    control.settings["selectivity"] = forms
    retention = rows[(rows["fleet"] < 0) & (rows["phase"] > 0)]
    if len(retention) == 2:
        control.add_priors("size_50_mm", retention[:1], ["retention"])
        control.add_priors("width_mm", retention[1:], ["retention"])
    control.lacks(len(retention) > 2, "more than one estimated retention curve")
    asymptotes = tokens.integer("number of asymptotic retentions", 0, 1000)
    tokens.integer("phase of selectivity deviations")
    control.lacks(tokens.array("asymptotic retentions", asymptotes, 7)[:, 6] > 0, "high-grading")


def _read_weighting(tokens: Tokens, shape: Shape, control: Control) -> None:
    count = _count(shape, "indices")
    q = tokens.table("catchability", count, **ROW, analytic=Field(0, 1), cv=ANY, emphasis=ANY)
    control.add_priors("q", _uniform_within_bounds(q), [f"q{n + 1}" for n in range(count)])
    control.lacks(q[["cv", "emphasis"]] != 1, "weights other than 1 on indices")
    extra = tokens.table("additional CVs", count, **ROW)
    control.lacks(extra["phase"] > 0, "estimated additional CVs")
    tokens.integers("links of additional CVs", count, low=0, high=count)
    tokens.array("fishing mortality controls", len(shape.fleets), 12)
    options = tokens.array("size composition options", 8, _count(shape, "compositions"))
    likelihood, tails, multiplier, phase, aggregator, _, *weights = options
    control.lacks(likelihood != 2, "a composition likelihood other than the robust one")
    control.lacks(tails != 0, "tail compression")
    control.lacks(len(set(aggregator)) < len(aggregator), "joined size compositions")
    control.lacks(phase > 0, "estimated sample sizes")
    control.lacks(np.array([multiplier, *weights]) != 1, "weights other than 1 on compositions")


def _read_mortality(tokens: Tokens, shape: Shape, control: Control) -> None:
    sexes = shape.sexes
    kind = tokens.integer("time-varying M: type", 0, 6)
    control.lacks(kind not in (0, 6), f"time-varying M of type {kind}")
    tokens.integers("time-varying M: relative to males, and phase", len(sexes))
    control.settings["m_offset_sd"] = tokens.number("time-varying M: sd", 1e-6)
    counts = tokens.integers("time-varying M: knots", len(sexes), low=0, high=500)
    knots = [tokens.years("time-varying M: years", count) for count in counts]
    control.lacks(tokens.integer("size breaks in M", 0, 0), "M by size")
    count = 2 * sum(counts) * tokens.integer("whether M offsets have rows", 0, 1)
    rows = tokens.table("M offsets", count, **RANGE, phase=WHOLE, size_class=WHOLE)
    # The last knot only ends the offset before it.
    years = knots[0][:-1]
    control.settings["m_offset_years"] = years.tolist() if kind else []
    if any(not np.array_equal(own, knots[0]) or any(np.diff(own) > 1) for own in knots):
        control.lacks(kind, "M offsets that last several years or differ in year by sex")
    elif kind and count:
        is_used = np.tile(np.isin(knots[0], years), 2 * len(sexes))
        rows = rows.assign(prior="uniform", p1=rows["lower"], p2=rows["upper"])
        control.add_priors("m_offset", rows[is_used], sexes, shape.stages, years)
        control.add_priors("idle_m_offset", rows[~is_used], sexes, shape.stages)
    control.lacks(tokens.number("emphasis on growth data") != 1, "a weight on growth data")
    by_stage = tokens.integer("whether M differs by maturity", 0, 1)
    rows = tokens.table("immature M", len(sexes), **ROW)
    control.add_priors("immature_m_offset", rows.assign(phase=rows["phase"] * by_stage), sexes)


def _read_other_controls(tokens: Tokens, shape: Shape, control: Control) -> None:
    tokens.integers("years of recruitment deviations", 2, low=1800, high=2200)
    terminal, _, _, _, _, _, initial, _, recruitment, *_ = tokens.array("other controls", 14)
    control.lacks(terminal != 1, "growth without a terminal moult")
    control.lacks(initial < 2, "a first year in equilibrium")
    control.lacks(recruitment != 0, "a stock-recruit curve")
    emphasis = tokens.array("emphasis on catches", _count(shape, "catches"))
    control.lacks(emphasis != 1, "weights other than 1 on catches")
    tokens.array("emphasis on F by fleet", len(shape.fleets), 4)
    weights = tokens.array("emphasis on penalties", 13, low=0).tolist()
    tokens.integer("end-of-file mark", 9999, 9999)
    control.settings["penalties"] = {
        "m_offsets": weights[2],
        "recruitment": weights[5],
        "sex_ratio": weights[6],
        "terminal_moult": weights[7],
        "selectivity": 2 * weights[8],  # GMACS counts it twice
        "initial_numbers": weights[9],
    }
