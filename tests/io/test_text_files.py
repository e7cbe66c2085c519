import csv
import io
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sensorjax.io import InputError, printable, read_points, read_table
from sensorjax.io.formats import limits

from .helpers import SIZES, seeded

CLEAN = "id,lat,lon,cost\n007,53.5,-1.25,1200\nCafé,54.75,179.5,2.5\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,,,\n", ",,\n")),
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", " ", "   ", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace("1200", "1\u00a0200").replace("-", "−"),
        CLEAN.replace("id,lat,lon,cost", " ID ,Latitude (deg),GPS_LNG,COST"),
        "Survey of 2024, final\n\n" + CLEAN,
        "Sites,,,\nsep=,\n" + CLEAN + "# checked\n",
        "# " + CLEAN.replace(",", " "),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(save, content):
    points = read_points(save(content))
    assert points.geographic
    assert points.ids == ("007", "Café")
    assert points.coordinates.tolist() == [[-1.25, 53.5], [179.5, 54.75]]
    assert points.numbers("Cost").tolist() == [1200, 2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n\n3,\n", r"points.csv, row 4, column 'y': the cell is empty"),
        ("x,y\n1,2\nTotal,2\n", r"row 3, column 'x': 'Total' is not a number"),
        ("x,y\n1_0,2\n", "not a number"),
        ("x,y\nnan,2\n", "not a number"),
        ("x,y\n1e999,2\n", "not finite"),
        ('x,y\n"1,234",2\n', "decimal mark or a thousands mark"),
        ("x,y\n1,5,2,5\n", "row 2 has 4 cells"),
        ("id x y\n1 2 3\n4 5\n", "row 3 has 2 cells"),
        ('x,y,name\n1,2,"a\n3,4,b\n5,6,"c"\n', "row 2: a quote"),
        ("lat,lon\n1,2\n122,37\n", "row 3: latitude 122 .* swapped"),
        ("lat,lon\n4500000,500000\n", "metres"),
        ("lat,lon\n45,500\n", "longitude 500"),
        ("id,x,y\na,1,2\nb,1,2\na,3,4\n", "row 4.*'a' is also in row 2.*--id"),
        ("Site ID,x,y\na,1,2\na,3,4\n", "also in row 2"),
        ("id,x,y\na,1,2\n,3,4\n", "row 3.*id is empty"),
        ("x,x,y\n1,2,3\n", "several columns named 'x'"),
        ("lat,latitude,lon\n1,2,3\n", "--lat"),
        ("east,up\n1,2\n", "'east', 'up'.*--x and --y"),
        ("10 1 2\n20 3 4\n", "--x 2 --y 3"),
        ("", "is empty"),
        ("<html>Not found</html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        ("x,y\n\x1b[2J,1\n", r"'\\x1b\[2J'"),
    ],
)
def test_a_wrong_file_is_refused_with_its_place_and_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        read_points(save(content))


def test_a_missing_file_and_a_folder_are_value_errors(tmp_path):
    with pytest.raises(ValueError, match="does not exist"):
        read_points(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="is a folder"):
        read_points(tmp_path)


def test_a_code_page_is_announced_or_asked_for(save, caplog):
    read_points(save(CLEAN.encode("cp1252")))
    assert "line 3" in caplog.text and "Windows-1252" in caplog.text
    path = save("id,x,y\nМосква,1,2\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read_points(save("id,x,y\nMünchen,1,2\n".encode("cp437"), "dos.csv"))
    with pytest.raises(InputError, match="not a known encoding"):
        read_points(path, encoding="klingon")
    assert read_points(path, encoding="cp1251").ids == ("Москва",)
    assert read_points(save(CLEAN), encoding="cp1251").ids[1] == "Café"


@pytest.mark.parametrize(
    ("content", "ids", "coordinates"),
    [
        ("1.5 2\n3 4\n", ("0", "1"), [[1.5, 2], [3, 4]]),
        ("1,5;2\n3;4\n", ("0", "1"), [[1.5, 2], [3, 4]]),
        ("1 1.5 2\n2 3 4\n", ("1", "2"), [[1.5, 2], [3, 4]]),
        ("a,1.5,2\nb,3,4\n", ("a", "b"), [[1.5, 2], [3, 4]]),
        ("1.5 2 9\n3 4 8\n", ("0", "1"), [[1.5, 2, 9], [3, 4, 8]]),
    ],
)
def test_without_a_header_columns_go_by_position(save, content, ids, coordinates):
    points = read_points(save(content))
    assert (points.ids, points.coordinates.tolist()) == (ids, coordinates)


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("street_id,x,y,id\n1,0,0,a\n1,0,0,b\n", "id"),
        ("street_id,x,y\n1,0,0\n1,0,0\n", None),
        ("OBJECTID,name,x,y\n1,a,0,0\n2,b,0,0\n", "name"),
        ("OBJECTID,name,x,y\n1,a,0,0\n2,a,0,0\n", "OBJECTID"),
        ("Id,valid,x,y\n0,yes,0,0\n0,no,0,0\n", None),
    ],
)
def test_a_guessed_id_column_has_no_repeats(save, content, column):
    assert read_points(save(content)).id_column == column


def test_names_override_guesses(save):
    path = save("Title\nid,E,N,z,tag\n1,5,6,7,a\n1,8,9,7,b\n")
    points = read_points(path, lon=["long", "e"], lat="n", id="TAG")
    assert (points.geographic, points.ids, points.where(1)) == (True, ("a", "b"), f"{path}, row 4")
    assert read_points(path, x="E", y="N", id="none").coordinates.shape == (2, 3)
    assert read_points(path, x="E", y="N", z="none", id="none").coordinates.shape == (2, 2)
    with pytest.raises(InputError, match="Did you mean 'tag'"):
        read_points(path, x="E", y="N", id="tags")
    assert read_points(save("10 2 3\n20 3 4\n"), x="2", y="3", id="1").ids == ("10", "20")


def test_a_first_row_of_mostly_words_is_not_taken_for_a_header(save):
    points = read_points(save("a,oak,old,1,2\nb,elm,new,3,4\n"), x="4", y="5")
    assert points.ids == ("a", "b")


def test_names_meant_for_another_file_are_passed_over_unless_strict(save):
    points = read_points(save(CLEAN), x=["E", "2"], y=["N", "3"], id="tag", strict=False)
    assert points.geographic and points.id_column == "id"


def test_a_table_of_sensor_types(save):
    table = read_table(save("Price list\nName;Max Radius;cost\nBig cam;2,5;-1\nsmall;1;2\n"))
    assert table.column("name") == ("Big cam", "small")
    assert table.numbers("max_radius").tolist() == [2.5, 1]
    with pytest.raises(InputError, match="row 3, column 'cost': '-1' is negative"):
        table.numbers("cost")
    assert len(read_table(save("a,b\nradius,cost\n1,2\n"), expect=["radius"])) == 1


@pytest.mark.parametrize("limit", ["BYTES", "ROWS", "COLUMNS", "CELLS"])
def test_limits(save, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"more than 2 {limit.lower()}"):
        read_points(save(CLEAN))


def test_reading_text_loads_no_heavy_library(save):
    heavy = {"jax", "scipy", "shapely", "pyproj", "openpyxl", "pandas"}
    code = (
        "import sys, sensorjax.io as io; io.same_frame(io.read_points(sys.argv[1]));"
        f"print(set(sys.modules) & {heavy})"
    )
    assert subprocess.check_output([sys.executable, "-c", code, save(CLEAN)]).strip() == b"set()"


@pytest.mark.parametrize("size", SIZES)
@seeded
@given(
    seed=st.integers(0, 2**32),
    label=st.text('aé0 ,;|"\n#', max_size=6),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_dialect_round_trips(save, size, seed, label, separator, decimal, ending, encoding):
    rng = np.random.default_rng(seed)
    coordinates = rng.normal(size=(size, 2)) * 10.0 ** rng.integers(-8, 8)
    ids = tuple(f"0{label}{i}" for i in range(size))
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending)
    writer.writerow(["id", "x", "y"])
    for name, row in zip(ids, coordinates.tolist(), strict=True):
        writer.writerow([name, *(repr(value).replace(".", decimal) for value in row)])
    points = read_points(save(text.getvalue().encode(encoding)))
    assert points.ids == ids
    np.testing.assert_array_equal(points.coordinates, coordinates, strict=True)


@seeded
@given(
    start=st.sampled_from([b"", b"x,y\n", b"id lat lon\n", b'{"features":', b"PK\x03\x04"]),
    rest=st.binary(max_size=40) | st.text('12.,; \t\n\r"#x-\x1b', max_size=40).map(str.encode),
)
def test_any_bytes_give_points_or_a_safe_message(save, start, rest):
    try:
        points = read_points(save(start + rest))
    except InputError as error:
        assert "points.csv" in str(error) and printable(error) == str(error)
    else:
        assert np.isfinite(points.coordinates).all()
        assert len(set(points.ids)) == len(points.coordinates)


def test_a_row_of_totals_is_refused_but_a_place_named_total_is_not(save):
    rows = "name,x,y\nShell,1,2\nEsso,3,4\nTotal,{}\n"
    with pytest.raises(InputError, match="row 4 holds the columns' totals"):
        read_points(save(rows.format("4,6")))
    assert read_points(save(rows.format("4,5"))).ids[-1] == "Total"
