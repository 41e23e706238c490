"""The seam: the meridian at which a survey begins, and at which it ends a year later.

The sky in view at the start of a survey year is in view again at its end. If a place were begun at
the one and finished at the other, its spectrum would take a year. So each group there belongs to
one end, and the first groups are observed again at the end, beside their last neighbours.
"""

import math

import numpy as np

from sps_common.arrays import Bools, Floats
from sps_common.astro.attitude import X, Z
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import Config
from sps_common.model.surveys import Survey

_SUN_DEG_A_DAY = 360 / 365.25
_REPEAT_LATITUDE_DEG = 50.0  # further from the ecliptic, the time is the deep fields'


def past_seam_deg(config: Config, survey: int, axes: Floats, sun: Floats, year_s: float) -> Floats:
    """How far past the seam each attitude (n, 3, 3) lies, as the Sun's travel, within ±180°.

    The Sun is along `sun` when `year_s` of the survey year have gone.
    """
    settings = config.lookahead
    seam_deg = (settings.seam_pa0_deg, settings.seam_pa180_deg)[Survey(survey).is_reversed] or 0
    seam_deg += math.degrees(math.atan2(sun[1], sun[0])) - year_s / DAY_S * _SUN_DEG_A_DAY
    x, y, _ = axes[..., X].T
    return np.asarray((np.degrees(np.arctan2(y, x)) - seam_deg + 180) % 360 - 180)


def shares_sky_across_seam(config: Config, axes: Floats, past_deg: Floats) -> Bools:
    """Whether a group at the start sees the same sky as a group at the end."""
    level = np.hypot(*axes[..., Z].T[:2])
    is_near = (past_deg >= 0) & (past_deg * level < 2 * config.focal_plane.field_spacing_deg)
    return np.asarray(is_near & (level > math.cos(math.radians(_REPEAT_LATITUDE_DEG))))
