"""A run's start file and estimates, matched by position to the rows of its control file."""

from pathlib import Path

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.admb.gmacs_run.output import Output
from ddecrab.stocks.formats.admb.gmacs_run.weighting import PLACEHOLDER
from ddecrab.stocks.formats.admb.results import read_par
from ddecrab.stocks.formats.admb.tokens import Tokens, beside
from ddecrab.stocks.size_forms import IN_LOGS, dated

_MOST_LOG = 700.0


def pinned(rows: pd.DataFrame, pin: Path) -> pd.DataFrame:
    """Return the rows with the starts of a .pin file, which GMACS takes for fixed ones too."""
    values = _values(pin, len(rows))
    start = np.where(rows["parameter"].isin(IN_LOGS), np.exp(values.clip(max=_MOST_LOG)), values)
    inside = np.clip(start, rows["lower"], rows["upper"])
    return rows.assign(start=np.where(rows["estimated"] == "yes", inside, start))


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
        values, objective = _values(par, len(rows)), _objective(par)
        if not np.allclose(values[listed], table[listed, 0], atol=1e-6) and output.estimates:
            table[:, 1], results = np.nan, []  # those are another run's
        table[:, 0] = values
        if objective is not None and not any(row[1] == "total" for row in results):
            results.append(("objective", "total", objective, np.nan))
    estimates = pd.DataFrame(
        {
            "quantity": rows["parameter"].mask(
                rows["parameter"].isin(IN_LOGS), "log_" + rows["parameter"]
            ),
            "element": list(map(dated, rows["element"], rows["first_year"], rows["last_year"])),
            "value": table[:, 0],
            "sd": table[:, 1],
        }
    )[rows["parameter"] != PLACEHOLDER].dropna(subset="value")
    both = pd.DataFrame([*results, *estimates.itertuples(index=False)], columns=estimates.columns)
    return both.assign(sd=both["sd"].where(both["sd"] > 0)).drop_duplicates(["quantity", "element"])


def _values(path: Path, count: int) -> np.ndarray:
    tokens = Tokens(path)
    values = tokens.array("the parameters of the control file", count)
    if tokens.remaining:
        problem = f"the control file has {count} parameters, and {tokens.remaining} more follow."
        tokens.fail("parameters", f"{problem} This file is from another run.", tokens.position)
    return values


def _objective(par: Path) -> float | None:
    try:
        return read_par(par).objective
    except InputError:  # its values need no names
        return None
