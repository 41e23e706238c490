"""Values between evenly spaced samples."""

import numpy as np

from sps_common.arrays import Floats, Ints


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
