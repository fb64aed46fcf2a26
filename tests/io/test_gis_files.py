"""KML, archives, odd paths and undefined systems."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantfield.errors import InputError, Notice
from quantfield.io import options, read_table
from quantfield.io.tables import read_shapes
from quantfield.io.writers import write_table

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

POINTS = geopandas.GeoDataFrame(
    {"lead": [1.5, 20.25]}, geometry=shapely.points([9.1, 9.2], [48.0, 48.5]), crs=4326
)
SURVEY = """<?xml version="1.0" encoding="UTF-8"?><!-- <from the field> -->
<kml xmlns="http://www.opengis.net/kml/2.2" xsi:schemaLocation="undeclared"><Document>
<Folder><name>North</name><Placemark><name>007</name>
  <ExtendedData><Data name="Pb (mg/kg)"><value>&lt;0.5</value></Data></ExtendedData>
  <Point><coordinates> 9.1, 48.0, 0 </coordinates></Point></Placemark></Folder>
<Folder><name>South</name><Placemark><name>012</name>
  <description><![CDATA[<table><tr><td>Pb (mg/kg)</td><td>12</td></tr></table>]]></description>
  <Point><coordinates>9.2,47.5</coordinates></Point></Placemark></Folder>
<Placemark><name>Fence</name><MultiGeometry><Point><coordinates>1,1</coordinates></Point><Polygon>
  <outerBoundaryIs><LinearRing><coordinates>0,0 4,0 4,4 0,4 0,0</coordinates></LinearRing>
  </outerBoundaryIs><innerBoundaryIs><LinearRing><coordinates>1,1 2,1 2,2 1,2 1,1</coordinates>
  </LinearRing></innerBoundaryIs></Polygon></MultiGeometry></Placemark></Document></kml>"""


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return path


@pytest.mark.parametrize("form", ["utf-8", "utf-8-sig", "utf-16", "kmz"])
def test_a_survey_in_folders_with_its_fence(tmp_path, form):
    path = tmp_path / "survey.kml"
    if form == "kmz":
        path = zipped(
            tmp_path / "survey.kmz", **{"doc.kml": "\n" + SURVEY, "files/a.png": "picture"}
        )
    else:
        path.write_text(SURVEY.replace("UTF-8", form.removesuffix("-sig")), form)
    with pytest.warns(Notice, match="without its 1 other shape"):
        table = read_table(path)
    assert table.to_dict("list") == {
        "x": [9.1, 9.2],
        "y": [48.0, 47.5],
        "folder": ["North", "South"],
        "name": ["007", "012"],
        "Pb (mg/kg)": ["<0.5", "12"],
    }
    assert table.attrs["crs"] == "EPSG:4326"
    assert read_table(path, layer="South")["Pb (mg/kg)"].tolist() == [12]
    assert shapely.area(np.asarray(read_shapes(path).geometry)).tolist() == [0, 0, 15]
    with pytest.raises(InputError, match="layers are: North, South"):
        read_table(path, layer="East")


@given(st.lists(st.tuples(*[st.floats(-80, 80).map(lambda v: round(v, 6))] * 3), min_size=1))
def test_kml_that_gdal_wrote_gives_its_table(tmp_path_factory, rows):
    truth = pd.DataFrame(rows, columns=["x", "y", "lead"])
    path = tmp_path_factory.mktemp("kml") / "a.kml"
    shapes = shapely.points(truth[["x", "y"]])
    geopandas.GeoDataFrame(truth[["lead"]], geometry=shapes, crs=4326).to_file(path, driver="KML")
    np.testing.assert_allclose(read_table(path), truth, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SURVEY[:400], "KML is damaged"),
        ("<kml><NetworkLink/></kml>", "no placemarks"),
        (SURVEY.replace("9.2,47.5", "9.2"), "placemark on line 6"),
        ('<!DOCTYPE kml [<!ENTITY a "aa">]><kml>&a;</kml>', "declares entities"),
        ("<kml>" + "<Folder>" * 999, "nested"),
    ],
)
def test_bad_kml_is_refused_by_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_table(zipped(tmp_path / "a.kmz", **{"doc.kml": text}))


def test_zipped_files_are_read_from_any_folder_and_keep_the_limit(tmp_path, monkeypatch):
    POINTS.to_file(tmp_path / "a.shp")
    parts = {f"../wells/{part.name}": part.read_bytes() for part in tmp_path.iterdir()}
    shapefile = zipped(tmp_path / "a.zip", **parts, **{"__MACOSX/wells/._a.shp": "notes"})
    assert read_table(shapefile)["lead"].tolist() == [1.5, 20.25]
    monkeypatch.setattr(options, "MAX_FILE_BYTES", 200)
    for path in (shapefile, zipped(tmp_path / "a.kmz", **{"doc.kml": SURVEY})):
        with pytest.raises(InputError, match="unpacked, it is over the limit"):
            read_table(path)


@pytest.mark.parametrize("name", ["!maps/a", "a;b/c;d", "a#b/c!", "a b/gpkg é"])
def test_any_path_can_be_written_and_read(tmp_path, name):
    path = tmp_path / f"{name}.gpkg"
    path.parent.mkdir()
    write_table(POINTS[["lead"]], path, geometry=np.asarray(POINTS.geometry), crs="EPSG:4326")
    assert list(path.parent.iterdir()) == [path]
    POINTS.to_file(tmp_path / "plain.shp")
    for part in tmp_path.glob("plain.*"):
        part.rename(path.with_suffix(part.suffix))
    for table in (read_table(path), read_table(path.with_suffix(".shp"))):
        assert (table["lead"].tolist(), table.attrs["crs"]) == ([1.5, 20.25], "EPSG:4326")


def test_a_geopackage_takes_columns_of_any_name_and_type(tmp_path):
    columns = {
        2020: [1.5, 2.5],
        "wait": pd.to_timedelta(["1h", None]),
        "Wait": pd.Categorical([3, 4]),
        "id": pd.array([2**60 + 1, None], dtype="Int64"),
        "big": np.array([2**63 + 1, 1], dtype="uint64"),
    }
    write_table(pd.DataFrame(columns), tmp_path / "a.gpkg", geometry=np.asarray(POINTS.geometry))
    first = read_table(tmp_path / "a.gpkg").astype(object).iloc[0, 2:].to_dict()
    truth = [1.5, "0 days 01:00:00", 3, 2**60 + 1, str(2**63 + 1)]
    assert first == dict(zip(["2020", "wait", "Wait_", "id", "big"], truth, strict=True))


def test_geojson_in_metres_has_no_crs(tmp_path):
    point = {"type": "Point", "coordinates": [451_000, 5_411_000]}
    feature = {"type": "Feature", "properties": {"lead": 1}, "geometry": point}
    (tmp_path / "a.geojson").write_text(json.dumps(feature))
    with pytest.warns(Notice, match="not degrees"):
        assert "crs" not in read_table(tmp_path / "a.geojson").attrs


@pytest.mark.parametrize(
    ("name", "declared", "encoding"),
    [
        ("井戸", "Shift_JIS", "shift_jis"),
        ("Süd", "UTF-8", "cp1252"),
        ("A & B", "UTF-8", "utf-8"),
        ("<5 m", "UTF-8", "utf-8"),
    ],
)
def test_kml_as_scripts_write_it(tmp_path, name, declared, encoding):
    table = "<tr><td><b>Pb:</b></td><td><i>3</i></td></tr><tr><td>Zn</td><td>&lt;Null&gt;</td></tr>"
    (tmp_path / "a.kml").write_text(
        f'<?xml version="1.0" encoding="{declared}"?><kml><Placemark><name>{name}</name>'
        f"<description><![CDATA[<table>{table}</table>]]></description>"
        "<Point><coordinates>9,49</coordinates></Point></Placemark></kml>",
        encoding,
    )
    for given_encoding in (None, encoding):
        row = read_table(tmp_path / "a.kml", encoding=given_encoding).iloc[0]
        assert row[["x", "y", "name", "Pb"]].tolist() == [9, 49, name, 3] and pd.isna(row["Zn"])


def test_an_archive_cannot_pass_the_limit_by_understating_its_size(tmp_path):
    for method, message in ((zipfile.ZIP_DEFLATED, "CRC"), (zipfile.ZIP_BZIP2, "unusual method")):
        with zipfile.ZipFile(tmp_path / "a.kmz", "w", method) as archive:
            archive.writestr("doc.kml", SURVEY + " " * 10**6)
            archive.infolist()[0].file_size = len(SURVEY)
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / "a.kmz")


def test_the_part_that_a_shapefile_lacks_is_named(tmp_path):
    POINTS.to_file(tmp_path / "a.shp")
    (tmp_path / "a.dbf").unlink()
    with pytest.warns(Notice, match="a.dbf is not beside"):
        assert list(read_table(tmp_path / "a.shp")) == ["x", "y"]
    (tmp_path / "a.shx").unlink()
    with pytest.raises(InputError, match="a.shx is not beside"):
        read_table(tmp_path / "a.shp")


def test_an_island_that_is_cut_at_180_keeps_its_centroid(tmp_path):
    island = shapely.MultiPolygon(
        [shapely.box(178, -18, 180, -16), shapely.box(-180, -18, -179, -16)]
    )
    geopandas.GeoDataFrame({"z": [1]}, geometry=[island], crs=4326).to_file(tmp_path / "a.gpkg")
    assert read_table(tmp_path / "a.gpkg").iloc[0].tolist() == [179.5, -17, 1]


def test_a_geojson_feature_of_a_misspelt_type_is_not_dropped(tmp_path):
    collection = json.loads(POINTS.to_json())
    collection["features"][1]["type"] = "feature"
    (tmp_path / "a.geojson").write_text(json.dumps(collection))
    with pytest.raises(InputError, match="feature 2 has the type 'feature'"):
        read_table(tmp_path / "a.geojson")
