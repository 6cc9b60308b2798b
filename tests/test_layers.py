"""Imports point only up the list of layers, and no modules import each other."""

import ast
import graphlib
from pathlib import Path

import pytest

import blockmix

ROOT = Path(blockmix.__file__).parent
# Each part may import those before it, and none after.
ORDER = [
    "_runtime",
    *["_listed.chain", "_listed.algebra", "_listed.partition", "_listed.spectrum"],
    *["_listed.bounds", "_listed.search", "_listed.kernels", "_listed"],
    "_engine",
    *["_targets", "models"],
    "_io",
    *["plot", "_report", "_paper"],
    "_api",
    *["_cli", "__main__"],
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(ROOT.rglob("*.py"))
    if path != ROOT / "__init__.py"
}


def imports(module):
    """Those inside functions and those for type checkers count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "Imports are absolute."
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            if name.startswith("blockmix."):
                name = name.removeprefix("blockmix.")
                if found := {name, name.rpartition(".")[0]} & MODULES.keys():
                    yield max(found, key=len)


def rank(module):
    return next(i for i, part in enumerate(ORDER) if f"{module}.".startswith(f"{part}."))


@pytest.mark.parametrize("module", MODULES)
def test_imports_point_up(module):
    assert [other for other in imports(module) if rank(other) > rank(module)] == []


def test_no_modules_import_each_other():
    graph = {module: set(imports(module)) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_target_imports_another():
    def target(module):
        return module.split(".")[1] if module.startswith("_targets.") else None

    pairs = {(target(module), target(other)) for module in MODULES for other in imports(module)}
    assert {(a, b) for a, b in pairs if a and b and a != b} == set()
