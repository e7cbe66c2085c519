"""The background map, which is the one thing that a page may fetch."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

from sensorjax.io._messages import quote, suggestion

_SHORT = {"osm": "OpenStreetMap.Mapnik", "openstreetmap": "OpenStreetMap.Mapnik"}
_ADDRESS = re.compile(r"https?://[\w.-]+(:\d+)?/\S*", re.ASCII)
_USUAL_ZOOM = 19


class Basemap(NamedTuple):
    url: str
    """With `{z}`, `{x}` and `{y}` for a tile's place."""
    attribution: str
    most_zoom: int = _USUAL_ZOOM

    @property
    def origin(self) -> str:
        return "://".join(urlsplit(self.url)[:2])


def basemap_of(basemap: str | None, attribution: str | None) -> Basemap | None:
    """From a provider's name in xyzservices, or from the address of any XYZ tiles."""
    if basemap is None:
        if attribution is not None:
            raise ValueError("attribution is for a background map: name one too, or drop it.")
        return None
    if isinstance(basemap, str) and "://" not in basemap:
        named = _provider(basemap)
        return named if attribution is None else named._replace(attribution=attribution)
    has_place = isinstance(basemap, str) and all(f"{{{axis}}}" in basemap for axis in "zxy")
    if not (has_place and _ADDRESS.fullmatch(basemap)):
        raise ValueError(
            f"basemap is {quote(basemap)}: give a name such as osm, or an address such as "
            "https://tiles.example.org/{z}/{x}/{y}.png."
        )
    if not attribution:
        raise ValueError("attribution is missing: say whom the background map must credit.")
    return Basemap(basemap, attribution)


def _provider(name: str) -> Basemap:
    from xyzservices import providers

    try:
        provider = providers.query_name(_SHORT.get(name.lower(), name))
    except ValueError:
        hint = suggestion(name, ["osm", *providers.flatten()])
        raise ValueError(
            f"basemap is {quote(name)}, which is no known map.{hint} Give osm, a name from "
            "xyzservices such as CartoDB.Positron, or the address of the tiles."
        ) from None
    if provider.requires_token():
        raise ValueError(
            f"basemap is {quote(name)}, which needs a key: give the tiles' address, with your key."
        )
    return Basemap(
        provider.build_url(), provider.attribution, provider.get("max_zoom", _USUAL_ZOOM)
    )
