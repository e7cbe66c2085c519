"""A headless browser, and a page in it that is watched for errors and requests."""

import shutil

import pytest

from tests.report.browser import PROGRAMS, Opened, chromium


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright", reason="browser tests need Playwright: install the dev extra")
    if not any(map(shutil.which, PROGRAMS)):
        pytest.skip(f"browser tests need one of {', '.join(PROGRAMS)} on the PATH")
    with chromium() as running:
        yield running


@pytest.fixture
def opened(browser, tmp_path):
    """Open a `Report` or a file. The test fails if the page logs an error, or makes a request that
    does not start with `allowed`."""
    pages = []

    def open_page(source, allowed=(), **options):
        if hasattr(source, "save"):
            source.save(path := tmp_path / f"report-{len(pages)}.html")
            source = path
        pages.append((Opened(browser, source, **options), allowed))
        return pages[-1][0]

    yield open_page
    for one, allowed in pages:
        one.page.context.close()
        assert not one.errors
        assert not [url for url in one.requests if not url.startswith(allowed)]
