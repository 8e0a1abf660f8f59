"""Imports point one way, and the core stays light."""

import ast
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "ppnb"
LAYERS = [
    {"errors", "limits"},
    {"estimands"},
    {"engine"},
    {"files"},
    {"tables"},
    {"studies", "crossfit", "labeling"},
    {"views", "reports"},
    {"cli", "__main__"},
]


def imports(path):
    """The modules that a file imports as it loads."""
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("level", range(len(LAYERS)))
def test_a_layer_imports_nothing_above_it(level):
    above = {f"ppnb.{name}" for layer in LAYERS[level + 1 :] for name in layer}
    paths = [
        path
        for path in PACKAGE.rglob("*.py")
        if path.relative_to(PACKAGE).parts[0].removesuffix(".py") in LAYERS[level]
    ]
    assert paths
    for path in paths:
        assert not above & {".".join(name.split(".")[:2]) for name in imports(path)}, path
        if level <= 2:
            libraries = {name.split(".")[0] for name in imports(path)} - sys.stdlib_module_names
            assert libraries <= {"ppnb", "numpy", "scipy", "joblib", "tqdm"}, path
