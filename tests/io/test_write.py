import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sensorjax.io import InputError, printable, read_points, write_csv, write_geojson, write_whole

from .helpers import SIZES, seeded


def test_a_failed_write_loses_nothing_and_leaves_nothing(tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), write_whole(path) as file:
        file.write("new")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_permissions_and_links_are_kept(tmp_path):
    path, link, usual = tmp_path / "plan", tmp_path / "link", tmp_path / "usual"
    usual.touch()
    write_csv(path, {"id": []})
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    with write_whole(link, binary=True) as file:
        file.write(b"new")
    assert link.is_symlink() and path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o640


def test_what_cannot_be_written(tmp_path):
    with pytest.raises(InputError, match=r"folder .*absent does not exist"):
        write_csv(tmp_path / "absent" / "plan.csv", {})
    with pytest.raises(InputError, match="is a folder"):
        write_csv(tmp_path, {})
    with pytest.raises(InputError, match="differ in length"):
        write_csv(tmp_path / "a", {"x": [1], "y": []})
    with pytest.raises(InputError, match="only longitude and latitude"):
        write_geojson(tmp_path / "a", [[500_000, 4_000_000]], {})


def test_formulas_stay_text_and_negative_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "a", {"=h": ["=1+1", "-2+3", "@a", "\t+1", "-1.5", -2e-9, None]})
    cells = [row[0] for row in csv.reader((tmp_path / "a").read_text().splitlines())]
    assert cells == ["'=h", "'=1+1", "'-2+3", "'@a", "'\t+1", "-1.5", "-2e-09", ""]


@pytest.mark.parametrize("size", SIZES)
@seeded
@given(label=st.text("'=+-@1é,;\" \r\n", max_size=5).map(str.lstrip), geojson=st.booleans())
def test_what_is_written_is_read_back(save, size, label, geojson):
    path, ids = save(""), tuple(f"{label}{i}" for i in range(size))
    coordinates = np.random.default_rng(size).uniform(-90, 90, (size, 2))
    if geojson:
        write_geojson(path, coordinates, {"id": ids})
    else:
        write_csv(path, {"id": ids, "lon": coordinates[:, 0], "lat": coordinates[:, 1]})
    points = read_points(path)
    assert points.ids == ids
    np.testing.assert_array_equal(points.coordinates, coordinates, strict=True)


def test_geojson_keeps_to_its_standard(tmp_path):
    write_geojson(tmp_path / "a", [[181, 0]], {"n": np.array([2]), "gap": [np.inf]})
    (feature,) = json.loads((tmp_path / "a").read_text())["features"]
    assert feature["geometry"]["coordinates"] == [-179, 0]
    assert feature["properties"] == {"n": 2, "gap": None}


def test_printable_spells_out_control_codes_only():
    assert printable("Café 東\x1b[31m\x9b\n\u202e\ud800") == r"Café 東\x1b[31m\x9b\n\u202e\ud800"


@pytest.mark.parametrize(
    ("cells", "ids", "is_noted"),
    [
        (["'=x", "b"], ("=x", "b"), True),
        (["''=x", "b"], ("'=x", "b"), True),
        (["'=x", "=x"], ("'=x", "=x"), False),
        (["'x", "-1"], ("'x", "-1"), False),
    ],
)
def test_only_an_apostrophe_that_may_be_our_guard_is_removed(tmp_path, cells, ids, is_noted):
    (tmp_path / "a.csv").write_text("id,x,y\n" + "".join(f"{cell},1,-2\n" for cell in cells))
    points = read_points(tmp_path / "a.csv")
    assert points.ids == ids
    assert any("guard against formulas" in text for text in points.notes) == is_noted
