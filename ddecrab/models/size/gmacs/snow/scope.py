"""What a stock's files may hold that the settings for snow crab do not cover."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.size.gmacs.settings import stated_biology
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import Biology

_SAMPLES = ("catches", "indices", "compositions")


def require_in_scope(stock: SizeStock) -> None:
    """Refuse a stock by naming everything in it that the model lacks."""
    stated = stated_biology(stock)
    if lacking := [*_structure(stock, stated), *_samples(stock), *_timing(stock, stated)]:
        raise InputError(
            f"The standard settings of ebs-gmacs are for snow crab, and cannot fit {stock.name}, "
            f"which has: {'; '.join(lacking)}. Put its control file of GMACS 2.20 beside the data, "
            "or give it a [structure]."
        )


def fishing_season(stock: SizeStock) -> int:
    """Return the season of the catches: by default the second."""
    return int(next(iter(stock.tables["catches"]["season"].dropna()), 2))


def _named(what: str, rows: pd.DataFrame) -> Iterator[str]:
    if len(rows):
        yield f"{what} (first {rows['fleet'].iloc[0]} in {rows['year'].iloc[0]})"


def _structure(stock: SizeStock, stated: Biology) -> Iterator[str]:
    if stated.maturity_states == 1:
        yield "one maturity state, and so no terminal moult"
    if stated.shell_states == 2:
        yield "two shell conditions"
    if len(set(stated.largest_class)) > 1:
        yield "a largest size class that differs by sex"
    if len(stock.tables["tags"]):
        yield "tagging data"
    if "male" not in stock.sexes:
        yield "no data on males"
    if stated.sexes == 2 and "female" not in stock.sexes:
        yield "two sexes, but no data on females"
    if stated.sexes == 1 and "female" in stock.sexes:
        yield "one sex, but data on females"


def _samples(stock: SizeStock) -> Iterator[str]:
    catches, indices, sizes = (stock.tables[name] for name in _SAMPLES)
    surveys, totals = stock.fleets("survey"), pd.concat([catches, indices])
    retained = catches[(catches["type"] == "retained") & (catches["value"] > 0)]
    if retained.empty:
        yield "no retained catch"
    if not (indices["value"] > 0).any():
        yield "no survey index with values"
    if sizes.empty:
        yield "no size compositions"
    if retained["fleet"].nunique() > 1:
        yield f"retained catch in several fleets ({', '.join(retained['fleet'].unique())})"
    yield from _named("retained females", retained[retained["sex"] == "female"])
    others = sizes[(sizes["type"] == "retained") & ~sizes["fleet"].isin(retained["fleet"])]
    yield from _named(
        "retained sizes without retained catch", others[~others["fleet"].isin(surveys)]
    )
    yield from _named("catches by a survey", catches[catches["fleet"].isin(surveys)])
    unknown = ~(catches["value"] > 0) & (catches["effort"] > 0)
    yield from _named("catches known only by their effort", catches[unknown])
    yield from _named("an index from a fishery", indices[~indices["fleet"].isin(surveys)])
    yield from _named("an index of retained crab", indices[indices["type"] == "retained"])
    yield from _named("sizes by shell condition", sizes[sizes["shell"] != "both"])
    unscaled = totals[totals["unit"].isin(["biomass", "numbers"])]
    yield from _named("catches or indices that are not in kt or millions of crab", unscaled)
    vague = totals[(totals["value"] > 0) & ~(totals["cv"] > 0)]
    yield from _named("a catch or index without a positive CV", vague)
    yield from _named("sizes without a sample size", sizes[sizes["sample_size"].isna()])
    discards = catches[catches["type"] != "retained"]
    rates = discards.groupby(["fleet", "year"])["discard_mortality"].transform("nunique")
    yield from _named("two discard mortalities for one fleet and year", discards[rates > 1])


def _timing(stock: SizeStock, stated: Biology) -> Iterator[str]:
    seasons, fishing = stock.tables["seasons"], fishing_season(stock)
    if seasons.empty:
        yield "no table of seasons"
        return
    last = seasons["season"].max()
    shares = seasons.groupby("season")["mortality_share"].max()
    samples = pd.concat([stock.tables[name] for name in _SAMPLES])
    is_survey = samples["fleet"].isin(stock.fleets("survey"))
    fished = samples[~is_survey & samples["season"].notna()]
    yield from _named("fishing in more than one season", fished[fished["season"] != fishing])
    late = (samples["season"] > 1) | (samples["timing"] > 0)
    yield from _named("a survey after the start of the year", samples[is_survey & late])
    if fishing > last:
        yield f"fishing in season {fishing} of {last}"
    if stated.growth_season not in (None, last):
        yield "growth before the last season"
    if stated.recruitment_season not in (None, last):
        yield "recruitment before the last season"
    mating = stated.mating_season or fishing + 1
    if mating <= fishing or np.any(shares[(shares.index > fishing) & (shares.index < mating)] > 0):
        yield "mating at another time than just after the fishery"
