"""Sites for areas and lines that came with none."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sensorjax import io
from sensorjax.cli.reading.layers import Layers
from sensorjax.cli.reading.sensors import given_ranges
from sensorjax.cli.reading.surroundings import Surroundings, sight_notes, wrap_longitudes
from sensorjax.cli.settings import Settings
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.regions.candidates import lattice_sites
from sensorjax.geometry.scenes.candidates import candidate_sites
from sensorjax.geometry.shapes import segments_of
from sensorjax.geometry.space import EARTH_RADIUS
from sensorjax.geometry.targets.areas import MOST_ENTRIES

# About how many sites to generate. More of them hold better plans, and take longer to search.
_SITES_IN_THE_OPEN = 2500
_SITES_ON_TERRAIN = 400  # each costs a viewshed
_SITES_AMONG_OBSTACLES = 75  # walls and wedges cut an area into many more faces than discs do

_LINE_SITES_WITHOUT_RADIUS = 200
"""About how many sites lines get if the radius is longer than all of them, and sets no scale."""
_LINE_SITES_PER_RADIUS = (50, 20, 10, 5)
"""The first of these that does not make too many sites is used along lines."""
_FEWEST_PER_RADIUS = 2
"""Along lines and among obstacles, the sites are never sparser than this."""


class Generated(NamedTuple):
    """How sites were generated."""

    spacing: float
    how: str
    """Where the sites are, in words that the spacing completes."""


def generated_sites(settings: Settings, layers: Layers) -> tuple[io.Points, Generated]:
    """Sites along the lines of `--sites`, or else on the targets' own lines or area."""
    ground = layers.routes or layers.targets
    assert isinstance(ground, io.Region)
    is_linear = not ground.polygon.area
    if settings.command.schedules:
        kind = "holds lines" if is_linear else "is a region"
        raise ValueError(f"{ground.source} {kind}: give --sites a file of where the sensors are.")

    if settings.solving.spacing is not None:
        spacing = settings.solving.spacing.to(layers.unit)
    elif is_linear:
        spacing = _spacing_on_lines(settings, ground, layers)
    else:
        spacing = _spacing_in_area(settings, ground, layers)

    places = _places(ground, spacing, layers.surroundings)
    if ground.geographic:
        wrap_longitudes(places)

    rows = range(len(places))
    table = io.Table("The list of generated sites", {}, rows, "site")
    ids = tuple(str(row) for row in rows)
    sites = io.Points(
        places, ground.geographic, ids, None, table, crs=ground.crs, units=ground.units
    )
    return sites, Generated(spacing, _how(layers.surroundings, is_linear=is_linear))


def _places(
    ground: io.Region, spacing: float, around: Surroundings
) -> Float[np.ndarray, "sites 2"]:
    if ground.polygon.area and not around.limit_sight:
        return lattice_sites(ground.polygon, spacing=spacing, geographic=ground.geographic)

    with sight_notes({}):
        return candidate_sites(
            ground.polygon,
            spacing=spacing,
            walls=None if around.walls is None else list(around.walls),
            terrain=around.terrain,
            geographic=ground.geographic,
        )


def _how(around: Surroundings, *, is_linear: bool) -> str:
    """Where the sites are, in words that the spacing completes."""
    if is_linear:
        return "along the lines, with a spacing of at most"

    words = "on a lattice of spacing"
    if around.terrain is not None:
        words = "on the highest ground in each square of side"
    if around.walls is not None:
        words = f"at corners, along walls, and {words}"
    return words


def _spacing_on_lines(settings: Settings, lines: io.Region, layers: Layers) -> float:
    """A whole fraction of the radius, so that neighbouring ranges can just meet."""
    segments = segments_of(lines.polygon)[0]
    lengths = space_of(lines.geographic).distance(segments[:, 0], segments[:, 1])
    total_length = float(lengths.sum()) or 1.0

    most_sites = _SITES_IN_THE_OPEN if layers.surroundings.terrain is None else _SITES_ON_TERRAIN
    finest = total_length / most_sites
    radius = _shortest_range(settings, layers)
    if radius > total_length:
        return _rounded(max(finest, total_length / _LINE_SITES_WITHOUT_RADIUS))

    affordable = [count for count in _LINE_SITES_PER_RADIUS if radius / count >= finest]
    per_radius = max(affordable, default=_FEWEST_PER_RADIUS)
    return _rounded(radius / per_radius, digits=6)


def _spacing_in_area(settings: Settings, region: io.Region, layers: Layers) -> float:
    """A spacing that gives about the number of sites wanted, within limits set by the radius."""
    area = region.polygon.area
    if region.geographic:  # from square degrees to square metres
        latitude = math.radians(region.polygon.centroid.y)
        area *= math.radians(EARTH_RADIUS) ** 2 * math.cos(latitude)

    around = layers.surroundings
    has_cameras = settings.field.fov is not None or layers.types.have_fov
    if around.limit_sight or has_cameras:  # what a site sees is then far from a disc
        n_sites = _SITES_AMONG_OBSTACLES if around.terrain is None else _SITES_ON_TERRAIN
        coarsest = _shortest_range(settings, layers) / _FEWEST_PER_RADIUS
        return _rounded(min(math.sqrt(area / n_sites), coarsest))

    spacing = math.sqrt(area / _SITES_IN_THE_OPEN)
    if not settings.command.needs_radius:
        return _rounded(spacing)

    lattice = settings.command.lattice
    ranges = _ranges(settings, layers)
    if lattice.lists_every_face:
        spacing = max(spacing, _uncrowded_spacing(area, ranges))

    # A small region needs sites enough too, and a thin spit needs q of them along it.
    radius = min(*ranges, 2 * math.sqrt(area))
    needed_per_radius = _largest_q(settings) + 1
    finest = radius / max(lattice.most_per_radius, needed_per_radius)
    coarsest = radius / max(lattice.fewest_per_radius, needed_per_radius)
    return _rounded(np.clip(spacing, finest, coarsest))


def _uncrowded_spacing(area: float, ranges: list[float]) -> float:
    """The finest spacing at which every face can well be listed.

    That gives better plans and bounds than lazy witnesses on a finer lattice. At a spacing s there
    are about len(ranges) · area / s² discs, and a point lies in seen / s² of them. The matrix has
    about discs · depth² / 2 entries, so this s fills half of `MOST_ENTRIES`.
    """
    seen = sum(min(math.pi * radius * radius, area) for radius in ranges)
    return (len(ranges) * area / MOST_ENTRIES) ** (1 / 6) * seen ** (1 / 3)


def _largest_q(settings: Settings) -> int:
    """The most sensors that `-q` asks for. A bad value counts as 1 here, and is refused later."""
    texts = [text.rpartition("=")[2] for text in settings.rules.q]
    return max((int(text) if text.isdecimal() else 1 for text in texts), default=1)


def _shortest_range(settings: Settings, layers: Layers) -> float:
    """The least range of any sensor, or infinity for a command that has no radius to go by."""
    if not settings.command.needs_radius:
        return math.inf
    return min(_ranges(settings, layers))


def _ranges(settings: Settings, layers: Layers) -> list[float]:
    """The sensors' ranges that are above 0, in the unit of the coordinates."""
    given = given_ranges(settings, layers.types, sites=None)
    if not given and layers.surroundings.limit_sight:
        return [math.inf]

    ranges = [length.to(layers.unit) for length in given if length.value]
    if not ranges:
        raise ValueError("--radius is missing or 0: say how far a sensor sees, as in --radius 50m.")
    return ranges


def _rounded(spacing: float, digits: int = 2) -> float:
    """To a few significant digits, so that the summary can print it exactly."""
    return float(f"{spacing:.{digits}g}")
