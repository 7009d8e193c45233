"""``IndexStock.from_frames``: a stock from pandas frames."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ddecrab.settings import parse
from ddecrab.stocks.formats.loose.assembly import assemble, index_facts
from ddecrab.stocks.formats.spreadsheet.grids import frame_grid
from ddecrab.stocks.formats.tidy import Manifest
from ddecrab.stocks.index import IndexStock


def from_frames(
    landings: Any = None,
    indices: Any = None,
    *,
    habitat: Any = None,
    weights: Any = None,
    catch: Any = None,
    covariates: Any = None,
    name: str = "stock",
    units: Mapping[str, str] | None = None,
    timing: str | Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    rows: Mapping[str, Any] | None = None,
    reading: Mapping[str, str] | None = None,
    facts: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    area: str | None = None,
) -> IndexStock:
    """Make a stock of pandas frames, which are read and checked just as files are.

    One wide frame may hold both the catch and the indices. The other arguments are the
    entries of stock.toml. Messages count a frame's rows from 0, as ``iloc`` does.
    """
    frames = {"landings": landings, "catch": catch, "indices": indices}
    frames |= {"habitat": habitat, "weights": weights, "covariates": covariates}
    entries = {"name": name, "units": units, "timing": timing, "columns": columns, "rows": rows}
    entries |= {"reading": reading, "facts": facts, "settings": settings}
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
