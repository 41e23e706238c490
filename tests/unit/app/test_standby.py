"""The copy of a command's process that becomes its services."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

# The services' code is left out, since it only takes time here.
SCRIPT = """
import os, sys
from pathlib import Path
from sps_app.stack import standby
standby.SERVICES = ()

def run(arguments):
    print(arguments, os.environ["WORD"], sys.orig_argv[0], os.getpgid(0) == os.getpid(), flush=True)
    return 3

with standby.standing_by(run):
    child = standby.waiting_standby()
    if sys.argv[1] == "dies":
        os._exit(0)
    if sys.argv[1] == "killed":
        child.kill()
        print(child.wait(), standby.waiting_standby())
    else:
        child.start(["python", "sps_cli", "serve"], {"WORD": "w"}, Path("log"), False, child.pid)
        print(child.wait(), standby.waiting_standby())
"""


def said(folder, case):
    """What the script printed. The standby holds its stderr, so this waits for it to end."""
    command = [sys.executable, "-c", SCRIPT, case]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_it_runs_one_command_line_in_the_group_and_with_the_log_it_is_given(tmp_path):
    assert said(tmp_path, "starts") == "3 None"
    assert (tmp_path / "log").read_text() == "['serve'] w python True\n"


def test_one_that_was_killed_while_waiting_is_not_used(tmp_path):
    assert said(tmp_path, "killed") == "-9 None"


def test_it_ends_without_running_anything_if_the_command_dies(tmp_path):
    assert said(tmp_path, "dies") == ""
    assert not (tmp_path / "log").exists()
