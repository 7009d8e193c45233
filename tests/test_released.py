"""Every name, argument, flag, setting and parameter of each release must keep working.

Each file in released/ lists those of one commit. In its calls, "*" marks an argument that is given
by keyword only, and "=" one that has a default. Its files give the columns of each table, the keys
of each JSON file, and the quantities of each long table. A later release may add to any of these.
"""

import inspect
import json
import re
from functools import cache, reduce
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import ddecrab
import ddecrab.cli
from ddecrab.cli.app import app
from ddecrab.models.catalogue import build_model
from ddecrab.reporting.folder import write_results
from ddecrab.verbs.request import Request

FILES = sorted((Path(__file__).parent / "released").glob("*.json"))
RELEASES = [json.loads(file.read_text()) for file in FILES]


def each(part):
    """Return what the releases list under this heading. What several share is tested once."""
    items = []
    for release in RELEASES:
        items += [item for item in release.get(part, {}).items() if item not in items]
    return [pytest.param(*item, id=item[0]) for item in items]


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


@pytest.mark.parametrize("name", dict.fromkeys(name for own in RELEASES for name in own["models"]))
def test_presets_settings_and_parameters_keep_their_names(name, published):
    releases = [release for release in RELEASES if name in release["models"]]
    latest = releases[-1]["models"][name]
    stock, model = ddecrab.load_stock(latest["stock"]), latest.get("model", name)

    @cache
    def parameters_of(preset):
        return set(build_model(model, stock, preset, engine="jax").parameters)

    for release in releases:
        then = release["models"][name]
        for preset, parameters in then["parameters"].items():
            assert set(parameters.split()) <= parameters_of(preset), preset
        # Every setting at once, as a user's file may give them, over a preset with other values.
        config = then["settings"] | release["inference"]
        request = Request.of(stock, None, model, list(then["parameters"])[-1], config)
        assert request.inference().sampler.draws == config["sampler"]["draws"]
        if then["settings"]:
            assert set(then["parameters"]["default"].split()) <= set(
                request.model("jax").parameters
            )


def run_every_verb(root):
    """Write one result of each verb under ``root``, and return the objects by their kind."""
    quiet, alone = {"progress": False}, {"workers": 1, "progress": False}
    fit = ddecrab.fit("example", model="logistic-dde", method="mle", out=root / "fit", **quiet)
    given = {"parameters": {"K": 5, "r": 1.2}}
    survey = pd.Series([9.0, 11, 10, 8, 7, 9], index=range(2015, 2021), name="biomass_kt")
    (root / "size-fit").mkdir()
    write_results(
        ddecrab.load_fit(Path(__file__).parent / "stored/format-1-gmacs"), root / "size-fit"
    )
    results = {
        "fit": fit,
        "model": fit.model,
        "stock": fit.model.stock,
        "simulation": ddecrab.simulate(
            "example", model="logistic-dde", config=given, engine="native", out=root / "simulate"
        ),
        "projection": ddecrab.project(fit, years=2, draws=10, **quiet),
        "evaluation": ddecrab.evaluate(fit, rule="rate=0.2", years=2, replicates=10, **alone),
        "finding": ddecrab.check(fit, retro=1, hindcast=2, priors=True, **alone)["runs"],
        "sweep": ddecrab.sweep(fit, out=root / "sweep", **alone),
        "tier4": ddecrab.tier4(survey, m=0.3, out=root / "tier4", **quiet),
    }
    ddecrab.report(fit, fit, out=root / "comparison")
    ddecrab.project([fit, fit], years=2, draws=20, out=root / "pooled", **quiet)
    ddecrab.data("export", "example", out=root / "export")
    return results


def layout_of(root):
    """Return the columns, quantities or keys of each file under ``root``."""

    def keys(table, prefix=""):
        for key, value in table.items():
            yield prefix + key
            # Tables are also files of their own, and weights go by the names of fits.
            if isinstance(value, dict) and key not in ("tables", "weights"):
                yield from keys(value, f"{prefix}{key}.")

    layout = {}
    for path in sorted(root.rglob("[!.]*.*")):
        # The folder of a check is named by a digest of its options.
        name = re.sub(r"-[0-9a-f]{8}/", "/", path.relative_to(root).as_posix())
        if path.suffix == ".csv":
            table = pd.read_csv(path)
            quantities = (
                table["quantity"].unique() if "time" in table and "quantity" in table else []
            )
            layout[name] = [*table.columns, *(f"quantity={own}" for own in quantities)]
        elif path.suffix == ".json":
            layout[name] = list(keys(json.loads(path.read_text(encoding="utf-8"))))
        elif path.suffix != ".npz":  # finished jobs are ours alone
            layout[name] = []
    return layout


@pytest.fixture(scope="module")
def written(tmp_path_factory, unpainted):
    root = tmp_path_factory.mktemp("results")
    return run_every_verb(root), layout_of(root)


@pytest.mark.parametrize(("kind", "names"), each("attributes"))
def test_results_keep_their_attributes(kind, names, written):
    assert not [name for name in names.split() if not hasattr(written[0][kind], name)]


@pytest.mark.parametrize(("file", "names"), each("files"))
def test_result_files_keep_their_columns_and_keys(file, names, written):
    assert not [name for name in names if name not in written[1][file]]
    assert file in written[1]
