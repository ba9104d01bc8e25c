"""Imports point down the layout."""

import ast

from tests.support.studies import ROOT

LEVELS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"optimizer"},
    {"api"},
    {"study"},
    {"launch"},
    {"reporting"},
    {"audit"},
    {"results"},
    {"driver"},
    {"doe"},
    {"methods", "execution", "store"},
    {"simulators"},
    {"problems"},
    {"stats"},
    {"spec"},
    {"formatting", "processes"},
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


def importers_of(wanted):
    package = ROOT / "grsm_dist"
    return {str(path.relative_to(package)) for path in package.rglob("*.py") if any(map(wanted, imports_of(path)))}


def test_ray_and_the_process_table_have_one_owner_each():
    assert {path.rpartition("/")[0] for path in importers_of(lambda parts: parts[0] == "ray")} == {"execution/ray"}
    private = importers_of(lambda parts: parts[0] == "ray" and any(part.startswith("_") for part in parts))
    assert private <= {"execution/ray/internals.py"}
    assert importers_of(lambda parts: parts[0] == "psutil") == {"processes.py"}
