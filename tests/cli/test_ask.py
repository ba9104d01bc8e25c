"""`grsm ask` and `grsm tell`, with tables as they come back from people."""

import io
import json

import openpyxl
import pandas as pd
import pytest

from grsm_dist import Study
from tests.support.studies import SIMULATOR, STUDY, assert_same_result, grsm_here, write_study

ONE_SEARCH = STUDY.replace("macroreplicates = 3\n", "").replace("budget = 20", "budget = 12")
LAB = ONE_SEARCH.replace('[simulator]\nfunction = "sim.py:simulate"\n', "")
KINDS = """
study.budget = 60
objective.minimize = "y"
[inputs]
run = { low = 1e-9, high = 1e-3, scale = "log" }
n = { type = "int", low = 1000, high = 9000 }
rule = { choices = ["=fifo", "007", "kürzeste"] }
on = { choices = [true, false] }
y = { low = 0, high = 1 }
"""
exec(SIMULATOR, simulator := {})


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path, study=LAB)


def ask(*flags):
    grsm_here("ask", "study.toml", "--out", "lab", "--to", "todo.csv", *flags)
    return pd.read_csv("todo.csv", converters={"a": float, "b": float})


def filled(todo):
    outputs = [simulator["simulate"]({"a": row.a, "b": row.b}, row.seed) for row in todo.itertuples()]
    return todo.join(pd.DataFrame(outputs, index=todo.index))


def tell(table, expect=0, **saving):
    table.to_csv("done.csv", index=False, **saving)
    return json.loads(grsm_here("tell", "lab", "done.csv", "--json", expect=expect).stdout)


def test_tables_that_come_back_shuffled_rounded_and_in_part_make_the_runs_of_grsm_run(tmp_path):
    rounds = 0
    while len(todo := ask()):
        assert list(todo) == ["run", "seed", "a", "b"]
        done = filled(todo).round({"a": 3, "b": 3}).sample(frac=1, random_state=rounds)
        done.loc[done.index[3:], "load"] = None
        saving = {"sep": ";", "decimal": ",", "encoding": "utf-8-sig", "lineterminator": "\r\n"} if rounds % 2 else {}
        told = tell(done[done.columns[::-1]], **saving)
        assert (told["stored"], len(told["unfilled"])) == (min(3, len(todo)), max(len(todo) - 3, 0))
        rounds += 1
    assert told["state"] == "finished"
    grsm_here("run", write_study(tmp_path / "called", study=ONE_SEARCH), "--out", "ran", "--inline")
    assert_same_result("lab", "ran")
    assert "The best point found" in grsm_here("ask", "lab", "--to", "todo.csv").stdout
    assert "passed" in grsm_here("audit", "lab").stdout
    assert set(json.loads(grsm_here("explain", "lab", "--json").stdout)["effects"]) == {"a", "b"}
    assert "a simulator of its own" in grsm_here("ask", "study.toml", "--out", "ran", expect=2).stderr


def test_other_commands_know_a_study_that_waits(tmp_path):
    tell(filled(ask())[:2])
    assert json.loads(grsm_here("status", "lab", "--json").stdout)["state"] == "waiting"
    for command in ("audit", "explain"):
        grsm_here(command, "lab")
    grsm_here("report", "lab", "--out", "page.html")
    assert "waiting for the results" in (tmp_path / "page.html").read_text()
    with_simulator = write_study(tmp_path / "called", study=ONE_SEARCH)
    for command in (["resume", "lab"], ["run", "study.toml"], ["run", with_simulator, "--out", "lab"]):
        assert "`grsm ask" in grsm_here(*command, "--inline", expect=2).stderr
    assert "Leave out --rerun" in grsm_here("audit", "lab", "--rerun", 1, expect=2).stderr
    assert Study.open("lab").state == "waiting"


def test_each_bad_row_is_refused_with_its_reason_and_the_rest_are_kept():
    done = filled(ask("--set", "method.name=none", "--set", "study.postreplicates=10")).astype(object)
    tell(done[:2])
    done.loc[1, "cost"] = 3
    done.loc[2, "a"] = -1.5
    done.loc[3, "seed"] = 5
    done.loc[4, "load"] = "12 kg"
    done.loc[5, "run"] = 77
    done.loc[6, "run"] = "six"
    done.loc[7, ["cost", "load"]] = "Failed", None
    done.loc[10] = done.loc[8].to_dict() | {"cost": 0}
    told = tell(done, expect=2)
    assert [told[key] for key in ("stored", "failed", "repeated", "due")] == [2, 1, 1, 6]
    reasons = ["told before with cost", "has a = -1.5", "has seed = 5", "'12 kg'", "never asked", "'six'"]
    for row, reason in zip(told["refused"], [*reasons, "more than once", "more than once"], strict=True):
        assert reason in row["reason"]
    assert [row["place"] for row in told["refused"]] == [f"line {line}" for line in (3, 4, 5, 6, 7, 8, 10, 12)]
    runs = Study.open("lab").runs
    assert dict(zip(runs.run, runs.status, strict=True)) == {0: "ok", 1: "ok", 7: "failed", 9: "ok"}
    assert "line 7 (run 77): was never asked for" in grsm_here("tell", "lab", "done.csv", expect=2).stderr


def test_a_changed_question_is_offered_the_runs_that_were_told():
    tell(done := filled(ask()))
    changed = "--set", "inputs.a.high=5", "--set", "method.name=auto"
    command = grsm_here("ask", "study.toml", "--out", "lab", *changed, expect=2).stderr.splitlines()[-1]
    todo = pd.read_csv(io.StringIO(grsm_here(*command.split()[1:]).stdout))
    assert Study.open("lab-2").runs.purpose.tolist() == ["reused"] * len(done)
    assert len(todo)
    assert set(todo.seed).isdisjoint(done.seed)


def test_missing_columns_are_named():
    done = filled(ask())
    assert "has no column cost, load" in tell(done[["run", "a", "b"]], expect=2)["error"]
    assert "has no column run" in tell(done.drop(columns="run"), expect=2)["error"]
    told = tell(done[["run", "cost", "load"]].assign(operator="Ada", humidity=0.4))
    assert (told["stored"], told["notes"]) == (
        len(done),
        ["There is no column a, b, so the values asked for were assumed."],
    )
    first = Study.open("lab").runs.iloc[0]
    assert (first.x_a, first.y_humidity, json.loads(first.extra)) == (done.a[0], 0.4, {"operator": "Ada"})


@pytest.mark.parametrize(
    ("cell", "is_taken"),
    [("1.23", True), ("1,2", True), ("1.23E+00", True), ("1.20", False), ("1.24", False), ("1", False)],
)
def test_an_input_may_be_rounded_but_not_changed(cell, is_taken):
    todo = ask("--set", "method.name=none", "--set", "inputs.a.start=1.23456")
    assert tell(filled(todo)[:1].assign(a=cell), expect=2 * (not is_taken))["stored"] == is_taken
    assert Study.open("lab").runs.x_a.tolist() == [1.23456] * is_taken


def test_a_table_that_excel_has_saved_again_is_no_new_result():
    done = filled(ask())
    tell(done)
    assert tell(done, float_format="%.9g")["repeated"] == len(done)


def test_a_typed_comma_is_not_taken_for_thousands_because_of_our_points():
    told = tell(ask().assign(cost="1,234", load=1), sep=";", expect=2)
    assert (told["stored"], "ambiguous" in told["refused"][0]["reason"]) == (0, True)


def test_ask_never_writes_over_results_that_are_not_stored(tmp_path):
    filled(ask()).to_csv("todo.csv", index=False)
    (tmp_path / "other.csv").write_text("name,age\nAda,36\n")
    for name, message in (("todo.csv", "line 2 has results that are not stored"), ("other.csv", "not a table of runs")):
        before = (tmp_path / name).read_bytes()
        assert message in grsm_here("ask", "lab", "--to", name, expect=2).stderr
        assert (tmp_path / name).read_bytes() == before
    grsm_here("tell", "lab", "todo.csv")
    assert ask().run.min() == len(Study.open("lab").runs)
    assert pd.read_csv(io.StringIO(grsm_here("ask", "lab").stdout)).run.tolist() == ask().run.tolist()


def test_every_kind_of_input_goes_through_a_workbook_and_through_csv(tmp_path):
    (tmp_path / "study.toml").write_text(KINDS, encoding="utf-8")
    asked = json.loads(grsm_here("ask", "study.toml", "--out", "lab", "--to", "todo.xlsx", "--json").stdout)
    assert ({run["x"]["rule"] for run in asked["runs"]}, asked["outputs"]) == ({"=fifo", "007", "kürzeste"}, ["y_y"])
    assert "has no column y_y" in grsm_here("tell", "lab", "todo.xlsx", expect=2).stderr
    book = openpyxl.load_workbook("todo.xlsx")
    assert [cell.value for cell in book.active[1]] == ["run", "seed", "x_run", "n", "rule", "on", "y"]
    assert {cell.data_type for cell in book.active["E"]} == {"s"}
    todo = ask()
    for row in range(1, len(todo) + 2):
        book.active.cell(row, 8, 1.5 if row > 1 else "y_y")
    book.save("todo.xlsx")
    assert json.loads(grsm_here("tell", "lab", "todo.xlsx", "--json").stdout)["stored"] == len(todo)
    assert "'=fifo" in set(todo.rule)
    as_excel = todo.assign(y_y=1.5, rule=todo.rule.replace("007", "7"), on=todo.on.astype(str).str.upper())
    assert tell(as_excel, float_format="%.3E", encoding="cp1252")["repeated"] == len(todo)
    assert len(tell(as_excel.assign(n=todo.n + 1), expect=2)["refused"]) == len(todo)
