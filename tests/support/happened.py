"""Made-up things that happened: a predict that has moved, and attitudes after a safe mode."""

import numpy as np

import orbit_files
from deployment import plan_in_process
from sps_common.astro.timescale import format_times
from sps_common.messages.events import PlanRequest
from sps_common.model.versions import FLOWN
from sps_coverage.ledger.core import Ledger
from sps_ephemeris.nominal import nominal_orbit

START_S = orbit_files.START_S
HOUR_S = 3600.0


def tle_ahead(seconds=0.0):
    """The usual element set, with the spacecraft that much further along its orbit."""
    return orbit_files.tle(anomaly=286.2663 + 360 * 14.7375 * seconds / 86400)


def predict_file(folder, ahead_s=0.0):
    (path := folder / f"ahead{ahead_s:g}.tle").write_text(tle_ahead(ahead_s))
    return path


def safe_attitude(time_s, tle=None):
    """Where a plan with no past would begin, which is a legal attitude that no other plan is in."""
    request = PlanRequest(start=time_s, days=0.01)
    return plan_in_process(Ledger(), request, tle and orbit_files.load(tle))[0].attitude


def exposures_of(steps):
    return [one for step in steps for one in step.exposures]


def contacts_of(steps):
    return [step for step in steps if step.track]


def nominal_predict(start_s, end_s, ahead_s):
    """The nominal orbit as an OEM, with the spacecraft some seconds ahead."""
    times_s = np.arange(start_s - 7200, end_s + 7200, 60.0)
    states = np.hstack(nominal_orbit(FLOWN).states(times_s + ahead_s))
    epochs = [one.removesuffix("Z") for one in format_times(times_s)]
    head = (
        f"CCSDS_OEM_VERS = 2.0\nCREATION_DATE = {epochs[0]}\n"
        "ORIGINATOR = SPS\nMETA_START\nOBJECT_NAME = SPHEREX\nOBJECT_ID = 2025-047E\n"
        "CENTER_NAME = EARTH\nREF_FRAME = ICRF\nTIME_SYSTEM = UTC\n"
        f"START_TIME = {epochs[0]}\nSTOP_TIME = {epochs[-1]}\nMETA_STOP\n"
    )
    rows = (
        f"{at} {' '.join(f'{x:.6f}' for x in row)}\n"
        for at, row in zip(epochs, states, strict=True)
    )
    return head + "".join(rows)
