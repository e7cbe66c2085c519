"""Files in and out: points, regions, tables and benchmark matrices, as people save them."""

from sensorjax.io._messages import InputError, printable
from sensorjax.io._open import read_table
from sensorjax.io._points import Points, read_points
from sensorjax.io._region import Region, read_region, read_targets, read_walls
from sensorjax.io._table import Table
from sensorjax.io._write import write_csv, write_geojson, write_whole
from sensorjax.io.distances.entries import Distances
from sensorjax.io.distances.read import read_distances
from sensorjax.io.formats.matrices import Batteries, CoverMatrix, read_batteries, read_orlib
from sensorjax.io.formats.terrain import read_terrain
from sensorjax.io.frames.same_frame import same_frame
from sensorjax.io.plans.read_plan import read_plan
from sensorjax.io.plans.saved import Plan
from sensorjax.io.plans.timetable import write_timetable
from sensorjax.io.plans.write_plan import write_placement

__all__ = [
    "Batteries",
    "CoverMatrix",
    "Distances",
    "InputError",
    "Plan",
    "Points",
    "Region",
    "Table",
    "printable",
    "read_batteries",
    "read_distances",
    "read_orlib",
    "read_plan",
    "read_points",
    "read_region",
    "read_table",
    "read_targets",
    "read_terrain",
    "read_walls",
    "same_frame",
    "write_csv",
    "write_geojson",
    "write_placement",
    "write_timetable",
    "write_whole",
]
