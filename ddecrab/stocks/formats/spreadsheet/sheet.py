"""A table found in a file, whose columns are read as numbers or text on request."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.stocks.formats.reading import Conventions, Lookup, Remarks, toml_line
from ddecrab.stocks.formats.spreadsheet.cells import (
    Cell,
    Formula,
    Number,
    Percent,
    is_meant_as_number,
    is_missing,
    label_key,
    likely_misspellings,
    parse_number,
    shown,
)
from ddecrab.stocks.formats.spreadsheet.grids import Grid
from ddecrab.stocks.formats.spreadsheet.headers import BRACKETS, Header, Unit, key_of, parse_unit

UNUSED = "unused"  # under [columns], the name of a column that is to be passed over
_ENOUGH_CELLS = 5_000  # by which to judge a long column
_CALCULATE = "Have a spreadsheet calculate it, or type its value."
# Western text has accented letters here and there. Other code pages read as runs of them.
_GARBLED = re.compile("[^\0-\x7f]{3}|[^\0-\x7fÀ-ÖØ-öø-ÿŒœ°µ²³’–]")


@dataclass
class Reading(Remarks):
    """The reading of one stock's tables."""

    conventions: Conventions = field(default_factory=Conventions)
    units: Lookup[str] = field(default_factory=lambda: Lookup("units"))
    columns: Lookup[str] = field(default_factory=lambda: Lookup("columns"))
    timing: Lookup[str] = field(default_factory=lambda: Lookup("timing"))
    usual_timing: str | None = None  # of the series that ``timing`` does not name
    area: str | None = None
    rows: Lookup[list[str]] = field(default_factory=lambda: Lookup("rows"))  # labels to keep
    by_species: bool = False  # the user has asked for that, even if there is only one
    is_part: bool = False  # of a stock of several species, and so may lack landings or indices
    tool: str = ""  # the program whose files these are, if that is known
    sheets: list["Sheet"] = field(default_factory=list)  # every table, to be accounted for

    def require_all_used(self) -> None:
        """Refuse entries that had no effect, since each is a slip of some kind."""
        for lookup in () if self.is_part else (self.columns, self.rows, self.units, self.timing):
            lookup.require_all_used()


@dataclass
class Account:
    """What is left of a table. All the subsets of its sheet share one."""

    open_rows: set[int] = field(default_factory=set)  # neither used nor named
    value_columns: set[Header] = field(default_factory=set)


@dataclass(frozen=True)
class Sheet:
    """Named columns of cells. Every complaint about them says where the cell is."""

    grid: Grid
    title: str  # what stands above the header
    columns: Mapping[Header, list[Cell]]
    row_numbers: list[int]
    reading: Reading
    used: set[Header] = field(default_factory=set)
    totals: "Sheet | None" = None  # rows left out because they say "total" in place of a time
    account: Account = field(default_factory=Account)

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def source(self) -> str:
        return self.grid.source

    def find(self, names: Collection[str]) -> Header | None:
        """Return the column with one of these names, if there is one."""
        return self.only([h for h in self.columns if h.key in names or h.name in names])

    def only(self, headers: Sequence[Header]) -> Header | None:
        """Return the one column among ``headers`` that holds anything, or refuse to choose."""
        filled = [header for header in headers if self.filled(header).any()] or list(headers[:1])
        filled[1:] = [
            header
            for header in filled[1:]
            if (header.unit, self.columns[header]) != (filled[0].unit, self.columns[filled[0]])
        ]
        if len(filled) > 1:
            line = toml_line("columns", filled[1].text, UNUSED)
            remedy = "rename one" if filled[0].key == filled[1].key else f"write {line}"
            raise InputError(
                f"{self.source}: the columns '{filled[0].text}' and '{filled[1].text}' seem to "
                f"hold the same thing. Keep one, or {remedy}."
            )
        return filled[0] if filled else None

    def lacks(self, wanted: str) -> NoReturn:
        found = ", ".join(f"'{header.text}'" for header in list(self.columns)[:20])
        raise InputError(
            f"{self.source} has no column for {wanted}. Its columns are {found}. Add it, or "
            "rename one in the file or under [columns] in stock.toml."
        )

    def reject(self, header: Header, problem: str) -> NoReturn:
        raise InputError(f"{self.source}, column '{header.text}': {problem}")

    def subset(self, keep: np.ndarray) -> Self:
        """Return the rows that ``keep`` marks."""
        if keep.all():
            return self
        rows = np.flatnonzero(keep).tolist()
        columns = {header: [cells[i] for i in rows] for header, cells in self.columns.items()}
        return replace(self, columns=columns, row_numbers=[self.row_numbers[i] for i in rows])

    def opened(self) -> Self:
        """Enter this table among those whose every row and column must be accounted for."""
        self.account.open_rows.update(self.row_numbers)
        self.reading.sheets.append(self)
        return self

    def take(self, *values: Header) -> None:
        """Record that these rows are in the stock, with the values of these columns."""
        self.account.open_rows.difference_update(self.row_numbers)
        self.account.value_columns.update(values)

    def without_named(self, named: np.ndarray) -> Self:
        """Return the other rows, once the reader has said why these are left out."""
        self.account.open_rows.difference_update(np.array(self.row_numbers)[named].tolist())
        return self.subset(~named)

    def chosen_rows(self) -> Self:
        """Keep the rows whose labels the table [rows] of stock.toml lists."""
        keep, others = np.ones(len(self), bool), []
        for header in self.columns:
            if (wanted := self.reading.rows.get(header.text, header.key)) is None:
                continue
            header.chosen, labels = True, self.labels(header)
            key = {label: label_key(label) for label in sorted(set(labels))}
            keys = set(map(label_key, wanted))
            if len(self) and not keys & set(key.values()):
                problem = f"no row says '{wanted[0]}', which [rows] in stock.toml asks for."
                self.reject(header, f"{problem} {suggestion(wanted[0], list(key)[:50])}")
            if absent := [label for label in wanted if label_key(label) not in key.values()]:
                text = "no row of '{column}' says '{label}', which [rows] lists."
                self.warn("label_absent", text, column=header.text, label=absent[0])
            keep &= np.array([key[label] in keys for label in labels], bool)
            others += [label for label in key if key[label] not in keys]
            chosen = [label for label in key if key[label] in keys]
            for label in sorted(set(likely_misspellings(Counter(labels), chosen)) - set(chosen)):
                text = "{place}: [rows] does not choose '{label}'. If it is mistyped, correct it."
                place = self.place(int(np.argmax(labels == label)))
                self.reading.warn("stray_label", text, place=place, label=label)
        if keep.all():
            return self
        text = "used the {kept:,} of {rows:,} rows that [rows] chooses, and not {others}."
        self.note(
            "rows_chosen", text, kept=int(keep.sum()), rows=len(self), others=quoted(others, 12)
        )
        return replace(self.without_named(~keep), totals=None)

    def with_cells(self, header: Header, instead: Mapping[Cell, Cell]) -> Self:
        """Return the sheet with some cells of one column spelled in another way."""
        cells = [instead.get(cell, cell) for cell in self.columns[header]]
        return replace(self, columns={**self.columns, header: cells})

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.row_numbers[row]}"

    def note(self, kind: str, template: str, /, **values: object) -> None:
        self.reading.note(kind, "{source}: " + template, source=self.source, **values)

    def warn(self, kind: str, template: str, /, **values: object) -> None:
        self.reading.warn(kind, "{source}: " + template, source=self.source, **values)

    def unread(self) -> list[Header]:
        """Return the columns that hold anything, and have not been used."""
        return [h for h in self.columns if h not in self.used and self.filled(h).any()]

    def refuse(self, wrong: Any, header: Header, problem: str) -> None:
        """If any row is ``wrong``, raise an error that quotes the first and adds ``problem``."""
        rows = np.flatnonzero(wrong)
        if len(rows):
            cell = self.columns[header][rows[0]]
            others = listed(self.row_numbers[row] for row in rows[1:])
            raise InputError(
                f"{self.place(rows[0])}, column '{header.text}': "
                f"{'the cell' if cell == '' else repr(shown(cell))} {problem}"
                + (f" Other such rows: {others}." if others else "")
            )

    def refuse_cells(self, wrong: Collection[Cell], header: Header, problem: str) -> None:
        if wrong:
            self.refuse([cell in wrong for cell in self.columns[header]], header, problem)

    def refuse_repeats(self, keys: Mapping[str, Any], what: str, remedy: str) -> None:
        """Refuse two rows that agree in all ``keys``."""
        groups = pd.DataFrame(keys).groupby(list(keys), dropna=False, sort=False).ngroup()
        repeated = np.flatnonzero(groups.duplicated())
        if len(repeated):
            first = int(np.argmax(groups == groups[repeated[0]]))
            more = f" {len(repeated) - 1} more rows are duplicates." if len(repeated) > 1 else ""
            raise InputError(
                f"{self.place(repeated[0])}: a duplicate of row {self.row_numbers[first]}, with "
                f"the same {what}. {remedy}{more}"
            )

    def filled(self, header: Header) -> np.ndarray:
        cells = self.columns[header]
        if missing := set(filter(is_missing, set(cells))):
            return np.array([cell not in missing for cell in cells], bool)
        return np.ones(len(cells), bool)

    def distinct(self, header: Header) -> list[Cell]:
        """Return each cell of a column once, unless it is missing."""
        return [cell for cell in dict.fromkeys(self.columns[header]) if not is_missing(cell)]

    def labels(self, header: Header) -> np.ndarray:
        """Return a column as labels, each in its first spelling, without counting it as used."""
        cells, first = self.columns[header], {"": ""}
        texts = {
            cell: "" if is_missing(cell) else first.setdefault(label_key(shown(cell)), shown(cell))
            for cell in dict.fromkeys(cells)
        }
        return np.array([texts[cell] for cell in cells], object)

    def is_numeric(self, header: Header) -> bool:
        """Tell whether a column holds mostly numbers."""
        cells = self.distinct(header)
        cells = cells[:: len(cells) // _ENOUGH_CELLS + 1]
        return 2 * sum(map(is_meant_as_number, cells)) > len(cells)

    def text(self, header: Header, choices: Collection[str] = ()) -> np.ndarray:
        """Return a column as text, "" where it is missing, in the spelling of ``choices``."""
        self.used.add(header)
        spelled = {key_of(choice): choice for choice in choices}
        cells, texts = self.columns[header], {}
        for cell in dict.fromkeys(cells):
            # An apostrophe in front is how spreadsheets mark text to be taken as it stands.
            text = cell.removeprefix("'") if isinstance(cell, str) else shown(cell)
            if isinstance(cell, Formula):
                self.refuse_cells({cell}, header, f"is a formula. {_CALCULATE}")
            if text in choices or key_of(text) in spelled:
                text = text if text in choices else spelled[key_of(text)]
            elif is_missing(cell):
                text = ""
            elif choices:
                hint = suggestion(text, filter(None, choices))
                self.refuse_cells({cell}, header, f"is not known. {hint}")
            elif self.garbled(text):
                problem = "is in an unknown encoding. Save the file as UTF-8."
                self.refuse_cells({cell}, header, problem)
            texts[cell] = text
        return np.array([texts[cell] for cell in cells], object)

    def garbled(self, text: str) -> bool:
        return self.grid.guessed_encoding and bool(_GARBLED.search(text))

    def numbers(self, header: Header, signed: bool = False) -> np.ndarray:
        """Return a column as finite numbers, with NaN where it is missing."""
        self.used.add(header)
        parsed = {cell: parse_number(cell) for cell in self.distinct(header)}
        numbers = {cell: n for cell, n in parsed.items() if n and _is_unit(n.suffix)}
        if wrong := [cell for cell in parsed if cell not in numbers]:
            is_formula = shown(wrong[0]).startswith("=")
            remedy = _CALCULATE if is_formula else "Correct it."
            self.refuse_cells(set(wrong), header, f"is not a number. {remedy}")
        self._take_suffix(header, numbers)
        by_comma = self._decimal_mark(header, numbers) == ","
        value_of = {cell: n.by_comma if by_comma else n.by_point for cell, n in numbers.items()}
        self.refuse_cells(
            {cell for cell, value in value_of.items() if value is None},
            header,
            f"does not fit the decimal {'comma' if by_comma else 'point'} that holds for this "
            "column. Write its numbers in one way.",
        )
        values = np.array([value_of.get(cell, np.nan) for cell in self.columns[header]], float)
        if header.says_percent:
            values = np.where(self.is_percent(header), np.round(100 * values, 10), values)
        self.refuse(np.abs(values) > 1e100, header, "is infinite or far too large. Correct it.")
        if not signed:
            self.refuse(values < 0, header, "is negative. Correct it; a blank means missing.")
        return values

    def is_percent(self, header: Header) -> np.ndarray:
        """Mark the cells that a spreadsheet shows as percentages."""
        return np.array([isinstance(cell, Percent) for cell in self.columns[header]], bool)

    def unit(self, header: Header, *table: str) -> Unit | None:
        """Return the unit of a column that was read, from the file or else from the settings."""
        stated = self.reading.units.get(header.key, header.name, *table)
        units = [header.unit, header.below, None if stated is None else parse_unit(stated)]
        given = [unit for unit in units if unit]
        known = [unit for unit in given if unit.kind in ("mass", "count", "length")]
        for other in known[1:]:
            if other != known[0]:
                both = f"both as '{known[0].text}' and as '{other.text}'"
                self.reject(header, f"its unit is given {both}. Keep the one that is right.")
        if stated is not None and not (known and given[-1].kind == "multiple"):
            return given[-1]
        return given[0] if given else None

    def unit_in_rows(self, stated: Unit | None, of: str) -> Unit | None:
        """Return the one unit that a column 'unit' gives, which must agree with one ``stated``."""
        column = self.find({"unit", "units"})
        if column is None:
            return stated
        texts = self.text(column)
        units = {text: parse_unit(text) for text in texts if text}
        first = stated or next(iter(units.values()), None)
        if first:
            differs = [units.get(text, first) != first for text in texts]
            self.refuse(differs, column, f"is not {first.text}, the unit of '{of}'. Use one unit.")
        return first

    def unit_in_title(self) -> Unit | None:
        """Return the title's one unit of mass, as in "Landings (t)" or "catch in tonnes"."""
        phrases = BRACKETS.findall(self.title)
        phrases += re.findall(r"(?:\bin|:) +([\w' /]+)", self.title, re.IGNORECASE)
        masses = {unit for phrase in phrases if (unit := parse_unit(phrase.strip())).kind == "mass"}
        return masses.pop() if len(masses) == 1 else None

    def _take_suffix(self, header: Header, numbers: Mapping[Cell, Number]) -> None:
        for suffix in dict.fromkeys(n.suffix for n in numbers.values() if n.suffix):
            unit = parse_unit(suffix)
            own = {cell for cell, number in numbers.items() if number.suffix == suffix}
            if header.unit and header.unit != unit:
                self.refuse_cells(own, header, f"is not in {header.unit.text}. Use one unit.")
            if not header.unit and any(not n.suffix and n.by_point for n in numbers.values()):
                self.refuse_cells(own, header, "has a unit, unlike others. Put it in the header.")
            header.unit = unit

    def _decimal_mark(self, header: Header, numbers: Mapping[Cell, Number]) -> str:
        """Decide by the settings, then by the column, the rest of the table and its separator."""
        if self.reading.conventions.decimal:
            return self.reading.conventions.decimal
        if marks := _marks_shown(numbers.values()):
            return max(".,", key=marks.count)
        doubtful = {cell for cell, n in numbers.items() if n.by_point != n.by_comma}
        if not doubtful:
            return "."
        example = next(shown(cell) for cell in numbers if cell in doubtful)
        written, separator = "," if "," in example else ".", self.grid.separator
        if written == "." and separator == ",":
            return "."
        texts = {cell for _, cells in self.grid.rows for cell in cells if isinstance(cell, str)}
        others = set(_marks_shown(n for n in map(parse_number, texts) if n and not n.suffix))
        usual = {",": ".", ";": "," if written == "," else ""}.get(separator, written.strip(","))
        mark = next(iter(others)) if len(others) == 1 else usual
        if not mark:
            self.refuse_cells(
                doubtful,
                header,
                f"is ambiguous: '{written}' may mark decimals or thousands. Write the numbers "
                'without thousands marks, or set decimal = "." or "," under [reading] in '
                "stock.toml.",
            )
        if others != {written}:
            # The separator's rule holds unless the table has both marks, or these look like 4.500.
            is_round = mark == written and all(shown(cell).endswith("0") for cell in doubtful)
            is_guess = len(others) > 1 or (is_round and not others)
            (self.warn if is_guess else self.note)(
                "decimal_mark",
                "took the '{mark}' in {cell} ('{column}') as marking {role}."
                + (" To settle it, write {line}." if is_guess else ""),
                mark=written,
                cell=example,
                column=header.text,
                role="decimals" if mark == written else "thousands",
                line=toml_line("reading", "decimal", mark),
            )
        return mark


def listed(items: Iterable[object], most: int = 5) -> str:
    """Join the first few of ``items``, and count the rest."""
    texts = list(map(str, items))
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def spanned(numbers: Iterable[int], most: int = 12) -> str:
    """List whole numbers in order, with each run as its ends: 2-5, 9."""
    ordered = np.unique(list(numbers))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return listed((f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs), most)


def quoted(items: Iterable[str], most: int = 5) -> str:
    return listed((f"'{item}'" for item in items), most)


def _marks_shown(numbers: Iterable[Number]) -> list[str]:
    """Return the decimal mark of each number that can be read in only one way."""
    return [
        "," if number.by_point is None else "."
        for number in numbers
        if number.by_point is None or number.by_comma is None
    ]


def _is_unit(suffix: str) -> bool:
    return not suffix or suffix == "%" or parse_unit(suffix).kind != "other"
