"""Every example study runs, with one search each."""

import json
import tomllib

import pytest

from tests.support.studies import ROOT, grsm_here, sets

RUN_BY_THEIR_WORKERS_TESTS = {"mm1", "production_line", "water_mains", "repair_shop", "ripple_filter", "merge_light"}
EXAMPLES = sorted(path for path in (ROOT / "examples").glob("*.toml") if path.stem not in RUN_BY_THEIR_WORKERS_TESTS)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_the_example_runs_to_an_answer(example, tmp_path):
    command = "kkt" if example.stem == "kkt" else "run"
    flags = ["--out", tmp_path, "--inline", "--json", *sets(study__macroreplicates=1)]
    summary = json.loads(grsm_here(command, example, *flags).stdout)
    assert (summary["state"], summary["failed_runs"]) == ("finished", 0)
    assert list(summary["best"]["x"]) == list(tomllib.loads(example.read_text())["inputs"])
