"""The background map, which is the one thing that a page may fetch."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

from sensorjax.core.checks import argument_error
from sensorjax.io._messages import quote, suggestion

_SHORT_NAMES = {"osm": "OpenStreetMap.Mapnik", "openstreetmap": "OpenStreetMap.Mapnik"}
_ADDRESS = re.compile(r"https?://[\w.-]+(:\d+)?/\S*", re.ASCII)
"""The host goes into the page's security policy, so it may hold only plain characters."""
_TILE_PLACE = ("{z}", "{x}", "{y}")
_USUAL_MAX_ZOOM = 19


class Basemap(NamedTuple):
    """A source of XYZ tiles."""

    url: str
    """The address of a tile, with `{z}`, `{x}` and `{y}` for its place."""
    attribution: str
    max_zoom: int = _USUAL_MAX_ZOOM

    @property
    def origin(self) -> str:
        """The only origin from which the page may fetch anything."""
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc}"


def basemap_of(basemap: str | None, attribution: str | None) -> Basemap | None:
    """Read a provider's name in xyzservices, or the address of any XYZ tiles."""
    if basemap is None:
        if attribution is not None:
            raise argument_error(
                "attribution", "is for a background map: name one too, or drop it."
            )
        return None
    if isinstance(basemap, str) and "://" not in basemap:
        return _from_name(basemap, attribution)

    if not _is_tile_address(basemap):
        raise argument_error(
            "basemap",
            f"is {quote(basemap)}: give a name such as osm, or an address such as "
            "https://tiles.example.org/{z}/{x}/{y}.png.",
        )
    if not attribution:
        raise argument_error("attribution", "is missing: say whom the background map must credit.")
    return Basemap(basemap, attribution)


def _is_tile_address(given: object) -> bool:
    if not isinstance(given, str) or not _ADDRESS.fullmatch(given):
        return False
    return all(placeholder in given for placeholder in _TILE_PLACE)


def _from_name(name: str, attribution: str | None) -> Basemap:
    from xyzservices import providers

    try:
        provider = providers.query_name(_SHORT_NAMES.get(name.lower(), name))
    except ValueError:
        hint = suggestion(name, ["osm", *providers.flatten()])
        raise argument_error(
            "basemap",
            f"is {quote(name)}, which is no known map.{hint} Give osm, a name from "
            "xyzservices such as CartoDB.Positron, or the address of the tiles.",
        ) from None
    if provider.requires_token():
        raise argument_error(
            "basemap",
            f"is {quote(name)}, which needs a key: give the tiles' address, with your key.",
        )

    credit = provider.attribution if attribution is None else attribution
    return Basemap(provider.build_url(), credit, provider.get("max_zoom", _USUAL_MAX_ZOOM))
