"""Every name, argument, flag, setting and parameter of each release must keep working.

Each file in released/ lists those of one commit. In its calls, "*" marks an argument that is given
by keyword only, and "=" one that has a default.
"""

import inspect
import json
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

import ddecrab
import ddecrab.cli
from ddecrab.cli.app import app
from ddecrab.models.catalogue import build_model
from ddecrab.verbs.request import Request

FILES = sorted((Path(__file__).parent / "released").glob("*.json"))
RELEASES = [json.loads(file.read_text()) for file in FILES]


def each(part):
    return [pytest.param(*item, id=item[0]) for own in RELEASES for item in own[part].items()]


@pytest.mark.parametrize(("module", "names"), each("names"))
def test_names_are_still_there(module, names):
    assert not [name for name in names.split() if not hasattr(import_module(module), name)]


@pytest.mark.parametrize(("place", "arguments"), each("calls"))
def test_calls_bind_as_they_did(place, arguments):
    module, name = place.split(":")
    signature = inspect.signature(reduce(getattr, name.split("."), import_module(module)))
    words = arguments.split()

    def bound(chosen):
        by_position = [word.rstrip("=") for word in chosen if not word.startswith("*")]
        by_keyword = {word.strip("*="): word.strip("*=") for word in chosen if word.startswith("*")}
        return signature.bind(*by_position, **by_keyword).arguments

    assert bound(words) == {word.strip("*="): word.strip("*=") for word in words}
    bound([word for word in words if not word.endswith("=")])  # nothing new is required


@pytest.mark.parametrize(("command", "flags"), each("flags"))
def test_flags_are_still_taken(command, flags):
    taken = {name for one in app[command].assemble_argument_collection() for name in one.names}
    assert set(flags.split()) <= taken


@pytest.mark.parametrize(("name", "then"), each("models"))
def test_presets_settings_and_parameters_keep_their_names(name, then, published):
    stock = ddecrab.load_stock(then["stock"])

    for preset, parameters in then["parameters"].items():
        assert list(build_model(name, stock, preset, engine="jax").parameters) == parameters.split()
    # Every setting at once, as a user's file may give them, over a preset that has other values.
    config = then["settings"] | RELEASES[0]["inference"]
    request = Request.of(stock, None, name, list(then["parameters"])[-1], config)
    assert request.inference().sampler.draws == config["sampler"]["draws"]
    assert set(then["parameters"]["default"].split()) <= set(request.model("jax").parameters)


def test_results_keep_their_attributes():
    quick = {"model": "logistic-dde", "method": "mle", "progress": False}
    fit = ddecrab.fit("example", **quick)
    results = {
        "converged problems warnings notes parameters series within_year advice diagnostics "
        "summary samples folder": fit,
        "numpyro_model terms": fit.model,
        "name tables facts notes describe by_year": fit.model.stock,
        "series within_year parameters engine warnings": ddecrab.simulate("example"),
        "table largest_catch_kt assumptions notes": ddecrab.project(fit, draws=10, progress=False),
        "passed verdict threshold values tables notes": ddecrab.check(fit, retro=1)["runs"],
        "table indices finding folder": ddecrab.sweep(fit, progress=False),
    }
    for names, result in results.items():
        assert not [name for name in names.split() if not hasattr(result, name)]
