"""How far a new predict has moved the times at which old exposures can be taken."""

import numpy as np

from sps_common.arrays import Bools, Floats
from sps_common.jit import kernel, with_fixed_types
from sps_common.pointing.bounds import keeps_limits, zenith_pass
from sps_common.pointing.geometry import body_of, quat_at
from sps_common.pointing.limits import EXPOSING
from sps_selection.spacecraft import SpacecraftModel

# Exposures stay at their times unless that loses this share of those that a shift would keep.
_LOST_SHARE = 0.02


@with_fixed_types
@kernel
def _find_room(
    model: SpacecraftModel, quats: Floats, starts_s: Floats, room_s: Floats, is_legal: Bools
) -> None:
    for row in range(len(starts_s)):
        body, start_s = body_of(quat_at(quats, row), model.tilt), starts_s[row]
        end_s = start_s + model.exposure_s
        passing = zenith_pass(body, model.sky, (start_s + end_s) / 2, model.bounds)
        room_s[row, 0], room_s[row, 1] = passing.open_s - start_s, passing.close_s - end_s
        is_legal[row] = keeps_limits(
            body, model.sky, start_s, model.bounds, EXPOSING
        ) and keeps_limits(body, model.sky, end_s, model.bounds, EXPOSING)


def room_of(model: SpacecraftModel, quats: Floats, starts_s: Floats) -> tuple[Floats, Bools]:
    """The least and the most (n, 2) that each exposure may shift, and whether it is legal as is."""
    room_s, is_legal = np.empty((len(starts_s), 2)), np.empty(len(starts_s), bool)
    _find_room(model, np.array(quats, order="C"), np.array(starts_s), room_s, is_legal)
    return room_s, is_legal


def common_shift_s(room_s: Floats, last_s: float) -> float:
    """The shift for a run of exposures with this room, after a run that was shifted by `last_s`.

    That is none if few need one, or else the same as before, or else the one that suits the most.
    """
    least_s, most_s = room_s[room_s[:, 0] <= room_s[:, 1]].T
    if not len(least_s):
        return last_s

    def suited(shifts_s: Floats) -> Floats:
        return np.asarray(((least_s <= shifts_s[:, None]) & (shifts_s[:, None] <= most_s)).sum(1))

    edges_s = np.sort(np.append(least_s, most_s))
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    counts = suited(middles_s)
    unshifted, as_before = suited(np.array([0.0, last_s]))
    if unshifted >= max((1 - _LOST_SHARE) * counts.max(), as_before):
        return 0.0
    return last_s if as_before >= counts.max() else round(float(middles_s[counts.argmax()]), 3)
