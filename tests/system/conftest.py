"""Real servers on loopback. Where one is not installed its tests are skipped, unless GRSM_REQUIRE_SERVERS is set."""

import os

import pytest

from tests.support.studies import grsm_here, write_study
from tests.system.s3_server import s3_server


def _fail_if_skipped(report):
    if report.skipped and os.environ.get("GRSM_REQUIRE_SERVERS"):
        report.outcome = "failed"
        report.longrepr = f"GRSM_REQUIRE_SERVERS is set, so this may not be skipped: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    """A server with the bucket `studies`. This process and those that it starts are pointed at it."""
    with s3_server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture(scope="session")
def local_result(tmp_path_factory):
    """The folder of the tests' usual study, run in this process."""
    folder = tmp_path_factory.mktemp("local")
    grsm_here("run", write_study(folder), "--out", folder / "out", "--inline")
    return folder / "out"
