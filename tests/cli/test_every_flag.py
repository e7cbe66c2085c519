"""Every flag of every command changes what is solved or written, or is refused by name.

A new flag fails these tests until it has an example here.
"""

import functools
import json
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import openpyxl
import pytest

import sensorjax as sj
from sensorjax.cli import parser
from sensorjax.cli.catalogue import COMMANDS, PROBLEM_COMMANDS, SWEEP, VERIFY
from sensorjax.cli.flags import flag_of, flags_of
from sensorjax.cli.settings import FLAGS, Output, flags_for
from sensorjax.cli.tool_settings import DemoSettings, DoctorSettings, SweepSettings
from tests.geometry.test_terrain import write

FILES = {
    "targets.csv": "id,x,y,people,kind\ns,10,-10,1,a\nt,20,-10,3,b\n",
    "sites.csv": "id,x,y,price,ward,mark\na,10,-12,2,w,0\nb,20,-12,3,w,1\n",
    "third.csv": "id,x,y\na,11,-12\nb,21,-12\n",
    "odd.csv": "id,label,u,v,w\n1,a,10,-12,4\n1,b,20,-12,5\n",
    "tall.csv": "id,x,y,w\na,10,-12,4\nb,20,-12,5\n",
    "twins.csv": "id,label,x,y\n1,a,10,-12\n1,b,20,-12\n",
    "degrees.csv": "id,u,v\na,10,-12\nb,10.0001,-12\n",
    "gappy.csv": "id,x,y\na,10,-12\nb,20,-12\nc,,\n",
    "wall.csv": 'wkt\n"LINESTRING (15 0, 15 -30)"\n',
    "road.csv": 'wkt\n"LINESTRING (10 -10, 20 -10)"\n',
    "wall.dxf": "0 SECTION 2 ENTITIES 0 LINE 10 15 20 0 11 15 21 -30 0 ENDSEC 0 EOF ".replace(
        " ", "\n"
    ),
    "feet.csv": "id,x (ft),y (ft)\na,10,-12\nb,20,-12\n",
    "arctic.csv": "id,x,y\na,1075000,7800000\nb,1075000,7800050\n",
    "types.csv": "name,radius\nshort,3\n",
    "walks.csv": "site,target,distance,other\na,s,1,2\nb,t,1,99\n",
    "plan.csv": "id\na\n",
    "turns.csv": "slot,sensor\n1,a\n2,b\n",
    "lonlat.csv": "id,lon,lat\na,10,50\nb,10.0001,50\n",
}
PLAIN = "targets.csv --sites sites.csv --radius 15"
TERRAIN = f"{PLAIN} --terrain hill.tif --height 2"
TABLE = f"{PLAIN} --distances walks.csv"
REQUIRED = {"radius": "--budget 2", "impact": "--budget 2", "breach": "--bandwidth 1"}


class Example(NamedTuple):
    """A flag's value, and the other words that let it have an effect."""

    value: str = ""
    others: str = PLAIN


EXAMPLES = {
    "sites": Example("third.csv", "third.csv --sites sites.csv --radius 15"),
    "radius": Example("3"),
    "walls": Example("wall.csv"),
    "terrain": Example("hill.tif", f"{PLAIN} --height 2"),
    "height": Example("9", TERRAIN),
    "target_height": Example("9", TERRAIN),
    "terrain_unit": Example("ft", TERRAIN),
    "fov": Example("200", f"{PLAIN} --fov 90 --azimuths 0deg"),
    "azimuths": Example("90deg", f"{PLAIN} --fov 90 --azimuths 0deg"),
    "north": Example("grid", "arctic.csv --crs EPSG:25833 --radius 99 --fov 20 --azimuths 0deg"),
    "sample": Example("5", "road.csv --sites sites.csv --radius 15 --sample 2"),
    "where": Example("kind=a"),
    "distances": Example("walks.csv"),
    "distance_columns": Example("site target other", TABLE),
    "distance_unit": Example("km", f"{TABLE} --radius 15m"),
    "x": Example("u", "odd.csv --radius 15 --y v --id label"),
    "y": Example("v", "odd.csv --radius 15 --x u --id label"),
    "z": Example("w", "tall.csv --radius 15"),
    "lon": Example("u", "degrees.csv --radius 15 --lat v"),
    "lat": Example("v", "degrees.csv --radius 15 --lon u"),
    "id": Example("label", "twins.csv --radius 15"),
    "crs": Example("EPSG:4326"),
    "drawing_unit": Example("ft", "feet.csv --radius 15 --walls wall.dxf --drawing-unit m"),
    "skip_bad_rows": Example(others="gappy.csv --radius 15"),
    "encoding": Example("cp037", "mainframe.csv --radius 15"),
    "sheet": Example("second", "book.xlsx --radius 15"),
    "command": Example("radius", f"{PLAIN} --budget 2"),
    "budget": Example("1"),
    "q": Example("2"),
    "cost": Example("price"),
    "weight": Example("people"),
    "separation": Example("12"),
    "existing": Example("mark"),
    "forbidden": Example("mark"),
    "sensor": Example("radius=3", "targets.csv --sites sites.csv"),
    "sensors": Example("types.csv", "targets.csv --sites sites.csv"),
    "site_limit": Example("2"),
    "max_sensors": Example("1"),
    "zone": Example("ward", f"{PLAIN} --zone-limit 1"),
    "zone_limit": Example("1", f"{PLAIN} --zone ward"),
    "serves": Example("1"),
    "radio_range": Example("12"),
    "base": Example("third.csv", f"{PLAIN} --radio-range 12"),
    "undetected": Example("99"),
    "battery": Example("2"),
    "schedule_unit": Example("min", f"{PLAIN} --battery 2h"),
    "share": Example("0.5"),
    "disjoint": Example(),
    "bandwidth": Example("2"),
    "goal": Example("worst"),
    "full_slots": Example(),
    "spacing": Example("4", "road.csv --radius 15 --spacing 5"),
    "budgets": Example("1 2"),
    "method": Example("exact"),
    "time_limit": Example("3"),
    "seed": Example("1"),
    "refine": Example(others=f"{PLAIN} --walls wall.csv --serves 1"),
    "granularity": Example("0.5", f"{PLAIN} --method critical-target"),
    "tolerance": Example("0.5", f"{PLAIN} --method iterated-lp"),
}
ANSWERED_BY_NAME = {"refine", "sample"}
"""These examples may be met by a refusal or a note. Other tests show the flags at work."""

OUTPUTS = {  # a value, and the file that must then hold some text
    "out": ("answer.csv", "answer.csv", ","),
    "report": ("page.html", "page.html", "<html"),
    "plot": ("picture.svg", "picture.svg", "<svg"),
    "targets_out": ("served.csv", "served.csv", "depth"),
    "json": ("", "printed", '{"'),
    "basemap": ("https://tiles.invalid/{z}/{x}/{y}.png", "page.html", "tiles.invalid"),
    "attribution": ("Somebody", "page.html", "Somebody"),
}


class _Reached(Exception):
    """The command has handed its work to the library. The arguments say what that work is."""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    (folder / "mainframe.csv").write_text(FILES["third.csv"], "cp037")
    heights = np.zeros((16, 16))
    heights[:, 7] = 2  # this blocks sight in metres, and not in feet
    write(folder / "hill.tif", heights, None, size=2, corner=(0, 0))

    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("second")):
        for row in (["id", "x", "y"], ["a", 0, 0], ["b", 1, 1]):
            sheet.append(row)
    book.save(folder / "book.xlsx")
    shutil.copytree(Path(__file__).parents[1] / "stored" / "format-1", folder, dirs_exist_ok=True,
                    ignore=shutil.ignore_patterns("*.csv"))  # fmt: skip
    return folder


@pytest.fixture(autouse=True)
def folder(files, monkeypatch):
    monkeypatch.chdir(files)
    monkeypatch.setattr(parser, "build_parser", functools.cache(parser.build_parser))


def _stop(*arguments, **keywords):
    raise _Reached(arguments, keywords)


def _spelt(work):
    """Text that is equal for equal problems, methods and limits."""
    arguments, keywords = work
    parts = [part for part in arguments if isinstance(part, eqx.Module | tuple)]
    parts = [part for part in parts if not isinstance(part, sj.Auto)]
    arrays = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(parts)]
    return f"{[eqx.tree_pformat(part) for part in parts]} {arrays} {keywords}"


def _start(command, name):
    """The first words of a command that takes this flag."""
    if command is not VERIFY:
        return f"{command.name} {REQUIRED.get(command.name, '')}"
    if name == "command":
        return "verify plan.csv"
    taker = next(one for one in PROBLEM_COMMANDS.values() if FLAGS[name].is_taken_by(one))
    plan = "turns.csv" if taker.schedules else "plan.csv"
    return f"verify {plan} --problem {taker.name} {REQUIRED.get(taker.name, '')}"


@pytest.mark.parametrize("command", [*PROBLEM_COMMANDS.values(), VERIFY], ids=lambda one: one.name)
def test_each_flag_changes_the_work(cli, monkeypatch, command):
    for name in ("solve", "coverage_curve", "verify"):
        monkeypatch.setattr(sj, name, _stop)

    @functools.cache
    def work_of(words):
        try:
            _, _, errors = cli(*shlex.split(words))
        except _Reached as reached:
            return _spelt(reached.args), ""
        return None, errors

    usual = f"{_start(command, 'radius')} {PLAIN}"
    assert work_of(usual)[0] is not None and work_of(usual) == work_of(f"{usual} ")

    ignored = {}
    for name, flag in flags_for(command).items():
        if flag.positional or name in OUTPUTS:
            continue
        value, others = EXAMPLES[name]
        without = f"{_start(command, name)} {others}"
        work, errors = work_of(f"{without} {flag_of(name)} {value}")
        is_changed = work not in (None, work_of(without)[0])
        if not is_changed and not (name in ANSWERED_BY_NAME and flag_of(name) in errors):
            ignored[name] = errors
    assert ignored == {}


@pytest.mark.parametrize("command", [*PROBLEM_COMMANDS.values(), VERIFY], ids=lambda one: one.name)
def test_each_flag_of_another_command_is_refused_by_name(cli, command):
    for name in FLAGS.keys() - flags_for(command).keys():
        value = OUTPUTS[name][0] if name in OUTPUTS else EXAMPLES[name].value
        status, _, error = cli(*f"{_start(command, 'q')} {PLAIN} {flag_of(name)} {value}".split())
        assert status == 2 and flag_of(name) in error, name


@pytest.mark.parametrize("command", COMMANDS.values(), ids=lambda one: one.name)
def test_each_flag_is_joined_or_noted_when_repeated(capsys, command):
    subparser = parser.build_parser().commands[command.name]
    start = f"{command.name} {REQUIRED.get(command.name, '')} first".removesuffix("demo  first")
    for action in subparser._actions:
        if not action.option_strings or action.nargs == 0:
            continue
        flag = action.option_strings[0]
        value = "exact" if flag == "--method" else next(iter(action.choices or ["7"]))
        values = [value] * (action.nargs if isinstance(action.nargs, int) else 1)
        _, settings = parser.parse([*(start or "demo").split(), *[flag, *values] * 2])

        is_noted = f"{flag} takes one value" in capsys.readouterr().err
        assert is_noted != ("('7', '7')" in repr(settings)), flag


@pytest.mark.parametrize("command", [*PROBLEM_COMMANDS.values(), VERIFY], ids=lambda one: one.name)
def test_each_output_is_written(cli, tmp_path, monkeypatch, command):
    shutil.copy("lonlat.csv", tmp_path)
    shutil.copy("plan.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    names = [name for name in flags_of(Output) if name in flags_for(command)]
    words = f"{_start(command, 'q')} lonlat.csv --radius 15m"
    words += "".join(f" {flag_of(name)} {OUTPUTS[name][0]}" for name in names)
    if command is not VERIFY:
        words += " --method exact"

    status, printed, errors = cli(*words.split())
    assert status == 0, errors
    Path("printed").write_text(printed)
    for name in names:
        _, path, text = OUTPUTS[name]
        if command.name != "curve" or name not in ("basemap", "attribution"):
            assert text in Path(path).read_text("utf-8"), name
        else:
            assert "--basemap changes nothing" in errors


SWEEP_EXAMPLES = {
    "out": Example("rows", "spec.toml"),
    "workers": Example("2", "spec.toml --out rows"),
    "scheduler": Example("nowhere", "spec.toml --out rows"),
    "chunk_size": Example("2", "spec.toml --out rows"),
    "redo": Example("greedy", "spec.toml --out rows"),
    "baseline": Example("exact", "sweep"),
    "worst": Example("exact", "sweep --baseline greedy"),
    "count": Example("1", "sweep --baseline greedy --worst exact"),
    "column": Example("bound", "sweep"),
    "json": Example(others="sweep"),
    "quiet": Example(others="sweep"),
    "plot": Example("summary.svg", "sweep"),
    "table": Example("summary.tex", "sweep"),
}


def test_each_flag_of_a_sweep_changes_the_work(cli, monkeypatch):
    monkeypatch.setattr(sj.sweep, "run", _stop)
    monkeypatch.setattr(sj.sweep, "worst", _stop)

    def work_of(words):
        try:
            status, printed, _ = cli(SWEEP.name, *words.split())
        except _Reached as reached:
            return reached.args[1]
        return None if status else (printed, sorted(Path().glob("summary.*")))

    for name, flag in flags_of(SweepSettings).items():
        if not flag.positional:
            value, others = SWEEP_EXAMPLES[name]
            without = work_of(others)
            assert work_of(f"{others} {flag_of(name)} {value}") not in (None, without), name


def test_the_other_tools_have_only_the_flags_that_their_own_tests_try():
    assert list(flags_of(DoctorSettings)) == ["kernels"]
    assert list(flags_of(DemoSettings)) == ["files"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("cover degrees.csv --lon u --lat v --radius 9 --z id", "--z id changes nothing"),
        ("cover targets.csv --radius 9 --id id --id kind", "--id kind changes nothing"),
        ("cover targets.csv --sensor radius=9,fov=90 --fov 60", "--fov changes nothing"),
        ("cover targets.csv --radius 9 --fov 360 --azimuths 4", "--azimuths changes nothing"),
        ("cover targets.csv --sensor radius=9,radius=3", "--sensor radius takes one value"),
        (f"cover {PLAIN} --forbidden wall.csv", "forbids nothing"),
        (f"cover {TABLE} --sheet second", "--sheet second: no file has that sheet"),
        (f"curve {PLAIN} --budget 1 --budgets 2", "--budget changes nothing"),
        (
            "lifetime targets.csv --sensor radius=9,cost=2",
            "cost, limit and capacity change nothing",
        ),
        ("verify plan.csv road.csv --sites sites.csv --radius 15 --sample 1", "--sample changes"),
        ("sweep sweep --quiet --baseline exact", "--baseline changes nothing"),
    ],
)
def test_a_flag_that_can_have_no_effect_is_named(cli, words, said):
    method = ["--method", "exact"] if words.split()[0] in PROBLEM_COMMANDS else []
    assert said in cli(*words.split(), *method)[2]


def test_an_unknown_sheet_beside_distances_does_not_stop_the_command(cli):
    assert cli(*f"cover {TABLE} --sheet second --method greedy".split())[0] == 0


def test_a_sheet_of_types_is_chosen(cli, tmp_path):
    book = openpyxl.Workbook()
    for sheet, radius in ((book.active, 1), (book.create_sheet("long"), 15)):
        sheet.append(["name", "radius"])
        sheet.append(["one", radius])
    book.save(tmp_path / "types.xlsx")
    flags = ("--sensors", tmp_path / "types.xlsx", "--sheet", "long", "--method", "greedy")
    assert json.loads(cli("cover", "targets.csv", *flags, "--json")[1])["objective"] == 1
