"""Which background maps are taken. Only xyzservices' own list is read: no tile is fetched."""

import pytest
from xyzservices import Bunch, TileProvider

from sensorjax.report.page.basemap import basemap_of


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"status": "broken"}, "marks as broken"),
        ({"crs": "EPSG:27700"}, "not in Web Mercator"),
        ({"TileMatrixSet": "2154_5cm_6_22"}, "not in Web Mercator"),
        ({"tms": True}, "from the south"),
    ],
)
def test_tiles_that_would_be_missing_or_misplaced_are_refused(monkeypatch, members, message):
    tiles = TileProvider(name="Town", url="http://127.0.0.1/{z}/{x}/{y}", attribution="", **members)
    monkeypatch.setattr("xyzservices.providers", Bunch(Town=tiles))
    with pytest.raises(ValueError, match=message):
        basemap_of("Town", None)


def test_a_map_that_needs_a_web_site_names_one_that_does_not(caplog):
    assert "{z}" in basemap_of("Esri.WorldTopoMap", None).url and not caplog.text
    basemap_of("osm", None)
    assert "opened from a file" in caplog.text and "Esri.WorldTopoMap" in caplog.text
