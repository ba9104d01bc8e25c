"""Whole numbers, choices, decades and input constraints, through the command and `minimize`."""

import csv
import json
import math
import random
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl import load_workbook

from grsm_dist import GrsmError, Study
from tests.support.mixed import METHODS_AND_SPACES, SIMULATOR, STUDY, WORDS, assert_no_forbidden_run, searched
from tests.support.studies import assert_same_result, grsm_here, sets, write_study

NONE = sets(method__name="none")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    grsm_here("run", write_study(folder, SIMULATOR, STUDY), "--out", folder / "out", "--inline")
    return folder


def assert_typed(x):
    assert [type(value) for name, value in x.items() if name != "pipe"] == [int, float, str, bool, float]
    assert repr(x["pipe"]) in ("16", "20.5", "32")


def test_the_tables_and_the_answer_keep_each_type(mixed):
    study = Study.open(mixed / "out")
    assert set(study.runs.status) == {"ok"}
    for table in ("runs", "iterations", "solutions"):
        types = [field.type for field in pq.read_table(mixed / "out" / table).schema if field.name.startswith("x_")]
        assert types == [pa.int64(), pa.float64(), pa.float64(), pa.string(), pa.bool_(), pa.float64()]
    summary = json.loads(grsm_here("status", mixed / "out", "--json").stdout)
    assert_typed(study.best.x)
    assert repr(summary["best"]["x"]) == repr(study.best.x)
    assert set(summary["spread"]["x"]["n"]) <= set(study.solutions.x_n)
    assert summary["spread"]["choices"]["rule"] == study.solutions.x_rule.value_counts().to_dict()
    assert_typed(json.loads(grsm_here("check", mixed / "study.toml", "--json", "--runs", 2).stdout)["x"])


def test_lost_iterations_are_worked_out_again_from_the_typed_runs(mixed, tmp_path):
    shutil.copytree(mixed / "out", tmp_path / "out")
    for part in [*(tmp_path / "out/iterations").iterdir(), *(tmp_path / "out/solutions").iterdir()]:
        part.unlink()
    grsm_here("resume", tmp_path / "out", "--inline")
    assert_same_result(tmp_path / "out", mixed / "out")


@pytest.mark.parametrize("setting", ["inputs.pipe.choices=[16.0, 20.5, 32]", "inputs.rule.choices=[1, 2]"])
def test_choices_of_another_type_are_another_study(mixed, setting):
    done = grsm_here("run", mixed / "study.toml", "--out", mixed / "out", "--inline", "--set", setting, expect=2)
    assert f"holds a different study: {setting.partition('=')[0]} was" in done.stderr


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("x_n", 30, "'n + pipe <= 40' is broken by n = 30, pipe = "), ("x_rule", "edd", "inputs.rule cannot be 'edd'")],
)
def test_the_audit_names_what_forbids_a_stored_run(mixed, tmp_path, column, value, words):
    shutil.copytree(mixed / "out", tmp_path / "out")
    (part,) = (tmp_path / "out/runs").iterdir()
    table = pq.read_table(part)
    changed = pa.array([value, *table[column].to_pylist()[1:]])
    pq.write_table(table.set_column(table.column_names.index(column), column, changed), part)
    found = grsm_here("audit", tmp_path / "out", expect=1).stdout
    assert "run 0 lies at a forbidden point" in found
    assert words in found


def test_a_word_stays_text_in_the_terminal_pages_and_spreadsheets(mixed, tmp_path):
    shown = grsm_here("run", mixed / "study.toml", "--out", tmp_path / "a", "--inline", *NONE).stdout
    assert {"n = 20", "pipe = 16", "rule = =1+1", "on = false"} <= {
        " ".join(line.split()) for line in shown.splitlines()
    }
    grsm_here("export", tmp_path / "a", "--out", tmp_path / "csv")
    row = next(csv.DictReader((tmp_path / "csv/runs.csv").read_text().splitlines()))
    assert (row["x_n"], row["x_rule"], row["x_on"]) == ("20", "'=1+1", "false")
    grsm_here("export", tmp_path / "a", "--out", tmp_path / "a.xlsx")
    cells = {head.value: cell for head, cell, *_ in load_workbook(tmp_path / "a.xlsx")["runs"].columns}
    assert (cells["x_rule"].value, cells["x_rule"].data_type, cells["x_on"].value) == ("=1+1", "s", False)

    start = ["--set", f"inputs.rule.start={WORDS[1]}"]
    grsm_here("run", mixed / "study.toml", "--out", tmp_path / "b", "--inline", *NONE, *start)
    grsm_here("compare", mixed / "out", tmp_path / "b", "--out", tmp_path / "both.html")
    grsm_here("report", mixed / "out", "--out", tmp_path / "one.html")
    pages = [(tmp_path / name).read_text() for name in ("both.html", "one.html")]
    for page in (*pages, Study.open(tmp_path / "b")._repr_html_()):
        assert "&lt;b&gt;$x$" in page
        assert "<b>$x$" not in page


@pytest.mark.parametrize("setting", ["inputs.pipe.choices=[16, 32]", "objective.input_constraints=n + pipe <= 39"])
def test_studies_of_other_spaces_are_not_compared(mixed, tmp_path, setting):
    grsm_here("run", mixed / "study.toml", "--out", tmp_path, "--inline", *NONE, "--set", setting)
    assert setting.partition("=")[0] in grsm_here("compare", mixed / "out", tmp_path, expect=2).stderr


def test_plots_label_choices_and_decades_and_cover_just_what_is_forbidden(mixed):
    study = Study.open(mixed / "out")
    axes = study.plot("path", inputs=["c", "rule"]).axes[0]
    assert axes.get_xscale() == "log"
    assert [label.get_text() for label in axes.get_yticklabels()][::2] == WORDS[::2]
    axes = study.plot("path", inputs=["n", "pipe"]).axes[0]
    assert all(tick == round(tick) for tick in axes.get_xticks())
    (hatched,) = [patch.get_path() for patch in axes.patches if patch.get_label() == "forbidden"]
    for n in range(math.ceil(axes.get_xlim()[0]), math.ceil(axes.get_xlim()[1])):
        for place, pipe in enumerate([16, 20.5, 32]):
            assert hatched.contains_point((n, place)) == (n + pipe > 40)
    with pytest.raises(GrsmError, match="hours is fixed"):
        study.plot("path", inputs=["n", "hours"])


def command_study(folder, command, deck="", **more):
    (folder / "deck").write_text(deck)
    table = f'command = {json.dumps(command)}\ntemplates = ["deck"]\nkeep = ["deck", "seen"]'
    study = write_study(folder, study=STUDY.replace('function = "sim.py:simulate"', table))
    return ["run", study, "--out", folder / "out", "--inline", *NONE, *sets(study__macroreplicates=1, **more)]


@pytest.mark.parametrize(
    "script",
    [
        ["printf '[%s]' {rule} >seen; echo cost=1 load=0"],
        ["printf '[%s]' \"{rule}\" >seen; echo cost=1 load=0"],
        ["true \"it's\" \\'; printf '[%s]' '{rule}' >seen; echo cost=1 load=0"],
        ["printf '[%s]' \"$1\" >seen; echo cost=1 load=0", "sh", "{rule}"],
    ],
)
def test_decks_get_each_type_and_a_shell_gets_a_word_as_one_argument(tmp_path, script):
    deck = "{n} {n:4d} {pipe} {on} {rule}"
    grsm_here(*command_study(tmp_path, ["sh", "-ec", *script], deck, inputs__rule__start=WORDS[1]))
    assert (tmp_path / "out/kept/0/0-0/deck").read_text() == f"20   20 16 false {WORDS[1]}"
    assert (tmp_path / "out/kept/0/0-0/seen").read_text() == f"[{WORDS[1]}]"


@pytest.mark.parametrize(
    ("command", "words"),
    [(["sh", "-c", 'echo "$(echo {rule})"'], "could take the choice"), (["echo", "{pipe:d}"], "does not suit pipe")],
)
def test_a_placeholder_that_cannot_hold_every_choice_is_refused(tmp_path, command, words):
    assert words in grsm_here(*command_study(tmp_path, command), expect=2).stderr


@pytest.mark.parametrize(
    ("good", "bad", "words"),
    [
        ('"n + pipe <= 40"', '"n <= 25", "n + pipe >= 60"', "can take meet 'n <= 25' and 'n + pipe >= 60'"),
        ("start = 20", "start = 25", "'n + pipe <= 40' is broken by inputs.n.start = 25, inputs.pipe.start = 16"),
        ("low = 1e-12", "low = 0", 'inputs.c: scale = "log" needs a low above zero'),
        ("low = 1, high = 30, start = 20", "low = 1.2, high = 1.8", "inputs.n: no whole number lies between"),
        ("[16, 20.5, 32]", "[16, 32, 32]", "inputs.pipe.choices: lists 32 and 32"),
        ('type = "int"', 'type = "integer"', 'Write type = "int"'),
        ('scale = "log"', "log = true", 'write scale = "log"'),
        ("choices = [16", "values = [16", "write choices = [...]"),
    ],
)
def test_bad_inputs_are_refused_before_any_run(tmp_path, good, bad, words):
    study = write_study(tmp_path, SIMULATOR, STUDY.replace(good, bad))
    assert words in grsm_here("run", study, "--out", tmp_path / "out", "--inline", expect=2).stderr
    assert not (tmp_path / "out").exists()


def test_failed_runs_that_a_mended_input_constraint_forbids_are_set_aside(tmp_path):
    def simulate(x, seed):
        return {"g": 1.0, "h": x["a"]}

    inputs = {"a": {"start": 1, "low": 0, "high": 9, "step": 1}}
    with pytest.raises(GrsmError, match="no output 'f'"):
        searched(simulate, inputs, tmp_path, budget=10, method="grsm")
    study = searched(
        simulate, inputs, tmp_path, budget=10, method="grsm", outputs={"f": "h"}, input_constraints=["a <= 1.5"]
    )
    assert study.runs.x_a.max() <= 1.5 < pq.read_table(*(tmp_path / "abandoned").glob("runs-*"))["x_a"].to_numpy().max()
    grsm_here("audit", tmp_path)


def test_a_study_of_one_point_is_evaluated_and_verified_and_cannot_be_searched(tmp_path):
    def simulate(x, seed):
        return {"f": x["a"] + x["b"], "g": random.Random(seed).gauss(0, 1)}

    inputs = {"a": {"type": "int", "low": 3, "high": 3}, "b": {"low": 0, "high": 9}, "rule": {"choices": ["x"]}}
    options = {"budget": 50, "input_constraints": ["a + b == 5"], "constraints": ["g <= 0"], "macroreplicates": 2}
    best = searched(simulate, inputs, tmp_path / "out", method="none", verify=100, **options).best
    assert (repr(best.x), best.y["f"], best.verified) == ("{'a': 3, 'b': 2.0, 'rule': 'x'}", 5, False)
    grsm_here("audit", tmp_path / "out")
    grsm_here("report", tmp_path / "out", "--out", tmp_path / "page.html")
    for asked in ({"method": "auto"}, {"method": "grsm"}, {"method": "rsm"}, {"method": "none", "kkt": {}}):
        with pytest.raises(GrsmError, match="every input is fixed, or decided by an equality"):
            searched(simulate, inputs, tmp_path / "other", **options, **asked)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("method", "draw"), METHODS_AND_SPACES)
def test_in_random_spaces_no_method_test_or_verification_makes_a_forbidden_run(method, draw, seed, tmp_path):
    assert_no_forbidden_run(method, draw, seed, tmp_path)
