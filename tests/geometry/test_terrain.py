"""Sight over an elevation model."""

import jax
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import sensorjax as sj
from sensorjax.geometry.filters.terrain import model as terrains
from sensorjax.geometry.filters.terrain import rings
from sensorjax.geometry.verify.pairs import sightings
from tests.geometry.scenes import quiet_field

CORNER = np.array([400_000, 3_800_000])


def model(heights, size=30):
    return terrains.Terrain(np.asarray(heights, float), np.array([[size, 0, 0], [0, -size, 0.0]]))


def centres(cells, size=30):
    return (np.reshape(cells, (-1, 2))[:, ::-1] + 0.5) * [size, -size]


def hills(seed, shape):
    return 1500 * ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), 3)


def write(path, heights, crs="EPSG:32611", size=30, corner=CORNER, unit=None, **options):
    transform = rasterio.Affine(size, 0, corner[0], 0, -size, corner[1])
    rows, columns = heights.shape
    shape = {"height": rows, "width": columns, "count": 1, "dtype": heights.dtype}
    with rasterio.open(
        path, "w", "GTiff", crs=crs, transform=transform, **shape, **options
    ) as file:
        file.write(heights, 1)
        file.units = [unit or ""]
    return path


def seen(field):
    covers = field.covers.to_dense()
    np.testing.assert_array_equal(covers, sightings(field, np.arange(field.n_sites)).toarray() > 0)
    return covers


def ray_is_clear(heights, tower, cell, mast, above):
    steps = max(np.abs(cell - tower).max(), 1)
    share = np.arange(1, steps + 1) / steps
    path = tower[:, None] + (cell - tower)[:, None] * share
    drop = 0.85714 * (30 * np.hypot(*(cell - tower)) * share) ** 2 / 12_756_274
    rise = ndimage.map_coordinates(heights, path, order=1) - drop - heights[tuple(tower)] - mast
    return (rise[:-1] / share[:-1] <= rise[-1] + above).all()


@pytest.mark.quick
def test_viewsheds_agree_with_plain_rays():
    heights, rng = hills(0, (60, 70)), np.random.default_rng(0)
    towers, cells = rng.integers(60, size=(5, 2)), rng.integers(60, size=(400, 2))
    options = {"terrain": model(heights), "height": 40, "target_height": 2}
    covers = seen(sj.Field(sites=centres(towers), targets=centres(cells), **options))
    rays = [[ray_is_clear(heights, tower, cell, 40, 2) for tower in towers] for cell in cells]
    assert (covers == rays).mean() > 0.98 and 0.2 < covers.mean() < 0.8


@settings(max_examples=15)
@given(st.integers(0, 999), *[st.sampled_from([1, 31, 32, 33])] * 2, st.sampled_from([0, 1, 33]))
def test_the_check_agrees_on_any_shape_with_voids(seed, rows, columns, count):
    rng = np.random.default_rng(seed)
    heights = np.where(
        rng.random((rows, columns)) < 0.1, np.nan, hills(seed, (rows, columns)).round()
    )
    sites, targets = (rng.random((n, 2)) * [30 * columns, -30 * rows] for n in (count, 200))
    options = {"radius": rng.uniform(0, 900, count), "height": rng.choice([0, 5, 1e6], count)}
    covers = seen(quiet_field(sites=sites, targets=targets, terrain=model(heights), **options))
    assert not covers[
        np.isnan(heights[(targets[:, 1] // -30).astype(int), (targets[:, 0] // 30).astype(int)])
    ].any()


def test_the_horizon_at_sea_is_where_curvature_and_refraction_put_it():
    targets = centres([(0, column) for column in range(300)], 100)
    field = sj.Field(
        sites=targets[:1], targets=targets, terrain=model(np.zeros((1, 300)), 100), height=30
    )
    assert seen(field).sum() * 100 == pytest.approx(np.sqrt(30 * 12_756_274 / 0.85714), abs=200)


def test_polygons_and_lines_become_cells():
    options = {"sites": centres([0, 0]), "terrain": model(np.zeros((10, 10))), "height": 5}
    assert sj.Field(targets=shapely.box(0, -90, 60, 0), **options).n_targets == 6
    tracts = [shapely.box(0, -30, 60, 0), shapely.box(31, -2, 32, -1)]
    assert sj.Field(targets=tracts, weights=[8, 3], **options).weights.tolist() == [4, 7]
    road = sj.Field(targets=shapely.LineString([(10, -10), (70, -10), (70, -35)]), **options)
    assert road.weights.tolist() == pytest.approx([20, 30, 30, 5])
    with pytest.warns(UserWarning, match="no heights for part of the targets"):
        assert sj.Field(targets=shapely.box(-99, -999, 999, 99), **options).n_targets == 100


def test_terrain_combines_with_walls_and_cameras():
    ridge = np.zeros((9, 9))
    ridge[:, 6] = 100
    field = sj.Field(
        sites=centres([4, 4]),
        targets=centres([(4, 8), (4, 5), (0, 4), (8, 4)]),
        terrain=model(ridge),
        height=10,
        walls=shapely.LineString(centres([(2, 3), (2, 5)])),
        sensors=[sj.Sensor(radius=500, fov=60, azimuths=4)],
    )
    plan = sj.solve(sj.MaxCoverage(field))
    assert plan.covered.tolist() == [False, True, False, True] and plan.cost == 2


def test_files_in_metres_feet_and_degrees_give_the_same_view(tmp_path, caplog):
    heights, cells = hills(1, (40, 40)), np.indices((40, 40)).reshape(2, -1).T
    plain = sj.Field(
        sites=centres([20, 9]), targets=centres(cells), terrain=model(heights), height=9
    )

    def agreement(path, places, **options):
        terrain = sj.io.read_terrain(path)
        field = sj.Field(
            sites=places[809:810], targets=places, terrain=terrain, height=9, **options
        )
        return (seen(field) == plain.covers.to_dense()).mean()

    metres = centres(cells) + CORNER
    degrees = np.transpose(pyproj.Transformer.from_crs(32611, "OGC:CRS84").transform(*metres.T))
    assert agreement(write(tmp_path / "m.tif", heights), metres) == 1
    assert agreement(tmp_path / "m.tif", degrees, geographic=True) == 1
    assert agreement(write(tmp_path / "ft.tif", heights / 0.3048, unit="ft"), metres) == 1
    assert not caplog.text
    foot, size = 1200 / 3937, 30 / 111_000
    path = write(tmp_path / "map.tif", heights / foot, "EPSG:2263", 30 / foot, (1e6, 2e5))
    assert agreement(path, centres(cells, 30 / foot) + np.array([1e6, 2e5])) == 1
    assert "US survey foot" in caplog.text
    path = write(tmp_path / "deg.tif", heights, "EPSG:4326", size, (10, 0))
    assert agreement(path, centres(cells, size) + np.array([10, 0])) == 1


def test_only_the_windows_in_range_are_read():
    class Huge:
        shape, cells = (10**6, 10**6), 0

        def __getitem__(self, window):
            block = np.zeros([axis.stop - axis.start for axis in window])
            self.cells += block.size
            return block

    terrain = terrains.Terrain(grid := Huge(), model([[0]]).transform)
    sites = centres([(50, 50), (900_000, 900_000)])
    field = sj.Field(sites=sites, targets=sites + 90, radius=300, terrain=terrain, height=2)
    assert seen(field).tolist() == [[True, False], [False, True]] and grid.cells < 10**4


def test_no_data_is_named_and_blocks_nothing(tmp_path):
    heights = np.array([[0, 9999, 0, -32768]], np.int16)
    terrain = sj.io.read_terrain(write(tmp_path / "void.tif", heights, nodata=9999))
    targets = centres([(0, 1), (0, 2), (0, 3)]) + CORNER
    with pytest.warns(UserWarning, match="has no height: move or drop targets 0, 2"):
        field = sj.Field(sites=centres([0, 0]) + CORNER, targets=targets, terrain=terrain, height=1)
    assert seen(field).ravel().tolist() == [False, True, False]


def test_bad_models_are_refused(tmp_path):
    whole = write(tmp_path / "whole.tif", hills(0, (99, 99))).read_bytes()
    for content, message in [(b"<VRTDataset/>", "no GeoTIFF"), (whole[:9], "damaged")]:
        (tmp_path / "bad.tif").write_bytes(content)
        with pytest.raises(sj.io.InputError, match=message):
            sj.io.read_terrain(tmp_path / "bad.tif")
    with pytest.raises(sj.io.InputError, match="cannot be read: No such file"):
        sj.io.read_terrain(tmp_path / "absent.tif")
    given = {"sites": [[9, -9]], "targets": [[9, -9]], "terrain": model([[0]]), "height": 1}
    for change, message in [
        ({"height": None}, "height is missing"),
        ({"terrain": "dem.tif"}, "io.read_terrain"),
        ({"targets": [[99, 0]]}, r"1 of the targets, such as the one at \(99, 0\), lie outside"),
        ({"targets": shapely.box(90, 90, 99, 99)}, "no cell with a height"),
        ({"geographic": True}, "no coordinate system"),
        ({"sites": [[9, -9, 1]], "targets": [[9, -9, 1]]}, "x and y only"),
    ]:
        with pytest.raises(ValueError, match=message):
            sj.Field(**given | change)
    with pytest.raises(ValueError, match="terrain cannot be traced"):
        jax.jit(lambda height: sj.Field(**given | {"height": height}).covers)(1.0)


def test_the_viewshed_lowers_for_cuda():
    lanes = rings.Lanes(*np.ones((2, 4), int), *np.ones((3, 4)))
    arguments = np.zeros(99), lanes, np.zeros((4, 9)), 0, 4, 0.0
    exported = jax.export.export(rings.next_rings, platforms=["cuda"])(*arguments)
    assert "callback" not in exported.mlir_module()


def test_big_tujunga_agrees_with_gdal(data):
    folder, gdal = data / "terrain", np.load(data / "terrain" / "tujunga_gdal_covers.npz")
    terrain = sj.io.read_terrain(folder / "bigtujunga.tif")
    sites = sj.io.read_points(folder / "tujunga_towers.csv").coordinates[::9]
    targets = terrain.from_grid(np.c_[gdal["target_row"], gdal["target_col"]] + 0.5)
    field = sj.Field(sites=sites, targets=targets, radius=8000, terrain=terrain, height=30)
    assert (seen(field) == gdal["covers"][:, ::9])[field.distances() <= 8000].mean() > 0.999


def test_generated_sites_are_on_high_ground():
    heights = hills(2, (20, 30))
    sites = sj.candidate_sites(shapely.box(0, -600, 900, 0), spacing=300, terrain=model(heights))
    tops = heights.reshape(2, 10, 3, 10).max((1, 3)).ravel()
    assert model(heights).ground(model(heights).cells(sites)).tolist() == tops.tolist()


def test_many_towers_on_a_wide_model_are_taken_in_local_batches():
    rng = np.random.default_rng(0)
    towers, cells = rng.integers(1100, size=(150, 2)), rng.integers(1100, size=(4000, 2))
    terrain = model(np.tile(hills(0, (110, 110)), (10, 10)))
    options = {"terrain": terrain, "height": 20, "radius": 1500}
    assert seen(sj.Field(sites=centres(towers), targets=centres(cells), **options)).sum() > 500
