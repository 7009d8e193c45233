"""Projections and trials of rules on disk: each in a new numbered folder, beside the fit."""

import json
import math
from pathlib import Path

import pandas as pd

from ddecrab.advice.projection import CatchAdvice
from ddecrab.errors import InputError
from ddecrab.evaluation.performance import Evaluation
from ddecrab.results.fit_file import FORMAT_VERSION
from ddecrab.runtime.files import atomic_folder, next_numbered, numbered, write_json
from ddecrab.stocks.formats.spreadsheet.tables import write_table
from ddecrab.unit_words import KT, restored, worded

_PROJECTIONS, _DECISIONS, ASSUMPTIONS = "projections", "decision-table.csv", "projection.json"
_EVALUATIONS, _RECORD = "evaluations", "evaluation.json"
_TABLES = {"table": "performance.csv", "by_year": "by-year.csv", "replicates": "replicates.csv"}


def add_projection(advice: CatchAdvice, folder: Path) -> Path:
    """Keep a projection in a new numbered folder, beside any earlier ones."""
    own = next_numbered(folder / _PROJECTIONS)
    with atomic_folder(own, overwrite=False, marker=ASSUMPTIONS) as staging:
        write_projection(advice, staging)
    return own


def write_projection(advice: CatchAdvice, folder: Path) -> None:
    write_table(advice.table, folder / _DECISIONS)
    write_table(advice.rebuilding.reset_index(), folder / "rebuilding.csv")
    if not advice.kobe.empty:
        write_table(advice.kobe.rename(columns=str).reset_index(), folder / "kobe.csv")
    unit = KT if "biomass_kt" in advice.table else ""
    names = ("largest_catch_kt", "assumptions", "notes", "warnings")
    facts = {name: getattr(advice, name) for name in names}
    write_json(worded(facts, unit) | {"format_version": FORMAT_VERSION}, folder / ASSUMPTIONS)


def latest_projection(folder: Path) -> CatchAdvice | None:
    """Return the folder's last projection, if it has any."""
    for own in _marked(folder / _PROJECTIONS, ASSUMPTIONS)[-1:]:
        try:
            facts = restored(json.loads((own / ASSUMPTIONS).read_text()))
            largest = math.nan if facts["largest_catch_kt"] is None else facts["largest_catch_kt"]
            table = restored(pd.read_csv(own / _DECISIONS)).astype(
                {"option": str, "biomass_kt": float}
            )
            said = (facts["notes"], facts.get("warnings", []))
            return CatchAdvice(table, largest, facts["assumptions"], *said)
        except (OSError, KeyError, ValueError) as error:
            raise InputError(
                f"{own} is damaged. Remove it, or run the projection again."
            ) from error
    return None


def add_evaluation(result: Evaluation, folder: Path) -> None:
    record = {name: getattr(result, name) for name in ("assumptions", "notes", "warnings")}
    record |= {name: getattr(result, name).to_dict("list") for name in ("table", "by_year")}
    with atomic_folder(next_numbered(folder / _EVALUATIONS), False, _RECORD) as staging:
        write_json(record | {"format_version": FORMAT_VERSION}, staging / _RECORD)
        for name, file in _TABLES.items():
            write_table(getattr(result, name), staging / file)


def latest_evaluation(folder: Path) -> Evaluation | None:
    """Return what the report shows of the folder's last trial, if it has any."""
    for own in _marked(folder / _EVALUATIONS, _RECORD)[-1:]:
        try:
            record = json.loads((own / _RECORD).read_text(encoding="utf-8"))
            table, by_year = (restored(pd.DataFrame(record[name])) for name in ("table", "by_year"))
            table = table.astype({name: float for name in table if name != "rule"})
            said = (record[name] for name in ("assumptions", "notes", "warnings"))
            return Evaluation(table, by_year, pd.DataFrame(), *said)
        except (OSError, KeyError, ValueError, TypeError) as error:
            raise InputError(f"{own} is damaged. Remove it, or run the trial again.") from error
    return None


def _marked(parent: Path, marker: str) -> list[Path]:
    """Pass over a numbered folder that holds only a user's files, as one may after --overwrite."""
    return [own for own in numbered(parent) if (own / marker).exists()]
