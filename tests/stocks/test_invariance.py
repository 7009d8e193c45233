"""Irrelevant columns, sum rows and finer periods leave a stock as it is, or raise a message."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from ddecrab import IndexStock, InputError

SEEDS = st.integers(0, 2**32 - 1)
WORDS = st.text("bcdfghjkwxzéøжλ", min_size=4, max_size=8)
OTHER_THINGS = st.sampled_from(
    ["area", "effort", "tows", "hauls", "upper", "l95", "depth", "price", "vessels", "catch", "n"]
)
FITTING = st.sampled_from(["survey", "index", "biomass", "cpue", "abundance", "catch"])
NAMES = st.one_of(
    WORDS,
    st.tuples(FITTING, OTHER_THINGS | WORDS).flatmap(st.permutations).map("_".join),
)


def clean(rng):
    years = np.arange(2005, 2005 + rng.integers(4, 12))
    values = {"catch_t": rng.integers(500, 5000, len(years)), "cpue": rng.uniform(1, 9, len(years))}
    return pd.DataFrame({"year": years, **values})


def divided(frame, column, labels, rng):
    shares = rng.dirichlet(np.full(len(labels), 3), len(frame))
    return pd.concat(
        frame.assign(**{column: label, "catch_t": frame["catch_t"] * share})
        for label, share in zip(labels, shares.T, strict=True)
    )


def shuffled(frame, rng):
    return frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])]


def outcome(base, *frames):
    """Return "same" or "message", and fail on a stock that changed in silence."""
    try:
        stock = IndexStock.from_frames(*frames)
    except InputError:
        return "message"
    if stock.warnings:
        return "message"
    table = stock.by_year()
    assert list(table) == ["catch_kt", "cpue"]
    np.testing.assert_allclose(table, base[["catch_t", "cpue"]] / [1000, 1], rtol=1e-9)
    return "same"


@settings(max_examples=60)
@given(SEEDS, st.lists(NAMES, min_size=1, max_size=3, unique=True))
def test_irrelevant_columns(seed, names):
    rng = np.random.default_rng(seed)
    base = clean(rng)
    assert outcome(base, base) == "same"
    more = {name: rng.uniform(1, 900, len(base)) for name in names}
    outcome(base, shuffled(base.assign(**more), rng))


@settings(max_examples=60)
@given(
    SEEDS,
    st.sampled_from(["fleet", "gear", "pays", "sex"]) | WORDS,
    st.lists(WORDS, min_size=3, max_size=6, unique=True),
    st.sampled_from([None, "Total", "Gesamt", "all"]),
    st.sampled_from([3, 0, -1]),
    st.sampled_from([None, ("quarter", [1, 2, 3, 4]), ("month", [5, 6, 7])]),
)
def test_sum_rows(seed, column, labels, worded, decimals, periods):
    rng = np.random.default_rng(seed)
    base = clean(rng)
    whole = base[["year", "catch_t"]]
    whole = divided(whole, *periods, rng) if periods else whole
    total = whole.assign(**{column: worded or labels[0]}).round({"catch_t": decimals})
    landings = shuffled(pd.concat([divided(whole, column, labels[1:], rng), total]), rng)
    result = outcome(base, landings, base[["year", "cpue"]])
    assert result == "same" or not (worded and column == "fleet" and decimals >= 0)


@settings(max_examples=40)
@given(
    SEEDS,
    st.sampled_from([("quarter", 4), ("month", 12), ("fortnight", 26)]),
    st.sampled_from(["whole", "unfinished", "gap", "yearly totals"]),
)
def test_finer_periods(seed, period, fault):
    rng = np.random.default_rng(seed)
    base, (column, count) = clean(rng), period
    season = np.sort(rng.choice(count, rng.integers(2, min(count, 8) + 1), replace=False)) + 1
    rows = divided(base[["year", "catch_t"]], column, season, rng)
    if fault == "yearly totals":
        rows = pd.concat([rows, base[["year", "catch_t"]]])
    elif fault != "whole":
        year = base["year"].iloc[-1 if fault == "unfinished" else 1]
        rows = rows[(rows["year"] != year) | (rows[column] != season[-1])]
    result = outcome(base, shuffled(rows, rng), base[["year", "cpue"]])
    assert result == ("message" if fault in ("unfinished", "gap") else "same")
