"""Groups of named arrays in a NetCDF-4 file, through h5py, which is much the quickest way."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

Variables = Mapping[str, tuple[tuple[str, ...], Any]]  # the dimensions and values of each
Groups = dict[str, dict[str, np.ndarray]]
_NO_LABELS = "This is a netCDF dimension but not a netCDF variable."  # the format's own marker


def write_groups(
    path: Path, attributes: Mapping[str, Any], groups: Mapping[str, Variables]
) -> None:
    """Write a file. A variable that has the name of its one dimension gives its labels."""
    import h5py

    content = io.BytesIO()  # HDF5 crashes if a write of its own fails, as on a full disk
    with h5py.File(content, "w", track_order=True) as file:
        file.attrs.update(attributes)
        for group_name, variables in groups.items():
            group = file
            for part in group_name.split("/"):
                group = group[part] if part in group else group.create_group(part, track_order=True)
            _write_variables(group, variables)
    path.write_bytes(content.getbuffer())


def _write_variables(group: Any, variables: Variables) -> None:
    import h5py

    lengths, datasets = dict[str, int](), {}
    for name, (dimensions, values) in variables.items():
        array = np.asarray(values)
        is_text, is_flag = array.dtype.kind in "UO", array.dtype == bool
        stored = h5py.string_dtype() if is_text else np.int8 if is_flag else array.dtype
        datasets[name] = group.create_dataset(name, data=array.astype(stored))
        if is_flag:
            datasets[name].attrs["dtype"] = "bool"
        lengths |= dict(zip(dimensions, array.shape, strict=True))
    for name, length in lengths.items():
        if name not in variables:
            datasets[name] = group.create_dataset(name, (length,), "f4")
        datasets[name].make_scale(name if name in variables else f"{_NO_LABELS}{length:10}")
    for name, (dimensions, _) in variables.items():
        for axis, dimension in enumerate(dimensions if name not in lengths else ()):
            datasets[name].dims[axis].attach_scale(datasets[dimension])


def read_labels(path: Path, dimension: str) -> list[str]:
    """Return the labels of one dimension, given as "group/name"."""
    import h5py

    with h5py.File(path, "r") as file:
        return list(file[dimension].asstr()[()])


def read_groups(path: Path) -> tuple[dict[str, Any], Groups]:
    """Return a file's attributes, and the arrays of each group by its path, less any labels."""
    import h5py

    def values(dataset: Any) -> np.ndarray:
        if h5py.check_string_dtype(dataset.dtype):
            return np.asarray(dataset.asstr()[()], str)
        array = np.asarray(dataset[()])
        return array.astype(bool) if dataset.attrs.get("dtype") == "bool" else array

    def collect(group: Any) -> None:
        own = groups.setdefault(group.name.lstrip("/"), {})
        for name, item in group.items():
            if isinstance(item, h5py.Group):
                collect(item)
            elif isinstance(item, h5py.Dataset) and not item.is_scale:
                own[name.removeprefix("_nc4_non_coord_")] = values(item)

    groups: Groups = {}
    with h5py.File(path, "r") as file:
        collect(file)
        return {name: np.asarray(value).item() for name, value in file.attrs.items()}, groups
