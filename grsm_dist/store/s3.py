"""A study folder in an S3 bucket."""

import contextlib
import errno
import os
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import pyarrow as pa
from pyarrow import fs

from grsm_dist.errors import InputError
from grsm_dist.store.lease import Lease, is_held
from grsm_dist.store.locks import LOCK

_SILENCE_SECONDS, _ATTEMPTS = 5, 2
"""Arrow's own attempts at a request are few, since it does not confirm the lock between them."""
_READS = 50
_ONE_REQUEST_BYTES = 5 * 2**20
"""Arrow may send an object of this size or more in pieces."""
_NO_BUCKET = "The bucket does not exist. Check its name, or create it"
_FAULTS = [
    (r"NO_SUCH_BUCKET|^Bucket '.*' not found", errno.ENXIO, _NO_BUCKET),
    (r"curlCode: (51|58|60|77)\b", errno.EPROTO, "The server's certificate is not trusted. Check AWS_CA_BUNDLE"),
    (r"curlCode: [13]\b", errno.EINVAL, "The address is not valid. Check AWS_ENDPOINT_URL"),
    (r"NETWORK_CONNECTION", errno.ECONNREFUSED, "The server does not answer. Check the network and AWS_ENDPOINT_URL"),
    (r"status 507|QuotaExceeded", errno.ENOSPC, "The bucket is full"),
    (
        r"SLOW_DOWN|THROTTLING|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|REQUEST_TIMEOUT|NO_SUCH_UPLOAD|IncompleteBody"
        r"|InternalError|SlowDown|status (408|409|429|499|5(?!01)\d\d)",
        errno.EAGAIN,
        "The server is busy or has a fault",
    ),
    (
        r"ACCESS_DENIED|INVALID_ACCESS_KEY|SIGNATURE|ExpiredToken|InvalidToken|status 40[13]",
        errno.EACCES,
        "Access is denied. Check the AWS credentials, and that they may list, read, write and delete there",
    ),
]
"""Arrow's words for a fault; the `errno`, which decides whether it is waited out; and our words. The first counts."""
_MAYBE_ELSEWHERE = r"status (301|307|400)"

T = TypeVar("T")


class S3Files:
    """Nothing is contacted before the first operation."""

    def __init__(self, location: str) -> None:
        root = location.partition("://")[2].rstrip("/")
        bucket, *key = root.split("/")
        if not re.fullmatch(r"[\w.-]+", bucket, re.ASCII) or {"", ".", ".."} & set(key) or not root.isprintable():
            raise InputError(f"{location}: write an S3 folder as s3://bucket/key, with no empty, . or .. part")
        self.absolute = f"s3://{root}"
        self._server = _Server(bucket)
        self._objects = _Objects(self._server, root)
        self._claims = _Objects(self._server, f"{root}/{LOCK}")

    def read(self, name: str) -> bytes:
        try:
            return self._objects.read(name)
        except FileNotFoundError:
            self._server.check_bucket()
            raise

    def write(self, name: str, data: bytes) -> None:
        self._objects.write(name, data)

    def remove(self, name: str) -> None:
        self._objects.remove(name)

    def sizes(self, folder: str) -> dict[str, int]:
        return {entry.base_name: entry.size or 0 for entry in self._objects.entries(folder)}

    def new_lock(self) -> Lease:
        return Lease(self._claims)

    def is_locked(self) -> bool:
        return is_held(self._claims)


class _Objects:
    """The objects under one prefix."""

    def __init__(self, server: "_Server", root: str) -> None:
        self._server, self._root = server, root

    def read(self, name: str) -> bytes:
        return self._server.ask(lambda client: _download(client, f"{self._root}/{name}"))

    def write(self, name: str, data: bytes) -> None:
        # Closing the stream publishes whatever it holds, so Ctrl-C must not come between opening and writing.
        with ThreadPoolExecutor(1) as other_thread:
            other_thread.submit(self._server.ask, lambda client: _upload(client, f"{self._root}/{name}", data)).result()

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._server.ask(lambda client: client.delete_file(f"{self._root}/{name}"))

    def entries(self, folder: str) -> list[Any]:
        selector = fs.FileSelector(f"{self._root}/{folder}".rstrip("/"), allow_not_found=True)
        return self._server.ask(lambda client: list(client.get_file_info(selector)))

    def times(self) -> dict[str, float]:
        return {entry.base_name: entry.mtime_ns / 1e9 for entry in self.entries("") if entry.is_file}


class _Server:
    """The server of one bucket. The user's region is only where the search for it begins."""

    def __init__(self, bucket: str) -> None:
        self._bucket = bucket
        self._client: Any = None
        self._checked = False

    def ask(self, request: Callable[[Any], T]) -> T:
        try:
            if self._client is None:
                self._client = _connect(os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"))
            try:
                return request(self._client)
            except OSError as error:
                if not (re.search(_MAYBE_ELSEWHERE, _signs(error)) and (region := self._other_region())):
                    raise
            self._client = _connect(region)
            return request(self._client)
        except FileNotFoundError:
            raise
        except (OSError, pa.ArrowException) as error:
            raise _explained(error) from error

    def check_bucket(self) -> None:
        """To Arrow, the objects of a missing bucket are merely missing."""
        if not self._checked:
            self._checked, missing = True, False
            with contextlib.suppress(OSError):  # Rights to a prefix need not reach so far.
                missing = self.ask(lambda client: client.get_file_info(self._bucket)).type == fs.FileType.NotFound
            if missing:
                self._checked = False
                raise OSError(errno.ENXIO, _NO_BUCKET)

    def _other_region(self) -> str | None:
        """Arrow follows no redirect, but on this one request it passes on where the server says that the bucket is."""
        try:
            self._client.get_file_info(self._bucket)
        except OSError as error:
            if named := re.search(r"the bucket is located in '([\w-]+)'", str(error)):
                return named[1]
            if _explained(error).errno in (errno.EAGAIN, errno.ECONNREFUSED):
                raise
        with contextlib.suppress(OSError):  # The error that led here says more.
            if not _endpoint() and (region := fs.resolve_s3_region(self._bucket)) != self._client.region:
                return str(region)
        return None


def _download(client: Any, path: str) -> bytes:
    # Arrow asks for the size and then for that many bytes, and the object can be replaced or removed in between.
    for _ in range(_READS):
        with client.open_input_file(path) as file:
            try:
                data = bytes(file.read())
            except OSError:
                if file.size() == client.get_file_info(path).size:
                    raise
            else:
                if file.size() == len(data) == client.get_file_info(path).size:
                    return data
    raise OSError(f"{path} keeps changing")


def _upload(client: Any, path: str, data: bytes) -> None:
    """An upload in pieces that fails can publish an empty or a short object, so it goes under a hidden name."""
    folder, _, name = path.rpartition("/")
    target = path if len(data) < _ONE_REQUEST_BYTES else f"{folder}/.{name}.writing"
    file = client.open_output_stream(target, compression=None)
    try:
        file.write(data)
    except OSError:
        with contextlib.suppress(OSError):  # Its error would hide the cause.
            file.close()
        raise
    file.close()
    if target != path:
        client.move(target, path)


def _endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


def _connect(region: str | None) -> Any:
    options: dict[str, Any] = {
        "region": region or "us-east-1",
        "connect_timeout": _SILENCE_SECONDS,
        "request_timeout": _SILENCE_SECONDS,
        "retry_strategy": fs.AwsStandardS3RetryStrategy(max_attempts=_ATTEMPTS),
        "background_writes": False,
        "allow_delayed_open": True,
    }
    if endpoint := _endpoint():
        scheme, _, host = endpoint.rstrip("/").rpartition("://")
        options |= {"scheme": scheme or "https", "endpoint_override": host}
    if authorities := os.environ.get("AWS_CA_BUNDLE"):
        options["tls_ca_file_path"] = os.path.expanduser(authorities)
    return fs.S3FileSystem(**options)


def _signs(error: Exception) -> str:
    """Arrow's message, less the part that holds the user's names."""
    return str(error).rpartition("AWS Error ")[2]


def _explained(error: Exception) -> OSError:
    said = " ".join(str(error).split())
    for signs, number, mend in _FAULTS:
        if re.search(signs, _signs(error)):
            return OSError(number, f"{mend} ({said})")
    return OSError(errno.EPROTO, said)
