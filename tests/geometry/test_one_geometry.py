"""Points and shapes use one straight line in every frame, and walls change no target's weight."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import sensorjax as sj
from benchmarks import one_geometry
from benchmarks.one_geometry import FRAMES, Frame
from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.geometry.scenes.visibility import Sectors
from sensorjax.geometry.verify.complex_plane import to_complex
from tests.geometry.scenes import quiet_field

STREET = shapely.LineString([(0, 0), (60, 0)])
TWO_WAY = {
    "two features": [STREET, STREET.reverse()],
    "one feature": [shapely.MultiLineString([STREET, STREET.reverse()])],
    "there and back": [shapely.LineString([(0, 0), (60, 0), (0, 0)])],
}


@settings(max_examples=16)
@given(st.integers(0, 10**6))
def test_a_whole_number_scene_has_one_answer_in_every_frame(seed):
    assert not one_geometry.disagreements(seed)


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_a_road_whose_end_is_seen_past_a_corner_is_covered(frame):
    field = sj.Field(
        sites=frame.points(np.array([[0.0, 4.0]])),
        targets=frame.shapes([shapely.LineString([(0, 2), (4, 0)])]),
        walls=frame.shapes([shapely.box(3, 1, 5, 2)]),
        radius=2000,
        geographic=frame.geographic,
    )
    assert sj.solve(sj.MinCost(field)).objective == 1


@pytest.mark.parametrize("kind", ["lines", "area"])
@pytest.mark.parametrize(
    "frame",
    [Frame((-40, 83), 0.5, True), Frame((170, -70), 2, True), Frame((1, 52), 0.01, True)],
    ids=["near the pole", "a continent", "a town"],
)
def test_cameras_among_long_walls_see_of_shapes_what_they_see_of_points(frame, kind):
    rng = np.random.default_rng(3)
    shape = shapely.box(0, 0, 8, 8)
    if kind == "lines":
        shape = shapely.LineString(rng.uniform(0, 8, (6, 2)))
    metres = 111_000 * frame.unit
    sensors = [sj.Sensor(radius=3 * metres, fov=fov, azimuths=[20, 250]) for fov in (70, 250)]
    field = quiet_field(
        sites=frame.points(rng.uniform(-1, 9, (4, 2))),
        targets=frame.shapes([shape]),
        walls=frame.shapes([shapely.box(3, 3, 4, 5), shapely.LineString([(1, 7), (7, 6), (6, 1)])]),
        sensors=sensors,
        geographic=True,
    )
    rows = field.target_set.listed(weighted=True)
    is_heavy = rows.weights > 1e-4 * rows.weights.sum()
    as_points = field.with_targets(rows.targets[is_heavy]).covers.to_dense()
    # The side of a wedge is a great circle for points, and nearly so for shapes.
    is_wrong = (as_points != rows.covers.to_dense()[is_heavy]).any(1)
    assert as_points.any() and is_wrong.mean() <= 0.03 * (frame.unit > 0.1)

    counts = np.eye(4, dtype=int)
    weight = rows.weights[rows.depth(counts) > 0].sum()
    assert field.target_set.covered_weight(counts) == pytest.approx(weight, rel=1e-5)


@pytest.mark.parametrize("origin", [(1, -3), (178, 52), (-40, 81), (100, -85)])
@pytest.mark.parametrize("unit", [1e-3, 1])
def test_a_sector_of_the_chart_holds_the_targets_in_that_of_the_plane(origin, unit):
    """The rows and the check both look for walls only in that sector, so neither would notice."""
    rng = np.random.default_rng(0)
    frame = Frame(origin, unit, geographic=True)
    scene = sj.Field(
        sites=frame.points(rng.uniform(-2, 8, (200, 2))),
        targets=frame.shapes([shapely.box(0, 0, 8, 8)]),
        walls=frame.shapes([shapely.LineString([(1, 1), (1, 2)])]),
        geographic=True,
    ).region
    reach = 111_000 * unit * rng.uniform(0.1, 8, 200)
    in_plane = Sectors(scene.sites, reach, rng.uniform(-7, 7, 200), rng.uniform(0.1, 6, 200))
    targets = frame.points(rng.uniform(0, 8, (1000, 2)))

    def holds(sectors, points):
        rays = to_complex(points)[:, None] - to_complex(sectors.eyes)[None]
        turn = (np.angle(rays) - sectors.start[None]) % (2 * np.pi)
        return (turn <= sectors.width[None]) & (np.abs(rays) <= sectors.reach[None])

    is_held = holds(in_plane, scene.to_plane(targets))
    on_chart = scene.on_chart(in_plane, np.arange(200))
    assert is_held.any() and holds(on_chart, scene.chart.of_points(targets))[is_held].all()


def test_a_camera_with_a_footprint_sees_among_walls_across_the_date_line():
    frame = Frame((-179.9995, 60), 1e-4, geographic=True)
    footprint = shapely.Polygon([(14, 2), (5, 11), (-4, 2), (5, -7)])
    field = sj.Field.from_footprints(
        frame._replace(origin=(180.0005, 60)).shapes([footprint]),
        sites=frame.points(np.array([[5.0, 2.0]])),
        targets=frame.shapes([shapely.box(2, 4, 3, 6), shapely.box(3, 3, 7, 5)]),
        walls=frame.shapes([shapely.LineString([(3, 1), (3, 3), (4, 2)])]),
        sensors=[sj.Sensor(radius=22.239, fov=180, azimuths=[270])],
        geographic=True,
    )
    x, y = np.meshgrid(np.arange(3.005, 7, 0.01), np.arange(3.005, 5, 0.01))
    lattice = field.with_targets(frame.points(np.column_stack([x.ravel(), y.ravel()])))
    seen = lattice.depth([1]).sum() * (0.01 * 11.1195) ** 2 / 2
    assert 0 < sj.solve(sj.MaxCoverage(field)).objective == pytest.approx(seen, rel=0.01)


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_samples_of_a_road_along_a_wall_are_on_the_road(frame):
    house = shapely.Polygon([(0, 0), (7, 2), (5, 8), (-2, 6)])
    field = sj.Field(
        sites=frame.points(shapely.get_coordinates(house)[:4]),
        targets=frame.shapes([house.exterior]),
        weights=[10],
        walls=frame.shapes([house]),
        sample=1 if frame.geographic else 0.1,
        geographic=frame.geographic,
    )
    samples = field.target_set.as_points()
    assert samples.weights.sum() == pytest.approx(10)
    assert samples.depth([1, 0, 1, 0]).all()


@pytest.mark.parametrize("roads", TWO_WAY.values(), ids=TWO_WAY)
@pytest.mark.parametrize(
    ("wall", "length"),
    [(None, 60), (shapely.box(20, 10, 30, 20), 60), (shapely.box(50, -1, 70, 1), 50)],
    ids=["no wall", "a wall beside it", "a wall on it"],
)
def test_a_street_that_is_drawn_twice_counts_twice(roads, wall, length):
    field = quiet_field(sites=[[0, 0]], targets=roads, walls=wall, radius=30)
    problem = sj.MaxCoverage(field)
    plan = sj.solve(problem)
    assert plan.objective == pytest.approx(2 * 30)
    assert field.target_set.total_weight() == pytest.approx(2 * length)

    shares = sj.Report(problem, plan).to_pandas("targets")["share_covered"]
    assert shares.tolist() == pytest.approx([30 / length] * len(shares), abs=1e-3)


@pytest.mark.parametrize("roads", TWO_WAY.values(), ids=TWO_WAY)
def test_a_street_that_is_drawn_twice_counts_twice_over_terrain(roads):
    flat = Terrain(np.zeros((3, 8)), np.array([[10.0, 0, -10], [0, -10, 15]]))
    field = sj.Field(sites=[[5, 0]], targets=roads, terrain=flat, height=1)
    assert field.weights.sum() == pytest.approx(2 * 60)


@given(st.integers(0, 10**6))
def test_walls_leave_each_segment_what_shapely_says(seed):
    rng = np.random.default_rng(seed)
    corners = np.vstack([[-1, -1], rng.integers(0, 6, (8, 2))])
    low = rng.integers(0, 5, (3, 2))
    solid = shapely.union_all(shapely.box(*low.T, *(low + rng.integers(1, 3, (3, 2))).T))
    segments = shapely.linestrings(np.stack([corners[:-1], corners[1:]], 1))
    left = shapely.difference(segments, solid.buffer(-1e-9, join_style="mitre"))

    field = quiet_field(sites=[[9, 9]], targets=shapely.LineString(corners), walls=solid)
    assert field.target_set.total_weight() == pytest.approx(shapely.length(left).sum())


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
@pytest.mark.parametrize("targets", [shapely.box(0, 0, 4, 3), shapely.LineString([(0, 0), (4, 1)])])
def test_walls_that_leave_nothing_to_cover_are_an_error(frame, targets):
    with pytest.raises(ValueError, match="nothing to cover"):
        sj.Field(
            sites=frame.points(np.array([[9.0, 9.0]])),
            targets=frame.shapes([targets]),
            walls=frame.shapes([shapely.box(0, 0, 4, 3), shapely.box(4, 0, 8, 3)]),
            geographic=frame.geographic,
        )


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_no_generated_site_sees_through_the_wall_between_two_rooms(frame):
    rooms = frame.shapes(
        [shapely.box(0, 0, 4, 4), shapely.box(4, 0, 8, 4), shapely.box(0, 4, 8, 6)]
    )
    options = {"targets": rooms, "walls": shapely.boundary(rooms), "geographic": frame.geographic}
    spacing = 2 * frame.unit * (111_000 if frame.geographic else 1)
    sites = sj.candidate_sites(spacing=spacing, **options)
    assert sj.solve(sj.MinCost(sj.Field(sites=sites, **options)), sj.Exact()).objective == 3
