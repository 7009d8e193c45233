"""From the files of a GMACS 2.20 run to the tables and facts of a stock."""

from pathlib import Path
from typing import Any

import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs_rows import Control
from ddecrab.stocks.formats.admb.gmacs_run.control import LAYOUTS, read_later_control
from ddecrab.stocks.formats.admb.gmacs_run.estimates import par_file, pinned, published_table
from ddecrab.stocks.formats.admb.gmacs_run.folder import Companions, read_driver
from ddecrab.stocks.formats.admb.gmacs_run.output import Output, read_output, version_of
from ddecrab.stocks.formats.admb.gmacs_run.reader import Shape
from ddecrab.stocks.formats.admb.gmacs_run.units import converted, judged_units
from ddecrab.stocks.formats.admb.gmacs_run.weighting import PLACEHOLDER
from ddecrab.stocks.formats.admb.tokens import Tokens, beside
from ddecrab.stocks.size_layout import completed

_EARLY_BUILD = ("2.20.18", "2025-01-14")  # it already joins compositions as 2.20.20 does


def read_run(data: Path, files: Companions, tokens: Tokens, shape: Shape) -> Control:
    """Read the control file in ``tokens``, and what else the run left beside ``data``."""
    driver, output = read_driver(files.driver), _output(data, shape.fleets)
    stated = output.version.removeprefix("2.20.")[:2]
    reader = read_later_control(
        tokens, shape, int(stated) if stated.isdecimal() else 0, driver.last_phase
    )
    control = Control(unsupported=[*driver.refusals, *reader.refusals])
    control.notes.append(f"The model's structure, starts and priors come from {tokens.path.name}.")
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
        control.notes.append(f"As in GMACS, {pin.name} sets every start, and the fixed values too.")
    given = {name: completed(name, pd.concat(parts)) for name, parts in reader.tables.items()}
    control.tables = shape.tables | given | {"priors": rows[rows["parameter"] != PLACEHOLDER]}
    try:
        control.tables["published"] = published_table(rows, par_file(data), output)
    except InputError as error:
        run["unread_estimates"] = str(error)
        control.warnings.append(f"The run's own estimates are not used. {error}")

    labels = driver[:2] if driver.weight_unit else output.units
    if units := judged_units(labels[0], labels[1], control.tables):
        control.tables, run["weight_unit"] = converted(control.tables, units), units.weight
        reader.structure["crab_per_unit"] = units.crab_per_unit
        control.notes.append(
            f"The run's biomass is labelled '{labels[0]}', and is read as {units.weight}. Its "
            f"weights then put its numbers in units of {units.crab_per_unit:,.0f} crab."
        )
    elif labels[0]:
        control.notes.append(
            f"The run's units are labelled '{labels[0]}' and '{labels[1]}', which its weights and "
            "biomass do not bear out."
        )
    control.facts = {"run": run} | ({"description": driver.title} if driver.title else {})
    return control


def _output(data: Path, fleets: list[str]) -> Output:
    output = read_output(beside(data, "Gmacsall.out"), fleets)
    if not output.version:
        other = version_of(beside(data, "Gmacsall.std"))
        output.version, output.built = other.version, other.built
        output.version_line = other.version_line
    return output
