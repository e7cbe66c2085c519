"""Sites for areas and lines that came with none."""

import math
from typing import NamedTuple

import numpy as np

from sensorjax import io
from sensorjax.cli.reading.layers import Layers
from sensorjax.cli.reading.lengths import given_ranges
from sensorjax.cli.reading.surroundings import sight_notes
from sensorjax.cli.settings import Settings
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.regions.candidates import lattice_sites
from sensorjax.geometry.scenes.candidates import candidate_sites
from sensorjax.geometry.shapes import segments_of
from sensorjax.geometry.space import EARTH_RADIUS
from sensorjax.geometry.targets.areas import MOST_ENTRIES

# More sites hold better plans, and take longer to search. Each summit costs a viewshed.
_SITES_WANTED = 2500
_SUMMITS_WANTED = 400
_AMONG_WALLS_WANTED = 75


class Generated(NamedTuple):
    spacing: float
    how: str
    """Where the sites are, in words that the spacing completes."""


def generated_sites(settings: Settings, layers: Layers) -> tuple[io.Points, Generated]:
    ground = layers.routes or layers.targets
    around = layers.surroundings
    assert isinstance(ground, io.Region)
    linear = not ground.polygon.area
    if settings.command.schedules:
        kind = "holds lines" if linear else "is a region"
        raise ValueError(f"{ground.source} {kind}: give --sites a file of where the sensors are.")
    if settings.solving.spacing is not None:
        spacing = settings.solving.spacing.to(layers.unit)
    else:
        spacing = (_spacing_along if linear else _spacing)(settings, ground, layers)
    if linear or around:
        walls = None if around.walls is None else list(around.walls)
        options = {"walls": walls, "terrain": around.terrain, "geographic": ground.geographic}
        with sight_notes({}):
            sites = candidate_sites(ground.polygon, spacing=spacing, **options)
    else:
        sites = lattice_sites(ground.polygon, spacing=spacing, geographic=ground.geographic)
    how = "on a lattice of spacing"
    if linear:
        how = "along the lines, with a spacing of at most"
    elif around.terrain is not None:
        how = "on the highest ground in each square of side"
    if around.walls is not None and not linear:
        how = f"at corners, along walls, and {how}"
    if ground.geographic:
        sites[:, 0] -= 360 * (sites[:, 0] > 180)
    table = io.Table("The list of generated sites", {}, range(len(sites)), "site")
    ids = tuple(map(str, range(len(sites))))
    points = io.Points(sites, ground.geographic, ids, None, table, crs=ground.crs)
    return points, Generated(spacing, how)


def _spacing_along(settings: Settings, lines: io.Region, layers: Layers) -> float:
    """A whole fraction of the radius, so that neighbouring ranges can just meet."""
    start, end = segments_of(lines.polygon)[0].transpose(1, 0, 2)
    length = float(space_of(lines.geographic).distance(start, end).sum()) or 1.0
    wanted = length / (_SITES_WANTED if layers.surroundings.terrain is None else _SUMMITS_WANTED)
    radius = math.inf if not settings.command.needs_radius else min(_ranges(settings, layers))
    if radius > length:
        return float(f"{max(wanted, length / 200):.2g}")
    return float(f"{radius / next((n for n in (50, 20, 10, 5) if radius / n >= wanted), 2):.6g}")


def _spacing(settings: Settings, region: io.Region, layers: Layers) -> float:
    area = region.polygon.area
    around = layers.surroundings
    if region.geographic:
        area *= math.radians(EARTH_RADIUS) ** 2 * math.cos(math.radians(region.polygon.centroid.y))
    cameras = settings.field.fov is not None or layers.types.any_has("fov")
    if around or cameras:  # what is seen is far from a disc, and there are many more faces
        wanted = _AMONG_WALLS_WANTED if around.terrain is None else _SUMMITS_WANTED
        radius = math.inf if not settings.command.needs_radius else min(_ranges(settings, layers))
        return float(f"{min(math.sqrt(area / wanted), radius / 2):.2g}")
    if not settings.command.needs_radius:  # there is no radius to go by
        return float(f"{math.sqrt(area / _SITES_WANTED):.2g}")
    q = max(
        int(n) if (n := text.rpartition("=")[2]).isdecimal() else 1
        for text in settings.rules.q or ["1"]
    )
    # A small region needs sites enough too, and a thin spit needs q of them along it.
    ranges = _ranges(settings, layers)
    radius = min(*ranges, 2 * math.sqrt(area))
    fewest, most = (max(n, q + 1) for n in settings.command.lattice[:2])
    wanted = math.sqrt(area / _SITES_WANTED)
    if settings.command.lattice.lists_every_face:
        wanted = max(wanted, _uncrowded_spacing(area, ranges))
    return float(f"{np.clip(wanted, radius / most, radius / fewest):.2g}")


def _uncrowded_spacing(area: float, ranges: list[float]) -> float:
    """The finest at which every face can well be listed, which gives better plans and bounds than
    lazy witnesses on a finer one. The matrix has about discs * depth² / 2 entries."""
    seen = sum(min(math.pi * r * r, area) for r in ranges)
    return (len(ranges) * area / MOST_ENTRIES) ** (1 / 6) * seen ** (1 / 3)


def _ranges(settings: Settings, layers: Layers) -> list[float]:
    ranges = [one.to(layers.unit) for one in given_ranges(settings, layers.types, None)]
    if not ranges and layers.surroundings:
        return [math.inf]
    if not any(ranges):
        raise ValueError("--radius is missing or 0: say how far a sensor sees, as in --radius 50m.")
    return list(filter(None, ranges))
