"""The checks that involve the ground: SAA flags, antenna pointing and the recorder."""

import numpy as np

from sps_common.arrays import Bools, Floats, Ints, unit
from sps_common.astro.attitude import axes_from_quats, icrf_quats
from sps_common.astro.earth import station_km, subpoint_deg
from sps_common.files.plan_file import TRACK
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_verify.sequence import Sequence
from sps_verify.verdict import Findings

SAA_TOLERANCE_S = 1.0
ANTENNA_TOLERANCE_DEG = 1.0


def wrong_saa_flags(midpoints_s: Floats, flagged: Bools, sky: SkySource, config: Config) -> Ints:
    """The exposures whose flag is wrong at their midpoint, and just before and after it too."""
    wrong = np.arange(len(midpoints_s))
    for offset_s in (0, -SAA_TOLERANCE_S, SAA_TOLERANCE_S):
        if len(wrong):
            wrong = wrong[in_saa(midpoints_s[wrong] + offset_s, sky, config) != flagged[wrong]]
    return wrong


def saa_message(flagged: bool) -> str:
    if flagged:
        return "the exposure is flagged saa, but its midpoint is outside the SAA"
    return "the exposure's midpoint is inside the SAA, but it is not flagged saa"


def in_saa(times_s: Floats, sky: SkySource, config: Config) -> Bools:
    """A point is inside if a line due west from it crosses an odd number of edges."""
    lon, lat = subpoint_deg(times_s, sky(times_s).position_km)
    corners = config.saa.polygon_lon_lat_deg
    inside = np.zeros(len(times_s), bool)
    for (lon_a, lat_a), (lon_b, lat_b) in zip(corners, (*corners[1:], corners[0]), strict=True):
        if lat_a != lat_b:
            edge_lon = lon_a + (lat - lat_a) * (lon_b - lon_a) / (lat_b - lat_a)
            inside ^= ((lat_a > lat) != (lat_b > lat)) & (edge_lon < lon)
    return inside


def antenna_off_deg(times_s: Floats, quats: Floats, sky: SkySource, config: Config) -> Floats:
    """The antenna's angle from each station (stations, n); infinite below the horizon."""
    position_km, stations = sky(times_s).position_km, config.downlink.stations
    tilt_rad = np.radians(config.spacecraft.shield_tilt_deg)
    antenna = axes_from_quats(icrf_quats(quats)) @ np.array(
        [np.sin(tilt_rad), 0, -np.cos(tilt_rad)]
    )
    off_deg = np.full((max(len(stations), 1), len(times_s)), np.inf)
    for index, station in enumerate(stations):
        site_km = station_km(station, times_s)
        toward = unit(site_km - position_km)
        in_view = (toward * site_km).sum(axis=1) < 0
        cosine = (toward * antenna).sum(axis=1).clip(-1, 1)
        off_deg[index, in_view] = np.degrees(np.arccos(cosine[in_view]))
    return off_deg


def check_antenna(sequence: Sequence, sky: SkySource, config: Config, findings: Findings) -> Bools:
    """Report each contact that loses its station. Returns which rows are on their station."""
    rows, on_station = sequence.rows, np.zeros(len(sequence.rows), bool)
    tracked = np.flatnonzero(rows.eng_flag == TRACK)
    if not len(tracked):
        return on_station
    stations = config.downlink.stations
    off_deg = antenna_off_deg(rows.times_s[tracked], sequence.quats[tracked], sky, config)
    for contact in np.split(np.arange(len(tracked)), np.flatnonzero(np.diff(tracked) > 1) + 1):
        best = int(off_deg[:, contact].max(axis=1).argmin())
        on_station[tracked[contact]] = off_deg[best, contact] <= ANTENNA_TOLERANCE_DEG
        worst = contact[off_deg[best, contact].argmax()]
        if off_deg[best, worst] > ANTENNA_TOLERANCE_DEG:
            message = (
                f"the antenna points {off_deg[best, worst]:.2f}° from {stations[best].name}"
                if np.isfinite(off_deg[best, worst])
                else "no station is above the horizon throughout the contact"
            )
            findings.add_row(rows, "antenna", tracked[worst], message, "planned")
    return on_station


class Recorder:
    """The recorder. It fills as each exposure ends, and drains with the antenna on a station."""

    def __init__(self, config: Config) -> None:
        self._downlink = config.downlink
        self.level_gbit = 0.0
        self.peak_gbit = 0.0

    def follow(self, sequence: Sequence, on_station: Bools, findings: Findings) -> Floats:
        """The level at each row."""
        downlink = self._downlink
        linked = sequence.tracks & on_station & np.append(False, on_station[:-1])
        sent_mbit = (linked | sequence.holds_contact) * sequence.seconds * downlink.rate_mbit_s
        change_gbit = (sequence.exposes * downlink.exposure_mbit - sent_mbit) / 1000
        balance_gbit = self.level_gbit + np.cumsum(change_gbit)
        level_gbit: Floats = balance_gbit - np.minimum.accumulate(balance_gbit).clip(max=0)
        over = level_gbit > downlink.recorder_gbit + 1e-6
        message = f"the recorder overflows its {downlink.recorder_gbit:g} Gbit"
        for row in np.flatnonzero(over & ~np.append(True, over[:-1])).tolist():
            findings.add_row(sequence.rows, "recorder", row, message)
        self.level_gbit = float(level_gbit[-1])
        self.peak_gbit = max(self.peak_gbit, float(level_gbit.max()))
        return level_gbit
