"""``IndexStock.from_frames``: a stock from pandas frames."""

from collections.abc import Mapping
from typing import Any

from ddecrab.stocks.formats.tidy import read_frames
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
    return read_frames(
        frames | {"habitat": habitat, "weights": weights, "covariates": covariates},
        area,
        name=name,
        units=units,
        timing=timing,
        columns=columns,
        rows=rows,
        reading=reading,
        facts=facts,
        settings=settings,
    )
