import gc
import os
import signal
import subprocess
import sys

import pytest
from astropy.utils import iers

import warm_start

# Tests take astropy as an authority. It must use the tables that it has, however old.
iers.conf.auto_download = False
iers.conf.auto_max_age = None
iers.conf.iers_degraded_accuracy = "ignore"

# A shell starts a background job with Ctrl-C ignored, which commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(200_000)  # as `sps` does
warm_start.install()

COMPILE = """
from sps_constraints import core
from sps_selection import compiling
with compiling.compiling_search_aside():
    core.warm_up()
    compiling.warm_up()
"""


def pytest_sessionstart(session):
    """Compile the planner's kernels once, before several workers would each do so."""
    if session.config.getoption("numprocesses", 0) and "PYTEST_XDIST_WORKER" not in os.environ:
        subprocess.run([sys.executable, "-c", COMPILE], check=True)


@pytest.fixture(autouse=True)
def plain_pages(request, monkeypatch):
    """Unless a test is marked `pictures`, the page beside a new plan has all but its pictures.

    Drawing them is most of the time that a short plan takes. `sps report` always draws them.
    """
    if not request.node.get_closest_marker("pictures"):
        from sps_analysis.report import plan_page

        def undrawn(*arguments, drawn=plan_page.plan_page):
            return drawn(*arguments[:5], lambda jobs: [b"<svg/>"] * len(jobs))

        monkeypatch.setattr(plan_page, "plan_page", undrawn)
