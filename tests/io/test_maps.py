import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyogrio import raw

from sensorjax.io import InputError, Points, read_points, read_region, read_targets, same_frame

from .helpers import box, collection, named_crs, point, polygon, seeded

UTM = collection(point(500_000, 4_649_776.22), crs=named_crs(32619))  # 69 W, 42 N
FEET = collection(point(760_000, 2_960_000), crs=named_crs(2249))


def test_a_region_is_the_union_of_its_features(save):
    path = save(collection(box(0, 0, 2, 1), box(1, 0, 3, 1), box(5, 5, 6, 6)), "a.geojson")
    region = read_targets(path)
    assert (region.geographic, region.polygon.area, len(region.polygon.geoms)) == (True, 4, 2)
    assert isinstance(read_targets(save(collection(point(1, 2, 30)))), Points)


@pytest.mark.parametrize(
    "shapes", [[box(179, 0, -179, 1)], [box(179, 0, 180, 1), box(-180, 0, -179, 1)]]
)
def test_a_region_across_the_date_line_is_whole(save, shapes):
    assert read_region(save(collection(*shapes))).polygon.equals(shapely.box(179, 0, 181, 1))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            collection(box(5, 5, 6, 6), polygon((0, 0), (2, 2), (2, 0), (0, 2))),
            r"feature 2 is not a valid polygon: self-intersection at \(1, 1\)",
        ),
        (collection(box(0, 0, 1, 1), point(0, 0)), "feature 2 is a Point, not a Polygon"),
        (collection(point(0, 0), box(0, 0, 1, 1)), "feature 2 is a Polygon, not a Point"),
        (collection(point(0, 0), None), "feature 2 has no coordinates"),
        (collection(point(0, None)), "feature 1"),
        (collection(point(0, 0), point("a", 1)), "feature 2 has a malformed geometry"),
        (collection(box(0, 0, 1, 95)), "feature 1: latitude 95"),
        (collection(point(0, 0), crs=named_crs(1)), "no known system"),
        (collection(point(0, 0))[:-5], "line 1, column .* not valid JSON"),
        ("[1, 2]", "not GeoJSON"),
        pytest.param("[" * 100_000, "levels of nesting", id="deep"),
    ],
)
def test_wrong_geojson_is_refused_with_its_feature(save, content, message):
    with pytest.raises(InputError, match=message):
        read_targets(save(content, "a.geojson"))


def test_brackets_in_strings_are_not_nesting(save):
    assert len(read_points(save(collection(point(0, 0), name='\\"' + "[" * 100)))) == 1


@seeded
@given(
    kind=st.sampled_from(["Point", "MultiPoint", "Polygon", "MultiPolygon", "Circle", 3]),
    coordinates=st.recursive(
        st.none() | st.floats() | st.integers(-5, 5) | st.just("1"),
        lambda inner: st.lists(inner, max_size=4),
    ),
)
def test_any_geometry_is_read_or_refused_by_feature(save, kind, coordinates):
    try:
        found = read_targets(save(collection({"type": kind, "coordinates": coordinates})))
    except InputError as error:
        assert "feature 1" in str(error)
    else:
        assert found.geographic


def test_lengths_come_in_true_metres(save):
    feet = read_points(save(FEET))
    np.testing.assert_allclose(feet.coordinates, np.array([[760_000, 2_960_000]]) * 1200 / 3937)
    np.testing.assert_allclose(feet.degrees(), [[-71.1, 42.37]], atol=0.02)
    mercator = read_points(save(collection(point(0, 8_399_737.89), crs=named_crs(3857))))
    assert mercator.geographic
    np.testing.assert_allclose(mercator.coordinates, [[0, 60]], atol=1e-6)


def test_known_systems_meet_in_degrees(save):
    area = read_region(save(collection(box(499e3, 4649e3, 501e3, 4651e3), crs=named_crs(32619))))
    utm, feet, area, nothing = same_frame(
        read_points(save(UTM)), read_points(save(FEET)), area, None
    )
    assert utm.geographic and feet.geographic and nothing is None
    np.testing.assert_allclose(utm.coordinates, [[-69, 42]], atol=1e-6)
    assert area.polygon.contains(shapely.Point(-69, 42))


def test_plain_and_empty_files_take_the_frame_of_the_others(save):
    feet, plain, empty = same_frame(
        *(read_points(save(text)) for text in (FEET, "x,y\n760000,2960000\n", "lat,lon\n"))
    )
    np.testing.assert_array_equal(plain.coordinates, feet.coordinates)
    assert not empty.geographic and empty.coordinates.shape == (0, 2)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("lat,lon\n1,2\n", "x,y\n1,2\n", "b.csv is in plain x and y.*a.csv is in degrees"),
        ("x,y,z\n1,2,3\n", "x,y\n1,2\n", "a.csv is 3-D but .*b.csv is 2-D"),
        ("x,y\n-1.1,53.9\n", "x,y\n460000,452000\n", "a.csv seems to be in degrees"),
    ],
)
def test_frames_that_cannot_meet(save, first, second, message):
    with pytest.raises(InputError, match=message):
        same_frame(read_points(save(first, "a.csv")), read_points(save(second, "b.csv")))


def test_a_pandas_frame():
    frame = pd.DataFrame(
        {"X": [0.1, 2], "Y": [3, 4], "cost": pd.array([1, None], dtype="Int64")},
        index=pd.Index(["01", "02"], name="id"),
    )
    points = read_points(frame)
    assert (points.ids, points.coordinates.tolist()) == (("01", "02"), [[0.1, 3], [2, 4]])
    with pytest.raises(InputError, match="index 02, column 'cost': the cell is empty"):
        points.numbers("cost")
    with pytest.raises(InputError, match="not list"):
        read_points([[0, 0]])


@pytest.mark.parametrize("suffix", [None, "shp", "gpkg"])
@pytest.mark.parametrize("size", [0, 1, 33])
def test_gis_layers_keep_ids_and_crs(tmp_path, suffix, size):
    geopandas = pytest.importorskip("geopandas")
    ids = [f"0{i}" for i in range(size)]
    corners = np.array([[500_000.0, 4_649_776.0]]) + np.arange(size)[:, None]
    source = geopandas.GeoDataFrame({"id": ids}, geometry=shapely.points(corners), crs=32619)
    if suffix:
        source.to_file(tmp_path / f"a.{suffix}")
        source = tmp_path / f"a.{suffix}"
    points = read_points(source)
    assert points.ids == tuple(ids)
    np.testing.assert_array_equal(points.coordinates, corners)
    assert size == 0 or points.crs.to_epsg() == 32619


def test_a_geopackage_region_needs_its_layer_named(tmp_path):
    path = tmp_path / "a.gpkg"
    for width, layer in enumerate(["park", "town"], start=1):
        shapes = shapely.to_wkb([shapely.box(0, 0, width, 1)])
        raw.write(str(path), shapes, [], [], layer=layer, geometry_type="Polygon", crs="EPSG:4326")
    with pytest.raises(InputError, match=r"'park', 'town'.*--sheet"):
        read_region(path)
    assert read_region(path, sheet="town").polygon.area == 2


def test_a_wide_polygon_is_as_written_and_a_narrow_one_crosses_the_date_line(save, caplog):
    assert read_region(save(collection(box(-100, 0, 100, 1)))).polygon.bounds == (-100, 0, 100, 1)
    assert not caplog.text
    assert read_region(save(collection(box(179, 0, -179, 1)))).polygon.area == 2
    assert "cross the date line, from 179° to -179°" in caplog.text


def test_long_edges_stay_where_they_are_when_reprojected(save):
    square = read_region(save(collection(box(400e3, 6000e3, 450e3, 6050e3), crs=named_crs(32633))))
    edge = read_points(save("x,y\n425100,6000000\n425100,6050000\n"), crs="EPSG:32633")
    square, edge, _ = same_frame(square, edge, read_points(save("lon,lat\n14,54\n")))
    degrees = shapely.distance(square.polygon.exterior, shapely.points(edge.coordinates))
    assert degrees.max() * 111_000 < 0.02


def test_positions_may_have_four_elements(save):
    assert read_points(save(collection(point(1, 2, 3, 4)))).coordinates.tolist() == [[1, 2]]
    assert len(read_points(save(collection(point(1, 2, 3, 4), point(3, 4))))) == 2
    triangle = polygon((0, 0, 9, 9), (2, 0, 9, 9), (0, 2, 9, 9))
    assert read_region(save(collection(triangle))).polygon.area == 2


def test_each_point_of_a_multipoint_counts(save):
    several = {"type": "MultiPoint", "coordinates": [[0, 1], [2, 3]]}
    points = read_points(save(collection(several, None, point(4, 5))), skip_bad_rows=True)
    assert points.ids == ("0-1", "0-2", "2")
    assert points.coordinates.tolist() == [[0, 1], [2, 3], [4, 5]]


def test_a_given_system_applies_only_where_the_file_has_none(save):
    def read(text):
        return read_points(save(text), crs="EPSG:32619")

    for text in ("x,y\n500000,4649776.22\n", collection(point(500_000, 4_649_776.22))):
        np.testing.assert_allclose(read(text).degrees(), [[-69, 42]], atol=1e-6)
    feet = read("x (ft),y (ft)\n1640419.95,15255171.33\n")
    np.testing.assert_allclose(feet.degrees(), [[-69, 42]], atol=1e-6)
    assert read(collection(point(1, 2))).geographic and read("lon,lat\n1,2\n").geographic
    assert read(FEET).crs.to_epsg() == 2249


def test_plain_files_meet_in_the_first_unit(save):
    feet = read_points(save("x_ft,y_ft\n10,20\n"))
    metres = read_points(save("X (m),Y (m)\n3.048,6.096\n"))
    assert metres.coordinates.tolist() == [[3.048, 6.096]]
    for layer in same_frame(feet, metres):
        np.testing.assert_allclose(layer.coordinates, [[10, 20]])
