"""Imports run one way, as docs/code.md lays out, and the solver knows no single term."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import ngs_gpe

PACKAGE = Path(ngs_gpe.__file__).parent
LAYERS = [
    "checks clock lazy options records released tables version",
    "linalg parallel progress",
    "geometry",
    "model examples",
    "fem",
    "energy",
    "minimise",
    "adapt",
    "analysis",
    "search",
    "state snapshot summaries modes spectrum",
    "storage",
    "driver opening run dynamics",
    "cli studies views __main__",
    "__init__",
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}
# The one exception: methods of the results, and `Problem.plot`, call up to these.
PICTURES_FILES_AND_SUMMARIES = {"views", "storage", "summaries"}
# These record or print β.
RECORDERS = {"storage.states", "storage.exports", "summaries"}


def top(module):
    return module.partition(".")[0]


def walk(node, scope=()):
    """Each node below `node`, with the names of the classes and functions around it."""
    for child in ast.iter_child_nodes(node):
        yield child, scope
        named = isinstance(child, ast.ClassDef | ast.FunctionDef)
        yield from walk(child, (*scope, child.name) if named else scope)


def targets(module, node):
    """The modules of the package that a statement in `module` imports."""
    names = [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        relative, package = "." * node.level + (node.module or ""), f"ngs_gpe.{module}"
        base = importlib.util.resolve_name(relative, package.rpartition(".")[0])
        names = [f"{base}.{name}" for name in names]
    for first, *parts in (name.split(".") for name in names):
        options = parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"]
        if first == "ngs_gpe":
            yield next(name for name in map(".".join, options) if name in TREES)


def is_excepted(scope, target):
    results = *ngs_gpe.State.__mro__, ngs_gpe.Excitations, ngs_gpe.Mode, ngs_gpe.Evolution
    of_state = len(scope) == 2 and scope[0] in {kind.__name__ for kind in results}
    return (of_state or scope == ("Problem", "plot")) and top(
        target
    ) in PICTURES_FILES_AND_SUMMARIES


def imports(trees=TREES):
    """For each module, those that it imports: at its top, in a function, or only for typing."""
    return {
        module: {
            target
            for node, scope in walk(tree)
            if isinstance(node, ast.Import | ast.ImportFrom)
            for target in targets(module, node)
            if not is_excepted(scope, target)
        }
        for module, tree in trees.items()
    }


def test_every_way_to_import_counts():
    source = """
import numpy, ngs_gpe.cli
if TYPE_CHECKING:
    from ..state import State
def solve():
    from .. import storage, ground_state
class State:
    def plot(self):
        from ..views.figures import plot
        from ngs_gpe.driver import ground_state
"""
    found = imports({"fem.space": ast.parse(source)})["fem.space"]
    assert found == {"cli", "state", "storage.__init__", "__init__", "driver"}


def test_no_module_imports_a_higher_layer():
    pairs = [(module, other) for module, others in imports().items() for other in others]
    assert [
        (module, other) for module, other in pairs if RANK[top(other)] > RANK[top(module)]
    ] == []


def test_there_is_no_cycle():
    assert set(graphlib.TopologicalSorter(imports()).static_order()) == set(TREES)


def test_the_map_of_the_code_names_every_layer():
    text = (Path(__file__).parents[1] / "docs" / "code.md").read_text(encoding="utf-8")
    names = {top(module) for module in TREES if not module.startswith("__")}
    assert [name for name in names if f"`{name}`" not in text and f"`{name}/`" not in text] == []


def reads_beta(node):
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "getattr":
        return getattr(node.args[1], "value", None) == "beta"
    return isinstance(node, ast.Attribute) and node.attr == "beta"


def test_only_the_model_computes_with_beta():
    readers = {module for module, tree in TREES.items() if any(map(reads_beta, ast.walk(tree)))}
    assert "model.terms" in readers
    assert {module for module in readers if top(module) != "model"} <= RECORDERS
