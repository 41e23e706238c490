"""Hand-built plans under a sky that stands still, where every angle can be worked out on paper.

At attitude (0, 0, 0) the boresight is on the ecliptic at longitude 0, with x_los towards
longitude 90 and y_los towards the north pole. The shield axis is then at longitude −8.
"""

import csv

import numpy as np

from sps_common.astro.attitude import ecliptic_to_icrf, quats_from_angles, turn_deg
from sps_common.astro.timescale import format_time
from sps_common.files.plan_file import write_plan
from sps_common.files.time_text import parse_time
from sps_common.model.config import Config, Saa
from sps_common.model.jobs import Sky
from sps_common.model.steps import Attitude, Exposure, Reason, Step
from sps_verify import verify_files

START_S = parse_time("2025-08-15T00:00:00Z")
# The SAA is moved to where a spacecraft near the ecliptic never is.
CONFIG = Config(saa=Saa(polygon_lon_lat_deg=((0, 88), (1, 88), (1, 89))))


def still_sky(sun=(90, 0), zenith=(-8, 0), moon=(180, 0), ram=(180, 0)):
    """Each body at an ecliptic (lon, lat), or at a function of the seconds since the start."""

    def sky(times_s):
        def vectors(place, length):
            angles = place(times_s - START_S) if callable(place) else place
            lon, lat, _ = np.radians(np.broadcast_arrays(*angles, times_s))
            xyz = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
            return ecliptic_to_icrf(np.stack(xyz, axis=-1)) * length

        return Sky(
            times_s,
            vectors(zenith, 7037),
            vectors(ram, 7.5),
            vectors(sun, 1.5e8),
            vectors(moon, 384_000),
            np.zeros((len(times_s), 3)),
        )

    return sky


class Script:
    """Steps that take the model's own times, unless told otherwise."""

    def __init__(self, at=(0, 0, 0), start_s=START_S):
        self.steps, self.at, self.now_s = [], Attitude(*at), start_s

    def hold(self, seconds):
        return self._add("safe_pointing", self.at, self.now_s, self.now_s + seconds)

    def slew(self, to, hold_s=20, turn_s=None):
        arrive_s = self._arrival_s(to, turn_s)
        return self._add("safe_pointing", Attitude(*to), arrive_s, arrive_s + hold_s)

    def visit(self, to, count=1, settle_s=20, exposure_s=116.9, step_s=12.03, step_arcmin=11.8):
        arrive_s = self._arrival_s(to, None)
        starts_s = arrive_s + settle_s + np.arange(count) * (exposure_s + step_s)
        exposures = tuple(
            Exposure(
                obs_id=f"2025W33_2A_{len(self.steps) + 1:04d}_{index + 1}",
                target=index,
                start_s=start_s,
                end_s=start_s + exposure_s,
                start_utc=format_time(start_s),
                attitude=Attitude(to[0], to[1] + index * step_arcmin / 60, to[2]),
                saa=False,
            )
            for index, start_s in enumerate(starts_s.tolist())
        )
        details = {"exposures": exposures, "field": "all_sky", "survey": 1}
        self._add("visit", Attitude(*to), arrive_s, exposures[-1].end_s, **details)
        self.at = exposures[-1].attitude
        return self

    def write(self, path, sky=None):
        write_plan(path, self.steps, sky or still_sky(), CONFIG)
        return path

    def verify(self, folder, sky=None, config=CONFIG, **options):
        sky = sky or still_sky()
        return verify_files([self.write(folder / "plan.csv", sky)], config, sky, **options)

    def _arrival_s(self, to, turn_s):
        here = quats_from_angles(self.at.lon_deg, self.at.lat_deg, self.at.pa_deg)
        angle_deg = turn_deg(here, quats_from_angles(*to))
        table_s = np.interp(angle_deg, CONFIG.timing.slew_deg, CONFIG.timing.slew_s)
        return self.now_s + (float(table_s) - 20 if turn_s is None else turn_s)

    def _add(self, kind, attitude, arrive_s, end_s, **details):
        self.steps.append(
            Step(
                plan_id="2025W33_2A",
                seq=len(self.steps) + 1,
                kind=kind,
                start_s=self.now_s,
                arrive_s=arrive_s,
                end_s=end_s,
                start_utc=format_time(self.now_s),
                end_utc=format_time(end_s),
                origin=self.at,
                attitude=attitude,
                slew_deg=0,
                recorder_gbit=0,
                mean_panel_deg=0,
                reason=Reason("scripted"),
                **details,
            )
        )
        self.at, self.now_s = attitude, end_s
        return self


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path
