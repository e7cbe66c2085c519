"""Plans and depths, against distances worked out here."""

import numpy as np
import pyproj
import pytest
import shapely
from matplotlib.colors import to_rgb

import sensorjax as sj
from sensorjax.plot import _style
from sensorjax.plot._maps.frame import Frame
from sensorjax.plot._maps.raster import depth_image
from sensorjax.plot._subject import describe
from tests.helpers import EDGE_SIZES
from tests.plot.helpers import blank, colours_at, key, layer, marks

LINE = [[0, 0], [10, 0], [20, 0], [50, 0]]
SPHERE = pyproj.Geod(a=6_371_008.8, f=0)


def on_line(**options):
    return sj.Field(sites=LINE, targets=LINE, radius=10, **options)


def test_a_plan_shows_its_sensors_discs_gaps_and_tree():
    problem = sj.MinCost(on_line(), existing=[0], forbidden=[3])
    ax = blank()
    assert sj.plot(problem, [0, 2], ax, site_ids="abcd") is ax
    assert marks(ax, "Sensor (1)") == [[20, 0]]
    assert marks(ax, "Sensor, existing (1)") == [[0, 0]]
    assert marks(ax, "Uncovered (1)") == marks(ax, "Forbidden") == [[50, 0]]
    assert np.array(layer(ax, "Radio tree, range 20").get_segments()).tolist() == [
        [[0, 0], [20, 0]]
    ]
    for disc, centre in zip(layer(ax, "Range").get_paths(), [[0, 0], [20, 0]], strict=True):
        assert np.hypot(*(disc.vertices - centre).T) == pytest.approx(10)
    assert [text.get_text() for text in ax.texts] == ["a", "c"]
    assert ax.get_aspect() == 1


def test_conflicts_kept_and_broken():
    problem = sj.MaxCoverage(on_line(), separation=15)
    ax = sj.plot(problem, [0, 1], blank(), radio=False, discs=False)
    assert np.array(layer(ax, "Sensors in conflict (1)").get_segments()).tolist() == [LINE[:2]]
    assert np.array(layer(ax, "Conflict with").get_segments()).tolist() == [LINE[1:3]]
    assert len(ax.collections) == 2
    assert not sj.plot(problem, [0], blank(), conflicts=False, discs=False).collections


def test_without_a_plan_the_map_shows_what_is_out_of_reach():
    field = sj.Field(sites=LINE[:2], targets=LINE, radius=10)
    problem = sj.MinCost(field)
    ax = sj.plot(problem, sj.solve(problem, sj.Greedy()), blank())
    assert marks(ax, "Too few sites") == [[50, 0]]
    assert ax.get_title().startswith("Infeasible")
    assert marks(sj.plot(field, ax=blank()), "Too few sites") == [[50, 0]]


@pytest.mark.parametrize("size", EDGE_SIZES)
@pytest.mark.parametrize("geographic", [False, True])
def test_any_size(size, geographic):
    points = np.random.default_rng(size).uniform(0, 9, (size, 2))
    field = sj.Field(sites=points, targets=points, radius=np.inf, geographic=geographic)
    for picture in (sj.plot.plan, sj.plot.depth):
        ax = picture(sj.MinCost(field), np.ones(size, bool), blank())
        (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
        assert ((points > [[left, bottom]]) & (points < [[right, top]])).all()
        assert np.isfinite([left, right, bottom, top]).all()


@pytest.mark.parametrize(
    "sites",
    [
        [[10, 60], [10.02, 60.01]],
        [[179.99, -17], [-179.99, -17.01]],
        [[0, 89.99], [120, 89.98], [-120, 89.97]],
        [[0, -89.99], [120, -89.98], [-120, -89.97]],
    ],
)
def test_maps_of_the_earth_keep_their_proportions(sites):
    field = sj.Field(sites=sites, targets=sites, radius=700, geographic=True)
    ax = sj.plot(field, np.ones(len(sites), bool), blank())
    ax.apply_aspect()
    centres = ax.transData.transform(marks(ax, "Sensor"))
    per_metre = np.linalg.norm(centres[0] - centres[1]) / SPHERE.inv(*sites[0], *sites[1])[2]
    for disc, centre in zip(layer(ax, "Range").get_paths(), centres, strict=True):
        radii = np.hypot(*(ax.transData.transform(disc.vertices) - centre).T)
        assert radii == pytest.approx(700 * per_metre, rel=2e-3)
        assert radii.min() > 20  # pixels: the map is not as wide as the world


def test_longitudes_past_the_date_line_are_labelled_as_usual():
    sites = [[178, 0], [-178, 1]]
    ax = sj.plot(sj.Field(sites=sites, targets=sites, radius=1, geographic=True), [0], blank())
    labels = [float(label.get_text().replace("−", "-")) for label in ax.get_xticklabels()]
    assert -180 < min(labels) < 0 < max(labels) <= 180


@pytest.mark.parametrize(
    ("polygon", "radius", "geographic"),
    [
        (shapely.box(0, 0, 9, 2).difference(shapely.box(3, 0.5, 4, 1)), 1.0, False),
        (shapely.box(179, 60, 181, 60.3), 20_000, True),
        (shapely.box(-40, 80, 40, 88), 300_000, True),
    ],
)
def test_each_pixel_has_its_true_depth(polygon, radius, geographic):
    rng = np.random.default_rng(0)
    sites = rng.uniform(*np.reshape(polygon.bounds, (2, 2)), (12, 2))
    sites[:, 0] -= 360 * (sites[:, 0] > 180)
    radii, counts = radius * rng.uniform(0.5, 1.5, 12), rng.integers(0, 3, (12, 1))
    field = sj.Field(sites=sites, targets=polygon, radius=radii, geographic=geographic)
    frame = Frame(field.space, [sites], polygon)
    (left, right, bottom, top), is_target, image, _ = depth_image(
        describe(field, counts).coverage, frame
    )
    row, column = (rng.integers(0, size, 400) for size in image.shape[:2])
    x = left + (column + 0.5) / image.shape[1] * (right - left)
    y = bottom + (row + 0.5) / image.shape[0] * (top - bottom)
    points = frame.from_map(np.c_[x, y])
    assert frame.to_map(points) == pytest.approx(np.c_[x, y])
    a, b = np.broadcast_arrays(points[:, None], sites[None])
    far = SPHERE.inv(*a.T, *b.T)[2].T if geographic else np.linalg.norm(a - b, axis=2)
    inside = shapely.contains_xy(
        polygon, points[:, 0] % 360 if x.max() < 0 else points[:, 0], points[:, 1]
    )
    assert (is_target[row, column] == inside).all()
    assert (image[row, column, 0] == (far <= radii) @ counts[:, 0]).all()
    assert image[is_target].max() > 1


def test_a_region_is_painted_by_depth_and_by_shortfall():
    yard = shapely.box(0, 0, 30, 10).difference(shapely.box(24, 1, 29, 4))
    field = sj.Field(sites=[[5, 5], [11, 5]], targets=yard, radius=5)
    places = [[22, 8], [2.5, 3.5], [8, 3.5], [26.5, 2.5]]
    ax = sj.plot.depth(field, [0, 1], blank())
    none, once, twice, outside = colours_at(ax, places)
    assert key(ax)[:3] == ["Seen by 0", "Seen by 1", "Seen by 2"]
    assert none == pytest.approx(to_rgb(_style.ORANGE), abs=0.01)
    assert outside.sum() == 3 > once.sum() > twice.sum() + 0.5
    painted = colours_at(sj.plot(sj.MinCost(field, q=2), [0, 1], blank()), places)
    assert np.isclose(painted, none, atol=0.01).all(1).tolist() == [True, True, False, False]


@pytest.mark.parametrize(("radius", "hole"), [(0.3536, False), (0.35355, True)])
def test_a_hole_smaller_than_a_pixel_is_marked(radius, hole):
    sites = [[x, y] for x in (0.25, 0.75) for y in (0.25, 0.75)]
    field = sj.Field(sites=sites, targets=shapely.box(0, 0, 1, 1), radius=radius)
    assert ("A small hole" in key(sj.plot(field, range(4), blank()))) == hole


def test_depth_by_modality():
    sensor = sj.Sensor(radius={"heat": 10, "sound": 100})
    field = sj.Field(sites=LINE, targets=LINE, sensors=[sensor])
    assert marks(sj.plot.depth(field, [0], blank()), "Seen by 0") == LINE[2:]
    assert marks(sj.plot.depth(field, [0], blank(), modality="sound"), "Seen by 1") == LINE
    assert "Range for sound" in key(sj.plot(field, [0], blank()))


def test_fields_from_tables():
    covers = [[1, 1], [0, 1], [0, 0], [0, 0]]
    ax = sj.plot(sj.MaxCoverage(sj.Field.from_matrix(covers)), [0, 1], blank())
    assert [(round(bar.get_center()[0]), bar.get_height()) for bar in ax.patches] == [
        (0, 2),
        (1, 1),
        (2, 1),
    ]
    ax = sj.plot(sj.Field.from_matrix(covers, sites=LINE[:2]), [1], blank(), targets=LINE)
    assert marks(ax, "Uncovered") == LINE[2:]
    assert not ax.collections  # it has no discs


def test_three_dimensions_are_seen_from_above():
    field = sj.Field(sites=[[0, 0, 0]], targets=[[1, 0, 0], [0, 1, 9]], radius=2)
    ax = sj.plot(field, [0], blank())
    assert marks(ax, "Uncovered") == [[0, 1]]
    assert "above" in ax.get_xlabel()


def test_a_hundred_thousand_points_make_a_small_file(tmp_path):
    rng = np.random.default_rng(0)
    field = sj.Field(sites=rng.random((300, 2)), targets=rng.random((100_000, 2)), radius=0.04)
    ax = sj.plot(field, np.arange(300), blank())
    seen = int((field.depth(np.ones(300, bool)) > 0).sum())
    assert {f"Covered target ({seen:,})", f"Uncovered ({100_000 - seen:,})"} <= set(key(ax))
    assert len(ax.images) == 2 and sum(len(line.get_xdata()) for line in ax.lines) == 300
    sj.plot.save(ax, tmp_path / "many.svg", dpi=72)
    assert (tmp_path / "many.svg").stat().st_size < 2_000_000


def test_links_do_not_look_like_walls():
    field = on_line(walls=shapely.LineString([(30, -5), (30, 5)]))
    ax = sj.plot(sj.MaxCoverage(field, radio_range=20), [0, 2], blank())
    link, wall = (layer(ax, name).get_edgecolor()[0, :3] for name in ("Link", "Wall"))
    assert np.abs(link - wall).max() > 0.3
