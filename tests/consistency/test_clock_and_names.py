"""The rows of the table that need stocks of their own. Every delay model joins them."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.models.catalogue import build_model, entry_of, model_names
from ddecrab.models.harvest import Harvest
from ddecrab.models.outputs import flat
from ddecrab.stocks.areas import areas_of

YEARS = np.arange(1900, 2020)
DELAY_MODELS = [name for name in model_names() if "native" in entry_of(name).model_class.engines]
SEASONS = {
    "at the census": [0.25, 0.75],
    "around the census": [0.745, 0.755],
    "at the year's ends": [0.003, 0.998],
    "into the next year": [0.9, 1.2],
    "daily": np.arange(200, 320) / 365,
}


def renewed(u, past, forcing, p):
    return [p.a * (1 - u.b) - 0.2 * u.b * past(0.5).b]


OWN = ddecrab.DelayModel(renewed, states=["b"], parameters={"a": 0.7}, surveys={"biomass": "b"})


@jax.jit
def past_and_future(model, params, catch_kt):
    every_year = np.ones(3)
    harvest = Harvest(catch_kt * every_year, every_year < 0, 1.0, every_year)
    return flat(model.series(params, 1.0)), model.project(params, harvest, None)


CASES = [(name, "around the census") for name in DELAY_MODELS] + [("own", x) for x in SEASONS]


@pytest.mark.parametrize(("name", "season"), CASES)
def test_a_stock_in_equilibrium_stays_there_whatever_the_dates(name, season, example):
    dates, catch_kt = np.array(SEASONS[season]), 0.3
    landings = {"time": np.add.outer(YEARS, dates).ravel(), "year": np.repeat(YEARS, len(dates))}
    landings["weight_kt"] = catch_kt / len(dates)
    indices = example.tables["indices"].query("year <= 2019")
    given = {
        "landings": landings,
        "indices": indices,
        "weights": {"time": [2000], "weight_kg": 0.5},
    }
    stock = replace(example, tables={k: x.frame(given.get(k)) for k, x in example.layout.items()})
    model = build_model(OWN if name == "own" else name, stock)
    params = model.starts(np.random.default_rng(0))[0]
    if np.ndim(params["K"]) == 0:
        params["K"] = model.parameters["K"].start  # which the catch matters to

    past, future = jax.device_get(past_and_future(model.ready_to_project(3), params, catch_kt))

    last_kt = past["biomass_kt"][-1]
    assert past["biomass_kt"][-2] == pytest.approx(last_kt, rel=1e-4)  # it has settled
    np.testing.assert_allclose(future.biomass_kt, last_kt, rtol=2e-4)
    if season != "daily":  # whose merged landings end a few days sooner
        np.testing.assert_allclose(future.fishing_mortality, past["fishing_mortality"][-2], 2e-4)


@pytest.mark.slow
def test_the_names_of_areas_change_nothing():
    stock, names = ddecrab.load_stock("example-ecosystem", "all"), {"north": "z", "south": "a"}
    tables = {k: x.assign(area=x["area"].map(names)) for k, x in stock.tables.items()}
    facts = {"areas": {names[name]: own for name, own in stock.facts["areas"].items()}}
    settings = {"ecosystem": stock.settings["ecosystem"] | {"movement": [{"between": ["z", "a"]}]}}
    renamed = replace(stock, tables=tables, facts=facts, settings=settings)

    results = []
    for own in (stock, renamed):
        model = build_model("ecosystem", own)
        params = model.starts(np.random.default_rng(0))[0]
        future = past_and_future(model.ready_to_project(3), params, 8.0)[1]
        results.append(pd.DataFrame(future.fishable_kt, columns=list(areas_of(own))))
    first, second = results[0].rename(columns=names), results[1]
    pd.testing.assert_frame_equal(first, second[first.columns], rtol=1e-6)


def test_a_state_that_nothing_uses_changes_no_projection(example):
    def with_tally(u, past, forcing, p):
        return [*renewed(u, past, forcing, p), 0.01 * u.b - u.tally]

    prior = {"dist": "lognormal", "median": 0.7, "sd": 0.3}
    shared = {"surveys": {"biomass": "b"}}
    models = [
        ddecrab.DelayModel(renewed, states=["b"], parameters={"a": prior, "u0": 0.8}, **shared),
        ddecrab.DelayModel(
            with_tally, states=["b", "tally"], parameters={"a": prior, "u0": [0.8, 0]}, **shared
        ),
    ]
    fits = [ddecrab.fit(example, model=x, method="mle", progress=False) for x in models]
    first, second = (ddecrab.project(x, years=3, draws=64, progress=False).table for x in fits)
    pd.testing.assert_frame_equal(first, second, rtol=1e-4)
