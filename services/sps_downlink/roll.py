"""The roll about the antenna that keeps a contact within the spacecraft's rate.

The turn between two rows is a swing of the antenna, which the station fixes, and a roll about it.
Keeping the panel towards the Sun asks for a fast roll when the antenna passes near the Sun.
"""

from collections.abc import Sequence

import numpy as np

from sps_common.arrays import Floats
from sps_downlink.samples import dot


def rolls_rad(shield: Floats, panel: Floats, most_rad: Floats, contacts: Sequence[slice]) -> Floats:
    """How far to roll each row about `shield`, so that no turn to the next exceeds `most_rad`.

    `shield` and `panel` are the rows' unit vectors (3, n), and `contacts` are slices of them. The
    largest roll of a contact is the least possible, and one that is slow enough gets none.
    """
    first, second = shield[:, :-1], shield[:, 1:]
    closeness = np.maximum(1 + dot(first, second), 1e-9)
    # Where the swing alone takes the panel.
    swung = panel[:, :-1] - dot(panel[:, :-1], second) / closeness * (first + second)
    across = np.cross(second, swung, axis=0)
    asked_rad = np.arctan2(dot(across, panel[:, 1:]), dot(swung, panel[:, 1:]))
    # cos(turn / 2) = cos(swing / 2) cos(roll / 2)
    cosine = np.cos(np.minimum(most_rad, np.pi) / 2) / np.sqrt(closeness / 2)
    allowed_rad = 2 * np.arccos(cosine.clip(-1, 1))
    too_fast, rolls = np.abs(asked_rad) > allowed_rad, np.zeros(shield.shape[1])
    for rows in contacts:
        turns = slice(rows.start, rows.stop - 1)
        if too_fast[turns].any():
            rolls[rows] = _spread_rad(asked_rad[turns], allowed_rad[turns])
    return rolls


def _spread_rad(asked_rad: Floats, allowed_rad: Floats) -> Floats:
    """What to add to each row's roll: half-way between rolling early and rolling late."""
    roll_rad, reach_rad = (np.append(0, np.cumsum(one)) for one in (asked_rad, allowed_rad))
    ahead_rad, between_rad = roll_rad - roll_rad[:, None], np.abs(reach_rad - reach_rad[:, None])
    highest, lowest = (ahead_rad - between_rad).max(axis=1), (ahead_rad + between_rad).min(axis=1)
    return np.asarray((highest + lowest) / 2)
