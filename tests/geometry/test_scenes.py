"""Polygons and lines as targets, under walls, wedges and footprints."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import sensorjax as sj
from sensorjax.geometry.targets import areas as region_rows
from tests.geometry.scenes import blocks, fences, points, quiet_field

ROOM = shapely.Polygon([(0, 0), (30, 0), (30, 30), (20, 30), (20, 10), (10, 10), (10, 30), (0, 30)])
CORNERS = shapely.get_coordinates(ROOM)[:-1]
FRAMES = {"plain": (1, [0, 0]), "utm": (0.7, [5e5, 6e6]), "degrees": (1e-4, [179.9, 60])}


def moved(shapes, frame):
    scale, shift = FRAMES[frame]
    if isinstance(shapes, np.ndarray) and shapes.dtype != object:
        return shapes * scale + shift
    return shapely.transform(shapes, lambda xy: xy * scale + shift)


def random_scene(seed, whole, target, frame):
    rng = np.random.default_rng(seed)
    walls = [shapely.union_all(blocks(rng, seed % 3, whole))]
    walls += list(shapely.linestrings(fences(rng, 2, whole)))[: seed % 5]
    targets, weights = {
        "area": ([shapely.box(0, 0, 8, 8)], 1),
        "tracts": (blocks(rng, 3, whole), [1, 50, 7]),
        "lines": ([shapely.LineString([*points(rng, 4, whole), (9, 9)])], 1),
    }[target]
    unit = {"plain": 1, "utm": 0.7, "degrees": 8}[frame]
    sensors = [sj.Sensor(radius=rng.choice([3, 5, np.inf]) * unit)]
    sensors += [sj.Sensor(radius=4 * unit, fov=rng.choice([45, 90, 200]), azimuths=4)][: seed % 2]
    return rng, quiet_field(
        sites=moved(points(rng, 5, whole), frame),
        targets=moved(np.array(targets), frame),
        weights=weights,
        walls=moved(np.array(walls), frame),
        sensors=sensors,
        geographic=frame == "degrees",
    )


scenes = st.tuples(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from(["area", "tracts", "lines"]),
    st.sampled_from(list(FRAMES)),
)


@settings(max_examples=60)
@given(scenes)
def test_rows_agree_with_the_independent_check(scene):
    rng, field = random_scene(*scene)
    weighted, lowest = field.target_set.listed(weighted=True), field.target_set.listed()
    for q in (1, 2):
        counts = rng.random(field.costs.shape) < 0.4 * q
        weight = weighted.weights[weighted.depth(counts) >= q].sum()
        assert abs(field.target_set.covered_weight(counts, q) - weight) <= field.region.rounding
        full = (lowest.depth(counts) >= q).all()
        assert (sj.uncovered_point(field, counts, q) is None) == full
        assert lowest.depth(counts).min(initial=99) == weighted.depth(counts).min(initial=99)


@given(scenes.filter(lambda scene: not scene[1]))
def test_each_row_is_seen_as_a_point_there_is(scene):
    field = random_scene(*scene)[1]
    rows = field.target_set.listed(weighted=True)
    heavy = rows.weights > 1e-3 * rows.weights.sum()
    there = field.with_targets(rows.targets[heavy]).covers.to_dense()
    assert (there == rows.covers.to_dense()[heavy]).all()


@pytest.mark.quick
@pytest.mark.parametrize("frame", FRAMES)
def test_a_u_shaped_room_needs_two_guards(frame):
    room, sites = moved(ROOM, frame), moved(np.vstack([CORNERS, [[15, 0]]]), frame)
    field = sj.Field(sites=sites, targets=room, walls=room.boundary, geographic=frame == "degrees")
    plan = sj.solve(sj.MinCost(field))
    assert (plan.objective, plan.status) == (2, sj.Status.OPTIMAL)
    assert room.contains(shapely.Point(sj.uncovered_point(field, [8])))


def test_a_shadow_of_any_width_is_a_hole():
    post = shapely.LineString([(1, 0), (1, 1e-5)])
    field = sj.Field(sites=[[0, 0], [2, 1]], targets=shapely.box(0, -1, 2, 1), walls=post)
    assert not sj.verify(sj.MinCost(field), [0]).ok
    assert sj.solve(sj.MinCost(field), sj.Exact()).objective == 2
    best = sj.verify(sj.MaxCoverage(field), [0]).objective
    assert 4 - best == pytest.approx(1.5e-5, rel=1e-6)


def test_four_wedges_that_meet_leave_no_crack():
    camera = sj.Sensor(radius=2, fov=90)
    field = sj.Field(sites=[[0.1, 0.2]], targets=shapely.box(-1, -1, 1, 1), sensors=[camera])
    assert sj.solve(sj.MinCost(field)).objective == 4
    whole = sj.Field(sites=[[0, 0]], targets=shapely.box(-3, -3, 3, 3), sensors=[camera])
    assert sj.solve(sj.MaxCoverage(whole, budget=1)).objective == pytest.approx(np.pi)


def test_the_inside_of_a_wall_is_no_target():
    with pytest.warns(UserWarning, match="4.00% of the targets' area is inside a wall"):
        field = sj.Field(
            sites=[[0, 0], [10, 10], [0, 10], [10, 0]],
            targets=shapely.box(0, 0, 10, 10),
            walls=shapely.box(4, 4, 6, 6),
        )
    assert sj.solve(sj.MaxCoverage(field)).objective == pytest.approx(96)


@pytest.mark.quick
def test_lines_are_covered_exactly_and_weigh_their_length():
    road = shapely.LineString([(0, 0), (10, 0), (10, 10)])
    sites = [[2.5, 0], [7.5, 0], [10, 2.5], [10, 7.5]]
    plan = sj.solve(sj.MinCost(sj.Field(sites=sites, targets=road, radius=2.5)))
    assert plan.objective == 4 and "every point of the lines" in plan.explain()
    short = sj.Field(sites=sites, targets=road, radius=2.5 - 1e-6)
    assert sj.solve(sj.MinCost(short)).status == sj.Status.INFEASIBLE
    plan = sj.solve(sj.MaxCoverage(short, budget=3))
    assert plan.objective == pytest.approx(15 - 6e-6) and "of the length" in plan.explain()


def test_a_line_along_a_wall_is_seen():
    house = shapely.Polygon([(0, 0), (3, 1), (2, 4), (-1, 3)])
    field = sj.Field(sites=house.exterior.coords[:4], targets=house.exterior, walls=house)
    assert sj.solve(sj.MinCost(field)).objective == 2


def test_a_lines_length_is_that_on_the_ground():
    road = shapely.LineString([(0, 60), (2, 60)])
    field = sj.Field(sites=[[1, 60]], targets=road, radius=1e6, geographic=True)
    length = np.radians(2) * 6_371_008.8 / 2
    assert sj.solve(sj.MaxCoverage(field)).objective == pytest.approx(length, rel=1e-7)


def test_a_polygons_weight_is_spread_over_it():
    tracts = [shapely.box(0, 0, 4, 4), shapely.box(10, 0, 11, 1), shapely.box(0, 0, 2, 4)]
    field = sj.Field(sites=[[2, 2], [10, 0]], targets=tracts, weights=[16, 1e12, 8], radius=1)
    assert sj.solve(sj.MaxCoverage(field, budget=1)).objective == pytest.approx(1e12 * np.pi / 4)
    light = sj.solve(sj.MaxCoverage(field, forbidden=[1]))
    assert light.objective == pytest.approx(1.5 * np.pi)


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("target", ["points", "line", "polygon"])
def test_footprints_that_meet_cover_what_lies_across_them(frame, target):
    ring = shapely.box(-1, -1, 9, 5).difference(shapely.box(1, 1, 3, 3))
    areas = np.array([shapely.box(0, 0, 4, 4), shapely.box(4, 0, 8, 4), ring])
    targets = {
        "points": np.array([[2.0, 2], [8, 4]]),
        "line": shapely.LineString([(0, 2), (8, 2), (8, 4)]),
        "polygon": shapely.box(0, 0, 8, 4),
    }[target]
    field = sj.Field.from_footprints(
        moved(areas, frame),
        targets=moved(targets, frame),
        cost=[1, 1, 1.5],
        geographic=frame == "degrees",
    )
    assert sj.solve(sj.MinCost(field)).selected.tolist() == [True, True, False]
    assert not sj.verify(sj.MinCost(field), [1, 2]).ok


def test_schedules_work_among_walls():
    field = sj.Field(sites=[[0, 0], [30, 0], [10, 10], [20, 10]], targets=ROOM, walls=ROOM.boundary)
    assert sj.solve(sj.MaxLifetime(field)).objective == pytest.approx(2)
    assert sj.solve(sj.MinBreach(field, bandwidth=2)).objective == 0


@pytest.mark.parametrize("size", [0, 1])
@pytest.mark.parametrize("targets", [shapely.Polygon(), ROOM, ROOM.exterior, shapely.LineString()])
def test_empty_scenes(size, targets):
    field = sj.Field(sites=CORNERS[:size], targets=targets, walls=ROOM.boundary)
    assert bool(sj.solve(sj.MinCost(field), sj.Greedy()).valid) == targets.is_empty
    plan = sj.solve(sj.MaxCoverage(field), sj.Greedy())
    assert (plan.objective > 0) == (size and not targets.is_empty)


def test_a_crowded_scene_generates_its_rows(monkeypatch):
    sites = sj.lattice_sites(ROOM, spacing=5)
    problem = sj.MinCost(sj.Field(sites=sites, targets=ROOM, walls=ROOM.boundary, radius=9))
    listed = sj.solve(problem, sj.Exact())
    monkeypatch.setattr(region_rows, "MOST_ARCS", 10)
    generated = sj.solve(problem, sj.Exact())
    assert generated.objective == generated.bound == listed.objective
    sampled = sj.solve(sj.MaxCoverage(problem.field, budget=2), sj.Greedy())
    assert 300 < sampled.objective <= sampled.bound


def test_the_art_galleries(data):
    for name, guards in {"randsimple-20-5": 3, "randsimple-60-2": 7, "StSerninH": 12}.items():
        words = (data / "art_gallery" / f"{name}.pol").read_text().split()
        numbers = [
            np.divide(*map(float, word.split("/"))) for word in words[1 : 1 + 2 * int(words[0])]
        ]
        room = shapely.Polygon(corners := np.reshape(numbers, (-1, 2)))
        field = sj.Field(sites=corners, targets=room, walls=room.boundary)
        plan = sj.solve(sj.MinCost(field), sj.Exact())
        assert plan.objective == plan.bound == guards


@pytest.mark.parametrize("frame", FRAMES)
def test_generated_sites_stand_at_corners_and_on_each_side_of_a_thin_wall(frame):
    room, pillar = shapely.box(0, 0, 20, 10), shapely.box(3, 3, 5, 5)
    walls = moved(np.array([shapely.LineString([(10, 0), (10, 10)]), pillar, room.boundary]), frame)
    options = {
        "targets": moved(room - pillar, frame),
        "walls": walls,
        "geographic": frame == "degrees",
    }
    sites = sj.candidate_sites(spacing=70 if frame == "degrees" else 7, **options)
    assert {*map(tuple, shapely.get_coordinates(walls[1]))} <= {*map(tuple, sites)}
    assert sj.solve(sj.MinCost(sj.Field(sites=sites, **options)), sj.Exact()).objective == 3


def test_generated_sites_follow_lines_from_end_to_end():
    road = shapely.MultiLineString([[(0, 0), (3, 0)], [(3, 0), (3, 5)], [(9, 9), (9, 10)]])
    sites = sorted(sj.candidate_sites(road, spacing=4).tolist())
    assert sites == [[0, 0], [3, 1], [3, 5], [9, 9], [9, 10]]


@pytest.mark.parametrize("wall", [shapely.box(4, 4, 6, 6), shapely.LineString([(5, 2), (5, 8)])])
def test_generated_sites_can_cover_a_room_with_either_kind_of_wall(wall):
    room = shapely.box(0, 0, 10, 10)
    sites = sj.candidate_sites(room, spacing=3, walls=wall)
    assert sj.solve(sj.MinCost(quiet_field(sites=sites, targets=room, walls=wall))).objective == 2
