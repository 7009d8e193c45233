"""From a name or a path to a stock."""

import os
from importlib import import_module
from pathlib import Path

from ddecrab.errors import require_choice
from ddecrab.files import PathLike
from ddecrab.stocks.base import Stock
from ddecrab.stocks.workspace import AREAS, read_workspaces

_KINDS = {"index": "IndexStock", "size": "SizeStock"}


def stock_type(kind: str) -> type[Stock]:
    """Return the class of stock that stock.toml and fit.nc call ``kind``."""
    require_choice("kind of stock", kind, _KINDS)
    return getattr(import_module(f"ddecrab.stocks.{kind}"), _KINDS[kind])


def load_stock(stock: PathLike, area: str | None = None) -> Stock:
    """Return the stock of this name, or the one at this path."""
    require_choice("stock", str(stock), AREAS)
    return read_workspaces(Path(os.environ["DDECRAB_DATA"]) / "scotian-shelf-2022", str(stock))
