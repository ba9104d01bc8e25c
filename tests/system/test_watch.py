"""`--watch`, as a process of its own, on a folder and in a bucket."""

import signal

import psutil
import pytest

from tests.support.studies import finish, start, wait_until
from tests.support.watched import held_study


@pytest.mark.parametrize("storage", ["folder", "s3"])
def test_status_follows_a_study_to_its_end_and_opens_no_port(storage, tmp_path, request):
    out = tmp_path / "study"
    if storage == "s3":
        request.getfixturevalue("s3")
        out = "s3://studies/watched"
    with held_study(tmp_path, out) as go_on:
        watcher = start("status", out, "--watch")
        try:
            assert "Running: 0 of 3 macro-replicates ended, 12 runs made." in watcher.stdout.readline()
            sockets = psutil.Process(watcher.pid).net_connections("all")
            assert [own for own in sockets if own.status == psutil.CONN_LISTEN] == []
            go_on()
        except BaseException:
            watcher.kill()
            raise
        assert "Finished: 3 of 3" in finish(watcher).stdout.split("-" * 40)[-1]


def test_ctrl_c_leaves_a_page_that_does_not_claim_to_follow(tmp_path):
    page = tmp_path / "study" / "report.html"
    with held_study(tmp_path, tmp_path / "study") as go_on:
        watcher = start("report", tmp_path / "study", "--watch")
        try:
            assert "Following the study" in watcher.stderr.readline()
            wait_until(page.exists, watcher)
            assert 'http-equiv="refresh"' in page.read_text()
        finally:
            watcher.send_signal(signal.SIGINT)
        finish(watcher, expect=130)
        assert 'http-equiv="refresh"' not in page.read_text()
        assert "was still running when this page was made" in page.read_text()
        go_on()
