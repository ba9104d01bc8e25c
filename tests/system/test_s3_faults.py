"""The ways in which a bucket can be out of reach: those that are waited out, and those that are told at once."""

import itertools
import os
import shutil
import subprocess

import pytest

from grsm_dist import Study
from grsm_dist.errors import StoreError
from grsm_dist.store.files import files_at
from tests.support.studies import assert_same_result, grsm_here, sets, write_study
from tests.system.s3_server import FAULTS, SECRET, outage, relay_to, s3_server


@pytest.fixture
def relay(s3, monkeypatch):
    with relay_to(os.environ["AWS_ENDPOINT_URL"]) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url)
        yield relay


def run(folder, out, expect=0):
    logged = sets(simulator__params__log=folder / "calls", simulator__params__sleep=0.02)
    return grsm_here("run", write_study(folder), "--out", out, "--inline", *logged, expect=expect).stderr


def test_two_seconds_of_slow_down_cost_no_run(relay, tmp_path, local_result):
    relay.fault = outage(2, ["slow down"])
    said = run(tmp_path, "s3://studies/slowed")
    assert "The server is busy" in said
    assert "works again" in said
    assert len((tmp_path / "calls").read_text().splitlines()) == len(Study.open(local_result).runs)
    assert_same_result("s3://studies/slowed", local_result)


@pytest.mark.parametrize("fault", [*(fault for fault in FAULTS if fault != "silent"), "internal", "full"])
def test_no_fault_is_taken_for_an_answer(relay, fault):
    """A file that could not be read is not a missing one, and a folder that could not be listed is not empty."""
    files = files_at(f"s3://studies/{fault}")
    steps = [
        (lambda: files.write("runs/part", b"rows"), None),
        (lambda: files.sizes("runs"), {"part": 4}),
        (lambda: files.read("runs/part"), b"rows"),
        (lambda: files.remove("runs/part"), None),
        (lambda: files.sizes("runs"), {}),
    ]
    for step, expected in steps:
        faults = itertools.repeat(fault, 3)
        relay.fault = lambda request, faults=faults: next(faults, None)
        assert step() == expected
    assert relay.failed == 3 * len(steps)


@pytest.mark.parametrize("failing", range(4))
def test_a_large_upload_that_is_cut_never_shows_short(s3, relay, failing):
    key, content, numbers, seen = f"cut-{failing}/part", os.urandom(11 * 2**20), itertools.count(), set()

    def fault(request):
        listed = s3.list_objects_v2(Bucket="studies", Prefix=key).get("Contents", [])
        seen.update(entry["Size"] for entry in listed)
        return "internal" if failing <= next(numbers) < failing + 2 else None

    relay.fault = fault
    files_at(f"s3://studies/cut-{failing}").write("part", content)
    assert relay.failed == 2
    assert seen <= {len(content)}
    assert s3.get_object(Bucket="studies", Key=key)["Body"].read() == content


def test_past_the_limit_the_study_ends_and_can_be_resumed(relay, tmp_path, local_result, monkeypatch):
    monkeypatch.setenv("GRSM_STORAGE_WAIT", "1")
    relay.fault = outage(3600, ["slow down"])
    said = run(tmp_path, "s3://studies/away", StoreError.exit_code)
    assert "Gave up after" in said
    assert "to be made again" in said
    relay.fault = None
    grsm_here("resume", "s3://studies/away", "--inline")
    assert_same_result("s3://studies/away", local_result)


def assert_told_at_once(folder, out, words):
    for said in (run(folder, out, StoreError.exit_code), grsm_here("status", out, expect=StoreError.exit_code).stderr):
        assert f"{out}: cannot " in said
        assert words in said
        assert "Trying again" not in said
        assert SECRET not in said
    assert not (folder / "calls").exists()


def test_a_missing_bucket_is_told_at_once_and_not_made(s3, tmp_path):
    assert_told_at_once(tmp_path, "s3://missing/study", "The bucket does not exist")
    assert [bucket["Name"] for bucket in s3.list_buckets()["Buckets"]] == ["studies"]


@pytest.mark.parametrize("variable", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"])
def test_wrong_credentials_are_told_at_once(s3, tmp_path, monkeypatch, variable):
    monkeypatch.setenv(variable, "mistyped")
    assert_told_at_once(tmp_path, "s3://studies/study", "Access is denied")


def test_a_bucket_that_can_only_be_read_is_told_at_once(relay, tmp_path):
    relay.fault = lambda request: (403, "AccessDenied") if request.command in ("PUT", "POST") else None
    assert "Access is denied" in run(tmp_path, "s3://studies/read-only", StoreError.exit_code)
    assert relay.failed == 1


@pytest.fixture
def in_europe(tmp_path, monkeypatch):
    """The bucket's region is not the user's."""
    with s3_server(tmp_path, region="eu-west-1"), monkeypatch.context() as patch:
        patch.setenv("AWS_REGION", "us-east-2")
        yield patch


def test_a_bucket_in_another_region_is_found(in_europe, tmp_path, local_result):
    run(tmp_path, "s3://studies/study")
    assert_same_result("s3://studies/study", local_result)


def test_a_bucket_in_another_region_is_found_by_amazons_redirect(in_europe, tmp_path, local_result):
    moved = (301, "PermanentRedirect", ("x-amz-bucket-region", "eu-west-1"))
    with relay_to(os.environ["AWS_ENDPOINT_URL"]) as relay:
        relay.fault = lambda request: None if "/eu-west-1/" in request.headers["Authorization"] else moved
        in_europe.setenv("AWS_ENDPOINT_URL", relay.url)
        run(tmp_path, "s3://studies/study")
        assert relay.failed
        assert_same_result("s3://studies/study", local_result)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not on the PATH")
def test_a_private_authority_is_trusted_if_it_is_named(tmp_path):
    (tmp_path / "certs").mkdir()
    authority = tmp_path / "certs/public.crt"
    names = ["-subj", "/CN=tests", "-addext", "subjectAltName=IP:127.0.0.1"]
    made = ["-keyout", tmp_path / "certs/private.key", "-out", authority]
    subprocess.run(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names, *made], check=True)
    with s3_server(tmp_path, authority=authority) as client, pytest.MonkeyPatch.context() as patch:
        assert_told_at_once(tmp_path, "s3://studies/study", "Check AWS_CA_BUNDLE")
        patch.setenv("AWS_CA_BUNDLE", str(authority))
        run(tmp_path, "s3://studies/study")
        assert client.head_object(Bucket="studies", Key="study/study.json")["ContentLength"]
