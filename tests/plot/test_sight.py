"""Maps of walls, cameras, terrain and lines, and of crowded places."""

import numpy as np
import pytest
import shapely
from matplotlib.colors import to_rgb

import sensorjax as sj
from sensorjax.plot import _style
from tests.geometry.test_terrain import centres, hills, model
from tests.plot.helpers import blank, colours_at, key, layer


def is_orange(ax, places):
    return np.isclose(colours_at(ax, places), [to_rgb(_style.ORANGE)], atol=0.02).all(1).tolist()


def test_a_wall_casts_a_shadow_and_a_camera_points():
    room, pillar = shapely.box(0, 0, 10, 10), shapely.box(4, 4, 6, 6)
    camera = sj.Sensor(radius=20, fov=90, azimuths=4)
    with pytest.warns(UserWarning, match="inside a wall") as caught:
        field = sj.Field(sites=[[1, 5]], targets=room, walls=pillar, sensors=[camera])
    assert caught[0].filename == __file__
    ax = sj.plot(field, [[0, 1, 0, 0]], blank())
    assert key(ax) == ["Camera (1)", "In view", "Region", "Uncovered", "Wall"]
    assert is_orange(ax, [[8, 5], [1, 9], [7, 9], [5, 5]]) == [True, True, False, False]
    arrow = layer(ax, "Direction")
    assert [*arrow.U, *arrow.V] == pytest.approx([1, 0])
    assert is_orange(sj.plot.depth(field, [[0, 1, 0, 0]], blank()), [[8, 5], [7, 9]]) == [1, 0]


def test_the_uncovered_part_of_a_line_is_marked():
    field = sj.Field(sites=[[0, 3]], targets=shapely.LineString([(0, 0), (10, 0)]), radius=5)
    for picture, label in ((sj.plot.plan, "Uncovered"), (sj.plot.depth, "Seen by 0")):
        x = np.array(layer(picture(field, [0], blank()), label).get_segments())[..., 0]
        assert [x.min(), x.max()] == pytest.approx([4, 10], abs=0.01)


def test_denser_polygons_are_darker():
    tracts = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
    field = sj.Field(sites=[[1, 0.5]], targets=tracts, weights=[1, 9], radius=3)
    thin, dense = colours_at(sj.plot(field, [0], blank()), [[0.5, 0.8], [1.5, 0.8]])
    assert thin.sum() > dense.sum() + 0.5


def test_relief_is_lit_from_the_north_west():
    cells = np.indices((41, 41)).reshape(2, -1).T
    cone = 300 - 10 * np.hypot(*(cells - 20).T).reshape(41, 41)
    corners = centres([[0, 0], [40, 40]])
    field = sj.Field(sites=corners, targets=corners, terrain=model(cone), height=1, radius=1)
    lit, shaded = colours_at(sj.plot(field, [0], blank()), centres([[12, 12], [28, 28]]))
    assert lit.sum() > shaded.sum() + 0.5


def test_viewsheds_are_drawn():
    places = centres([[5, 5], [30, 30]])
    field = sj.Field(sites=places, targets=places, terrain=model(hills(0, (41, 41))), height=30)
    assert len(layer(sj.plot(field, [0, 1], blank()), "In view").get_paths()) == 2


def test_a_crowd_is_framed_beside_an_overview():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((300, 2)), [[50, 50], [-40, 9]]])
    field = sj.Field(sites=points, targets=points, radius=0.1)
    ax = sj.plot(field, np.arange(20), blank(), site_ids=[f"site {i}" for i in range(302)])
    assert np.ptp(ax.get_xlim()) < 2
    assert layer(ax, "Overview").get_title().endswith("targets")
    assert np.ptp(sj.plot(field, np.arange(20), blank(), zoom=False).get_xlim()) > 90
    whole = sj.plot(field, np.arange(20), blank(), zoom=False, site_ids=range(302))
    assert len(whole.texts) < 4 < len(ax.texts)  # labels that would overlap are left out


@pytest.mark.parametrize(
    ("far", "options", "unit", "text", "steps"),
    [
        ([100, 50], {}, None, "20", 20),
        ([9000, 50], {}, "m", "2 km", 2000),
        ([0.1, 60.05], {"geographic": True}, None, "1 km", 1 / 111.195 / 0.5),
    ],
)
def test_the_scale_bar_is_as_long_as_it_says(far, options, unit, text, steps):
    points = [[0, 60 if options else 0], far]
    ax = sj.plot(
        sj.Field(sites=points, targets=points, radius=1, **options), [0], blank(), unit=unit
    )
    bar = layer(ax, "Scale")
    assert bar.txt_label.get_text() == text
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(steps, rel=2e-3)
