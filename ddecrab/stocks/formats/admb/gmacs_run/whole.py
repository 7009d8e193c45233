"""From the files of a GMACS 2.20 run to a stock, with the starts and results that it left."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs.control import Control, Shape
from ddecrab.stocks.formats.admb.gmacs.folder import Companions, read_driver
from ddecrab.stocks.formats.admb.gmacs_run.control import PLACEHOLDER
from ddecrab.stocks.formats.admb.gmacs_run.layouts import LAYOUTS, read_later_control
from ddecrab.stocks.formats.admb.gmacs_run.samples import (
    index_series,
    refuse_rival_discard_mortality,
)
from ddecrab.stocks.formats.admb.gmacs_run.starts import parameter_values, started
from ddecrab.stocks.formats.admb.gmacs_run.units import converted, judged_units
from ddecrab.stocks.formats.admb.results import read_par
from ddecrab.stocks.formats.admb.tokens import Tokens, beside, is_number, read_lines
from ddecrab.stocks.size_forms import IN_LOGS, dated
from ddecrab.stocks.size_layout import completed

_EARLY_BUILD = ("2.20.18", "2025-01-14")  # it already joins compositions as 2.20.20 does
_VERSION = re.compile(r"GMACS\s+Version\s+([\w.]*\w)(?:.*Compiled\s+([\d-]+))?", re.IGNORECASE)
_TERMS = {"Catch_data": "catch", "Index_data": "index", "Size_data": "sizes"}
_TERMS |= {"Stock_recruitment": "recruitment", "Tagging_data": "tags", "Growth_data": "growth"}
_TERMS |= {"Penalties": "penalties", "Priors": "priors", "Initial_size_structure": "initial"}
_TERMS |= {"Total": "total"}
_DERIVED = ("", "", "unfished", "b_msy", "status", "ofl")  # the first rows of its table
_PARAMETER = re.compile(r"\s*\d+\s+[^:]*:(.*)")


def read_run(data: Path, files: Companions, tokens: Tokens, shape: Shape) -> Control:
    """Read the control file in ``tokens``, and what else the run left beside ``data``."""
    driver, output = read_driver(files.driver), read_output(data, shape.fleets)
    stated = output.version.removeprefix("2.20.")[:2]
    version = min(int(stated), max(LAYOUTS)) if stated.isdecimal() else 0
    reader = read_later_control(tokens, shape, version, driver.last_phase)
    control = reader.control
    control.unsupported = [*driver.refusals, *control.unsupported]
    text = "The model's structure, starts and priors come from {file}."
    control.note("file_read", text, file=tokens.path.name)
    control.settings["structure"] = reader.structure
    samples = shape.samples | {"indices": index_series(reader)}
    refuse_rival_discard_mortality(reader)
    run = reader.run | {"control_file": tokens.path.name}
    run["layout"] = [reader.version, LAYOUTS[reader.version]]
    if reader.known_for:
        run["known_for"] = reader.known_for
    if output.version:
        run |= {"version": output.version, "version_line": output.version_line}
    if (output.version, output.built) == _EARLY_BUILD:
        control.settings["quirks"] = {"joined_parts": "weighted"}

    rows = started(pd.DataFrame(reader.rows), beside(data, "gmacs.pin"), driver.pin_is_off, control)
    given = {name: completed(name, table) for name, table in control.tables.items()}
    control.tables = samples | given | {"priors": rows[rows["parameter"] != PLACEHOLDER]}
    try:
        control.tables["published"] = published_table(rows, par_file(data), output)
    except InputError as error:
        run["unread_estimates"] = str(error)
        text = "The run's own estimates are not used. {reason}"
        control.warn("estimates_unread", text, reason=str(error))

    labels = driver[:2] if driver.weight_unit else output.units
    if units := judged_units(labels[0], labels[1], control.tables):
        control.tables, run["weight_unit"] = converted(control.tables, units), units.weight
        reader.structure["crab_per_unit"] = units.crab_per_unit
        control.note(
            "run_units",
            "The run's biomass is labelled '{label}', and is read as {unit}. Its weights then put "
            "its numbers in units of {crab:,.0f} crab.",
            label=labels[0],
            unit=units.weight,
            crab=units.crab_per_unit,
        )
    elif labels[0]:
        text = (
            "The run's units are labelled '{weight}' and '{numbers}', which its weights and "
            "biomass do not bear out."
        )
        control.note("run_units_doubted", text, weight=labels[0], numbers=labels[1])
    control.facts = {"run": run} | ({"description": driver.title} if driver.title else {})
    return control


@dataclass
class Output:
    """What could be read. A run that was stopped leaves only some of it."""

    version: str = ""
    built: str = ""  # the program's date
    version_line: str = ""
    units: tuple[str, ...] = ("", "")
    estimates: list[tuple[float, float]] = field(default_factory=list)  # and standard errors
    estimates_line: int = 0
    shift: int = 0  # rows by which its later standard errors are out of line
    results: list[tuple[str, str, float, float]] = field(default_factory=list)  # as ``published``


def read_output(data: Path, fleets: Sequence[str]) -> Output:
    """Read the Gmacsall.out beside ``data``. Gmacsall.std also tells the version."""
    path = beside(data, "Gmacsall.out")
    output, lines = Output(), read_lines(path) if path else []
    if path:
        _read_version(output, path, lines)
    if not output.version and (path := beside(data, "Gmacsall.std")):
        with suppress(InputError):
            _read_version(output, path, read_lines(path))
    starts = (_block(lines, f"{kind} unit:")[0] for kind in ("Weight", "Numbers"))
    output.units = tuple(lines[at - 1].split()[-1] if at else "" for at in starts)

    for text in _block(lines, "Likelihoods_by_type:")[1]:
        name, _, values = text.partition(":")
        if name in _TERMS and (numbers := _numbers(values)):
            output.results.append(("objective", _TERMS[name], numbers[-1], float("nan")))
    for text in _block(lines, "Summary:")[1][1:]:
        if len(numbers := _numbers(text)) >= 4:
            output.results.append(("mmb", f"{numbers[0]:.0f}", numbers[1], numbers[1] * numbers[3]))

    output.estimates_line, table = _block(lines, "--Estimated parameters")
    for text in table:
        if (row := _PARAMETER.match(text)) and (numbers := _numbers(row[1])):
            output.estimates.append((numbers[0], numbers[-2] if len(numbers) > 6 else 0.0))
    derived = [_numbers(text.rpartition(":")[2]) for text in _block(lines, "--Derived qua")[1][1:]]
    derived = [row for row in derived if len(row) >= 2]
    at = _block(lines, "spr_rbar:")[0]
    recruits = _numbers(lines[at]) if 0 < at < len(lines) else []
    # Placeholders that were estimated move all later rows down. Male recruits should come first.
    is_first = (abs(row[0] - recruits[0]) < 1e-3 for row in derived[: 2 * len(fleets)] if recruits)
    output.shift = next((shift for shift, is_it in enumerate(is_first) if is_it), 0)
    names = [*product(_DERIVED, [""]), *product(("fleet_f_msy", "fleet_f_ofl"), fleets)]
    for (name, fleet), numbers in zip(names, derived[output.shift :], strict=False):
        if name and numbers[0] > 0:  # else it was not computed
            output.results.append((name, fleet, numbers[0], numbers[1]))
    return output


def _read_version(output: Output, path: Path, lines: list[str]) -> None:
    for number, text in enumerate(lines[:5], start=1):
        if named := _VERSION.search(text):
            output.version, output.built = named[1], named[2] or ""
            output.version_line = f"{path.name}, line {number}"


def _block(lines: list[str], opening: str) -> tuple[int, list[str]]:
    """Return the number of the line that opens a block, or 0, and its lines if it is whole."""
    first = next((at for at, text in enumerate(lines, start=1) if text.startswith(opening)), 0)
    ends = (at for at in range(first, len(lines)) if lines[at].lstrip().startswith(">EO"))
    return first, lines[first : next(ends, first)] if first else []


def _numbers(text: str) -> list[float]:
    return [float(word) for word in text.split() if is_number(word)]


def par_file(data: Path) -> Path | None:
    """Return gmacs.par, or else the only .par file."""
    others = [file for file in data.parent.iterdir() if file.suffix.lower() == ".par"]
    return beside(data, "gmacs.par") or (others[0] if len(others) == 1 else None)


def published_table(rows: pd.DataFrame, par: Path | None, output: Output) -> pd.DataFrame:
    """Return the run's estimates, on the scale on which they are fitted, and its results."""
    listed = (rows["element"] != "unlisted") | (rows["parameter"] != PLACEHOLDER)
    table, results = np.full((len(rows), 2), np.nan), list(output.results)
    if len(output.estimates) == listed.sum():
        table[listed] = output.estimates
        is_later = (rows["parameter"] == "log_female_ratio_deviation").cummax()
        table[is_later & (output.shift > 0), 1] = np.nan
    elif output.estimates and par is None:
        raise InputError(
            f"Gmacsall.out, line {output.estimates_line}: its table has {len(output.estimates)} "
            f"parameters, and the control file {listed.sum()}. It is from another run."
        )
    if par is not None:
        values, objective = parameter_values(par, len(rows)), None
        with suppress(InputError):  # its values need no names
            objective = read_par(par).objective
        if not np.allclose(values[listed], table[listed, 0], atol=1e-6) and output.estimates:
            table[:, 1], results = np.nan, []  # those are another run's
        table[:, 0] = values
        if objective is not None and not any(row[1] == "total" for row in results):
            results.append(("objective", "total", objective, np.nan))
    quantities = [f"log_{name}" if name in IN_LOGS else name for name in rows["parameter"]]
    elements = list(map(dated, rows["element"], rows["first_year"], rows["last_year"]))
    estimates = pd.DataFrame({"quantity": quantities, "element": elements})
    estimates[["value", "sd"]] = table
    estimates = estimates[rows["parameter"] != PLACEHOLDER].dropna(subset="value")
    both = pd.DataFrame([*results, *estimates.itertuples(index=False)], columns=estimates.columns)
    return both.assign(sd=both["sd"].where(both["sd"] > 0)).drop_duplicates(["quantity", "element"])
