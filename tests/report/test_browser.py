"""The reports as a browser lays them out."""

import pytest

from tests.report.browser import find_chromium, open_browser
from tests.report.helpers import HOSTILE_NAMES

pytestmark = pytest.mark.skipif(find_chromium() is None, reason="needs Chromium or Chrome on the PATH")

PHONE, LAPTOP, PAPER = 360, 1280, 680
OPEN_ALL = """
document.querySelectorAll("details").forEach(part => part.open = true);
new Promise(done => requestAnimationFrame(() => setTimeout(done)))
  .then(() => Promise.all([...document.images].map(image => image.decode())))
"""
# A chart has 220 dots to the inch, and its smallest text is 8.5 points.
SMALLEST_CHART_TEXT = """
Math.min(...[...document.images].map(image => image.width / image.naturalWidth * 220 * 8.5 / 72))
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture(params=["optimize", "backtest", "diagnose", "risk", "rebalance", "plan"])
def page(request, hostile_reports, tmp_path):
    path = tmp_path / f"{request.param}.html"
    path.write_text(hostile_reports[request.param], encoding="utf-8")
    return path


def test_a_report_fits_paper_and_screens_and_stands_alone(browser, page):
    browser.visit(page, PAPER, media="print")
    assert browser.evaluate("[...document.querySelectorAll('figure')].every(part => part.checkVisibility())")
    assert browser.evaluate("document.documentElement.scrollWidth") <= PAPER
    for width in (LAPTOP, PHONE):
        browser.resize(width)
        assert len(browser.evaluate(OPEN_ALL)) >= 1
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
        assert browser.evaluate(SMALLEST_CHART_TEXT) >= 9.5
    requested = {event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")}
    assert {url for url in requested if not url.startswith("data:")} == {page.as_uri()}
    # An address that the page's own policy blocked would show here.
    assert browser.seen("Log.entryAdded") == []
    assert browser.evaluate("document.querySelectorAll('script, [onerror]').length") == 0
    if page.stem != "backtest":
        assert all(name in browser.evaluate("document.body.innerText") for name in HOSTILE_NAMES)
