"""The tidy form of any stock: stock.toml, and a CSV file, a sheet or a frame for each table."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import tomli_w
from numpy.typing import ArrayLike
from pydantic import Field

from ddecrab.errors import InputError, require_choice
from ddecrab.runtime.files import PathLike, atomic_folder
from ddecrab.settings import Settings, parse, read_toml
from ddecrab.stocks.areas import AreaStock, SeveralAreas
from ddecrab.stocks.base import RowError, Stock
from ddecrab.stocks.formats.accounts import settle_accounts
from ddecrab.stocks.formats.loose.areas import area_among, area_names, as_linked, of_one_species
from ddecrab.stocks.formats.loose.assembly import Facts, assemble, index_facts
from ddecrab.stocks.formats.loose.folders import grids_by_table, table_files, visible_files
from ddecrab.stocks.formats.r_objects import r_grids
from ddecrab.stocks.formats.reading import Conventions, Lookup
from ddecrab.stocks.formats.spreadsheet.cells import trimmed
from ddecrab.stocks.formats.spreadsheet.framing import find_table
from ddecrab.stocks.formats.spreadsheet.grids import Grid, file_kind, frame_grid
from ddecrab.stocks.formats.spreadsheet.headers import key_of
from ddecrab.stocks.formats.spreadsheet.sheet import Reading
from ddecrab.stocks.formats.spreadsheet.tables import read_table, vocabulary_of, write_table
from ddecrab.stocks.index import TIMINGS, IndexStock
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.species import SpeciesStock

MANIFEST = "stock.toml"
FORMAT_VERSION = 1
Label = str | int
Frame: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, ArrayLike]
_KINDS: dict[str, type[Stock]] = {
    x.kind: x for x in (IndexStock, SizeStock, AreaStock, SpeciesStock)
}


class Manifest(Settings):
    """The content of stock.toml. All of it is optional."""

    format_version: int = FORMAT_VERSION
    name: str | None = None
    kind: str = "index"
    timing: str | dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    columns: dict[str, str] = Field(default_factory=dict)
    rows: dict[str, Label | list[Label]] = Field(default_factory=dict)
    reading: Conventions = Conventions()
    facts: dict[str, Any] = Field(default_factory=dict)
    settings: dict[str, dict[str, Any]] = Field(default_factory=dict)

    def start_reading(self, source: str, area: str | None) -> Reading:
        timings = {"": self.timing} if isinstance(self.timing, str) else self.timing
        timings = {series: key_of(word) for series, word in timings.items()}
        for word in timings.values():
            require_choice(f"timing in {source}:", word, TIMINGS)
        usual = timings.pop("", None)
        labels = {
            column: [trimmed(str(one)) for one in (given if isinstance(given, list) else [given])]
            for column, given in self.rows.items()
        }
        if empty := [column for column, given in labels.items() if not given]:
            raise InputError(f"'{empty[0]}' in the rows of {source} lists no label. Remove it.")
        return Reading(
            self.reading,
            Lookup(f"the units of {source}", self.units),
            Lookup(f"the columns of {source}", self.columns),
            Lookup(f"the timing of {source}", timings),
            usual,
            area,
            Lookup(f"the rows of {source}", labels),
            by_species=key_of(self.kind) == SpeciesStock.kind or "species" in self.facts,
        )


def stock_type(kind: str) -> type[Stock]:
    """Return the class of stock that stock.toml and fit.nc call ``kind``."""
    require_choice("kind of stock", kind, _KINDS)
    return _KINDS[kind]


def manifest_in(folder: Path) -> Path | None:
    return next((file for file in visible_files(folder) if file.name.lower() == MANIFEST), None)


def read_stock(
    path: Path, area: str | None = None, r_objects: Mapping[str, Any] | None = None
) -> Stock:
    """Read a tidy folder, given itself or its stock.toml, or a single file of tables.

    With ``r_objects``, the content of the R file at ``path``, the tables are found among those.
    """
    folder = path if path.is_dir() else path.parent
    whole_folder = path.is_dir() or path.suffix.lower() == ".toml"
    toml = path if whole_folder and not path.is_dir() else manifest_in(folder)
    manifest = read_manifest(toml) if toml else Manifest()
    kind, source = stock_type(key_of(manifest.kind)), str(toml)
    if kind is IndexStock and "areas" in manifest.facts:
        kind = AreaStock
    kind = IndexStock if kind is SpeciesStock else kind  # its tables are found in the same way
    reading = manifest.start_reading(source, area)
    if toml and not whole_folder:
        reading.note("file_read", "Used the settings in {file}.", file=str(toml))
        whole_folder = key_of(path.stem) in kind.layout and file_kind(path) == "text"
    name = trimmed(manifest.name or "") or (folder.resolve().name if whole_folder else path.stem)
    files = table_files(folder) if whole_folder else [path]
    if kind is AreaStock:
        return _linked(name, files, str(path), manifest, source)
    chosen: dict[str, str] = {}
    if r_objects is None:
        grids = grids_by_table(files, str(path), kind, reading)
    else:
        grids, chosen = r_grids(r_objects, str(path), reading)
    if kind is SizeStock and r_objects is None:
        return _size_stock(name, grids, reading, manifest, str(path))
    stock = assemble(name, grids, reading, index_facts(manifest.facts, source) | chosen)
    return replace(stock, settings=manifest.settings)


def _linked(name: str, files: list[Path], path: str, manifest: Manifest, source: str) -> AreaStock:
    """Read every area of the tables. ``[facts.areas]`` may give the facts of some."""

    def read(area: str | None, own: Mapping[str, Any]) -> IndexStock:
        reading = manifest.start_reading(source, area)
        grids = grids_by_table(files, path, IndexStock, reading)
        stock = assemble(area or name, grids, reading, index_facts(own, f"{area} in {source}"))
        return of_one_species(stock)

    facts = dict(manifest.facts)
    held: tuple[str, ...] = ()
    listed = facts.pop("areas", {})
    try:
        read(None, {})
    except SeveralAreas as found:
        held = found.areas
    except InputError:
        if not listed:  # else it is raised again, if it also holds for an area by itself
            raise
    if not isinstance(listed, Mapping) or not (listed or held):
        raise InputError(f"{source} is of kind areas. List them, as in [facts.areas.north].")
    known = {*held, *area_names(listed).values()}
    areas = {area_among(area, known): read(area, own) for area, own in listed.items()}
    for area in (area for area in held if area not in areas):
        # Where some are listed, one that lacks its surveys is left out, and its rows are named.
        try:
            areas[area] = read(area, {})
        except InputError:
            if not listed:
                raise
    if len(areas) > len(listed):
        areas = {area: areas[area] for area in dict.fromkeys([*held, *areas]) if area in areas}
    areas = as_linked(areas, is_all=True)
    stock = AreaStock.of(name, areas, **index_facts(facts, source))
    return replace(stock, settings=manifest.settings)


def write_stock(stock: Stock, folder: PathLike, overwrite: bool = False) -> Path:
    """Write a stock as a tidy folder that reads back exactly, and return the folder."""
    manifest = {"format_version": FORMAT_VERSION, "name": stock.name, "kind": stock.kind}
    extras = {"facts": stock.facts, "settings": stock.settings}
    text = tomli_w.dumps(_plain(manifest | {key: table for key, table in extras.items() if table}))
    # The tables hold the guesses as if they were data, so a reader of the folder must be told.
    text += "".join(f"\n# Warning when this was read: {trimmed(w)}\n" for w in stock.warnings)
    _require_own_files_only(Path(folder).expanduser(), stock, overwrite)
    with atomic_folder(folder, overwrite, MANIFEST) as staging:
        (staging / MANIFEST).write_text(text, encoding="utf-8")
        for name, table in stock.layout.items():
            if table.required or len(stock.tables[name]):
                write_table(table.frame(stock.tables[name]), staging / f"{name}.csv")
    return Path(folder)


def _require_own_files_only(folder: Path, stock: Stock, overwrite: bool) -> None:
    """People keep their own files beside a stock.toml, and overwriting must not remove those."""
    if overwrite and folder.is_dir():
        ours = {MANIFEST, *(f"{name}.csv" for name in stock.layout)}
        for path in sorted(folder.iterdir()):
            if path.name not in ours:
                raise InputError(f"{folder} also holds {path.name}. Give a new or empty folder.")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def read_manifest(path: Path) -> Manifest:
    table = read_toml(path)
    version = table.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this ddecrab reads up to {FORMAT_VERSION}. "
            "Upgrade ddecrab."
        )
    if misplaced := sorted(table.keys() & Facts.model_fields.keys()):
        raise InputError(f"In {path}: '{misplaced[0]}' belongs under [facts]. Move it there.")
    return parse(Manifest, table, str(path))


def _size_stock(
    name: str, grids: Mapping[str, list[Grid]], reading: Reading, manifest: Manifest, source: str
) -> SizeStock:
    """Read a stock whose tables are given in its own layout."""
    tables, sheets = {}, {}
    for table, layout in SizeStock.layout.items():
        if grids[table]:
            sheets[table] = find_table(grids[table][0], vocabulary_of(layout), reading)
            tables[table] = read_table(sheets[table], layout)
        elif layout.required:
            raise InputError(f"{source} lacks the table '{table}'. Add {table}.csv, or that sheet.")
    settle_accounts(reading)
    reading.require_all_used()
    notes, warnings = reading.notes, reading.warnings
    try:
        return SizeStock(name, tables, manifest.facts, manifest.settings, notes, warnings=warnings)
    except RowError as error:
        raise InputError(f"{sheets[error.table].place(error.row)}: {error.problem}") from None


def from_frames(
    landings: Frame | None = None,
    indices: Frame | None = None,
    *,
    habitat: Frame | None = None,
    weights: Frame | None = None,
    catch: Frame | None = None,
    covariates: Frame | None = None,
    name: str = "stock",
    units: Mapping[str, str] | None = None,
    timing: str | Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    rows: Mapping[str, Label | list[Label]] | None = None,
    reading: Mapping[str, str] | None = None,
    facts: Mapping[str, object] | None = None,
    settings: Mapping[str, Mapping[str, object]] | None = None,
    area: str | None = None,
) -> Any:
    """Make a stock of pandas frames, which are read and checked just as files are.

    One wide frame may hold both the catch and the indices. The other arguments are the
    entries of stock.toml. Messages count a frame's rows from 0, as ``iloc`` does. Frames with a
    column ``species`` give a stock of several species.
    """
    frames = {"landings": landings, "catch": catch, "indices": indices}
    frames |= {"habitat": habitat, "weights": weights, "covariates": covariates}
    entries: dict[str, object] = {"name": name, "units": units, "timing": timing, "rows": rows}
    entries |= {"columns": columns, "reading": reading, "facts": facts, "settings": settings}
    source = "the arguments"
    manifest = parse(Manifest, {key: x for key, x in entries.items() if x is not None}, source)
    grids = {
        table: [frame_grid(frame, table, f"The frame '{table}'")]
        for table, frame in frames.items()
        if frame is not None
    }
    started = manifest.start_reading(source, area)
    stock = assemble(manifest.name or "stock", grids, started, index_facts(manifest.facts, source))
    return replace(stock, settings=manifest.settings)
