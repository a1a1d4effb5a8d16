"""Run notebooks, and save them with their results: python execute.py [NOTEBOOK ...]."""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent


def outputs(notebook: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    """Return the outputs of all cells."""
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def executed(path: Path) -> nbformat.NotebookNode:
    """Return a notebook with new outputs, small figures, and no record of when it ran."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": HERE}},
        extra_arguments=["--InlineBackend.print_figure_kwargs={'bbox_inches':'tight','dpi':72}"],
    ).execute()
    # A figure that cannot be drawn leaves an error in the output, without failing its cell.
    if errors := [each for each in outputs(notebook) if each.output_type == "error"]:
        raise RuntimeError(f"{path.name}: {errors[0].ename}: {errors[0].evalue}")
    # A progress bar leaves an empty line behind.
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [each for each in cell.outputs if each.get("data") != {"text/plain": ""}]
    return notebook


def local_paths(notebook: nbformat.NotebookNode) -> list[str]:
    """Return what looks like an absolute path in the text of the outputs."""
    texts = [o.get("text") or o.get("data", {}).get("text/plain", "") for o in outputs(notebook)]
    return re.findall(r"(?<![\w/.:])(?:/[\w.-]+){2,}|[A-Z]:\\\S+", "\n".join(texts))


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(HERE.glob("*.ipynb"))):
        notebook = executed(path)
        if found := local_paths(notebook):
            sys.exit(f"{path.name} was not saved, as its output names {found[0]}.")
        nbformat.write(notebook, path)
