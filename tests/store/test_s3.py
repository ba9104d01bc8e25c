"""What needs no S3 server. The tests on one are in tests/system."""

import socket

import pytest

from tests.support.studies import grsm_here


@pytest.fixture
def closed_port():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield unheard.getsockname()[1]


def test_arrow_takes_all_our_options_and_a_server_that_is_not_there_is_named(closed_port, tmp_path, monkeypatch):
    (tmp_path / "authority.crt").touch()
    variables = {
        "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{closed_port}",
        "AWS_CA_BUNDLE": str(tmp_path / "authority.crt"),
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_EC2_METADATA_DISABLED": "true",
        "GRSM_STORAGE_WAIT": "0",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert "The server does not answer" in grsm_here("status", "s3://studies/study", expect=1).stderr
