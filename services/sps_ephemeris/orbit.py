"""What every kind of orbit predict offers."""

from typing import Protocol

from sps_common.arrays import Floats


class Orbit(Protocol):
    """The spacecraft's path. Times are TT seconds since J2000."""

    @property
    def name(self) -> str:
        """The file it came from, for messages."""

    @property
    def span_s(self) -> tuple[float, float]:
        """The first and last instant covered. There may be gaps between them."""

    def check_span(self, start_s: float, end_s: float) -> None:
        """Raise `InputError`, naming what is covered, unless all of this period is."""

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Geocentric ICRF positions in km and velocities in km/s, each (n, 3)."""
