"""The mission's northern deep field: tiles on the ecliptic pole, each with a fixed attitude.

A target's number is `FIRST_NUMBER` + 99 × tile + 33 × column + row, in every survey year. The
tiles come in pairs with one attitude, and each pair is turned further than the last. The figures
are fitted to named exposures in the archive. No tile after these has been seen, though there may
be more, and the mission's southern numbers are not known.
"""

import math
from functools import cache

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import X, Y, Z, compose, turn_about
from sps_common.model.all_sky import centred

TILES, COLUMNS, ROWS = 206, 3, 33
TILE_SIZE = COLUMNS * ROWS
# A tile and bands 3 and 6 both lie off towards +y, so it is this many rows that centre on the pole.
CENTRED_ROWS = 31
FIRST_NUMBER = 142_664
STOP_NUMBER = FIRST_NUMBER + TILES * TILE_SIZE

_FIRST_FACING_DEG, _TURN_DEG = 180.0, 3.5821
_COLUMN_DEG, _ROW_DEG, _ROW_OFFSET_DEG = 3.509, 11.8 / 60, 0.072


@cache
def north_quats() -> Floats:
    """The attitudes (n, 4) of all its targets, in the order of their numbers."""
    tiles = turn_about(Z, _FIRST_FACING_DEG + _TURN_DEG * (np.arange(TILES) // 2))
    columns = turn_about(Y, centred(COLUMNS) * _COLUMN_DEG)
    rows = turn_about(X, -(centred(ROWS) * _ROW_DEG + _ROW_OFFSET_DEG))
    return compose(tiles[:, None], compose(columns[:, None], rows).reshape(-1, 4)).reshape(-1, 4)


def facing_tile(sun: Floats) -> int:
    """The tile that best faces the Sun, which is along ecliptic `sun` (3,).

    The first of a pair has the days before the Sun crosses its x axis, and the second those after.

    >>> [facing_tile(np.array([-1, y, 0])) for y in (0.01, -0.01, -0.04, 0.04)]
    [0, 1, 2, 200]
    """
    past_deg = math.degrees(math.atan2(sun[1], sun[0])) - _FIRST_FACING_DEG
    return int((past_deg + _TURN_DEG / 2) % 360 / (_TURN_DEG / 2))
