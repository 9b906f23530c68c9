"""The folders are the layers, JAX's insides stay in one of them, and `import rsjax` stays light."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import rsjax

PACKAGE = Path(rsjax.__file__).parent
# From the bottom up. A folder imports from itself and from earlier lines, but not from its neighbour.
LAYERS = [
    "runtime",
    "inputs",
    "numerics",
    "model options",
    "methods",
    "pricing",
    "market",
    "reading",
    "calibration books sweeps",
    "plots",
    "__init__",
    "cli",
    "__main__",
]
LAYER = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
MODULES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}
NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}
INSIDES = re.compile(r"jaxlib|jax\.(core|interpreters|extend|experimental|_src)\b")


def resolve(dotted):
    """The file that a dotted name inside the package comes from."""
    parts = tuple(dotted.split(".")[1:])
    return next(
        found
        for found in (parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__"))
        if found in MODULES
    )


def imported_names(module, nodes=ast.walk):
    names = []
    for node in nodes(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import, which this test cannot follow"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return names


def imports(module, nodes=ast.walk):
    return {resolve(name) for name in imported_names(module, nodes) if name.split(".")[0] == "rsjax"}


def test_the_top_holds_only_the_layers():
    assert {module[0] for module in MODULES} == LAYER.keys()
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


def test_the_tests_mirror_the_layers():
    tested = {path.parent.name for path in Path(__file__).parents[1].glob("*/test_*.py")}
    assert tested == LAYER.keys() - {"__init__", "__main__"} | {"project", "promises"}


def test_a_layer_imports_only_from_those_below_it():
    upward = {
        (".".join(module), ".".join(other))
        for module in MODULES
        for other in imports(module)
        if other[0] != module[0] and LAYER[other[0]] >= LAYER[module[0]]
    }
    # The API gives a fit and a history a `plot` method, which imports the figure when it is called.
    assert upward == {("calibration.fit", "__init__"), ("calibration.history", "__init__")}


def underscored(tree):
    """The underscored names that some code reads, sets, passes or imports, and those that it defines."""
    used, defined = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            is_own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (defined if is_own else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used |= {*node.module.split("."), *(alias.name for alias in node.names)}
        elif isinstance(node, ast.keyword) and node.arg:
            used.add(node.arg)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr", "hasattr"):
            used |= {name.value for name in node.args[1:2] if isinstance(name, ast.Constant)}
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
    return [{name for name in names if re.fullmatch(r"_[^_].*", name)} for names in (used, defined)]


def members_of(tree):
    """For each class, the names of its bases and the underscored members that its body defines."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            bases = {re.split(r"\W", ast.unparse(base))[0] for base in node.bases}
            yield node.name, bases, underscored(ast.Module(node.body, []))[1]


def trespasses(sources):
    """Each folder with an underscored name of another folder that it uses, or overrides in a subclass."""
    trees = [(folder, ast.parse(text)) for folder, text in sources]
    used, defined = ({folder: set() for folder, _ in trees} for _ in range(2))
    for folder, tree in trees:
        for names, found in zip((used, defined), underscored(tree), strict=True):
            names[folder] |= found
    anywhere = set().union(*defined.values()) - NAMED_TUPLES
    found = {(folder, name) for folder in used for name in (used[folder] - defined[folder]) & anywhere}
    classes = {name: (folder, *rest) for folder, tree in trees for name, *rest in members_of(tree)}

    def ancestors(bases):
        return [
            each for base in bases & classes.keys() for each in (classes[base], *ancestors(classes[base][1]))
        ]

    for folder, bases, own in classes.values():
        found |= {
            (folder, name) for home, _, theirs in ancestors(bases) if home != folder for name in own & theirs
        }
    return found


def test_no_folder_uses_the_underscored_names_of_another():
    found = trespasses([(module[0], path.read_text("utf-8")) for module, path in MODULES.items()])
    # That one is openpyxl's, and only shares its name with some of ours.
    assert found == {("inputs", "_cells")}


@pytest.mark.parametrize(
    "code",
    [
        "model._during(0)",
        "model._during = None",
        "from rsjax.model.base import _during",
        "getattr(model, '_during')",
        "model.with_fields(_during=None)",
        "class Mine(Model):\n def _during(self): pass",
    ],
)
def test_such_a_use_is_found(code):
    below = ("model", "class Base:\n def _during(self): pass\nclass Model(Base): pass")
    assert trespasses([below, ("pricing", code)]) == {("pricing", "_during")}
    assert not trespasses([below, ("model", code)])


def test_only_the_runtime_knows_the_insides_of_jax():
    def knows(module):
        return INSIDES.search(" ".join([MODULES[module].read_text("utf-8"), *imported_names(module)]))

    assert {module[0] for module in MODULES if knows(module)} == {"runtime"}


@pytest.mark.slow
def test_the_runtime_is_used_through_its_few_functions():
    used = {other for module in MODULES if module[0] != "runtime" for other in imports(module)}
    assert {other[1] for other in used if other[0] == "runtime"} == {"__init__", "cache"}


def test_there_is_no_cycle():
    graph = {module: imports(module, ast.iter_child_nodes) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_importing_loads_no_heavy_library():
    heavy = {"pandas", "xarray", "matplotlib", "optax", "scipy.optimize"}
    code = f"import sys, rsjax; print(*{heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split() == []
