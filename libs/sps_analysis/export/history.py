"""A plan's attitude through time: knots, with a constant-rate turn from each to the next."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import compose, icrf_quats, turn_deg
from sps_common.errors import InputError
from sps_common.files.plan_file import PlanRows
from sps_verify.parts import joined

_SAME_ATTITUDE_DEG = 0.1 / 3600


class AttitudeHistory(NamedTuple):
    """An attitude path: rising times (n,), and LOS-to-ICRF quaternions (n, 4) with no sign flip."""

    times_s: Floats
    quats: Floats

    def turns_rad(self) -> Floats:
        """Each turn (n − 1, 3) as its eigen-axis in ICRF times its angle."""
        turns = compose(self.quats[1:], self.quats[:-1] * np.array([-1, -1, -1, 1]))
        half_rad = np.arctan2(np.linalg.norm(turns[:, :3], axis=1), turns[:, 3])
        return np.asarray(2 * turns[:, :3] / np.sinc(half_rad / np.pi)[:, None])

    def subdivided(self, most_deg: float) -> "AttitudeHistory":
        """The same path, with further knots so that no turn exceeds `most_deg`."""
        turns_rad, lengths_s = self.turns_rad(), np.diff(self.times_s)
        angles_rad = np.linalg.norm(turns_rad, axis=1)
        parts = np.minimum(np.degrees(angles_rad) // most_deg, lengths_s // 1e-3).astype(int) + 1
        knot = np.repeat(np.arange(len(parts)), parts)
        share = (np.arange(len(knot)) - (np.cumsum(parts) - parts)[knot]) / parts[knot]
        half_rad = share * angles_rad[knot] / 2
        vector = turns_rad[knot] * (share / 2 * np.sinc(half_rad / np.pi))[:, None]
        quats = compose(np.column_stack([vector, np.cos(half_rad)]), self.quats[knot])
        times_s = self.times_s[knot] + share * lengths_s[knot]
        return AttitudeHistory(
            np.append(times_s, self.times_s[-1]), np.vstack([quats, self.quats[-1]])
        )


def history(plan: PlanRows) -> AttitudeHistory:
    """A plan's attitudes. Raises `InputError` if time runs back or the attitude jumps."""
    quats, steps_s = icrf_quats(plan.quats), np.diff(plan.times_s)
    for bad, cause in (
        (steps_s < 0, "this row is earlier than the one before"),
        (
            (steps_s == 0) & (turn_deg(quats[:-1], quats[1:]) > _SAME_ATTITUDE_DEG),
            "the attitude jumps: the row before has another at the same time",
        ),
    ):
        if bad.any():
            raise InputError(cause, plan.source, int(plan.lines[bad.argmax() + 1]))
    if not steps_s.any():
        raise InputError("the plan spans no time", plan.source)
    keep = np.append(True, steps_s > 0)
    return AttitudeHistory(plan.times_s[keep], without_flips(quats[keep]))


def joined_history(plans: Sequence[PlanRows]) -> AttitudeHistory:
    """The attitudes of plans that follow each other."""
    # Taken a join at a time first, so that a fault is named with its own file.
    for some in [plans[:1], *pairwise(plans)] if len(plans) > 1 else []:
        history(joined(some))
    return history(joined(plans))


def without_flips(quats: Floats) -> Floats:
    """The same attitudes (n, 4), each with the sign that is nearer to the one before."""
    flips = np.where((quats[1:] * quats[:-1]).sum(axis=1) < 0, -1, 1)
    return np.asarray(quats * np.cumprod(np.append(1, flips))[:, None])
