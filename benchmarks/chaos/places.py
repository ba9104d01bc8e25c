"""The two places where the study lives in turn, and what can go wrong with each."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

from pyarrow import fs

from tests.system.s3_server import relay_to, s3_server

_PRIVATELY = ["unshare", "--map-root-user", "--mount"]
_MOUNT = 'mount -t tmpfs -o size=64m chaos "$0" && echo mounted && read -r _'


class Disk:
    """`location` is for the driver. `system` and `path` show the folder with none of our code, and no fault."""

    def __init__(self, top):
        self.location = self.path = str(top / "study")
        self.system = fs.LocalFileSystem()
        self.env = {}
        self._filler = top / "filler"

    def fail(self, how):
        with contextlib.suppress(OSError), self._filler.open("wb", buffering=0) as file:
            while True:
                file.write(bytes(2**20))

    def mend(self):
        self._filler.unlink()


class Bucket:
    def __init__(self, relay):
        self.path = "studies/chaos"
        self.location = f"s3://{self.path}"
        self.system = fs.S3FileSystem(endpoint_override=relay.target, scheme="http", region="us-east-1")
        self.env = {"AWS_ENDPOINT_URL": relay.url}
        self._relay = relay

    def fail(self, how):
        self._relay.fault = how

    def mend(self):
        self._relay.fault = None


def what_is_missing():
    """Why this machine cannot hold a campaign, if it cannot."""
    if not shutil.which("minio"):
        return "minio is not on the PATH. It is minio-server on conda-forge"
    if not shutil.which("unshare") or subprocess.run([*_PRIVATELY, "true"], capture_output=True).returncode:
        return f"a full disk needs `{' '.join(_PRIVATELY)}`, which this system refuses"
    return None


@contextlib.contextmanager
def small_disk(folder):
    """A file system that can really be filled. It is private to a child process, so it needs no root."""
    folder.mkdir()
    command = [*_PRIVATELY, "sh", "-c", _MOUNT, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            raise RuntimeError("the small disk could not be mounted")
        yield Disk(Path(f"/proc/{holder.pid}/root{folder.absolute()}"))


@contextlib.contextmanager
def bucket(folder):
    folder.mkdir()
    with s3_server(folder), relay_to(os.environ["AWS_ENDPOINT_URL"]) as relay:
        yield Bucket(relay)


def copy_study(place, system, path):
    for entry in place.system.get_file_info(fs.FileSelector(place.path, recursive=True)):
        name = entry.path.removeprefix(place.path)
        if entry.is_file and "/." not in name:
            if system.type_name == "local":
                system.create_dir(os.path.dirname(path + name))
            with place.system.open_input_file(entry.path) as source, system.open_output_stream(path + name) as target:
                target.write(source.read())
