"""What GIS programs export, and files that try to lead a reader elsewhere."""

import io
import json
import sqlite3
import zipfile
from contextlib import closing

import geopandas
import pandas as pd
import pyarrow as pa
import pytest
import shapely
from pyarrow import parquet

from sensorjax.io import InputError, read_points, read_region
from sensorjax.io.formats import limits

PLACES = [[1.5, 43.5], [1.25, 43.75]]
MARK = (
    "<Placemark id='{0}1'><name>{0}</name>"
    "<Point><coordinates>{1},{2}</coordinates></Point></Placemark>"
)


@pytest.fixture
def frame():
    columns = {"name": ["é", "007"], "cost": [2.5, 3], "big": pd.array([2**53 + 1, None], "Int64")}
    return geopandas.GeoDataFrame(columns, geometry=shapely.points(PLACES), crs=4326)


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def kml(body, prologue=""):
    return (
        f'{prologue}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'
    )


def check(points):
    assert points.geographic and points.ids == ("é", "007")
    assert points.coordinates.tolist() == PLACES


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "kml", "parquet"])
def test_every_format_is_read_from_an_odd_path_and_from_an_archive(frame, tmp_path, save, suffix):
    (folder := tmp_path / "out").mkdir()
    if suffix == "parquet":
        frame.to_parquet(folder / "a.parquet")
    else:
        frame.to_file(folder / f"a.{suffix}", driver="LIBKML" if suffix == "kml" else None)
    folder = folder.rename(tmp_path / "wow!;#?")
    members = {f"../x/{file.name.upper()}": file.read_bytes() for file in folder.iterdir()}
    archive = save(zipped(members | {"readme.txt": "Hi", f"__MACOSX/._a.{suffix}": ""}), "a.zip")
    for path in (folder / f"a.{suffix}", archive):
        check(points := read_points(path))
        assert points.numbers("cost").tolist() == [2.5, 3]
        assert points.columns["big"] == (str(2**53 + 1), "")


def test_flatgeobuf_and_gpx(frame, tmp_path):
    frame.to_file(tmp_path / "a.fgb", spatial_index=False)
    frame[["name", "geometry"]].to_file(tmp_path / "a.gpx", driver="GPX")
    for name in ("a.fgb", "a.gpx"):
        check(read_points(tmp_path / name))


def test_plain_and_native_parquet(frame, tmp_path):
    pd.DataFrame(PLACES, columns=["lon", "lat"]).assign(id=["é", "007"]).to_parquet(tmp_path / "a")
    frame.to_parquet(tmp_path / "b", geometry_encoding="geoarrow")
    for name in "ab":
        check(read_points(tmp_path / name))
    frame.to_crs(32631).to_parquet(tmp_path / "c")
    assert read_points(tmp_path / "c").crs.to_epsg() == 32631
    geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 2, 1)]).to_parquet(
        tmp_path / "d", geometry_encoding="geoarrow"
    )
    assert read_region(tmp_path / "d").polygon.area == 2


def test_large_geometries_are_read_but_deep_ones_are_not(tmp_path):
    discs = shapely.MultiPolygon([shapely.Point(x, 0).buffer(1, quad_segs=200) for x in (0, 5)])
    deep = (b"\x01\x07\0\0\0\x01\0\0\0") * 300_000 + shapely.Point(1, 2).wkb
    geo = json.dumps({"primary_column": "g", "columns": {"g": {"encoding": "WKB"}}})
    table = pa.table({"g": [shapely.force_3d(discs).wkb, deep]}, metadata={"geo": geo})
    parquet.write_table(table, path := tmp_path / "a.parquet")
    with pytest.raises(InputError, match="row 2 has no coordinates"):
        read_region(path)
    assert read_region(path, skip_bad_rows=True).polygon.equals(discs)


def test_a_shapefile_without_its_code_page(frame, tmp_path):
    frame.to_file(tmp_path / "a.shp", encoding="cp1252")
    (tmp_path / "a.cpg").unlink()
    check(read_points(tmp_path / "a.shp"))
    check(read_points(tmp_path / "a.shp", encoding="cp1252"))


def test_a_geopackages_key_is_its_id(frame, tmp_path):
    frame.assign(site_id=[101, 205]).to_file(tmp_path / "a.gpkg", FID="site_id")
    assert read_points(tmp_path / "a.gpkg").ids == ("101", "205")


def test_kml_folders_are_read_together_or_by_name(save, caplog):
    marks = [MARK.format(name, *place) for name, place in zip(["é", "007"], PLACES, strict=True)]
    text = kml("".join(f"<Folder><name>f{i}</name>{m}</Folder>" for i, m in enumerate(marks)))
    for content in (text, text.encode("utf-16"), zipped({"doc.kml": text, "files/a.png": ""})):
        check(read_points(save(content, "a.kmz")))
    assert "--sheet chooses one" in caplog.text
    assert read_points(save(text), sheet="f1").ids == ("007",)


def test_an_archive_of_several_tables_needs_a_choice(save):
    path = save(zipped({"stops.txt": "x,y\n1,2\n", "shapes.txt": "x,y\n3,4\n"}), "a.zip")
    with pytest.raises(InputError, match=r"'stops', 'shapes'.*--sheet"):
        read_points(path)
    assert read_points(path, sheet="stops").coordinates.tolist() == [[1, 2]]


@pytest.mark.parametrize("name", ["a.vrt", "a.shp", "a.gpkg", "a.kml", "a.gpx", "a.csv"])
@pytest.mark.parametrize("packed", [False, True])
def test_a_virtual_source_is_not_followed(frame, tmp_path, save, name, packed):
    frame.to_file(other := tmp_path / "other.geojson")
    text = (
        f"<OGRVRTDataSource><OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource>"
        "</OGRVRTLayer><!-- <kml> <gpx> --></OGRVRTDataSource>"
    )
    with pytest.raises(InputError, match=r"neither KML|not what its name says|holds no table"):
        read_points(save(zipped({name: text}), "a.zip") if packed else save(text, name))


def test_links_and_entities_are_not_followed(save, caplog):
    other = save(kml(MARK.format("other", 0, 0)), "other.kml")
    link = f"<NetworkLink><Link><href>{other}</href></Link></NetworkLink>"
    assert read_points(save(kml(link + MARK.format("a", 1, 2)))).ids == ("a",)
    assert "not followed" in caplog.text
    for entity in (f'SYSTEM "{other}"', '"lol"'):
        text = kml(MARK.format("&e;", 1, 2), f"<!DOCTYPE kml [<!ENTITY e {entity}>]>")
        with pytest.raises(InputError, match="DOCTYPE"):
            read_points(save(text))


def test_a_table_that_stands_for_another_file_is_refused(frame, tmp_path):
    frame.to_file(path := tmp_path / "a.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        definition = "CREATE VIRTUAL TABLE v USING VirtualOGR('other.csv')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [definition])
    with pytest.raises(InputError, match="virtual table 'v'"):
        read_points(path)


def test_what_unpacks_to_too_much_is_refused(save, monkeypatch):
    monkeypatch.setattr(limits, "ANY_ARCHIVE_BYTES", 1000)
    with pytest.raises(InputError, match="when unpacked"):
        read_points(save(zipped({"doc.kml": " " * 10**7})))
    with pytest.raises(InputError, match="levels of nesting"):
        read_points(save(kml("<Folder>" * 100)))


def test_a_file_that_cannot_fit_in_memory_is_refused(save, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 10**5)
    with pytest.raises(InputError, match="too large for the memory"):
        read_points(save("x,y\n" + "1,2\n" * 1000))
