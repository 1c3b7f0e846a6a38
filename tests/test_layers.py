"""The imports keep the layers apart."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# Each folder may import those before it, and no others.
LAYERS = {
    "lagwatch": ["record", "timing", "runtime", "analysis", "screening", "process", "oscillations", "taps"],
    "lagwatch.taps": ["intake", "core", "guards", "models", "machine"],
    "lagwatch_service": [
        "timing",
        "readers",
        "signals",
        "files",
        "store",
        "sessions",
        "dashboard",
        "api",
        "server",
        "bridges",
        "cli",
    ],
}


def modules():
    for base in (ROOT / "engine", ROOT / "service", ROOT):
        for path in base.rglob("*.py") if base != ROOT else [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("harness/*.py")]:
            name = ".".join(path.relative_to(base).with_suffix("").parts)
            yield name.removesuffix(".__init__"), name.rpartition(".")[0], path


def imported(package, path, known):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (full if (full := f"{base}.{alias.name}") in known else base for alias in node.names)


NAMES = {name for name, _, _ in modules()}
IMPORTS = {name: set(imported(package, path, NAMES)) for name, package, path in modules()}


def importers(prefix):
    return {name for name, used in IMPORTS.items() if any(f"{one}.".startswith(f"{prefix}.") for one in used)}


def test_no_import_runs_in_a_circle():
    order = list(graphlib.TopologicalSorter({name: used & NAMES for name, used in IMPORTS.items()}).static_order())
    assert order.index("lagwatch.taps.core.lattice") < order.index("lagwatch.identifier")


@pytest.mark.parametrize("package", LAYERS)
def test_a_layer_imports_only_those_below_it(package):
    for index, layer in enumerate(LAYERS[package]):
        lower = tuple(f"{package}.{one}." for one in LAYERS[package][:index])
        assert [name for name in importers(f"{package}.{layer}") if f"{name}.".startswith(lower)] == []


def test_the_engine_knows_nothing_of_the_service():
    assert [name for name in importers("lagwatch_service") if name.split(".")[0] == "lagwatch"] == []


def test_only_the_store_speaks_to_redis():
    assert {name.split(".")[1] for name in importers("redis") if name.startswith("lagwatch")} == {"store"}


def test_nothing_imports_the_tests():
    assert importers("tests") == set()
