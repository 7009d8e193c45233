"""Validated stock data, its readers and writers, and the named data sets."""

from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.readers import READERS, StockReader
from ddecrab.stocks.formats.tidy import from_frames, stock_type, write_stock
from ddecrab.stocks.index import STAGES, IndexStock, check_catch_scale
from ddecrab.stocks.loading import load_stock

# The readers import the type, so the type cannot import them to define this.
IndexStock.from_frames = staticmethod(from_frames)

__all__ = [
    "READERS",
    "STAGES",
    "IndexStock",
    "Stock",
    "StockReader",
    "check_catch_scale",
    "load_stock",
    "stock_type",
    "write_stock",
]
