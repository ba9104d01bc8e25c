"""Command simulators, as real programs."""

import json
import shutil
import venv

import pytest

from grsm_dist import Study
from grsm_dist.driver.request import from_file
from grsm_dist.execution.inline import local_runs
from grsm_dist.simulators.run_folder import MAX_KEPT_BYTES
from tests.support.processes import Family
from tests.support.studies import grsm, grsm_here, sets

STUDY = """
[study]
budget = 1
postreplicates = 3
[inputs]
a = { start = 0.30000000000000004 }
[objective]
minimize = "cost"
[method]
name = "none"
[simulator]
retries = 0
"""


def write(folder, script="", **simulator):
    folder.mkdir(exist_ok=True, parents=True)
    (folder / "model").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "model").chmod(0o755)
    keys = {"command": ["./model", "{a}", "{seed}"], **simulator}
    lines = [f"{key.replace('__', '.')} = {json.dumps(value)}" for key, value in keys.items()]
    (folder / "study.toml").write_text(STUDY + "\n".join(lines))
    return folder / "study.toml"


def attempt(study):
    request = from_file(study)
    with local_runs(request.plan.spec, request.code) as simulate:
        return simulate([0.5], 7).result


def test_a_deck_goes_in_and_files_come_out_on_a_cluster_with_no_shell(cluster, tmp_path):
    folder, label = tmp_path / 'l\'été "a b" $HOME', f"$(touch {tmp_path}/x); `touch {tmp_path}/x` * > y"
    script = """
        test ! -e "out put" || exit 9
        mkdir "out put"
        printf %s "$1" > "out put/label.txt"
        cat "in put/deck é" data/table > "out put/$2.txt"
        echo changed > data/table
        echo "cost = 99"
    """
    study = write(
        folder,
        script,
        command=["./model", "{label}", "{seed}"],
        templates=["in put/deck é"],
        files=["data/"],
        output="out put/{seed}.txt",
        keep=["out put/l*.txt", "absent"],
        params__label=label,
    )
    for name, text in {"in put/deck é": "cost = {a}\nseen = {seed}\n", "data/table": "n = 2.5D0\n"}.items():
        (folder / name).parent.mkdir()
        (folder / name).write_text(text)
    out = tmp_path / 'résultats d\'un "essai"'
    grsm("run", study, "--out", out, *cluster.flags, env=cluster.env)
    shutil.rmtree(folder)
    grsm_here("resume", out, "--inline", *sets(study__macroreplicates=2))

    runs = Study.open(out).runs
    assert len(runs) == 9
    assert (runs.y_cost == 0.1 + 0.2).all()
    assert (runs.y_seen == runs.seed).all()
    assert (runs.y_n == 2.5).all()
    assert [path.read_text() for path in out.glob("kept/*/*/out put/*")] == [label] * 9
    assert not (tmp_path / "x").exists()


def test_a_script_that_an_argument_names_travels_with_its_imports_and_its_environment_stays(tmp_path):
    study = write(tmp_path / "study", command=["env/bin/python", "../code/sim.py", "{a}"], keep=["*.py"])
    venv.create(tmp_path / "study/env", symlinks=True)
    next(tmp_path.glob("study/env/lib/*/site-packages")).joinpath("installed.py").touch()
    (tmp_path / "code").mkdir()
    (tmp_path / "code/sim.py").write_text("import sys, helper, installed\nprint(helper.SCALE * float(sys.argv[1]))")
    (tmp_path / "code/helper.py").write_text("SCALE = 4")
    assert attempt(study).outputs == {"cost": 2}


@pytest.mark.parametrize(
    ("script", "status", "words"),
    [
        ("echo 1; printf 'bad \\351 deck' >&2; exit 3", "exit_code", ["exit code 3", "bad \ufffd deck"]),
        ("ulimit -c 0; echo step 12; kill -SEGV $$", "crash", ["signal 11", "step 12"]),
        ("kill -KILL $$", "lost", ["killed from outside"]),
        ("echo all done", "bad_output", ["no output 'cost'", "all done"]),
    ],
)
def test_a_failed_run_keeps_its_files_and_the_tail_of_its_printing(tmp_path, script, status, words):
    result = attempt(write(tmp_path, f"echo so far > log; {script}", keep=["log"]))
    assert (result.status, result.kept) == (status, (("log", b"so far\n"),))
    assert all(word in result.error for word in words)


def test_an_old_output_file_is_never_taken_for_the_runs(tmp_path):
    study = write(tmp_path, "true", command=["./model", "out.txt"], output="out.txt", files=["."])
    (tmp_path / "out.txt").write_text("1")
    assert "wrote no file out.txt" in attempt(study).error


def test_what_a_command_leaves_running_is_neither_awaited_nor_left(tmp_path):
    with Family() as family:
        script = "cat; sleep 600 & (setsid sleep 600 &); trap 'trap \"\" TERM; kill 0' EXIT; echo 5"
        request = from_file(write(tmp_path, script, **{f"env__{key}": value for key, value in family.env.items()}))
        with local_runs(request.plan.spec, request.code) as simulate:
            assert simulate([0.5], 7).result.outputs == {"cost": 5}
            assert family.named("faulthandler")
            assert family.named("sleep 600") == []


def test_outputs_are_found_at_the_end_of_much_printing(tmp_path):
    assert attempt(
        write(tmp_path, "yes still going on with the work | head -c 9000000; echo; echo cost = 4")
    ).outputs == {"cost": 4}


def test_files_past_the_limit_are_named_and_cost_no_run(tmp_path):
    script = f"mkdir out; truncate -s {MAX_KEPT_BYTES + 1} out/big; mkfifo out/pipe; echo x > out/small; echo 1"
    result = attempt(write(tmp_path, script, keep=["out"]))
    assert result.status == "ok"
    assert dict(result.kept) == {
        "out/small": b"x\n",
        "not-kept.txt": b"out/big: a run may keep 1000 files and 64 MiB in all\n",
    }


def test_a_script_that_cannot_start_says_what_to_look_at(tmp_path):
    study = write(tmp_path)
    (tmp_path / "model").write_bytes(b"#!/bin/sh\r\necho 1\r\n")
    assert "Unix line ends" in attempt(study).error


@pytest.mark.parametrize(
    ("simulator", "words"),
    [
        ({"command": ["./modle"]}, "simulator.command: there is no program"),
        ({"command": ["./study.toml"]}, "chmod +x"),
        ({"command": ["no-such-program"]}, "there is no program 'no-such-program'"),
        ({"command": ["echo {a}"]}, "Give each argument as an item"),
        ({"command": ["echo 1"]}, "Give each argument as an item"),
        ({"command": ["./model", "{sead}"]}, "Did you mean seed?"),
        ({"templates": ["deck"]}, "simulator.templates: there is no file"),
    ],
)
def test_a_mistake_in_a_command_is_refused_before_any_run(tmp_path, simulator, words):
    done = grsm_here("run", write(tmp_path, **simulator), "--out", tmp_path / "out", expect=2)
    assert words in done.stderr


@pytest.mark.parametrize(
    "change",
    [{"script": "echo 2"}, {"command": ["./model", "{a}"]}, {"output": "out"}],
    ids=["program", "arguments", "output"],
)
def test_a_changed_command_is_a_changed_simulator(tmp_path, change):
    flags = ["--out", tmp_path / "out", "--inline"]
    grsm_here("run", write(tmp_path, "echo 1"), *flags)
    assert (
        "--accept-changes"
        in grsm_here("run", write(tmp_path, **{"script": "echo 1", **change}), *flags, expect=2).stderr
    )
