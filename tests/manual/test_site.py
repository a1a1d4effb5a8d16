"""What the tools that build the site do to a page."""

from types import SimpleNamespace

import griffe
import pytest
from equations import on_page_content
from markdown import markdown
from mkdocs.exceptions import PluginError
from parameters import OwnDefaults

pytestmark = [pytest.mark.manual]


def built(text):
    name = "pymdownx.arithmatex"
    html = markdown(text, extensions=[name, "tables"], extension_configs={name: {"generic": True}})
    return on_page_content(html, SimpleNamespace(file=SimpleNamespace(src_uri="page.md")))


def test_equations_become_mathml_and_code_stays():
    page = built("If $a < b$, then `x$y$z` is\n\n$$\n\\frac{a}{b}\n$$")
    assert page.count("<math") == 2
    assert "<mfrac>" in page
    assert "<code>x$y$z</code>" in page


def test_a_bar_in_a_table_has_no_backslash():
    assert "<code>(1 | ship)</code>" in built("| Term |\n|---|\n| `(1 \\| ship)` |")


def test_parameters_that_share_an_entry_keep_their_own_defaults():
    code = (
        'def f(a: str, b: int = 3):\n """Do.\n\n Parameters\n ----------\n a, b\n     Both.\n """'
    )
    options = {"extensions": griffe.load_extensions(OwnDefaults), "docstring_parser": "numpy"}
    with griffe.temporary_visited_module(code, **options) as module:
        shown = [(str(p.annotation), p.default) for p in module["f"].docstring.parsed[1].value]
    assert shown == [("str", None), ("int", "3")]


@pytest.mark.parametrize(
    "text",
    ["$\\nosuchcommand$", r"$\begin{aligned} a &= b \end{aligned}$", "So\n$$\na\n$$\nholds."],
)
def test_an_equation_that_cannot_be_typeset_stops_the_build(text):
    with pytest.raises(PluginError, match=r"page\.md"):
        built(text)
