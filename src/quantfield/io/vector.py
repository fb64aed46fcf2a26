"""GeoPackage, Shapefile, GeoJSON and Parquet: files whose columns already have types."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quantfield.data.crs import crs_text, full_turn, is_geographic, is_mislabelled
from quantfield.errors import InputError, notify, require_extra
from quantfield.io.antimeridian import in_one_piece
from quantfield.io.archives import unpacked
from quantfield.io.cells import clean_names, clean_text, is_named, numeric_codes
from quantfield.io.options import OptionNeededError, ReadOptions, check_table_size
from quantfield.io.plain_paths import plain_source
from quantfield.wording import option

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def read_parquet(path: Path) -> pd.DataFrame:
    """Read Parquet; GeoParquet comes back with its geometry."""
    parquet = require_extra("pyarrow.parquet", "files")
    with open(path, "rb") as stream:
        description = parquet.read_metadata(stream)
        check_table_size(description.num_rows, description.num_columns)
        if b"geo" in (description.metadata or {}):
            frame: pd.DataFrame = require_extra("geopandas", "geo").read_parquet(stream)
        else:
            frame = pd.read_parquet(stream)
    return frame.reset_index(drop=not any(frame.index.names))


def read_layer(path: Path, layer: str | None, encoding: str | None = None) -> Any:
    """Read the named layer of a vector file, or its only one, as a GeoDataFrame."""
    require_extra("geopandas", "geo")
    pyogrio = require_extra("pyogrio", "geo")
    with ExitStack() as stack:
        with open(path, "rb") as stream:
            is_zipped = stream.read(2) == b"PK"
        opened = unpacked(path, _SHAPEFILE_PARTS) if is_zipped else plain_source(path)
        source = stack.enter_context(opened)
        _check_shapefiles(source)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")  # GDAL's remarks on extensions and measured geometries.
        layers = [name for name, _ in pyogrio.list_layers(source) if name != "layer_styles"]
        if (layer is None and len(layers) != 1) or (layer is not None and layer not in layers):
            raise OptionNeededError(
                f"its layers are: {', '.join(layers) or 'none'}. Pick one with {option('layer')}.",
                "layer",
            )
        layer = layer or layers[0]
        info = pyogrio.read_info(source, layer=layer)
        check_table_size(info["features"], len(info["fields"]) + 2)
        read = partial(pyogrio.read_dataframe, source, layer=layer, encoding=encoding)
        frame = read()
        for name, kind in zip(info["fields"], info["dtypes"], strict=True):
            if kind == "int64" and frame[name].dtype.kind == "f":
                frame[name] = _whole_numbers(frame[name], read)
    if info["driver"] == "GeoJSON":
        _check_features(path, len(frame))
    # GDAL calls a GeoJSON file degrees whenever it states no CRS.
    if info["driver"] == "GeoJSON" and is_mislabelled(crs_text(frame.crs), _corners(frame)):
        notify(f"The coordinates of {path.name} are not degrees, so it is read as having no CRS.")
        return frame.set_crs(None, allow_override=True)
    return frame


def _check_shapefiles(source: Path) -> None:
    """Name the part that a Shapefile was sent without. `source` is a file or a folder of them."""
    for shapes in source.iterdir() if source.is_dir() else [source]:
        for suffix in (".shx", ".dbf") if shapes.suffix.lower() == ".shp" else ():
            if any(shapes.with_suffix(case).exists() for case in (suffix, suffix.upper())):
                continue
            lack = f"{shapes.stem}{suffix} is not beside {shapes.name}"
            if suffix == ".shx":
                raise InputError(f"{lack}. A Shapefile is several files: keep them together.")
            notify(f"{lack}, so the shapes have no columns.")


def _check_features(path: Path, read: int) -> None:
    """Refuse a GeoJSON file of which GDAL skipped a feature, as it does if its type is misspelt."""
    with open(path, "rb") as stream:
        # A count that is quick, and nearly always right, spares parsing the file again.
        pieces = iter(partial(stream.read, 2**24), b"")
        if sum((piece + stream.readline(2**16)).count(b'"geometry"') for piece in pieces) <= read:
            return
    try:
        features = json.loads(path.read_text("utf-8-sig", "replace")).get("features", ())
    except ValueError:  # GDAL forgives more than JSON does.
        return
    for number, feature in enumerate(features if len(features) > read else (), 1):
        if isinstance(feature, dict) and feature.get("type") != "Feature":
            raise InputError(
                f"its feature {number:,} has the type {feature.get('type')!r}, where GeoJSON "
                "needs 'Feature'. Correct it."
            )


def _whole_numbers(column: pd.Series, read: Callable[..., pd.DataFrame]) -> pd.Series:
    """A column of integers with gaps, which pyogrio gives as floats, with no digit lost."""
    if not column.abs().max() >= 2**53:
        return column
    quoted = str(column.name).replace('"', '""')
    filled = read(columns=[column.name], read_geometry=False, where=f'"{quoted}" IS NOT NULL')
    return filled[column.name].astype("Int64").set_axis(column.dropna().index).reindex(column.index)


def _corners(frame: Any) -> np.ndarray:
    return np.asarray(frame.geometry.bounds)[:, :2]


def tidy(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """A plain frame with clean names, the user's missing codes blank, and points as x and y."""
    if not len(frame):
        raise InputError("it has no rows. Check that the export finished.")
    geometry = geometry_of(frame)
    table = pd.DataFrame(frame if geometry is None else frame.drop(columns=geometry.name))
    table.columns = pd.Index(clean_names(table.columns))
    table = pd.DataFrame({name: _tidy_column(table[name], options) for name in table.columns})
    if geometry is not None:
        return with_positions(table, geometry)
    table.attrs = {key: value for key, value in frame.attrs.items() if key == "crs"}
    return table


def geometry_of(frame: pd.DataFrame) -> Any:
    """The active geometry of a GeoDataFrame, or None."""
    active = getattr(type(frame), "active_geometry_name", None) and frame.active_geometry_name
    return frame[active] if active else None


def with_positions(table: pd.DataFrame, geometry: Any) -> pd.DataFrame:
    """Put a geometry's positions first as `x` and `y`, and its CRS in `attrs`."""
    shapely = require_extra("shapely", "geo")
    shapes, crs = np.array(geometry), crs_text(geometry.crs)
    if (shapely.get_dimensions(shapes) > 0).any() or (shapely.get_num_geometries(shapes) > 1).any():
        notify("Features that are not single points are placed at their centroids.")
        if is_geographic(crs):
            for index, shape in in_one_piece(shapes, full_turn(crs)).items():
                shapes[index] = shape
    points = np.where(shapely.get_type_id(shapes) == 0, shapes, shapely.centroid(shapes))
    points[shapely.is_empty(points)] = None
    if absent := np.count_nonzero(shapely.is_missing(points)):
        notify(f"{absent:,} feature(s) have no readable geometry, so their x and y are missing.")
    positions = {"x": shapely.get_x(points), "y": shapely.get_y(points)}
    if shapely.has_z(points).any():
        positions["geometry_z"] = shapely.get_z(points)
    for name in list(table.columns):
        position = positions.get(str(name).casefold())
        if position is None:
            continue
        values = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
        if np.allclose(values, position, rtol=1e-9, atol=0, equal_nan=True):
            table = table.drop(columns=name)
        else:
            notify(f"The column {name!r} differs from the geometry; it is now {name}_attribute.")
            table = table.rename(columns={name: f"{name}_attribute"})
    result = pd.concat([pd.DataFrame(positions), table.reset_index(drop=True)], axis=1)
    result.attrs = {"geometry_columns": ["x", "y"]}
    if crs:
        result.attrs["crs"] = crs
    return result


def _tidy_column(column: pd.Series, options: ReadOptions) -> pd.Series:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if is_named(str(column.name), options.text):
        return column.astype(object).map(str, na_action="ignore")
    if kind == "string":
        text = column.map(clean_text, na_action="ignore")
        return text.mask(text.isin(["", *options.missing]))
    if kind == "date":
        return pd.to_datetime(column)
    if kind == "decimal":
        column = column.astype(float)
    if options.missing and pd.api.types.is_numeric_dtype(column):
        return column.mask(column.isin(numeric_codes(options.missing)))
    return column
