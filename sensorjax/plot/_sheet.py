"""The layers of a map."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sensorjax.core.arrays import Numbers
from sensorjax.core.text import Ids
from sensorjax.plot import _style as style
from sensorjax.plot._frame import Frame, Points
from sensorjax.plot._raster import depth_image
from sensorjax.plot._subject import Deployment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TYPE_COLOURS = (style.BLUE, style.GREEN, style.PURPLE, style.SKY, style.BLACK)
_TYPE_MARKERS = "^sDvP*h"
_DASHES = ("-", "--", ":", "-.")
_MOST_CONFLICTS = 150  # beyond this, their lines hide the map


class Sheet:
    """A map in the making. Each method adds a layer, and its line of the legend."""

    def __init__(
        self, deployment: Deployment, ax: "Axes | None", ids: Ids | None, targets: Numbers | None
    ) -> None:
        field = deployment.field
        if targets is None:
            targets = field.targets
        elif len(targets := field.space.points("targets", targets)) != field.n_targets:
            raise ValueError(f"targets has {len(targets)} rows: the field has {field.n_targets}.")
        self.deployment, self.frame = deployment, Frame(field, targets)
        self.ids = None if ids is None else style.checked_ids("site_ids", ids, field.n_sites)
        self.sites = self.frame.to_map(deployment.sites)
        self.targets = self.frame.to_map(np.zeros((0, 2)) if targets is None else targets)
        self.has_targets = targets is not None
        self.ax, self.key = style.axes(ax), []

    def finish(self) -> "Axes":
        self.frame.apply(self.ax)
        style.title(self.ax, self.deployment.title)
        style.legend(self.ax, self.key)
        return self.ax

    def dots(self, points: Points, label: str, size: float, crowd: int = 0, **look: Any) -> None:
        """Marks shrink as they, or the `crowd` that they are part of, grow in number."""
        if not len(points):
            return
        look = {"linestyle": "none", "markeredgewidth": 0} | look
        self.key.append((style.stroke(markersize=size, **look), label))
        shrink = float(np.clip((100 / max(len(points), crowd)) ** 0.38, 1.2 / size, 1))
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
            look["linewidth"] = max(look.get("linewidth", 1), 0.8)
            self.key.append((style.stroke(**look), label))

    def rings(self, sites: np.ndarray, radii: np.ndarray, label: str, **look: Any) -> None:
        from matplotlib.collections import PolyCollection

        if len(sites):
            outlines = self.frame.circles(self.deployment.sites[sites], radii)
            dense, copies = len(sites) >= style.RASTER_FROM / 5, self.frame.repeated(outlines)
            shapes = PolyCollection(copies, rasterized=dense, label=label, **look)
            self.ax.add_collection(shapes, autolim=False)
            self.frame.widen(outlines)

    def sensors(self, colour: str | None = None) -> None:
        counts, types = self.deployment.counts, self.deployment.field.sensors
        held = getattr(self.deployment.problem, "existing", None)
        held = np.zeros_like(counts) if held is None else np.minimum(held, counts)
        placed = np.flatnonzero(counts.any(1))
        for kind, sensor in enumerate(types):
            name = sensor.name or (f"Type {kind}" if len(types) > 1 else "Sensor")
            ink = colour or _TYPE_COLOURS[kind % len(_TYPE_COLOURS)]
            marker = _TYPE_MARKERS[kind % len(_TYPE_MARKERS)]
            for many, label, face, edge in (
                (counts - held, name, ink, "white"),
                (held, f"{name}, existing", "white", ink),
            ):
                self.dots(
                    self.sites[many[:, kind] > 0],
                    f"{style.short(label, 40)} ({many[:, kind].sum():,})",
                    8 if marker in "^v*" else 6.5,
                    len(placed),
                    marker=marker,
                    markerfacecolor=face,
                    markeredgecolor=edge,
                    markeredgewidth=0.6 if edge == "white" else 1.3,
                    zorder=6.1 if edge == "white" else 6,  # in a crowd, the new ones matter most
                )
        for site in placed.tolist() if style.few(len(placed)) else ():
            words = [style.short(self.ids[site], 16)] if self.ids else []
            words += [f"×{total}"] if (total := counts[site].sum()) > 1 else []
            if words:
                self._label(" ".join(words), self.sites[site])

    def _label(self, text: str, point: np.ndarray) -> None:
        from matplotlib.patheffects import withStroke

        halo = [withStroke(linewidth=2, foreground="white")]
        look = style.PLAIN | {"fontsize": "x-small", "path_effects": halo, "in_layout": False}
        self.ax.annotate(text, tuple(point), (5, 4), textcoords="offset points", zorder=7, **look)

    def discs(self) -> None:
        names, counts = self.deployment.field.modalities, self.deployment.counts
        width = 0.7 if counts.sum() < 300 else 0.25
        for kind, modality, sites, radii in self.deployment.ranges(counts):
            colour = _TYPE_COLOURS[kind % len(_TYPE_COLOURS)]
            # Deep overlaps would add up to solid colour.
            tint = min(0.11, 0.5 / max(self._overlap(sites, radii), 1))
            look = {"linestyle": _DASHES[modality % len(_DASHES)], "linewidth": width, "zorder": 2}
            face = (colour, tint) if tint > 0.01 else "none"
            self.rings(sites, radii, "Range", facecolor=face, edgecolor=(colour, 0.6), **look)
        for modality, name in enumerate(names if len(names) > 1 else ()):
            dashes = _DASHES[modality % len(_DASHES)]
            outline = style.swatch(style.PALE, edgecolor=style.BLUE, linestyle=dashes)
            self.key.append((outline, f"Range for {name}"))

    def _overlap(self, sites: np.ndarray, radii: np.ndarray) -> float:
        """About how many of these discs hold the centre of one."""
        if not len(sites):
            return 0
        space, points = self.deployment.field.space, self.deployment.sites[sites]
        sample = points[:: max(len(points) // 16, 1)]
        return float((space.distance(sample[:, None], points[None]) <= radii[None]).sum(1).mean())

    def _shortfall(self) -> str:
        if self.deployment.possible is not None:
            return "Too few sites in range"
        return "Uncovered" if self.deployment.q.max(initial=0) <= 1 else "Seen too few times"

    def point_targets(self) -> None:
        short = self.deployment.under_covered()
        label = "Covered target" if self.deployment.possible is None else "Target"
        label = f"{label} ({(~short).sum():,})"
        # Dense marks merge and lose their shapes, so lightness must tell them from the crosses.
        grey = "0.3" if len(short) < style.RASTER_FROM else "0.76"
        self.dots(self.targets[~short], label, 3.5, len(short), marker="o", color=grey, zorder=3)
        look = {"marker": "x", "markeredgewidth": 1.5, "color": style.VERMILION, "zorder": 5}
        label = f"{self._shortfall()} ({short.sum():,})"
        self.dots(self.targets[short], label, 6, min(len(short), 4 * int(short.sum())), **look)

    def region(self) -> None:
        from matplotlib.colors import ListedColormap

        from sensorjax.geometry.regions.verify import uncovered_point

        deployment = self.deployment
        self.ax.add_artist(self.frame.region_patch(facecolor="0.95", linewidth=0, zorder=1))
        self.outline()
        self.key.append((style.swatch("0.95", edgecolor="0.1"), "Region"))
        depth, extent = depth_image(deployment, self.frame)
        short = (depth < deployment.q[None]).filled(False).any(2)
        if short.any():
            image = np.ma.masked_array(short, ~short)
            colours = ListedColormap([style.ORANGE])
            look = {"origin": "lower", "interpolation": "nearest", "zorder": 2.5}
            self.ax.imshow(image, colours, extent=extent, label=self._shortfall(), **look)
            self.key.append((style.swatch(style.ORANGE), self._shortfall()))
        # A hole may be smaller than a pixel. The exact search is too slow among all the sites.
        if short.mean() < 1e-3 and deployment.seeing.any(1).sum() <= 2000:
            hole = uncovered_point(deployment.field, deployment.seeing, deployment.q[0])
            look = {"marker": "x", "markeredgewidth": 2, "color": style.VERMILION, "zorder": 8}
            if hole is not None:
                self.dots(self.frame.to_map([hole]), "A small hole", 9, **look)

    def outline(self) -> None:
        self.ax.add_artist(self.frame.region_patch(fill=False, edgecolor="0.1", zorder=3))

    def spare_sites(self, label: str) -> None:
        field, spare = self.deployment.field, ~self.deployment.counts.any(1)
        barred = getattr(self.deployment.problem, "forbidden", None)
        barred = np.zeros_like(spare) if barred is None else barred.all(1)
        if not np.array_equal(self.sites, self.targets):
            look = {"marker": "o", "markerfacecolor": "none", "markeredgewidth": 0.7, "zorder": 2.8}
            crowd = 4 * field.n_sites
            self.dots(self.sites[spare & ~barred], label, 4.5, crowd, color="0.6", **look)
        look = {"marker": "_", "markeredgewidth": 1.8, "color": style.BLACK, "zorder": 3.5}
        self.dots(self.sites[spare & barred], "Forbidden site", 7, **look)

    def conflicts(self) -> None:
        """The sites that each sensor rules out or, if they are many, the room that it needs."""
        problem, counts = self.deployment.problem, self.deployment.counts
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
            label, width = "Half the separation", 1 if len(sensors) < 300 else 0.3
            look = {"linestyle": "--", "linewidth": width, "zorder": 3.2}
            radii = np.full(len(sensors), problem.separation / 2)
            self.rings(sensors, radii, label, facecolor="none", edgecolor=style.PURPLE, **look)
            self.key.append((style.stroke(color=style.PURPLE, linestyle="--"), label))
        broken = pairs[placed[other] & (pairs[:, 0] < other) & new[pairs].any(1)]
        label = f"Sensors in conflict ({len(broken):,})"
        self.links(broken, label, color=style.BLACK, linewidth=3.5, zorder=5.5)
