"""The values of a variable, as the NetCDF and CF conventions mean them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.errors import InputError

_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_NUMERIC = ("scale_factor", "add_offset", "missing_value", "valid_range", "valid_min", "valid_max")


class DecodedVariable:
    """An xarray Variable, whether or not xarray has decoded it already.

    xarray applies fill values and packing, but neither a type's default fill value nor a valid
    range. Those are in stored units, so they go through the same unpacking as the values.
    """

    def __init__(self, variable: Any) -> None:
        import netCDF4

        variable = _with_numbers(variable)
        self._variable = _decoded(variable)
        described = {**variable.encoding, **variable.attrs}
        self._stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
        self._packing = {name: described[name] for name in _PACKING if name in described}
        self._fills = [float(described["nodata"])] if described.get("nodata") is not None else []
        # Every byte is a valid value, unless the file says otherwise.
        if described.get("_FillValue") is None and self._stored.itemsize > 1:
            default = netCDF4.default_fillvals.get(self._stored.str[1:])
            self._fills += [] if default is None else [self._unpacked(default)]
        # A code may be declared in double precision for values that are stored in single.
        if self._stored.kind == "f":
            self._fills += map(self._unpacked, np.ravel(described.get("missing_value", [])))
        low, high = described.get("valid_range", map(described.get, ("valid_min", "valid_max")))
        self._low, self._high = -np.inf, np.inf
        for limit, is_low in ((low, True), (high, False)):
            if limit is not None:
                self._limit_to(limit, is_low)

    def _limit_to(self, limit: Any, is_low: bool) -> None:
        is_packed = "scale_factor" in self._packing or "add_offset" in self._packing
        if self._stored.kind == "f" or np.asarray(limit).dtype.kind != "f":
            is_low ^= bool(self._packing.get("scale_factor", 1) < 0)
            limit = self._unpacked(limit)
        elif is_packed:  # A range of the unpacked type is in unpacked units, to their rounding.
            slack = abs(float(self._packing.get("scale_factor", 1))) / 2
            limit = float(limit) + (-slack if is_low else slack)
        self._low, self._high = (limit, self._high) if is_low else (self._low, limit)

    def _unpacked(self, value: Any) -> float:
        import xarray

        stored = np.asarray(value).reshape(())
        if self._stored.kind in "iu" and "_Unsigned" not in self._packing:
            stored = np.asarray(np.clip(int(stored), *_ends(self._stored)))
        with np.errstate(over="ignore"):
            packed = xarray.Variable((), stored.astype(self._stored), self._packing)
            return float(_decoded(packed).to_numpy())

    def read(self, window: Mapping[str, Any], dimensions: tuple[str, str]) -> Floats:
        """Part of the variable, on these dimensions, with NaN where there is no valid value."""
        with np.errstate(over="ignore"):
            part = self._variable.isel(window).load().transpose(*dimensions)
        values = np.array(part.to_numpy(), dtype=np.float64)
        if np.isfinite([self._low, self._high]).any():
            values[(values < self._low) | (values > self._high)] = np.nan
        for fill in self._fills:
            values[values == fill] = np.nan
        return values


def class_names(attributes: Mapping[str, Any]) -> dict[float, str] | None:
    """The name of each class, for a variable that is marked as holding classes."""
    if "flag_values" not in attributes:
        return None
    codes, names = np.ravel(attributes["flag_values"]), str(attributes.get("flag_meanings", ""))
    if codes.dtype.kind not in "iuf":
        return {}
    return dict(zip(codes.astype(float).tolist(), names.split(), strict=False))


def _with_numbers(variable: Any) -> Any:
    """The variable, with numbers for the attributes that a program wrote as text."""
    variable = variable.copy(deep=False)
    for described in (variable.attrs, variable.encoding):
        for name in _NUMERIC:
            if not isinstance(text := described.get(name), str):
                continue
            words = re.findall(r"[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?", text)
            numbers = [int(w) if w.lstrip("+-").isdigit() else float(w) for w in words]
            if not numbers:  # Such as "none".
                del described[name]
            elif name != "missing_value" and len(numbers) != 1 + (name == "valid_range"):
                raise InputError(f"its {name} is {text!r}, which cannot be applied. Correct it.")
            else:
                described[name] = numbers[0] if len(numbers) == 1 else np.array(numbers)
    return variable


def _ends(kind: np.dtype) -> tuple[int, int]:
    return int(np.iinfo(kind).min), int(np.iinfo(kind).max)


def _decoded(variable: Any) -> Any:
    import xarray

    # xarray refuses an attribute that its own notes on the encoding repeat.
    bare = variable.copy(deep=False)
    bare.encoding = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)
        return xarray.decode_cf(
            xarray.Dataset({"values": bare}),
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
        ).variables["values"]
