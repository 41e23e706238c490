"""Arithmetic on many vectors and flags at once.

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
