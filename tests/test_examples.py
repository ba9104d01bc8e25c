"""Every example study runs, with one search each."""

import json
import tomllib

import pytest

from tests.support.studies import ROOT, grsm_here, sets

# This one needs its simulator compiled first, which `tests/workers/test_mm1.py` does.
EXAMPLES = sorted(set((ROOT / "examples").glob("*.toml")) - {ROOT / "examples" / "mm1.toml"})


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_the_example_runs_to_an_answer(example, tmp_path):
    command = "kkt" if example.stem == "kkt" else "run"
    flags = ["--out", tmp_path, "--inline", "--json", *sets(study__macroreplicates=1)]
    summary = json.loads(grsm_here(command, example, *flags).stdout)
    assert (summary["state"], summary["failed_runs"]) == ("finished", 0)
    assert list(summary["best"]["x"]) == list(tomllib.loads(example.read_text())["inputs"])
