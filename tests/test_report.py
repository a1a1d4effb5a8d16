"""The report, as a browser sees it."""

import hashlib
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import FEW_HAULS, SMALL_DESIGN, allow_warnings
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk._utils.output import figure
from bayesalk.cli import app
from bayesalk.report import page as report_page
from bayesalk.report.page import without_folders
from bayesalk.report.source import Source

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
    assert re.search(r"<td>field.range_km.median</td>\s*<td>\d", page)
    assert "{" not in page.partition("<body>")[2]
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_areas_are_laid_out_by_ages(report):
    path, result = report
    [table] = re.findall('<table class="by-age".*?</table>', path.read_text(encoding="utf-8"))
    rows = [re.findall("<td>([^<]*)", row) for row in table.split("<tr>")[2:]]
    areas = result.summary(by_area=True).groupby("area", sort=False)["index"]
    assert rows == [[area, *map(figure, index)] for area, index in areas]


@pytest.mark.parametrize(
    ("text", "short"),
    [
        ("/home/a b/data/NS.zip, /x/y.zip (z.csv), line 3", "NS.zip, y.zip (z.csv), line 3"),
        (r"C:\Users\A B\NS.zip: no preset", "NS.zip: no preset"),
        ("../my-data/2016/hauls.csv, line 2", "hauls.csv, line 2"),
        ("/home/me/tables: 3 fish", "tables: 3 fish"),
        ("3 fish/hour, day and/or night, 1 / 2. See x.csv", None),
    ],
)
def test_folders_are_cut_from_paths_alone(text, short):
    assert without_folders(text) == (short or text)


def test_the_command_keeps_a_range_of_ages():
    command = r"bayesalk report /a/x.zip 'C:\b\y.zip' --ages 1:3 --export-ages=2:3"
    shown = next(Source("report.html", [], command).section())
    assert shown == "<pre>bayesalk report x.zip y.zip --ages 1:3 --export-ages=2:3</pre>"


@allow_warnings(FEW_HAULS)
def test_a_catch_report_names_its_subject_and_units_and_has_no_empty_number(tmp_path, monkeypatch):
    surveys = [ba.simulate_survey(design=SMALL_DESIGN, year=y, seed=y).survey for y in (1, 2, 3)]
    surveys = [
        replace(each, _hauls=each.hauls.assign(ship=np.resize(["A", "B"], len(each.hauls))))
        for each in surveys
    ]
    at, formula, figures = {"ship": "A"}, "0 + C(year) + depth + ship + field()", {}
    model = ba.CatchModel(surveys, formula=formula, mesh=150, key="area", ages=(1, 3))
    fit, path = model.fit(draws=200), tmp_path / "report.html"

    def keep(drawing, description, _):
        figures[description] = drawing
        return ""

    monkeypatch.setattr(report_page, "_image", keep)
    earlier = fit.index(at=at).summary()
    ba.write_catch_report(fit, path, at=at, peels=1, splits=0, folds=0, earlier=earlier)
    for description, own in figures.items():
        assert "cod Q1" in own.get_suptitle() + own.axes[0].get_title("left"), description
    for description in ("The retrospective analysis: index", "An index beside an earlier one"):
        [own] = [own for name, own in figures.items() if name.startswith(description)]
        assert own.get_supylabel() == "Fish per hour"
    for description in ("The effect of depth", "Residuals by depth"):
        assert figures[description].axes[0].get_xlabel() == "depth (m)"
    for description in ("The effect of field", "Residuals by place", "The density of 1 by year"):
        ax = figures[description].axes[0]
        assert ax.xaxis.get_major_formatter().format_ticks([-5, 0, 185]) == ["5°W", "0°", "175°W"]
        assert ax.yaxis.get_major_formatter().format_ticks([-40, 55.5]) == ["40°S", "55.5°N"]
    page = path.read_text(encoding="utf-8")
    assert "NaN" not in page
    assert "No age has the" in page
    assert "The effect of ship as a table" in page


def test_the_command_reports_a_series_and_names_no_folder(tmp_path, monkeypatch):
    files = [tmp_path / f"{year}.csv" for year in (2001, 2002)]
    for seed, file in enumerate(files, 1):
        ba.simulate_survey(design=SMALL_DESIGN, year=2000 + seed, seed=seed).write_exchange(file)
    # A last line with no line break gives a warning that names the file.
    files[0].write_text(files[0].read_text().rstrip())
    output = tmp_path / "series.html"
    words = ["report", *map(str, files), "--model", "length", f"--output={output}"]
    monkeypatch.setattr("sys.argv", ["bayesalk", *words])
    assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
    page = output.read_text(encoding="utf-8")
    assert "Warning from reading: 2001.csv" in page
    assert "bayesalk report 2001.csv 2002.csv --model length --output=series.html" in page
    assert tmp_path.name not in page
    assert "length, fitted to each survey by laplace" in page
    assert re.findall(r"<tr><td>(\d+)</td>", page) == ["2001", "2002"]


@pytest.mark.parametrize("is_series", [False, True])
def test_biomass_by_sex_is_labelled_as_such(survey, tmp_path, is_series):
    subject, path = [survey] if is_series else survey, tmp_path / "report.html"
    result = ba.write_report(subject, "area", path, quantity="biomass", by_sex=True, replicates=0)
    page = path.read_text(encoding="utf-8")
    assert re.findall("<caption>(.*?)</caption>", page) == ["kg per hour"] * 2
    first_rows = re.findall("<tbody><tr>(.*?)</tr>", page)
    shown = [re.findall("<td>([^<]*)", row)[1:] for row in first_rows]
    assert shown == [list(map(figure, own)) for _, own in result.summary().groupby("sex")["index"]]


def test_a_finished_index_needs_no_survey(survey, tmp_path):
    regions = {"<b>север": SMALL_DESIGN.strata["2"].substrata}
    with allow_warnings(FEW_HAULS):
        ba.index_series(survey, "area", regions=regions, replicates=40, keep=tmp_path)
    ba.write_report(series := ba.load_series(tmp_path), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h2>Index of cod Q1 &lt;b&gt;север</h2>" in page
    assert all(figure(index) in page for index in series.summary()["index"])
    assert "Not done" not in page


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
        # An A4 sheet is 680 pixels wide between its margins.
        page.set_viewport_size({"width": 680, "height": 1000})
        page.emulate_media(media="print")
        # A table with three times the ages must fit too, or the browser shrinks every page.
        page.eval_on_selector(
            "table.by-age",
            """table => {
                for (const row of table.rows) row.innerHTML = row.innerHTML.repeat(3);
                table.style.setProperty("--columns", table.rows[0].cells.length);
            }""",
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 680
    assert all(figure(index) in table for index in result.summary()["index"])
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert not messages
