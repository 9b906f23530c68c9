"""Imports point one way, and `import rsjax` stays light."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import rsjax

PACKAGE = Path(rsjax.__file__).parent
# From the bottom up. A module may import from its own layer and from those before it.
LAYERS = [
    "numerics threads",
    "black_scholes cells checks curve files frozen generators model model_file options problem status",
    "methods",
    "boundaries grouping readout solution solving",
    "two_assets",
    "pricing",
    "market",
    "sweeps",
    "plots",
    "__init__",
    "cli __main__",
]
LAYER = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
MODULES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


def resolve(dotted):
    """The file that a dotted name inside the package comes from."""
    parts = tuple(dotted.split(".")[1:])
    return next(
        found
        for found in (parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__"))
        if found in MODULES
    )


def imports(module, nodes=ast.walk):
    names = []
    for node in nodes(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return {resolve(name) for name in names if name.split(".")[0] == "rsjax"}


def test_no_module_imports_a_higher_layer():
    upward = {
        (".".join(module), ".".join(other))
        for module in MODULES
        for other in imports(module)
        if LAYER[other[0]] > LAYER[module[0]]
    }
    # The API gives a fit a `plot` method, which imports the figure when it is called.
    assert upward == {("market.fitting.fit", "__init__")}


def test_there_is_no_cycle():
    graph = {module: imports(module, ast.iter_child_nodes) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_importing_loads_no_heavy_library():
    heavy = {"pandas", "xarray", "matplotlib", "optax", "scipy.optimize"}
    code = f"import sys, rsjax; print(*{heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split() == []
