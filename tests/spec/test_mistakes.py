"""Every kind of mistake in a study file gets one message that names the file, the key and the mend."""

import pytest

from tests.support.studies import STUDY, grsm_here, write_study

FUNCTION = 'function = "sim.py:simulate"'
A = "a = { start = -2, low = -4, high = 4 }"
CONSTRAINT = '"load <= 2"'

# What stands in the good file, what is put in its place, the key that is named, and words of the mend.
MISTAKES = [
    ("budget = 20", "budgit = 20", "study.budgit", "Did you mean budget?"),
    ("[study]", "[stody]", "stody", "Did you mean study?"),
    ("budget = 20", "budget = 20\ntimeout = 5", "study.timeout", "It belongs under [simulator]"),
    ("budget = 20", "", "study.budget", "is missing. Add it"),
    ("budget = 20", 'budget = "20"', "study.budget", "must be a number"),
    ("budget = 20", "budget = true", "study.budget", "must be a number"),
    ("budget = 20", "budget = 20.5", "study.budget", "must be a whole number"),
    ("budget = 20", "budget = 0", "study.budget", "greater than or equal to 1"),
    ("budget = 20", "budget = 1e12", "study.budget", "less than or equal to 100000000"),
    ("budget = 20", "budget = 2", "study.budget", "Raise it"),
    ("budget = 20", "budget = 20\nseed = -1", "study.seed", "greater than or equal to 0"),
    ("budget = 20", 'budget = 20\ndispatch = "run"', "study.dispatch", "'auto', 'runs' or 'macroreplicates'"),
    ("postreplicates = 4", "postreplicates = 0\ncheckpoints = 2", "study", "must be above 0"),
    ("budget = 20", "budget = = 20", "is not valid TOML", "line 3"),
    (FUNCTION, "", "simulator", "needs either function"),
    (FUNCTION, FUNCTION + '\ncommand = ["echo"]', "simulator", "needs either function"),
    (FUNCTION, 'function = "sim.py"', "simulator.function", '"file.py:name"'),
    (FUNCTION, 'function = "sin.py:simulate"', "simulator.function", "relative to the study file"),
    (FUNCTION, 'function = "sim.py:simulat"', "simulator.function", "Did you mean simulate?"),
    (FUNCTION, 'function = "nowhere.model:run"', "simulator.function", "no module 'nowhere'"),
    (FUNCTION, 'command = "./model --seed {seed}"', "simulator.command", 'Write ["./model", "--seed", "{seed}"]'),
    (FUNCTION, "command = []", "simulator.command", "must begin with the program"),
    (FUNCTION, 'command = ["echo", 5]', "simulator.command.1", "must be text in quotes"),
    (FUNCTION, 'command = ["echo", "{sead}"]', "simulator.command", "Did you mean seed?"),
    (FUNCTION, 'command = ["echo"]\nparams = { a = 1 }', "inputs.a", "Rename"),
    (FUNCTION, 'command = ["echo"]\noutput = "/tmp/out"', "simulator.output", "inside the run's own folder"),
    (FUNCTION, 'command = ["echo"]\noutput = "d"\ntemplates = "d"', "simulator", "another name"),
    (FUNCTION, FUNCTION + '\ntemplates = ["deck"]', "simulator", "templates goes with a command"),
    (FUNCTION, FUNCTION + '\nkeep = ["../log"]', "simulator.keep", "inside the run's own folder"),
    (FUNCTION, FUNCTION + '\nfiles = ["data/"]', "simulator.files", "relative to the study file"),
    (FUNCTION, FUNCTION + "\nparams = { day = 2024-01-02 }", "simulator.params.day", "must be a number, text"),
    (FUNCTION, FUNCTION + "\nenv = { N = 4 }", "simulator.env.N", "must be text in quotes"),
    (FUNCTION, FUNCTION + "\ntimeout = 0", "simulator.timeout", "greater than 0"),
    (FUNCTION, FUNCTION + "\ncpus = 1.5", "simulator.cpus", "a whole number, or a fraction"),
    (FUNCTION, FUNCTION + '\nmemory = "lots"', "simulator.memory", '"4 GiB"'),
    (FUNCTION, FUNCTION + "\nresources = { GPU = 1 }", "simulator.resources", "Set simulator.gpus"),
    (A, "a = 3", "inputs.a", "{ start = 1.0"),
    (A, "a = { low = 0 }", "inputs.a.start", "is missing"),
    (A, "a = { start = 1, lo = 0 }", "inputs.a.lo", "Did you mean low?"),
    (A, "a = { start = nan }", "inputs.a.start", "finite"),
    (A, "a = { start = 9, low = 0, high = 4 }", "inputs.a", "must lie between"),
    (A, "a = { start = 1, low = 2, high = 1 }", "inputs.a", "must not be above"),
    (A, "a = { start = 1, step = -1 }", "inputs.a.step", "greater than 0"),
    (A, "a = { start = 1e20, step = 1 }", "inputs.a", "Give another"),
    (A, "\n".join(f"a{i} = {{ start = 1 }}" for i in range(200)), "inputs", "the limit is 200"),
    ('minimize = "cost"', "", "objective", "needs either minimize"),
    ('minimize = "cost"', 'minimise = "cost"', "objective.minimise", "Did you mean minimize?"),
    (CONSTRAINT, '"load == 2"', "objective.constraints", "give it a range"),
    (CONSTRAINT, '"load <= 2", "load >= 3"', "objective.constraints", "Widen the range"),
    (CONSTRAINT, ", ".join(f'"y{i} <= 1"' for i in range(1001)), "objective.constraints", "the limit is"),
    (CONSTRAINT, ", ".join(f'"y{i} <= 1"' for i in range(1000)), "objective", "the limit is 1000"),
    ('name = "grsm"', 'name = "gsrm"', "method.name", "Did you mean grsm?"),
    ('name = "grsm"', 'name = "grsm"\nzzz = 1', "method.zzz", "unknown key"),
    ('name = "grsm"', 'name = "grsm"\n[kkt]\nalpha = 2', "kkt.alpha", "less than"),
]


@pytest.mark.parametrize(("good", "bad", "key", "mend"), MISTAKES, ids=[f"{m[2]} {m[3]}" for m in MISTAKES])
def test_the_message_names_file_key_and_mend(tmp_path, good, bad, key, mend):
    assert good in STUDY
    study = write_study(tmp_path, study=STUDY.replace(good, bad))
    done = grsm_here("run", study, "--out", tmp_path / "out", "--inline", expect=2)
    assert done.stderr.startswith(f"Error: {study}: {key}: ")
    assert mend in done.stderr
    assert done.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_a_file_that_cannot_be_read(tmp_path, name):
    assert "cannot be read" in grsm_here("check", tmp_path / name, expect=2).stderr
