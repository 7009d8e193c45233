"""Groups of named arrays in a NetCDF-4 file, as xarray lays them out. It is slow to import."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

Variables = Mapping[str, tuple[tuple[str, ...], Any]]  # the dimensions and values of each
Groups = dict[str, dict[str, np.ndarray]]


def write_groups(
    path: Path, attributes: Mapping[str, Any], groups: Mapping[str, Variables]
) -> None:
    """Write a file. A variable that has the name of its one dimension gives its labels."""
    import h5netcdf
    import h5py

    with h5netcdf.File(path, "w") as file:
        file.attrs.update(attributes)
        for group_name, variables in groups.items():
            group = file.create_group(group_name)
            group.dimensions = {
                dimension: length
                for dimensions, values in variables.values()
                for dimension, length in zip(dimensions, np.shape(values), strict=True)
            }
            for name, (dimensions, values) in variables.items():
                array = np.asarray(values)
                is_text, is_flag = array.dtype.kind in "UO", array.dtype == bool
                stored = h5py.string_dtype() if is_text else np.int8 if is_flag else array.dtype
                variable = group.create_variable(name, dimensions, stored, array.astype(stored))
                if is_flag:
                    variable.attrs["dtype"] = "bool"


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
