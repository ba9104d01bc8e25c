"""An S3 server, MinIO, and a relay before it that can be made to fail as S3 and networks do."""

import contextlib
import http.client
import os
import shutil
import ssl
import threading
import time
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.studies import wait_until
from tests.system.servers import free_port, serving

KEY, SECRET = "testing", "secret-of-the-tests"
FAULTS = ("slow down", "bad gateway", "hung up", "silent", "answer lost")
_ERRORS = {"slow down": (503, "SlowDown"), "internal": (500, "InternalError"), "full": (507, "XMinioStorageFull")}


@contextlib.contextmanager
def s3_server(folder, region="us-east-1", authority=None):
    """Gives a boto3 client, through which a test sees the bucket `studies` without our code.

    This process and those that it starts are pointed at the server. With `authority`, the path of public.crt in
    `folder`/certs, it speaks TLS.
    """
    if not shutil.which("minio"):
        pytest.skip("minio is not on the PATH. It is minio-server on conda-forge")
    boto3 = pytest.importorskip("boto3")
    address = f"127.0.0.1:{free_port()}"
    endpoint = f"{'https' if authority else 'http'}://{address}"
    variables = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": region,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    settings = {"ROOT_USER": KEY, "ROOT_PASSWORD": SECRET, "SITE_REGION": region, "UPDATE": "off", "BROWSER": "off"}
    env = {name: value for name, value in os.environ.items() if not name.startswith("MINIO_")}
    env |= {f"MINIO_{name}": value for name, value in settings.items()} | {"HOME": str(folder)}
    command = ["minio", "server", folder / "data", "--address", address, "--certs-dir", folder / "certs"]
    with pytest.MonkeyPatch.context() as patch, serving(command, folder / "log", env=env) as process:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in variables.items():
            patch.setenv(name, value)
        wait_until(lambda: _is_ready(endpoint, authority), process)
        client = boto3.session.Session().client("s3", verify=authority and str(authority))
        client.create_bucket(Bucket="studies")
        yield client


def _is_ready(endpoint, authority):
    secure = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=authority))
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}), secure)
    with contextlib.suppress(OSError), direct.open(f"{endpoint}/minio/health/cluster", timeout=5):
        return True
    return False


class Relay(ThreadingHTTPServer):
    """Passes requests on, unless `fault` names what is to happen to them. It may be a function of the request."""

    def __init__(self, endpoint):
        super().__init__(("127.0.0.1", 0), _Passing)
        self.target = endpoint.removeprefix("http://")
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.fault = None
        self.failed = 0

    def handle_error(self, request, client_address):
        """A client that has given up is no news."""


@contextlib.contextmanager
def relay_to(endpoint):
    with Relay(endpoint) as relay:
        threading.Thread(target=relay.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield relay
        finally:
            relay.shutdown()


def outage(seconds, faults):
    """A relay's `fault`. It begins when runs are first written, and gives each of `faults` an equal share."""
    began = None

    def fault(request):
        nonlocal began
        if began is None and request.command == "PUT" and "/runs/" in request.path:
            began = time.monotonic()
        share = 1 if began is None else (time.monotonic() - began) / seconds
        return faults[int(share * len(faults))] if share < 1 else None

    return fault


class _Passing(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        body = self.body()
        fault = self.server.fault
        fault = fault(self) if callable(fault) else fault
        self.server.failed += bool(fault)
        if fault in (None, "answer lost"):
            with contextlib.closing(http.client.HTTPConnection(self.server.target)) as server:
                server.request(self.command, self.path, body, dict(self.headers))
                response = server.getresponse()
                answer = response.status, response.read(), dict(response.getheaders())
        if fault is None:
            self.answer(*answer)
        elif fault == "bad gateway":
            self.answer(502, b"<html><body>Bad Gateway</body></html>")
        elif fault in ("hung up", "silent", "answer lost"):
            self.close_connection = True
            if fault == "silent":
                self.rfile.read()  # Until the client gives up.
        else:
            status, code, *headers = _ERRORS.get(fault, fault)
            self.answer(status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode(), dict(headers))

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def body(self):
        """As it was sent, in chunks or whole."""
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        pieces, size = [], None
        while size != 0:
            line = self.rfile.readline()
            size = int(line, 16)
            pieces += [line, self.rfile.read(size + 2)]
        return b"".join(pieces)

    def answer(self, status, body, headers=()):
        self.send_response_only(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            if name != "Transfer-Encoding":
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def log_message(self, *_):
        pass
