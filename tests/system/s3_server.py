"""An S3 server: moto, in a process of its own."""

import contextlib
import os
import sys

import pytest

from tests.support.studies import wait_until
from tests.system.servers import free_port, is_listening, serving


@contextlib.contextmanager
def s3_server(folder):
    """Gives a boto3 client, through which a test sees the bucket without our code."""
    pytest.importorskip("moto")
    boto3 = pytest.importorskip("boto3")
    port = free_port()
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "secret-of-the-tests",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in variables.items():
            patch.setenv(name, value)
        with serving([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], folder / "log") as process:
            wait_until(lambda: is_listening(port), process)
            client = boto3.session.Session().client("s3")
            client.create_bucket(Bucket="studies")
            yield client
