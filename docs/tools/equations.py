"""Typeset TeX as MathML while the site is built, so that a page needs no script or network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# The Markdown extension arithmatex finds the equations, and marks them so.
EQUATION = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.S)


def on_page_content(content, page, **_):
    """Replace each equation. A command that is not known, or a lost ``$$``, stops the build."""

    def typeset(match):
        tag, tex = match[1], html.unescape(match[2])
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        if unknown := re.search(r">(\\[A-Za-z]+|&(?:amp;)?(?=<))", mathml):
            raise PluginError(f"{page.file.src_uri}: cannot typeset {unknown[1]} in {tex}")
        return f'<{tag} class="equation">{mathml}</{tag}>'

    content = EQUATION.sub(typeset, content)
    if "$$" in re.sub(r"<code.*?</code>", "", content, flags=re.S):
        raise PluginError(f"{page.file.src_uri}: put a blank line before and after $$ ... $$.")
    # GitHub needs a bar in a table's code to be escaped, and this Markdown keeps the backslash.
    return re.sub(r"<td.*?</td>", lambda cell: cell[0].replace("\\|", "|"), content, flags=re.S)
