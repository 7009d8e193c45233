"""Tells the files that ddecrab wrote from a user's, so that a verb replaces only its own.

Each result folder holds a hidden list of the names and checksums of what we wrote there. A file
that is not on it, or has been changed since, or is a link, is the user's.
"""

import base64
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

LIST_NAME = ".ddecrab-files"
FIT, FINDING, SWEEPS, STOCK = "fit.nc", "finding.json", "sweeps", "stock.toml"
PROJECTION, EVALUATION = "projection.json", "evaluation.json"
DYNAMICS, DYNAMICS_FOLDER, SIMULATION = "dynamics.json", "dynamics", "simulation.json"
MESSAGES = "messages.json"  # apart from its record, in which earlier releases take no new key
PAGE, FIGURES, JOBS, CHECKS = "report.html", "figures", "jobs", "checks"

# Each kind of folder goes by its marker. These are the other files that it may hold.
_SERIES = ("series.csv", "within-year.csv")
_FIT_TABLES = ("parameters.csv", "published.csv", "management.csv", "second-opinion.csv")
_NAMES = {
    FIT: (PAGE, "summary.json", *_FIT_TABLES, *_SERIES),
    SIMULATION: (PAGE, *_SERIES),
    DYNAMICS: (PAGE, MESSAGES, "equilibria.csv", "roots.csv", "bifurcations.csv", "yield.csv"),
    PROJECTION: (PAGE, MESSAGES, "decision-table.csv", "rebuilding.csv", "kobe.csv"),
    EVALUATION: (MESSAGES, "performance.csv", "by-year.csv", "replicates.csv"),
    "comparison.csv": (PAGE, "ranking.csv"),
    "tier4.csv": (PAGE, "summary.json"),
    FINDING: (PAGE, MESSAGES, "sweep.csv"),
    SWEEPS: (PAGE, "sweep.csv", "indices.csv"),
}
# What later verbs add to a fit's folder: the names of their subfolders, and the marker in each.
_BY_OPTIONS = r"[a-z_]+-[0-9a-f]{8}"
_ADDED = {
    "projections": ("[0-9]+", PROJECTION),
    "evaluations": ("[0-9]+", EVALUATION),
    CHECKS: (_BY_OPTIONS, FINDING),
    SWEEPS: (_BY_OPTIONS, FINDING),
}
# Earlier releases kept no list. Their files are known by their names and by how they begin.
_STATISTICS = "estimate,sd,q025,q50,q975"
_BEGINNINGS = {
    FIT: r".HDF",
    PAGE: r"<!doctype html>.*<style>\s+body \{ font: 16px/1.5 system-ui, sans-serif; color: #1c1c",
    "summary.json": r'\{\s+"(converged|source)": ',
    SIMULATION: r'\{\s+"model": "[\w-]+",\s+"preset": ',
    PROJECTION: r'\{\s+"largest_catch_',
    EVALUATION: r'\{\s+"assumptions": ',
    FINDING: r'\{\s+"kind": ',
    MESSAGES: r'\{\s+"messages": \[',
    "parameters.csv": rf"parameter,{_STATISTICS},ess,rhat\s",
    "series.csv": rf"quantity,time,{_STATISTICS}\s",
    "within-year.csv": rf"quantity,time,{_STATISTICS}\s",
    "comparison.csv": rf"fit,quantity,time,{_STATISTICS}\s",
    "published.csv": r"quantity,element,run,run_sd,at_run,estimate,sd\s",
    "management.csv": r"year,msst_\w+,mmb_",
    "second-opinion.csv": r"area,series,year,time,surveyed_",
    "ranking.csv": r"fit,mase,crps,",
    "tier4.csv": r"year,biomass_\w+,b_msy_\w+,status,",
    "decision-table.csv": r"option,year,catch_",
    "rebuilding.csv": r"option,years_to_50,",
    "kobe.csv": r"option,[0-9]",
    "performance.csv": r"rule,catch_",
    "by-year.csv": r"rule,year,catch_",
    "replicates.csv": r"rule,replicate,catch_",
    "sweep.csv": r"[^\n]*\bstatus\b",
}


def record(folder: Path, files: dict[str, Path]) -> None:
    """Add files to the folder's list, each under the name that it has or is about to take.

    The list only grows, so that two runs that end together cannot undo each other's entries.
    """
    unlisted = [] if (folder / LIST_NAME).exists() else written_in(folder)
    entries = [*((path.relative_to(folder).as_posix(), path) for path in unlisted), *files.items()]
    with (folder / LIST_NAME).open("a", encoding="utf-8") as file:
        file.write("".join(f"{checksum_of(path)}  {name}\n" for name, path in entries))


def is_ours(folder: Path, name: str) -> bool:
    """Tell whether this file of a result folder is as we wrote it."""
    if not (folder / LIST_NAME).is_file():
        return folder / name in written_in(folder)
    return _is_plain(folder, name) and checksum_of(folder / name) in _listed(folder).get(name, ())


def written_in(folder: Path) -> list[Path]:
    """Return the files of one result that are as we wrote them."""
    if (folder / LIST_NAME).is_file():
        names = [name for name in _listed(folder) if is_ours(folder, name)]
    else:
        names = [name for name in _recognised(folder) if _is_plain(folder, name)]
    return [folder / name for name in names]


def holds_result(folder: Path, marker: str) -> bool:
    """Tell whether we wrote a result of this kind in the folder."""
    if marker == SWEEPS:  # one that was interrupted has only its jobs so far
        names = {path.name for path in folder.iterdir() if not path.name.startswith(".")}
        is_begun = names <= {SWEEPS, JOBS} and (folder / JOBS).is_dir()
        is_begun = is_begun or (names == {SWEEPS} and not any((folder / SWEEPS).glob("*")))
        return is_begun or bool(_added(folder, SWEEPS))
    if marker == STOCK:  # see `replaced_in`
        return (folder / marker).is_file()
    return is_ours(folder, marker)


def replaced_in(folder: Path, marker: str) -> list[Path]:
    """Return what a new result of this kind removes: the old one, and all that came of it."""
    if marker == STOCK:  # a stock has no list: `data export` has checked every file of it
        return [path for path in folder.glob("*") if path.name == STOCK or path.suffix == ".csv"]
    results = [folder]
    jobs = []
    if marker == FIT:
        results += [own for name in _ADDED for own in _added(folder, name)]
        if _is_plain(folder, f"{DYNAMICS_FOLDER}/{DYNAMICS}"):
            results.append(folder / DYNAMICS_FOLDER)
        named = (f"{JOBS}/{path.name}" for path in folder.glob(f"{JOBS}/{'[0-9a-f]' * 32}.npz"))
        jobs = [folder / name for name in named if _is_plain(folder, name)]
    files = [path for own in results for path in written_in(own)]
    return files + jobs + [own / LIST_NAME for own in results if (own / LIST_NAME).is_file()]


def in_the_way(folder: Path, marker: str) -> list[Path]:
    """Return the user's files that a new result would need to replace, or be taken to include."""
    taken = [name for name in _NAMES.get(marker, ()) if is_there(folder / name)]
    found = [folder / name for name in taken if not is_ours(folder, name)]
    subfolders = [folder / name for name in (FIGURES, *(_ADDED if marker == FIT else ()))]
    found += [path for path in subfolders if path.is_symlink() or path.is_file()]
    if marker == FIT:  # the new fit's report would show these as its own
        for name, (pattern, inner) in _ADDED.items():
            for path in folder.glob(f"{name}/[!.]*/{inner}"):
                is_removed = path.parent in _added(folder, name) and is_ours(path.parent, inner)
                is_shown = inner == FINDING or re.fullmatch(pattern, path.parent.name)
                if is_shown and not is_removed:
                    found.append(path.parent)
    return found


def is_there(path: Path) -> bool:
    """A link counts, even if it leads nowhere."""
    return path.is_symlink() or path.exists()


def _added(folder: Path, name: str) -> list[Path]:
    pattern, marker = _ADDED[name]
    return [
        own
        for own in folder.glob(f"{name}/*")
        if re.fullmatch(pattern, own.name) and _is_plain(folder, f"{name}/{own.name}/{marker}")
    ]


def _is_plain(folder: Path, name: str) -> bool:
    """Tell whether this is a file that really lies in the folder, and is reached by no link."""
    path = folder / name
    return path.is_file() and path.resolve() == folder.resolve() / name


def checksum_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _listed(folder: Path) -> dict[str, set[str]]:
    checksums: dict[str, set[str]] = {}
    for line in (folder / LIST_NAME).read_text(encoding="utf-8", errors="replace").splitlines():
        checksum, _, name = line.partition("  ")
        checksums.setdefault(name, set()).add(checksum)
    return checksums


def _recognised(folder: Path) -> list[str]:
    """Return the names of our files in a folder that has no list."""
    marker = next((name for name in _NAMES if _begins_as_ours(folder / name)), None)
    if marker is None:
        return _copies_of_sweeps(folder)
    names = [name for name in (marker, *_NAMES[marker]) if _begins_as_ours(folder / name)]
    if marker == FINDING:
        names += [f"{table}.csv" for table in _tables_of(folder / FINDING)]
    if PAGE in names:
        names += _figures_shown(folder)
    return list(dict.fromkeys(names))


def _begins_as_ours(path: Path) -> bool:
    if path.name not in _BEGINNINGS or not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return bool(re.match(_BEGINNINGS[path.name], file.read(20_000), re.DOTALL))


def _tables_of(finding: Path) -> Iterable[str]:
    try:
        return json.loads(finding.read_text(encoding="utf-8"))["tables"]
    except (ValueError, KeyError):
        return []


def _figures_shown(folder: Path) -> list[str]:
    """A report holds each of its figures. Of several files alike, the later are a user's copies."""
    page, names = (folder / PAGE).read_bytes(), dict[bytes, str]()
    files = [path for path in folder.glob(f"{FIGURES}/*.png") if path.is_file()]
    for path in sorted(files, key=lambda path: (path.stat().st_mtime_ns, len(path.name))):
        image = b"base64," + base64.b64encode(path.read_bytes()) + b'"'
        if image in page:
            names.setdefault(image, f"{FIGURES}/{path.name}")
    return list(names.values())


def _copies_of_sweeps(folder: Path) -> list[str]:
    """The top of a folder of sweeps holds copies from one of them."""
    names = []
    for own in _added(folder, SWEEPS):
        for path in written_in(own):
            name = path.relative_to(own).as_posix()
            is_copied = name in _NAMES[SWEEPS] or name.startswith(FIGURES)
            if (
                is_copied
                and _is_plain(folder, name)
                and checksum_of(folder / name) == checksum_of(path)
            ):
                names.append(name)
    return list(dict.fromkeys(names))
