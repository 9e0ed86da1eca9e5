import ast
import re

from tests.conftest import ROOT


def test_imports_point_the_way_that_the_architecture_says():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    layer = {name: k for k, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}
    upward = []
    for path in (ROOT / "mlmc_pkg").rglob("*.py"):
        own = path.relative_to(ROOT / "mlmc_pkg").parts[0].removesuffix(".py")
        for node in [] if own.startswith("__") else ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mlmc_pkg."):
                upward += [(path.name, node.module)] * (layer[node.module.split(".")[1]] > layer[own])
    assert len(layer) > 20 and upward == []
