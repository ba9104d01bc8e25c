"""Imports point down the layout."""

import ast

from tests.support.studies import ROOT

LEVELS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"api"},
    {"study"},
    {"launch"},
    {"analysis"},
    {"driver"},
    {"methods", "execution", "store"},
    {"problems"},
    {"stats"},
    {"spec"},
    {"errors"},
]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_imports_point_down():
    level = {name: index for index, names in enumerate(LEVELS) for name in names}
    upward = []
    for path in (ROOT / "grsm_dist").rglob("*.py"):
        own = path.relative_to(ROOT / "grsm_dist").parts[0].removesuffix(".py")
        used = {parts[1] for parts in imports_of(path) if parts[0] == "grsm_dist" and len(parts) > 1} - {own}
        upward += [(path.name, other) for other in used if level[other] <= level[own]]
    assert upward == []


def test_workers_do_not_import_the_package():
    paths = list((ROOT / "workers").glob("*.py"))
    assert paths
    assert [path for path in paths if any(parts[0] == "grsm_dist" for parts in imports_of(path))] == []
