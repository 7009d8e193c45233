"""The verb ``data``: list, fetch, inspect and export stocks. It never starts JAX."""

import hashlib
import tempfile
from pathlib import Path

import pandas as pd

from ddecrab.errors import InputError, require_choice
from ddecrab.runtime.files import PathLike, require_free
from ddecrab.stocks import IndexStock, Stock, load_stock, write_stock
from ddecrab.stocks.formats.tidy import MANIFEST
from ddecrab.stocks.named.sources import catalogue, named_files, whereabouts

_ROWS_AT_EACH_END = 3
_SEAL = b"\n# Exported by ddecrab, with the checksum "


def data(
    action: str,
    stock: PathLike | Stock | None = None,
    *,
    area: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> str | Path | list[Path]:
    """Work with stock data.

    ``list`` returns a table of the named data sets, ``get`` the files of one after fetching them,
    ``show`` an account of what was understood of a stock, and ``export`` the folder ``out`` after
    writing the stock there as tidy tables.
    """
    require_choice("action", action, ("list", "get", "show", "export"))
    if action == "list":
        return _listing()
    if stock is None:
        raise InputError(f"Say which stock to {action}, as in: ddecrab data {action} nens")
    if action == "get":
        return named_files(str(stock).lower())
    if action == "show":
        return _account(load_stock(stock, area))
    if out is None:
        raise InputError("Give a folder for the tables with --out.")
    folder = require_free(out, overwrite, MANIFEST, stock)
    loaded = load_stock(stock, area)
    if (folder / MANIFEST).exists() and not (
        _is_untouched_export(folder) or _is_copy(folder, loaded)
    ):
        raise InputError(
            f"{out} holds another stock, without the checksum of an unchanged export. It may hold "
            "your own data. Give a new or empty folder."
        )
    written = write_stock(loaded, out, overwrite)
    manifest = (folder / MANIFEST).read_bytes()
    (folder / MANIFEST).write_bytes(manifest + _seal(folder, manifest))
    return written


def _seal(folder: Path, manifest: bytes) -> bytes:
    """Return the last line of an export's stock.toml, by which we know it for our own."""
    checksum = hashlib.sha256(manifest)
    for path in sorted(folder.glob("*.csv")):
        checksum.update(path.name.encode() + path.read_bytes())
    return _SEAL + checksum.hexdigest()[:16].encode() + b"\n"


def _is_untouched_export(folder: Path) -> bool:
    content = (folder / MANIFEST).read_bytes()
    manifest = content.rpartition(_SEAL)[0]
    is_linked = any(path.is_symlink() for path in folder.iterdir())
    return not is_linked and content == manifest + _seal(folder, manifest)


def _is_copy(folder: Path, stock: Stock) -> bool:
    """Tell whether an export would write these very files, as one without a checksum may be."""

    def contents(own: Path) -> dict[str, bytes | None]:
        return {
            x.name: x.read_bytes() if x.is_file() and not x.is_symlink() else None
            for x in own.iterdir()
        }

    with tempfile.TemporaryDirectory() as name:
        return contents(write_stock(stock, Path(name) / "stock")) == contents(folder)


def _listing() -> str:
    entries = catalogue().names
    return "\n".join(
        f"{name:<16}{whereabouts(name):<17}{entry.description}" for name, entry in entries.items()
    )


def _account(stock: Stock) -> str:
    facts = [f"{key}: {value}" for key, value in stock.facts.items()]
    settings = [f"Settings for {model}: {table}" for model, table in stock.settings.items()]
    parts = [[f"Stock '{stock.name}', of kind {stock.kind}", *facts, *settings]]
    if stock.warnings:
        parts.append(
            ["Warnings, which may change the advice:", *(f"- {w}" for w in stock.warnings)]
        )
    parts.append(stock.describe())
    if stock.notes:
        parts.append(["Notes:", *(f"- {note}" for note in stock.notes)])
    if isinstance(stock, IndexStock):
        parts.append(["By year:", _text(stock.by_year().reset_index(), most_rows=None)])
    for name, table in stock.tables.items():
        if len(table):
            parts.append([f"Table {name}, {len(table):,} rows:", _text(table), *_ranges(table)])
    return "\n\n".join("\n".join(lines) for lines in parts)


def _text(table: pd.DataFrame, most_rows: int | None = 2 * _ROWS_AT_EACH_END) -> str:
    shown = table.dropna(axis="columns", how="all")
    return shown.to_string(index=False, na_rep="", max_rows=most_rows, float_format=_number)


def _ranges(table: pd.DataFrame) -> list[str]:
    """For a table that is cut short, say what each column of numbers holds in all its rows."""
    if len(table) <= 2 * _ROWS_AT_EACH_END:
        return []
    return [
        f"  {name}: {_number(column.min())} to {_number(column.max())}, "
        f"mean {_number(column.mean())}" + (f", {blanks:,} blank" if blanks else "")
        for name, column in table.select_dtypes("number").items()
        if (blanks := column.isna().sum()) < len(column)
    ]


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e7 <= value < 1e15 else f"{value:.7g}"
