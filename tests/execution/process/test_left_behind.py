"""No process of a study outlives a timeout, or its driver."""

import signal

import pytest

from grsm_dist import Study
from tests.support.processes import Family
from tests.support.stopping import HANGS_ONCE, assert_nothing_outlives_the_driver, begin
from tests.support.studies import finish, sets, wait_until


@pytest.mark.parametrize(
    ("backend", "kind", "number"),
    [
        ("embedded", "function", signal.SIGINT),
        ("embedded", "command", signal.SIGKILL),
        ("cluster", "command", signal.SIGTERM),
        ("cluster", "function", signal.SIGKILL),
        ("inline", "command", signal.SIGKILL),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_nothing_outlives_the_driver(request, tmp_path, backend, kind, number):
    cluster = request.getfixturevalue("cluster") if backend == "cluster" else None
    assert_nothing_outlives_the_driver(tmp_path, backend, kind, number, cluster)


@pytest.mark.parametrize("kind", ["function", "command"])
def test_a_timeout_ends_the_whole_tree_and_the_study_goes_on(cluster, tmp_path, kind):
    settings = sets(simulator__timeout=2, simulator__retries=100, simulator__keep='["log.txt"]')
    small = sets(study__macroreplicates=1, study__postreplicates=0, study__budget=8)
    with Family() as family:
        driver = begin(
            tmp_path, HANGS_ONCE, kind, family, [*cluster.flags, "--workers", 1, *settings, *small], cluster.env
        )
        wait_until((tmp_path / "started.retried").exists, driver)
        assert family.named("sleep 600") == [], "the retry began while the hung run's processes lived"
        (tmp_path / "started.go").touch()
        finish(driver)
        family.assert_gone()
    runs = Study.open(tmp_path / "out").runs
    first = runs[runs.run == 0]
    assert set(first.status.iloc[:-1]) == {"timeout"}
    assert first.status.iloc[-1] == "ok"
    assert first.seed.nunique() == 1
    (hung,) = first[first.error.str.contains("stuck in the solver", na=False)].attempt
    assert (tmp_path / f"out/kept/0/0-{hung}/log.txt").read_text() == "so far so good"
