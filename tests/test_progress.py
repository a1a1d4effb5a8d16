import nbformat
import pytest
from nbclient import NotebookClient

from bayesalk._utils.progress import tracked

CELL = """
from bayesalk._utils import progress
progress.NOTEBOOK_SECONDS = 0
print(sum(progress.tracked([1, 2, 3, 4], "Adding", True)))
"""


def test_a_terminal_has_a_bar_and_a_file_has_none(capsys, monkeypatch):
    assert [*tracked("ab", "Spelling", True)] == ["a", "b"]
    assert capsys.readouterr().err.strip() == ""
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert [*tracked("ab", "Spelling", True)] == ["a", "b"]
    assert "Spelling" in capsys.readouterr().err


@pytest.mark.manual
def test_a_notebook_has_a_bar_that_is_cleared_at_the_end():
    shown, notebook = [], nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])

    class Watching(NotebookClient):
        def process_message(self, message, *arguments):
            shown.append(message["content"].get("data", {}).get("text/plain"))
            return super().process_message(message, *arguments)

    Watching(notebook).execute()
    lines = [line for line in shown if line is not None]
    assert [line.split(" ")[-1] for line in lines] == ["...", "25%", "50%", "75%", "100%", ""]
    assert notebook.cells[0].outputs[-1]["text"] == "10\n"
