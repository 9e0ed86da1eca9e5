"""Who may import what."""

import ast
import re

import mlmc_pkg
from tests.conftest import ROOT

PACKAGE = ROOT / "mlmc_pkg"


def imports(path):
    """The dotted name of everything that a file takes from the package."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names]
            yield from (name for name in names if name.startswith("mlmc_pkg."))


def test_imports_point_the_way_that_the_architecture_says():
    layers = (ROOT / "docs/architecture.md").read_text().split("## ")[1]
    rows = re.findall(r"^\| (`.*?) \|", layers, re.MULTILINE)
    layer = {name: k for k, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}
    tops = {path: path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    tops = {path: top for path, top in tops.items() if not top.startswith("__")}
    assert set(layer) == set(tops.values())
    upward = [
        (path.name, name)
        for path, top in tops.items()
        for name in imports(path)
        if layer.get(name.split(".")[1], 0) > layer[top]
    ]
    assert upward == []


def test_planning_knows_no_class_of_model():
    used = {name for path in PACKAGE.glob("planning/**/*.py") for name in imports(path)}
    assert used and not {name for name in used if name.startswith("mlmc_pkg.models.")}


def test_examples_use_the_public_interface_alone():
    files = [*ROOT.glob("config/examples/**/*.py"), *PACKAGE.glob("cli/starter/*.py")]
    used = {name.split(".")[1] for path in files for name in imports(path)}
    used |= {name for path in files for name in re.findall(r"mlmc_pkg\.(\w+)", path.read_text())}
    assert used and used <= set(mlmc_pkg.__all__)
