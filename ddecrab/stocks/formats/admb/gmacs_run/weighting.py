"""The end of a control file of GMACS 2.20: q, F, the likelihoods and their weights."""

import math
from typing import Any

import numpy as np

from ddecrab.stocks.formats.admb.gmacs_run.reader import Reader
from ddecrab.stocks.size_forms import words

_LIKELIHOODS = {1: "multinomial", 2: "robust", 6: "dirichlet-multinomial"}
# By position. GMACS does nothing with the third, fourth and fifth; the eighth is for a moult that
# is refused where it is chosen.
_PENALTIES = ["f_deviations", "mean_f", "", "", "", "recruitment", "sex_ratio", "", "selectivity"]
_PENALTIES += ["initial_numbers", "f_spread", "female_f_spread", "deviations"]
_DEVIATION_BOUNDS: dict[str, Any] = {"start": 0.0, "lower": -12.0, "upper": 12.0}
PLACEHOLDER = "placeholder"  # ADMB has no empty vectors


def read_weighting(reader: Reader) -> None:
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

    def read_mirror_and_time(name: str, parameter: str) -> list[tuple[int, int]]:
        owner = f"{parameter} of index {names.index(name) + 1}"
        if mirror := tokens.integer(f"{owner}: mirror", 0, len(names)):
            table[name][f"{parameter}_of"] = names[mirror - 1]
        blocks = reader.block_group(owner)
        reader.refuse(blocks and parameter == "extra_cv", f"time blocks in {owner}")
        reader.zeros(owner, "an environmental link")
        tokens.integer(f"{owner}: environmental series", 0, 1000)
        reader.zeros(owner, "yearly deviations")
        tokens.array(f"{owner}: years and sd of deviations", 2)
        return blocks

    for parameter in ("q", "extra_cv"):
        blocks = {}
        for number, name in enumerate(names, start=1):
            if parameter == "q":
                reader.zeros(f"index {number}", "an analytic q")
                table[name]["precision"] = tokens.number(f"lambda of index {number}", 1e-9)
                table[name]["emphasis"] = tokens.number(f"emphasis of index {number}", 0)
            blocks[name] = read_mirror_and_time(name, parameter)
        for name in (name for name in names if f"{parameter}_of" not in table[name]):
            reader.short(parameter, name)
            for years in blocks[name]:
                reader.short(parameter, name, years)


def _read_fishing(reader: Reader) -> None:
    tokens, shape, controls = reader.tokens, reader.shape, {}
    catches = shape.tables["catches"]
    catches = catches[catches["year"].between(shape.years[0], shape.years[-1])]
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
            value = math.log(ratio + 1e-14 if female else start or math.exp(-4))
            (lower, upper), phase = bounds[2 * female], phases[female]
            if fleet not in reader.structure.get("fisheries", ()) or female == len(shape.sexes):
                reader.add(PLACEHOLDER, "mean")
                continue
            value = np.clip(value, lower, upper) if phase > 0 else value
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
