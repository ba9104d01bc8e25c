"""What every kind of cluster provides."""

import os
import re
import secrets
import subprocess
from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal, Self
from urllib.parse import quote

from pydantic import AfterValidator, Field

from grsm_dist.errors import ClusterError
from grsm_dist.spec.values import Table
from grsm_dist.store.job import Job

_S3_PLACE = ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_REGION", "AWS_DEFAULT_REGION")
_SECRETS = ("RAY_AUTH_TOKEN", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError(f"must be one line of printable text, not {text!r}")
    return text


def _no_secret(variables: dict[str, str]) -> dict[str, str]:
    for name in variables.keys() & _SECRETS:
        raise ValueError(f"{name} would be shown with the job to all who use the cluster. Set it on the cluster itself")
    return variables


Line = Annotated[str, Field(min_length=1), AfterValidator(_one_line)]
Variables = Annotated[
    dict[Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")], Annotated[str, AfterValidator(_one_line)]],
    AfterValidator(_no_secret),
]


@dataclass(frozen=True)
class Handover:
    """One submission of one study folder."""

    folder: str
    """An absolute path or an S3 location."""
    name: str
    """Never used twice, and within what Kubernetes allows a RayJob."""

    @classmethod
    def of(cls, folder: str) -> Self:
        words = re.findall("[a-z0-9]+", folder.rpartition("/")[2].lower())
        return cls(folder, "-".join(["grsm", *words])[:30].rstrip("-") + f"-{secrets.token_hex(4)}")

    @property
    def on_s3(self) -> bool:
        return self.folder.startswith("s3://")

    @property
    def arguments(self) -> list[str]:
        """What Python runs on the cluster. Encoded, the folder's name passes through any number of shells as it is."""
        return ["-m", "grsm_dist.cli.job", quote(os.fsencode(self.folder), safe="/:").replace("~", "%7E")]

    def variables(self, own: dict[str, str]) -> dict[str, str]:
        """The job's environment. The driver must look for the bucket where we found it; credentials are not sent."""
        return {**{name: os.environ[name] for name in _S3_PLACE if self.on_s3 and os.environ.get(name)}, **own}

    def record(self, kind: Literal["ray", "slurm", "kuberay"], id: str, log: str, **cluster: str) -> Job:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        return Job(kind=kind, name=self.name, id=id, folder=self.folder, log=log, submitted=now, cluster=cluster)


@dataclass(frozen=True)
class Standing:
    """What a cluster says of a job."""

    state: Literal["queued", "running", "ended", "failed", "unknown"]
    detail: str
    """In the cluster's own words."""
    settling: bool = False
    """Whether the next few seconds may show that the job cannot run."""
    cause: str = ""
    """Why it failed, or what keeps a queued job from going on."""
    may_live: bool = False
    """Of an unknown state: whether the cluster is probably still there, and only silent for now."""

    @property
    def live(self) -> bool:
        return self.state in ("queued", "running")


class Profile(Table):
    """The keys of a profile, and how to reach that kind of cluster. Trouble with the cluster is a `ClusterError`."""

    kind: str

    @abstractmethod
    def describe(self, handover: Handover) -> str:
        """What `send` would send. Contacts nothing, and holds no token."""

    @abstractmethod
    def check(self, handover: Handover) -> None:
        """Asks whether the cluster would take the job, so that a refusal leaves the folder as it was."""

    @abstractmethod
    def send(self, handover: Handover) -> Job: ...

    @staticmethod
    @abstractmethod
    def look(job: Job) -> Standing: ...

    @staticmethod
    @abstractmethod
    def stop(job: Job) -> None:
        """Asks the job to stop, and does not wait for that."""

    def doubts(self, handover: Handover) -> list[str]:
        """Warnings about what cannot be known from here."""
        return []


def last_words(log: str) -> str:
    """The part of a log that says why a job failed: our own message if there is one, or else the last lines."""
    lines = [line for line in log.splitlines() if line.strip()]
    ours = [index for index, line in enumerate(lines) if line.startswith("Error: ")]
    return "\n".join(lines[ours[-1] :][:12] if ours else lines[-8:]).removeprefix("Error: ")


_SECONDS = 15


def ask(command: Sequence[str], trouble: str, if_missing: str, text: str = "", unset: Collection[str] = ()) -> str:
    """What the command prints when it is fed `text`. `trouble` opens the message if it fails."""
    # A job has a token of its own, and Slurm would keep the user's with the job's environment.
    variables = {name: value for name, value in os.environ.items() if name != "RAY_AUTH_TOKEN" and name not in unset}
    try:
        done = subprocess.run(command, input=os.fsencode(text), capture_output=True, timeout=_SECONDS, env=variables)
    except FileNotFoundError:
        raise ClusterError(f"there is no {command[0]} on the PATH. {if_missing}") from None
    except OSError as error:
        raise ClusterError(f"cannot run {command[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in {_SECONDS} s. Check that the cluster is up") from None
    if done.returncode:
        said = (done.stderr or done.stdout).decode(errors="replace").strip()
        raise ClusterError(f"{trouble}: {said[-2000:] or f'{command[0]} ended with exit code {done.returncode}'}")
    return done.stdout.decode(errors="replace")
