"""Floor plans in DXF."""

import struct

import numpy as np
import pyogrio
import pytest
import shapely

from sensorjax.io import InputError, read_points, read_region, read_targets, read_walls, same_frame

from .helpers import drawing, dxf_line, dxf_ring, entity

WALL = dxf_line("walls", (2, -5), (2, 5))
ROOM = dxf_ring("rooms", (0, 0), (4, 0), (4, 3), (0, 3))
LABEL = entity("TEXT", 8, "walls", 10, 1, 20, 1, 40, 1, 1, "Kitchen")
MILLIMETRES = 4


def insert(name, layer, x, y, *groups):
    return entity("INSERT", 8, layer, 2, name, 10, x, 20, y, *groups)


def test_layers_are_chosen_and_text_and_paper_space_are_left_out(save, caplog):
    frame = entity("LINE", 67, 1, 8, "walls", 10, 0, 20, 0, 11, 297, 21, 0)
    path = save(drawing(WALL, ROOM, LABEL, frame), "a.dxf")
    assert read_walls(path, where={"Layer": "WALLS"}).polygon.length == 10
    assert not caplog.text
    assert read_walls(path).polygon.length == 24
    assert "the layers 'walls', 'rooms' are all read" in caplog.text


def test_a_hatch_is_a_solid_wall_and_a_dimension_is_none(save):
    corners = [group for x, y in [(0, 0), (2, 0), (2, 2), (0, 2)] for group in (10, x, 20, y)]
    pillar = entity("HATCH", 8, "a", 2, "SOLID", 70, 1, 91, 1, 92, 2, 72, 0, 73, 1, 93, 4, *corners)
    measure = dxf_line("a", (0, 9), (5, 9)) + entity("POINT", 8, "Defpoints", 10, 0, 20, 0)
    text = drawing(pillar, entity("DIMENSION", 5, "A1", 8, "a", 2, "*D1"), blocks={"*D1": measure})
    assert read_walls(save(text, "a.dxf")).polygon.equals(shapely.box(0, 0, 2, 2))


def test_a_closed_line_is_an_area_to_cover_but_a_thin_wall(save):
    path = save(drawing(WALL, ROOM), "a.dxf")
    assert read_region(path).polygon.area == 12
    assert read_targets(path, where={"Layer": "rooms"}).polygon.area == 12
    assert read_walls(path, where={"Layer": "rooms"}).polygon.area == 0
    assert read_targets(path).polygon.length == 24


def test_blocks_are_drawn_out_and_keep_their_layers(save):
    blocks = {
        "door": dxf_line("0", (0, 0), (1, 0)),
        "flat": insert("door", "doors", 5, 0) + dxf_line("walls", (0, 0), (5, 0)),
    }
    turned_and_doubled = insert("flat", "plan", 100, 0, 50, 90, 41, 2, 42, 2)
    path = save(drawing(turned_and_doubled, blocks=blocks), "a.dxf")
    for layer, ends in [("walls", [[100, 0], [100, 10]]), ("doors", [[100, 10], [100, 12]])]:
        lines = read_walls(path, where={"Layer": layer}).polygon
        np.testing.assert_allclose(shapely.get_coordinates(lines), ends, atol=1e-12)


def test_a_large_block_is_whole(save):
    storey = "".join(dxf_line("walls", (i, 0), (i, 1)) for i in range(10_010))
    path = save(drawing(insert("storey", "0", 0, 0), blocks={"storey": storey}), "a.dxf")
    assert read_walls(path).polygon.length == 10_010
    assert pyogrio.get_gdal_config_option("DXF_FEATURE_LIMIT_PER_BLOCK") is None


def test_a_symbol_is_a_point_with_its_attributes(save):
    def pole(x, name, cost):
        attributes = [
            entity("ATTRIB", 8, "poles", 10, x, 20, 0, 40, 1, 2, tag, 1, text)
            for tag, text in (("ID", name), ("COST", cost))
        ]
        return insert("pole", "poles", x, 7, 66, 1) + "".join(attributes) + entity("SEQEND")

    symbol = entity("CIRCLE", 8, "0", 10, 0, 20, 0, 40, 0.2)
    text = drawing(WALL, LABEL, pole(1, "P 1", 5), pole(3, "P 2", 8), blocks={"pole": symbol})
    poles = read_points(path := save(text, "a.dxf"))
    assert (poles.ids, poles.coordinates.tolist()) == (("P 1", "P 2"), [[1, 7], [3, 7]])
    assert poles.numbers("cost").tolist() == [5, 8]
    with pytest.raises(InputError, match=r"geometry_type=polygon.* of type point"):
        read_targets(path, where={"Layer": "poles"})


def test_arcs_and_bulges_stay_near_their_circles(save):
    arc = entity("ARC", 8, "a", 10, 0, 20, 0, 40, 10, 50, 0, 51, 90)
    bulge = entity("LWPOLYLINE", 8, "a", 90, 2, 10, -10, 20, 0, 42, 1, 10, 10, 20, 0)
    circle = entity("CIRCLE", 8, "a", 10, 0, 20, 0, 40, 10)
    path = save(drawing(arc, bulge, circle), "a.dxf")
    lengths = shapely.length(read_walls(path).geometry)
    np.testing.assert_allclose(lengths, np.pi * np.array([5, 10, 20]), rtol=1e-3)
    assert read_region(path).polygon.area == pytest.approx(100 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("points", "unit", "wall_x"),
    [
        ("x (m),y (m)\n1,1\n3,1\n", "m", 2),
        ("x,y\n1000,1000\n3000,1000\n", "mm", 2000),
        ("x,y\n1,1\n3,1\n", "m", 2),  # in millimetres they would be a speck
    ],
)
def test_a_drawing_meets_other_files_in_one_unit(save, points, unit, wall_x):
    text = drawing(dxf_line("walls", (2000, -5000), (2000, 5000)), unit=MILLIMETRES)
    places, walls = same_frame(read_points(save(points)), read_walls(save(text, "a.dxf")))
    assert places.unit.name == walls.unit.name == unit
    assert walls.polygon.bounds[0] == places.coordinates[:, 0].mean() == wall_x


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", " \r\n"])
def test_a_layer_keeps_its_name(save, encoding, ending):
    text = "999\nA comment\n" + drawing(dxf_line("Wände", (0, 0), (1, 0)))
    path = save(text.replace("\n", ending).encode(encoding), "no suffix")
    assert read_walls(path).columns["Layer"] == ("Wände",)


@pytest.mark.skipif(pyogrio.__gdal_version__ < (3, 12), reason="GDAL reads them from 3.12")
def test_a_binary_drawing(save):
    lines = drawing(WALL, unit=MILLIMETRES).splitlines()
    data = b"AutoCAD Binary DXF\r\n\x1a\0"
    for code, value in zip(map(int, lines[::2]), lines[1::2], strict=True):
        data += struct.pack("<h", code)
        if code < 10:
            data += value.encode() + b"\0"
        else:
            data += struct.pack("<h", int(value)) if code == 70 else struct.pack("<d", float(value))

    walls = read_walls(save(data, "a.dxf"))
    assert (walls.polygon.length, walls.unit.name) == (10, "mm")


def test_another_drawing_is_not_opened(save, caplog):
    other = save(drawing(ROOM), "other.dxf")
    text = drawing(WALL, insert("wing", "0", 0, 0), blocks={"wing": f"70\n4\n1\n{other}\n"})
    assert read_walls(save(text, "a.dxf")).polygon.length == 10
    assert "the blocks 'wing' hold nothing" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (drawing(WALL, WALL)[:-40], "cut short"),
        (drawing(WALL, entity("SPLINE", 8, "a"), WALL), "ends near line 36 is damaged"),
        (drawing(LABEL), "nothing in its model space"),
        (b"AC1032\0\0\0", "Save it as DXF"),
        ("x,y\n1,2\n", "not what its name says"),
    ],
)
def test_a_wrong_drawing_is_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_walls(save(content, "a.dxf"))
