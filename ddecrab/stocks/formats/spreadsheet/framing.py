"""Finding the table in a grid: its header, and which rows are titles, units, totals or notes."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

from ddecrab.errors import InputError
from ddecrab.stocks.formats.spreadsheet.cells import (
    Cell,
    Formula,
    is_datum,
    is_missing,
    parse_number,
    shown,
)
from ddecrab.stocks.formats.spreadsheet.grids import HEADER_ROWS, Grid, Row
from ddecrab.stocks.formats.spreadsheet.headers import Header, Unit, parse_header, parse_unit
from ddecrab.stocks.formats.spreadsheet.sheet import UNUSED, Reading, Sheet, listed
from ddecrab.stocks.formats.spreadsheet.totals import says_total

FIT_OF_DATA = 3  # the least ``Vocabulary.fit`` of a table that looks like data
_SUMMARY = re.compile(r"(?:grand |sub-?)?(?:totals?|totaux|sum|mean|average)\b.*", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#*$)")


@dataclass(frozen=True)
class Vocabulary:
    """The names by which a table's header is known."""

    anchors: frozenset[str]  # columns in which every row of data has a number or a date
    others: frozenset[str]
    wanted: str  # the columns, as a message asks for them

    def fit(self, rows: list[Row], reading: Reading) -> int:
        """Return how many known names the best header among ``rows`` has."""
        return self.best_header(rows, reading)[0]

    def best_header(self, rows: list[Row], reading: Reading) -> tuple[int, int]:
        """Return the number of known names in the likeliest header, and its place in ``rows``."""
        best, known = (0, 0, 0), self.anchors | self.others
        for index, (_, cells) in enumerate(rows[:HEADER_ROWS]):
            labels = [str(cell) for cell in cells if cell != "" and not is_datum(cell)]
            filled = len(cells) - cells.count("")
            if len(labels) < min(2, len(known)) or 2 * len(labels) <= filled:
                continue
            headers = [_header(label, reading) for label in labels]
            count = sum(bool({h.key, h.name, *h.words} & known) for h in headers)
            anchored = any({h.key, h.name} & self.anchors for h in headers)
            best = max(best, (count + anchored, len(labels), -index))
        return best[0], -best[2]


def find_table(grid: Grid, vocabulary: Vocabulary, reading: Reading) -> Sheet:
    """Return the table in ``grid``, and note every row that is left out of it."""
    known_names, start = vocabulary.best_header(grid.rows, reading)
    if not known_names:
        first = ", ".join(map(shown, grid.rows[0][1][:8])) if grid.rows else ""
        raise InputError(
            f"{grid.source}: no row names the columns. It needs a header with {vocabulary.wanted}, "
            f"and one row below it for each record. It begins with '{first}'."
        )
    labels, body = grid.rows[start][1], grid.rows[start + 1 :]
    headers = [_header(label, reading, at) for at, label in enumerate(labels) if label != ""]
    anchors = [h.position for h in headers if {h.key, h.name} & vocabulary.anchors]

    def anchor_cells(cells: list[Cell]) -> list[Cell]:
        return [cells[position] for position in anchors if position < len(cells)]

    def is_record(cells: list[Cell]) -> bool:
        return not anchors or any(map(is_datum, anchor_cells(cells)))

    left_out = grid.rows[:start]
    if body and not is_record(body[0][1]) and _take_units(body[0][1], headers):
        text = "{source}: took row {row} as the units of the columns."
        number, below = body.pop(0)
        reading.note("row_of_units", text, source=grid.source, row=number)
        if any(
            cell != "" and label == "" for label, cell in zip_longest(labels, below, fillvalue="")
        ):
            text = (
                "{source}: row {row} names a column that has no name above it, and is not read. "
                "Give the table one row of names, with no merged cells."
            )
            reading.warn("header_in_two_rows", text, source=grid.source, row=number)
    last = next((number for number, cells in reversed(body) if is_record(cells)), 0)
    records: list[Row] = []
    for number, cells in body:
        aside = cells == labels or all(map(is_missing, cells)) or _is_summary(cells, anchors)
        aside = aside or shown(cells[0]).startswith("```")  # pasted with its code fence
        aside = aside or (not is_record(cells) and _is_remark(cells, below=number > last))
        (left_out if aside else records).append((number, cells))
    if anchors and _ends_in_summary(records, anchors):
        left_out.append(records.pop())
    title = "\n".join(shown(cell) for _, cells in grid.rows[:start] for cell in cells)

    def sheet_of(rows: list[Row]) -> Sheet:
        columns = {
            h: [cells[h.position] if h.position < len(cells) else "" for _, cells in rows]
            for h in headers
        }
        unused = {header for header in headers if header.declared and header.name == UNUSED}
        return Sheet(grid, title, columns, [number for number, _ in rows], reading, unused)

    totals = [row for row in left_out[start:] if any(map(_is_total, anchor_cells(row[1])))]
    sheet = replace(sheet_of(records), totals=sheet_of(totals))
    if left_out:
        sheet.note("rows_passed_over", "passed over {rows}.", rows=listed(map(_quoted, left_out)))
    _check_widths(sheet, records, len(labels))
    return sheet.opened().chosen_rows()


def stacked_grids(grid: Grid, vocabulary: Vocabulary, reading: Reading) -> list[Grid]:
    """Split a grid where another table was pasted below the first, with a header of its own."""
    first = vocabulary.best_header(grid.rows, reading)[1]
    starts, follows_data = [0], False
    for place in range(first + 1, len(grid.rows) - 1):
        cells = grid.rows[place][1]
        if any(map(is_datum, cells)):
            follows_data = True
        elif follows_data and cells != grid.rows[first][1]:
            is_header = vocabulary.fit(grid.rows[place : place + 1], reading) >= FIT_OF_DATA
            if is_header and any(map(is_datum, grid.rows[place + 1][1])):
                starts.append(place)
    parts = [grid.rows[start:end] for start, end in pairwise([*starts, len(grid.rows)])]
    later = [replace(grid, source=f"{grid.source} from row {x[0][0]}", rows=x) for x in parts[1:]]
    return [replace(grid, rows=parts[0]), *later]


def _is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and says_total(cell)


def _header(cell: Cell, reading: Reading, position: int = 0) -> Header:
    label = cell[:200] if isinstance(cell, str) else shown(cell)
    header = parse_header(label)
    if (renamed := reading.columns.get(label)) is not None:
        unit, header = header.unit, parse_header(renamed)
        header.unit, header.declared = header.unit or unit, True
    return replace(header, text=shown(cell), position=position)


def _take_units(cells: list[Cell], headers: list[Header]) -> bool:
    """If ``cells`` are a row of units, give them to the headers."""
    units = {h: _unit_in(shown(cells[h.position])) for h in headers if h.position < len(cells)}
    if any(map(is_datum, (u.text for u in units.values() if u.kind == "other"))):
        return False
    if any(isinstance(cell, float) or re.fullmatch(r"[\d.,]+", str(cell)) for cell in cells):
        return False
    if _COMMENT.match(shown(cells[0])) or all(map(is_missing, cells)):
        return False
    for header, unit in units.items():
        if not is_missing(unit.text):
            header.below = unit
    return True


def _unit_in(text: str) -> Unit:
    named = parse_header(text).unit if re.fullmatch(r"[^()]+\(.+\)", text) else None
    return named if named and named.kind == "mass" else parse_unit(text.strip("()[] "))


def _is_summary(cells: list[Cell], anchors: list[int]) -> bool:
    """Tell a row of totals from a record with a label such as 'total' in a column of text."""
    marks = [cells[position] for position in anchors if position < len(cells)]
    if not anchors or (marks and all(map(is_datum, marks))):
        return False
    labelled = [c for c in cells if _is_total(c) or (isinstance(c, str) and _SUMMARY.fullmatch(c))]
    is_timed = any(map(is_datum, marks))
    return any(cell in marks for cell in labelled) or (bool(labelled) and not is_timed)


def _ends_in_summary(records: list[Row], anchors: list[int]) -> bool:
    """Tell a last row of totals in which a column of times was summed, or one left blank."""

    def has_all_times(cells: list[Cell]) -> bool:
        return all(position < len(cells) and is_datum(cells[position]) for position in anchors)

    def is_summed(position: int) -> bool:
        numbers = [parse_number(cells[position]) for _, cells in records if position < len(cells)]
        *others, last = ((number and number.by_point) or 0 for number in numbers)
        return len(others) > 1 and last == sum(others) > 0

    last = records[-1][1] if len(records) > 1 else []
    labels = [cell for cell in last if isinstance(cell, str) and _SUMMARY.fullmatch(cell)]
    if not labels or (has_all_times(last) and not any(map(is_summed, anchors))):
        return False
    return not any(labels[0] in cells for _, cells in records[:-1])


def _is_remark(cells: list[Cell], below: bool) -> bool:
    typed = [cell for cell in cells if not isinstance(cell, Formula)]
    commented = _COMMENT.match(shown(cells[0]))
    return bool(commented) or (below and not any(map(is_datum, typed)))


def _check_widths(sheet: Sheet, records: list[Row], width: int) -> None:
    """In text, a row of the wrong length may have its cells under the wrong names."""
    grid, named = sheet.grid, {header.position for header in sheet.columns}
    end = max(named) + 1
    unnamed = [position for position in range(end) if position not in named]
    short, stray = [], []
    for number, cells in records:
        beyond = any(cell != "" for cell in cells[end:])
        if grid.separator and beyond and len(cells) > width:
            raise InputError(
                f"{grid.source}, row {number}: it has {len(cells)} cells, but the header has "
                f"{width}. Name every column, and put quotes around any cell that holds a "
                f"'{grid.separator}', such as a number with a decimal or thousands mark."
            )
        if grid.separator and len(cells) < end:
            short.append(number)
        if beyond or any(cells[position] != "" for position in unnamed if position < len(cells)):
            stray.append(number)
    if short and grid.separator == " ":
        raise InputError(
            f"{grid.source}, row {short[0]}: it has fewer cells than the header, and spaces do "
            "not show which is missing. Write NA there."
        )
    if short:
        rows = listed(f"row {number}" for number in short)
        sheet.note("short_rows", "took the missing last cells of {rows} as blank.", rows=rows)
    if stray:
        rows = listed(f"row {number}" for number in stray)
        sheet.note("unnamed_cells", "passed over cells under no name, in {rows}.", rows=rows)


def _quoted(row: Row) -> str:
    return f"row {row[0]} ('{shown(next(cell for cell in row[1] if cell != ''))}')"
