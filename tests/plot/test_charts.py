"""Timelines, breach and curves, and what all pictures share."""

import json

import jax
import matplotlib as mpl
import numpy as np
import pytest
import shapely

import sensorjax as sj
from tests.helpers import run_python
from tests.plot.helpers import blank, key, layer, marks

COVERS = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]], bool)
ACTIVE = np.array([[1, 1, 0, 0], [0, 0, 1, 1]], bool)
HOSTILE = ["$\\nonsense{$", "_hidden", "a\x1b[31m\nb", "$x^2$"]


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_a_timeline_has_a_bar_for_each_waking():
    problem = sj.MaxLifetime(sj.Field.from_matrix(COVERS))
    active = [[0, 0, 1, 0], [1, 0, 1, 0], [1, 1, 1, 1], [1, 0, 0, 0], [0, 0, 1, 0]]
    ax = sj.plot(problem, (active, [1, 2, 0, 0.5, 1]), blank(), site_ids="abcd")
    boxes = [path.get_extents() for path in ax.collections[0].get_paths()]
    bars = [(rows(ax)[int(box.y0)], box.x0, box.x1) for box in boxes]
    assert bars == [("c", 0, 3), ("c", 3.5, 4.5), ("a", 1, 3.5)]


def test_a_solved_lifetime_shows_its_bound_and_its_slots():
    sites = [[0, 0], [1, 0], [9, 9]]
    problem = sj.MaxLifetime(sj.Field(sites=sites, targets=[[0, 1]], radius=2), battery=[1, 2, 5])
    schedule = sj.solve(problem, sj.Exact())
    assert "Bound, 3" in key(sj.plot(problem, schedule, blank()))
    awake = np.array(sites)[schedule.active[1]].tolist()
    assert marks(sj.plot(problem, schedule, blank(), slot=1), "Sensor") == awake


def test_breach_by_slot_and_target():
    problem = sj.MinBreach(sj.Field.from_matrix(COVERS, weights=[1, 2, 7]), bandwidth=2)
    ax = sj.plot(problem, ACTIVE, blank(), target_ids="xyz")
    assert ax.images[0].get_array().tolist() == [[0, 1], [0, 0], [1, 0]]
    assert rows(ax) == ["x", "y", "z"]
    assert [label.get_text() for label in ax.child_axes[0].get_xticklabels()] == ["70%", "10%"]
    twice = sj.MaxLifetime(problem.field, q=[2, 2, 0])
    assert sj.plot.breach(twice, ACTIVE, blank()).images[0].get_array().tolist() == [[0, 1], [1, 1]]


def test_the_shares_above_a_breach_are_those_of_the_report():
    field = sj.Field.from_matrix(COVERS, weights=[1, 2, 7])
    problem = sj.MaxLifetime(field, q=[1, 1, 0])
    (above,) = sj.plot.breach(problem, ACTIVE, blank()).child_axes
    assert [label.get_text() for label in above.get_xticklabels()] == ["0%", "10%"]
    slots = problem.described_by(problem, (ACTIVE, [1, 1])).tables()["slots"]
    assert slots.features.columns["unseen"].tolist() == [0, 0.1]


def test_many_targets_and_regions_keep_each_slots_share():
    rng = np.random.default_rng(0)
    covers, weights = rng.random((5000, 4)) < 0.4, rng.random(5000) ** 4
    problem = sj.MinBreach(sj.Field.from_matrix(covers, weights=weights), bandwidth=2)
    image = np.asarray(sj.plot(problem, ACTIVE, blank()).images[0].get_array())
    assert image.mean(0) == pytest.approx(weights @ ~(covers @ ACTIVE.T) / weights.sum())
    assert (np.diff(image.sum(1)) < 1e-9).all()

    field = sj.Field(sites=[[1, 1], [3, 0]], targets=shapely.box(0, 0, 4, 2), radius=1)
    ax = sj.plot(sj.MinBreach(field, bandwidth=1), np.eye(2, dtype=bool), blank())
    assert np.mean(ax.images[0].get_array(), 0).tolist() == pytest.approx(1 - np.pi / np.r_[8, 16])


def test_coverage_against_budget():
    problem = sj.MaxCoverage(sj.Field.from_matrix(np.eye(3), weights=[1, 2, 7]))
    ax = sj.plot(sj.coverage_curve(problem, [1, 2, 3], sj.Greedy()), ax=blank())
    assert layer(ax, "Covered").get_xydata() == pytest.approx(
        np.array([[1, 0.7], [2, 0.9], [3, 1]])
    )


def test_users_text_stays_text_and_no_setting_changes(tmp_path):
    before, points = dict(mpl.rcParams.copy().items()), np.eye(4)[:, :2]
    types = [sj.Sensor(radius={name: 1}, name=name) for name in HOSTILE]
    field = sj.Field(sites=points, targets=points, sensors=types)
    breach = sj.MinBreach(sj.Field.from_matrix(np.eye(4)), bandwidth=2)
    for ax in (
        sj.plot(field, np.eye(4, dtype=int), blank(), site_ids=HOSTILE),
        sj.plot.timeline(breach, ACTIVE, blank(), site_ids=HOSTILE),
        sj.plot(breach, ACTIVE, blank(), target_ids=HOSTILE),
    ):
        sj.plot.save(ax, tmp_path / "text.svg")
        svg = (tmp_path / "text.svg").read_text()
        assert "_hidden" in svg
        assert "\x1b" not in svg
        assert "Oblique" not in svg  # the font of mathematics
    assert dict(mpl.rcParams.copy().items()) == before


def test_letters_that_the_font_lacks_get_one_note(tmp_path, caplog):
    field = sj.Field(sites=[[0, 0]], targets=[[1, 1]], radius=2)
    sj.plot.save(sj.plot(field, [0], blank(), site_ids=["東京駅"]), tmp_path / "map.png", dpi=30)
    assert caplog.text.count("lacks some letters") == 1


def test_a_failed_picture_leaves_the_old_file(tmp_path):
    path, ax = tmp_path / "map.png", blank()
    path.write_text("old")
    ax.set_title(HOSTILE[0])
    with pytest.raises(ValueError, match="nonsense"):
        sj.plot.save(ax, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_bad_arguments():
    field = sj.Field(sites=[[0, 0]], targets=[[1, 1]], radius=2)
    problem = sj.MinCost(field)
    plan = sj.solve(problem, sj.Greedy())
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), plan)
    for message, call in {
        "problem first": lambda: sj.plot(plan, problem),
        "batch": lambda: sj.plot(problem, batch),
        "ax is": lambda: sj.plot(problem, plan, "left"),
        "site_ids has 2": lambda: sj.plot(problem, plan, site_ids="ab"),
        "needs a Schedule": lambda: sj.plot.timeline(problem, plan),
        "slot is 5": lambda: sj.plot(sj.MaxLifetime(field), [[True]], slot=5),
        "coordinates": lambda: sj.plot.plan(sj.Field.from_matrix([[1]]), [0]),
        "outside jit": lambda: jax.jit(lambda p: sj.plot(p))(problem),
        "must end in": lambda: sj.plot.save(blank(), "map.bmp"),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_a_new_figure_is_made_only_when_needed():
    out = run_python(
        "import sys, sensorjax as sj, sensorjax.plot.sweep\n"
        "print('matplotlib' in sys.modules)\n"
        "ax = sj.plot(sj.Field.grid((2, 2), radius=1), [0])\n"
        "print(sys.modules['matplotlib.pyplot'].gca() is ax)",
        MPLBACKEND="agg",
    )
    assert out.split() == ["False", "True"]


@pytest.mark.parametrize(
    ("words", "name", "start", "status"),
    [
        ("cover --radius 1.5 --method greedy", "a.png", b"\x89PNG", 0),
        ("cover --radius 1.5 -q 9 --method greedy", "a.svg", b"<?xml", 1),
        ("maxcover --radius 1 --budget 1 --method greedy", "a.PDF", b"%PDF", 0),
        ("curve --radius 1 --method greedy", "a.svg", b"<?xml", 0),
        ("lifetime --radius 1.5 --method exact", "a.svg", b"<?xml", 0),
        ("lifetime --radius 1.5 -q 9 --method exact", "a.svg", b"<?xml", 1),
        ("breach --radius 1.5 --bandwidth 2 --method exact", "a.svg", b"<?xml", 0),
    ],
)
def test_the_plot_flag(cli, tmp_path, words, name, start, status):
    points = tmp_path / "points.csv"
    points.write_text("id,x,y\n$a_{$,0,0\nb,1,0\nc,2,0\nd,3,1\n")
    found, out, _ = cli(*words.split(), points, "--plot", tmp_path / name, "--json")
    assert found == status
    assert json.loads(out)
    assert (tmp_path / name).read_bytes().startswith(start)
    for bad, message in (("a.jpg", "must end in"), ("no/a.png", "does not exist")):
        found, _, err = cli(*words.split(), tmp_path / "unread.csv", "--plot", tmp_path / bad)
        assert (found, message in err) == (2, True)


def test_the_plot_flag_on_a_sampled_region(cli, tmp_path):
    yard = tmp_path / "yard.geojson"
    yard.write_text(shapely.to_geojson(shapely.box(10, 60, 10.002, 60.001)))
    poles = tmp_path / "poles.csv"
    poles.write_text("lon,lat\n10.0005,60.0005\n10.0015,60.0005\n")
    options = ["--budget", "1", "--sample", "10m", "--method", "greedy"]
    status, _, _ = cli("impact", yard, "--sites", poles, *options, "--plot", tmp_path / "a.svg")
    assert status == 0
    assert "Region" in (tmp_path / "a.svg").read_text()
