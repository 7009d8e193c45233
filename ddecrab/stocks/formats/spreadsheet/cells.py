"""What one cell says: nothing, a number or a date, in any of their usual spellings."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import NamedTuple

# Text is trimmed, and an empty cell is "".
Cell = str | float | datetime.date

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nd", "n.d."}
    | {"missing", "no data", "-", "--", "–", "—", ".", "..", "..."}
)
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\ufeff]")
_PLAIN = re.compile(r"[+-]?[0-9]+(?:[eE][+-]?[0-9]+)?")
_NUMBER = re.compile(
    r"([+-]?)([0-9.,](?:[0-9.,]|[ '’](?=[0-9]{3}(?![0-9])))*)([eE][+-]?[0-9]+)? ?([^\W\d].*|%)?"
)
# By decimal mark: digits, perhaps in groups of three, and a fraction.
_DIGITS = {
    mark: re.compile(
        rf"(?=.*[0-9])(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
    )
    for mark, group in (".,", ",.")
}
_MONTHS = (
    "january janvier", "february fevrier", "march mars", "april avril", "may mai", "june juin",
    "july juillet", "august aout", "september septembre", "october octobre", "november novembre",
    "december decembre",
)  # fmt: skip
_CLOCK = re.compile(
    r"[T ]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:Z|UTC|[+-][\d:]+)?$", re.I
)
_FAILED = re.compile(r"=[^= ].*|#[A-Z/0]+[!?]")  # a formula, or an error such as #REF!
SPREADSHEET_DAY_ZERO = datetime.date(1899, 12, 30)
R_DAY_ZERO = datetime.date(1970, 1, 1)


class Percent(float):
    """A share that its spreadsheet shows as a percentage: 0.15 for 15%."""


class Formula(str):
    """A workbook's formula that was never calculated."""


class NewYearsEve(datetime.date):
    """The date of a time without a zone, which in another zone would fall in another year."""


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None if it can't be."""

    by_point: float | None
    by_comma: float | None
    suffix: str = ""  # what follows it, such as a unit


class Day(NamedTuple):
    """A date, or a whole month if ``day`` is 0."""

    year: int
    month: int
    day: int = 0


def trimmed(text: str) -> str:
    """Return text without control codes, and with plain single spaces inside it only."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def label_key(label: str) -> str:
    """Return the form in which two spellings of a label are compared. Signs such as + count."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(". ")


def likely_misspellings(counts: Mapping[str, int], wanted: Collection[str]) -> list[str]:
    """Return labels with far fewer rows than a wanted one: next to none, or spelled like it."""

    def is_stray(label: str, count: int) -> bool:
        if count < 3:
            return any(2 * count < counts.get(other, 0) for other in wanted)
        usual = [other for other in wanted if 4 * count < counts.get(other, 0)]
        return bool(get_close_matches(label, usual, cutoff=0.8))

    return [label for label, count in counts.items() if label and is_stray(label, count)]


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_datum(cell: Cell) -> bool:
    """Tell a number or a date, however it is spelled, from a label."""
    if not isinstance(cell, str) or cell[:1].isdecimal() or isinstance(cell, Formula):
        return True
    return bool(re.match(r"[+-]?[.,]?\d", cell) or parse_date(cell))


def is_meant_as_number(cell: Cell) -> bool:
    return parse_number(cell) is not None or bool(_FAILED.fullmatch(str(cell)))


def shown(cell: Cell) -> str:
    """Return a cell as a message quotes it."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return text if len(text) <= 60 else f"{text[:57]}..."


def parse_number(cell: Cell) -> Number | None:
    """Return the readings of a cell as a number, or None if it is none."""
    if isinstance(cell, float):
        return Number(cell, cell)
    if not isinstance(cell, str):
        return None
    if _PLAIN.fullmatch(cell):
        return Number(float(cell), float(cell))
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).replace("−", "-"))
    if not match:
        return None
    sign, digits, exponent, suffix = match.groups("")

    def value(mark: str) -> float | None:
        if not _DIGITS[mark].fullmatch(digits):
            return None
        if exponent and re.search(f"[^0-9{mark}]", digits):
            return None  # nobody groups thousands before an exponent
        return float(sign + re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".") + exponent)

    number = Number(value("."), value(","), suffix)
    return None if number.by_point is None and number.by_comma is None else number


def month_number(word: str) -> int | None:
    """Return the month that an English or French name, or its first letters, stands for."""
    start = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower()
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(start.rstrip(".")) for name in names.split())
    ]
    return months[0] if len(start) >= 3 and len(months) == 1 else None


def parse_date(cell: Cell) -> dict[str, Day]:
    """Return the dates that a cell can mean, under "day-first" and under "month-first"."""
    if isinstance(cell, datetime.date):
        return _either(Day(cell.year, cell.month, cell.day))
    text = _CLOCK.sub("", unicodedata.normalize("NFKC", shown(cell)))
    if match := re.fullmatch(r"([12][0-9]{3})([0-9]{2})([0-9]{2})?", text):
        text = "-".join(filter(None, match.groups()))
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b", "", text))
    digits = [part for part in parts if part.isascii() and part.isdigit()]
    names = [part for part in parts if part not in digits]
    if len(parts) not in (2, 3) or len(names) > 1 or not all(map(int, digits[:-1])):
        return {}
    year_first = len(digits[0]) == 4
    year = _full_year(digits.pop(0 if year_first else -1))
    rest = [int(part) for part in digits]
    if year is None or 0 in rest:
        return {}
    if names:
        return _either(Day(year, month_number(names[0]) or 0, *rest))
    if year_first or len(rest) == 1:
        return _either(Day(year, *rest)) if len(parts) == 3 or len(text) > 5 else {}
    orders = {"day-first": Day(year, rest[1], rest[0]), "month-first": Day(year, *rest)}
    if "." in text:  # nobody who writes dates with points puts the month first
        del orders["month-first"]
    return {order: day for order, day in orders.items() if _exists(day)}


def _full_year(digits: str) -> int | None:
    if len(digits) == 2:  # the latest such year that is not far ahead
        latest = datetime.date.today().year + 1
        return latest - (latest - int(digits)) % 100
    return int(digits) if len(digits) == 4 else None


def _either(day: Day) -> dict[str, Day]:
    return {"day-first": day, "month-first": day} if _exists(day) else {}


def _exists(day: Day) -> bool:
    try:
        datetime.date(day.year, day.month, day.day or 1)
    except (ValueError, OverflowError):
        return False
    return True
