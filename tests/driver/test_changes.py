"""Extending a study, and changes that are refused or recorded."""

import json
from unittest import mock

import pandas as pd
import pytest

from grsm_dist import Study
from grsm_dist.driver import backlog
from tests.support.studies import SIMULATOR, STUDY, assert_same_result, grsm_here, result_of, sets, write_study


@pytest.fixture
def study(tmp_path):
    path = write_study(tmp_path)
    grsm_here("run", path, "--out", tmp_path / "out", "--inline")
    return path


def again(study, *flags, expect=0):
    return grsm_here("run", study, "--out", study.parent / "out", "--inline", *flags, expect=expect)


def events(folder):
    return [(event["kind"], event["detail"]) for event in json.loads((folder / "study.json").read_text())["events"]]


def test_a_finished_study_run_again_is_left_as_it_is_and_starts_no_ray(study, tmp_path):
    before = Study.open(tmp_path / "out").runs
    grsm_here("run", study, "--out", tmp_path / "out", "--address", "127.0.0.1:9")
    pd.testing.assert_frame_equal(Study.open(tmp_path / "out").runs, before)


def test_more_macroreplicates_give_what_asking_for_them_at_first_does(study, tmp_path):
    more = sets(study__macroreplicates=9)
    extended = json.loads(grsm_here("resume", tmp_path / "out", "--inline", "--json", *more).stdout)
    at_first = json.loads(grsm_here("run", study, "--out", tmp_path / "all", "--inline", "--json", *more).stdout)
    assert extended["best"] == at_first["best"]
    for table, expected in zip(result_of(tmp_path / "out"), result_of(tmp_path / "all"), strict=True):
        if "purpose" in table:  # The point that led before keeps its confirmation runs.
            table, expected = (
                runs[runs.purpose != "confirmation"].reset_index(drop=True) for runs in (table, expected)
            )
        pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_a_raised_budget_continues_each_search_from_the_runs_it_has(study, tmp_path):
    before = Study.open(tmp_path / "out")
    again(study, *sets(study__budget=45))
    after = Study.open(tmp_path / "out")
    assert len(after.runs.merge(before.runs, on=["macroreplicate", "run", "started"])) == len(before.runs)
    assert len(after.iterations.merge(before.iterations[["macroreplicate", "iteration", "state"]])) == len(
        before.iterations
    )
    assert list(after.solutions.macroreplicate) == [0, 1, 2]
    reopened = before.solutions.stop == "budget"
    assert reopened.any()
    assert (after.solutions.spent > before.solutions.spent).equals(reopened)
    assert list(after.runs[after.runs.in_budget].groupby("macroreplicate").size()) == list(after.solutions.spent)
    assert after.solutions.spent.max() <= 45
    for _, runs in after.runs.groupby("macroreplicate"):
        assert list(runs.run) == list(range(len(runs)))
    assert len(pd.read_parquet(tmp_path / "out" / "solutions")) == 3
    assert ("setting", "study.budget was 20 and is now 45") in events(tmp_path / "out")


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("study.seed=2", "study.seed was 1 and is now 2"),
        ("study.budget=10", "study.budget was 20 and is now 10"),
        ("inputs.a.start=0", "inputs.a.start"),
        ('objective.constraints=["load <= 3"]', "objective.constraints"),
        ("method.line_runs=2", "method.line_runs"),
        ("simulator.params.sleep=0", "simulator.params.sleep"),
    ],
)
def test_a_different_study_is_refused_naming_what_differs(study, tmp_path, setting, named):
    before = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}
    assert named in again(study, "--set", setting, expect=2).stderr
    assert before == {path: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}


def test_retries_resources_and_dispatch_may_change(study, tmp_path):
    again(study, *sets(simulator__retries=5, simulator__cpus=2, study__dispatch="runs"))
    assert ("setting", "simulator.retries was 2 and is now 5") in events(tmp_path / "out")


def test_changed_code_is_refused_until_accepted_and_is_then_recorded(study, tmp_path):
    (tmp_path / "sim.py").write_text(SIMULATOR + "# mended\n")
    assert "sim.py has changed" in again(study, expect=2).stderr
    again(study, "--accept-changes")
    assert any(kind == "code" and "sim.py" in detail for kind, detail in events(tmp_path / "out"))
    assert len(list((tmp_path / "out" / "simulator").glob("*/sim.py"))) == 2


def test_resume_refuses_an_edited_copy_and_run_restores_it(study, tmp_path):
    (copy,) = (tmp_path / "out" / "simulator").glob("*/sim.py")
    copy.write_text("raise SystemExit")
    assert "was changed" in grsm_here("resume", tmp_path / "out", "--inline", expect=2).stderr
    again(study)
    assert copy.read_text() == SIMULATOR


def test_a_folder_with_other_files_is_refused_and_left_alone(study, tmp_path):
    before = set(tmp_path.iterdir())
    assert "holds other files" in grsm_here("run", study, "--out", tmp_path, "--inline", expect=2).stderr
    assert set(tmp_path.iterdir()) == before


def test_a_misspelt_output_names_those_returned_and_can_be_mended_in_place(study, tmp_path):
    wrong = write_study(tmp_path / "wrong", study=STUDY.replace('minimize = "cost"', 'minimize = "cots"'))
    message = again(wrong, expect=2).stderr
    assert "no output 'cots'" in message
    assert "'cost', 'load'" in message
    wrong.write_text(STUDY)
    again(wrong)
    mended = Study.open(wrong.parent / "out").solutions
    pd.testing.assert_frame_equal(mended, Study.open(tmp_path / "out").solutions)


def test_a_simulator_that_always_raises_shows_its_traceback_point_and_seed(study, tmp_path):
    broken = write_study(tmp_path / "broken", "def simulate(x, seed):\n    return 1 / 0\n")
    message = again(broken, expect=1).stderr
    failed = Study.open(broken.parent / "out")
    (last,) = (
        failed.runs[failed.runs.attempt == 0].query("seed == " + message.split("seed = ")[1].split(".")[0]).itertuples()
    )
    assert 'File "sim.py", line 2, in simulate' in message
    assert "ZeroDivisionError" in message
    assert "grsm_dist" not in message
    assert f"x = {{'a': {float(last.x_a)!r}, 'b': {float(last.x_b)!r}}}, seed = {last.seed}" in message
    assert failed.state == "failed"
    assert failed.runs.groupby("macroreplicate").size().max() == 2 * 4 * 3, "grsm tries two designs"
    assert len(failed.solutions) == 1

    write_study(broken.parent)
    again(broken, "--accept-changes")
    columns = ["x_a", "x_b", "y_cost", "spent"]
    mended = Study.open(broken.parent / "out").solutions[columns]
    pd.testing.assert_frame_equal(mended, Study.open(tmp_path / "out").solutions[columns])
    aside = pd.concat(map(pd.read_parquet, (broken.parent / "out/abandoned").glob("runs-*")))
    assert aside.iteration.max() > 0
    assert sorted(aside.started) == sorted(failed.runs.started)
    assert "The searches began anew" in grsm_here("audit", broken.parent / "out").stdout


def test_a_run_that_fails_once_is_retried_with_its_seed_and_changes_nothing(study, tmp_path):
    flaky = SIMULATOR.replace("def simulate", "def steady") + (
        "seen = set()\n"
        "def simulate(x, seed):\n"
        "    if seed % 3 == 0 and (x['a'], seed) not in seen:\n"
        "        seen.add((x['a'], seed))\n"
        "        raise OSError('flaky')\n"
        "    return steady(x, seed)\n"
    )
    again(write_study(tmp_path / "flaky", flaky))
    retried, plain = Study.open(tmp_path / "flaky" / "out"), Study.open(tmp_path / "out")
    assert (retried.runs.status == "exception").sum() == (retried.runs.attempt == 1).sum() > 0
    pd.testing.assert_frame_equal(retried.solutions, plain.solutions)


def test_a_start_with_nothing_feasible_names_the_constraint(study, tmp_path):
    flags = ["--out", tmp_path / "none", "--inline", *sets(objective__constraints='["load <= -20", "cost <= 999"]')]
    shown = grsm_here("run", study, *flags, expect=1).stdout
    assert "load <= -20 fails at 4 of 4 points" in shown
    assert list(Study.open(tmp_path / "none").solutions.stop) == ["infeasible"] * 3


def test_the_same_study_elsewhere_gives_the_same_result(study, tmp_path):
    grsm_here("run", write_study(tmp_path / "copy"), "--out", tmp_path / "second", "--inline")
    assert_same_result(tmp_path / "second", tmp_path / "out")


def test_extending_unpacks_no_rows_of_finished_searches_but_the_leaders(study, tmp_path):
    before = Study.open(tmp_path / "out")
    with mock.patch.object(backlog, "to_rows", wraps=backlog.to_rows) as unpacking:
        again(study, *sets(study__macroreplicates=4))
    tables = [call.args[1] for call in unpacking.call_args_list]
    assert {number for table in tables for number in table["macroreplicate"].to_pylist()} == {
        before.best.macroreplicate
    }


def test_a_raised_budget_reopens_a_search_that_ran_out_before_it_was_feasible(study, tmp_path):
    far = sets(method__name="auto", objective__constraints='["load >= 6"]', inputs__a__step=0.01, inputs__b__step=0.01)
    command = ["run", study, "--out", tmp_path / "far", "--inline", *far, *sets(study__macroreplicates=1)]
    grsm_here(*command, *sets(study__budget=8), expect=1)
    assert list(Study.open(tmp_path / "far").solutions.stop) == ["infeasible"]
    grsm_here(*command, *sets(study__budget=80))
    assert sum(Study.open(tmp_path / "far").best.x.values()) > 5.9
