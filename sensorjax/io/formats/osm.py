"""OpenStreetMap extracts, in XML or PBF, as one table with a column for each tag."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sensorjax.io import _kinds as kinds
from sensorjax.io._messages import InputError, listing, note
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io._table import Table, Use
from sensorjax.io.columns.cells import as_text
from sensorjax.io.formats import gdal, limits
from sensorjax.io.frames.crs import WGS84

_PBF_HEADER = b"\x0a\x09OSMHeader"
_PBF_LENGTH_BYTES = 4
"""The header comes after its length, whose zero bytes hide the rest from GDAL's other drivers."""

_LAYERS = ("points", "lines", "multipolygons")
"""GDAL's layers of things. Its others hold relations, such as bus routes, made of the same ways."""
_ROUTES = "multilinestrings"
_OPTIONS = {
    "TAGS_FORMAT": "JSON",
    "USE_CUSTOM_INDEXING": "NO",  # it needs sorted ids, which editors and Overpass do not write
}

_MAIN_TAGS = (
    *("osm_id", "name", "ref", "highway", "railway", "waterway", "aeroway", "building", "barrier"),
    *("amenity", "shop", "office", "leisure", "tourism", "historic", "emergency", "healthcare"),
    *("landuse", "natural", "man_made", "power", "public_transport", "place", "boundary"),
    *("admin_level", "indoor", "level"),
)
"""These are always columns, if any feature has them."""
_CELLS_FOR_OTHER_TAGS = 10_000_000
"""The other tags become columns, commonest first, until they have so many cells."""
_BARRIERS_TO_SIGHT = ("wall", "city_wall")


def is_pbf(data: bytes) -> bool:
    """Whether a file begins as an extract in the binary format does."""
    return data.startswith(b"\0") and data.startswith(_PBF_HEADER, _PBF_LENGTH_BYTES)


def read_osm(data: bytes, suffix: str, source: str, layer: Selection) -> Table:
    """Read the tagged nodes, ways and areas of PBF or cleaned XML, or one of GDAL's layers."""
    parts = (*_LAYERS, _ROUTES)
    names = _LAYERS
    if layer.among(parts) or (layer.strict and layer.names):
        names = (choose_part(layer, parts, list, source, "layer"),)

    with gdal.plain_copy({suffix: data}, suffix, source) as path:
        layers = [gdal.read_records(path, name, source, _OPTIONS) for name in names]
        gdal.refuse_damage(path, "points", _OPTIONS)  # any layer goes through the whole file

    tags = [_tags(record) for records, _ in layers for record in records]
    shapes = np.concatenate([shapes for _, shapes in layers])
    if not tags:
        raise InputError(
            f"{source} has no tagged features in {listing(names)}. A way needs its nodes too."
        )

    tag_names = _tags_for_columns(tags)
    limits.check_shape(len(tags), len(tag_names), source)
    columns = kinds.columns_of(tags, tag_names)
    columns[kinds.KIND] = tuple(kinds.kinds_of(shapes))
    return Table(
        source,
        columns,
        range(1, len(tags) + 1),
        row_word="feature",
        geometry=shapes,
        crs=WGS84,
        parts=parts,
        chooser=_choose,
    )


def _tags(record: Mapping[str, object]) -> dict[str, str]:
    """Join the tags that GDAL gives as fields with those that it gives as JSON."""
    fields = dict(record)
    fields.pop("z_order", None)  # GDAL's own order of drawing
    if "osm_way_id" in fields:
        fields["osm_id"] = fields.pop("osm_way_id")

    others = json.loads(str(fields.pop("other_tags", "{}")), strict=False)
    return {name: as_text(value) for name, value in (others | fields).items()}


def _tags_for_columns(tags: Sequence[Mapping[str, str]]) -> list[str]:
    """Choose the tags that become columns. A city has thousands, most of them on few features."""
    counts = Counter(name for feature in tags for name in feature)
    main = [name for name in _MAIN_TAGS if name in counts]
    others = [name for name, _ in counts.most_common() if name not in _MAIN_TAGS]
    return main + others[: _CELLS_FOR_OTHER_TAGS // len(tags)]


def _choose(table: Table, use: Use) -> Table:
    """Keep the features that suit a use."""
    if use == "walls" and table.positions is None:
        table = _buildings_and_walls(table)
    table = kinds.suited_to(use, _mended(table))
    return kinds.without_empty_columns(table)


def _mended(table: Table) -> Table:
    """Repair the areas that lack nodes beyond the extract's edge, or drop them if none is left."""
    import shapely

    shapes = np.array(table.geometry)
    is_area = shapely.get_dimensions(shapes) == 2
    broken = shapely.is_missing(shapes) | (is_area & ~shapely.is_valid(shapes))
    if not broken.any():
        return table

    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    gone = broken & ~(shapely.area(shapes) > 0)
    ids = np.array(table.columns["osm_id"], object)
    for verb, rows in (("repaired", broken & ~gone), ("skipped", gone)):
        if rows.any():
            note(
                f"{table.source}: {verb} the osm_id {listing(ids[rows])}. Their outlines are "
                "broken, as the edge of an extract leaves them."
            )
    return replace(table, geometry=shapes).keep(~gone)


def _buildings_and_walls(table: Table) -> Table:
    """Keep what blocks sight, where the user chose nothing. A street or a park does not."""
    untagged = ("",) * len(table)
    building = np.array(table.columns.get("building", untagged), object)
    barrier = np.array(table.columns.get("barrier", untagged), object)
    blocks = ~np.isin(building, ("", "no", "roof")) | np.isin(barrier, _BARRIERS_TO_SIGHT)
    if not blocks.any():
        raise InputError(
            f"{table.source} has no buildings or walls. Say what blocks sight with --where, as in "
            "--where walls:barrier=hedge."
        )

    if not blocks.all():
        note(
            f"{table.source}: only its buildings and walls block sight, {blocks.sum():,} of "
            f"{len(table):,} features. --where chooses others."
        )
    return table.keep(blocks)
