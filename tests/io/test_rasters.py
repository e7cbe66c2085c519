"""Elevation models in many formats, with their side files, and those that point elsewhere."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import rasterio.shutil

from sensorjax.io import InputError, read_terrain, read_walls

from .helpers import IN_FEET, drawing, dxf_line

HEIGHTS = np.array([[1, 2, 3], [4, 5, 9000]], np.uint16)
TRANSFORM = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)
FORMATS = {
    "AAIGrid": "asc",
    "EHdr": "bil",
    "ENVI": "dat",
    "HFA": "img",
    "SAGA": "sdat",
    "RRASTER": "grd",
    "netCDF": "nc",
    "GPKG": "gpkg",
    "PNG": "png",
}
# It runs in a process of its own, since GDAL may hold the interpreter while it waits for a reply.
SERVER = """
from http.server import HTTPServer, BaseHTTPRequestHandler
server = HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler)
print(server.server_port, flush=True)
server.serve_forever()
"""


def geotiff(path, dtype="uint16", **options):
    grid = {"width": 3, "height": 2, "transform": TRANSFORM, "crs": "EPSG:32611"}
    with rasterio.open(path, "w", "GTiff", count=1, dtype=dtype, **grid, **options) as file:
        file.write(HEIGHTS, 1)
    return path


def heights(path):
    terrain = read_terrain(path)
    return terrain.heights(np.zeros(2, int), np.array(terrain.shape))


@pytest.mark.parametrize("driver", FORMATS)
def test_each_format_gives_the_same_ground(tmp_path, driver):
    path = tmp_path / f"my hill.{FORMATS[driver]}"
    options = {"format": "NC"} if driver == "netCDF" else {}
    source = geotiff(tmp_path / "a.tif", "int16" if options else "uint16", nodata=9000)
    rasterio.shutil.copy(source, path, driver=driver, **options)
    terrain = read_terrain(path)
    assert terrain.crs.to_epsg() == 32611
    np.testing.assert_allclose(terrain.transform.ravel(), TRANSFORM[:6])
    np.testing.assert_array_equal(heights(path), [[1, 2, 3], [4, 5, np.nan]])


def test_a_header_does_not_make_raw_cells_of_another_file(tmp_path):
    rasterio.shutil.copy(geotiff(tmp_path / "a.tif"), tmp_path / "a.bil", driver="EHdr")
    (tmp_path / "a.vrt").write_text(virtual("a.bil"))
    with pytest.raises(InputError, match="as VRT does"):
        read_terrain(tmp_path / "a.vrt")


def test_an_srtm_tile_is_placed_by_its_name(tmp_path):
    tile = np.zeros((1201, 1201), ">i2")
    tile[0, :2] = 1234, -32768
    tile.tofile(path := tmp_path / "S12W077.hgt")
    terrain = read_terrain(path)
    cells = terrain.cells(np.array([[-77, -11], [-77 + 1 / 1200, -11]]))
    np.testing.assert_array_equal(terrain.ground(cells), [1234, np.nan])
    with pytest.raises(InputError, match="lost its name"):
        read_terrain(path.rename(tmp_path / "lima.hgt"))


def test_the_side_file_gives_no_data_scale_and_unit(tmp_path):
    path = geotiff(tmp_path / "a.tif")
    (tmp_path / "a.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>9000</NoDataValue><Scale>10</Scale>'
        "<Offset>100</Offset><UnitType>ft</UnitType></PAMRasterBand></PAMDataset>"
    )
    feet = np.array([[110, 120, 130], [140, 150, np.nan]])
    np.testing.assert_allclose(heights(path), 0.3048 * feet)


def test_heights_on_a_local_grid_are_in_its_unit(tmp_path, caplog):
    path = geotiff(tmp_path / "a.tif")
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset><SRS>{IN_FEET}</SRS></PAMDataset>")
    np.testing.assert_allclose(heights(path), 0.3048 * HEIGHTS)
    assert "local grid in ft" in caplog.text
    np.testing.assert_allclose(read_terrain(path).cell_sizes(np.zeros((1, 2), int)), 9.144)


def test_a_mask_beside_the_file_marks_no_data(tmp_path):
    path = geotiff(tmp_path / "a.tif")
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as file:
        file.write_mask(HEIGHTS < 9000)
    np.testing.assert_array_equal(heights(path), [[1, 2, 3], [4, 5, np.nan]])


@pytest.fixture
def address(tmp_path, monkeypatch):
    """The address of a local server. The test fails if any request reaches it."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    log = tmp_path / "requests.log"
    command = [sys.executable, "-S", "-c", SERVER]
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as server,
    ):
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}/a.tif"
        finally:
            server.kill()
    assert log.read_text() == ""


def virtual(source):
    return (
        '<VRTDataset rasterXSize="3" rasterYSize="2"><GeoTransform>0,30,0,0,0,-30</GeoTransform>'
        '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
        f'<VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>{source}'
        "</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )


def test_a_format_that_points_elsewhere_is_refused_under_any_name(tmp_path, address):
    service = f'<GDAL_WMS><Service name="TiledWMS"><ServerUrl>{address}</ServerUrl></Service>'
    texts = [virtual(address), virtual(geotiff(tmp_path / "other.tif")), service + "</GDAL_WMS>"]
    for text in texts:
        for name in ("a.vrt", "a.tif", "a.asc", "N45E006.hgt"):
            (tmp_path / name).write_text(text)
            with pytest.raises(InputError, match=r"points to other files|no whole SRTM tile"):
                heights(tmp_path / name)


def test_side_files_and_tags_lead_nowhere(tmp_path, address):
    path = geotiff(tmp_path / "a.tif")
    side_file = tmp_path / "a.tif.aux.xml"
    (tmp_path / "a.tif.ovr").write_text(virtual(address))
    np.testing.assert_array_equal(heights(path), HEIGHTS)

    side_file.write_text(f"<PAMDataset><SRS>{address}</SRS></PAMDataset>")
    with pytest.raises(InputError, match="cannot be read"):
        heights(path)

    side_file.write_text(
        f'<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{address}</MDI>'
        "</Metadata></PAMDataset>"
    )
    np.testing.assert_array_equal(heights(path), HEIGHTS)

    with rasterio.open(geotiff(tmp_path / "tagged.tif"), "r+") as file:
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=address)
    geotiff(tmp_path / "masked.tif")
    (tmp_path / "masked.tif.msk").write_text(virtual(address))
    for name in ("tagged.tif", "masked.tif"):
        with pytest.raises(InputError, match=r"points? to"):
            heights(tmp_path / name)


def test_a_virtual_source_inside_a_drawing_is_only_text(save, address):
    source = (
        f"<OGRVRTDataSource><OGRVRTLayer name='entities'><SrcDataSource>{address}</SrcDataSource>"
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    path = save(drawing(dxf_line(source, (0, 0), (1, 0))), "a.dxf")
    assert read_walls(path).columns["Layer"] == (source,)
