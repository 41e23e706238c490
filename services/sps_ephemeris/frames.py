"""From the frames and time systems that files state, to ICRF and TT."""

import re
from typing import Literal

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import ecliptic_to_icrf
from sps_common.astro.earth import SPIN_RAD_S, icrf_to_itrf, icrf_to_teme, rotate_back

Frame = Literal["ICRF", "ECLIPTIC", "TEME", "ITRF"]
CCSDS_FRAMES = "EME2000, ICRF, GCRF, TEME or ITRF"


def ccsds_frame(name: str) -> Frame | None:
    """EME2000 is taken as ICRF, from which it differs by under 1 m in low orbit."""
    name = name.upper()
    if re.fullmatch(r"EME2000|J2000|[IG]CRF[-_ ]?\d?", name):
        return "ICRF"
    if re.fullmatch(r"ITRF[-_ ]?\d{0,4}", name):
        return "ITRF"
    return "TEME" if name == "TEME" else None


def to_icrf(frame: Frame, times_s: Floats, states: Floats) -> Floats:
    """States (n, 6) in ICRF. An Earth-fixed velocity gains the Earth's spin."""
    position, velocity = states[:, :3], states[:, 3:]
    if frame == "ICRF":
        return states
    if frame == "ECLIPTIC":
        return np.hstack([ecliptic_to_icrf(position), ecliptic_to_icrf(velocity)])
    if frame == "ITRF":
        velocity = velocity + np.cross([0, 0, SPIN_RAD_S], position)
    matrices = (icrf_to_itrf if frame == "ITRF" else icrf_to_teme)(times_s)
    return np.hstack([rotate_back(matrices, position), rotate_back(matrices, velocity)])
