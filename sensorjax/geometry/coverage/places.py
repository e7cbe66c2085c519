"""Where the sites and the targets are on a map, and the shapes that map layers hold."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.core.description import Context
from sensorjax.geometry.shapes import Shapes, lines_of
from sensorjax.geometry.space import Space

if TYPE_CHECKING:  # a field's targets call this
    from sensorjax.geometry.field import Field

Coordinates = Float[np.ndarray, "_ dimensions"]


def site_places(field: Field, context: Context) -> Coordinates | None:
    """The field's own coordinates of the sites or, if it has none, those of the user's file."""
    if field.sites is None:
        return context.site_places
    return np.asarray(field.sites, float)


def target_places(field: Field, context: Context) -> Coordinates | None:
    """The same as `site_places`, for the targets."""
    if field.targets is None:
        return context.target_places
    return np.asarray(field.targets, float)


def points_at(places: Coordinates | None, rows: Int[np.ndarray, " features"]) -> Shapes | None:
    """A point at each of these rows of the `places`, if there are any."""
    if places is None:
        return None
    return np.asarray(shapely.points(places[rows]))


def shortest_lines(
    space: Space, starts: Float[np.ndarray, "lines _"], ends: Float[np.ndarray, "lines _"]
) -> Shapes:
    """Flat lines between pairs of points, which go the short way round the Earth."""
    ends = np.asarray(space.unwrapped(ends, starts[:, 0]))
    return lines_of(np.stack([starts[:, :2], ends], 1))


def of_one_type(
    shapes: Shapes, kind: type[shapely.MultiPolygon | shapely.MultiLineString]
) -> Shapes:
    """Make each shape a collection of this kind, since a GIS layer holds only one type."""
    collections = []
    for shape in shapes:
        if isinstance(shape, kind):
            collections.append(shape)
        else:
            collections.append(kind([shape] if shape else []))
    return np.array(collections)
