"""Look-ups in the windows and the counts that every policy needs. None changes them."""

from sps_common.arrays import Floats, Ints
from sps_common.jit import kernel

NONE_TAKEN = (0, 0)


@kernel
def first_at_or_after(times_s: Floats, time_s: float) -> int:
    """The index of the first of sorted times that is not before `time_s`."""
    low, high = 0, len(times_s)
    while low < high:
        middle = (low + high) // 2
        if times_s[middle] < time_s:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _count(counts: Ints, target: int, taken: tuple[int, int]) -> int:
    return int(counts[target]) + int(taken[0] <= target < taken[0] + taken[1])


@kernel
def pending_in(counts: Ints, first: int, stop: int) -> int:
    """How many targets of a group have no exposure."""
    group, pending = counts[first:stop], 0
    for target in range(len(group)):
        pending += group[target] == 0
    return pending


@kernel
def next_pending(counts: Ints, first: int, stride: int) -> int:
    """The first target with no exposure, going from `first` by `stride`. There must be one."""
    skipped = 0
    while counts[first + skipped * stride]:
        skipped += 1
    return first + skipped * stride


@kernel
def run_length(counts: Ints, first: int, stride: int, stop: int, most: int) -> int:
    """How many neighbours from `first` on are pending, up to `most` and short of `stop`."""
    length = 0
    while length < most and first + length * stride != stop and not counts[first + length * stride]:
        length += 1
    return length


@kernel
def least_observed(counts: Ints, first: int, stop: int, taken: tuple[int, int]) -> tuple[int, int]:
    """The first target of a group with the lowest count, and that count.

    The run `taken`, a start and a length, counts as observed once more.
    """
    best, level = first, _count(counts, first, taken)
    for target in range(first + 1, stop):
        if _count(counts, target, taken) < level:
            best, level = target, _count(counts, target, taken)
    return best, level


@kernel
def next_deep_run(
    counts: Ints, first: int, stop: int, most: int, taken: tuple[int, int]
) -> tuple[int, int]:
    """Start and length of the run that holds a group's first least-observed target after `taken`.

    It may take in targets one exposure ahead, which keeps visits full and the column level.
    """
    start, level = least_observed(counts, first, stop, taken)
    end = start
    while end - start < most and end < stop and _count(counts, end, taken) <= level + 1:
        end += 1
    while end - start < most and start > first and _count(counts, start - 1, taken) <= level + 1:
        start -= 1
    return start, end - start
