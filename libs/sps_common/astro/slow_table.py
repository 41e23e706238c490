"""Slowly varying quantities, computed on a fixed grid and interpolated.

The grid is tied to J2000 and not to the times asked for, so a value never depends on what else
was asked with it or before it.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sps_common.arrays import Floats

_STEP_S = 10800.0
_BLOCK_STEPS = 128


class SlowTable:
    """A function from times (n,) to values (n, k), by cubics through samples 3 hours apart."""

    def __init__(self, exact: Callable[[Floats], Floats]) -> None:
        self._exact = exact
        self._block = lru_cache(maxsize=128)(self._cubics)

    def _cubics(self, block: int) -> Floats:
        """Coefficients (4, k, steps) in the fraction of a step, highest power first."""
        nodes: Floats = block * _BLOCK_STEPS + np.arange(-1.0, _BLOCK_STEPS + 2)
        values = self._exact(nodes * _STEP_S).T
        before, start, end, after = values[:, :-3], values[:, 1:-2], values[:, 2:-1], values[:, 3:]
        cubic = (after - before) / 6 + (start - end) / 2
        square = (before + end) / 2 - start
        return np.array([cubic, square, end - start - square - cubic, start])

    def __call__(self, times_s: Floats) -> Floats:
        steps = times_s / _STEP_S
        whole = np.floor(steps)
        first, last = (whole.min(), whole.max()) if len(whole) else (0, 0)
        blocks = range(int(first // _BLOCK_STEPS), int(last // _BLOCK_STEPS) + 1)
        cubics = np.concatenate([self._block(block) for block in blocks], axis=-1)
        index = whole.astype(np.intp) - blocks[0] * _BLOCK_STEPS
        fraction = steps - whole
        # Times in order share a cubic with many others, and repeating is quicker than looking up.
        starts = np.flatnonzero(np.diff(index, prepend=-1))
        lengths = np.diff(starts, append=len(index))
        highest, *lower = cubics.take(index[starts], axis=2)
        values: Floats = highest.repeat(lengths, axis=1)
        for coefficients in lower:
            values *= fraction
            values += coefficients.repeat(lengths, axis=1)
        return values.T
