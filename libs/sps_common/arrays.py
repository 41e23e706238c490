"""Names for the array types used throughout, and the arithmetic that all layers share."""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def unit(vectors: Floats) -> Floats:
    """Vectors (..., n) scaled to length one."""
    scaled: Floats = vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]
    return scaled


def sum_in_order(values: Iterable[float]) -> float:
    """Floats added from left to right. `sum` gives other last digits from Python 3.12 on.

    >>> sum_in_order([0.1, 0.2, 0.3])
    0.6000000000000001
    """
    return reduce(add, values, 0.0)


def touching(spans: Floats, start: float, end: float) -> Floats:
    """The rows of `spans` that overlap the span from `start` to `end`."""
    return spans[(spans[:, 1] > start) & (spans[:, 0] < end)]


def union(spans: Iterable[tuple[float, float]], slack: float) -> list[tuple[float, float]]:
    """Spans in order, with those that are no more than `slack` apart made one."""
    found: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if found and start <= found[-1][1] + slack:
            found[-1] = (found[-1][0], max(found[-1][1], end))
        else:
            found.append((start, end))
    return found
