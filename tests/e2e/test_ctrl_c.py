"""Ctrl-C, sent to the foreground process group as a terminal sends it, leaves nothing running."""

import contextlib
import os
import signal
import subprocess
import sys

import psutil
import pytest

pytestmark = pytest.mark.faults


def running_in_session(session):
    """Everything that the command started, even if it has been orphaned since."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
            if os.getsid(process.pid) == session and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


# `sps plan` has its own test, in test_plan_command.py.
@pytest.mark.parametrize(
    ("arguments", "under_way", "processes", "status"),
    [
        ("up --port 0", b"SPS is up", 8, 0),
        ("simulate --bus --out out --days 35 --policy paper", b" of 35 days", 4, 130),
        ("simulate --out out --days 100 --policy paper", b" of 100 days", 1, 130),
        ("sweep --out out --workers 1 --policy paper --days 0.1 --seed SEEDS", b" runs", 4, 130),
    ],
    ids=["up", "simulate on the bus", "simulate", "sweep"],
)
def test_ctrl_c_leaves_no_process_and_no_scratch(tmp_path, arguments, under_way, processes, status):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    environment = {**os.environ, "TMPDIR": str(scratch), "XDG_RUNTIME_DIR": str(tmp_path)}
    environment.pop("SPS_SERVER", None)
    arguments = arguments.replace("SEEDS", ",".join(map(str, range(10))))
    with subprocess.Popen(
        [sys.executable, "-m", "sps_cli", *arguments.split()],
        cwd=tmp_path,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        # A test run in the background would pass on its ignoring of SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        try:
            assert any(under_way in line for line in command.stdout)
            assert len(running_in_session(command.pid)) >= processes
            os.killpg(command.pid, signal.SIGINT)
            said, _ = command.communicate(timeout=60)
            assert running_in_session(command.pid) == []
        finally:
            for process in running_in_session(command.pid):
                process.kill()
    assert b"Traceback" not in said
    assert command.returncode == status
    assert list(scratch.iterdir()) == []
