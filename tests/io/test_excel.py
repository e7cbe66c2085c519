import re
import zipfile

import openpyxl
import pytest

from sensorjax.io import InputError, read_points
from sensorjax.io.formats import limits

ROWS = [["Survey"], [], ["id", "x", "y"], [7, 1.234, "2,5"], [], ["012", 3, "4.000"]]


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        sheet["A4"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def edited(path, *changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            for old, new in changes:
                content = re.sub(old, new, content)
            archive.writestr(name, content)
    return path


def test_strict_open_xml(tmp_path):
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
    path = edited(workbook(tmp_path, Sites=ROWS), (usual, rb"http://purl.oclc.org/ooxml/\1/"))
    assert read_points(path).ids == ("007", "012")


def test_a_formula_gives_its_saved_value_or_is_reported(tmp_path):
    path = workbook(tmp_path, Sites=[["x", "y"], [1, 2], ["=A2+1", "=B2+1"]])
    with pytest.raises(InputError, match=r"row 3, column 'x': '=A2\+1' is a formula with no saved"):
        read_points(path)
    saved = edited(path, (rb"<v ?/>|<v></v>", b"<v>7</v>"))
    assert read_points(saved).coordinates.tolist() == [[1, 2], [7, 7]]


def test_entities_are_refused(tmp_path):
    change = (b"<worksheet", b'<!DOCTYPE w [<!ENTITY e "lol">]><worksheet')
    with pytest.raises(InputError, match="DOCTYPE"):
        read_points(edited(workbook(tmp_path, Sites=ROWS), change))


def test_the_sheet_with_coordinates_is_read_as_it_shows(tmp_path):
    points = read_points(workbook(tmp_path, Notes=[["Read me"]], Sites=ROWS))
    assert points.ids == ("007", "012")
    assert points.coordinates.tolist() == [[1.234, 2.5], [3, 4000]]
    assert points.where(1).endswith("book.xlsx, sheet Sites, row 6")


def test_several_sheets_of_points_need_a_choice(tmp_path):
    path = workbook(tmp_path, Sites=ROWS, Targets=ROWS[:4])
    with pytest.raises(InputError, match=r"'Sites', 'Targets'.*--sheet"):
        read_points(path)
    with pytest.raises(InputError, match="no sheet 'Other'"):
        read_points(path, sheet="Other")
    assert len(read_points(path, sheet="targets")) == 1


def test_damaged_and_oversized_workbooks_are_refused(tmp_path, save, monkeypatch):
    path = workbook(tmp_path, Sites=ROWS)
    with pytest.raises(InputError, match="damaged"):
        read_points(save(path.read_bytes()[:500], "cut.xlsx"))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="when unpacked"):
        read_points(path)
