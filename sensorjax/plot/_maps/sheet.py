"""The layers of a map."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from sensorjax.core.arrays import Numbers
from sensorjax.core.text import Ids
from sensorjax.geometry.joins import Indices
from sensorjax.geometry.shapes import Shapes
from sensorjax.plot import _style as style
from sensorjax.plot._maps.density import shade
from sensorjax.plot._maps.frame import Frame, Points, path_of
from sensorjax.plot._maps.insets import overview, scale_bar
from sensorjax.plot._subject import Deployment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TYPE_MARKERS = "^sDvP*h"
_MOST_CONFLICTS = 150  # beyond this, their lines hide the map


class Sheet:
    """A map in the making. Each method adds a layer, and its line of the legend."""

    def __init__(
        self,
        deployment: Deployment,
        ax: "Axes | None",
        ids: Ids | None,
        targets: Numbers | None,
        *,
        unit: str | None = None,
        zoom: bool = True,
    ) -> None:
        field = deployment.field
        if targets is None:
            targets = field.targets
        elif len(targets := field.space.points("targets", targets)) != field.n_targets:
            raise ValueError(f"targets has {len(targets)} rows: the field has {field.n_targets}.")
        self.deployment = deployment
        self.frame = Frame(field, targets)
        self.ids = None if ids is None else style.checked_ids("site_ids", ids, field.n_sites)
        self.sites = self.frame.to_map(deployment.sites)
        self.targets = self.frame.to_map(np.zeros((0, 2)) if targets is None else targets)
        self.has_targets = targets is not None
        self.ax = style.axes(ax)
        self.key = []

        self.when_framed: list[Callable[[], None]] = []
        """Layers that fill the map, and so wait for its limits."""
        self.unit = unit
        if zoom:
            self.frame.focus(self.targets, self.sites[deployment.counts.any(1)])

    def finish(self) -> "Axes":
        self.frame.apply(self.ax)
        for draw in self.when_framed:
            draw()
        scale_bar(self.ax, self.frame, self.unit)
        if self.frame.zoomed:
            short = self.deployment.under_covered()
            sensors = self.sites[self.deployment.counts.any(1)]
            overview(self.ax, self.frame, self.targets, short, sensors)
        style.title(self.ax, self.deployment.title)
        style.legend(self.ax, self.key)
        return self.ax

    def density(self, points: Points, label: str, colour: str, **look: float) -> None:
        if len(points):
            self.key.append((style.swatch((colour, max(look["most"], 0.3))), label))
            self.when_framed.append(lambda: shade(self.ax, points, colour, label=label, **look))

    def areas(self, shapes: Shapes, label: str, **look: Any) -> None:
        """Polygons in the field's coordinates."""
        from matplotlib.collections import PathCollection

        paths = [path_of(shape) for shape in self.frame.shapes(shapes)]
        dense = shapely.get_num_coordinates(shapes).sum() >= 20 * style.RASTER_FROM
        layer = PathCollection(paths, rasterized=dense, label=label, **look)
        self.ax.add_collection(layer, autolim=False)

    def dots(self, points: Points, label: str, size: float, crowd: int = 0, **look: Any) -> None:
        """Marks shrink as they, or the `crowd` that they are part of, grow in number."""
        if not len(points):
            return
        look = {"linestyle": "none", "markeredgewidth": 0} | look
        self.key.append((style.stroke(markersize=size, **look), label))
        shrink = float(
            np.clip((100 / max(self.frame.shows(points).sum(), crowd, 1)) ** 0.38, 1.2 / size, 1)
        )
        look["markeredgewidth"] *= shrink
        dense = len(points) >= style.RASTER_FROM
        self.ax.plot(*points.T, markersize=size * shrink, rasterized=dense, label=label, **look)

    def links(self, pairs: np.ndarray, label: str, **look: Any) -> None:
        self.lines(self.sites[pairs], label, **look)

    def lines(self, ends: Points, label: str, **look: Any) -> None:
        """`ends` has a pair of points on the map for each line."""
        from matplotlib.collections import LineCollection

        if len(ends):
            dense = len(ends) >= style.RASTER_FROM
            lines = LineCollection(self.frame.lines(ends), rasterized=dense, label=label, **look)
            self.ax.add_collection(lines, autolim=False)
            look.pop("capstyle", None)
            look["linewidth"] = max(look.get("linewidth", 1), 0.8)
            self.key.append((style.stroke(**look), label))

    def rings(self, sites: np.ndarray, radii: np.ndarray, label: str, **look: Any) -> None:
        from matplotlib.collections import PolyCollection

        if len(sites):
            outlines = self.frame.circles(self.deployment.sites[sites], radii)
            dense = len(sites) >= style.RASTER_FROM / 5
            copies = self.frame.repeated(outlines)
            shapes = PolyCollection(copies, rasterized=dense, label=label, **look)
            self.ax.add_collection(shapes, autolim=False)
            self.frame.widen(outlines)

    def sensors(self, colour: str | None = None) -> None:
        field = self.deployment.field
        counts = self.deployment.counts
        held = getattr(self.deployment.problem, "existing", None)
        held = np.zeros_like(counts) if held is None else np.minimum(held, counts)
        placed = np.flatnonzero(counts.any(1))
        types = [s for s in field.sensors if not s.direction]
        crowd = int(self.frame.shows(self.sites[placed]).sum())
        for kind, sensor in enumerate(types):
            name = "Sensor" if sensor.fov is None else "Camera"
            name = sensor.name or (f"Type {kind}" if len(types) > 1 else name)
            ink = colour or style.type_colour(kind)
            marker = _TYPE_MARKERS[kind % len(_TYPE_MARKERS)]
            marker = "o" if sensor.fov is not None and not kind else marker  # it points nowhere
            for many, label, face, edge in (
                (counts - held, name, ink, "white"),
                (held, f"{name}, existing", "white", ink),
            ):
                many = many[:, field.type_of == kind].sum(1)
                text = f"{style.short(label, 40)} ({many.sum():,})"
                if crowd >= 4 * style.SHADED_FROM:
                    self.density(self.sites[many > 0], text, ink, most=0.6, zorder=2)
                    continue
                self.dots(
                    self.sites[many > 0],
                    text,
                    8 if marker in "^v*" else 6.5,
                    crowd,
                    marker=marker,
                    markerfacecolor=face,
                    markeredgecolor=edge,
                    markeredgewidth=0.6 if edge == "white" else 1.3,
                    zorder=6.1 if edge == "white" else 6,  # in a crowd, the new ones matter most
                )
        self._arrows(colour)
        if style.few(crowd):
            self.when_framed.append(lambda: self._labels(placed))

    def _arrows(self, colour: str | None) -> None:
        """Where each camera points."""
        field = self.deployment.field
        azimuths = np.asarray(self.deployment.field.azimuths)
        site, kind = np.nonzero((self.deployment.counts > 0) & ~np.isnan(azimuths))
        if not 0 < len(site) < style.SHADED_FROM:
            return
        turn = np.radians(azimuths[site, kind])
        if self.frame.pole:  # north is towards the pole, or away from it
            turn -= self.frame.pole * np.radians(self.deployment.sites[site, 0])
        inks = [colour or style.type_colour(one) for one in field.type_of[kind]]
        inches = 0.2 * min((50 / len(site)) ** 0.38, 1)
        look = {"units": "inches", "scale": 1 / inches, "width": inches / 11, "zorder": 5.9}
        ends = (*self.sites[site].T, np.sin(turn), np.cos(turn))
        self.ax.quiver(*ends, color=inks, label="Direction", **look)

    def _labels(self, placed: Indices) -> None:
        """Beside each sensor. One that would overlap another is left out."""
        from matplotlib.patheffects import withStroke
        from matplotlib.transforms import Bbox

        halo = [withStroke(linewidth=2, foreground="white")]
        look = style.PLAIN | {"fontsize": 7, "path_effects": halo, "in_layout": False, "zorder": 7}
        self.ax.apply_aspect()
        in_points = self.ax.transData.transform(self.sites) * 72 / self.ax.figure.dpi
        taken = []
        for site in placed[self.frame.shows(self.sites[placed])].tolist():
            words = [style.short(self.ids[site], 16)] if self.ids else []
            words += [f"×{total}"] if (total := self.deployment.counts[site].sum()) > 1 else []
            text = " ".join(words)
            x, y = in_points[site]
            box = Bbox.from_bounds(x, y, 4.4 * len(text), 7)  # about its size
            if text and not box.count_overlaps(taken):
                taken.append(box)
                at = tuple(self.sites[site])
                self.ax.annotate(text, at, (5, 4), textcoords="offset points", **look)

    def discs(self) -> None:
        names = self.deployment.field.modalities
        counts = self.deployment.counts
        if self.frame.shows(self.sites[counts.any(1)]).sum() >= style.SHADED_FROM:
            return  # each would be a few pixels wide
        width = 0.7 if counts.sum() < 300 else 0.25
        for kind, modality, sites, radii in self.deployment.ranges(counts):
            colour = style.type_colour(kind)
            # Deep overlaps would add up to solid colour.
            tint = min(0.11, 0.5 / max(self._overlap(sites, radii), 1))
            look = {"linestyle": style.dashes(modality), "linewidth": width, "zorder": 2}
            face = (colour, tint) if tint > 0.01 else "none"
            self.rings(sites, radii, "Range", facecolor=face, edgecolor=(colour, 0.6), **look)
        for modality, name in enumerate(names if len(names) > 1 else ()):
            dashes = style.dashes(modality)
            outline = style.swatch(style.PALE, edgecolor=style.BLUE, linestyle=dashes)
            self.key.append((outline, f"Range for {name}"))

    def _overlap(self, sites: np.ndarray, radii: np.ndarray) -> float:
        """About how many of these discs hold the centre of one."""
        if not len(sites):
            return 0
        space = self.deployment.field.space
        points = self.deployment.sites[sites]
        sample = points[:: max(len(points) // 16, 1)]
        return float((space.distance(sample[:, None], points[None]) <= radii[None]).sum(1).mean())

    def spare_sites(self, label: str) -> None:
        spare = ~self.deployment.counts.any(1)
        barred = getattr(self.deployment.problem, "forbidden", None)
        barred = np.zeros_like(spare) if barred is None else barred.all(1)
        if not np.array_equal(self.sites, self.targets):
            look = {"marker": "o", "markerfacecolor": "none", "markeredgewidth": 0.7, "zorder": 2.8}
            crowd = int(self.frame.shows(self.sites).sum())
            if crowd < style.SHADED_FROM:  # more would only hide the targets
                self.dots(self.sites[spare & ~barred], label, 4.5, 4 * crowd, color="0.6", **look)
        look = {"marker": "_", "markeredgewidth": 1.8, "color": style.BLACK, "zorder": 3.5}
        self.dots(self.sites[spare & barred], "Forbidden site", 7, **look)

    def conflicts(self) -> None:
        """The sites that each sensor rules out or, if they are many, the room that it needs."""
        problem = self.deployment.problem
        counts = self.deployment.counts
        placed = counts.sum(1) > 0
        new = counts.sum(1) > (0 if problem.existing is None else problem.existing.sum(1))
        sensors = np.flatnonzero(placed)
        row, other = problem.restrictions().conflicts.to_scipy()[sensors].nonzero()
        pairs = np.c_[sensors[row], other]
        blocked = pairs[~placed[other]]
        if len(blocked) <= _MOST_CONFLICTS or not problem.separation > 0:
            look = {"color": style.PURPLE, "linestyle": ":", "linewidth": 1.3, "zorder": 3.2}
            self.links(blocked, "Conflict with a site", **look)
        else:
            label = "Half the separation"
            width = 1 if len(sensors) < 300 else 0.3
            look = {"linestyle": "--", "linewidth": width, "zorder": 3.2}
            radii = np.full(len(sensors), problem.separation / 2)
            self.rings(sensors, radii, label, facecolor="none", edgecolor=style.PURPLE, **look)
            self.key.append((style.stroke(color=style.PURPLE, linestyle="--"), label))
        broken = pairs[placed[other] & (pairs[:, 0] < other) & new[pairs].any(1)]
        label = f"Sensors in conflict ({len(broken):,})"
        self.links(broken, label, color=style.BLACK, linewidth=3.5, zorder=5.5)
