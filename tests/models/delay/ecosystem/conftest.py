from dataclasses import replace

import numpy as np
import pytest

import ddecrab
from ddecrab.models.catalogue import build_model


@pytest.fixture(scope="session")
def linked():
    return ddecrab.load_stock("example-ecosystem")


@pytest.fixture(scope="session")
def north():
    return ddecrab.load_stock("example-ecosystem", "north")


@pytest.fixture(scope="session")
def build():
    """Return a function that gives a model, and its start with some parameters changed."""

    def built(stock, config=None, engine=None, preset="default", **values):
        model = build_model("ecosystem", stock, preset, config=config, engine=engine)
        start = model.starts(np.random.default_rng(0))[-1]
        return model, {name: 0 * x + values.get(name, x) for name, x in start.items()}

    return built


@pytest.fixture(scope="session", params=["default", "first"])
def preset(request):
    return request.param


@pytest.fixture(scope="session")
def with_table():
    return lambda stock, **tables: replace(stock, tables={**stock.tables, **tables})
