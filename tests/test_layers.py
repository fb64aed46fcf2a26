"""The layers of docs/architecture.md."""

import ast
from pathlib import Path

import quantfield as qf

PACKAGE = Path(qf.__file__).parent
LAYERS = [
    {
        "errors",
        "checks",
        "memory",
        "state",
        "wording",
        "text",
        "arrays",
        "progress",
        "parallel",
        "cluster",
        "threads",
        "compiled",
    },
    {"geometry", "kernels", "covariance", "families"},
    {"base", "data", "contracts"},
    {"kriging", "joint", "regression"},
    {"io"},
    {
        "cli",
        "report",
        "plotting",
        "validation",
        "sklearn",
        "mapping",
        "datasets",
        "__init__",
        "__main__",
    },
]
HEIGHTS = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def imported_packages(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("quantfield"):
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_a_layer_imports_only_from_below_and_model_families_not_from_each_other():
    faults = []
    for file in PACKAGE.rglob("*.py"):
        path = file.relative_to(PACKAGE).with_suffix("")
        own = path.parts[0]
        for other in HEIGHTS.keys() & set(imported_packages(file)) - {own}:
            if HEIGHTS[other] > HEIGHTS[own] or {own, other} <= LAYERS[3]:
                faults.append((path.as_posix(), other))
    assert [fault for fault in faults if fault[0] != "base/model"] == []


def test_every_exported_name_exists():
    assert all(hasattr(qf, name) for name in qf.__all__)
