"""Projections, trials, checks and sweeps, each in a folder of its own beside their fit.

Projections and trials are numbered. Checks and sweeps are named by their options. All are
stored, and read back, under the names that users see: find a weight in them by `WeightUnit.named`.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from ddecrab.advice.projection import CatchAdvice
from ddecrab.checks.finding import Finding
from ddecrab.errors import InputError
from ddecrab.evaluation.performance import Evaluation
from ddecrab.inference.fit import Fit
from ddecrab.results.names import WeightUnit
from ddecrab.results.records import Facts, opened_record, write_record
from ddecrab.runtime.digests import digest
from ddecrab.runtime.files import replacing
from ddecrab.runtime.ownership import CHECKS, EVALUATION, FINDING, PROJECTION

_ORDER = (
    *("retrospective", "hindcast", "runs", "predictive", "one_step", "jitter", "profile", "priors"),
    *("recovery", "calibration", "sweep", "refits"),
)


def _next_numbered(parent: Path) -> Path:
    """Make the folder whose number follows all others. Only one run can succeed in making it."""
    parent.mkdir(exist_ok=True)
    while True:
        taken = [int(path.name) for path in parent.glob("*") if path.name.isdecimal()]
        folder = parent / str(max(taken, default=0) + 1)
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


def _latest(parent: Path, marker: str) -> Path | None:
    """Pass over a numbered folder that holds only a user's files, as one may after --overwrite."""
    files = [file for file in parent.glob(f"*/{marker}") if file.parent.name.isdecimal()]
    return max(files, key=lambda file: int(file.parent.name), default=None)


def add_projection(advice: CatchAdvice, folder: Path) -> None:
    with replacing(_next_numbered(folder / "projections"), PROJECTION) as staging:
        write_projection(advice, staging)


def write_projection(advice: CatchAdvice, folder: Path) -> None:
    tables = {"decision-table": advice.table, "rebuilding": advice.rebuilding.reset_index()}
    if not advice.kobe.empty:
        tables["kobe"] = advice.kobe.rename(columns=str).reset_index()
    names = ("largest_catch_kt", "assumptions", "notes", "warnings")
    facts = {name: getattr(advice, name) for name in names}
    write_record(folder / PROJECTION, advice.unit.named(facts), tables)


def latest_projection(fit: Fit, folder: Path) -> CatchAdvice | None:
    if (file := _latest(folder / "projections", PROJECTION)) is None:
        return None
    with opened_record(file) as facts:
        unit, assumptions = fit.unit, facts["assumptions"]
        table = _decision_table(file.parent, assumptions["years"], unit)
        largest = facts[unit.named("largest_catch_kt")]
        largest = math.nan if largest is None else largest
        said = list(facts["notes"]), list(facts.get("warnings", ()))
        return CatchAdvice(table, largest, assumptions, *said, unit, fit.model.about.areas)


def _decision_table(folder: Path, years: int, unit: WeightUnit) -> pd.DataFrame:
    """Read the table, which is whole if it has every year of every option, and its last line."""
    file, rebuilding = folder / "decision-table.csv", folder / "rebuilding.csv"
    table = pd.read_csv(file).astype({"option": str, unit.named("biomass_kt"): float})
    options = len(pd.read_csv(rebuilding)) if rebuilding.exists() else table["option"].nunique()
    if table.empty or len(table) != options * years or not file.read_bytes().endswith(b"\n"):
        raise ValueError(f"{file} is cut short")
    return table


def add_evaluation(result: Evaluation, folder: Path) -> None:
    facts = {name: getattr(result, name) for name in ("assumptions", "notes", "warnings")}
    facts |= {name: getattr(result, name).to_dict("list") for name in ("table", "by_year")}
    tables = {
        "performance": result.table,
        "by-year": result.by_year,
        "replicates": result.replicates,
    }
    with replacing(_next_numbered(folder / "evaluations"), EVALUATION) as staging:
        write_record(staging / EVALUATION, facts, tables)


def latest_evaluation(fit: Fit, folder: Path) -> Evaluation | None:
    """Return what the report shows of the folder's last trial, if it has any."""
    if (file := _latest(folder / "evaluations", EVALUATION)) is None:
        return None
    with opened_record(file) as facts:
        table, by_year = (pd.DataFrame(facts[name]) for name in ("table", "by_year"))
        table = table.astype({name: float for name in table if name != "rule"})
        said = list(facts["notes"]), list(facts["warnings"])
        return Evaluation(table, by_year, pd.DataFrame(), facts["assumptions"], *said, fit.unit)


def name_of(finding: Finding) -> str:
    """Return its key in summary.json: its kind, and for a profile the parameter too."""
    parameter = finding.options.get("parameter")
    return f"{finding.kind}_{parameter}" if parameter else finding.kind


def folder_of(finding: Finding, parent: Path) -> Path:
    return parent / f"{finding.options.get('design', finding.kind)}-{digest(finding.options)[:8]}"


@contextmanager
def storing(finding: Finding, parent: Path, unit: WeightUnit) -> Iterator[Path]:
    """Write a finding and its tables, and yield their folder for more before it takes its place."""
    shown = finding.in_unit(unit)
    columns = {name: table.to_dict("list") for name, table in shown.tables.items()}
    facts = vars(shown) | {"tables": columns, "written_ns": time.time_ns()}
    del facts["unit"]  # it is the fit's
    with replacing(folder_of(finding, parent), FINDING) as staging:
        write_record(staging / FINDING, facts, shown.tables)
        yield staging


def latest_findings(parent: Path) -> list[Finding]:
    """Return the newest finding under each title."""
    dated = []
    for file in parent.glob(f"[!.]*/{FINDING}"):
        with opened_record(file) as facts:
            if facts["kind"] not in _ORDER:
                raise InputError(f"{file} comes from a later ddecrab. Upgrade ddecrab.")
            written, place = int(facts.pop("written_ns")), _ORDER.index(facts["kind"])
            facts["tables"] = {name: _table(columns) for name, columns in facts["tables"].items()}
            dated.append(((place, written), Finding(**facts)))
    dated.sort(key=lambda pair: pair[0])
    return list({finding.title: finding for _, finding in dated}.values())


def latest_hindcast(folder: Path | None) -> Finding | None:
    """Return the newest hindcast of the fit in this folder, if it has one."""
    findings = latest_findings(folder / CHECKS) if folder else []
    return next((finding for finding in findings if finding.kind == "hindcast"), None)


def _table(columns: Facts) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    return table.astype({name: float for name in table if table[name].isna().all()})


def with_checks(summary: Facts, findings: list[Finding]) -> Facts:
    """Return a fit's summary with each check's verdict, and Mohn's rho among its diagnostics."""
    peeled = [finding for finding in findings if finding.kind == "retrospective"]
    rho = {"mohn_rho": peeled[0].values["mohn_rho"]} if peeled else {}
    checks = {
        name_of(f): {
            "passed": f.passed,
            "result": f.grade.lower(),
            "verdict": f.verdict,
            "threshold": f.threshold,
            **f.values,
            "notes": f.notes,
            "folder": folder_of(f, Path(CHECKS)).as_posix(),
        }
        for f in findings
    }
    return summary | {"diagnostics": summary["diagnostics"] | rho, "checks": checks}
