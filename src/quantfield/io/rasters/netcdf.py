"""NetCDF files, in the classic formats and in NetCDF-4 with its groups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from quantfield.errors import InputError
from quantfield.io.rasters.band import RasterBand
from quantfield.io.rasters.labelled import labelled_bands

_UNDECODED: Any = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}


def netcdf_bands(path: Path, stack: ExitStack) -> list[RasterBand]:
    """The variables of every group of a file, which stays open as long as `stack`."""
    import netCDF4

    file = stack.enter_context(netCDF4.Dataset(path.resolve()))
    # The library reads zeros past the end of a file in the classic formats.
    if file.data_model.startswith("NETCDF3") and path.stat().st_size < _least_size(file):
        raise InputError("it is cut short. Download or export it again.")
    return labelled_bands(list(_groups(file, None)), str(path))


def _groups(group: Any, parent: Any) -> Iterator[Any]:
    import xarray

    data = xarray.open_dataset(xarray.backends.NetCDF4DataStore(group), cache=False, **_UNDECODED)
    data = data if parent is None else _inheriting(data, parent)
    yield data
    for child in group.groups.values():
        yield from _groups(child, data)


def _inheriting(data: Any, parent: Any) -> Any:
    """A group with the axes and grid mappings of the one that holds it."""
    shared = {
        name: variable
        for name, variable in parent.variables.items()
        if name not in data.variables
        and variable.ndim < 2
        and all(data.sizes.get(axis, size) == size for axis, size in variable.sizes.items())
    }
    return data.assign_coords(shared)


def _least_size(file: Any) -> int:
    """The bytes that the classic formats' specification gives a file with no spare room."""
    count = 8 if file.data_model == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8

    def counted(value: Any) -> int:
        size = len(value) if isinstance(value, str) else np.asarray(value).nbytes
        return count + size + -size % 4

    def listed(attributes: Mapping[str, Any]) -> int:
        return 4 + count + sum(counted(k) + 4 + counted(v) for k, v in attributes.items())

    size = 12 + 3 * count + listed(file.__dict__)
    size += sum(counted(name) + count for name in file.dimensions)
    for name, variable in file.variables.items():
        size += counted(name) + count * (2 + variable.ndim) + listed(variable.__dict__) + 4 + offset
        size += int(variable.size) * variable.dtype.itemsize
    return int(size)
