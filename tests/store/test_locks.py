"""The lock of a folder on a file system, also as cluster file systems treat it."""

import errno
import fcntl
import subprocess
import sys
from unittest import mock

import pytest

from grsm_dist.errors import InputError, StoreAwayError
from grsm_dist.store import locks
from grsm_dist.store.files import files_at
from tests.support.studies import wait_until


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(locks, "_PATIENCE_SECONDS", 0.1)
    monkeypatch.setenv("GRSM_STORAGE_WAIT", "0")


@pytest.fixture
def unwatched(monkeypatch):
    """The holder does not look at its lock file until it writes."""
    monkeypatch.setattr(locks, "_CHECK_SECONDS", 3600)


def assert_refused(folder):
    assert files_at(folder).is_locked()
    with pytest.raises(InputError, match="another driver"), files_at(folder).lock():
        pass


def fcntl_lock_is_free(folder):
    """As another node of GPFS finds it, which sees no `flock`."""
    probe = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    return not subprocess.run([sys.executable, "-S", "-c", probe, folder / ".lock"], capture_output=True).returncode


def test_the_lock_reaches_nodes_that_see_only_fcntl_locks(tmp_path):
    with files_at(tmp_path).lock():
        assert files_at(tmp_path).is_locked()  # Closing that copy of the file would drop a lock of the older kind.
        assert not fcntl_lock_is_free(tmp_path)
    assert fcntl_lock_is_free(tmp_path)
    assert (tmp_path / ".lock").read_bytes() == b""


def test_a_driver_on_a_node_whose_flock_is_not_seen_is_respected(tmp_path):
    hold = "import fcntl, sys; f = open(sys.argv[1], 'a'); fcntl.lockf(f, fcntl.LOCK_EX); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-S", "-c", hold, tmp_path / ".lock"], **pipes) as holder:
        holder.stdout.readline()
        assert_refused(tmp_path)


def test_a_driver_of_the_first_release_and_one_of_this_exclude_each_other(tmp_path):
    with (tmp_path / ".lock").open("a") as file:
        with files_at(tmp_path).lock(), pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert_refused(tmp_path)


@pytest.mark.usefixtures("unwatched")
def test_removing_the_lock_file_lets_no_second_driver_in(tmp_path):
    files = files_at(tmp_path)
    with files.lock():
        (tmp_path / ".lock").unlink()
        assert_refused(tmp_path)
        files.write("still ours", b"")
    assert not files.is_locked()


def test_a_removed_lock_file_is_put_back_for_other_nodes(tmp_path):
    with files_at(tmp_path).lock():
        (tmp_path / ".lock").unlink()
        wait_until(lambda: (tmp_path / ".lock").exists() and (tmp_path / ".lock").stat().st_size)
        assert not fcntl_lock_is_free(tmp_path)


@pytest.mark.usefixtures("unwatched")
def test_where_no_lock_reaches_the_earlier_driver_writes_no_more(tmp_path):
    first = files_at(tmp_path)
    unseen = mock.patch.object(locks, "_range_call", return_value=fcntl.F_UNLCK)
    with mock.patch.object(fcntl, "flock"), unseen, first.lock():
        with files_at(tmp_path).lock():
            pass
        with pytest.raises(OSError, match="another driver may have taken over"):
            first.write("late", b"")
    assert not (tmp_path / "late").exists()


def test_a_folder_that_has_gone_is_not_made_anew_and_can_come_back(tmp_path):
    files = files_at(tmp_path / "study")
    with files.lock():
        (tmp_path / "study").rename(tmp_path / "away")
        with pytest.raises(StoreAwayError, match="It has gone"):
            files.write("runs/part", b"")
        (tmp_path / "study").mkdir()  # As a mount point is left.
        with pytest.raises(StoreAwayError, match="It has gone"):
            files.write("runs/part", b"")
        (tmp_path / "away").replace(tmp_path / "study")
        files.write("runs/part", b"")


def test_a_file_system_whose_flock_is_an_fcntl_lock_can_be_used(tmp_path, monkeypatch):
    def flock(file, kind):
        fcntl.lockf(file, kind)

    monkeypatch.setattr(fcntl, "flock", flock)
    files = files_at(tmp_path)
    with files.lock():
        files.write("ours", b"")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".lock", "ours"]


@pytest.mark.parametrize("missing", [["flock"], ["fcntl"], ["flock", "fcntl"]])
def test_one_kind_of_lock_is_enough_and_none_is_refused(tmp_path, monkeypatch, missing):
    for name in missing:
        monkeypatch.setattr(fcntl, name, mock.Mock(side_effect=OSError(errno.ENOSYS, "Function not implemented")))
    if len(missing) == 1:
        with files_at(tmp_path).lock():
            assert_refused(tmp_path)
    else:
        with pytest.raises(OSError, match="has no locks"), files_at(tmp_path).lock():
            pass
