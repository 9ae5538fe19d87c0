"""Imports run one way, as docs/code.md lays out."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import ngs_gpe

PACKAGE = Path(ngs_gpe.__file__).parent
LAYERS = [
    "checks options records progress threads",
    "problem executors geometry summaries",
    "fem",
    "solver",
    "state",
    "storage",
    "driver run",
    "cli studies views units examples __main__",
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}


def imports():
    """For each module, those of the package that it imports when it is loaded."""
    files = {
        ".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p
        for p in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in files.items():
        graph[module] = set()
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                name = "." * node.level + (node.module or "")
                base = importlib.util.resolve_name(name, module.rpartition(".")[0])
                for alias in node.names:
                    options = (f"{base}.{alias.name}", base, f"{base}.__init__")
                    graph[module].add(next(option for option in options if option in files))
    del graph["ngs_gpe.__init__"]
    return graph


def test_no_module_imports_a_higher_layer():
    upwards = [
        (module, other)
        for module, others in imports().items()
        for other in others
        if RANK[other.split(".")[1]] > RANK[module.split(".")[1]]
    ]
    assert upwards == []


def test_there_is_no_cycle():
    graph = imports()
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)
