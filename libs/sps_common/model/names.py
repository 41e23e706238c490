"""The names of targets, such as `SPS_056845_S12`, and the ids of exposures and their images."""

import re
from typing import NamedTuple

from sps_common.model import north_tiles
from sps_common.model.config import FIRST_EXTRA_NUMBER, Config
from sps_common.model.surveys import Survey, year_surveys
from sps_common.model.targets import NO_TARGET
from sps_common.model.versions import is_mission_list

# The mission's deep pointings start here.
MISSION_TARGETS = north_tiles.FIRST_NUMBER
MAX_ID_LENGTH = 400

_MISSION_NAME = re.compile(r"(?:SPS_)?(\d{1,9})(?:_S(\d{2,8}))?", re.ASCII | re.IGNORECASE)
_OUR_NAME = re.compile(r"(all_sky|deep_[a-z][a-z0-9_]{0,23}?)(?:_(\d{1,9}))?", re.ASCII)


_EXPOSURE_ID = re.compile(
    r"""(?:.*[/\\?])?(?:level\d[a-z]?_)?
    (?P<short>(?P<plan>\d{4}W\d\d_\d[A-Z]{1,4})_\d{4,6}_\d{1,2})
    (?:_(?P<length>\d{1,2})|/?D(?P<band>[1-6])(?:[_.][\w.-]*)?)?""",
    re.ASCII | re.VERBOSE,
)


class ExposureId(NamedTuple):
    """The parts of an exposure's id.

    `length` is that of its visit and `band` that of one detector's image; 0 if not given.
    """

    short: str
    plan_id: str
    length: int
    band: int


class Named(NamedTuple):
    """The parts of a target's name.

    `program` is empty for the mission's, and `year` −1 without a suffix.
    """

    program: str
    number: int
    year: int


def has_mission_list(config: Config) -> bool:
    """Whether a config's all-sky targets are the mission's, extra groups aside."""
    return is_mission_list(config.all_sky, config.focal_plane)


def target_name(program: str, number: int, year: int | None) -> str:
    """`year` is that of its survey, for an exposure on the mission's list, or −1 for any year.

    >>> target_name("all_sky", 56845, 0), target_name("deep_north", 2000012, None)
    ('SPS_056845_S12', 'deep_north_2000012')
    """
    if number == NO_TARGET:
        return program
    if year is None or number >= FIRST_EXTRA_NUMBER:
        return f"{program}_{number}"
    return f"SPS_{number:06d}" + (f"_S{_suffix(year)}" if year >= 0 else "")


def _suffix(year: int) -> str:
    return "{}{}".format(*year_surveys(year))


def read_name(name: str) -> Named | None:
    """None for a name of any other form.

    >>> read_name("SPS_017838_S34"), read_name("3I/ATLAS")
    (Named(program='', number=17838, year=1), None)
    """
    if match := _MISSION_NAME.fullmatch(name):
        suffix = match[2] or ""
        year = Survey(int(suffix[: len(suffix) // 2] or 0)).year
        if not suffix or (year >= 0 and suffix == _suffix(year)):
            return Named("", int(match[1]), year)
    if match := _OUR_NAME.fullmatch(name):
        return Named(match[1], int(match[2] or NO_TARGET), -1)
    return None


def read_exposure_id(text: str) -> ExposureId | None:
    """An exposure's id, short or long, or the id, file name or address of one of its images.

    >>> read_exposure_id("level2_2025W22_2B_0321_3D4_spx_l2b-v12-2025-177.fits")
    ExposureId(short='2025W22_2B_0321_3', plan_id='2025W22_2B', length=0, band=4)
    """
    if not (match := len(text) <= MAX_ID_LENGTH and _EXPOSURE_ID.fullmatch(text)):
        return None
    return ExposureId(
        match["short"], match["plan"], int(match["length"] or 0), int(match["band"] or 0)
    )
