"""The background map, which is the one thing that a page may fetch."""

import re
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urlsplit

from sensorjax.core.checks import argument_error
from sensorjax.io._messages import note, quote, suggestion

if TYPE_CHECKING:
    from xyzservices import TileProvider

_RECOMMENDED = "Esri.WorldTopoMap"
"""It covers the world, and needs neither a key nor a page that is on a web site."""
_NEEDS_KEY = ("CartoDB.",)
"""Older releases of xyzservices do not know that these now need a key."""
_NEEDS_WEB_SITE = ("OpenStreetMap.Mapnik", "Stadia.")
"""These go by the Referer of a request, and a page that is opened from a file sends none."""
_WEB_MERCATOR = "EPSG:3857"
_WEB_MERCATOR_GRID = "PM"
"""France's Geoportail names a grid of tiles in place of a system."""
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
        usable = [known for known, tiles in providers.flatten().items() if not _fault(tiles)]
        hint = suggestion(name, ["osm", *usable])
        raise argument_error(
            "basemap",
            f"is {quote(name)}, which is no known map.{hint} Give osm, a name from "
            f"xyzservices such as {_RECOMMENDED}, or the address of the tiles.",
        ) from None

    if fault := _fault(provider):
        raise argument_error("basemap", f"is {quote(name)}, which {fault}. Try {_RECOMMENDED}.")
    if provider.name.startswith(_NEEDS_WEB_SITE):
        note(
            f"The map {quote(name)} may refuse a page that is opened from a file. Put the page on "
            f"a web site, or choose {_RECOMMENDED}."
        )

    credit = provider.attribution if attribution is None else attribution
    return Basemap(provider.build_url(), credit, provider.get("max_zoom", _USUAL_MAX_ZOOM))


def _fault(provider: "TileProvider") -> str | None:
    """Say why a provider's tiles would be missing from the map, or in the wrong place."""
    if provider.get("status") == "broken":
        return "xyzservices marks as broken"

    grid = provider.get("TileMatrixSet", _WEB_MERCATOR_GRID)
    system = provider.get("crs", _WEB_MERCATOR)
    if system != _WEB_MERCATOR or not grid.startswith(_WEB_MERCATOR_GRID):
        return "is not in Web Mercator, as the page's map is"
    if provider.get("tms"):
        return "counts its tiles from the south, unlike the page's map"
    if provider.requires_token() or provider.name.startswith(_NEEDS_KEY):
        return "needs a key in the tiles' address"
    return None
