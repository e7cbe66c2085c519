"""A map while it is being drawn."""

import numpy as np
import shapely

from sensorjax.description.field import FieldDescription
from sensorjax.geometry.arrays import Points
from sensorjax.geometry.shapes import Shapes
from sensorjax.report.page.basemap import Basemap
from sensorjax.report.page.map.canvas import Canvas, Look, has_polygons
from sensorjax.report.page.map.projection import Projection
from sensorjax.report.page.shown import Shown
from sensorjax.report.system import System

MOST_SHAPES = 20_000
"""A layer with more lines or polygons is left out."""


class Drawing:
    """What all the layers of one map share. The sites must have coordinates."""

    def __init__(
        self, description: FieldDescription, shown: Shown, system: System, basemap: Basemap | None
    ) -> None:
        assert description.site_places is not None
        self.description = description
        self.layers = shown.layers
        self.shapes = {
            name: layer.shapes for name, layer in self.layers.items() if layer.shapes is not None
        }
        """The shapes of each layer that has any, in the field's coordinates."""
        self.sites = np.asarray(shapely.points(description.site_places))

        everything = np.concatenate([self.sites, self.shapes.get("targets", [])])
        self.projection = Projection(system, everything, has_tiles=basemap is not None)
        self.corners = self.projection.corners(everything)
        """The sites and the corners of the targets, on the map."""
        self.canvas = Canvas(self.projection, width_of(self.corners), basemap)

        self.notes = [shown.thinning] if shown.thinning else []
        """Sentences for the page, about what the map leaves out."""
        self.rows: dict[str, list[int]] = {}
        """The rows that each layer shows at first, where that is not all."""

    def add_shapes(self, name: str, label: str, shapes: Shapes, colour: str, **look: Look) -> bool:
        """Draw lines or polygons, with their key. Return false if there are too many to draw."""
        if len(shapes) > MOST_SHAPES:
            self.notes.append(
                f"The layer '{label}' has {len(shapes):,} shapes, too many to draw here. The "
                "GIS layers have them all."
            )
            return False
        self.canvas.shapes(name, shapes, colour, **look)
        self.canvas.key(name, label, "area" if has_polygons(shapes) else "line", colour)
        return True


def width_of(points: Points) -> float:
    """The longer side of the rectangle round some points."""
    if not len(points):
        return 0.0
    return float(np.ptp(points, axis=0).max())
