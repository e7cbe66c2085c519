"""Sites for a region that came with none."""

import argparse
import math

import numpy as np

from sensorjax import io
from sensorjax.cli.flags import BY_DISTANCE
from sensorjax.cli.reading.lengths import given_ranges
from sensorjax.geometry.regions.candidates import lattice_sites
from sensorjax.geometry.regions.rows import MOST_ENTRIES
from sensorjax.geometry.space import EARTH_RADIUS
from sensorjax.io.columns.units import Unit

# A finer lattice holds better plans, and takes longer to search.
_SITES_WANTED = 2500
_SITES_PER_RADIUS = {"cover": (3, 6), "maxcover": (2, 4)}


def lattice(
    args: argparse.Namespace, region: io.Region, unit: Unit | None = None
) -> tuple[io.Points, float]:
    """The sites, and their spacing."""
    if not hasattr(args, "spacing"):
        raise ValueError(f"{region.source} is a region: say where the sensors are with --sites.")
    spacing = _spacing(args, region, unit) if args.spacing is None else args.spacing.to(unit)
    sites = lattice_sites(region.polygon, spacing=spacing, geographic=region.geographic)
    if region.geographic:
        sites[:, 0] -= 360 * (sites[:, 0] > 180)
    table = io.Table("The lattice of sites", {}, range(len(sites)), "site")
    ids = tuple(map(str, range(len(sites))))
    return io.Points(sites, region.geographic, ids, None, table, crs=region.crs), spacing


def _spacing(args: argparse.Namespace, region: io.Region, unit: Unit | None) -> float:
    area = region.polygon.area
    if region.geographic:
        area *= math.radians(EARTH_RADIUS) ** 2 * math.cos(math.radians(region.polygon.centroid.y))
    if args.command in BY_DISTANCE:  # there is no radius to go by
        return float(f"{math.sqrt(area / _SITES_WANTED):.2g}")
    q = max(int(n) if (n := text.rpartition("=")[2]).isdecimal() else 1 for text in args.q or ["1"])
    # A small region needs sites enough too, and a thin spit needs q of them along it.
    ranges = _ranges(args, unit)
    radius = min(*ranges, 2 * math.sqrt(area))
    fewest, most = (max(n, q + 1) for n in _SITES_PER_RADIUS[args.command])
    wanted = math.sqrt(area / _SITES_WANTED)
    if args.command == "cover":
        wanted = max(wanted, _uncrowded_spacing(area, ranges))
    return float(f"{np.clip(wanted, radius / most, radius / fewest):.2g}")


def _uncrowded_spacing(area: float, ranges: list[float]) -> float:
    """The finest at which every face can well be listed, which gives better plans and bounds than
    lazy witnesses on a finer one. The matrix has about discs * depth² / 2 entries."""
    seen = sum(min(math.pi * r * r, area) for r in ranges)
    return (len(ranges) * area / MOST_ENTRIES) ** (1 / 6) * seen ** (1 / 3)


def _ranges(args: argparse.Namespace, unit: Unit | None) -> list[float]:
    ranges = [one.to(unit) for one in given_ranges(args, None)]
    if not any(ranges):
        raise ValueError("--radius is missing or 0: say how far a sensor sees, as in --radius 50m.")
    return list(filter(None, ranges))
