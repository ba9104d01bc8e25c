"""`grsm sweep`, on a bowl around (1, 2) whose best cost with a + b <= c is (3 - c)² / 2."""

import json
import shlex
import shutil
import signal
from xml.etree import ElementTree

import pytest

from grsm_dist import Study
from tests.support.studies import (
    STUDY,
    assert_same_result,
    finish,
    grsm_here,
    sets,
    start,
    stored_runs,
    wait_until,
    write_study,
)

AUTO = STUDY.replace('"grsm"', '"auto"').replace("macroreplicates = 3", "").replace("budget = 20", "budget = 45")


def command(folder, *flags, bound="load=2,1,1.5", out="sweep"):
    return ["sweep", folder / "study.toml", "--out", folder / out, "--bound", bound, "--inline", *flags]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    write_study(folder, study=AUTO.replace("[inputs]", f'params.log = "{folder}/log"\n[inputs]'))
    found = json.loads(grsm_here(*command(folder, "--json")).stdout)
    return folder, found, (folder / "log").read_text().splitlines()


def test_each_value_gets_its_answer_and_the_budget_is_their_total(swept):
    folder, found, made = swept
    assert [point["bound"] for point in found["points"]] == [1, 1.5, 2]
    assert (len(made), found["runs"], found["spent"]) == (45 + 3 * 4, 45 + 3 * 4, 45)
    for point in found["points"]:
        assert point["y"]["cost"] == pytest.approx((3 - point["bound"]) ** 2 / 2, abs=0.25)
        assert sum(point["x"].values()) == pytest.approx(point["bound"], abs=0.05)
        runs = Study.open(point["folder"]).runs
        assert not set(runs.seed[runs.purpose == "postreplicate"]) & set(runs.seed[runs.purpose != "postreplicate"])
        grsm_here("audit", point["folder"])
    assert "load at most" in "".join(ElementTree.parse(folder / "sweep/sweep.svg").getroot().itertext())


def test_the_same_command_shows_the_table_and_makes_no_run(swept):
    folder, found, _ = swept
    before = (folder / "log").read_text()
    (row,) = [line for line in grsm_here(*command(folder)).stdout.splitlines() if "load <= 1.5" in line]
    assert float(row.split()[3]) == pytest.approx(found["points"][1]["y"]["cost"], abs=0.01)
    assert (folder / "log").read_text() == before


def test_a_sweep_that_is_killed_or_out_of_time_comes_to_the_same(swept):
    folder, found, _ = swept
    early = json.loads(grsm_here(*command(folder, "--json", *sets(study__time_limit=1e-9), out="cut")).stdout)
    assert (early["state"], early["points"][0]["x"]) == ("unfinished", None)
    process = start(*command(folder, out="cut"))
    wait_until(lambda: stored_runs(folder / "cut/towards_1.5"), process)
    process.kill()
    finish(process, -signal.SIGKILL)
    grsm_here(*command(folder, out="cut"))
    for point in found["points"]:
        assert_same_result(point["folder"].replace("/sweep/", "/cut/"), point["folder"])


def test_other_values_are_refused_with_the_command_that_reuses_the_sweep(swept):
    folder = swept[0]
    refusal = grsm_here(*command(folder, "--json", *sets(study__budget=8), bound="load=1.2,1.8"), expect=2).stderr
    found = json.loads(grsm_here(*shlex.split(refusal.splitlines()[-1])[1:]).stdout)
    assert (found["reused"], found["spent"]) == (57, 8)
    assert [sum(point["x"].values()) for point in found["points"]] == pytest.approx([1.2, 1.8], abs=0.1)
    assert "study.seed was 1" in grsm_here(*command(folder, *sets(study__seed=2)), expect=2).stderr


def test_a_value_that_cannot_be_met_is_marked_and_the_rest_are_answered(tmp_path):
    write_study(tmp_path, study=AUTO)
    found = json.loads(grsm_here(*command(tmp_path, "--json", *sets(study__budget=24), bound="load=-9,2")).stdout)
    assert [point["state"] for point in found["points"]] == ["infeasible", "finished"]


@pytest.mark.parametrize(
    ("bound", "flags", "message"),
    [
        ("lod=1,2", [], "no constraint on lod. Did you mean"),
        ("load=0,5,0,6", [], "has 0 twice"),
        ("load=1,nan", [], "'nan' is not a number"),
        ("load=1", [], "needs from 2"),
        ("load>=1,3", [], "leave no room"),
        ("load=1,2", sets(objective__constraints='["0 <= load <= 2"]'), "To say which moves"),
        ("load=1,2", sets(study__budget=6), "must be at least 7"),
        ("load=1,2", sets(method__name="grsm"), 'only "auto"'),
        ("load=1,2", ["--reuse", "absent"], "no folder or file"),
    ],
)
def test_a_mistake_is_named_before_a_folder_is_made(tmp_path, bound, flags, message):
    write_study(tmp_path, study=AUTO)
    assert message in grsm_here(*command(tmp_path, *flags, bound=bound), expect=2).stderr
    assert not (tmp_path / "sweep").exists()


def test_a_studys_folder_is_not_taken_for_a_sweep(swept):
    folder = swept[0]
    shutil.copytree(folder / "sweep/at_1.0", folder / "study")
    assert "holds a study, not a sweep" in grsm_here(*command(folder, out="study"), expect=2).stderr
