"""Follow each table of api.md with the docstrings of its names, and link the names to them."""

import re

ROW = re.compile(r"^\| `ba\.([\w.]+)` \|", re.M)
TABLE = re.compile(r"(?:^\|.*\n)+", re.M)


def on_page_markdown(markdown, page, **_):
    """Expand the page, which is written to be read without being built."""

    def expanded(table):
        linked = ROW.sub(r"| [`ba.\1`][bayesalk.\1] |", table[0])
        return linked + "".join(f"\n::: bayesalk.{name}\n" for name in ROW.findall(table[0]))

    return TABLE.sub(expanded, markdown + "\n") if page.file.src_uri == "api.md" else markdown
