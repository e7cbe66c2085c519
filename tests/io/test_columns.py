"""Coordinates, units and prices, however their columns are named and written."""

import numpy as np
import pytest
import shapely

from sensorjax.io import InputError, read_points, read_region, read_table, read_targets
from sensorjax.io.columns.units import unit_of
from sensorjax.io.frames.degrees import looks_like_degrees

PLACE = [[-1.25, 53.5125]]


@pytest.mark.parametrize(
    "header",
    [
        "stop_lon,stop_lat",
        "INTPTLON,INTPTLAT",
        "siteLongitude,siteLatitude",
        "Xlong,Ylat",
        "Longitude (E),Latitude (N)",
        "x_deg,y_deg",
        "Länge,Breite",
        "Długość geograficzna,Szerokość geograficzna",
        "Долгота,Широта",
        "经度,纬度",
        "経度(世界測地系),緯度(世界測地系)",
        "경도,위도",
        "خط الطول,خط العرض",
        "देशांतर,अक्षांश",
    ],
)
def test_names_of_degrees(save, header):
    points = read_points(save(f"Survey\nid,{header}\na,-1.25,53.5125\n"))
    assert points.geographic and points.coordinates.tolist() == PLACE


@pytest.mark.parametrize("header", ["site_x,site_y", "Rechtswert,Hochwert", "X坐标,Y坐标", "x,y"])
def test_names_of_plain_coordinates(save, header):
    points = read_points(save(f"Länge,max,may,{header}\n9,9,9,-1.25,53.5125\n"))
    assert not points.geographic and points.coordinates.tolist() == PLACE


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("经度,纬度", "gbk"), ("経度,緯度", "cp932"), ("Долгота,Широта", "cp1251")],
)
def test_a_header_gives_its_code_page_away(save, caplog, header, encoding):
    points = read_points(save(f"{header}\n-1.25,53.5125\n".encode(encoding)))
    assert points.coordinates.tolist() == PLACE and "--encoding" in caplog.text


@pytest.mark.parametrize(
    "row",
    [
        "1°15'W;53°30'45\"N",
        "1° 15′ 0″ W;53° 30′ 45″ N",
        "W 1 15.0;N 53 30.75",
        "-1:15:00;53:30:45",
        "1d15m0sW;53d30m45s",
        "1,25°W;53,5125N",
        "西经1度15分;北纬53度30分45秒",
    ],
)
def test_minutes_and_seconds(save, row):
    np.testing.assert_allclose(read_points(save(f"lon;lat\n{row}\n")).coordinates, PLACE)


def test_the_sign_of_an_angle_under_one_degree_is_kept(save):
    points = read_points(save("x,y\n-0°30',0°30'0S\n"))
    assert points.geographic and points.coordinates.tolist() == [[-0.5, -0.5]]


@pytest.mark.parametrize(
    "text",
    [
        "WKT\nPOINT (-1.25 53.5125)\n",
        "POINT (-1.25 53.5125)\n",
        "name,shape\na b,SRID=4326;Point Z(-1.25 53.5125 9)\n",
        f"geom,name\n{shapely.Point(*PLACE).wkb_hex},a\n",
        'name,location\na,"53.5125, -1.25"\n',
        'name,Location 1\na,"1 Main St\n(53.5125, -1.25)"\n',
        "name;geo_point_2d\na;53.5125,-1.25\n",
        "a;53,5125 -1,25\n",
        "Made by,A. N. Other\nArea: North York\nArea: South York\nwkt,n\nPOINT (-1.25 53.5125),a\n",
        "WKT,Länge,Breite\nPOINT (-1.25 53.5125),30,4\n",
        'name,lon_lat\na,"[-1.25, 53.5125]"\n',
        "name,place\na,1°15'W 53°30'45\"N\n",
    ],
)
def test_one_column_of_coordinates(save, text):
    points = read_points(save(text))
    assert points.geographic
    np.testing.assert_allclose(points.coordinates, PLACE)


def test_the_order_in_one_column_is_noted_and_follows_the_values(save, caplog):
    assert read_points(save("n,at\na,-122.4 37.7\n")).coordinates.tolist() == [[-122.4, 37.7]]
    assert "is read as longitude, latitude" in caplog.text


def test_polygons_in_well_known_text(save):
    path = save('x,y,wkt\n1,1,"POLYGON ((0 0, 20 0, 20 10, 0 0))"\n')
    room = read_region(path)
    assert (room.geographic, room.polygon.area) == (False, 100)
    assert len(read_targets(path)) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from_lat,from_lon,to_lat,to_lon\n1,2,3,4\n", "'from_lon', 'to_lon' could each.*--lon"),
        ("lon,lat\n53°N,1°W\n", "row 2, column 'lon'"),
        ("lon,lat\n1°75',1°\n", "row 2, column 'lon'"),
        ("wkt,n\nPOINT (1 2),a\nPOINT (1),b\n", r"row 3 has 'POINT \(1\)'.*--skip-bad-rows"),
        ("wkt,n\nunknown,a\nPOINT (1 2),b\n", "row 2 has 'unknown'"),
        ("a;b\n1.5 2.5;3.5 4.5\n", "could each hold the coordinates"),
    ],
)
def test_what_is_unclear_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_points(save(text))


def test_bad_rows_are_skipped_by_name_and_keep_the_others_numbers(save, caplog):
    points = read_points(
        save("lon,lat,n\n,,a\n1,2,b\nNA,2,c\n1,999,d\n3,4,e\n"), skip_bad_rows=True
    )
    assert points.ids == ("1", "4") and points.columns["n"] == ("b", "e")
    assert "rows 2, 4" in caplog.text and "row 5" in caplog.text


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Easting (ft)", "ft"),
        ("X [US survey feet]", "usft"),
        ("DISTKM", "km"),
        ("km_to_site", "km"),
        ("Total_Miles", "mi"),
        ("距离(米)", "m"),
        ("DURATION_H", "h"),
        ("min_distance", None),
        ("distances", None),
        ("times", None),
        ("radius", None),
    ],
)
def test_units_in_headers(header, unit):
    assert getattr(unit_of(header), "name", None) == unit


@pytest.mark.parametrize(
    "cells", ["$1200.5;$3", "$1,200.50;3", "1.200,50 €;3 €", "EUR 1200.5;EUR 3", "1200.5円;3円"]
)
def test_prices(save, cells):
    rows = "".join(f"a;{cell}\n" for cell in cells.split(";"))
    assert read_table(save(f"n;cost\n{rows}"), expect=["cost"]).numbers("cost").tolist() == [
        1200.5,
        3,
    ]


def test_mixed_currencies_are_refused(save):
    with pytest.raises(InputError, match="mixes the currencies"):
        read_table(save("n,cost\na,$1\nb,€1\n"), expect=["cost"]).numbers("cost")


@pytest.mark.parametrize(
    ("low", "high", "decimals", "reach", "degrees"),
    [
        ((0, 0), (20, 20), 0, 50, False),
        ((0, 0), (20, 20), 9, 50, False),
        ((0, 0), (20, 20), 2, 1000, False),
        ((-10, -10), (10, 10), 2, 50, False),
        ((10, 10), (15, 15), 1, 50, False),
        ((50, 50), (60, 60), 6, 2, False),
        ((-77.1, 38.8), (-76.9, 39), 6, 10, True),
        ((-77.3, 38.8), (-77.1, 39), 1, 100, True),
        ((-124, 25), (-70, 49), 4, 200, True),
        ((-9, 36), (30, 60), 2, 50_000, True),
        ((-170, -50), (170, 70), 4, 500_000, True),
        ((3, 4), (14, 13), 4, 5000, True),
    ],
)
def test_rooms_stay_planar_and_maps_do_not(low, high, decimals, reach, degrees):
    points = np.random.default_rng(0).uniform(low, high, (50, 2)).round(decimals)
    assert looks_like_degrees(points, reach) == degrees
