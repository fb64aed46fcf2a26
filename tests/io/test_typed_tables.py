"""Workbooks, Parquet and GIS files give the table that a CSV would."""

import datetime

import numpy as np
import pandas as pd
import pytest

from quantfield.errors import InputError, Notice
from quantfield.io import read_table

pytestmark = pytest.mark.filterwarnings("ignore::quantfield.errors.Notice")

TABLE = pd.DataFrame(
    {
        "x": [181072.5, 181025.0],
        "y": [333611.0, 333558.25],
        "zinc": [1.234, np.nan],
        "site": ["007", "é"],
    }
)


def workbook(path, **sheets):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def points():
    geopandas = pytest.importorskip("geopandas")
    geometry = geopandas.points_from_xy(TABLE["x"], TABLE["y"])
    return geopandas.GeoDataFrame(TABLE[["zinc", "site"]], geometry=geometry, crs=28992)


def test_workbook_with_a_title_notes_and_typed_numbers(tmp_path):
    rows = [
        ["Soil survey"],
        [],
        [" x", "y", "zinc", "site", "day"],
        [181072.5, 333611, 1.234, "007", datetime.date(2024, 2, 1)],
        [181025, "333558,25", "n/a", "é", datetime.datetime(2024, 2, 2, 10, 30)],
    ]
    workbook(tmp_path / "a.xlsx", Notes=[["Sampled by hand"]], Data=rows)
    table = read_table(tmp_path / "a.xlsx")
    pd.testing.assert_frame_equal(table.drop(columns="day"), TABLE)
    assert table["day"].tolist() == [pd.Timestamp("2024-02-01"), pd.Timestamp("2024-02-02 10:30")]


def test_several_sheets_need_a_choice(tmp_path):
    workbook(tmp_path / "a.xlsx", One=[["x", "z"], [1, 2]], Two=[["x", "z"], [3, 4]])
    with pytest.raises(InputError, match=r"One, Two.*sheet="):
        read_table(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx", sheet="two")["z"].tolist() == [4]


def test_a_stray_cell_far_away_is_refused_before_it_fills_memory(tmp_path):
    book = workbook(tmp_path / "a.xlsx", Data=[["x", "z"], [1, 2]])
    book["Data"]["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="over the limit"):
        read_table(tmp_path / "a.xlsx")


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    TABLE.to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.parquet"), TABLE)
    with pytest.raises(InputError, match=r"separator=.*does not apply"):
        read_table(tmp_path / "a.parquet", separator=";")


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".parquet"])
def test_geometry_becomes_coordinates_with_a_crs(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    points().to_parquet(path) if suffix == ".parquet" else points().to_file(path)
    table = read_table(path)
    pd.testing.assert_frame_equal(table, TABLE)
    assert table.attrs["crs"] == "EPSG:28992"


def test_stale_coordinate_columns_never_replace_the_geometry(tmp_path):
    points().assign(X=[5.7, 5.8]).to_file(tmp_path / "a.gpkg")
    with pytest.warns(Notice, match="differs from the geometry"):
        table = read_table(tmp_path / "a.gpkg")
    assert table["x"].tolist() == TABLE["x"].tolist()
    assert table["X_attribute"].tolist() == [5.7, 5.8]


def test_several_layers_need_a_choice(tmp_path):
    points().to_file(tmp_path / "a.gpkg", layer="all")
    points()[:1].to_file(tmp_path / "a.gpkg", layer="first")
    with pytest.raises(InputError, match="layer="):
        read_table(tmp_path / "a.gpkg")
    assert len(read_table(tmp_path / "a.gpkg", layer="first")) == 1


@pytest.mark.parametrize("suffix", [".gpkg", ".xlsx", ".parquet", ".geojson"])
def test_truncated_files_are_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    if suffix == ".xlsx":
        workbook(path, Data=[["x", "z"], [1, 2]])
    else:
        points().to_parquet(path) if suffix == ".parquet" else points().to_file(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="Cannot read"):
        read_table(path)


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Check the path"):
            read_table(path)
