"""The catches, indices and size compositions that ebs-gmacs fits.

Rows are those of the whole stock. The ones that a peel lacks have no value and no weight.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.observation.compositions import Panel
from ddecrab.models.observation.joined import JoinedCompositions
from ddecrab.models.observation.totals import Series, Totals, WidenedTotals
from ddecrab.models.size.gmacs.sampling import Axes
from ddecrab.models.size.gmacs.settings import stated_biology
from ddecrab.models.size.gmacs.structure import SizeSeries
from ddecrab.models.size.gmacs.tables import followed, require_known
from ddecrab.models.size.outputs import slug
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_layout import LAYOUT

_WORDS = ("fleet", "type", "maturity", "shell", "sex")
S = TypeVar("S")


def fitted_tables(stock: SizeStock, whole: SizeStock) -> dict[str, pd.DataFrame]:
    tables = ("catches", "indices", "compositions")
    return {name: _fitted_rows(stock, whole, name) for name in tables}


def _fitted_rows(stock: SizeStock, whole: SizeStock, table: str) -> pd.DataFrame:
    """Return the rows of the model's years, by series. ``known`` marks those that ``stock`` has."""
    keys = [name for name in LAYOUT[table].key if name != "size_mm"]
    if table == "catches":
        keys.append("value")  # it is 0 in a year that a trial of rules closes

    def inside(own: SizeStock) -> pd.DataFrame:
        rows = own.tables[table]
        rows = rows.assign(season=rows["season"].fillna(np.nan if table == "catches" else 1))
        is_survey = (rows["season"] == 1) & (table != "catches")
        return rows[rows["year"].between(own.first_year, own.assessment_year - 1 + is_survey)]

    rows, known = inside(whole), inside(stock)[keys].drop_duplicates().assign(known=True)
    if not rows["season"].isin(whole.tables["seasons"]["season"]).all():
        raise InputError(
            f"{whole.name}, table {table}: give each row a season of the table seasons."
        )
    rows = rows.merge(known, how="left", on=keys)
    own = rows["series"].str.partition("/").get(0, rows["series"])  # repeats share their settings
    if (own == "").any():
        labels = rows.reindex(columns=_WORDS, fill_value="both")
        own = own.mask(own == "", labels.agg(_in_words, axis=1))
    rows = rows.assign(known=rows["known"].notna(), name=own)
    by_year = rows.sort_values("year", kind="stable")  # joined series are paired in this order
    rows["place"] = by_year.groupby([c for c in ("name", "size_mm") if c in rows]).cumcount()
    alike = [c for c in ("series", *_WORDS, "unit") if c in rows]
    rows["part"] = rows.groupby(alike, sort=False).ngroup()
    return rows.sort_values(["part", "year"], kind="stable", ignore_index=True)


def idle_labels(compositions: pd.DataFrame, stock: SizeStock) -> dict[str, pd.Series]:
    """Mark the rows whose maturity, or whose shell, GMACS ignores though it would matter."""
    facts, of_both_sexes = stated_biology(stock), compositions["sex"] == "both"
    idle = {
        "maturity": of_both_sexes & (facts.maturity_states == 2),
        "shell": ~of_both_sexes & (facts.maturity_states == facts.shell_states == 2),
    }
    return {label: rows & (compositions[label] != "both") for label, rows in idle.items()}


def _in_words(labels: Iterable[str]) -> str:
    return " ".join(word.replace("_", " ") for word in labels if word != "both")


def _titles(rows: pd.DataFrame, axes: Axes) -> pd.Series:
    """Name each row's part of a series in words, with its series too where those are not enough."""
    firsts = rows.drop_duplicates("part").set_index("part")
    said = firsts.reindex(columns=_WORDS, fill_value="both")
    is_survey = ~said["fleet"].isin(axes.fisheries)
    said.loc[is_survey & (said["type"] != "retained"), "type"] = "both"  # it discards all
    titles = pd.Series(list(map(_in_words, said.itertuples(index=False))), said.index, str)
    fuller = titles + " " + firsts["series"] + " " + firsts["unit"]
    return rows["part"].map(titles.mask(titles.duplicated(keep=False), fuller))


def settings_of(rows: pd.DataFrame, table: Mapping[str, S], standard: S, name: str) -> np.ndarray:
    """Return one setting of each row's series."""
    return np.array([getattr(table.get(series, standard), name) for series in rows["name"]])


def totals(
    term: str, rows: pd.DataFrame, axes: Axes, sd: np.ndarray, emphasis: np.ndarray, name: str
) -> Totals:
    """Return the catches or the indices of the stock ``name``. Only an index can be widened."""
    value = rows["value"].where(rows["known"] & (rows["value"] > 0)).to_numpy()
    vague = rows[~np.isnan(value) & ~(sd > 0)]
    if len(vague):
        raise InputError(
            f"{name}: the {term} of {vague['fleet'].iloc[0]} in {vague['year'].iloc[0]} has no "
            "positive CV. Give it one."
        )
    series, years, cv = Series("", term, "", term), rows["year"].to_numpy(), rows["cv"].to_numpy()
    own = Totals.yearly(series, years, value, sd, emphasis, constants=True, own_cv=cv)
    labels = own.labels.assign(series=_titles(rows, axes), unit=rows["unit"])
    kind = WidenedTotals if term == "index" else Totals
    return replace(kind(**vars(own)), labels=labels, sd=np.where(sd > 0, sd, 1.0))


def size_samples(
    long: pd.DataFrame,
    whole: SizeStock,
    table: dict[str, SizeSeries],
    axes: Axes,
    joined_parts: str,
    all_classes: bool,
) -> Iterator[tuple[pd.DataFrame, JoinedCompositions]]:
    """Yield the compositions by likelihood, with a row for each part.

    A part ends with the last class that it lists, unless it is to span ``all_classes``.
    """
    keys = [name for name in LAYOUT["compositions"].key if name != "size_mm"]
    number = long.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    rows = long.iloc[np.unique(number, return_index=True)[1]].reset_index(drop=True)
    values, cells = np.zeros((2, len(rows), len(whole.size_mm)))
    classes = np.searchsorted(whole.size_mm, long["size_mm"])
    values[number, classes], cells[number, classes] = long["value"], 1
    if all_classes:
        cells[:] = 1
    cells = np.maximum.accumulate(cells[:, ::-1], axis=1)[:, ::-1]
    if rows["sample_size"].isna().any():
        raise InputError(f"{whole.name}, table compositions: give each sample a sample_size.")

    links = {name: own.joined_to for name, own in table.items()}
    require_known("compositions", links.values(), [*rows["name"], *table])
    rows["joint"] = rows["name"].map(lambda name: followed("compositions", name, links))
    rows["title"] = _titles(rows, axes)
    samples = rows.groupby(["joint", "place"], sort=False)
    parts = samples["year"].transform("size")
    apart = samples["year"].transform("nunique") > 1
    apart |= parts != parts.groupby(rows["joint"]).transform("max")
    if apart.any():
        row = rows[apart].iloc[0]
        raise InputError(
            f"{whole.name}: the compositions joined to {row['joint']} do not have the same years, "
            f"first at {row['year']}. Give every part each year, or fit them apart."
        )
    last = rows.assign(name=samples["name"].transform("last"))  # its settings hold for all parts
    likelihood, multiplier, emphasis = (
        settings_of(last, table, SizeSeries(), name)
        for name in ("likelihood", "multiplier", "emphasis")
    )
    n, sums = rows["sample_size"].to_numpy()[:, None], values.sum(axis=1, keepdims=True)
    if joined_parts != "as-read":
        values *= n / (np.where(sums > 0, sums, 1) if joined_parts == "rescaled" else 1)
    is_known = samples["known"].transform("all").to_numpy()
    size = samples["sample_size"].transform("sum").to_numpy() * multiplier * is_known

    for kind in dict.fromkeys(likelihood):
        chosen = likelihood == kind
        own = rows[chosen].reset_index(drop=True)
        panels = [
            Panel(slug(title), title, (), tuple(part["year"].tolist()), int(part.index[0]))
            for title, part in own.groupby("title", sort=False)
        ]
        observed = JoinedCompositions(
            shares=values[chosen] * is_known[chosen, None],
            sample_size=size[chosen, None],
            weight=emphasis[chosen, None],
            least_share=np.zeros((len(own), 1)),
            perfect=np.zeros(len(own)),
            terms=(("sizes", len(own)),),
            panels=tuple(panels),
            offset=0.0,
            robust=kind == "robust",
            sample=own.groupby(["joint", "place"], sort=False).ngroup().to_numpy(),
            first=1.0 * ~own.duplicated(["joint", "place"]).to_numpy(),
            cells=cells[chosen],
            scale=np.zeros((len(own), 1)),
            likelihood=str(kind),
            scale_parameter="",
        )
        shares = observed.normalised(observed.shares)
        yield own, replace(observed, shares=shares)
