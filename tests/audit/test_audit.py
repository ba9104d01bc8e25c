"""`grsm audit` passes honest folders, and finds each way of changing one."""

import hashlib
import json
import math
import shutil

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy

from grsm_dist import Study, minimize
from grsm_dist.methods.grsm import Grsm
from grsm_dist.methods.version import MethodVersion
from tests.support.studies import SIMULATOR, grsm_here, sets, write_study

# Says when it is loaded, so that a test can tell whether the folder's code ran.
TELLING = SIMULATOR + "\nif os.environ.get('LOADED'):\n    open(os.environ['LOADED'], 'w').close()\n"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audit")
    grsm_here("run", write_study(folder, TELLING), "--out", folder / "out", "--inline")
    return folder / "out"


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def audit(folder, *flags, expect=0):
    return json.loads(grsm_here("audit", folder, "--json", *flags, expect=expect).stdout)


def findings(folder, *flags):
    return "\n".join(f"{found['kind']}: {found['text']}" for found in audit(folder, *flags, expect=1)["findings"])


def rewrite(folder, table, change, rename=True, reseal=True):
    """Changes a table's rows, and covers the traces: the checksum in the part's name, and that name in study.json."""
    (part,) = (folder / table).glob("*.parquet")
    schema = pq.read_schema(part)
    pq.write_table(pa.Table.from_pandas(change(pd.read_parquet(part)), schema, preserve_index=False), part)
    if rename:
        name = f"{part.name.rpartition('-')[0]}-{hashlib.sha256(part.read_bytes()).hexdigest()[:16]}.parquet"
        part.rename(part.with_name(name))
        if reseal:
            edit(folder / "study.json", part.name, name)


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def setting(where, column, value):
    def change(rows):
        index = rows.query(where).index[0]
        rows.loc[index, column] = value(rows.loc[index, column])
        return rows

    return change


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_an_honest_folder_passes_unchanged_and_its_code_runs_only_on_request(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("LOADED", str(tmp_path / "loaded"))
    before, study = contents(folder), Study.open(folder)
    found = audit(folder)
    assert (found["ok"], found["iterations"], found["solutions"]) == (True, len(study.iterations), 3)
    assert not (tmp_path / "loaded").exists()
    assert audit(folder, "--rerun", 1000)["rerun"] == len(study.runs)
    assert (tmp_path / "loaded").exists()
    assert contents(folder) == before


def test_the_tests_own_rewriting_changes_nothing_by_itself(folder):
    for table in ("runs", "iterations", "solutions"):
        rewrite(folder, table, lambda rows: rows)
    assert audit(folder)["ok"]


def test_an_extended_study_passes(folder):
    grsm_here("resume", folder, "--inline", *sets(study__budget=40, study__macroreplicates=4, simulator__retries=5))
    assert "study.budget was 20 and is now 40" in grsm_here("audit", folder).stdout


def test_a_study_with_checkpoints_and_an_optimality_test_passes(tmp_path):
    flags = sets(study__checkpoints=3, kkt__test="wald")
    grsm_here("run", write_study(tmp_path), "--out", tmp_path / "out", "--inline", *flags)
    assert audit(tmp_path / "out")["solutions"] == 3
    rewrite(tmp_path / "out", "solutions", setting("macroreplicate == 0", "verdict", lambda word: word + "!"))
    assert "For verdict" in findings(tmp_path / "out")


def test_an_interrupted_closure_passes_and_so_does_a_search_that_diverged(tmp_path):
    calls = []

    def simulate(x, seed):
        calls.append(seed)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return (x["a"] - 1) ** 2 + (x["b"] - 1) ** 2 + math.sin(seed) / 10

    def go():
        inputs = {name: {"start": 3, "low": -5, "high": 5} for name in "ab"}
        return minimize(simulate, inputs, budget=30, method="grsm", out=tmp_path, inline=True, progress=False)

    with pytest.raises(KeyboardInterrupt):
        go()
    assert (audit(tmp_path)["state"], audit(tmp_path)["attempts"]) == ("interrupted", 2)
    # As if the first driver had done its arithmetic with another library.
    rewrite(tmp_path, "runs", setting("run == 1", "x_a", lambda x: x + 1e-9))
    assert "diverged" in set(go().iterations.decision)
    assert "could not repeat" in " ".join(audit(tmp_path)["notes"])
    assert "Leave out --rerun" in grsm_here("audit", tmp_path, "--rerun", 1, expect=2).stderr


DESIGN = "macroreplicate == 1 and run == 1"
FRESH = "macroreplicate == 1 and purpose == 'postreplicate'"
FORGERIES = {
    "output": ("runs", setting(DESIGN, "y_cost", lambda y: y + 1e-6), "decision: macro-replicate 1: iteration 0"),
    "input": ("runs", setting(DESIGN, "x_a", lambda x: x + 1e-9), "iteration 0 asks for other runs"),
    "seed": ("runs", setting(FRESH, "seed", lambda seed: seed + 1), "which the study's seed does not give it"),
    "status": ("runs", setting(FRESH, "status", lambda _: "timeout"), "solution: macro-replicate 1"),
    "no value": ("runs", setting(DESIGN, "y_load", lambda _: None), "run 1 is marked ok, and lacks an output"),
    "no point": ("runs", setting(DESIGN, "x_a", lambda _: None), "runs has no x_a in 1 of its rows"),
    "fresh run": ("runs", setting(FRESH, "y_cost", lambda y: y - 0.001), "its fresh runs. For y_cost"),
    "dropped run": ("runs", lambda rows: rows.drop(rows.query(DESIGN).index), "iteration 0 needs run 1"),
    "no confirmation": ("runs", lambda rows: rows[rows.purpose != "confirmation"], "confirmation of its point needs"),
    "doubled run": ("runs", lambda rows: pd.concat([rows, rows.query(DESIGN)]), "run 1 is stored twice"),
    "incumbent": ("iterations", setting("iteration == 1", "x_b", lambda x: x + 0.5), "iteration 1 does not follow"),
    "state": ("iterations", setting("iteration == 0", "state", lambda _: Grsm.version.stamp("{}")), "For state"),
    "dropped iteration": ("iterations", lambda rows: rows[rows.iteration != 1], "iteration 1 is missing"),
    "no iterations": ("iterations", lambda rows: rows[rows.macroreplicate != 2], "macro-replicate 2: 0 of its"),
    "answer": ("solutions", setting("macroreplicate == 2", "y_cost", lambda y: y - 1), "2: its solution does not"),
    "dropped answer": ("solutions", lambda rows: rows[1:], "only 2 of its 3 macro-replicates"),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_change_whose_traces_were_covered_is_found_by_replay(folder, forgery):
    table, change, words = FORGERIES[forgery]
    rewrite(folder, table, change)
    assert words in findings(folder)


def test_a_part_that_was_rewritten_in_place_is_found_and_the_change_located(folder):
    rewrite(folder, "runs", FORGERIES["output"][1], rename=False)
    first, second = findings(folder).splitlines()
    assert "is damaged" in first
    assert "macro-replicate 1: iteration 0" in second


def test_a_value_that_nothing_is_derived_from_is_found_by_the_parts_name_or_by_a_rerun(folder, tmp_path):
    change, other = setting("purpose == 'confirmation'", "y_cost", lambda y: y - 1), tmp_path / "other"
    rewrite(shutil.copytree(folder, other), "runs", change, reseal=False)
    assert "was not written by the study" in findings(other)
    rewrite(folder, "runs", change)
    assert findings(folder, "--rerun", 1000).count("rerun: ") == 1


@pytest.mark.parametrize("table", ["runs", "iterations", "solutions"])
def test_a_cut_or_missing_part_is_found_and_resuming_mends_it(folder, table):
    (part,) = (folder / table).glob("*.parquet")
    part.write_bytes(part.read_bytes()[:-20])
    assert f"{table}/{part.name} is damaged" in findings(folder)
    part.unlink()
    assert f"{table}/{part.name} is missing" in findings(folder)
    with pytest.warns(UserWarning, match=f"{table}/{part.name} is missing"):
        assert "is missing" in Study.open(folder)._repr_html_()
    grsm_here("resume", folder, "--inline")
    assert audit(folder)["ok"]


def test_a_foreign_file_in_a_table_is_found(folder):
    shutil.copy(next((folder / "runs").glob("*.parquet")), folder / "runs/extra.parquet")
    (folder / "runs/.DS_Store").touch()
    assert findings(folder) == "part: runs/extra.parquet is no part of the study, and pandas would read it in"


def test_changed_code_is_found_and_is_not_run(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("LOADED", str(tmp_path / "loaded"))
    (source,) = folder.glob("simulator/*/sim.py")
    before = hashlib.sha256(source.read_bytes()).hexdigest()
    edit(source, "0.02", "0.03")
    source.with_name("random.py").touch()
    found = findings(folder, "--rerun", 1)
    assert "sim.py is missing or was changed" in found
    assert "random.py was added" in found
    edit(folder / "study.json", before, hashlib.sha256(source.read_bytes()).hexdigest())
    assert "were both changed" in findings(folder, "--rerun", 1)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("old", "new"), [("load <= 2", "load <= 3"), ('"seed": 1', '"seed": 2'), ('"budget": 20', '"budget": 10')]
)
def test_a_changed_study_is_found(folder, old, new):
    edit(folder / "study.json", old, new)
    assert "the audit failed" in grsm_here("audit", folder, expect=1).stdout


def test_a_rerun_finds_a_simulator_that_ignores_its_seed(tmp_path):
    unseeded = SIMULATOR.replace("random.Random(seed)", "random.Random()")
    grsm_here("run", write_study(tmp_path, unseeded), "--out", tmp_path / "out", "--inline")
    assert audit(tmp_path / "out")["ok"]
    assert "Of 5 runs simulated again, 0 gave" in grsm_here("audit", tmp_path / "out", "--rerun", 5, expect=1).stdout


def test_last_bits_are_a_note(folder):
    rewrite(folder, "iterations", setting("iteration == 0", "y_cost", lambda y: y * (1 + 1e-14)))
    rewrite(folder, "solutions", setting("macroreplicate == 0", "se_cost", lambda se: se * (1 - 1e-14)))
    assert "the same but for rounding: 2." in " ".join(audit(folder)["notes"])


def made_with_another_scipy(folder):
    edit(folder / "study.json", f'"scipy": "{scipy.__version__}"', '"scipy": "1.0"')


def test_the_error_of_a_quantile_is_allowed_for_only_under_another_scipy(folder):
    rewrite(folder, "iterations", setting("iteration == 0", "y_cost", lambda y: y * (1 + 1e-10)))
    assert "For y_cost" in findings(folder)
    made_with_another_scipy(folder)
    assert "The study ran with scipy 1.0" in " ".join(audit(folder)["notes"])


@pytest.mark.parametrize(("shift", "passes"), [(1e-5, True), (0.05, False)])
def test_a_solvers_precision_is_allowed_for_and_hides_no_altered_run_or_decision(tmp_path, shift, passes):
    folder = tmp_path / "out"
    grsm_here("run", write_study(tmp_path), "--out", folder, "--inline", *sets(method__name="auto", study__budget=40))
    made_with_another_scipy(folder)
    rewrite(folder, "iterations", setting("iteration == 5", "x_a", lambda x: x + shift))
    assert audit(folder, expect=int(not passes))["ok"] == passes
    rewrite(folder, "runs", FORGERIES["output"][1])
    assert "macro-replicate 1: iteration 0" in findings(folder)


@pytest.fixture
def newer_grsm(monkeypatch):
    monkeypatch.setattr(Grsm, "version", MethodVersion((*Grsm.version.earlier_releases, "abc1234")))


def test_an_older_version_of_a_method_passes_with_a_note_and_goes_on_from_its_runs(folder, newer_grsm, monkeypatch):
    before = Study.open(folder)
    found = audit(folder)
    assert (found["iterations"], found["solutions"]) == (0, 3)
    assert f"of version {Grsm.version.number - 1} of grsm" in found["notes"][0]
    assert "Release abc1234 replays them" in found["notes"][0]
    grsm_here("resume", folder, "--inline", *sets(study__budget=40))
    after = Study.open(folder)
    assert len(after.runs.merge(before.runs)) == len(before.runs)
    assert audit(folder)["iterations"] == len(after.iterations) - len(before.iterations) > 0

    monkeypatch.undo()
    assert "Upgrade grsm-dist" in findings(folder)
    assert "pgrade" in grsm_here("resume", folder, "--inline", *sets(study__budget=50), expect=2).stderr


@pytest.mark.parametrize("forgery", ["seed", "fresh run", "dropped run", "doubled run", "dropped iteration", "answer"])
def test_what_needs_no_old_arithmetic_is_still_found(folder, newer_grsm, forgery):
    rewrite(folder, *FORGERIES[forgery][:2])
    assert findings(folder)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows, own: rows.drop(rows[own].index[-1]), "the verification of its point needs run"),
        (lambda rows, own: rows.assign(x_a=rows.x_a.mask(own, rows.x_a - 0.1)), "its verification does not follow"),
    ],
    ids=["dropped run", "other point"],
)
def test_a_changed_verification_is_found(tmp_path, change, words):
    worse_when_fresh = SIMULATOR.replace("def simulate", "calls = iter(range(999))\n\ndef simulate").replace(
        '"load": x', '"load": 1.5 * (next(calls) >= 20) + x'
    )
    folder, flags = tmp_path / "out", sets(study__macroreplicates=1, study__verify=200)
    grsm_here("run", write_study(tmp_path, worse_when_fresh), "--out", folder, "--inline", *flags)
    best = Study.open(folder).best
    assert best.verified
    assert best.verification.moved_from
    assert audit(folder)["ok"]
    rewrite(folder, "runs", lambda rows: change(rows, (rows.purpose == "verification") & (rows.x_a == best.x["a"])))
    assert words in findings(folder)
