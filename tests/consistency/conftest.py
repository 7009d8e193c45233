"""Every model of the catalogue and a user's own, by every method, on the first stock that it takes.

A new model joins by being in the catalogue. Its tests are those of test_table.py.
"""

import runpy
from functools import cache
from pathlib import Path

import pytest

import ddecrab
from ddecrab.models.catalogue import build_model, model_names
from ddecrab.models.loading import chosen_model

TESTS = Path(__file__).parents[1]
# Short chains: these tests ask that results agree with the draws, whatever those are.
SHORT = {"sampler": {"chains": 4, "warmup": 100, "draws": 100, "extensions": 0, "retries": 0}}
STOCKS = [
    lambda: ddecrab.load_stock("example"),
    lambda: ddecrab.load_stock("example-ebs"),
    lambda: ddecrab.load_fit(TESTS / "stored/format-1-gmacs").model.stock,
    lambda: runpy.run_path(str(TESTS / "models/size/research/conftest.py"))["Truth"]().stock(),
    lambda: ddecrab.load_stock("example-species"),
]
STOCKS = list(map(cache, STOCKS))
MODELS = {name: name for name in model_names()}
MODELS["own"] = chosen_model(str(TESTS / "stored/format-1-own/model.py"))
MODELS["species"] = chosen_model(str(TESTS / "stored/format-1-species/model.py"))


@cache
def prepared(name):
    for stock in STOCKS:
        try:
            return build_model(MODELS[name], stock(), engine="jax")
        except ddecrab.InputError:
            continue
    raise AssertionError(f"{name} takes none of the stocks. Add one that it does to STOCKS.")


def pytest_generate_tests(metafunc):
    if "fit" in metafunc.fixturenames:
        cases, searched = [], [name for name in MODELS if prepared(name).methods[0] == "mle"]
        for name in MODELS:
            for method in prepared(name).methods:
                # These have hundreds of parameters, so the quick tests take only the first.
                is_slow = name in searched and (name, method) != (searched[0], "mle")
                is_slow |= (name, method) == ("species", "mle")
                marks = [pytest.mark.slow] if is_slow else []
                cases.append(pytest.param((name, method), id=f"{name}-{method}", marks=marks))
        metafunc.parametrize("fit", cases, indirect=True, scope="module")


@pytest.fixture(scope="module")
def fit(request):
    name, method = request.param
    stock = prepared(name).stock
    return ddecrab.fit(stock, model=MODELS[name], method=method, config=SHORT, progress=False)
