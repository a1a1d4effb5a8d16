import ast
import re
import subprocess
import sys
from pathlib import Path

import bayesalk as ba

PACKAGE = Path(ba.__file__).parent

# Each may import only itself, those before it, and compat, which stands beside them all.
LAYERS = [
    "errors", "_utils", "spatial", "data", "io", "inference", "lgm", "biology", "simulate", "keys",
    "index", "series", "catch", "effort", "assessment", "loading",
    "validation", "plots", "report", "cli", "__main__",
]  # fmt: skip


def imports(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    modules = [node.module.split(".") for node in nodes if isinstance(node, ast.ImportFrom)]
    return {module[1] for module in modules if module[0] == "bayesalk" and len(module) > 1}


def test_imports_run_one_way():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if layer != "compat":
            assert imports(path) <= {"compat", *LAYERS[: LAYERS.index(layer) + 1]}, path


def test_files_are_read_without_any_model():
    program = (
        "import sys, bayesalk.io.check, bayesalk.io.download, bayesalk.io.regions;"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "bayesalk.io.plain" in loaded
    assert not {"bayesalk.biology", "bayesalk.lgm", "bayesalk.inference", "pymc"} & set(loaded)


def test_the_index_does_not_know_the_model():
    for path in (PACKAGE / "index").glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        assert not imports(path) & {"model", "lgm", "inference"}, path
        assert not [name for name in modules if re.match(r"bayesalk.keys.(area|haul|model)", name)]
        compared = [ast.unparse(node) for node in nodes if isinstance(node, ast.Compare)]
        assert not [text for text in compared if re.search(r"key\.name|\.key\b|'model'", text)], (
            path
        )


def test_every_public_name_is_there_and_documented():
    assert sorted(name for names in ba._MODULES.values() for name in names) == sorted(ba.__all__)
    assert all(getattr(ba, name).__doc__ for name in ba.__all__)


def test_no_module_uses_the_private_members_of_another():
    """A private member may be used only in the module that defines it, or by a subclass."""
    of_python = {"_replace", "_fields", "_asdict", "_getframe"}
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        members = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.attr for node in members if not isinstance(node.ctx, ast.Load)}
        own |= {getattr(node, "name", None) or getattr(node, "id", None) for node in nodes}
        used = {m.attr for m in members if getattr(m.value, "id", None) not in ("self", "cls")}
        imported = {
            alias.name
            for node in nodes
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesalk")
            for alias in node.names
        }
        private = {name for name in (used - own) | imported if re.match("_[a-z]", name)}
        assert private <= of_python, path
