"""R workspaces in the layout of Choi (2023): one of biomass, one of numbers by stage."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.stocks.formats.loose.areas import AUTHORS_AREAS, area_key
from ddecrab.stocks.formats.loose.assembly import from_sheets
from ddecrab.stocks.formats.r_files import read_objects
from ddecrab.stocks.formats.spreadsheet.grids import frame_grid
from ddecrab.stocks.formats.spreadsheet.headers import parse_header
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, Sheet, listed
from ddecrab.stocks.index import STAGES, IndexStock

_THEIR_STAGES = list(zip(STAGES, ("M0", "M1", "M2", "M3", "M4", "f.mat"), strict=True))
_FILE_WORDS = ("biomass", "number_size_struct")
# The survey moved from spring to autumn in 2004.
_FIRST_AUTUMN_SURVEY, _SPRING, _AUTUMN = 2004, 0.4, 0.8


@dataclass(frozen=True)
class _Workspace:
    path: Path
    objects: Mapping[str, Any]
    used: dict[str, set[str]] = field(default_factory=dict)  # columns, by table

    def table(self, name: str) -> pd.DataFrame:
        if not isinstance(self.objects.get(name), pd.DataFrame):
            raise InputError(
                f"{self.path} has no data frame '{name}'. It holds: "
                f"{', '.join(list(self.objects)[:20]) or 'nothing'}, which is no input of "
                "SPiCT, JABBA or CMSY either. See docs/input.md."
            )
        return self.objects[name].rename(columns=str)

    @property
    def is_staged(self) -> bool:
        return any(column.endswith("_M0") for column in self.table("Y"))

    @property
    def survey_times(self) -> np.ndarray:
        sheet = self.sheet("Y", {"yrs": "time"}, Reading())
        return sheet.numbers(next(iter(sheet.columns)))

    def areas(self) -> list[str]:
        surveyed = {c.removesuffix("_M0") if self.is_staged else c for c in self.table("Y")}
        return [c for c in self.table("L") if c in surveyed and c not in ("yrs", "ts")]

    def sheet(self, name: str, columns: Mapping[str, str], reading: Reading, **added: Any) -> Sheet:
        """Return some columns of a table under our names. Messages quote their own."""
        table, source = self.table(name), f"{self.path}, table {name}"
        for column in columns:
            if column not in table:
                raise InputError(f"{source} has no column '{column}'. {suggestion(column, table)}")
        self.used.setdefault(name, set()).update(columns)
        frame = table[list(columns)].reset_index(drop=True).assign(**added)
        grid = frame_grid(frame, name, source, first_row=1)
        cells = {}
        for position, theirs in enumerate(frame.columns):
            header = parse_header(columns.get(theirs, theirs))
            header.text, header.position = theirs, position
            cells[header] = [row[position] for _, row in grid.rows[1:]]
        return Sheet(grid, "", cells, [number for number, _ in grid.rows[1:]], reading).opened()

    def name_unused(self, reading: Reading) -> None:
        left = [name for name in self.objects if name not in {*self.used, "ty", "Kmu"}]
        if tables := [name for name, used in self.used.items() if set(self.table(name)) - used]:
            left.append(f"the columns of {listed(tables)} that are not data of the chosen area")
        if left:
            text = "{source}: did not use {names}."
            reading.note("unused_objects", text, source=self.path.name, names=listed(left, 20))

    def present(self, name: str, columns: Mapping[str, str]) -> dict[str, str]:
        table = self.objects.get(name)
        given = set(map(str, table.columns)) if isinstance(table, pd.DataFrame) else set()
        return {theirs: ours for theirs, ours in columns.items() if theirs in given}


def read_workspaces(opened: Mapping[Path, Mapping[str, Any]], area: str | None) -> IndexStock:
    """Read one area from a pair of workspaces, or from one and the sibling that it may have."""
    reading = Reading()
    spaces = [_Workspace(path, objects) for path, objects in opened.items()]
    if len(spaces) == 1:
        spaces += _sibling(spaces[0], area, reading)
    staged, biomass = ([s for s in spaces if s.is_staged == wanted] for wanted in (True, False))
    if len(staged) > 1 or len(biomass) > 1:
        folder = spaces[0].path.parent
        raise InputError(f"{folder} holds several R workspaces. Give the path of one.")
    area = _area_column(spaces[0], area)
    surveys = _survey_times((staged or biomass)[0], area)
    sheets: dict[str, list[Sheet]] = {"indices": []}
    for space in biomass:
        own = _survey_times(space, area)
        # The biomass takes the dates of the staged survey, where their rows agree.
        when = surveys if np.array_equal(own["year"], surveys["year"]) else own
        values = {area: "biomass_kt"} | space.present("Y", {f"{area}_sd": "biomass_sd"})
        sheets["indices"].append(space.sheet("Y", values, reading, **when))
        sheets["catch"] = [space.sheet("L", {"yrs": "year", area: "catch_kt"}, reading)]
    for space in staged:
        counts = {f"{area}_{theirs}": ours for ours, theirs in _THEIR_STAGES}
        errors = {f"{area}_sd_{theirs}": f"{ours}_sd" for ours, theirs in _THEIR_STAGES}
        counts |= space.present("Y", errors)
        sheets["indices"].append(space.sheet("Y", counts, reading, **surveys))
        # 4X fishes over the winter, so its fishing year is not the calendar's.
        year = "yrs_4x" if area_key(area) == "4x" else "yrs"
        landed = {"ts": "time", area: "numbers"} | space.present("L", {year: "fishing_year"})
        sheets["landings"] = [space.sheet("L", landed, reading)]
        habitats = {f"H{area}_{theirs}": ours for ours, theirs in _THEIR_STAGES}
        if habitat := space.present("Y", habitats):
            sheets["habitat"] = [space.sheet("Y", habitat, reading, year=surveys["year"])]
        if weight := space.present("M0_W", {f"mw_{area}": "weight_kg"}):
            sheets["weights"] = [space.sheet("M0_W", {"mw_yrs": "time"} | weight, reading)]
    facts: dict[str, Any] = {"area": area_key(area)}
    if capacity := _capacity_kt(spaces[0], area):
        facts["capacity_kt"] = capacity
    for space in spaces:
        space.name_unused(reading)
    return from_sheets(facts["area"], sheets, reading, facts)


def _sibling(space: _Workspace, area: str | None, reading: Reading) -> list[_Workspace]:
    """Return the other workspace of the pair, if it lies beside this one and matches it."""
    ours, theirs = _FILE_WORDS[::-1] if space.is_staged else _FILE_WORDS
    path = space.path.with_name(space.path.name.replace(ours, theirs))
    if path == space.path or not path.is_file():
        return []
    other = _Workspace(path, read_objects(path))
    same_years = np.array_equal(np.floor(space.survey_times), np.floor(other.survey_times))
    if not same_years or _area_column(space, area) not in other.areas():
        text = "Did not use {file}, which holds other years or areas."
        reading.warn("unused_workspace", text, file=str(path))
        return []
    reading.note("file_read", "Also read {file}.", file=str(path))
    return [other]


def _area_column(space: _Workspace, area: str | None) -> str:
    columns = {area_key(column): column for column in space.areas()}
    if not columns:
        raise InputError(f"{space.path}: no area has a column in both Y and L. See docs/input.md.")
    if area is None and len(columns) > 1:
        raise InputError(f"{space.path} holds {', '.join(columns)}. Choose one with --area.")
    if area is not None and area_key(area) not in columns:
        raise InputError(f"{space.path} has no area '{area}'. {suggestion(area, columns)}")
    return columns[area_key(area)] if area else next(iter(columns.values()))


def _survey_times(space: _Workspace, area: str) -> dict[str, np.ndarray]:
    """Return the year, time and timing of each row of Y."""
    time = space.survey_times
    year = np.floor(time)
    if not (time > year).any():
        # ``ty`` is the row, counted from 1, of the first autumn survey.
        row = _numbers(space, "ty")
        known = len(row) == 1 and 1 <= row[0] <= len(year)
        moved = year[int(row[0]) - 1] if known else _FIRST_AUTUMN_SURVEY
        time = year + np.where(year < moved, _SPRING, _AUTUMN)
    in_autumn = time - year > 0.5
    first_in_autumn = in_autumn & (np.isin(year - 1, year[~in_autumn]))
    timing = np.where(first_in_autumn, "mixed", np.where(in_autumn, "after", "before"))
    if area_key(area) == "4x":
        timing = np.full(len(year), "after")
    return {"year": year, "time": time, "timing": timing}


def _capacity_kt(space: _Workspace, area: str) -> float | None:
    guesses, areas = _numbers(space, "Kmu"), list(AUTHORS_AREAS.values())
    if len(guesses) != len(areas) or area not in areas:
        areas = space.areas()
    guess = guesses[areas.index(area)] if len(guesses) == len(areas) else np.nan
    return float(guess) if 0 < guess < np.inf else None


def _numbers(space: _Workspace, name: str) -> np.ndarray:
    try:
        return np.asarray(space.objects.get(name, ()), float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{space.path}: '{name}' is not a vector of numbers.") from None
