"""The layer of a map that shows what each sensor sees."""

import numpy as np
import shapely

from sensorjax.geometry.coverage.places import Coordinates
from sensorjax.geometry.shapes import Shapes
from sensorjax.geometry.space import Space
from sensorjax.plot import _style as style
from sensorjax.plot._maps import zorder
from sensorjax.plot._maps.field_map import FieldMap
from sensorjax.plot._maps.projections import Radii

# Overlaps add up. So each outline is fainter the deeper they lie, to keep their sum below a limit.
_DISC_OPACITY = 0.11
_DISCS_TOTAL_OPACITY = 0.5
_VIEW_OPACITY = 0.16
_EDGELESS_VIEW_OPACITY = 0.3
_VIEWS_TOTAL_OPACITY = 0.6
_FAINTEST = 0.01
_EDGE_OPACITY = 0.6
_OVERLAP_SAMPLES = 16
"""The depth of the overlaps is judged at about so many points."""
_THIN_EDGE = 0.25


def draw_ranges(sheet: FieldMap) -> None:
    if sheet.deployment.has_irregular_views:
        _draw_views(sheet)
    else:
        _draw_discs(sheet)


def _draw_discs(sheet: FieldMap) -> None:
    """Draw each range as a circle, which is much faster than finding its outline."""
    field = sheet.field
    discs = sheet.deployment.discs()
    are_specks = sheet.sensors_shown >= style.SHADED_FROM
    if not discs or are_specks:
        return
    width = 0.7 if sheet.deployment.counts.sum() < style.THIN_LINES_FROM else _THIN_EDGE
    for kind, modality, sites, radii in discs:
        centres = sheet.deployment.sites[sites]
        colour = style.type_colour(kind)
        depth = _depth_of_discs(field.space, centres, radii)
        opacity = min(_DISC_OPACITY, _DISCS_TOTAL_OPACITY / max(depth, 1))
        sheet.circles(
            centres,
            radii,
            "Range",
            facecolor=(colour, opacity) if opacity > _FAINTEST else "none",
            edgecolor=(colour, _EDGE_OPACITY),
            linestyle=style.dashes(modality),
            linewidth=width,
            zorder=zorder.RANGES,
        )

    if len(field.modalities) > 1:
        for modality, name in enumerate(field.modalities):
            sample = style.swatch(
                style.PALE, edgecolor=style.BLUE, linestyle=style.dashes(modality)
            )
            sheet.add_to_key(sample, f"Range for {name}")


def _depth_of_discs(space: Space, centres: Coordinates, radii: Radii) -> float:
    """About how many of these discs hold the centre of one."""
    if not len(centres):
        return 0.0
    some = centres[:: max(len(centres) // _OVERLAP_SAMPLES, 1)]
    is_held = space.distance(some[:, None], centres[None]) <= radii[None]
    return float(is_held.sum(1).mean())


def _draw_views(sheet: FieldMap) -> None:
    """Draw the outline of what each sensor sees, where that is not a disc."""
    field = sheet.field
    outlines = sheet.coverage.outlines
    if not len(outlines.site):
        return
    if field.sensing.has_ragged_outlines:
        width = 0.0
        opacity = _EDGELESS_VIEW_OPACITY
    else:
        width = 0.6 if len(outlines.site) < style.THIN_LINES_FROM else _THIN_EDGE
        opacity = _VIEW_OPACITY
    if (depth := _depth_of_shapes(outlines.shapes)) > 0:
        opacity = min(opacity, _VIEWS_TOTAL_OPACITY / depth)

    kinds = field.type_of[outlines.kind]
    for kind, modality in np.unique(np.column_stack([kinds, outlines.modality]), axis=0):
        shapes = outlines.shapes[(kinds == kind) & (outlines.modality == modality)]
        _draw_views_of(sheet, shapes, kind, modality, opacity=opacity, width=width)

    has_walls = field.sensing.obstacles.segments is not None
    if not has_walls:  # a long view through a door should not shrink the floor plan
        sheet.frame.widen(sheet.frame.to_map(shapely.get_coordinates(outlines.shapes)))


def _draw_views_of(
    sheet: FieldMap, shapes: Shapes, kind: int, modality: int, *, opacity: float, width: float
) -> None:
    """Draw the views of one type of sensor, in one modality."""
    name = sheet.field.modalities[modality]
    label = f"In view for {name}" if name else "In view"
    colour = style.type_colour(kind)
    dashes = style.dashes(modality) if width else "-"  # Matplotlib cannot dash a line of no width
    edge = {"edgecolor": (colour, _EDGE_OPACITY), "linestyle": dashes}
    face = (colour, opacity)
    sheet.polygons(shapes, label, facecolor=face, linewidth=width, zorder=zorder.RANGES, **edge)
    if all(label != known for _, known in sheet.key):
        sheet.add_to_key(style.swatch((colour, max(opacity, _VIEW_OPACITY)), **edge), label)


def _depth_of_shapes(shapes: Shapes) -> float:
    """About how many of these shapes hold a point inside one."""
    some = shapes[:: len(shapes) // _OVERLAP_SAMPLES + 1]
    points = np.asarray(shapely.point_on_surface(some))
    holders, _ = shapely.STRtree(points).query(shapes, "intersects")
    return len(holders) / len(points)
