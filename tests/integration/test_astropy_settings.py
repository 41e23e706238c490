"""SPS leaves astropy's settings to its host program, and still downloads nothing."""

import subprocess
import sys

import pytest

# Years from now, when astropy would fetch new tables. A download ends the script before it is made.
SCRIPT = """
import sys
from astropy.time import Time
from astropy.utils.iers import iers
def download(url, *_, **__):
    sys.exit(f"downloading {{url}}")
iers.download_file = download
iers.clear_download_cache = lambda *_: None
iers.LeapSeconds._today = staticmethod(lambda: Time("2045-01-01", scale="tai"))
Time.now = classmethod(lambda _: Time("2045-01-01"))
def settings():
    return {{name: getattr(iers.conf, name) for name in iers.conf}}
before = settings()
import sps
{use}
assert settings() == before
"""


def after_importing_sps(use):
    command = [sys.executable, "-c", SCRIPT.format(use=use)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(
    "use",
    [
        "sps.plan(days=0.05).table()",
        "sps.plan(days=0.05, start=Time('2025-08-15'))",
        "sps.plan(days=0.05, start=Time('2040-08-15', scale='ut1'))",
    ],
)
def test_using_sps_changes_no_setting_and_downloads_nothing(use):
    done = after_importing_sps(use)
    assert done.returncode == 0, done.stderr


def test_the_host_programs_own_astropy_still_downloads():
    assert "downloading" in after_importing_sps("Time('2040-08-15', scale='ut1').tt").stderr
