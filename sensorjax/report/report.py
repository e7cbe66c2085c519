"""`Report`: an answer, with the user's own ids and columns, to hand over."""

import html
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sensorjax.core.problem import Choice, Problem
from sensorjax.io import InputError, write_whole
from sensorjax.io._messages import listing, suggestion
from sensorjax.io.formats.text import FilePath
from sensorjax.io.layers.layer import Layer
from sensorjax.report import LAYER_EXTENSIONS, PAGE_EXTENSIONS, files
from sensorjax.report.arguments import case_of
from sensorjax.report.case import Case
from sensorjax.report.page.basemap import basemap_of

if TYPE_CHECKING:
    import geopandas
    import pandas


class Report:
    """An answer as an HTML page, as GIS layers, or as data frames. A notebook shows the page.

    A `Problem` of your own, or a `MinCostDetection`, gets a page with no map and no tables. It has
    no layers, and takes no `sites`, `targets`, `crs` or `basemap`.

    Args:
        problem: The problem that was solved.
        solution: Its solution, a coverage curve, or a bare choice as `verify` takes it.
        sites: The sites' ids and columns: `io.Points`, a path, a pandas or GeoPandas frame, or a
            list of ids. By default they are numbered from 0.
        targets: The same for the targets, or an `io.Region`.
        crs: The coordinate system of the field's coordinates, such as `"EPSG:3067"`, if `sites` and
            `targets` do not say. Where that is known, it is the system to write the layers in.
        title: Shown above the answer.
        notes: Sentences for the page, beside the guesses that were made in reading the files.
        basemap: A background for the map: `"osm"`, a name from xyzservices, or an address with
            `{z}`, `{x}` and `{y}`. Only then does the page use the network.
        attribution: Whom the background map credits. An address needs it.

    Attributes:
        layers: The names of the layers that this answer has.

    Example:
        >>> field = sj.Field(sites=[[0, 0], [9, 0]], targets=[[1, 0], [2, 0]], radius=3)
        >>> report = sj.Report(sj.MinCost(field), [0], sites=["gate", "barn"])
        >>> report.to_pandas()[["id", "load"]].values.tolist()
        [['gate', 2.0]]
    """

    def __init__(
        self,
        problem: Problem,
        solution: Choice,
        *,
        sites: object = None,
        targets: object = None,
        crs: object = None,
        title: str | None = None,
        notes: Sequence[str] = (),
        basemap: str | None = None,
        attribution: str | None = None,
    ) -> None:
        self._basemap = basemap_of(basemap, attribution)
        self._title = title
        self._case = case_of(problem, solution, sites, targets, crs)
        if basemap is not None:
            _require_place_on_earth(self._case)

        given_notes = [notes] if isinstance(notes, str) else map(str, notes)
        self._notes = list(dict.fromkeys([*self._case.files.guesses, *given_notes]))

    @property
    def layers(self) -> tuple[str, ...]:
        """The names of the layers that this answer has."""
        return tuple(self._case.description.layers())

    def save(self, path: FilePath) -> None:
        """Write the page or the layers, whole or not at all.

        Args:
            path: The file. Its extension chooses the format: `.html`, `.gpkg` or `.kml`.
        """
        extension = os.path.splitext(path)[1].lower()
        if extension in LAYER_EXTENSIONS:
            files.write_layers(path, self._case)
        elif extension in PAGE_EXTENSIONS:
            with write_whole(path) as file:
                file.write(self.to_html())
        else:
            raise InputError(
                f"{path}: the name must end in .html, .gpkg or .kml. For other formats, write "
                "what to_pandas() or to_geopandas() gives."
            )

    def to_html(self) -> str:
        """The page.

        Returns:
            A whole HTML document.
        """
        from sensorjax.report.page.document import page_of  # Bokeh is slow to load

        return page_of(self._case, title=self._title, notes=self._notes, basemap=self._basemap)

    def to_pandas(self, layer: str = "sensors") -> "pandas.DataFrame":
        """One layer as a table. It needs pandas.

        Args:
            layer: One of `layers`.

        Returns:
            A `DataFrame` with a row for each feature.
        """
        return files.data_frame(self._layer(layer), self._case.files.system)

    def to_geopandas(self, layer: str = "sensors") -> "geopandas.GeoDataFrame":
        """One layer with its shapes. It needs GeoPandas.

        Args:
            layer: One of `layers`.

        Returns:
            A `GeoDataFrame`, in the coordinate system of the input.
        """
        return files.geo_data_frame(layer, self._layer(layer), self._case.files.system)

    def _layer(self, name: str) -> Layer:
        layer = self._case.layer(name)
        if layer is not None:
            return layer
        known = self.layers
        if not known:
            raise ValueError(f"layer is {name!r:.40}, but {self._case.why_no_layers}.")
        raise ValueError(
            f"layer is {name!r:.40}, which this answer lacks.{suggestion(str(name), known)} "
            f"It has {listing(known)}."
        )

    def __repr__(self) -> str:
        return f"<Report: {self._case.description.headline()}>"

    def _repr_html_(self) -> str:
        """In a frame of its own, so that the page and the notebook cannot touch each other."""
        title = html.escape(self._case.description.headline())
        page = html.escape(self.to_html())
        return (
            f'<iframe sandbox="allow-scripts" title="{title}" '
            f'style="width: 100%; height: 860px; border: 0" srcdoc="{page}"></iframe>'
        )


def _require_place_on_earth(case: Case) -> None:
    if case.on_field is None:
        raise ValueError(f"basemap is given, but {case.why_no_layers}: drop it.")
    if not case.is_on_earth:
        raise ValueError("basemap needs to know where on Earth the sites are: give crs too.")
