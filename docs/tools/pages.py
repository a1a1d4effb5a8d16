"""Run the examples of the manual's pages.

``python docs/tools/pages.py FOLDER [PAGE ...]`` runs the pages that draw figures on the NS-IBTS
downloads of 2015 to 2017 in that folder, and keeps what they print and draw.
"""

import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

from matplotlib import pyplot
from typer.testing import CliRunner

from bayesalk.cli import app
from bayesalk.errors import warn

DOCS = Path(__file__).resolve().parents[1]
# An example that needs a service of its own stands under the comment <!-- not run -->.
# A block of text that follows an example is what it prints.
EXAMPLE = re.compile(
    r'(?<!<!-- not run -->\n)^```(?P<language>python|sh|toml)(?: title="(?P<title>[^"]*)")?\n'
    r"(?P<code>.*?)^```(?P<output>\n\n```text\n.*?^```)?",
    re.M | re.S,
)


def run_command(line: str) -> None:
    """Run bayesalk with a line of arguments, as a shell would, and pass on its warnings."""
    words = shlex.split(line, comments=True)
    words = [str(p) for w in words for p in (sorted(Path().glob(w)) if "*" in w else [w])]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(f"bayesalk {line}: {result.stderr}")
    for message in re.findall(r"^Warning: (.*)", result.stderr, re.M):
        warn(message)


def run_page(page: Path, end: int | None = None) -> str:
    """Run a page's examples in the working folder, and return the page with their new output.

    Those from the position `end` on are not run.
    """
    pyplot.switch_backend("agg")
    variables = {}

    def run(example: re.Match) -> str:
        if end is not None and example.start() >= end:
            return example[0]
        code = example["code"]
        with redirect_stdout(io.StringIO()) as printed:
            if example["language"] == "toml":
                Path(example["title"]).write_text(code, "utf-8")
            elif example["language"] == "python":
                exec(compile(code, page.name, "exec"), variables)
        for line in re.findall(r"^bayesalk (.*)", code.replace("\\\n", ""), re.M):
            run_command(line)
        pyplot.close("all")
        if not example["output"]:
            return example[0]
        text = "\n".join(map(str.rstrip, printed.getvalue().rstrip().splitlines()))
        return f"{example[0].removesuffix(example['output'])}\n\n```text\n{text}\n```"

    return EXAMPLE.sub(run, page.read_text("utf-8"))


def refresh(page: Path, downloads: Path) -> None:
    """Run a page on real downloads as far as it shows results, and keep its output and figures."""
    examples = EXAMPLE.finditer(page.read_text("utf-8"))
    shown = [e.end() for e in examples if e["output"] or ".savefig(" in e["code"]]
    if not shown:
        return
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        for year in (2015, 2016, 2017):
            shutil.copy(downloads / f"NS-IBTS_{year}.zip", folder)
        with chdir(folder):
            page.write_text(run_page(page, shown[-1]), "utf-8")
        for figure in Path(folder).glob("*.png"):
            shutil.copy(figure, DOCS / "images")


if __name__ == "__main__":
    for page in sys.argv[2:] or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        refresh(Path(page).resolve(), Path(sys.argv[1]))
