"""Imports point one way, from reports back to files, with no circle anywhere."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import ddecrab

ROOT = Path(ddecrab.__file__).parent
LAYERS = [
    "runtime",
    "settings",
    "dde",
    "stocks",
    "models",
    "results.names",  # a `Fit` gives its tables under these
    "inference",
    "advice",
    "review",
    "assessment",
    "checks",
    "sweeps",
    "exploration",
    "evaluation",
    "results",
    "reporting",
    "verbs",
    "cli",
]


def name_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def imports():
    """Those inside functions, and those for type checkers alone, count too."""
    files = {name_of(path): path for path in ROOT.rglob("*.py")}
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {one if one in files else node.module for one in named}
            elif isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
    return {name: used & files.keys() for name, used in graph.items()}


def test_there_is_no_circle():
    assert len(list(TopologicalSorter(imports()).static_order())) > 200


def test_no_layer_imports_a_later_one():
    def layer(name):
        package = [*name.split("."), ""][1]
        package = "results.names" if name == "ddecrab.results.names" else package
        return LAYERS.index(package) if package in LAYERS else -1

    graph = {name: used for name, used in imports().items() if name != "ddecrab.__main__"}
    assert not [(a, b) for a, used in graph.items() for b in used if layer(b) > layer(a)]
