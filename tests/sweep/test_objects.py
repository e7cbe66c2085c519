"""Code that reads sensorjax's own objects: its folders outlive changes to their inner attributes.

`from_0_2/sweep` was written by 0.2.0 from `from_0_2/objects.py`. It is never rewritten.
"""

import dataclasses
import hashlib
import json
import shutil
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
import shapely
from scipy import sparse

import sensorjax as sj
from sensorjax.sweep.specs.encoding import encode
from sensorjax.sweep.specs.fingerprint import fingerprint
from tests.geometry.own_parts import CityBlock, Eastward, Stretched
from tests.sweep.helpers import contents, sorted_rows

OLD = Path(__file__).with_name("from_0_2")
NOTE = "cannot be compared in full"
POINTS = [[0, 0], [1, 0], [3, 1]]


def field(**changes):
    return sj.Field(**{"sites": POINTS, "targets": POINTS, "radius": 2} | changes)


def spec_with(old="", new=""):
    source = (OLD / "objects.py").read_text()
    assert old in source
    scope = {"__name__": "objects"}
    exec(source.replace(old, new) if old else source, scope)
    return scope["spec"]()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(OLD / "sweep", tmp_path / "sweep")


def test_a_folder_from_0_2_replays_and_grows_to_the_rows_of_a_new_one(run, folder, caplog):
    spec = spec_with()
    for row in sorted_rows(folder):
        problem, plan = sj.sweep.replay(folder, row, spec=spec)
        assert sj.verify(problem, plan).objective == row["objective"]
    assert NOTE in caplog.text

    longer = dataclasses.replace(spec, trials=2)
    assert run(longer, folder) == 6
    run(longer, folder.with_name("new"))
    assert sorted_rows(folder) == sorted_rows(folder.with_name("new"))

    caplog.clear()
    assert run(longer, folder) == 0
    assert NOTE not in caplog.text
    with pytest.raises(ValueError, match="different sweep"):
        run(spec_with("[1.5, 0.5]", "[1.5, 0.25]"), folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget=template.budget", "budget=template.budget + 1", "generator has other code"),
        ("budget=2", "budget=3", r"field\.template\.budget was 2"),
        ("sj.MaxCoverage(NEAR, budget=2)", "sj.MaxCoverage(FAR, budget=2)", r"template\.field"),
        ("radius=2", "radius=2.5", "now lacks"),
        ("like=NEAR", "like=FAR", "the method given has changed"),
        ("like.n_sites - 1", "like.n_sites - 2", "the method given has changed"),
        ("radius=3", "radius=4", "the method by_greedy has other code"),
        ("prune=True", "prune=False", "the method by_greedy has other code"),
    ],
)
def test_an_edit_since_0_2_is_still_refused(run, folder, old, new, message):
    before = contents(folder)
    with pytest.raises(ValueError, match=message):
        run(spec_with(old, new), folder)
    assert contents(folder) == before


def described():
    """Objects that all differ."""
    box = shapely.box(0, 0, 4, 2)
    return [
        field(),
        field(radius=3),
        field(cost=2),
        field(weights=[1, 2, 3]),
        field(geographic=True),
        field(walls=[[[2, -1], [2, 1]]]),
        field(walls=shapely.box(5, 5, 6, 6)),
        field(targets=box),
        field(targets=box, weights=2),
        field(targets=box, sample=1),
        field(radius=None, sensors=[sj.Sensor(radius=2, fov=90, azimuths=2)]),
        sj.Field.from_footprints([box] * 3, sites=POINTS, targets=POINTS),
        sj.Field.from_matrix([[1, 0], [1, 1]]),
        sj.Field.from_matrix([[1, 0], [0, 1]]),
        sj.Field.from_distances([[1, 5]], radius=2),
        sj.Field.from_distances([[1, 6]], radius=2),
        field().covers,
        sj.MinCost(field()),
        sj.MinCost(field(), q=2, separation=1, existing=[0], forbidden=[1], conflicts=[[1, 2]]),
        sj.MinCost(field(), capacity=2, site_limit=2, type_limit=[2], limits=[([0, 1], 1)]),
        sj.MinCost(field(), share=0.5, serves=2, radio_range=3, base=[[0, 1]]),
        sj.MaxCoverage(field()),
        sj.MaxCoverage(field(), budget=1),
        sj.MinProduct(field(), alpha=1),
        sj.MinRadius(field(), budget=1),
        sj.MinImpact(field(), budget=1, undetected=9),
        sj.MaxLifetime(field(), battery=2),
        sj.MinBreach(field(), bandwidth=2),
        sj.evaluate(sj.MinCost(field()), [0, 2]),
        sj.Search(steps=5),
        sj.Sensor(radius=2),
    ]


def test_descriptions_never_change():
    """Folders hold these. If one differs, mend `our_objects.py`, and leave the file as it is."""
    marks = [
        [fingerprint(one).digest, hashlib.sha256(json.dumps(encode(one)).encode()).hexdigest()[:16]]
        for one in described()
    ]
    assert marks == json.loads(Path(__file__).with_name("descriptions.json").read_text())
    assert len({digest for digest, _ in marks}) == len(marks)


def test_a_description_does_not_depend_on_how_a_table_is_stored():
    dense = sj.Field.from_distances([[1, np.inf], [2, 3]])
    listed = sj.Field.from_distances(sparse.csr_array([[1, 0], [2, 3]]))
    assert fingerprint(dense).digest == fingerprint(listed).digest


def test_an_inner_attribute_plays_no_part():
    usual = sj.MinCost(field())
    other = eqx.tree_at(lambda problem: problem.field.covers, usual, None)
    object.__setattr__(other, "unit_q", False)
    assert fingerprint(other).digest == fingerprint(usual).digest
    assert encode(other) == encode(usual)


def test_a_users_parts_are_followed_into_a_field():
    fields = [field(), field(metric=CityBlock()), field(filters=[Eastward()])]
    fields += [field(metric=Stretched(1.0)), field(metric=Stretched(2.0))]
    assert len({fingerprint(one).digest for one in fields}) == len(fields)
    assert CityBlock.__module__ in fingerprint(sj.MinCost(fields[1])).modules


def test_a_batched_function_is_known_by_what_it_wraps():
    first, second = (fingerprint(sj.batched(f)).digest for f in (lambda x: x + 1, lambda x: x + 2))
    assert first != second
