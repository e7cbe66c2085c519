"""Driving a report in Chromium, for the tests and the benchmark."""

import io
import shutil
from contextlib import contextmanager

import numpy as np
from PIL import Image

PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
# Chromium itself would otherwise call home.
_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
_MOST_POLLS = 180
_POLL_MILLISECONDS = 500
# Playwright sets no time limit on a script, and an idle headless page may draw no further frame.
_DRAWN = """new Promise(done => {
    plots.map.ready.then(() => requestAnimationFrame(() => requestAnimationFrame(done)));
    setTimeout(done, 5000);
})"""


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        program = next(filter(None, map(shutil.which, PROGRAMS)))
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET.split())
        yield browser
        browser.close()


class Opened:
    def __init__(self, browser, path, ready=True, **options):
        self.errors, self.requests = [], []
        options = {"viewport": {"width": 1100, "height": 900}} | options
        self.page = page = browser.new_context(**options).new_page()
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("dialog", lambda dialog: self.errors.append(dialog.message))
        page.on("console", self._logged)
        page.on("request", lambda sent: sent.url == path.as_uri() or self.requests.append(sent.url))
        self._finished = 0
        page.on("requestfinished", lambda sent: sent.url == path.as_uri() or self._count_finished())
        page.goto(path.as_uri())
        if ready:
            page.wait_for_selector("body[data-ready]")

    def _logged(self, message):
        if message.type in ("error", "warning"):
            self.errors.append(message.text)

    def _count_finished(self):
        self._finished += 1

    def wait_for_requests(self):
        """Until the page has asked for something, and has had an answer to all that it asked.

        Playwright's own "networkidle" sometimes never comes, though no request is open.
        """
        for _ in range(_MOST_POLLS):
            self.page.wait_for_timeout(_POLL_MILLISECONDS)
            if 0 < len(self.requests) == self._finished:
                return
        raise TimeoutError(f"{self._finished} of {len(self.requests)} requests were answered.")

    def text(self, selector="body"):
        return self.page.inner_text(selector)

    def column(self, table, index=0):
        return self.page.locator(f"#{table} td:nth-child({index + 1})").all_inner_texts()

    def pixels(self):
        """Of the map, once it has been drawn."""
        self.page.evaluate(_DRAWN)
        picture = Image.open(io.BytesIO(self.page.locator("#map").screenshot()))
        return np.asarray(picture.convert("RGB"), int)

    def spots(self, colour):
        """The centre of each patch of this colour on the map, as x and y on the screen."""
        from scipy import ndimage

        wanted = np.array([[list(bytes.fromhex(colour[1:]))]])
        mask = np.abs(self.pixels() - wanted).max(2) < 8
        labels, count = ndimage.label(ndimage.binary_dilation(mask, iterations=3))
        centres = np.reshape(ndimage.center_of_mass(mask, labels, range(1, count + 1)), (-1, 2))
        box = self.page.locator("#map").bounding_box()
        return centres[:, ::-1] + np.array([[box["x"] + 0.5, box["y"] + 0.5]])

    def metres_per_pixel(self):
        """By the scale bar."""
        length, unit = self.text("#scale").replace(",", "").split()
        width = self.page.locator("#scale").bounding_box()["width"]
        return float(length) * {"m": 1, "km": 1000}[unit] / width
