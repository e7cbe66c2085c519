"""Handing an answer over: as an HTML page, as GIS layers, or as data frames."""

LAYER_EXTENSIONS = (".gpkg", ".kml")
PAGE_EXTENSIONS = (".html", ".htm")
