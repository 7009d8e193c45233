"""The first half of a control file of GMACS 2.20: recruits, the first year, growth and M."""

from itertools import product
from typing import Any

import numpy as np

from ddecrab.stocks.formats.admb.gmacs_run.reader import Reader
from ddecrab.stocks.size import long_table
from ddecrab.stocks.size_forms import MOULT_PARAMETERS, increment_parameters, words

_MATRICES = {1: "given", 3: "gamma-increment", 4: "gamma-size", 8: "normal-increment"}
_INCREMENTS = {0: None, -1: None, 1: "linear", 3: "by-class", 4: "power", 5: "two-point"}
_FEWEST_YEARS_TO_SETTLE = 100  # we solve for the equilibrium that GMACS runs towards


def read_blocks(reader: Reader) -> None:
    tokens, last_year = reader.tokens, int(reader.shape.years[-1])
    groups = tokens.integer("number of block groups", 0, 1000)
    for group, count in enumerate(tokens.integers("blocks in each group", groups, low=0, high=500)):
        name, spans = f"years of block group {group + 1}", []
        for _ in range(count):
            first = tokens.integer(name, 1800, 2200)
            last = tokens.integer(name, 0, 2200) or last_year
            if last < 1800:
                tokens.fail(name, f"found {last}, but expected a year, or 0 for the last.")
            spans.append((first, last))
        reader.refuse(len(set(spans)) < len(spans), f"a repeated block in group {group + 1}")
        reader.blocks.append(spans)
    if reader.version >= 32:
        reader.coded("the number of environmental treatments", {0: 0})


def read_general(reader: Reader) -> None:
    tokens, shape, kept = reader.tokens, reader.shape, reader.controls
    first = tokens.integer("first year of recruitment deviations", 1800, 2200)
    last = tokens.integer("last year of recruitment deviations", first, 2200)
    is_terminal = tokens.integer("terminal moult", 0, 1)
    reader.refuse(
        is_terminal + 1 != len(shape.stages),
        f"terminal moult = {is_terminal} with {len(shape.stages)} maturity state(s)",
    )
    kept["recruit_phase"] = tokens.integer("phase of recruitment deviations", -99, 99)
    kept["share_phase"] = tokens.integer("phase of the recruits' sex ratio", -99, 99)
    kept["male_share"] = tokens.number("starting share of males", 0, 1)
    conditions = {0: "unfished", 2: "numbers", 3: "shares", 5: "empty"}
    initial = reader.coded("the initial condition", conditions)
    kept["reference_cell"] = tokens.integer("reference size class", 0, 10_000)
    reader.refuse(tokens.number("weight of males in MMB", 0, 1) != 1, "females in MMB (lambda < 1)")
    reader.refuse(tokens.integer("stock-recruit curve", 0, 9), "a stock-recruit curve")
    tokens.integer("sex ratio in projections", 0, 1)  # it has no bearing on a fit or its OFL
    settling = tokens.integer("years to reach equilibrium", 1, 1e6)
    reader.refuse(settling < _FEWEST_YEARS_TO_SETTLE, f"an equilibrium after only {settling} years")
    kept["deviation_phase"] = tokens.integer("phase of yearly deviations", -99, 99)
    recruitment: dict[str, Any] = {"years": [first, last]}
    recruitment["bias_ramp"] = tokens.array("years of the bias ramp", 4).tolist()
    if reader.version >= 29:
        recruitment["sizes"] = reader.coded("recruits' sizes", {0: "gamma", 1: "gamma-density"})
    if reader.version >= 33:
        reader.refuse(tokens.integer("female growth", 0, 1), "females that copy male growth")
    reader.structure |= {"initial": initial, "recruitment": recruitment}


def read_leading(reader: Reader) -> None:
    shape, initial = reader.shape, reader.structure["initial"]
    sizes = ["size_mm", "scale_mm"]
    ratios = [f"log_female_{name[:-3]}_ratio" for name in sizes] * (len(shape.sexes) - 1)
    names = ["log_unfished", "log_initial_total", "log_mean", *sizes, *ratios, "log_sd"]
    rows = [("recruitment", name) for name in (*names, "steepness", "autocorrelation")]
    if initial in ("numbers", "shares"):
        cells = list(product(shape.sexes, shape.stages, shape.shells, shape.size_mm))
        if initial == "shares":
            reference = int(reader.controls["reference_cell"])
            if not 1 <= reference <= len(cells):
                reader.tokens.fail("reference size class", f"{reference} is no cell of the model.")
            del cells[reference - 1]
        rows += [("log_initial", words(*cell)) for cell in cells]
    for parameter, element in rows:
        if reader.version < 32:
            reader.short(parameter, element, phase_first=True)
        else:
            reader.refuse(reader.long(parameter, element), f"time blocks in {parameter} {element}")


def read_weights(reader: Reader) -> None:
    tokens, shape = reader.tokens, reader.shape
    method, classes = tokens.integer("weights: input method", 1, 3), len(shape.size_mm)
    for sex, stage in product(shape.sexes, shape.stages):
        block, year = words("weights of", stage, f"{sex}s"), np.nan
        if method == 1:
            weights = tokens.number(block, 1e-30, 1e6) * shape.size_mm ** tokens.number(block, 0, 9)
        else:
            years = 1 if method == 2 else len(shape.years) + 1
            weights, year = reader.by_year(tokens.array(block, years, classes, low=0))
        labels = {"sex": sex, "maturity": stage or "both", "year": year, "size_mm": shape.size_mm}
        reader.give("weights", long_table(weights, "biomass_per_unit", **labels))
    for curve in ("mature", "legal"):
        shares = tokens.array(f"{curve} share by size", len(shape.sexes), classes, low=0, high=1)
        labels = {"curve": curve, "sex": list(shape.sexes), "size_mm": shape.size_mm}
        reader.give("curves", long_table(shares, **labels))
    last = tokens.integers("largest class of recruits", len(shape.sexes), low=1, high=classes)
    reader.structure["recruitment"]["classes"] = dict(zip(shape.sexes, last.tolist(), strict=True))
    is_functional = tokens.integer("functional maturity", 0, 1)
    reader.refuse(is_functional and len(shape.stages) == 2, "functional maturity")


def read_growth(reader: Reader) -> None:
    tokens, shape = reader.tokens, reader.shape
    growth: dict[str, Any] = reader.structure.setdefault("growth", {})
    growth_periods, maturing_periods = {}, {}
    for sex in shape.sexes:
        growth[sex] = {"matrix": reader.coded(f"the growth matrix of {sex}s", _MATRICES, (5, 6, 7))}
        if increment := reader.coded(f"the growth increment of {sex}s", _INCREMENTS):
            growth[sex]["increment"] = increment
        is_lacking = not increment and growth[sex]["matrix"] != "given"
        reader.refuse(is_lacking, f"a growth matrix of {sex}s that has no increment")
        growth_periods[sex] = reader.periods(reader.block_group(f"growth of {sex}s"))
    for sex in shape.sexes:
        growth[sex]["moult"] = reader.coded(f"the moult of {sex}s", {1: "always", 2: "logistic"})
        reader.block_group(f"moult of {sex}s")  # it matters only to probabilities that are given
    for sex in shape.sexes[: None if len(shape.stages) == 2 else 0]:
        reader.coded(f"the terminal moult of {sex}s", {0: "given"})
        maturing_periods[sex] = reader.periods(reader.block_group(f"terminal moult of {sex}s"))

    for sex, own in growth.items():
        names = increment_parameters(own.get("increment"), shape.size_mm)
        reader.set("growth", [words(sex, name) for name in names])
    for sex in (sex for sex, own in growth.items() if own["moult"] == "logistic"):
        reader.set("moult", [words(sex, name) for name in MOULT_PARAMETERS])

    size_mm = {s: shape.size_mm[:n] for s, n in zip(shape.sexes, shape.largest_class, strict=True)}
    for sex, period in growth_periods.items():
        if growth[sex]["matrix"] == "given":
            axes = (period.max() + 1, len(size_mm[sex]), len(size_mm[sex]))
            given = tokens.array(f"growth matrix of {sex}s", *axes, low=0, high=1)
            matrices, year = reader.by_year(given[period])
            labels = {"sex": sex, "year": year, "to_mm": size_mm[sex], "from_mm": size_mm[sex]}
            reader.give("transitions", long_table(matrices, "probability", **labels))
    for sex, period in maturing_periods.items():
        given = tokens.array(
            f"terminal moult of {sex}s", period.max() + 1, len(size_mm[sex]), low=0, high=1
        )
        ogives, year = reader.by_year(given[period])
        labels = {"curve": "terminal_moult", "sex": sex, "year": year, "size_mm": size_mm[sex]}
        reader.give("curves", long_table(ogives, **labels))


def read_mortality(reader: Reader) -> None:
    tokens, shape = reader.tokens, reader.shape
    groups = [words(*group) for group in product(shape.sexes, shape.stages)]
    table: dict[str, Any] = reader.structure.setdefault("mortality", {})
    breaks, blocks = {}, {}

    def link(setting: str, group: str) -> None:
        number = tokens.integer(f"M of {group}: {setting}", 0, len(groups))
        is_unclear = number > groups.index(group) or (number > 1 and len(shape.shells) == 2)
        reader.refuse(is_unclear, f"M of {group} with {setting} = {number}")
        if number and not is_unclear:
            table[group][setting] = groups[number - 1]

    for group in groups:
        table[group], owner = {}, f"M of {group}"
        link("relative_to", group)
        reader.zeros(owner, "a spline")
        tokens.integer(f"{owner}: knots", 0, 1000)
        breaks[group] = tokens.integer(f"{owner}: size breaks", 0, len(shape.size_mm))
        reader.refuse(breaks[group] and table[group], f"size breaks in a relative {owner}")
        link("same_as", group)
        blocks[group] = reader.block_group(owner)
        effect = reader.coded(f"the block form of {owner}", {0: "replace", 1: "multiply"})
        table[group] |= {"blocks": effect} if blocks[group] else {}
        reader.zeros(owner, "an environmental link")
        tokens.integer(f"{owner}: environmental series", 0, 1000)
        reader.zeros(owner, "yearly deviations")
        tokens.array(f"{owner}: years and sd of deviations", 2)
        link("years_like", group)
    for group, count in breaks.items():
        classes = tokens.integers(f"M of {group}: sizes", count, low=1, high=len(shape.size_mm))
        table[group] |= {"size_breaks_mm": shape.size_mm[classes - 1].tolist()} if count else {}
    for group in (group for group in groups if "same_as" not in table[group]):
        reader.short("m", group)
        for size_mm in table[group].get("size_breaks_mm", ()):
            reader.short("m", words(group, "from", size_mm))
        for years in blocks[group]:
            reader.short("m", group, years)
