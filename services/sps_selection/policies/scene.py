"""Look-ups in a `Scene` that every policy needs."""

from sps_common.arrays import Floats, Ints
from sps_common.jit import kernel


@kernel
def first_at_or_after(times_s: Floats, time_s: float) -> int:
    low, high = 0, len(times_s)
    while low < high:
        middle = (low + high) // 2
        if times_s[middle] < time_s:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def least_observed(counts: Ints, first: int, stop: int) -> tuple[int, int]:
    """The first target of a group with the lowest count, and that count."""
    best = first
    for target in range(first + 1, stop):
        if counts[target] < counts[best]:
            best = target
    return best, int(counts[best])


@kernel
def run_length(counts: Ints, first: int, stride: int, stop: int, level: int, most: int) -> int:
    """How many neighbours from `first` on have a count of `level` or less, up to `most`."""
    length = 0
    while length < most and first + length * stride != stop:
        if counts[first + length * stride] > level:
            break
        length += 1
    return length


@kernel
def next_deep_run(counts: Ints, first: int, stop: int, most: int) -> tuple[int, int]:
    """Start and length of the run that holds a deep column's first least-observed target.

    It may take in targets one exposure ahead, which keeps visits full and the column level.
    """
    start, level = least_observed(counts, first, stop)
    length = run_length(counts, start, 1, stop, level + 1, most)
    before = run_length(counts, start - 1, -1, first - 1, level + 1, most - length)
    return start - before, length + before
