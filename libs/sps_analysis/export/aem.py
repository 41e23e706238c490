"""A CCSDS Attitude Ephemeris Message (CCSDS 504.0-B-1 or -B-2), in keyword = value form."""

from datetime import datetime

from sps_analysis.export.history import AttitudeHistory
from sps_common.astro.timescale import format_times

AEM_VERSIONS = ("1.0", "2.0")

# Version 2.0 has neither keyword: it is always from A to B, with the scalar last.
_ONLY_IN_1 = ("ATTITUDE_DIR", "QUATERNION_TYPE")
# Some readers take LINEAR along the arc and some along the chord. At this size they agree to 0.2″.
_LARGEST_TURN_DEG = 3.0


def aem_text(
    path: AttitudeHistory, created: datetime, *later: AttitudeHistory, version: str = "1.0"
) -> str:
    """The message, with a segment for `path` and one for each `later` path that follows a gap."""
    header = f"""\
CCSDS_AEM_VERS = {version}
COMMENT Planned attitude, from an independent planner that is not flight software
CREATION_DATE = {created:%Y-%m-%dT%H:%M:%S}
ORIGINATOR = SPS
"""
    return "".join([header, *(_segment(one, version) for one in (path, *later))])


def _segment(path: AttitudeHistory, version: str) -> str:
    """A plan's quaternion, which turns the ICRF axes onto the LOS axes, is the standard's A2B."""
    times_s, quats = path.subdivided(_LARGEST_TURN_DEG)
    epochs = [text.removesuffix("Z") for text in format_times(times_s)]
    header = f"""
META_START
COMMENT SC_BODY_1 is the line-of-sight frame: +Z the boresight, +X the wide axis of the field
OBJECT_NAME = SPHEREX
OBJECT_ID = 2025-047E
CENTER_NAME = EARTH
REF_FRAME_A = ICRF
REF_FRAME_B = SC_BODY_1
ATTITUDE_DIR = A2B
TIME_SYSTEM = UTC
START_TIME = {epochs[0]}
STOP_TIME = {epochs[-1]}
ATTITUDE_TYPE = QUATERNION
QUATERNION_TYPE = LAST
INTERPOLATION_METHOD = LINEAR
INTERPOLATION_DEGREE = 1
META_STOP

DATA_START
"""
    lines = header.splitlines(keepends=True)
    lines = [one for one in lines if version == "1.0" or not one.startswith(_ONLY_IN_1)]
    rows = [
        f"{epoch} {x: .12f} {y: .12f} {z: .12f} {w: .12f}\n"
        for epoch, (x, y, z, w) in zip(epochs, quats.tolist(), strict=True)
    ]
    return "".join([*lines, *rows, "DATA_STOP\n"])
