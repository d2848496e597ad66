"""A forked child must behave as one that is started afresh. Each test has an interpreter to itself."""

import subprocess
import sys

import pytest

PROGRAM = """
import os, sys, threading
from paxcast.data.child_process import ChildProcess, can_fork, child_processes
import probe

probe.inherited = True
child = ChildProcess("not imported", probe.load)
print("unflushed", end=" ")
reading, writing = os.pipe()
with child_processes():
    {meanwhile}
    child.start()
    os.close(writing)
    # A child that kept the pipe open would make this wait for ever.
    print(os.read(reading, 1), child.call("describe", os.getpid()), can_fork())
print(can_fork())
"""
PROBE = """
import os, sys
inherited = False
def load(): return sys.modules[__name__]
def describe(caller):
    print("noise", flush=True)
    return os.getpid() != caller, inherited
"""


@pytest.mark.parametrize("threaded", [False, True])
def test_a_child_is_forked_only_from_a_lone_thread_and_takes_no_files(tmp_path, monkeypatch, threaded):
    (tmp_path / "probe.py").write_text(PROBE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    meanwhile = "threading.Thread(target=threading.Event().wait, daemon=True).start()" * threaded
    command = [sys.executable, "-c", PROGRAM.format(meanwhile=meanwhile)]
    said = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    forked = sys.platform == "linux" and not threaded
    assert said == f"unflushed b'' (True, {forked}) {forked}\nFalse\n"
