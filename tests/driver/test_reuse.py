"""A study begins with earlier runs: through the command and `minimize`."""

import json
import random
import shlex
import shutil

import pandas as pd
import pytest

from grsm_dist import GrsmError, Study, minimize
from grsm_dist.driver.seeds import SEARCH, Seeds, TakenSeeds
from tests.support.studies import ROOT, SIMULATOR, STUDY, assert_same_result, grsm_here, sets, write_study

AUTO = STUDY.replace('"grsm"', '"auto"').replace("macroreplicates = 3", "").replace("budget = 20", "budget = 40")
TIGHTER = sets(objective__constraints='["load <= 1.6"]', study__budget=6)
INPUTS = {name: {"start": -2, "low": -4, "high": 4} for name in "ab"}
QUIET = {"objective": "cost", "inline": True, "progress": False, "postreplicates": 2}


def bowl(x, seed, shift=0):
    noise = random.Random(seed).gauss
    cost = (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2 + shift
    return {"cost": cost + noise(0, 0.1), "load": x["a"] + x["b"] + noise(0, 0.02)}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    grsm_here("run", write_study(folder, study=AUTO), "--out", folder / "first", "--inline")
    return folder


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    """Holds study.toml, and its study in `first`."""
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "here"))
    return tmp_path / "here"


def run(*flags, out="second", expect=0):
    return grsm_here("run", "study.toml", "--out", out, "--inline", *flags, expect=expect)


def reused_and_own(folder):
    runs = Study.open(folder).runs
    return runs[runs.purpose == "reused"], runs[runs.purpose != "reused"]


def test_the_refusal_gives_a_command_that_answers_the_new_question_with_the_old_runs(here):
    refusal = run(*TIGHTER, out="first", expect=2).stderr
    command = shlex.split(refusal.splitlines()[-1])
    assert "44 reused" in grsm_here(*command[1:]).stdout

    first, (reused, own) = Study.open("first").runs, reused_and_own("first-2")
    kept = ["seed", "x_a", "x_b", "y_cost", "y_load", "started"]
    pd.testing.assert_frame_equal(reused[kept], first[kept], check_exact=True)
    assert (own.in_budget.sum(), reused.in_budget.sum(), len(own)) == (6, 0, 10)
    assert not set(own.seed) & set(first.seed)
    # The nearest point to (1, 2) on a + b = 1.6.
    assert Study.open("first-2").best.x == pytest.approx({"a": 0.3, "b": 1.3}, abs=0.1)
    for reader in ("report", "explain", "status"):
        grsm_here(reader, "first-2")


def test_it_is_resumed_and_audited_without_its_source(here):
    run(*TIGHTER, "--reuse", "first", "--set", "study.macroreplicates=2", out="whole")
    run(*TIGHTER, "--reuse", "first")
    shutil.rmtree("first")
    run(*TIGHTER, "--reuse", "first")
    run(*TIGHTER)
    grsm_here("resume", "second", "--inline", "--set", "study.macroreplicates=2")
    assert_same_result("second", "whole")
    audit = json.loads(grsm_here("audit", "second", "--json", "--rerun", "2").stdout)
    assert (audit["solutions"], audit["rerun"]) == (2, 2)


def test_a_damaged_copy_is_made_again_from_its_source_or_refused(here):
    run(*TIGHTER, "--reuse", "first")
    shutil.copytree("second", "whole")
    for part in (here / "second/runs").iterdir():
        part.unlink()
    assert "not those that were copied" in grsm_here("audit", "second", expect=1).stdout
    (here / "first").rename("away")
    assert "cannot be had again from first" in grsm_here("resume", "second", "--inline", expect=1).stderr
    (here / "away").rename("first")
    grsm_here("resume", "second", "--inline")
    assert_same_result("second", "whole")


def test_a_study_that_has_begun_takes_no_further_source(here):
    run(*TIGHTER, "--reuse", "first")
    grsm_here("export", "second", "--out", "tables")
    refusal = run(*TIGHTER, "--reuse", "tables/runs.csv", expect=2).stderr
    assert "began without the runs of tables/runs.csv" in refusal
    # The table and the folder hold the same runs, which count once.
    assert "54 rows where it is the same run" in grsm_here(*shlex.split(refusal.splitlines()[-1])[1:]).stderr
    assert len(reused_and_own("second-2")[0]) == 54


@pytest.mark.parametrize(
    ("flags", "code", "named"),
    [
        ([], SIMULATOR.replace("- 1)", "- 1.01)"), "sim.py has changed"),
        (sets(simulator__params__sleep=0), SIMULATOR, "params.sleep"),
    ],
    ids=["code", "params"],
)
def test_runs_of_another_simulator_need_the_users_word(here, flags, code, named):
    (here / "sim.py").write_text(code)
    assert named in run(*TIGHTER, *flags, "--reuse", "first", expect=2).stderr
    assert not (here / "second").exists()
    run(*TIGHTER, *flags, "--reuse", "first", "--accept-changes")
    assert named in grsm_here("audit", "second").stdout
    assert "made 44 of its runs" in run(*TIGHTER, *flags, "--reuse", "second", out="third", expect=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (sets(objective__minimize="cots"), "has no output cots"),
        (sets(inputs__c="{start=1}"), "has no input c"),
        (sets(method__name="grsm"), "grsm cannot begin with earlier runs"),
        (["--reuse", "absent"], "there is no folder or file"),
        (sets(inputs__a="{low=3.9,high=3.9}"), "44 rows where a has a value that it cannot take"),
    ],
)
def test_what_cannot_be_reused_is_named(here, flags, message):
    assert message in run("--reuse", "first", *flags, expect=2).stderr


def test_check_reads_the_sources(here):
    refusal = grsm_here("check", "study.toml", *sets(study__reuse="first", objective__minimize="cots"), expect=2)
    assert "reuse: first: has no output cots" in refusal.stderr


def test_runs_beyond_a_new_bound_inform_the_search_and_none_is_made_there(here):
    run("--reuse", "first", *sets(inputs__b="{start=-2,low=-4,high=1.2}", study__budget=6))
    reused, own = reused_and_own("second")
    assert (len(reused), reused.x_b.median() > 1.2, own.x_b.max()) == (44, True, 1.2)
    assert Study.open("second").best.x == pytest.approx({"a": 0.8, "b": 1.2}, abs=0.1)


def test_formulas_are_worked_out_again(here):
    run("--reuse", "first", *sets(outputs__total="cost + load", objective__minimize="total", study__budget=3))
    changed = sets(outputs__total="cost + 2 * load + a", objective__minimize="total", study__budget=3)
    run("--reuse", "second", *changed, out="third")
    reused = reused_and_own("third")[0]
    assert reused.y_total.tolist() == (reused.y_cost + 2 * reused.y_load + reused.x_a).tolist()


def test_a_mended_simulator_keeps_the_copy(here):
    grsm_here("export", "first", "--out", "tables.xlsx")
    (here / "sim.py").write_text(SIMULATOR.replace("time.sleep", "tim.sleep"))
    run(*TIGHTER, "--reuse", "tables.xlsx", expect=1)
    (here / "sim.py").write_text(SIMULATOR)
    run(*TIGHTER, "--accept-changes")
    assert [set(own.status) for own in reused_and_own("second")] == [{"ok"}, {"ok"}]
    grsm_here("audit", "second")


def test_a_folder_of_format_1_is_reused(tmp_path):
    old = ROOT / "tests/fixtures/format-1-auto"
    stored = json.loads((old / "study.json").read_text())
    shutil.copytree(old / "simulator" / stored["code"]["digest"], tmp_path, dirs_exist_ok=True)
    (tmp_path / "study.toml").write_text(f"{AUTO}\n".replace("budget = 40", f'budget = 4\nreuse = ["{old}"]'))
    grsm_here("run", tmp_path / "study.toml", "--out", tmp_path / "new", "--inline")
    reused, own = reused_and_own(tmp_path / "new")
    assert set(reused.seed) == set(Study.open(old).runs.seed) - set(own.seed)


def test_a_study_and_its_dataframe_give_the_same_search(tmp_path):
    first = minimize(bowl, INPUTS, budget=20, out=tmp_path / "first", **QUIET)
    later = {"budget": 4, "constraints": ["load <= 2.5"], **QUIET}
    with pytest.raises(GrsmError, match=r"reuse='.*first', out='.*first-2'"):
        minimize(bowl, INPUTS, out=first.folder, **later | {"budget": 20})
    with pytest.raises(GrsmError, match=r"params\.shift"):
        minimize(bowl, INPUTS, reuse=first, out=tmp_path / "other", params={"shift": 1}, **later)
    one = minimize(bowl, INPUTS, reuse=first, out=tmp_path / "one", **later)
    for _ in range(2):
        other = minimize(bowl, INPUTS, reuse=first.runs, out=tmp_path / "other", **later)
    pd.testing.assert_frame_equal(one.iterations, other.iterations, check_exact=True)


def test_a_value_that_changes_the_functions_results_is_noticed(tmp_path):
    settings = {"shift": 0, "label": "first"}

    def simulate(x, seed):
        return bowl(x, seed, settings["shift"])

    first = minimize(simulate, INPUTS, budget=8, out=tmp_path / "first", **QUIET)
    settings["label"] = "second"
    minimize(simulate, INPUTS, budget=1, reuse=first, out=tmp_path / "second", **QUIET)
    settings["shift"] = 1
    with pytest.raises(GrsmError, match="now gives cost"):
        minimize(simulate, INPUTS, budget=1, reuse=first, out=tmp_path / "third", **QUIET)


def test_a_table_as_people_save_it(tmp_path, capsys):
    (tmp_path / "pilot.csv").write_text(
        "Pilot, March\n\nRule;N;Rate;Cost;Note\nFIFO;2;0,5;1.234,5;\nspt;3;1,5;7;\nspt;3;1,5;7;again\nlifo;3;1;7;\n"
        "spt;2,5;1;7;\nspt;2;1;;\nspt;2;1;7 kg;\nMean;2,5;1;180;\n"
    )
    inputs = {"rule": {"choices": ["fifo", "spt"]}, "n": {"type": "int", "low": 1, "high": 9}, "rate": {"start": 1}}
    options = {"budget": 2, "reuse": tmp_path / "pilot.csv", "out": tmp_path / "study", **QUIET}
    with pytest.raises(GrsmError, match="has no column speed, load"):
        minimize(bowl, {**inputs, "speed": {"start": 1}}, constraints=["load <= 1"], **options)
    minimize(lambda x, seed: x["n"], inputs, **options)
    reused = reused_and_own(tmp_path / "study")[0][["x_rule", "x_n", "x_rate", "y_cost", "seed"]]
    assert reused.to_numpy().tolist() == [["fifo", 2, 0.5, 1234.5, -1], *[["spt", 3, 1.5, 7, -1]] * 2]
    (source,) = json.loads((tmp_path / "study/study.json").read_text())["reused"]["sources"]
    reasons = ["cost has no value", "cost is not a plain number"]
    reasons += [f"{name} has a value that it cannot take" for name in ("rule", "n")]
    assert source["left_out"] == dict.fromkeys(reasons, 1)
    assert "cost has no value (first on line 9)" in capsys.readouterr().err


def test_one_column_does_not_stand_for_two_inputs(tmp_path):
    inputs, frame = {"s": {"start": 1}, "S": {"start": 2}}, pd.DataFrame({"s": [1], "cost": [2]})
    with pytest.raises(GrsmError, match="one column, s, for both s and S"):
        minimize(bowl, inputs, budget=5, reuse=frame, out=tmp_path, **QUIET)


def test_failed_runs_are_reused_and_keep_the_search_away(tmp_path):
    def fragile(x, seed):
        if x["a"] > 0:
            raise RuntimeError("overflow")
        return bowl(x, seed)

    first = minimize(fragile, INPUTS, budget=40, retries=1, out=tmp_path / "first", **QUIET)
    second = minimize(fragile, INPUTS, budget=4, constraints=["load <= 9"], reuse=first, out=tmp_path / "2", **QUIET)
    failed = (reused_and_own(second.folder)[0].status == "exception").sum()
    assert failed == (first.runs.status == "exception").sum() / 2 > 0
    assert second.best.x["a"] <= 0


def test_an_ambiguous_number_is_not_left_out(tmp_path):
    (tmp_path / "pilot.csv").write_text("a,b,cost\n0,1,2\n1,1,(1.5)\n")
    with pytest.raises(GrsmError, match=r"line 3: cost is \(1.5\), which is ambiguous"):
        minimize(bowl, INPUTS, budget=5, reuse=tmp_path / "pilot.csv", out=tmp_path / "study", **QUIET)


def test_a_tables_column_of_a_parameter_is_compared(tmp_path):
    frame = pd.DataFrame({"a": [0, 1], "b": [1, 0], "cost": [2.0, 4.0], "shift": [1, 2]})
    with pytest.raises(GrsmError, match="shift is 1, and row 1 has 2"):
        minimize(bowl, INPUTS, budget=5, reuse=frame, params={"shift": 1}, out=tmp_path, **QUIET)


def test_a_seed_that_is_taken_gives_way_to_one_that_no_other_stream_has():
    taken = TakenSeeds([5])
    plain = [Seeds(1, 0, taken).of(SEARCH, stream) for stream in range(200)]
    taken.ranks = {seed: rank for rank, seed in enumerate(plain[::2])}
    spare = Seeds(1, 0, taken).of(SEARCH, 0)
    taken.ranks[spare] = len(taken.ranks)
    seeds = [Seeds(1, 0, taken).of(SEARCH, stream) for stream in range(200)]
    assert (len(set(seeds) - set(taken.ranks)), seeds[1::2]) == (200, plain[1::2])
