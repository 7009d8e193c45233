"""ADMB's input files: streams of words in which line breaks mean nothing and # starts a comment."""

import codecs
import math
import re
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.runtime.files import PathLike

_MOST_BYTES = 50_000_000
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_COLOUR = re.compile("\x1b\\[[0-9;]*m")  # in text that was copied from a terminal
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_lines(path: PathLike) -> list[str]:
    """Return a text file's lines, whatever its encoding and line ends."""
    file = Path(path)
    try:
        if not file.is_file():
            raise InputError(f"There is no file {path}. Check the path.")
        if file.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path} is over 50 MB, which no ADMB file needs. Check the path.")
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if text.count("\0") > len(text) / 100 + 1:  # a few are padding, which some exports leave
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    text = _COLOUR.sub("", text).replace("\0", " ")
    return re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))


def is_number(word: str) -> bool:
    """Tell whether a word is a finite number, written as ADMB reads one."""
    return bool(_NUMBER.fullmatch(word)) and math.isfinite(float(word))


class Field(NamedTuple):
    """What a column of a table may hold."""

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    meanings: tuple[str, ...] = ()

    @classmethod
    def coded(cls, *meanings: str, first: int = 0) -> "Field":
        """A column of codes for these words."""
        return cls(first, first + len(meanings) - 1, True, meanings)

    def decoded(self, values: np.ndarray) -> np.ndarray:
        if self.meanings:
            return np.array(self.meanings, object)[(values - self.low).astype(int)]
        return values.astype(int) if self.whole else values


class Tokens:
    """A cursor over a file's words. Every read names its block, so that errors can."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.position = 0  # how many words have been read
        self.failed_at = 0  # the index of the word that was refused
        self.words: list[str] = []
        self.lines: list[int] = []
        for line, text in enumerate(read_lines(path), start=1):
            words = text.partition("#")[0].split()
            self.words += words
            self.lines += [line] * len(words)

    @property
    def remaining(self) -> int:
        return len(self.words) - self.position

    def peek(self, ahead: int = 0) -> float:
        """Return a number that is still to be read, or NaN if a word or the end is there."""
        at = self.position + ahead
        return (
            float(self.words[at])
            if at < len(self.words) and is_number(self.words[at])
            else math.nan
        )

    def where(self, at: int | None = None) -> str:
        """Return the file and line of the word at index ``at``, or else of the last one read."""
        return f"{self.path.name}, line {self.lines[self.position - 1 if at is None else at]}"

    def fail(self, block: str, problem: str, at: int | None = None) -> NoReturn:
        """Refuse the word at index ``at``, by default the one that was read last."""
        index = min(self.position - 1 if at is None else at, len(self.words) - 1)
        self.failed_at = index
        where = f", line {self.lines[index]} (value {index + 1})" if index >= 0 else ""
        raise InputError(f"{self.path}{where}, in the block '{block}': {problem}")

    def names(self, block: str, count: int) -> list[str]:
        """Read ``count`` words."""
        if count > self.remaining:
            self.fail(
                block,
                f"the file ends after {self.remaining} of its {count} values. It is cut short, or "
                "a count before this block is too large.",
                at=len(self.words),
            )
        self.position += count
        return self.words[self.position - count : self.position]

    def array(
        self, block: str, *shape: int, low: float = -math.inf, high: float = math.inf
    ) -> np.ndarray:
        """Read numbers into an array of this shape, last index fastest."""
        first = self.position
        words = self.names(block, math.prod(shape))
        for offset, word in enumerate(words):
            if not is_number(word):
                problem = f"'{word[:40]}' is not a number. Correct it, or start a comment with #."
                self.fail(block, problem, first + offset)
        values = np.array(words, float).reshape(shape)
        self.require(block, (low <= values) & (values <= high), _range(low, high), first)
        return values

    def integers(self, block: str, *shape: int, low: float = -1e9, high: float = 1e9) -> np.ndarray:
        """Read whole numbers into an array of this shape."""
        first = self.position
        values = self.array(block, *shape, low=low, high=high)
        self.require(block, values % 1 == 0, "a whole number", first)
        return values.astype(int)

    def number(self, block: str, low: float = -math.inf, high: float = math.inf) -> float:
        return float(self.array(block, low=low, high=high))

    def integer(self, block: str, low: float = -1e9, high: float = 1e9) -> int:
        return int(self.integers(block, low=low, high=high))

    def years(self, block: str, count: int, first: int = 1800, last: int = 2200) -> np.ndarray:
        """Read rising years between ``first`` and ``last``."""
        start = self.position
        years = self.integers(block, count, low=first, high=last)
        self.require(block, np.diff(years, prepend=0) > 0, "a later year than the last", start)
        return years

    def size_classes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Read rising midpoints. Return them, and class edges half way between them."""
        first = self.position
        size_mm = self.array("size midpoints", count, low=1)
        self.require("size midpoints", np.diff(size_mm, prepend=0) > 0, "a larger size", first)
        inner = (size_mm[1:] + size_mm[:-1]) / 2
        return size_mm, np.r_[2 * size_mm[0] - inner[0], inner, 2 * size_mm[-1] - inner[-1]]

    def table(self, block: str, count: int, /, **columns: Field) -> pd.DataFrame:
        """Read ``count`` rows, and refuse the first value that does not suit its column."""
        first, width = self.position, len(columns)
        try:
            values = self.array(block, count, width)
        except InputError:
            # A wrong count shows first as a misplaced value, and only later as a short file.
            self.position = first
            whole = next(i for i in range(count * width + 1) if math.isnan(self.peek(i))) // width
            self.table(block, whole, **columns)
            self.position = first
            raise
        fields = list(columns.values())
        low, high, is_whole = (np.array([getattr(f, a) for f in fields]) for a in Field._fields[:3])
        valid = (low <= values) & (values <= high) & (~is_whole | (values % 1 == 0))
        if not valid.all():
            row, column = np.argwhere(~valid)[0]
            kind = "a whole number, " if is_whole[column] else ""
            expected = f"{list(columns)[column]} ({kind}{_range(low[column], high[column])})"
            self.require(f"{block}, row {row + 1}", valid, expected, first)
        return pd.DataFrame(
            {name: f.decoded(values[:, i]) for i, (name, f) in enumerate(columns.items())}
        )

    def require(self, block: str, valid: np.ndarray, expected: str, first: int) -> None:
        """Refuse the first word that is not ``valid``, among those read from index ``first``."""
        if not np.all(valid):
            at = first + int(np.argmin(np.ravel(valid)))
            self.fail(
                block,
                f"found {self.words[at][:40]}, but expected {expected}. If that value is right, "
                "one before it is missing or extra.",
                at,
            )


def _range(low: float, high: float) -> str:
    if low == high:
        return f"{low:g}"
    if high >= 1e9:
        return f"at least {low:g}" if low > -1e9 else "a smaller number"
    return f"{low:g} to {high:g}" if low > -1e9 else f"at most {high:g}"


def beside(path: Path, name: str) -> Path | None:
    """Return the neighbour with this name, or with this suffix on the same stem, in any case."""
    wanted = (path.stem + name if name.startswith(".") else name).lower()
    return next((f for f in sorted(path.parent.iterdir()) if f.name.lower() == wanted), None)
