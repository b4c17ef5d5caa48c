"""Data flows one way through the packages."""

import ast

import pytest

from tests.support.data import ROOT

PACKAGE = ROOT / "daemon" / "epochwatch"
COMMON = {"errors", "times", "plain", "config", "__version__"}
ALLOWED = {
    "geodesy": set(),
    "links": set(),
    "gnss": {"geodesy"},
    "formats": COMMON | {"geodesy", "gnss"},
    "sources": COMMON | {"geodesy", "gnss", "links", "formats"},
    "monitor": COMMON | {"geodesy", "formats"},
    "store": COMMON | {"formats", "monitor"},
    "outputs": COMMON | {"geodesy", "links", "formats", "monitor", "store"},
    "simulate": COMMON | {"geodesy", "formats", "monitor"},
    "service": COMMON | {"geodesy", "links", "formats", "sources", "monitor", "store", "outputs"},
}
IO = {"asyncio", "socket", "sqlite3", "subprocess", "threading", "time", "os", "logging"}


def imports(package):
    for path in (PACKAGE / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, [*node.module.split("."), alias.name]) for alias in node.names)


@pytest.mark.parametrize("package", ALLOWED)
def test_a_package_imports_only_what_lies_before_it(package):
    ours = {(file, name[1]) for file, name in imports(package) if name[0] == "epochwatch"}
    assert {(file, other) for file, other in ours if other not in {package, *ALLOWED[package]}} == set()


@pytest.mark.parametrize("package", ["gnss", "formats", "monitor"])
def test_formats_and_monitor_have_no_clock_and_no_io(package):
    assert {(file, name[0]) for file, name in imports(package) if name[0] in IO} == set()
