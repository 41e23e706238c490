import gc
import os
import shutil
import signal
import subprocess
import sys
import tempfile

import pytest
from astropy.utils import iers

import plain_pages
import warm_start

# Tests take astropy as an authority. It must use the tables that it has, however old.
iers.conf.auto_download = False
iers.conf.auto_max_age = None
iers.conf.iers_degraded_accuracy = "ignore"

# A shell starts a background job with Ctrl-C ignored, which commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(200_000)  # as `sps` does
warm_start.install()
plain_pages.install()

MEMORY = "/dev/shm"
LONGEST_FAULTS = (
    "faults",
    "rehearsal",
    "partition",
    "races",
    "alerts",
    "console_in_a_browser",
    "server_limits",
    "backup",
)
COMPILE = """
from sps_constraints import core
from sps_selection import compiling
with compiling.compiling_search_aside():
    core.warm_up()
    compiling.warm_up()
"""
# The tests of faults have little need of these.
COMPILE_MORE = """
import tempfile
from sps_cli.main import run
with tempfile.TemporaryDirectory() as out:
    for policy in ("paper", "lookahead"):
        run(["simulate", "--days", "0.5", "--policy", policy, "--out", out, "--overwrite"])
    run(["assess", out])
"""


def pytest_sessionstart(session):
    """Compile the kernels once, before several workers would each do so."""
    if session.config.getoption("numprocesses", 0) and "PYTEST_XDIST_WORKER" not in os.environ:
        script = COMPILE + COMPILE_MORE * (
            not session.config.getoption("markexpr").startswith("faults")
        )
        subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)


@pytest.hookimpl(trylast=True)  # after those of other marks are left out
def pytest_collection_modifyitems(items):
    """Of the tests of faults, the longest files go first, so that none runs alone at the end."""
    if all(item.get_closest_marker("faults") for item in items):
        places = {f"test_{name}": place for place, name in enumerate(LONGEST_FAULTS)}
        items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(scope="session", autouse=True)
def scratch_in_memory(tmp_path_factory):
    """Keep the servers' stores in memory if there is room, since they sync at every write."""
    tmp_path_factory.getbasetemp()  # which outlasts the run, and so stays on disk
    if not os.access(MEMORY, os.W_OK) or shutil.disk_usage(MEMORY).free < 4 * 2**30:
        yield
        return
    with tempfile.TemporaryDirectory(dir=MEMORY) as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", folder)
        patch.setattr(tempfile, "tempdir", None)
        yield


@pytest.fixture(autouse=True)
def pictures(request, monkeypatch):
    """Unless a test is marked `pictures`, the page on a plan has all but its pictures."""
    if not request.node.get_closest_marker("pictures"):
        monkeypatch.setenv(plain_pages.VARIABLE, "1")
