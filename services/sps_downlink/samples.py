"""A chunk's vectors between its samples.

Vectors in this package are (3, n), components first: the arithmetic on them is then contiguous.
"""

import numpy as np

from sps_common.arrays import Bools, Floats, Ints


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[0] * second[0] + first[1] * second[1] + first[2] * second[2])


def direction(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.sqrt(dot(vectors, vectors)))


def angle_deg(first: Floats, second: Floats) -> Floats:
    """The angle between unit vectors."""
    return np.asarray(np.degrees(np.arccos(np.minimum(np.maximum(dot(first, second), -1), 1))))


def runs(flags: Bools) -> tuple[Ints, Ints]:
    """The first index of each run of true flags, and the index after its last."""
    padded = np.concatenate([[False], flags, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


class Stencil:
    """Cubics through the four nearest of evenly spaced samples: within 1 m of the orbit."""

    def __init__(self, samples_s: Floats, times_s: Floats) -> None:
        count = len(samples_s)
        steps = (times_s - samples_s[0]) * ((count - 1) / (samples_s[-1] - samples_s[0]))
        self._first = np.maximum(np.minimum(steps.astype(np.intp) - 1, count - 4), 0)
        a = steps - self._first
        b, c, d = a - 1, a - 2, a - 3
        if count >= 4:
            early, late = a * b, c * d
            self._weights = [b * late / -6, a * late / 2, early * d / -2, early * c / 6]
        else:
            self._weights = [-b, a] if count == 2 else [b * c / 2, -a * c, a * b / 2]

    def __call__(self, table: Floats, offsets: Ints | int = 0) -> Floats:
        """Values (k, n) from a table (k, samples), or from tables side by side at `offsets`."""
        first = self._first + offsets
        values: Floats = table.take(first, axis=1) * self._weights[0]
        for step, weight in enumerate(self._weights[1:], 1):
            values += table.take(first + step, axis=1) * weight
        return values
