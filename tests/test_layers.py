"""The layers of docs/architecture.md, checked on every import: lazy and for typing too."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import quantfield as qf

PACKAGE = Path(qf.__file__).parent
GROUND = """allowance arrays checks cluster compiled crew errors holding memory parallel progress
    state text threads wording"""
NUMERICS = "covariance families geometry kernels"
BASE = "base contracts data transforms"
MODELS = "joint kriging regression"
FRONT = "__main__ cli datasets mapping plotting report sklearn validation"
LAYERS = [GROUND, NUMERICS, BASE, MODELS, "io", FRONT]
HEIGHTS = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}
# The package's own namespace gathers names from every layer.
HEIGHTS[""] = len(LAYERS) - 1


def module_name(file):
    return ".".join(("quantfield", *file.relative_to(PACKAGE).with_suffix("").parts))


FILES = {module_name(file).removesuffix(".__init__"): file for file in PACKAGE.rglob("*.py")}


def is_convenience(function):
    """Whether a method only imports something and calls it."""
    body = function.body[1:] if ast.get_docstring(function) else function.body
    return (
        len(body) == 2
        and isinstance(body[0], ast.ImportFrom)
        and isinstance(body[1], ast.Return | ast.Expr)
        and isinstance(body[1].value, ast.Call)
    )


def is_literal_import(node):
    return (
        isinstance(node, ast.Call)
        and re.search(r"\b(import_module|__import__)$", ast.unparse(node.func))
        and isinstance(node.args[0], ast.Constant)
    )


def imports_in(source, package, *, conveniences=False):
    """The modules that some code names in any import, or in a literal call to import one."""
    tree = ast.parse(source)
    excused = {
        node
        for function in ast.walk(tree)
        if conveniences and isinstance(function, ast.FunctionDef) and is_convenience(function)
        for node in function.body
    }
    found = set()
    for node in set(ast.walk(tree)) - excused:
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                # The version is set before the package imports anything.
                if (name := f"{home}.{alias.name}") != "quantfield.__version__":
                    found.add(name if name in FILES else home)
        elif is_literal_import(node):
            found.add(resolve_name(node.args[0].value, package))
    return found


def imports_of(module):
    file = FILES[module]
    return imports_in(
        file.read_text(encoding="utf-8"),
        module_name(file).rpartition(".")[0],
        conveniences=module == "quantfield.base.model",
    )


IMPORTS = {module: imports_of(module) for module in FILES}
# A Dask worker is asked for its version by a function that must run without this package.
IMPORTS["quantfield.cluster"].discard("quantfield")
OWN_IMPORTS = {module: (names & FILES.keys()) - {module} for module, names in IMPORTS.items()}
EDGES = sorted((module, other) for module, others in OWN_IMPORTS.items() for other in others)


def part(module):
    """The subpackage or top-level module that a module belongs to."""
    return module.partition(".")[2].partition(".")[0]


def inside(module, package):
    return f"{module}.".startswith(f"quantfield.{package}.")


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_every_part_has_a_layer():
    assert {part(module) for module in FILES} - HEIGHTS.keys() == set()


def test_no_layer_imports_from_above():
    assert [(a, b) for a, b in EDGES if HEIGHTS[part(a)] < HEIGHTS[part(b)]] == []


def test_the_model_families_do_not_import_each_other():
    models = set(MODELS.split())
    assert [(a, b) for a, b in EDGES if len({part(a), part(b)} & models) == 2] == []


def test_no_modules_import_each_other_in_a_circle():
    assert circle_in(OWN_IMPORTS) == []


def test_no_subpackages_import_each_other_in_a_circle():
    graph = {}
    for module, other in EDGES:
        if part(module) not in ("", part(other)):
            graph.setdefault(part(module), set()).add(part(other))
    assert circle_in(graph) == []


def test_only_the_compiled_package_imports_numba():
    users = [
        module
        for module, names in IMPORTS.items()
        if {name.partition(".")[0] for name in names} & {"numba", "llvmlite"}
    ]
    assert {part(module) for module in users} == {"compiled"}


def test_kriging_predicts_without_its_fitting_code():
    users = {a for a, b in EDGES if inside(a, "kriging") and inside(b, "kriging.fitting")}
    assert {a for a in users if not inside(a, "kriging.fitting")} == {"quantfield.kriging.model"}


@pytest.mark.parametrize(
    "source",
    [
        "import quantfield.io.atomic as atomic",
        "from quantfield.io.atomic import atomic_path",
        "from quantfield.io import atomic",
        "from ..io import atomic",
        "from ..io.atomic import atomic_path",
        "def save():\n    from quantfield.io import atomic\n    atomic.atomic_path()",
        "if TYPE_CHECKING:\n    from quantfield.io.atomic import StrPath",
        "importlib.import_module('quantfield.io.atomic')",
        "__import__('quantfield.io.atomic')",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert imports_in(source, "quantfield.base") == {"quantfield.io.atomic"}


def test_only_a_bare_call_counts_as_a_convenience():
    start = "def save(self):\n    from quantfield.io import atomic\n"
    assert imports_in(f"{start}    atomic.f()", "quantfield", conveniences=True) == set()
    longer = f"{start}    self.x = 1\n    atomic.f()"
    assert imports_in(longer, "quantfield", conveniences=True) == {"quantfield.io.atomic"}


def test_kriging_starts_without_scipy_stats():
    """It takes a sixth of a small map's time. After ``import scipy`` it loads on first use."""
    code = "import sys, quantfield as qf; qf.Kriging; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
