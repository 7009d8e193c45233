"""Checks and sweeps on disk: a folder for each set of options, so that no run replaces another."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from ddecrab.checks.finding import Finding
from ddecrab.errors import InputError
from ddecrab.runtime.digests import digest
from ddecrab.runtime.files import replacing, write_json
from ddecrab.runtime.jobs.store import FORMAT_VERSION
from ddecrab.stocks.formats.spreadsheet.tables import write_table
from ddecrab.unit_words import restored, worded

CHECKS, SWEEPS, JOBS = "checks", "sweeps", "jobs"
_RECORD = "finding.json"
_ORDER = (
    *("retrospective", "hindcast", "runs", "predictive", "one_step", "jitter", "profile", "priors"),
    *("recovery", "calibration", "sweep", "refits"),
)


def name_of(finding: Finding) -> str:
    """Return its key in summary.json: its kind, and for a profile the parameter too."""
    parameter = finding.options.get("parameter")
    return f"{finding.kind}_{parameter}" if parameter else finding.kind


def folder_of(finding: Finding, parent: Path) -> Path:
    return parent / f"{finding.options.get('design', finding.kind)}-{digest(finding.options)[:8]}"


@contextmanager
def storing(finding: Finding, parent: Path, unit: str) -> Iterator[Path]:
    """Write a finding and its tables, and yield their folder for more before it takes its place."""
    record = {field.name: getattr(finding, field.name) for field in fields(finding)}
    record["tables"] = {name: table.to_dict("list") for name, table in finding.tables.items()}
    record |= {"format_version": FORMAT_VERSION, "written_ns": time.time_ns()}
    with replacing(folder_of(finding, parent), _RECORD) as staging:
        write_json(worded(record, unit), staging / _RECORD)
        for name, table in finding.tables.items():
            write_table(worded(table, unit), staging / f"{name}.csv")
        yield staging


def latest_findings(parent: Path) -> list[Finding]:
    """Return the newest finding under each title."""
    records = sorted(map(_read, parent.glob(f"[!.]*/{_RECORD}")), key=lambda pair: pair[0])
    by_title = {finding.title: finding for _, finding in records}
    return sorted(by_title.values(), key=lambda finding: _ORDER.index(finding.kind))


def latest_hindcast(folder: Path | None) -> Finding | None:
    """Return the newest hindcast of the fit in this folder, if it has one."""
    findings = latest_findings(folder / CHECKS) if folder else []
    return next((finding for finding in findings if finding.kind == "hindcast"), None)


def _read(path: Path) -> tuple[int, Finding]:
    try:
        record = restored(json.loads(path.read_text(encoding="utf-8")))
        written, version = int(record.pop("written_ns")), record.pop("format_version")
        if version <= FORMAT_VERSION and record["kind"] in _ORDER:
            tables = {name: _table(columns) for name, columns in record["tables"].items()}
            return written, Finding(**record | {"tables": tables, "notes": tuple(record["notes"])})
    except (OSError, KeyError, ValueError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged. Remove its folder, and run it again.") from None
    raise InputError(f"{path} comes from a later ddecrab. Upgrade, or remove its folder.")


def _table(columns: dict[str, list[Any]]) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    return table.astype({name: float for name in table if table[name].isna().all()})


def with_checks(summary: dict[str, Any], findings: list[Finding]) -> dict[str, Any]:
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
