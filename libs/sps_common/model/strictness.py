"""Which limits and timing of one config are looser than another's."""

from collections.abc import Iterator
from operator import attrgetter, gt, lt, ne

import numpy as np
from msgspec import UNSET, Struct

from sps_common.model.config import AddedCone, Config, Timing

# By key: how a looser value compares with the reference. The tilts define the limits' axes, and
# the focal plane how far a small step may turn.
_LOOSER = {
    "limits.margin_deg": lt,
    "limits.sun_deg": lt,
    "limits.zenith_deg": gt,
    "limits.twist_deg": gt,
    "limits.moon_reference_deg": lt,
    "limits.ram_deg": lt,
    "limits.moon_deg": lt,
    "limits.power_deg": gt,
    # Only a window that divides the reference's bounds its mean too.
    "limits.power_window_s": lambda given, reference: reference % given > 1e-6,
    "timing.exposure_s": lt,
    "timing.small_step_s": lt,
    "timing.max_exposures": gt,
    "timing.max_slew_deg": gt,
    "timing.settle_s": lt,
    "spacecraft.shield_tilt_deg": ne,
    "spacecraft.moon_reference_tilt_deg": ne,
    "focal_plane.channel_arcmin": gt,
    "focal_plane.pixel_arcsec": gt,
    "downlink.rate_mbit_s": gt,
    "downlink.exposure_mbit": lt,
    "downlink.recorder_gbit": gt,
    "downlink.track_step_s": gt,
    "orbit.max_element_age_days": gt,
}
TRACK_RATE_KEY = "downlink.max_track_rate_deg_s"
RULED_KEYS = (
    *_LOOSER, "timing.slew_deg", "timing.slew_s", "timing.safe_settle_s", "limits.cones",
    TRACK_RATE_KEY, "orbit.needs_predict",
)  # fmt: skip


class Loosened(Struct, frozen=True):
    """A config key, its value, and the stricter value that it is compared with."""

    key: str
    value: str
    reference: str

    def __str__(self) -> str:
        return f"{self.key} is {self.value}, not {self.reference}"


def loosened(config: Config, reference: Config | None = None) -> tuple[Loosened, ...]:
    """Everything that lets `config` plan what `reference`, by default the mission's, would not.

    >>> from sps_common.model.config import Limits
    >>> print(*loosened(Config(limits=Limits(sun_deg=80, moon_deg=20))))
    limits.sun_deg is 80, not 91.5
    """
    reference = reference or Config()
    found = []
    for key, is_looser in _LOOSER.items():
        given, usual = map(attrgetter(key), (config, reference))
        if is_looser(given, usual):
            found.append(Loosened(key, f"{given:.12g}", f"{usual:.12g}"))
    given, usual = safe_settle_s(config.timing), safe_settle_s(reference.timing)
    if config.timing.safe_settle_s is not UNSET and given < usual:
        found.append(Loosened("timing.safe_settle_s", f"{given:.12g}", f"{usual:.12g}"))
    found += (slews := list(_slews(config.timing, reference.timing)))
    given, usual = track_rate_deg_s(config), track_rate_deg_s(reference)
    # A rate that only follows from a quicker slew table is not listed beside that table.
    follows = all(one.downlink.max_track_rate_deg_s is UNSET for one in (config, reference))
    if given > usual + 1e-9 and not (follows and slews):
        found.append(Loosened(TRACK_RATE_KEY, f"{given:.12g}", f"{usual:.12g}"))
    return *found, *_cones(config, reference)


def track_rate_deg_s(config: Config) -> float:
    """The fastest that a contact may turn: as set, or else the fastest turn of the slew table.

    >>> round(track_rate_deg_s(Config()), 3)
    0.729
    """
    if (given := config.downlink.max_track_rate_deg_s) is not UNSET:
        return given
    timing = config.timing
    slews = zip(timing.slew_deg, timing.slew_s, strict=True)
    return max(angle_deg / (slew_s - timing.settle_s) for angle_deg, slew_s in slews)


def safe_settle_s(timing: Timing) -> float:
    """The least settling at a safe pointing. The planner always allows the whole of `settle_s`."""
    given = timing.safe_settle_s
    return timing.settle_s if given is UNSET else min(given, timing.settle_s)


def _slews(given: Timing, usual: Timing) -> Iterator[Loosened]:
    """The angle at which the turn, which is the slew less its settling, is most too quick."""
    angles_deg = np.union1d([*given.slew_deg, *usual.slew_deg], given.max_slew_deg)
    angles_deg = angles_deg[angles_deg <= given.max_slew_deg]
    turn_s, usual_s = (
        np.interp(angles_deg, one.slew_deg, one.slew_s) - one.settle_s for one in (given, usual)
    )
    worst = int(np.argmax(usual_s - turn_s))
    if turn_s[worst] < usual_s[worst] - 1e-9:
        value = f"{turn_s[worst]:g} s to turn {angles_deg[worst]:g}°, settling aside"
        yield Loosened("timing.slew_s", value, f"{usual_s[worst]:g} s")


def _cones(config: Config, reference: Config) -> Iterator[Loosened]:
    cones = {one.name: one for one in config.limits.cones or ()}
    for usual in reference.limits.cones or ():
        given = cones.get(usual.name)
        if not (
            given
            and (given.axis, given.toward) == (usual.axis, usual.toward)
            and (given.min_deg or 0) >= (usual.min_deg or 0)
            and (given.max_deg or 180) <= (usual.max_deg or 180)
            and given.during in ("always", usual.during)
        ):
            yield Loosened(f"limits.cones.{usual.name}", _cone_text(given), _cone_text(usual))


def _cone_text(cone: AddedCone | None) -> str:
    if cone is None:
        return "absent"
    bound = f"over {cone.min_deg:g}°" if cone.min_deg else f"under {cone.max_deg:g}°"
    return f"{list(cone.axis)} {bound} from {cone.toward} ({cone.during})"
