"""The layout of each type of SPK segment (NAIF's SPK Required Reading), checked before use."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.earth import EQUATORIAL_RADIUS_KM, GM_KM3_S2
from sps_common.astro.timescale import DAY_S, J2000_JD
from sps_ephemeris.elements import ElementSet
from sps_ephemeris.formats.daf import Segment
from sps_ephemeris.low_orbit import LONGEST_STEP_S

_MOTION_RAD_S, _RADIUS_KM = 1.1e-3, 7000.0  # of a typical low orbit
_DIRECTORY_STEP = 100
_EARTH = 399


class DamagedError(Exception):
    """A segment's counts do not fit its numbers."""


class Contents(NamedTuple):
    """The samples a segment interpolates, or the element sets it propagates."""

    epochs_s: Floats = np.empty(0)
    longest_step_s: float = LONGEST_STEP_S
    element_sets: tuple[ElementSet, ...] = ()


def _require(condition: object) -> None:
    if not condition:
        raise DamagedError


def _count(number: float, low: int = 1, high: int = 2**31 - 1) -> int:
    _require(low <= number <= high and float(number).is_integer())
    return int(number)


def _epochs(
    numbers: Floats, count: int, width: int, trailer: int, last_too: bool = False
) -> Floats:
    """The times after `count` records, and a directory of every hundredth before the trailer."""
    entries = (count if last_too else count - 1) // _DIRECTORY_STEP
    _require(len(numbers) == count * (width + 1) + entries + trailer)
    epochs_s, directory = np.split(numbers[count * width : len(numbers) - trailer], [count])
    _require((np.diff(epochs_s) > 0).all() and np.abs(epochs_s).max() < 1e13)
    _require((directory == epochs_s[_DIRECTORY_STEP - 1 :: _DIRECTORY_STEP][:entries]).all())
    return epochs_s


def _longest_step_s(window: int, hermite: bool) -> float:
    """The spacing at which the textbook error bound of this interpolation reaches 1 km."""
    uses = 2 if hermite else 1
    bound = (math.factorial(window - 1) / 4) ** uses / math.factorial(window * uses)
    return min(math.pow(bound * _RADIUS_KM, -1 / (window * uses)) / _MOTION_RAD_S, LONGEST_STEP_S)


def _differences(segment: Segment) -> Contents:
    numbers, extended = segment.numbers, segment.kind == 21
    terms, count = _count(numbers[-2], 15, 25) if extended else 15, _count(numbers[-1])
    width = 4 * terms + 11
    epochs_s = _epochs(numbers, count, width, 1 + extended, last_too=True)
    orders = numbers[: count * width].reshape(count, width)[:, -4:]
    _require((orders[:, 0] >= 2).all() and (orders[:, 0] <= terms + 1).all())
    _require((orders[:, 1:] >= 0).all() and (orders[:, 1:] < orders[:, :1]).all())
    _require(segment.end_s <= epochs_s[-1])
    return Contents()


def _chebyshev(segment: Segment) -> Contents:
    first_s, length_s, size, count = segment.numbers[-4:]
    components = 3 if segment.kind == 2 else 6
    _require(len(segment.numbers) == _count(size, 2 + components, 198) * _count(count) + 4)
    _require((size - 2) % components == 0 and 1 <= length_s < 1e13)
    _require(first_s - 1 <= segment.start_s and segment.end_s <= first_s + length_s * count + 1)
    _require(segment.start_s - first_s > -length_s)
    return Contents()


def _chebyshev_velocities(segment: Segment) -> Contents:
    _require(len(segment.numbers) > 7)
    *scales, first_jd, first_days, length_days, size, count = segment.numbers[-7:].tolist()
    _require(len(segment.numbers) == _count(size, 6, 153) * _count(count) + 7 and size % 3 == 0)
    first_s, length_s = (first_jd - J2000_JD + first_days) * DAY_S, length_days * DAY_S
    _require(min(scales) > 0 and 1 <= length_s < 1e13)
    _require(first_s - 1 <= segment.start_s and segment.end_s <= first_s + length_s * count + 1)
    return Contents()


def _uneven_chebyshev(segment: Segment) -> Contents:
    """A generic segment whose one constant is the number of coefficients."""
    size = 2 + 6 * _count(segment.numbers[0], 1, 32)
    _, epochs_s = _packets(segment.numbers, 1, size, 3)
    _require(epochs_s[0] <= segment.start_s)
    return Contents()


def _conic(segment: Segment) -> Contents:
    """One set of elements, whose values SPICE checks itself."""
    _require(len(segment.numbers) == (16 if segment.kind == 15 else 12))
    _require(np.abs(segment.numbers).max() < 1e13)
    return Contents()


def _two_body(segment: Segment) -> Contents:
    gm_km3_s2, is_of_earth = segment.numbers[-2], segment.centre == _EARTH
    _require(abs(gm_km3_s2 / GM_KM3_S2 - 1) < 0.02 if is_of_earth else 0 < gm_km3_s2 < 1e12)
    count = _count(segment.numbers[-1])
    epochs_s = _epochs(segment.numbers, count, 6, 2, last_too=True)
    _require(np.abs(segment.numbers[: 6 * count]).max() < 1e13)
    return Contents(np.unique([*epochs_s, segment.start_s, segment.end_s]), LONGEST_STEP_S / 2)


def _interpolated(segment: Segment) -> Contents:
    numbers, count = segment.numbers, _count(segment.numbers[-1], 2)
    if segment.kind == 18:
        hermite = _count(numbers[-3], 0, 1) == 0
        window = _count(numbers[-2], 2, 8 if hermite else 16)
        epochs_s = _epochs(numbers, count, 12 if hermite else 6, 3)
    else:
        hermite = segment.kind in (12, 13)
        window = _count(numbers[-2], 0, min(count - 1, 13 if hermite else 27)) + 1
        if segment.kind in (9, 13):
            epochs_s = _epochs(numbers, count, 6, 2)
        else:
            _require(len(numbers) == 6 * count + 4 and 0 < numbers[-3] < 1e13)
            epochs_s = numbers[-4] + numbers[-3] * np.arange(count)
    _require(epochs_s[0] - 1 <= segment.start_s and segment.end_s <= epochs_s[-1] + 1)
    return Contents(epochs_s, _longest_step_s(window, hermite))


def _packets(numbers: Floats, constants: int, size: int, search: int) -> tuple[Floats, Floats]:
    """A generic segment's packets, each an epoch and `size` numbers, and its epochs.

    It holds constants, packets, epochs and 17 counts. `search` is its code for finding a packet.
    """
    _require(len(numbers) > 17 + constants)
    count = _count(numbers[-6])
    epochs_s = _epochs(numbers[constants:], count, size + 1, 17)
    after, entries = constants + (size + 1) * count, (count - 1) // _DIRECTORY_STEP
    layout = numbers[-17:]
    _require(layout[[0, 1, 3, 4, 5, 6]].tolist() == [0, constants, entries, search, after, count])
    _require(layout[7:].tolist() == [0, 0, 0, constants, count, 0, 0, size, 1, 17])
    _require(layout[2] == after + count or not entries)
    _require(np.abs(layout).max() <= len(numbers))
    return numbers[constants:after].reshape(count, size + 1), epochs_s


def _element_sets(segment: Segment) -> Contents:
    numbers = segment.numbers
    packets, epochs_s = _packets(numbers, 8, 14, 4)
    j2, _, _, root_gm, _, _, radius_km, unit = numbers[:8]
    _require(abs(j2 - 1.083e-3) < 1e-5 and abs(root_gm - 0.07437) < 1e-4 and unit == 1)
    _require(abs(radius_km - EQUATORIAL_RADIUS_KM) < 1)
    _require((np.abs(packets[:, 10] - epochs_s) < 1).all())
    sets = []
    for packet in packets.tolist():
        bstar, tilt, node, eccentricity, perigee, anomaly, motion, epoch_s = packet[3:11]
        tilt, node, perigee, anomaly = map(math.degrees, (tilt, node, perigee, anomaly))
        turns = motion * 1440 / math.tau
        sets.append(ElementSet(epoch_s, turns, eccentricity, tilt, node, perigee, anomaly, bstar))
    return Contents(element_sets=tuple(sets))


READERS: dict[int, Callable[[Segment], Contents]] = {
    **dict.fromkeys((1, 21), _differences),
    **dict.fromkeys((2, 3), _chebyshev),
    5: _two_body,
    **dict.fromkeys((8, 9, 12, 13, 18), _interpolated),
    10: _element_sets,
    14: _uneven_chebyshev,
    **dict.fromkeys((15, 17), _conic),
    20: _chebyshev_velocities,
}
