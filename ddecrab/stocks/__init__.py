"""Validated stock data, its readers and writers, and the named data sets."""

from ddecrab.stocks.base import Stock
from ddecrab.stocks.index import STAGES, IndexStock, check_catch_scale
from ddecrab.stocks.loading import load_stock, stock_type

__all__ = ["STAGES", "IndexStock", "Stock", "check_catch_scale", "load_stock", "stock_type"]
