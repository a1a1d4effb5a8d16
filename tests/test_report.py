"""The report, as a browser sees it."""

import hashlib
import re
import shutil
from dataclasses import replace

import pytest

import bayesalk as ba
from bayesalk._utils.output import figure

NAME = "<script>document.title='ran'</script><img src=x> $a_$"


@pytest.fixture(scope="module")
def report(survey, exchange_file, tmp_path_factory):
    named, path = replace(survey, species=NAME), tmp_path_factory.mktemp("report") / "report.html"
    result = ba.write_report(named, ba.ALKModel(named).fit(), path, files=[exchange_file], seed=7)
    return path, result


def test_the_page_has_what_is_needed_to_repeat_it(report, exchange_file):
    page = report[0].read_text(encoding="utf-8")
    assert hashlib.sha256(exchange_file.read_bytes()).hexdigest() in page
    assert re.search(r"<td>seed</td>\s*<td>7</td>", page)
    assert f"bayesalk {ba.__version__}" in page
    assert str(exchange_file.parent) not in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_the_page_in_chromium(report):
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if chromium is None:
        pytest.skip("Chromium is not installed")
    (path, result), requests, messages = report, [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_page(offline=True, viewport={"width": 420, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        page.goto(path.as_uri())
        assert NAME in page.inner_text("h1")
        assert page.locator("script").count() == 0
        widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
        assert len(widths) >= 10
        assert min(widths) > 500
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
        table = page.locator("table").first.inner_text()
    assert all(figure(index) in table for index in result.summary()["index"])
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert not messages
