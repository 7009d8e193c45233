"""The control file of GMACS 2.20, part by part."""

import math
from itertools import product
from typing import Any

import numpy as np

from ddecrab.stocks.formats.admb.gmacs_run.reader import Reader
from ddecrab.stocks.size import long_table
from ddecrab.stocks.size_forms import (
    MOULT_PARAMETERS,
    curve_parameters,
    increment_parameters,
    words,
)

_MATRICES = {1: "given", 3: "gamma-increment", 4: "gamma-size", 8: "normal-increment"}
_INCREMENTS = {0: None, -1: None, 1: "linear", 3: "by-class", 4: "power", 5: "two-point"}
_FEWEST_YEARS_TO_SETTLE = 100  # we solve for the equilibrium that GMACS runs towards
_FORMS = {0: "free", 2: "logistic", 3: "logistic-95", 4: "double-normal", 8: "falling-logistic"}
_FORMS |= {10: "logistic-to-last", 11: "given", 14: "rising-normal"}
_FLAT_CODES_SWAP = 29
_LEAST_GIVEN = 1e-10
_LIKELIHOODS = {1: "multinomial", 2: "robust", 6: "dirichlet-multinomial"}
# By position. GMACS does nothing with the third, fourth and fifth; the eighth is for a moult that
# is refused where it is chosen.
_PENALTIES = ["f_deviations", "mean_f", "", "", "", "recruitment", "sex_ratio", "", "selectivity"]
_PENALTIES += ["initial_numbers", "f_spread", "female_f_spread", "deviations"]
_DEVIATION_BOUNDS: dict[str, Any] = {"start": 0.0, "lower": -12.0, "upper": 12.0}
PLACEHOLDER = "placeholder"  # ADMB has no empty vectors


def read_whole(reader: Reader) -> None:
    """Read the file in the layout of ``reader.version``."""
    _read_blocks(reader)
    _read_general(reader)
    _read_leading(reader)
    _read_weights(reader)
    _read_growth(reader)
    _read_mortality(reader)
    _read_curves(reader)
    _read_weighting(reader)


def _read_blocks(reader: Reader) -> None:
    tokens, last_year = reader.tokens, reader.shape.last_year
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


def _read_general(reader: Reader) -> None:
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
    λ = tokens.number("weight of males in MMB", -1, 1)
    reader.refuse(λ not in (1, -1), "females in MMB (lambda < 1)")
    if λ == -1:
        reader.run["both_sexes_line"] = tokens.where()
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


def _read_leading(reader: Reader) -> None:
    shape, initial = reader.shape, reader.structure["initial"]
    ratios = ["log_female_size_ratio", "log_female_scale_ratio"] if len(shape.sexes) == 2 else []
    names = [
        "log_unfished",
        "log_initial_total",
        "log_mean",
        "size_mm",
        "scale_mm",
        *ratios,
        "log_sd",
    ]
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


def _read_weights(reader: Reader) -> None:
    tokens, shape = reader.tokens, reader.shape
    method, classes = tokens.integer("weights: input method", 1, 3), len(shape.size_mm)
    for sex, stage in product(shape.sexes, shape.stages):
        block = words("weights of", stage, f"{sex}s")
        if method == 1:
            weights = tokens.number(block, 1e-30, 1e6) * shape.size_mm ** tokens.number(block, 0, 9)
        else:
            years = 1 if method == 2 else len(shape.years) + 1
            weights = tokens.array(block, years, classes, low=0)
        labels = {"sex": sex, "maturity": stage or "both", "size_mm": shape.size_mm}
        reader.add_by_year("weights", np.atleast_2d(weights), "biomass_per_unit", **labels)
    for curve in ("mature", "legal"):
        shares = tokens.array(f"{curve} share by size", len(shape.sexes), classes, low=0, high=1)
        labels = {"curve": curve, "sex": list(shape.sexes), "size_mm": shape.size_mm}
        reader.control.add("curves", long_table(shares, **labels))
    last = tokens.integers("largest class of recruits", len(shape.sexes), low=1, high=classes)
    reader.structure["recruitment"]["classes"] = dict(zip(shape.sexes, last.tolist(), strict=True))
    is_functional = tokens.integer("functional maturity", 0, 1)
    reader.refuse(is_functional and len(shape.stages) == 2, "functional maturity")


def _read_growth(reader: Reader) -> None:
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
    for sex in shape.sexes if len(shape.stages) == 2 else ():
        reader.coded(f"the terminal moult of {sex}s", {0: "given"})
        maturing_periods[sex] = reader.periods(reader.block_group(f"terminal moult of {sex}s"))

    for sex, own in growth.items():
        names = increment_parameters(own.get("increment"), shape.size_mm)
        reader.set("growth", [words(sex, name) for name in names])
    for sex, own in growth.items():
        if own["moult"] == "logistic":
            reader.set("moult", [words(sex, name) for name in MOULT_PARAMETERS])

    size_mm = {s: shape.size_mm[:n] for s, n in zip(shape.sexes, shape.largest_class, strict=True)}
    for sex, period in growth_periods.items():
        if growth[sex]["matrix"] == "given":
            axes = (period.max() + 1, len(size_mm[sex]), len(size_mm[sex]))
            given = tokens.array(f"growth matrix of {sex}s", *axes, low=0, high=1)
            labels = {"sex": sex, "to_mm": size_mm[sex], "from_mm": size_mm[sex]}
            reader.add_by_year("transitions", given[period], "probability", **labels)
    for sex, period in maturing_periods.items():
        block, classes = f"terminal moult of {sex}s", len(size_mm[sex])
        given = tokens.array(block, period.max() + 1, classes, low=0, high=1)
        labels = {"curve": "terminal_moult", "sex": sex, "size_mm": size_mm[sex]}
        reader.add_by_year("curves", given[period], "value", **labels)


def _read_mortality(reader: Reader) -> None:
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
        reader.switched_off(owner, "a spline")
        tokens.integer(f"{owner}: knots", 0, 1000)
        breaks[group] = tokens.integer(f"{owner}: size breaks", 0, len(shape.size_mm))
        reader.refuse(breaks[group] and table[group], f"size breaks in a relative {owner}")
        link("same_as", group)
        blocks[group] = reader.block_group(owner)
        effect = reader.coded(f"the block form of {owner}", {0: "replace", 1: "multiply"})
        table[group] |= {"blocks": effect} if blocks[group] else {}
        reader.no_yearly_change(owner)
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


class _Codes:
    """A row of codes for each fleet and sex, which remembers where it was read."""

    def __init__(self, reader: Reader, name: str, by_sex: bool = True, low: int = 0) -> None:
        rows, fleets = len(reader.shape.sexes) if by_sex else 1, len(reader.shape.fleets)
        self.first, self.name = reader.tokens.position, name
        self.values = reader.tokens.integers(name, rows, fleets, low=low * fleets, high=1000)

    def __getitem__(self, cell: tuple[int, int]) -> int:
        return int(self.values[min(cell[0], len(self.values) - 1), cell[1]])

    def at(self, cell: tuple[int, int]) -> int:
        return self.first + int(np.ravel_multi_index(cell, self.values.shape, mode="clip"))


def _read_curves(reader: Reader) -> None:
    shape = reader.shape
    by_sex = _Codes(reader, "selectivity by sex", False)
    forms = _Codes(reader, "form of selectivity", low=-1)
    within = _Codes(reader, "selectivity within another fleet", False)
    extra = _Codes(reader, "extra selectivity parameters")
    to_last = _Codes(reader, "selectivity of 1 in the last class")
    to_class = _Codes(reader, "selectivity of 1 in a class")
    selectivity = _described(reader, by_sex, forms, extra)
    for cell, curve in selectivity.items():
        if curve_parameters(curve.get("form", ""), shape.size_mm):
            is_named = not to_last[cell] and to_class[cell]
            reader.refuse(is_named, "selectivity scaled to a named class", to_class.at(cell))
            curve |= {"scaled_to_last": True} if to_last[cell] else {}
        if within[cell] > len(shape.fleets):
            reader.tokens.fail(within.name, f"there is no fleet {within[cell]}.", within.at(cell))
        curve |= {"within": shape.fleets[within[cell] - 1]} if within[cell] else {}

    by_sex = _Codes(reader, "retention by sex", False)
    forms = _Codes(reader, "form of retention", low=-1)
    retains = _Codes(reader, "whether a fleet retains crab")
    extra, asymptote = (_Codes(reader, f"retention: {x}") for x in ("extra parameters", "maximum"))
    retention = _described(reader, by_sex, forms, extra)
    for cell, curve in retention.items():
        if curve_parameters(curve.get("form", ""), shape.size_mm):
            reader.refuse(asymptote[cell], "an estimated maximum of retention", asymptote.at(cell))
        curve["lands"] = bool(retains[cell])

    for name, curves in (("selectivity", selectivity), ("retention", retention)):
        named = {_label(reader, cell): curve for cell, curve in curves.items()}
        reader.structure[name] = named
        for label, curve in named.items():
            form, free = curve.get("form", ""), curve.get("free_classes", 0)
            own = curve_parameters(form, shape.size_mm, free)
            reader.set(name, [words(label, parameter) for parameter in own])
    for name, curves in (("selectivity", selectivity), ("retention", retention)):
        for sex, fleet in (cell for cell, own in curves.items() if own.get("form") == "given"):
            block = f"given {name} of {_label(reader, (sex, fleet))}"
            given = reader.tokens.array(block, len(shape.years) + 1, len(shape.size_mm))
            values = np.clip(given, _LEAST_GIVEN, 1 - _LEAST_GIVEN)
            labels = {"curve": name, "fleet": shape.fleets[fleet], "sex": shape.sexes[sex]}
            reader.add_by_year("curves", values, "value", **labels, size_mm=shape.size_mm)


def _label(reader: Reader, cell: tuple[int, int]) -> str:
    return words(reader.shape.fleets[cell[1]], reader.shape.sexes[cell[0]])


def _described(
    reader: Reader, by_sex: _Codes, forms: _Codes, extra: _Codes
) -> dict[tuple[int, int], dict[str, Any]]:
    """Return the settings of each curve, by sex and fleet."""
    flat = ("zero", "one") if reader.version >= _FLAT_CODES_SWAP else ("one", "zero")
    known, curves = _FORMS | dict(zip((5, 6), flat, strict=True)), dict[Any, Any]()
    for sex, fleet in product(*map(range, forms.values.shape)):
        cell, code = (sex, fleet), forms[sex, fleet]
        if code < 0:
            option = f"a mirror of a later fleet, or of itself, as the {forms.name} of "
            option += f"{_label(reader, cell)}, which GMACS copies before it is filled in"
            reader.refuse(-code > fleet, option, forms.at(cell))
            curves[cell] = {"same_as": _label(reader, (sex, -code - 1))}
        elif sex and not by_sex[cell] and known.get(code) not in (*flat, "given"):
            curves[cell] = {"same_as": _label(reader, (0, fleet))}
        elif code not in known:
            problem = f"ddecrab lacks the form {code}. It has {', '.join(map(str, sorted(known)))}."
            reader.stop(f"{forms.name}, {_label(reader, cell)}", problem, forms.at(cell))
        elif known[code] == "falling-logistic":
            if extra[cell] > len(reader.shape.size_mm):
                reader.tokens.fail(extra.name, "there are fewer classes.", extra.at(cell))
            curves[cell] = {"form": known[code], "free_classes": extra[cell]}
        else:
            curves[cell] = {"form": known[code]}
    return curves


def _read_weighting(reader: Reader) -> None:
    """Read the rest. The .par has q and the extra CV later than the control file has them."""
    first = len(reader.rows)
    _read_indices(reader)
    of_indices = reader.rows[first:]
    del reader.rows[first:]
    _read_fishing(reader)
    _add_recruits(reader)
    _read_compositions(reader)
    reader.rows += of_indices
    phase = reader.controls["deviation_phase"]
    for own in reader.deviations:
        reader.add("deviation", **own, phase=phase, **_DEVIATION_BOUNDS)
    if not reader.deviations:
        reader.add(PLACEHOLDER, "deviation")
    _read_emphasis(reader)


def _read_indices(reader: Reader) -> None:
    tokens, names = reader.tokens, reader.shape.series["indices"]
    table: dict[str, Any] = reader.structure.setdefault("indices", {name: {} for name in names})
    for parameter in ("q", "extra_cv"):
        blocks = {}
        for number, name in enumerate(names, start=1):
            if parameter == "q":
                reader.switched_off(f"index {number}", "an analytic q")
                table[name]["precision"] = tokens.number(f"lambda of index {number}", 1e-9)
                table[name]["emphasis"] = tokens.number(f"emphasis of index {number}", 0)
            owner = f"{parameter} of index {number}"
            if mirror := tokens.integer(f"{owner}: mirror", 0, len(names)):
                table[name][f"{parameter}_of"] = names[mirror - 1]
            blocks[name] = reader.block_group(owner)
            reader.refuse(blocks[name] and parameter == "extra_cv", f"time blocks in {owner}")
            reader.no_yearly_change(owner)
        for name in (name for name in names if f"{parameter}_of" not in table[name]):
            reader.short(parameter, name)
            for years in blocks[name]:
                reader.short(parameter, name, years)


def _read_fishing(reader: Reader) -> None:
    tokens, shape, controls = reader.tokens, reader.shape, {}
    catches = shape.samples["catches"]
    catches = catches[catches["year"].between(shape.first_year, shape.last_year)]
    for fleet in shape.fleets:
        block = f"fishing mortality of {fleet}"
        start, ratio, _, sd = tokens.array(block, 4, low=0)  # the other sd is for early phases
        phases = tokens.integers(f"{block}: phases", 2, low=-99, high=99)
        bounds = tokens.array(f"{block}: bounds", 3, 2)
        phases *= [1, len(shape.sexes) - 1]
        controls[fleet] = (start, ratio, phases, bounds)
        if (catches["fleet"] == fleet).any():
            is_empty = (bounds[:, 0] >= bounds[:, 1]) & (phases[[0, 0, 1]] > 0)
            reader.refuse(is_empty.any(), f"bounds of {block} that leave no room")
            own = {"mean_f": start, "female_ratio": ratio, "mean_f_sd": sd}
            reader.structure.setdefault("fisheries", {})[fleet] = own

    for female, name in enumerate(("log_f", "log_female_ratio")):
        for fleet, (start, ratio, phases, bounds) in controls.items():
            level = ratio + 1e-14 if female else start
            (lower, upper), phase = bounds[2 * female], phases[female]
            if fleet not in reader.structure.get("fisheries", ()) or female == len(shape.sexes):
                reader.add(PLACEHOLDER, "mean")
                continue
            value = math.log(level) if level else -math.inf
            if 0 < phase <= reader.last_phase:
                value = np.clip(value, lower, upper) if level else (lower + upper) / 2
            reader.add(name, fleet, phase=phase, start=value, lower=lower, upper=upper)
        for fleet, (_, _, phases, bounds) in controls.items():
            rows = catches[(catches["fleet"] == fleet) & ((catches["sex"] == "female") >= female)]
            lower, upper = (-10.0, 10.0) if female else bounds[1]
            row = {"start": np.clip(0.0, lower, upper), "lower": lower, "upper": upper}
            for year, season in sorted({*zip(rows["year"], rows["season"], strict=True)}):
                element = words(fleet, "season", season)
                reader.add(f"{name}_deviation", element, (year, year), phases[female], **row)
            if rows.empty:
                reader.add(PLACEHOLDER, "unlisted")


def _add_recruits(reader: Reader) -> None:
    (first, last), controls = reader.structure["recruitment"]["years"], reader.controls
    years = [(year, year) for year in range(first, last + 1)]
    for year in years:
        reader.add("recruit_deviation", "", year, controls["recruit_phase"], **_DEVIATION_BOUNDS)
    share = np.clip(controls["male_share"], 1e-9, 1 - 1e-9)
    row = {"start": math.log(share / (1 - share)), "lower": -100.0, "upper": 100.0}
    for year in years:
        if len(reader.shape.sexes) == 2:
            reader.add("logit_male_share", "", year, controls["share_phase"], **row)
        else:
            reader.add(PLACEHOLDER, "share")


def _read_compositions(reader: Reader) -> None:
    tokens, series = reader.tokens, reader.shape.series
    names, indices = series["compositions"], series["indices"]
    table: dict[str, Any] = reader.structure.setdefault("compositions", {n: {} for n in names})
    owners = {name: f"size composition {number}" for number, name in enumerate(names, start=1)}
    for name, owner in owners.items():
        table[name]["likelihood"] = reader.coded(f"the likelihood of {owner}", _LIKELIHOODS, (0, 5))
    compressed = [tokens.number(f"{owner}: tail compression", 0) for owner in owners.values()]
    for is_on, owner in zip(compressed, owners.values(), strict=True):
        at = tokens.position - len(names) + list(owners.values()).index(owner)
        reader.refuse(is_on, f"tail compression of {owner}", at)
    if reader.version >= 15:
        tokens.array("thresholds of tail compression", len(names), low=0, high=1)
    joins = tokens.integers("size compositions: joining", len(names), low=1, high=1000).tolist()
    reader.refuse(np.any(np.diff(joins) < 0), "joined compositions that are not adjacent")
    for name, owner in owners.items():
        table[name]["sampled"] = reader.coded(f"the kind of {owner}", {1: "catch", 2: "stock"})
    for setting in ("multiplier", "emphasis"):
        for name, owner in owners.items():
            table[name][setting] = tokens.number(f"{owner}: {setting}", 0)
    for name, owner in owners.items():
        if reader.version >= 15 and (index := tokens.integer(f"{owner}: q", 0, len(indices))):
            table[name]["q_of"] = indices[index - 1]
    firsts = {join: names[joins.index(join)] for join in joins}
    for name, join in zip(names, joins, strict=True):
        table[name] |= {"joined_to": firsts[join]} if firsts[join] != name else {}
    for join in range(1, max(joins, default=0) + 1):
        reader.short("sample_scale", firsts.get(join, f"unused {join}"))


def _read_emphasis(reader: Reader) -> None:
    tokens, structure = reader.tokens, reader.structure
    structure["tag_emphasis"] = tokens.number("emphasis on tags", 0)
    structure["catches"] = {
        name: {"emphasis": tokens.number("emphasis on catches", 0)}
        for name in reader.shape.series["catches"]
    }
    names = ("f_deviations", "female_f_deviations", "f_spread", "female_f_spread")
    for fleet in reader.shape.fleets:
        weights = tokens.array(f"weights on the F of {fleet}", 4, low=0).tolist()
        structure.get("fisheries", {}).get(fleet, {}).update(zip(names, weights, strict=True))
    weights = tokens.array("weights of penalties", len(_PENALTIES), low=0).tolist()
    structure["penalties"] = {n: x for n, x in zip(_PENALTIES, weights, strict=True) if n}
    tokens.integer("end-of-file mark", 9999, 9999)
