"""Names for the array types used throughout."""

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
