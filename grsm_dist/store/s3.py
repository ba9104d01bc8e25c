"""A study folder in an S3 bucket. An object appears whole or not at all, so nothing needs a hidden name."""

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyarrow import fs

from grsm_dist.errors import InputError
from grsm_dist.store.files import LOCK, refusal
from grsm_dist.store.lease import Lease, is_held

_SILENCE_SECONDS = 5
"""For each of three attempts at a request."""
_READS = 50
_MENDS = {
    "NO_SUCH_BUCKET": "The bucket does not exist. Check its name, or create it",
    "NETWORK_CONNECTION": "The server does not answer. Check the network and AWS_ENDPOINT_URL",
    "ACCESS_DENIED|INVALID_ACCESS_KEY|SIGNATURE|status 40[13]": (
        "Access is denied. Check the AWS credentials, and that they may list, read, write and delete there"
    ),
}


class S3Files:
    """Nothing is contacted before the first operation."""

    def __init__(self, location: str) -> None:
        self.location = location
        root = location.partition("://")[2].rstrip("/")
        bucket, *key = root.split("/")
        if not re.fullmatch(r"[\w.-]+", bucket, re.ASCII) or {"", ".", ".."} & set(key) or not root.isprintable():
            raise InputError(f"{location}: write an S3 folder as s3://bucket/key, with no empty, . or .. part")
        self.absolute = f"s3://{root}"
        self._objects = _Objects(root)
        self._claims = _Objects(f"{root}/{LOCK}", self._objects)
        self._lease: Lease | None = None

    def read(self, name: str) -> bytes:
        return self._objects.read(name)

    def write(self, name: str, data: bytes) -> None:
        self._confirm_lock()
        self._objects.write(name, data)

    def remove(self, name: str) -> None:
        self._confirm_lock()
        self._objects.remove(name)

    def sizes(self, folder: str) -> dict[str, int]:
        return {entry.base_name: entry.size or 0 for entry in self._objects.entries(folder)}

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        lease = Lease(self._claims)
        if not lease.take():
            raise refusal(self.location)
        self._lease = lease
        try:
            with lease.kept():
                yield
        finally:
            self._lease = None

    def is_locked(self) -> bool:
        return is_held(self._claims)

    def _confirm_lock(self) -> None:
        if self._lease is not None:
            self._lease.confirm()


class _Objects:
    """The objects under one prefix."""

    def __init__(self, root: str, parent: "_Objects | None" = None) -> None:
        self._root, self._parent = root, parent

    @cached_property
    def _client(self) -> Any:
        return self._parent._client if self._parent else _connect(self._root.partition("/")[0])

    def read(self, name: str) -> bytes:
        # Arrow asks for the size and then for that many bytes, and the object can be replaced or removed in between.
        path = f"{self._root}/{name}"
        with _explained():
            for _ in range(_READS):
                with self._client.open_input_file(path) as file:
                    try:
                        data = bytes(file.read())
                    except OSError:
                        if file.size() == self._client.get_file_info(path).size:
                            raise
                    else:
                        if file.size() == len(data) == self._client.get_file_info(path).size:
                            return data
            raise OSError(errno.EAGAIN, f"{name} keeps changing")

    def write(self, name: str, data: bytes) -> None:
        def upload() -> None:
            with _explained(), self._client.open_output_stream(f"{self._root}/{name}", compression=None) as file:
                file.write(data)

        # Closing the stream publishes whatever it holds, so Ctrl-C must not come between opening and writing.
        with ThreadPoolExecutor(1) as other_thread:
            other_thread.submit(upload).result()

    def remove(self, name: str) -> None:
        with _explained(), contextlib.suppress(FileNotFoundError):
            self._client.delete_file(f"{self._root}/{name}")

    def entries(self, folder: str) -> list[Any]:
        with _explained():
            selector = fs.FileSelector(f"{self._root}/{folder}".rstrip("/"), allow_not_found=True)
            return list(self._client.get_file_info(selector))

    def times(self) -> dict[str, float]:
        return {entry.base_name: entry.mtime_ns / 1e9 for entry in self.entries("") if entry.is_file}


def _connect(bucket: str) -> Any:
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    options: dict[str, Any] = {
        "region": region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket)),
        "connect_timeout": _SILENCE_SECONDS,
        "request_timeout": _SILENCE_SECONDS,
        "background_writes": False,
    }
    if endpoint:
        scheme, _, host = endpoint.rstrip("/").rpartition("://")
        options |= {"scheme": scheme or "https", "endpoint_override": host}
    if authorities := os.environ.get("AWS_CA_BUNDLE"):
        options["tls_ca_file_path"] = authorities
    try:
        return fs.S3FileSystem(**options, allow_delayed_open=True)
    except TypeError:  # An older Arrow, which spends three requests on every write.
        options.pop("tls_ca_file_path", None)
        return fs.S3FileSystem(**options)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise
    except (OSError, pa.ArrowException) as error:
        said = " ".join(str(error).split())
        mend = next((mend for signs, mend in _MENDS.items() if re.search(signs, said)), None)
        raise OSError(errno.EIO, f"{mend} ({said})" if mend else said) from error
