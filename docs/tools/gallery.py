"""Give each notebook a page of the site, with the results that it was saved with."""

import base64
import json
import re
from pathlib import Path

from mkdocs.structure.files import File

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def on_files(files, config):
    """Add each notebook as a page, with its figures and a copy to download."""

    def add(name, content):
        files.append(File.generated(config, f"notebooks/{name}", content=content))

    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        blocks = []
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            source = "".join(cell["source"])
            is_code = cell["cell_type"] == "code"
            blocks.append(f"```python\n{source}\n```" if is_code else source.replace("/docs/", "/"))
            for output in cell.get("outputs", []):
                data = output.get("data", {})
                if "image/png" in data:
                    name = f"{path.stem}-{len(blocks)}.png"
                    add(name, base64.b64decode("".join(data["image/png"])))
                    blocks.append(f"![The figure that the code above draws]({name})")
                else:
                    text = "".join(output.get("text") or data["text/plain"])
                    blocks.append(f"```text\n{text.rstrip()}\n```")
        blocks.append(
            f"To run this, put [the notebook]({path.name}) beside [examples.py](examples.py)."
        )
        add(f"{path.stem}.md", "\n\n".join(blocks))
        add(path.name, path.read_bytes())
    add("examples.py", (NOTEBOOKS / "examples.py").read_bytes())
    return files


def on_page_markdown(markdown, **_):
    """Point links at a notebook's page. As written, they lead to its file in the repository."""
    return re.sub(r"\]\(\.\./(notebooks/\w+)\.ipynb\)", r"](\1.md)", markdown)
