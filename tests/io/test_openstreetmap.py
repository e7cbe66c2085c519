"""OpenStreetMap extracts."""

import struct

import pytest
import shapely

from sensorjax.io import InputError, read_points, read_region, read_targets, read_walls

NODES = """
<node id="4" lat="50.001" lon="10"/><node id="-1" lat="50" lon="10"/>
<node id="2" lat="50" lon="10.001"/><node id="3" lat="50.001" lon="10.001"/>
<node id="5" lat="50.002" lon="10"><tag k="highway" v="street_lamp"/><tag k="cost" v="7"/></node>
<node id="6" lat="50" lon="11" action="delete"><tag k="highway" v="street_lamp"/></node>
"""
WAYS = """
<way id="1"><nd ref="4"/><nd ref="5"/>
  <tag k="highway" v="residential"/><tag k="addr:city" v="A &quot;b&quot; \\ é"/></way>
<way id="2"><nd ref="-1"/><nd ref="2"/><nd ref="3"/><nd ref="4"/><nd ref="-1"/>
  <tag k="building" v="school"/></way>
"""
SCHOOL = shapely.box(10, 50, 10.001, 50.001)


def extract(body):
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">{body}</osm>'


def is_school(region):
    return region.geographic and region.polygon.hausdorff_distance(SCHOOL) < 1e-9


@pytest.mark.parametrize("body", [NODES + WAYS, WAYS + NODES], ids=["editor", "overpass"])
def test_each_reader_takes_the_features_that_suit_it(save, body):
    path = save(extract(body), "map")
    lamps = read_points(path)
    assert (lamps.ids, lamps.coordinates.tolist()) == (("5",), [[10, 50.002]])
    assert lamps.numbers("cost").tolist() == [7]
    assert is_school(read_region(path)) and is_school(read_walls(path))


def test_targets_are_chosen_by_any_tag_or_by_layer(save):
    path = save(extract(NODES + WAYS), "a.osm")
    with pytest.raises(InputError, match="--where geometry_type=point"):
        read_targets(path)
    assert is_school(read_targets(path, where={"building": "*"}))
    for choice in ({"sheet": "lines"}, {"where": {"addr:city": 'A "b" \\ é'}}):
        assert read_targets(path, **choice).columns["highway"] == ("residential",)
    assert read_walls(path, where={"highway": "*"}).polygon.length == pytest.approx(0.001)
    with pytest.raises(InputError, match="no layer 'line'"):
        read_targets(path, sheet="line")


def test_a_building_that_the_extract_cuts_off_is_named(save, caplog):
    nodes = "".join(f'<nd ref="{node}"/>' for node in (2, 98, 99, 2))
    stump = f'<way id="77">{nodes}<tag k="building" v="yes"/></way>'
    assert is_school(read_walls(save(extract(NODES + WAYS + stump), "a.osm")))
    assert "skipped the osm_id '77'" in caplog.text


def test_ways_without_their_nodes_are_refused(save):
    with pytest.raises(InputError, match="needs its nodes"):
        read_targets(save(extract(WAYS), "a.osm"))


def varint(number):
    low, rest = number & 127, number >> 7
    return bytes([low | 128]) + varint(rest) if rest else bytes([low])


def message(*fields):
    """A protocol buffer, from the number of each field and its bytes or its whole number."""
    return b"".join(
        varint(8 * number) + varint(value)
        if isinstance(value, int)
        else varint(8 * number + 2) + varint(len(value)) + value
        for number, value in fields
    )


def pbf_block(name, content):
    blob = message((1, content))
    header = message((1, name), (3, len(blob)))
    return struct.pack(">I", len(header)) + header + blob


def test_the_binary_format(save):
    # Signed numbers are stored doubled, and coordinates are in steps of 1e-7 degrees.
    lamp = message((1, 2 * 5), (2, b"\1"), (3, b"\2"), (8, 2 * 50 * 10**7), (9, 2 * 10 * 10**7))
    words = message((1, b""), (1, b"highway"), (1, b"street_lamp"))
    data = pbf_block(b"OSMHeader", message((4, b"OsmSchema-V0.6")))
    data += pbf_block(b"OSMData", message((1, words), (2, message((1, lamp)))))

    lamps = read_targets(save(data, "a.osm.pbf"))
    assert (lamps.coordinates.tolist(), lamps.columns["highway"]) == ([[10, 50]], ("street_lamp",))
    with pytest.raises(InputError, match="damaged"):
        read_targets(save(data[:-5], "a.osm.pbf"))
