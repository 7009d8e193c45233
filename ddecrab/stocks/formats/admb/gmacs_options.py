"""The second half of a GMACS 2.01 control file, from selectivity to the weights of penalties."""

from typing import Any

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.admb.gmacs_rows import (
    ANY,
    MATURE_FIRST,
    PRIOR,
    RANGE,
    ROW,
    WHOLE,
    Control,
    Dimensions,
)
from ddecrab.stocks.formats.admb.tokens import Field, Tokens
from ddecrab.stocks.size import long_table


def read_options(tokens: Tokens, dimensions: Dimensions, control: Control) -> None:
    """Add the rest of the file to ``control``, and name each option that ebs-gmacs lacks."""
    for read in (_read_selectivity, _read_weighting, _read_mortality, _read_other_controls):
        read(tokens, dimensions, control)


def _uniform_within_bounds(rows: pd.DataFrame) -> pd.DataFrame:
    is_uniform = rows["prior"] == "uniform"
    return rows.assign(
        p1=rows["p1"].mask(is_uniform, rows["lower"]), p2=rows["p2"].mask(is_uniform, rows["upper"])
    )


def _read_selectivity(tokens: Tokens, dimensions: Dimensions, control: Control) -> None:
    fleets, sexes = dimensions.fleets, dimensions.sexes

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
            forms[fleet] = [
                fleets[other - 1] for other in (-kind, within[number]) if 0 < other <= len(fleets)
            ]
        elif kind == 2 and len(own) == 2 * len(labels) and not within[number]:
            forms[fleet] = "logistic" if by_sex[number] else "logistic-shared"
            control.add_priors("size_50_mm", own[0::2], labels)
            control.add_priors("width_mm", own[1::2], labels)
        elif kind == 0 and len(own) == len(sexes) * len(dimensions.size_mm) and not within[number]:
            forms[fleet] = "free"
            control.add_priors("selectivity", own, [fleet], sexes, dimensions.size_mm)
            if (own["prior"] == "normal").all():
                axes = {"fleet": fleet, "sex": list(sexes), "size_mm": dimensions.size_mm}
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


def _read_weighting(tokens: Tokens, dimensions: Dimensions, control: Control) -> None:
    count = dimensions.indices
    q = tokens.table("catchability", count, **ROW, analytic=Field(0, 1), cv=ANY, emphasis=ANY)
    control.add_priors("q", _uniform_within_bounds(q), [f"q{n + 1}" for n in range(count)])
    control.lacks(q[["cv", "emphasis"]] != 1, "weights other than 1 on indices")
    extra = tokens.table("additional CVs", count, **ROW)
    control.lacks(extra["phase"] > 0, "estimated additional CVs")
    tokens.integers("links of additional CVs", count, low=0, high=count)
    tokens.array("fishing mortality controls", len(dimensions.fleets), 12)
    options = tokens.array("size composition options", 8, dimensions.compositions)
    likelihood, tails, multiplier, phase, aggregator, _, *weights = options
    control.lacks(likelihood != 2, "a composition likelihood other than the robust one")
    control.lacks(tails != 0, "tail compression")
    control.lacks(len(set(aggregator)) < len(aggregator), "joined size compositions")
    control.lacks(phase > 0, "estimated sample sizes")
    control.lacks(np.array([multiplier, *weights]) != 1, "weights other than 1 on compositions")


def _read_mortality(tokens: Tokens, dimensions: Dimensions, control: Control) -> None:
    sexes = dimensions.sexes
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
        control.add_priors("m_offset", rows[is_used], sexes, MATURE_FIRST, years)
        control.add_priors("idle_m_offset", rows[~is_used], sexes, MATURE_FIRST)
    control.lacks(tokens.number("emphasis on growth data") != 1, "a weight on growth data")
    by_stage = tokens.integer("whether M differs by maturity", 0, 1)
    rows = tokens.table("immature M", len(sexes), **ROW)
    control.add_priors("immature_m_offset", rows.assign(phase=rows["phase"] * by_stage), sexes)


def _read_other_controls(tokens: Tokens, dimensions: Dimensions, control: Control) -> None:
    tokens.integers("years of recruitment deviations", 2, low=1800, high=2200)
    terminal, _, _, _, _, _, initial, _, recruitment, *_ = tokens.array("other controls", 14)
    control.lacks(terminal != 1, "growth without a terminal moult")
    control.lacks(initial < 2, "a first year in equilibrium")
    control.lacks(recruitment != 0, "a stock-recruit curve")
    emphasis = tokens.array("emphasis on catches", dimensions.catches)
    control.lacks(emphasis != 1, "weights other than 1 on catches")
    tokens.array("emphasis on F by fleet", len(dimensions.fleets), 4)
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
