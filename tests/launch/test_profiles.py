import json
import re
import socket

import pytest

from grsm_dist.errors import InputError
from grsm_dist.launch.profiles import read_profile
from grsm_dist.store import s3
from grsm_dist.store.files import files_at
from tests.support.studies import ROOT, grsm_here, write_study

RAY = 'kind = "ray"\naddress = "127.0.0.1:1"\n'
SLURM = 'kind = "slurm"\n'
KUBERAY = 'kind = "kuberay"\nimage = "grsm:1"\n'


@pytest.mark.parametrize("kind", ["ray", "slurm", "kuberay"])
def test_a_dry_run_of_each_shipped_profile_contacts_and_writes_nothing_and_shows_no_secret(
    kind, submit, program, tmp_path, monkeypatch
):
    calls = [program(name) for name in ("sbatch", "kubectl")]
    for name in ("RAY_AUTH_TOKEN", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "hush-hush")
    for owner, name in ((socket.socket, "connect"), (s3, "_connect")):
        monkeypatch.setattr(owner, name, lambda *_: pytest.fail("it made contact"))
    profile = (ROOT / f"cluster/{kind}.toml").read_text()
    done = submit(profile, "--dry-run", out="s3://bucket/first")
    assert "grsm_dist.cli.job s3://bucket/first" in done.stdout
    assert "hush-hush" not in done.stdout + done.stderr
    assert json.loads(submit(profile, "--dry-run", "--json", out="s3://bucket/first").stdout)["kind"] == kind
    if kind != "kuberay":
        submit(profile, "--dry-run")
    assert not (tmp_path / "out").exists()
    assert not any(listed() for listed in calls)


@pytest.mark.parametrize("kind", ["ray", "slurm", "kuberay"])
def test_the_shipped_profiles_show_every_key_and_their_commented_lines_are_valid(kind, tmp_path):
    text = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", (ROOT / f"cluster/{kind}.toml").read_text())
    (tmp_path / "profile.toml").write_text(text)
    profile = read_profile(tmp_path / "profile.toml")
    assert profile.model_fields_set == set(type(profile).model_fields)


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ("", 'begins with kind = "ray"'),
        ('kind = "slrum"', "Did you mean slurm?"),
        (SLURM + "node = 2", "node: unknown key. Did you mean nodes?"),
        (SLURM + "nodes = 0", "nodes: must be greater than or equal to 1"),
        (SLURM + 'time = "4h"', "time: must be as Slurm writes it"),
        (SLURM + 'time = "2"', "leaves none for the study"),
        (SLURM + 'sbatch = ["-p long"]', "in full"),
        (SLURM + 'sbatch = ["--comment=a\\ntouch b"]', "on its own"),
        (SLURM + 'sbatch = ["--time=5"]', "the profile's key time"),
        (SLURM + 'sbatch = ["--no-requeue"]', "Leave it out"),
        ('kind = "ray"', "address: is missing"),
        ('kind = "ray"\naddress = "ray://127.0.0.1:10001"', "Ray's dashboard"),
        ('kind = "ray"\naddress = "http://me:hush@127.0.0.1:1"', "Ray's dashboard"),
        ('kind = "ray"\naddress = "http://127.0.0.1:99999"', "out of range"),
        (RAY + 'env = { RAY_AUTH_TOKEN = "hush" }', "would be shown"),
        (RAY + 'token = "hush"', "Did you mean token_file?"),
        (KUBERAY + 'namespace = "My $(team)"', "namespace: must be a Kubernetes name"),
        (KUBERAY + "[workers]\nmin = 3\nmax = 2", "must not be above max"),
        (KUBERAY + '[workers]\nmemory = "8 GB"', 'workers.memory: must be a size such as "8Gi"'),
    ],
)
def test_a_mistake_in_a_profile_is_named(profile, message, submit):
    said = submit(profile, "--dry-run", expect=2).stderr
    assert said.startswith("Error: profile.toml: ")
    assert message in said
    assert "hush" not in said


def test_a_missing_profile_says_where_to_get_one(tmp_path):
    assert "Copy ray.toml" in grsm_here("submit", write_study(tmp_path), "--to", "slurm", expect=2).stderr


@pytest.mark.parametrize("location", ["gs://bucket/key", "s3:/bucket/key", "s3://", "s3://a//b", "s3://a/../b"])
def test_a_location_that_is_neither_a_path_nor_on_s3_is_refused(location):
    with pytest.raises(InputError, match="s3://bucket/key"):
        files_at(location)
