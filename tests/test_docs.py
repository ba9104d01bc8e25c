"""The manual is complete, and its examples run."""

import pkgutil
import re
import shlex
import shutil
import sys
import types
import typing

import pytest
import typer.main

from grsm_dist import api
from grsm_dist.cli.app import build
from grsm_dist.methods import METHODS
from grsm_dist.methods.kkt import Kkt
from grsm_dist.spec.model import Input, Objective, StudySettings
from grsm_dist.spec.outputs import Source
from grsm_dist.spec.simulator import SimulatorSettings
from grsm_dist.store.rows import TABLES
from tests.methods.stepping import plan_of, solve
from tests.support.studies import ROOT, grsm_here, sets

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SMALL = sets(study__macroreplicates=2, study__postreplicates=2)


def page(name):
    return (ROOT / "docs" / name).read_text()


def blocks(text):
    return re.findall(r"^```(\w+)\n(.*?)^```$", text, flags=re.MULTILINE | re.DOTALL)


def left_out(names, text):
    return [name for name in names if f"`{name}`" not in text]


@pytest.mark.parametrize(
    ("table", "name"),
    [
        *((table, "reference/study-file.md") for table in (StudySettings, Input, Objective)),
        (SimulatorSettings, "simulators.md"),
        (Source, "outputs.md"),
        (Kkt, "methods/kkt.md"),
        *((pkgutil.resolve_name(path), f"methods/{name}.md") for name, path in METHODS.items() if name != "none"),
    ],
)
def test_every_study_file_key_is_described(table, name):
    assert left_out(table.model_fields, page(name)) == []


def test_every_command_and_flag_is_in_the_reference():
    text = page("reference/commands.md")
    for name, command in typer.main.get_command(build()).commands.items():
        (row,) = [line for line in text.splitlines() if line.startswith(f"| `grsm {name} ")]
        flags = {flag for option in command.params for flag in option.opts if flag.startswith("--")}
        assert set(re.findall(r"`(--[a-z-]+)`", row)) | {"--json"} == flags, name


def test_every_method_column_and_argument_is_in_the_reference():
    assert left_out(METHODS, page("methods/choosing.md")) == []
    spelled = {"x": "x_<input>", "y": "y_<output>", "se": "se_<output>"}
    columns = {spelled.get(field, field) for row in TABLES.values() for field in row._fields}
    assert left_out(columns, page("reference/study-folder.md")) == []
    assert left_out(typing.get_type_hints(api.Options), page("reference/python.md")) == []


def test_every_link_between_pages_leads_somewhere():
    broken = []
    for path in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
            linked = path.parent / target if target else path
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor and linked.exists() else []
            anchors = {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
            if not linked.exists() or (anchor and anchor not in anchors):
                broken.append((path.name, target, anchor))
    assert broken == []


def test_every_file_that_a_page_names_exists():
    text = "".join(path.read_text() for path in PAGES)
    named = set(re.findall(r"`(?:pytest )?(\w+/[\w/]+\.py)`", text))
    assert named
    assert [name for name in named if not any((top / name).exists() for top in (ROOT, ROOT / "grsm_dist"))] == []


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A folder like a fresh clone after `make demo`, with a smaller study."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("examples", "workers", "cluster"):
        shutil.copytree(ROOT / name, folder / name)
    grsm_here("run", folder / "examples/inventory.toml", "--out", folder / "runs/inventory", "--inline", *SMALL)
    return folder


def runnable(path):
    """Cluster pages need a cluster, and the architecture page's example has a test of its own."""
    return path.parent.name != "clusters" and path.name != "architecture.md" and "grsm" in str(blocks(path.read_text()))


@pytest.mark.parametrize("path", list(filter(runnable, PAGES)), ids=lambda path: path.name)
def test_the_blocks_of_a_page_run_in_order(path, checkout, tmp_path, monkeypatch):
    """Studies run inline, and those of `examples` with fewer searches."""
    shutil.copytree(checkout, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names, done = {}, 0
    for language, text in blocks(path.read_text()):
        if saved := re.match(r"# ([\w.]+\.(py|toml))\n", text):
            (tmp_path / saved[1]).write_text(text)
        elif language == "python":
            exec(text, names)
            done += 1
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["grsm"]:
                    driving = words[1] in ("run", "resume", "kkt")
                    shrinking = driving and "examples/" in words[2] and "study.macroreplicates" not in line
                    grsm_here(*words[1:], *["--inline"] * driving, *SMALL * shrinking)
                    done += 1
    assert done


def test_the_method_on_the_architecture_page_works(monkeypatch):
    (source,) = [text for language, text in blocks(page("architecture.md")) if language == "python"]
    module = types.ModuleType("scatter")
    monkeypatch.setitem(sys.modules, "scatter", module)
    monkeypatch.setitem(METHODS, "scatter", "scatter:Scatter")
    exec(source, vars(module))
    plan = plan_of({"a": {"start": 0, "step": 0.5}}, 100, method={"name": "scatter"})
    solution, _ = solve(lambda x, seed: (x["a"] - 3) ** 2, plan)
    assert (solution.spent, solution.x[0]) == (100, pytest.approx(3, abs=0.5))
