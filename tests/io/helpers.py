import json
import sqlite3
from contextlib import closing

import shapely
from hypothesis import settings
from pyogrio import raw

SIZES = (0, 1, 31, 32, 33)
IN_FEET = 'LOCAL_CS["Site grid",UNIT["foot",0.3048]]'
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def collection(*geometries, **members):
    features = [{"type": "Feature", "properties": None, "geometry": one} for one in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


def polygon(*corners):
    return {"type": "Polygon", "coordinates": [[*corners, corners[0]]]}


def box(west, south, east, north):
    return polygon((west, south), (east, south), (east, north), (west, north))


def named_crs(code):
    return {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}


def geopackage(path, shapes, crs="EPSG:4326"):
    cells = shapely.to_wkb(shapes)
    raw.write(str(path), cells, [], [], geometry_type=shapes[0].geom_type, crs=crs)
    return path


def with_system_number(path, number):
    with closing(sqlite3.connect(path)) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"UPDATE {table} SET srs_id = ?", [number])
    return path


def entity(name, *groups):
    """The text of a DXF entity, from its group codes and their values in turn."""
    return "".join(f"{part}\n" for part in (0, name, *groups))


def dxf_line(layer, start, end):
    return entity("LINE", 8, layer, 10, start[0], 20, start[1], 11, end[0], 21, end[1])


def dxf_ring(layer, *corners):
    groups = [group for x, y in corners for group in (10, x, 20, y)]
    return entity("LWPOLYLINE", 8, layer, 90, len(corners), 70, 1, *groups)


def drawing(*entities, unit=0, blocks=None):
    """The text of a DXF file. `blocks` has the entities of each block, by its name."""
    defined = [
        entity("BLOCK", 2, name, 10, 0, 20, 0) + inside + entity("ENDBLK")
        for name, inside in (blocks or {}).items()
    ]
    sections = {"HEADER": [f"9\n$INSUNITS\n70\n{unit}\n"], "BLOCKS": defined, "ENTITIES": entities}
    texts = [
        entity("SECTION", 2, name) + "".join(parts) + entity("ENDSEC")
        for name, parts in sections.items()
    ]
    return "".join(texts) + entity("EOF")
