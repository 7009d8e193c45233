"""fit.nc: a whole fit in one NetCDF file, with ArviZ's groups for the draws. It holds no code."""

import json
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ddecrab.errors import InputError
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.fit import Fit, Summary
from ddecrab.inference.methods import InferenceSettings
from ddecrab.models.catalogue import Choice, stored_entry
from ddecrab.models.loading import NEEDS_MODEL, chosen_model
from ddecrab.models.parameters.space import Space
from ddecrab.results.netcdf import Groups, Variables, read_groups, read_labels, write_groups
from ddecrab.results.records import (
    FORMAT_VERSION,
    damage_named,
    meanings,
    require_version,
    with_meanings,
)
from ddecrab.runtime.files import PathLike, json_text, lock_of
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.ownership import FIT, checksum_of
from ddecrab.settings import parse
from ddecrab.stocks import Stock, stock_type

GivenModel = Choice | PathLike | None  # a name, a `DelayModel`, or "FILE.py:NAME"
_ESTIMATE_ARRAYS = {
    "point": ("element",),
    "draws": ("chain", "draw", "element"),
    "covariance": ("element", "other_element"),
    "optima": ("optimum", "element"),
}
_ESTIMATE_FACTS = ("objective", "diagnostics", "problems", "warnings")


def _is_replaced(fit: Fit) -> bool:
    if fit.folder is None or not fit.checksum:
        return False
    file = fit.folder / FIT
    files = [file] if file.exists() else fit.folder.glob("*.nc")  # the user may have renamed it
    return fit.checksum not in map(checksum_of, files)


@contextmanager
def beside(fit: Fit) -> Iterator[Path]:
    """Yield the fit's folder for more results. No other run changes it until the block ends."""
    if fit.folder is None:
        raise InputError("This fit has no folder. Give one with out=.")
    with lock_of(fit.folder):
        if _is_replaced(fit):
            raise InputError(
                f"The fit in {fit.folder} has been replaced or removed, so these results of it "
                "were not written there. Run the command again on the fit that you want."
            )
        yield fit.folder


def write_fit(fit: Fit, path: Path) -> None:
    """Write everything from which ``load_fit`` makes the same fit again."""
    stock, estimate = fit.model.stock, fit.estimate
    arrays = {name: (dims, getattr(estimate, name)) for name, dims in _ESTIMATE_ARRAYS.items()}
    groups: dict[str, Variables] = {
        "estimate": {name: pair for name, pair in arrays.items() if pair[1] is not None}
        | {"element": (("element",), Space.of(fit.model.parameters).names)},
        "posterior": _dataset(fit.samples["posterior"], ("chain", "draw")),
        "sample_stats": _dataset(estimate.sample_stats, ("chain", "draw")),
        "status": _dataset(fit.samples["status"], ("sample",)),
        "mixing": _dataset(fit.samples["mixing"], ("reported_element",)),
    }
    for name, table in stock.tables.items():
        columns = {
            c: v.to_numpy() if v.dtype.kind in "fi" else v.to_numpy(str) for c, v in table.items()
        }
        groups[f"data/{name}"] = _dataset(columns if len(table) else {}, ("row",))
    for group, summaries in fit.outputs.items():
        stacked = {name: np.stack(summary) for name, summary in summaries.items()}
        dataset = _dataset(stacked, ("statistic",))
        groups[f"outputs/{group}"] = dataset | {"statistic": (("statistic",), Summary._fields)}

    described: dict[str, Any] = {
        "stock": {
            key: getattr(stock, key)
            for key in ("kind", "name", "facts", "settings", "notes", "warnings")
        },
        "settings": fit.model.settings.model_dump(mode="json"),
        "inference": fit.inference.model_dump(mode="json"),
        "estimate_facts": {name: getattr(estimate, name) for name in _ESTIMATE_FACTS},
        **{key: getattr(fit, key) for key in ("diagnostics", "problems", "warnings", "versions")},
    }
    said = [described, described["stock"], described["estimate_facts"]]
    attributes = {
        "format_version": FORMAT_VERSION,
        "messages": json_text([meaning for facts in said for meaning in meanings(facts)]),
        "model": fit.model_name,
        "preset": fit.preset,
        "method": fit.method,
        "engine": fit.model.engine,
        "seed": fit.seed,
    } | {key: json.dumps(value, default=_plain) for key, value in described.items()}
    write_groups(path, attributes, groups)


@double_precision()
def load_fit(source: PathLike | Fit, *, model: GivenModel = None) -> Fit:
    """Return the fit in a result folder, or in its fit.nc.

    A fit of your own model opens without it, but needs ``model`` to be projected, checked or swept.
    """
    fit = source if isinstance(source, Fit) else _read(source)
    if model is None or (model == fit.model_name and not fit.model.is_users):
        return fit
    if not fit.model.is_users:
        raise InputError(f"This is a fit of the model {fit.model_name}. Leave out --model.")
    if isinstance(kind := chosen_model(model), str):
        raise InputError(NEEDS_MODEL)
    return replace(fit, model=kind(fit.model.stock, fit.model.settings, fit.model.engine))


def runnable_fit(source: PathLike | Fit, model: GivenModel) -> Fit:
    """Return the fit, whose equations are about to be run."""
    fit = load_fit(source, model=model)
    if not fit.model.can_run:
        raise InputError(NEEDS_MODEL)
    if _is_replaced(fit):
        warnings.warn(f"{fit.folder} no longer holds this fit, so nothing is stored.", stacklevel=1)
        return replace(fit, folder=None)
    return fit


def _read(source: PathLike) -> Fit:
    given = Path(source).expanduser()
    path = given if given.is_file() else given / FIT
    if not path.is_file():
        raise InputError(f"{source} holds no {FIT}. Give a folder that `ddecrab fit` wrote.")
    with damage_named(f"{path} is damaged, or is not a ddecrab fit. Run the fit again."):
        checksum = checksum_of(path)  # first, so that a file replaced meanwhile cannot pass
        attributes, groups = read_groups(path)
        require_version(int(attributes["format_version"]), path)
        return _fit_in(attributes, groups, path, checksum)


def _fit_in(attributes: dict[str, Any], stored: Groups, path: Path, checksum: str) -> Fit:
    groups = {
        group: {unquote(name): array for name, array in arrays.items()}
        for group, arrays in stored.items()
    }

    def described(key: str) -> Any:
        return json.loads(attributes[key])

    entry = stored_entry(attributes["model"])
    settings = parse(entry.model_class.settings_type, described("settings"), str(path))
    messages = json.loads(attributes.get("messages", "[]"))
    facts = with_meanings(described("estimate_facts"), messages)
    said = with_meanings({key: described(key) for key in ("problems", "warnings")}, messages)
    stock = _stock_in(groups, with_meanings(described("stock"), messages))
    model = entry.build(stock, settings, attributes["engine"])
    arrays = _by_name(groups["estimate"], Space.of(model.parameters), path)
    return Fit(
        model=model,
        model_name=attributes["model"],
        preset=attributes["preset"],
        method=attributes["method"],
        seed=int(attributes["seed"]),
        inference=parse(InferenceSettings, described("inference"), str(path)),
        estimate=Estimate(**arrays, **facts, sample_stats=groups["sample_stats"]),
        outputs={
            group.removeprefix("outputs/"): {name: Summary(*x) for name, x in stacked.items()}
            for group, stacked in groups.items()
            if group.startswith("outputs/")
        },
        samples={group: groups[group] for group in ("posterior", "status", "mixing")},
        diagnostics=described("diagnostics"),
        **said,
        versions=described("versions"),
        folder=path.parent.resolve(),
        checksum=checksum,
    )


def _by_name(stored: dict[str, np.ndarray], space: Space, path: Path) -> dict[str, Any]:
    """Lay out a stored estimate as today's model does, matching its elements by their names.

    An element that the model has gained since must be a fixed one, and takes its fixed value.
    """
    names = read_labels(path, "estimate/element")
    if names == space.names:
        return stored
    places: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        places.setdefault(name, []).append(place)
    # A name that comes twice is matched in order, which is safe only if it still comes twice.
    counts = Counter(space.names)
    lost = [name for name in places if counts[name] != len(places[name])]
    is_new = np.array([name not in places for name in space.names])
    unknown = np.array(space.names)[is_new & space.free].tolist()
    if lost or unknown:
        what = f"no longer has {lost[0]} as it was" if lost else f"now estimates {unknown[0]} too"
        raise InputError(
            f"{path} holds the estimates of an earlier form of its model, which {what}. Run the "
            "fit again, or open it with the release that wrote it."
        )
    source = [places[name].pop(0) if name in places else 0 for name in space.names]
    arrays = {}
    for name, values in stored.items():
        if name == "covariance":
            arrays[name] = values[np.ix_(source, source)] * np.outer(~is_new, ~is_new)
        else:
            arrays[name] = np.where(is_new, space.start, values[..., source])
    return arrays


def _stock_in(groups: Groups, about: dict[str, Any]) -> Stock:
    kind = stock_type(about["kind"])
    tables = {name: table.frame(groups.get(f"data/{name}")) for name, table in kind.layout.items()}
    said: Any = {name: about.get(name, ()) for name in ("notes", "warnings")}
    return kind(about["name"], tables, about["facts"], about["settings"], **said)


def _dataset(arrays: Mapping[Any, np.ndarray], leading: tuple[str, ...]) -> dict[str, Any]:
    variables = {}
    for name, values in arrays.items():
        safe = quote(name, safe="")  # names can come from users' fleets, and NetCDF forbids "/"
        own = (f"{safe}_dim_{i}" for i in range(np.ndim(values) - len(leading)))
        variables[safe] = ((*leading, *own), values)
    return variables


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()
