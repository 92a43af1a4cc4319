import errno
import os
import socket
import subprocess
import sys

import pytest

import entropy_jax as ej
from entropy_jax.study.store import lock

fcntl = pytest.importorskip("fcntl")
SECONDS = 0.6
KILLED_JOB = """
import os, socket, sys
socket.gethostname = lambda: sys.argv[2]
import filelock
lease = filelock.SoftFileLease(sys.argv[1], lease_duration=float(sys.argv[3]))
lease.acquire()
os._exit(0)
"""


def refuse_locks(monkeypatch, code=errno.ENOSYS):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "LEASE_SECONDS", SECONDS)


def leave_lease(folder, node):
    arguments = [str(folder / ".lease"), node, str(lock.LEASE_SECONDS)]
    subprocess.run([sys.executable, "-c", KILLED_JOB, *arguments], check=True)
    assert (folder / ".lease").exists()


def enter(folder):
    with lock.locked(folder):
        return sorted(path.name for path in folder.iterdir())


def test_the_refusal_names_the_lock(tmp_path):
    with lock.locked(tmp_path), pytest.raises(ej.InputError, match=r"another run.*\.lock"):
        enter(tmp_path)
    assert enter(tmp_path) == [".lock"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_lease(code, tmp_path, monkeypatch):
    refuse_locks(monkeypatch, code)
    assert ".lease" in enter(tmp_path)
    assert not (tmp_path / ".lease").exists()


def test_another_failure_is_not_taken_for_a_lack_of_locks(tmp_path, monkeypatch):
    refuse_locks(monkeypatch, errno.EIO)
    with pytest.raises(ej.InputError, match="cannot write here"):
        enter(tmp_path)


def test_the_lease_of_a_job_killed_on_another_node_expires(tmp_path, monkeypatch, capsys):
    refuse_locks(monkeypatch)
    leave_lease(tmp_path, "node-7")
    assert ".lease" in enter(tmp_path)
    said = capsys.readouterr().err
    assert f"{tmp_path / '.lease'} is held by process" in said
    assert "on node-7" in said


def test_the_lease_of_a_job_killed_on_this_node_is_taken_at_once(tmp_path, monkeypatch, capsys):
    refuse_locks(monkeypatch)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 60.0)
    leave_lease(tmp_path, socket.gethostname())
    assert ".lease" in enter(tmp_path)
    assert not capsys.readouterr().err


def test_a_living_run_keeps_its_lease(tmp_path, monkeypatch):
    refuse_locks(monkeypatch)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 2.0)
    message = rf"another run is writing here \(process {os.getpid()} on .*delete .*\.lease"
    with lock.locked(tmp_path), pytest.raises(ej.InputError, match=message):
        enter(tmp_path)


def test_a_run_that_lost_its_lease_says_so(tmp_path, monkeypatch):
    refuse_locks(monkeypatch)
    with pytest.raises(OSError, match="removed or taken over"), lock.locked(tmp_path):
        (tmp_path / ".lease").unlink()
