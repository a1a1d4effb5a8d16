"""The examples of the README and the manual, run on simulated files of the same names."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot
from support import SMALL_DESIGN
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.alk.spec import NAMED
from bayesalk.cli import app

ROOT = Path(__file__).parents[2]
# An example that needs a service of its own stands under the comment <!-- not run -->.
BLOCK = re.compile(
    r'(?<!<!-- not run -->\n)^```(python|sh|toml)(?: title="(.*?)")?\n(.*?)^```', re.M | re.S
)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(p.read_text("utf-8"))
]
pytestmark = [pytest.mark.manual]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, stock = tmp_path_factory.mktemp("files"), ba.simulate_stock()
    ba.simulate_survey(design=SMALL_DESIGN, year=2016).write_exchange(folder / "NS-IBTS_2016.zip")
    for name in ("cod", "years", "my-survey"):
        (folder / name).mkdir()
    stock.stock.write(folder / "cod")
    for year in range(2010, 2015):
        stock.trawl(year, SMALL_DESIGN).write_exchange(folder / "years" / f"{year}.zip")
    tables = {
        "hauls": {"station": [1, 2], "year": 2019, "stratum": "A", "lat": 70, "lon": 20, "nm": 2},
        "lengths": {"station": [1, 2], "length": [20, 45], "count": [8, 3]},
        "ages": {"station": [1, 2], "length": [21, 47], "age": [1, 3]},
        "strata": {"stratum": ["A"], "area_km2": 1000},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / "my-survey" / f"{name}.csv", index=False)
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_of_a_page_run(page, files, tmp_path, monkeypatch):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    variables = {}
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            Path(title).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), variables)
        for line in re.findall(r"^bayesalk (.*)", code.replace("\\\n", ""), re.M):
            words = shlex.split(line, comments=True)
            words = [str(p) for w in words for p in (sorted(Path().glob(w)) if "*" in w else [w])]
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert result.exit_code == 0, result.stderr
    pyplot.close("all")


def test_the_manual_names_every_command_model_and_public_name():
    def page(name):
        return (ROOT / "docs" / f"{name}.md").read_text("utf-8")

    for command in app.registered_commands:
        name = command.name or command.callback.__name__.replace("_", "-")
        assert f"`bayesalk {name}" in page("command-line")
    assert all(f"`{path.stem}`" in page("models") for path in NAMED.glob("*.toml"))
    assert all(re.search(rf"^::: bayesalk\.{name}$", page("api"), re.M) for name in ba.__all__)
