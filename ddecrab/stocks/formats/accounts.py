"""The one check that every row and column of every table was used, or is named with the reason."""

from collections.abc import Collection

import numpy as np

from ddecrab.stocks.formats.spreadsheet.sheet import Reading, Sheet, listed, spanned


def settle_accounts(reading: Reading, may_hold_indices: Collection[str] = ()) -> None:
    """Name all that is left over. ``may_hold_indices`` has the sources of some tables."""
    for sheet in reading.sheets:
        if not len(sheet):
            sheet.note("empty_table", "it has no rows of data.")
        if sheet.grid.is_hidden:
            sheet.warn("hidden_sheet", "it is hidden, and was used. If it is current, unhide it.")
        _name_rows(sheet)
        if unused := [header for header in sheet.unread() if not header.chosen]:
            is_likely = sheet.source in may_hold_indices and any(map(sheet.is_numeric, unused))
            sheet.note(
                "unused_columns",
                "did not use {columns}.{advice}",
                columns=listed((repr(header.text) for header in unused), 40),
                advice=" If one is an index, put 'index' in its name." if is_likely else "",
            )


def _name_rows(sheet: Sheet) -> None:
    if not sheet.account.open_rows:
        return
    left = sheet.subset(np.isin(sheet.row_numbers, list(sheet.account.open_rows)))
    rows = np.array(left.row_numbers)
    has_value = np.zeros(len(left), bool)
    for header in sheet.account.value_columns & left.columns.keys():
        has_value |= left.filled(header)
    if has_value.any():
        text = "rows {rows} have values, but did not count. Check them, or delete them."
        sheet.warn("unused_rows", text, rows=spanned(rows[has_value]))
    if not has_value.all():
        text = "passed over rows that hold no value to use: {rows}."
        sheet.note("rows_without_values", text, rows=spanned(rows[~has_value]))
