"""Files that are easily read as something else. Each gives its right value, or a note."""

import datetime
import json
import sqlite3
import struct
from contextlib import closing

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyproj
import pytest
import shapely
from pyarrow import parquet
from pyogrio import raw

from sensorjax.io import (
    InputError,
    read_distances,
    read_points,
    read_region,
    read_targets,
    read_walls,
    same_frame,
)

from .helpers import IN_FEET, box, collection, geopackage, point, polygon, with_system_number

ROOM = shapely.box(0, 0, 11, 11)


@pytest.mark.parametrize("number", [0, -1])
def test_an_undefined_system_is_none(tmp_path, number):
    path = with_system_number(geopackage(tmp_path / "a.gpkg", [ROOM]), number)
    for crs in (None, "planar"):
        room = read_region(path, crs=crs)
        assert (room.geographic, room.unit, room.polygon.area) == (False, None, 121)
    assert read_region(path, crs="EPSG:4326").geographic
    assert read_region(path, crs="EPSG:32631").crs.to_epsg() == 32631


def test_degrees_in_an_undefined_system_are_still_degrees(tmp_path, caplog):
    places = shapely.points([[1.4312, 43.5821], [1.4377, 43.5893]])
    path = with_system_number(geopackage(tmp_path / "a.gpkg", places), 0)
    assert read_points(path).geographic
    assert "undefined, and is read as longitude and latitude" in caplog.text
    assert not read_points(path, crs="planar").geographic


def test_a_local_system_has_its_unit(tmp_path, save):
    room = read_region(geopackage(tmp_path / "a.gpkg", [ROOM], IN_FEET))
    corner = read_points(geopackage(tmp_path / "b.gpkg", [shapely.Point(11, 11)], IN_FEET))
    assert room.unit.name == corner.unit.name == "ft"

    _, room, corner = same_frame(read_points(save("x (m),y (m)\n1,1\n")), room, corner)
    assert room.polygon.bounds == pytest.approx((0, 0, 3.3528, 3.3528))
    np.testing.assert_allclose(corner.coordinates, [[3.3528, 3.3528]])

    on_map = read_region(tmp_path / "a.gpkg", crs="EPSG:32631")
    assert on_map.polygon.bounds == pytest.approx((0, 0, 3.3528, 3.3528))


class GeoArrowWkb(pa.ExtensionType):
    """Arrow writes a column of this type as Parquet's own GEOMETRY."""

    def __init__(self, about):
        self.about = about
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps(self.about).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type, serialized):
        return cls(json.loads(serialized))


@pytest.mark.parametrize(
    "crs", ["EPSG:2263", "srid:2263", "projjson:here", pyproj.CRS(2263).to_json_dict()]
)
def test_parquets_own_geometry_type_has_its_system(tmp_path, crs):
    cells = pa.array([shapely.Point(1_000_000, 200_000).wkb])
    table = pa.table({"shape": pa.ExtensionArray.from_storage(GeoArrowWkb({"crs": crs}), cells)})
    with parquet.ParquetWriter(tmp_path / "a", table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"here": pyproj.CRS(2263).to_json()})

    points = read_points(tmp_path / "a")
    assert points.crs.to_epsg() == 2263
    np.testing.assert_allclose(points.coordinates, [[304_800.6096, 60_960.1219]])


@pytest.mark.parametrize(
    "line", ["LINESTRING (0 0, 1 2)", "MULTILINESTRING ((0 0, 1 2), (3 3, 4 4))"]
)
def test_geoarrow_lines(tmp_path, line):
    import geopandas

    frame = geopandas.GeoDataFrame(geometry=[shapely.from_wkt(line)], crs=32631)
    frame.to_parquet(tmp_path / "geoparquet", geometry_encoding="geoarrow")
    parquet.write_table(pa.table(frame.to_arrow(geometry_encoding="geoarrow")), tmp_path / "bare")
    for name in ("geoparquet", "bare"):
        lines = read_targets(tmp_path / name)
        assert (lines.geometry[0].wkt, lines.crs.to_epsg()) == (line, 32631)


@pytest.mark.parametrize("names", ["UTM_ESTE,UTM_NORTE", "x,y", "Easting,Northing"])
def test_x_and_y_take_the_place_of_what_cannot_be_degrees(save, caplog, names):
    path = save(f"LAT,LONG,{names}\n271000,691000,483489,6995094\n")
    assert read_points(path, crs="EPSG:32719").coordinates.tolist() == [[483489, 6995094]]
    assert names.split(",")[0] in caplog.text


def test_columns_named_as_degrees_are_not_read_as_metres_in_silence(save, caplog):
    path = save("LAT,LONG,E_19S,N_19S\n271000,691000,483489,6995094\n")
    with pytest.raises(InputError, match="packed degrees"):
        read_points(path)
    read_points(path, crs="EPSG:32719")
    assert "packed degrees" in caplog.text and "'E_19S', 'N_19S'" in caplog.text


@pytest.mark.parametrize(
    ("encoding", "header", "names"),
    [
        ("cp950", "編號", "1 2"),
        ("gb18030", "名称", "1 2"),
        ("cp932", "名前", "東京駅 新宿"),
        ("cp950", "id", "台北車站 淡水 士林夜市 中正紀念堂"),
        ("cp1251", "id", "Москва Казань Тверь Новгород"),
        ("cp1253", "id", "Αθήνα Πάτρα Βόλος Ηράκλειο"),
    ],
)
def test_a_code_page_and_lettered_columns_are_guessed(save, caplog, encoding, header, names):
    rows = "".join(f"{name},121.5,25\n" for name in names.split())
    points = read_points(save(f"{header},WGSX,WGSY\n{rows}".encode(encoding)))
    assert (points.id_column, points.ids) == (header, tuple(names.split()))
    assert points.coordinates[0].tolist() == [121.5, 25]
    assert f"read as {encoding}" in caplog.text and "'WGSX', 'WGSY' are read as" in caplog.text


def floors(*features):
    listed = [{"properties": columns, "geometry": shape} for columns, shape in features]
    return json.dumps({"features": listed})


def test_overlapping_polygons_name_the_column_that_tells_them_apart(save, caplog):
    rooms = [
        ({"room": f"{wing}{i}", "use": f"u{i}", "sheet": wing}, box(i, 0, i + 1, 1))
        for wing in "AB"
        for i in range(3)
    ]
    read_targets(save(floors(*rooms[:3]), "a.geojson"))
    assert not caplog.text
    read_targets(save(floors(*rooms), "a.geojson"))
    assert "overlap" in caplog.text and "--where sheet=A" in caplog.text


def test_walls_of_several_storeys_get_a_note(save, caplog):
    walls = [({"Floor": floor}, box(0, 0, 1, 1)) for floor in (1, 2)]
    path = save(floors(*walls), "a.geojson")
    read_walls(path, where={"floor": 1})
    assert not caplog.text
    read_walls(path)
    assert "--where Floor=1" in caplog.text


@pytest.mark.parametrize(
    ("cells", "values", "said"),
    [
        (["4.500", "1.250"], [4.5, 1.25], "as a decimal"),
        (["4.500", "800"], [4500, 800], "as thousands"),
        (["4.500", "5"], [4.5, 5], "as a decimal"),
        (["4.500", "1.25"], [4.5, 1.25], None),
    ],
)
def test_a_point_beside_semicolons_may_set_off_thousands(save, caplog, cells, values, said):
    path = save("x;y;cost\n" + "".join(f"1;2;{cell}\n" for cell in cells))
    assert read_points(path).numbers("cost").tolist() == values
    assert len(caplog.records) == bool(said)
    assert not said or f"row 2, column 'cost': '4.500' is read {said}" in caplog.text


@pytest.mark.parametrize("label", ["Total", "Grand Total", "All", "Summe"])
@pytest.mark.parametrize("ids", [{}, {"site_ids": ["a", "b"], "target_ids": ["s", "t"]}])
def test_the_totals_of_a_matrix_are_no_places(save, caplog, label, ids):
    found = read_distances(save(f",a,b,{label}\ns,1,2,3\nt,4,5,9\n{label},5,7,12\n"), **ids)
    assert (found.site_ids, found.target_ids) == (("a", "b"), ("s", "t"))
    assert found.distances.toarray().tolist() == [[1, 2], [4, 5]]
    assert f"the row '{label}'" in caplog.text


def test_a_place_may_be_called_total(save):
    found = read_distances(save(",a\ns,1\nTotal,2\n"), target_ids=["s", "Total"])
    assert found.distances.toarray().tolist() == [[1], [2]]


def test_durations_are_minutes_unless_the_header_has_a_unit(tmp_path, save):
    book = openpyxl.Workbook()
    book.active.append(["site", "target", "time"])
    book.active.append(["a", "s", datetime.time(0, 5, 30)])
    book.active.append(["a", "t", datetime.timedelta(hours=26)])
    book.save(tmp_path / "a.xlsx")
    frame = pd.DataFrame({"site": "a", "target": ["s", "t"]})
    frame["time"] = pd.to_timedelta([330, 93_600], unit="s")

    for source in (tmp_path / "a.xlsx", frame, save(",a\ns,0:05:30\nt,26:00:00\n")):
        found = read_distances(source)
        assert (found.distances.toarray().tolist(), found.unit.name) == ([[5.5], [1560]], "min")
    assert read_distances(save("site,target,time_s\na,s,0:05:30\n")).distances[0, 0] == 330


@pytest.mark.parametrize(("cell", "message"), [("5:30", "h:mm or m:ss"), ("5", "plain number")])
def test_a_doubtful_duration_is_refused(save, cell, message):
    with pytest.raises(InputError, match=f"row 3.*{message}"):
        read_distances(save(f"site,target,time\na,s,0:05:30\na,t,{cell}\n"))


@pytest.mark.parametrize(
    ("corners", "area"),
    [
        ([(0, 0), (10, 0), (10, 10), (5, 10), (7, 5), (3, 5), (5, 10), (0, 10)], 90),  # a hole
        ([(0, 0), (4, 0), (9, 0), (4, 0), (4, 4), (0, 4)], 16),  # a spike
        ([(0, 0), (2, 0), (2, 2), (4, 2), (4, 4), (2, 4), (2, 2), (0, 2)], 8),  # a waist
    ],
)
def test_a_ring_that_touches_itself_is_repaired(save, caplog, corners, area):
    region = read_region(save(collection(polygon(*corners))))
    assert region.polygon.is_valid and region.polygon.area == area
    assert "repaired feature 1" in caplog.text


def test_a_repair_that_changes_the_area_is_refused(save):
    with pytest.raises(InputError, match="not a valid polygon"):
        read_region(save(collection(polygon((0, 0), (9, 9), (9, 0), (0, 1)))))


def test_a_mixed_file_is_split_as_its_message_advises(save):
    path = save(collection(point(1, 2), box(0, 0, 1, 1)))
    with pytest.raises(InputError, match=r"--where geometry_type=point\. .* of type polygon"):
        read_targets(path)
    assert len(read_targets(path, where={"geometry_type": "point"})) == 1
    assert read_targets(path, where={"geometry_type": "polygon"}).polygon.area == 1


def curve(code, *parts):
    """Well-known binary of a type whose `parts` are either points or other geometries."""
    cells = [part if isinstance(part, bytes) else struct.pack("<2d", *part) for part in parts]
    return struct.pack("<BII", 1, code, len(parts)) + b"".join(cells)


def test_curves_are_straightened(tmp_path, caplog):
    circle = curve(10, curve(8, (0, 0), (200, 0), (0, 0)))  # a CurvePolygon of a CircularString
    square = shapely.box(300, 0, 310, 10)
    table = pa.table({"n": [1, 2, 3], "shape": [circle, square.wkb, curve(12, circle)]})
    raw.write_arrow(
        table, str(tmp_path / "a.gpkg"), geometry_name="shape", geometry_type="Unknown", crs=IN_FEET
    )
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database, database:
        database.execute("UPDATE gpkg_geometry_columns SET geometry_type_name = 'MULTISURFACE'")

    areas = shapely.area(read_region(tmp_path / "a.gpkg").geometry)
    np.testing.assert_allclose(areas, [np.pi * 100**2, 100, np.pi * 100**2], rtol=1e-3)
    assert "curves are read as straight pieces" in caplog.text


@pytest.mark.parametrize("header", ["east,north,ost", "Este,Norte,cost", "Oost,Noord,Zuid"])
def test_other_words_for_east_and_north_count_last(save, header):
    assert read_points(save(f"{header}\n1,2,3\n")).coordinates.tolist() == [[1, 2]]


def test_parquets_default_of_degrees_gives_way_to_other_numbers(tmp_path, caplog):
    for place, geographic in (((10, 50), True), ((985_000, 200_000), False)):
        cells = pa.array([shapely.Point(place).wkb])
        column = pa.ExtensionArray.from_storage(GeoArrowWkb({"crs": "OGC:CRS84"}), cells)
        parquet.write_table(pa.table({"shape": column}), tmp_path / "a", store_schema=False)
        assert read_points(tmp_path / "a").geographic == geographic
    assert "cannot be degrees" in caplog.text
