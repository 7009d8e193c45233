"""The catches, indices and compositions of a GMACS data file.

Since version 2.10 a flag precedes each block: 0 for rows of codes, as before, and 1 for series
that are described once, in words, above shorter rows.
"""

import numpy as np
import pandas as pd

from ddecrab.errors import suggestion
from ddecrab.stocks.formats.admb.tokens import Field, Tokens

YEAR = Field(1800, 2200, whole=True)
SEX = Field.coded("both", "male", "female")
AMOUNT = Field(0)
_MATURITY = Field.coded("both", "mature", "immature")
_SHELL = Field.coded("both", "new", "old")
_TYPE = Field.coded("total", "retained", "discarded")
_UNIT = Field.coded("biomass", "numbers", first=1)
_SHARE = Field(0, 1)
_SERIES = Field(1, 1000, whole=True)
_INDEX = {"value": AMOUNT, "cv": AMOUNT, "unit": _UNIT, "timing": AMOUNT}
_ANY = {"undetermined": "both"}
_WORDS = {
    "unit": {"biomass": "biomass", "abundance": "numbers"},
    "type": {word: word for word in _TYPE.meanings} | {"discard": "discarded"},
    "index type": {"sel": "total", "sel+ret": "retained"},
    "sex": {"male": "male", "males": "male", "female": "female", "females": "female"} | _ANY,
    "maturity": {"mature": "mature", "immature": "immature"} | _ANY,
    "shell": {"new_shell": "new", "old_shell": "old"} | _ANY,
}


def is_year(value: float) -> bool:
    return YEAR.low <= value <= YEAR.high and value % 1 == 0


class SampleBlocks:
    """Reads the three blocks in turn, given the dimensions that precede them."""

    def __init__(self, tokens: Tokens, fleets: list[str], seasons: int, sizes: np.ndarray) -> None:
        self.tokens, self.fleets, self.size_mm = tokens, fleets, sizes
        self.counts: dict[str, int] = {}  # of series, by block
        # Tell a flag from a count of catch series, of which one would have its rows at once.
        self.flagged = tokens.peek() == 0 or (tokens.peek() == 1 and not is_year(tokens.peek(2)))
        self._when = {"year": YEAR, "season": Field(1, seasons, whole=True)}
        self._who = {**self._when, "fleet": Field.coded(*fleets, first=1), "sex": SEX}

    def catches(self) -> pd.DataFrame:
        in_words, count = self._opening("catches")
        counts = None if in_words else self.tokens.integers("catches: rows", count, low=0)
        amount = {"value": AMOUNT, "cv": AMOUNT}
        effort = {"multiplier": AMOUNT, "effort": AMOUNT, "discard_mortality": _SHARE}
        series = []
        for number in range(1, count + 1):
            block = f"catch series {number}"
            if counts is None:
                labels = self._labels(block, "unit", "type", "fleet", "sex", "maturity", "shell")
                rows = self._rows(block, **self._when, **amount, **effort).assign(**labels)
            else:
                columns = {**self._who, **amount, "type": _TYPE, "unit": _UNIT, **effort}
                rows = self.tokens.table(block, counts[number - 1], **columns)
            rows["value"] *= rows["multiplier"]
            series.append(rows.assign(series=f"c{number}"))
        return _joined(series)

    def indices(self) -> pd.DataFrame:
        """The column ``id`` is the series from version 2.20.29, where the first column was."""
        in_words, count = self._opening("indices")
        rows = self._worded_indices(count) if in_words else self._coded_indices(count)
        for name in ("series", "id"):
            rows[name] = [f"q{number}" for number in rows.get(name, ())]
        return rows

    def compositions(self) -> pd.DataFrame:
        in_words, count = self._opening("size compositions")
        classes, series = len(self.size_mm), []
        if not in_words:
            counts = self.tokens.integers("size compositions: rows", count, low=0)
            widths = self.tokens.integers("size compositions: columns", count, low=1, high=classes)
        for number in range(1, count + 1):
            block = f"size composition {number}"
            if in_words:
                labels = self._labels(block, "type", "fleet", "sex", "maturity", "shell")
                rows = self.tokens.integer(f"{block}: rows", low=0)
                width = self.tokens.integer(f"{block}: columns", 1, classes)
                columns = self._when
            else:
                labels, rows, width = {}, counts[number - 1], widths[number - 1]
                columns = {**self._who, "type": _TYPE, "shell": _SHELL, "maturity": _MATURITY}
            shares = {f"the share of class {i + 1}": AMOUNT for i in range(width)}
            wide = self.tokens.table(block, rows, **columns, sample_size=AMOUNT, **shares)
            samples = wide.drop(columns=list(shares)).assign(series=f"s{number}", **labels)
            long = samples.loc[samples.index.repeat(width)]
            values = wide[list(shares)].to_numpy().ravel()
            series.append(long.assign(size_mm=np.tile(self.size_mm[:width], rows), value=values))
        return _joined(series)

    def _coded_indices(self, count: int) -> pd.DataFrame:
        tokens = self.tokens
        types = np.ones(count, int)
        if not is_year(tokens.peek(2)):  # the oldest files have no types
            types = tokens.integers("indices: types", count, low=1, high=2)
        rows = tokens.integer("indices: rows", low=0)
        columns = {"series": _SERIES, **self._who, "maturity": _MATURITY, **_INDEX, "id": _SERIES}
        # Timing came with version 2.01, and the number of the survey with 2.20.29.
        width = max((10, 11, 9), key=lambda width: self._dated_rows(rows, width))
        table = tokens.table("indices", rows, **dict(list(columns.items())[:width]))
        if tokens.peek() == 999:
            tokens.integer("indices: check value")
        number = table.get("id", table["series"]).to_numpy()
        is_retained = np.isin(number, np.flatnonzero(types == 2) + 1)
        return table.assign(id=number, type=np.where(is_retained, "retained", "total"))

    def _dated_rows(self, rows: int, width: int) -> int:
        """Count how many rows of this width would have a year in their second place."""
        most = min(rows, self.tokens.remaining // width)
        return sum(is_year(self.tokens.peek(row * width + 1)) for row in range(most))

    def _worded_indices(self, count: int) -> pd.DataFrame:
        series = []
        for number in range(1, count + 1):
            block = f"index {number}"
            labels = self._labels(block, "unit", "index type", "fleet", "sex", "maturity", "shell")
            labels["stated_unit"] = labels.pop("unit")
            rows = self._rows(block, series=_SERIES, **self._when, **_INDEX).assign(**labels)
            series.append(rows.assign(id=number, type=labels["index type"]))
        return _joined(series)

    def _opening(self, block: str) -> tuple[bool, int]:
        in_words = self.flagged and self.tokens.integer(f"{block}: format flag", 0, 1) == 1
        self.counts[block] = self.tokens.integer(f"{block}: number of series", 0, 1000)
        return in_words, self.counts[block]

    def _rows(self, block: str, **columns: Field) -> pd.DataFrame:
        return self.tokens.table(block, self.tokens.integer(f"{block}: rows", low=0), **columns)

    def _labels(self, block: str, *names: str) -> dict[str, str]:
        labels = {}
        for name in names:
            known = _WORDS.get(name) or {fleet.lower(): fleet for fleet in self.fleets}
            (word,) = self.tokens.names(block, 1)
            if word.lower() not in known:
                self.tokens.fail(
                    block,
                    f"format flag 1 describes each series in words, but its {name} is "
                    f"'{word[:40]}'. {suggestion(word, known)} For rows of codes, the flag is 0.",
                )
            labels[name] = known[word.lower()]
        return labels


def _joined(series: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(series, ignore_index=True) if series else pd.DataFrame()
