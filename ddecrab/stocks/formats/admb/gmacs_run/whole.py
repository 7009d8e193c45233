"""From the files of a GMACS 2.20 run to the tables and facts of a stock."""

from pathlib import Path
from typing import Any

import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs.control import Control, Shape
from ddecrab.stocks.formats.admb.gmacs.folder import Companions, read_driver
from ddecrab.stocks.formats.admb.gmacs_run.control import LAYOUTS, PLACEHOLDER, read_later_control
from ddecrab.stocks.formats.admb.gmacs_run.results import (
    par_file,
    pinned,
    published_table,
    read_output,
)
from ddecrab.stocks.formats.admb.gmacs_run.units import converted, judged_units
from ddecrab.stocks.formats.admb.tokens import Tokens, beside
from ddecrab.stocks.size_layout import completed

_EARLY_BUILD = ("2.20.18", "2025-01-14")  # it already joins compositions as 2.20.20 does


def read_run(data: Path, files: Companions, tokens: Tokens, shape: Shape) -> Control:
    """Read the control file in ``tokens``, and what else the run left beside ``data``."""
    driver, output = read_driver(files.driver), read_output(data, shape.fleets)
    stated = output.version.removeprefix("2.20.")[:2]
    version = int(stated) if stated.isdecimal() else 0
    reader = read_later_control(tokens, shape, version, driver.last_phase)
    control = reader.control
    control.unsupported = [*driver.refusals, *control.unsupported]
    text = "The model's structure, starts and priors come from {file}."
    control.note("file_read", text, file=tokens.path.name)
    control.settings["structure"] = reader.structure
    run: dict[str, Any] = {"control_file": tokens.path.name}
    run["layout"] = [reader.version, LAYOUTS[reader.version]]
    if output.version:
        run |= {"version": output.version, "version_line": output.version_line}
    if (output.version, output.built) == _EARLY_BUILD:
        control.settings["quirks"] = {"joined_parts": "weighted"}

    rows = pd.DataFrame(reader.rows)
    if pin := beside(data, "gmacs.pin"):
        rows = pinned(rows, pin)
        text = "As in GMACS, {file} sets every start, and the fixed values too."
        control.note("file_read", text, file=pin.name)
    given = {name: completed(name, table) for name, table in control.tables.items()}
    control.tables = shape.samples | given | {"priors": rows[rows["parameter"] != PLACEHOLDER]}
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
