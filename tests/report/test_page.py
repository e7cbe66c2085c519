"""The page in a browser. Sensors are found on the map by their colour, as a reader finds them."""

import html
import http.server
import io
import re
import threading

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from PIL import Image

import sensorjax as sj
from sensorjax.report.colours import BLUE, VERMILION
from tests.report.cases import CASES

HOSTILE = "</script><b>x</b><img src=x onerror=alert(1)>$$a$$ @y &amp;"
LON, LAT = 24.94, 60.17


def east_of(metres):
    metres = np.asarray(metres, float)
    start = np.full((2, len(metres)), [[LON], [LAT]])
    lon, lat, _ = pyproj.Geod(a=6371008.8, f=0).fwd(*start, np.full(len(metres), 90.0), metres)
    return np.c_[lon, lat]


def street(**options):
    """Three sensors 400 m apart. The last target is out of range."""
    sites = pd.DataFrame({"id": ["west", HOSTILE, "east"], HOSTILE: [HOSTILE, "b", "c"]})
    sites["height"] = [9, 100, 20]
    targets = east_of([-60, 60, 340, 460, 470, 860, 1000])
    field = sj.Field(sites=east_of([0, 400, 800]), targets=targets, radius=100, geographic=True)
    problem = sj.MaxCoverage(field)
    plan = sj.solve(problem, sj.Greedy())
    return sj.Report(problem, plan, sites=sites, title=HOSTILE, notes=[HOSTILE], **options)


def differ(pixels, others):
    return (np.abs(pixels - others) > 8).any()


def sensors_on(shown):
    spots = shown.spots(BLUE)
    return spots[spots[:, 0].argsort()]


def test_pointing_shows_the_right_sensor_and_hostile_text_stays_text(opened):
    shown = opened(street())
    expected = [("west", 2, 9), (HOSTILE, 3, 100), ("east", 1, 20)]
    for (x, y), (name, load, height) in zip(sensors_on(shown), expected, strict=True):
        shown.page.mouse.move(x, y)
        assert shown.text("#tip strong") == f"Sensor {name}"
        cells = [shown.page.locator(f"#tip {tag}").all_inner_texts() for tag in ("dt", "dd")]
        details = dict(zip(*cells, strict=True))
        assert details["Load"] == details["Lost if it fails"] == str(load)
        assert details["height"] == str(height) and HOSTILE in details
    shown.page.mouse.move(x, y + 150)
    assert shown.page.locator("#tip").is_hidden()
    assert shown.column("sensors") == ["west", HOSTILE, "east"]
    assert HOSTILE in shown.text(".kind") and HOSTILE in shown.text("#read")
    assert HOSTILE in shown.page.title()
    assert not shown.page.locator("b, img").count()


def test_zooming_and_panning_keep_the_scale_bar_true(opened):
    shown = opened(street())
    mouse, before = shown.page.mouse, sensors_on(shown)

    def spacing():
        spots = sensors_on(shown)
        pixels = spots[1, 0] - spots[0, 0]
        assert pixels * shown.metres_per_pixel() == pytest.approx(400, rel=0.02)
        return pixels

    first = spacing()
    shown.page.click("#zoom-out")
    assert spacing() == pytest.approx(first / 2, rel=0.02)
    shown.page.click("#zoom-reset")
    mouse.move(*before[1] + [0, 100])
    mouse.down()
    mouse.move(*before[1] + [30, 160], steps=3)
    mouse.up()
    np.testing.assert_allclose(sensors_on(shown), before + np.array([[30, 60]]), atol=2)
    width = shown.page.evaluate("planMap.view.perPixel")
    mouse.wheel(0, 120)
    shown.page.wait_for_function(f"planMap.view.perPixel > {1.05 * width}")
    assert spacing() < 0.95 * first


def test_layers_switch_and_tables_sort(opened):
    shown = opened(street())
    whole = shown.pixels()
    for label in ("What each sensor sees", "Covered (6)", "Not covered (1)", "Sensors (3)"):
        box = shown.page.get_by_label(label, exact=True)
        box.uncheck()
        assert differ(shown.pixels(), whole), label
        assert len(shown.spots(BLUE)) == (0 if label == "Sensors (3)" else 3)
        box.check()
    assert not differ(shown.pixels(), whole)
    height = shown.page.locator("#sensors th", has_text="height")
    height.click()
    assert shown.column("sensors") == ["west", "east", HOSTILE]  # 9 comes before 20 and 100
    height.press("Enter")
    assert shown.column("sensors") == [HOSTILE, "east", "west"]
    shown.page.click("#sensors td:text-is('east')")
    assert shown.text("#tip strong") == "Sensor east"


def test_on_a_phone_and_on_paper(opened):
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
    shown = opened(street(), **phone)
    assert shown.page.evaluate("document.documentElement.scrollWidth") == 360
    shown.page.touchscreen.tap(*sensors_on(shown)[2] + [0, 10])
    assert shown.text("#tip strong") == "Sensor east"
    assert len(re.findall(rb"/Type /Page\b", shown.page.pdf(format="A4"))) <= 2
    shown.page.evaluate("dispatchEvent(new Event('beforeprint'))")
    shown.page.emulate_media(media="print")
    assert shown.page.locator("#buttons").is_hidden()
    paper = np.asarray(Image.open(io.BytesIO(shown.page.locator(".still").screenshot())))
    assert (paper[..., :3] == np.array([[list(bytes.fromhex(BLUE[1:]))]])).all(2).any()


def test_a_timetable_shows_each_slot(opened):
    sites, names = [[0, 0], [10, 0], [20, 0]], ["a", HOSTILE, "c"]
    field = sj.Field(sites=sites, targets=[[0, 3], [10, 3], [20, 3]], radius=4)
    problem, active = sj.MinBreach(field, bandwidth=2), np.array([[1, 1, 0], [0, 0, 1]], bool)
    shown = opened(sj.Report(problem, sj.evaluate(problem, active), sites=names))
    assert shown.column("slots", 3) == ["33.3%", "66.7%"]
    assert shown.column("slots", 5) == [f"a, {HOSTILE}", "c"]
    assert shown.page.locator("#chart canvas").first.is_visible()
    for choice, awake, unseen in (("0", 2, 1), ("1", 1, 2), ("all", 3, 0)):
        shown.page.select_option("#slot", choice)
        assert (len(shown.spots(BLUE)), len(shown.spots(VERMILION))) == (awake, unseen)


def test_walls_cameras_links_and_gaps_of_a_region(opened):
    walls = [shapely.box(8, 10, 12, 12), shapely.LineString([(4, 5), (4, 10)])]
    field = sj.Field(
        sites=[[1, 1], [19, 1]],
        targets=shapely.box(0, 0, 20, 10),
        sensors=[sj.Sensor(radius=9, fov=90, azimuths=4, name=HOSTILE)],
        walls=walls,
    )
    problem = sj.MaxCoverage(field, radio_range=20, base=[[10, 9]])
    shown = opened(sj.Report(problem, np.array([[1, 1, 0, 0], [0, 0, 0, 1]])))
    labels = ["Walls", "Radio links", "Base stations", "Not covered", f"{HOSTILE} (3)"]
    whole = shown.pixels()
    for label in labels:
        shown.page.get_by_label(label, exact=True).click()
        assert differ(whole, whole := shown.pixels()), label
    shown.page.get_by_label(labels[-1], exact=True).click()
    shown.page.mouse.move(*sensors_on(shown)[0])
    assert "0, 90" in shown.text("#tip")


def test_the_command_line_reports_its_guesses_its_curve_and_itself(opened, cli, tmp_path):
    (points := tmp_path / "in.csv").write_text("id,x,y\na,0,0\nb,5,0\nc,40,0\n")
    flags = "--radius 6m --budgets 1 2 --method greedy --report"
    status, _, notes = cli("curve", points, *flags.split(), tmp_path / "a.html")
    shown = opened(tmp_path / "a.html")
    assert status == 0 and "taken as metres" in notes
    assert notes.removeprefix("sensorjax: note: ").strip() in shown.text("#read")
    assert shown.column("curve", 3) == ["66.7%", "100%"]
    assert f"sensorjax curve {points} {flags}" in shown.text("footer")
    assert shown.page.locator("#chart canvas").first.is_visible()


def test_without_coordinates_there_are_tables_and_no_map(opened):
    problem = sj.MinImpact(sj.Field.from_distances([[1, 4], [9, 2], [3, 8]]), budget=1)
    shown = opened(sj.Report(problem, [0], sites=["a", "b"]))
    assert "There is no map" in shown.text()
    assert shown.column("targets", 3) == ["1", "9", "3"]


@pytest.mark.parametrize(
    "name", ["infeasible", "nothing", "no lifetime", "breach of a region", "serves"]
)
def test_pages_with_empty_or_unusual_layers_work(opened, name):
    problem = CASES[name][0]()
    shown = opened(sj.Report(problem, sj.solve(problem)))
    shown.page.hover("#map")
    for control in shown.page.locator("#zoom-all, #layers input").all():
        control.click()
    assert re.fullmatch(r"[\d.]+", shown.text("#scale"))


def test_a_notebook_shows_the_page_in_a_frame(opened, tmp_path):
    (path := tmp_path / "cell.html").write_text(street()._repr_html_(), encoding="utf-8")
    frame = opened(path, ready=False).page.frame_locator("iframe")
    frame.locator("body[data-ready]").wait_for()
    assert frame.locator("h1").inner_text() == "3 sensors cover 6 of 7 targets"
    problem = sj.MinCost(sj.Field.from_matrix([[1]]))
    plan = sj.solve(problem, sj.Greedy())
    assert html.escape(str(plan).split("\n")[1]) in plan._repr_html_()


@pytest.fixture
def tile_server():
    """A mock on this machine. It gives its address, and the paths that were asked for."""
    asked, tile = [], io.BytesIO()
    Image.new("RGB", (256, 256), "#ff00ff").save(tile, "png")

    class Tiles(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Access-Control-Allow-Origin", "*")
            self.end_headers()
            self.wfile.write(tile.getvalue())

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


def test_a_background_map_fetches_the_right_tiles_and_gives_credit(tile_server, opened):
    address, asked = tile_server
    report = street(basemap=address + "/{z}/{x}/{y}.png", attribution=f"© {HOSTILE}")
    shown = opened(report, allowed=(address,))
    shown.wait_for_requests()
    assert shown.text("#attribution") == f"© {HOSTILE}"
    red, green, _ = np.median(shown.pixels(), axis=(0, 1))
    assert red > green + 100
    z = max(int(path.split("/")[1]) for path in asked)
    x, y = (LON + 180) / 360, (1 - np.arcsinh(np.tan(np.radians(LAT))) / np.pi) / 2
    assert f"/{z}/{int(x * 2**z)}/{int(y * 2**z)}.png" in asked
    spots = sensors_on(shown)
    assert (spots[1, 0] - spots[0, 0]) * shown.metres_per_pixel() == pytest.approx(400, rel=0.02)
