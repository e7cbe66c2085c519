"""Reading a spec, and refusing a wrong one before any work."""

import json

import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax.core.method import Method, public_classes
from sensorjax.core.problem import Problem
from sensorjax.sweep import Spec
from sensorjax.sweep.specs.encoding import encode
from tests.sweep.helpers import FIELD, TOML, small


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", "Did you mean 'trials'"),
        ("[vary]", "[very]", "Did you mean 'vary'"),
        ("radius", "raduis", "Did you mean 'radius'"),
        ("separation", "seperation", "Did you mean 'separation'"),
        ("separation", "greedy.prnue", "Did you mean 'greedy.prune'"),
        ("max-coverage", "max-coverge", "Did you mean 'max-coverage'"),
        ('"greedy"', '"gredy"', "Did you mean 'greedy'"),
        ('"greedy"', '{name = "exact", trails = 3}', "Did you mean 'trials'"),
        ('"max-coverage"', '{name = "max-coverage", budgte = 3}', "Did you mean 'budget'"),
        ("seed = 3", "budget = 3", "belongs to the problem"),
        ("seed = 3", "radius = 3", "belongs in [field]"),
        ("size = 50", "seed = 3", "belongs above the first"),
        ("sites = 12", "", "sites is missing"),
        ("trials = 600", "", "trials is missing"),
        ("trials = 600", "trials = -1", "give 0 or more"),
        ("trials = 600", "trials = 2.5", "whole number"),
        ("trials = 600", "trials = true", "whole number"),
        ("trials = 600", "trials = ", "not valid TOML"),
        ("[0, 15, 30]", "15", "give a list"),
        ("[0, 15, 30]", "[]", "give a list"),
        ("[0, 15, 30]", "[15, 15.0]", "twice"),
        ("[0, 15, 30]", "[0, -15]", "With separation = -15: separation is -15"),
        ("[0, 15, 30]", "[0, nan]", "separation is NaN"),
        ("radius = 16", 'radius = "far"', "radius must be a number"),
        ('"greedy"', '"greedy", "greedy"', "twice"),
        ('"greedy"', '{name = "greedy", merit = "best"}', "merit is 'best'"),
        ('"greedy"', '"critical-target"', "cannot solve this MaxCoverage. These can: Auto"),
        ('"max-coverage"', '"min-breach"', "Unknown setting to vary 'separation'"),
    ],
)
def test_a_wrong_spec_is_refused_before_any_work(cli, tmp_path, old, new, message):
    (tmp_path / "spec.toml").write_text(TOML.replace(old, new))
    status, out, err = cli("sweep", tmp_path / "spec.toml", "--out", tmp_path / "rows")
    assert (status, out) == (2, "")
    assert message in err
    assert not (tmp_path / "rows").exists()


def test_every_public_problem_and_method_has_a_name():
    assert {"min-cost", "max-coverage", "min-product", "max-lifetime", "min-breach"} <= set(
        public_classes(Problem)
    )
    methods = public_classes(Method)
    assert {"iterated-lp", "divide-and-conquer", "auto"} <= set(methods)
    by_name, by_object = (
        small(methods=list(methods)),
        small(methods=[m() for m in methods.values()]),
    )
    assert by_name._design.describe() == by_object._design.describe()


def test_python_objects_say_the_same_as_toml(spec_file):
    spec = Spec(
        problem=sj.MaxCoverage,
        methods=[sj.Greedy()],
        trials=600,
        seed=3,
        field=FIELD,
        vary={"separation": np.arange(0, 31, 15)},
    )
    assert spec._design.describe() == Spec.read(spec_file)._design.describe()


def test_labels_tell_methods_apart():
    methods = [sj.Greedy(merit="ratio"), sj.Search(steps=5), {"name": "search", "label": "long"}]
    labels = [method_spec.label for method_spec in small(methods=methods)._design.method_specs]
    assert labels == ["greedy-ratio", "search(steps=5)", "long"]


def test_a_varied_setting_reaches_only_its_owners():
    design = small(
        methods=["greedy", "greedy-ratio", "search", {"name": "auto", "time_limit": 9}],
        vary={"merit": ["gain"], "search": {"steps": [7]}, "time_limit": [2], "cost": [3]},
    )._design
    methods, limits = zip(*(design.method(i, design.values(0)) for i in range(4)), strict=True)
    assert methods[:3] == (sj.Greedy(), sj.Greedy(merit="ratio"), sj.Search(steps=7))
    assert limits == (2, 2, 2, 9)
    assert [a.column for a in design.axes] == ["merit", "search.steps", "time_limit", "field.cost"]


def test_a_name_that_two_own_must_say_whose():
    def generator(key, q):
        return sj.Field.from_matrix([[1]])

    with pytest.raises(ValueError, match=r"write field\.q or problem\.q"):
        small(generator=generator, field={}, vary={"q": [1, 2]})


def test_an_instance_needs_the_values_that_shape_it():
    spec = small(vary={"radius": [10, 20], "prune": [True, False]})
    assert spec.instance(5, radius=20).field.radius == 20
    with pytest.raises(ValueError, match="radius is varied"):
        spec.instance(5)
    with pytest.raises(ValueError, match="none of the values"):
        spec.instance(5, radius=11)
    with pytest.raises(ValueError, match="Did you mean 'radius'"):
        spec.instance(5, radios=10)


def test_a_region_file_is_read_beside_the_spec_and_kept_in_it(tmp_path):
    park = shapely.box(2.30, 48.85, 2.31, 48.86)
    (tmp_path / "park.geojson").write_text(json.dumps(shapely.geometry.mapping(park)))
    (tmp_path / "spec.toml").write_text(
        'problem = "min-cost"\nmethods = ["greedy"]\ntrials = 1\n'
        '[field]\nregion = "park.geojson"\nsites = 30\nradius = 400'
    )
    recorded = Spec.read(tmp_path / "spec.toml")._design.describe()
    (tmp_path / "park.geojson").unlink()
    field = Spec(**recorded).instance(0).field
    assert field.geographic
    assert field.region.polygon == park
    assert shapely.contains_xy(park.buffer(1e-8), *field.sites.T).all()


def test_sites_are_uniform_in_a_region():
    corners = [[0, 0], [3, 0], [3, 1], [1, 1], [1, 2], [0, 2]]
    field = {"region": corners, "sites": 4000, "radius": 0.01}
    sites = small(field=field).instance(0).field.sites
    cells = np.histogram2d(*sites.T, bins=[np.arange(4), np.arange(3)])[0]
    assert cells[1:, 1].sum() == 0
    assert np.abs(np.r_[cells[:, 0], cells[0, 1]] - 1000).max() < 110  # four standard deviations


def test_a_function_is_known_by_its_code_and_what_it_closes_over():
    def scaled(factor):
        return lambda problem, plan: factor * plan.cost

    assert encode(scaled(2)) == encode(scaled(2))
    assert encode(scaled(2)) != encode(scaled(3))
    first, second = (lambda problem, plan: plan.cost), (lambda problem, plan: plan.bound)
    assert encode(first) != encode(second)


def test_highs_is_named_only_beside_the_default_backend():
    def labels(*methods):
        return [
            method_spec.label for method_spec in small(methods=list(methods))._design.method_specs
        ]

    assert labels(sj.Exact("highs")) == ["exact"]
    assert labels(sj.Exact("highs"), "exact") == ["exact(backend=highs)", "exact"]
    assert labels({"name": "exact", "backend": "highs"}) == ["exact(backend=highs)"]
    with pytest.raises(ValueError, match="twice"):
        labels(sj.Exact(), "exact")
