"""The data file of GMACS, for any crab stock, with the control and projection files beside it.

Since version 2.10 a flag precedes each block of samples: 0 for rows of codes, as before, and 1 for
series that are described once, in words, above shorter rows.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.messages import Message, note
from ddecrab.stocks.formats.admb.gmacs.control import Control, Shape, read_projection
from ddecrab.stocks.formats.admb.gmacs.control_201 import is_later, read_control, scan_biology
from ddecrab.stocks.formats.admb.gmacs.folder import Companions, companions
from ddecrab.stocks.formats.admb.gmacs_run.units import PLAUSIBLE_KT, largest_biomass
from ddecrab.stocks.formats.admb.gmacs_run.whole import read_run
from ddecrab.stocks.formats.admb.tokens import Field, Tokens, is_number
from ddecrab.stocks.formats.admb.weights import allometric_weights
from ddecrab.stocks.size import SizeStock, long_table
from ddecrab.stocks.size_layout import LAYOUT, completed

_END = 9999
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


def read_gmacs(tokens: Tokens) -> SizeStock:
    """Read a data file, and the other files of its run."""
    first = tokens.integer("first year", YEAR.low, YEAR.high)
    last = tokens.integer("last year", first, YEAR.high)
    seasons = tokens.integer("number of seasons", 1, 100)
    fleet_count = tokens.integer("number of fleets", 1, 200)
    sexes, shells, stages = (
        tokens.integer(f"number of {name}", 1, 2)
        for name in ("sexes", "shell conditions", "maturity states")
    )
    classes = tokens.integer("number of size classes", 1, 1000)
    structure: dict[str, Any] = {"sexes": sexes, "shell_states": shells, "maturity_states": stages}
    for event in ("recruitment", "growth", "mating", "output"):
        structure[f"{event}_season"] = tokens.integer(f"season of {event}", 1, seasons)
    largest = tokens.integers("largest size class of each sex", sexes, low=1, high=classes)
    structure["largest_class"] = largest.tolist()
    edges = tokens.array("size class edges", classes + 1, low=0)
    rising = np.diff(edges, prepend=-1) > 0
    tokens.require("size class edges", rising, "a larger size", tokens.position - len(edges))
    size_mm = (edges[1:] + edges[:-1]) / 2

    shares = _read_shares(tokens, np.arange(first, last + 1), seasons)
    fleets = _read_fleets(tokens, fleet_count)
    kinds = tokens.table("season types", seasons, type=Field.coded("instantaneous", "continuous"))
    reader = SampleBlocks(tokens, fleets, seasons, size_mm)
    try:
        catches, indices = reader.catches(), reader.indices()
        read = {"catches": catches, "indices": indices, "compositions": reader.compositions()}
    except InputError as error:  # a wrong count shows only further on
        raise InputError(
            f"{error} If that line is right, check the counts of rows above it."
        ) from None
    samples = {name: completed(name, rows) for name, rows in read.items()}
    growth_kind, growth_at = tokens.peek(), tokens.position
    others = _read_growth(tokens, size_mm)
    maturity_line = _read_maturity_switch(tokens, bool(reader.effort_switch_line))
    others["environment"] = _read_environment(tokens)
    tokens.integer("end-of-file mark", _END, _END)

    blocks = zip(samples, "cqs", reader.counts.values(), strict=True)
    series = {name: [f"{letter}{n + 1}" for n in range(count)] for name, letter, count in blocks}
    shape = Shape(
        first,
        last,
        size_mm,
        fleets,
        sexes=("male", "female")[:sexes],
        stages=("mature", "immature") if stages == 2 else ("",),
        shells=("new", "old") if shells == 2 else ("",),
        largest_class=structure["largest_class"],
        series=series,
        samples=samples,
        index_labels=indices,
    )
    control = _read_companions(tokens.path, shape)
    if run := control.settings.get("structure"):  # GMACS 2.20 keeps some settings in its data file
        samples = {name: control.tables[name] for name in samples}
        run["increment_errors"] = "gamma" if growth_kind == 4 else "lognormal"
        control.lacks(
            growth_kind == 2, f"tags by size and not by class ({tokens.where(growth_at)})"
        )
        if where := reader.effort_switch_line or maturity_line:
            control.facts["run"]["later_data_line"] = where
            control.lacks(reader.effort_switch, f"option 1 for extrapolating effort ({where})")
    else:
        _name_units(samples, stages, control)
    if "stated_unit" in indices and (indices["stated_unit"] != indices["unit"]).any():
        control.warn(
            "index_unit_contradicted",
            "The sixth column of an index (1 for biomass, 2 for numbers) contradicts the word "
            "above it. As in GMACS, the column decides.",
        )
    repeats = _number_repeats(samples)
    is_fishery = np.isin(fleets, samples["catches"]["fleet"])
    tables: dict[str, Any] = {
        "sizes": {"size_mm": size_mm, "lower_mm": edges[:-1], "upper_mm": edges[1:]},
        "fleets": {"fleet": fleets, "role": np.where(is_fishery, "fishery", "survey")},
        "seasons": shares.assign(fishing=kinds["type"].to_numpy()[shares["season"] - 1]),
    }
    facts = {"model": "ebs-gmacs", "first_year": first, "assessment_year": last + 1}
    facts |= control.facts | {"gmacs": structure}
    stated: dict[str, Any] = {"control": control.settings, "unsupported": control.unsupported}
    stated |= {"unread_control": control.unread}
    facts |= {name: fact for name, fact in stated.items() if fact}
    tables |= samples | others | control.tables
    notes = (*repeats, *control.notes)
    return SizeStock(tokens.path.stem, tables, facts, notes=notes, warnings=control.warnings)


def _read_shares(tokens: Tokens, years: np.ndarray, seasons: int) -> pd.DataFrame:
    block = "shares of natural mortality by season"
    by_year = tokens.integer(f"{block}: input type", 1, 2) == 2
    first = tokens.position
    shares = tokens.array(block, len(years) if by_year else 1, seasons, low=0, high=1)
    whole = np.repeat(abs(shares.sum(axis=1) - 1) < 0.01, seasons)
    tokens.require(block, whole, "the first of shares that sum to 1", first)
    year = years if by_year else np.nan
    return long_table(shares, "mortality_share", year=year, season=np.arange(1, seasons + 1))


def _read_fleets(tokens: Tokens, count: int) -> list[str]:
    names = tokens.names("fleet names", count)
    valid = [not is_number(name) and name not in names[:i] for i, name in enumerate(names)]
    expected = f"{count} different names without spaces"
    tokens.require("fleet names", np.array(valid), expected, tokens.position - count)
    return names


def _read_growth(tokens: Tokens, size_mm: np.ndarray) -> dict[str, pd.DataFrame]:
    kind = tokens.integer("growth data: type", 0, 4)
    rows = tokens.integer("growth data: rows", 0, 0 if kind == 0 else 1e9)
    if kind in (0, 1, 4):
        columns = {"premoult_mm": AMOUNT, "sex": SEX, "increment_mm": Field(), "cv": AMOUNT}
        return {"growth": tokens.table("moult increments", rows, **columns)}
    size = AMOUNT if kind == 2 else Field(1, len(size_mm), whole=True)
    columns = {"release_mm": size, "sex": SEX, "recapture_mm": size, "years_at_liberty": AMOUNT}
    rest = ("transition_matrix", "recapture_fleet", "recapture_year", "count")
    tags = tokens.table("tags", rows, **columns, **dict.fromkeys(rest, AMOUNT))
    if kind == 3:  # by number of the size class
        tags = tags.assign(**{c: size_mm[tags[c] - 1] for c in ("release_mm", "recapture_mm")})
    return {"tags": tags}


def _read_maturity_switch(tokens: Tokens, is_later: bool) -> str:
    """Read the switch for data on male maturity, which 2.20.37 has. Return its line, if any."""
    block = "male maturity data"
    switch, flag, count = map(tokens.peek, range(3))  # the environmental series follow
    if is_later and switch == 1 and count != _END:
        tokens.fail(block, "ddecrab lacks these data. Leave them out.", tokens.position)
    if switch == 0 and flag in (0, 1) and count < YEAR.low:
        tokens.integer(block)
        return tokens.where()
    return ""


def _read_environment(tokens: Tokens) -> pd.DataFrame:
    """Older files lack this block, and then for some versions its format flag."""
    block = "environmental series"
    if tokens.peek() == _END or not tokens.remaining:
        return pd.DataFrame()
    flagged = tokens.remaining > 1 and tokens.peek(1) != _END and not is_year(tokens.peek(1))
    named = flagged and tokens.integer(f"{block}: format flag", 0, 1) == 1
    rows, names = 0, []
    for number in range(1, tokens.integer(f"{block}: number", 0, 1000) + 1):
        tokens.integers(block, int(named))
        first = tokens.integer(f"{block}: first year", YEAR.low, YEAR.high)
        rows += tokens.integer(f"{block}: last year", first, YEAR.high) - first + 1
        names += tokens.names(block, 1) if named else [str(number)]
    values = []
    for _ in range(rows):
        series = names[tokens.integer(block, 1, len(names)) - 1]
        values.append((series, tokens.integer(block, YEAR.low, YEAR.high), tokens.number(block)))
        tokens.names(block, int(named))
    return pd.DataFrame(values, columns=["series", "year", "value"])


def _number_repeats(samples: dict[str, pd.DataFrame]) -> list[Message]:
    """GMACS fits a repeated row as often as it comes. Here each repeat is a series of its own."""
    notes = []
    for name, table in samples.items():
        repeat = table.groupby(list(LAYOUT[name].key)).cumcount()
        if repeat.any():
            row = table[repeat > 0].iloc[0]
            table.loc[repeat > 0, "series"] += "/" + (repeat[repeat > 0] + 1).astype(str)
            text = "Some {table} are given twice, first those of {fleet} in {year}. "
            text += "Every row is kept."
            fleet, year = row["fleet"], int(row["year"])
            notes.append(note("repeated_rows", text, table=name, fleet=fleet, year=year))
    return notes


def _name_units(samples: dict[str, pd.DataFrame], stages: int, control: Control) -> None:
    """The file states no scale. Those of snow and Tanner crab are known to be in kt."""
    if stages == 1 or not 0 < largest_biomass(samples) < PLAUSIBLE_KT[1]:
        text = "A GMACS data file states no units, so biomass and numbers are as it gives them."
        control.warn("unknown_units", text)
        return
    for table in (samples["catches"], samples["indices"]):
        table.loc[table["unit"] == "numbers", "value"] *= control.millions_per_unit
        table["unit"] = table["unit"].replace({"biomass": "kt", "numbers": "millions"})
    text = (
        "A GMACS data file states no units. Biomass is taken to be in kt, and numbers in units of "
        "{crab:,.0f} crab."
    )
    control.warn("assumed_units", text, crab=control.millions_per_unit * 1e6)


def _read_companions(data: Path, shape: Shape) -> Control:
    """Only a terminally moulting stock's files have a meaning, unless they are those of 2.20."""
    files, is_terminal = companions(data), len(shape.stages) == 2
    try:
        control = _read_any_control(data, files, shape)
        if files.projection and (is_terminal or "structure" in control.settings):
            read_projection(Tokens(files.projection), shape, control)
    except InputError as error:
        raise InputError(f"{error} To do without this file, move it away from the data.") from None
    if "structure" in control.settings and not files.projection:
        control.warn(
            "no_projection_file",
            "No .prj file lies beside the data, so the tier and the years behind the reference "
            "points are ddecrab's standard ones. Set them under [advice].",
        )
    if is_terminal and not files.control:
        control.warn(
            "no_control_file",
            "No .ctl file lies beside the data, so priors and the years of extra mortality are "
            "those of Bering Sea snow crab.",
        )
    if is_terminal and "weights" not in control.tables:
        control.tables["weights"] = allometric_weights(shape.size_mm)
        control.warn("borrowed_weights", "Weights at size are those of Bering Sea snow crab.")
    return control


def _read_any_control(data: Path, files: Companions, shape: Shape) -> Control:
    """A later file that cannot be read stops a fit, but leaves the data to show and export."""
    is_terminal = len(shape.stages) == 2
    if files.control is None:
        return Control()
    tokens = Tokens(files.control)
    if not is_later(tokens):
        return read_control(tokens, shape) if is_terminal else Control()
    try:
        return read_run(data, files, tokens, shape)
    except InputError as error:
        control = Control(unread=str(error))
        control.warn("control_unread", "{reason}", reason=control.unread)
    if is_terminal:
        scan_biology(tokens, shape, control)
    return control


def is_year(value: float) -> bool:
    return YEAR.low <= value <= YEAR.high and value % 1 == 0


class SampleBlocks:
    """Reads the three blocks in turn, given the dimensions that precede them."""

    def __init__(
        self, tokens: Tokens, fleets: list[str], seasons: int, size_mm: np.ndarray
    ) -> None:
        self.tokens, self.fleets, self.size_mm = tokens, fleets, size_mm
        self.counts: dict[str, int] = {}  # of series, by block
        # Tell a flag from a count of catch series, of which one would have its rows at once.
        self.flagged = tokens.peek() == 0 or (tokens.peek() == 1 and not is_year(tokens.peek(2)))
        self.effort_switch, self.effort_switch_line = 0, ""  # which came with version 2.20.37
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
        """The column ``id`` is the series from version 2.20.29, where the first column was.

        Indices in words also get a ``named_type``: that of the header which the first column names.
        """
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
        series, types = [], {}
        for number in range(1, count + 1):
            block = f"index {number}"
            labels = self._labels(block, "unit", "index type", "fleet", "sex", "maturity", "shell")
            labels["stated_unit"] = labels.pop("unit")
            rows = self._rows(block, series=_SERIES, **self._when, **_INDEX).assign(**labels)
            types[number] = labels["index type"]
            series.append(rows.assign(id=number, type=types[number]))
        return _joined([rows.assign(named_type=rows["series"].map(types)) for rows in series])

    def _opening(self, block: str) -> tuple[bool, int]:
        in_words = self.flagged and self.tokens.integer(f"{block}: format flag", 0, 1) == 1
        if block == "catches" and self.flagged and self._has_effort_switch(in_words):
            self.effort_switch = self.tokens.integer("how effort is extrapolated", 0, 1)
            self.effort_switch_line = self.tokens.where()
        self.counts[block] = self.tokens.integer(f"{block}: number of series", 0, 1000)
        return in_words, self.counts[block]

    def _has_effort_switch(self, in_words: bool) -> bool:
        """Tell whether the first series starts a word later than it would without a switch."""
        switch, count, following = map(self.tokens.peek, range(3))
        if in_words:
            return switch >= 0 and count >= 1 and np.isnan(following)
        if switch not in (0, 1) or not 1 <= count <= 1000 or is_year(following):
            return False
        return is_year(self.tokens.peek(2 + int(count)))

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
