"""Flown all-sky exposures from the public flight data, each with the target that it was of."""

import csv
from typing import NamedTuple

import numpy as np
from astropy.time import Time

from flight import FLIGHT
from sps_analysis.when.listed import target_days, target_rows
from sps_analysis.when.sightings import fixed_sightings
from sps_app.when.years import survey_years
from sps_common.astro.attitude import Z, axes_from_quats, quats_from_angles
from sps_common.astro.timescale import format_times
from sps_common.model.calendar import period_span_s, survey_year, survey_year_end_s
from sps_common.model.sources import ecliptic_directions
from sps_common.model.surveys import surveys_of_year
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN

TARGETS = target_list(FLOWN)
CLOVERLEAF = 213.942708, 11.495389
_FIRST_DEEP = 142_664


class Flown(NamedTuple):
    """Exposures by their start and the index of their target."""

    start_s: np.ndarray
    target: np.ndarray

    def take(self, rows):
        return Flown(self.start_s[rows], self.target[rows])


def rows_of(name):
    with (FLIGHT / name).open() as file:
        return list(csv.DictReader(file))


def seconds(values, form):
    return np.atleast_1d((Time(values, format=form).tt.jd - 2451545.0) * 86400)


def _boresights(quats):
    return axes_from_quats(quats)[..., Z]


def _of_year(start_s):
    """The indices of the targets of the survey year at a time."""
    surveys = surveys_of_year(int(survey_year(FLOWN.mission, start_s)))
    return np.r_[tuple(TARGETS.survey_targets(one) for one in surveys)]


def _facing_sun(start_s, index):
    """Those of some targets whose panel side is towards the Sun, by the mean Sun."""
    sun = np.radians(280.46 + 0.9856474 * start_s / 86400)
    x_los = axes_from_quats(TARGETS.all_sky_quats[index])[..., 0]
    return index[x_los @ [np.cos(sun), np.sin(sun), 0] > 0]


def on_targets(start_s, lon_deg, lat_deg, within_deg=0.06):
    """The exposures whose boresight is on an all-sky target."""
    every, found = _boresights(TARGETS.all_sky_quats), []
    for at_s, place in zip(
        start_s, _boresights(quats_from_angles(lon_deg, lat_deg, 0.0)), strict=True
    ):
        index = _of_year(at_s)
        near = _facing_sun(at_s, index[every[index] @ place > np.cos(np.radians(within_deg))])
        found += [(at_s, one) for one in near[:1] if TARGETS.numbers[one] < _FIRST_DEEP]
    return Flown(*map(np.array, zip(*found, strict=True)))


def whole_days(name="all_sky_exposures.csv"):
    rows = rows_of(name)
    places = ([float(row[key]) for row in rows] for key in ("lon_deg", "lat_deg"))
    return on_targets(seconds([row["start_utc"][:-1] for row in rows], "isot"), *places)


def by_wavelength(rows, ra_deg, dec_deg):
    """A source's exposures. Each is of the target that gives it the nearest wavelength."""
    direction = ecliptic_directions([ra_deg], [dec_deg])
    seen = fixed_sightings(direction, TARGETS.all_sky_quats, FLOWN.focal_plane)
    found, seeing = {}, np.unique(seen.attitude)
    for row, at_s in zip(rows, seconds([float(one["t_min"]) for one in rows], "mjd"), strict=True):
        may_be = _facing_sun(at_s, seeing[np.isin(seeing, _of_year(at_s), kind="table")])
        pairs = np.flatnonzero(np.isin(seen.attitude, may_be) & (seen.band == int(row["band"])))
        best = pairs[np.abs(seen.wavelength_um[pairs] - float(row["wavelength_um"])).argmin()]
        # Two bands share an exposure, and may be put on neighbouring targets.
        found.setdefault(row["obs_id"] or len(found), (at_s, seen.attitude[best]))
    return Flown(*map(np.array, zip(*found.values(), strict=True)))


def source(name):
    if name == "Cloverleaf":
        return by_wavelength(rows_of("cloverleaf.csv"), *CLOVERLEAF)
    rows = [row for row in rows_of("sources.csv") if row["name"] == name]
    return by_wavelength(rows, float(rows[0]["ra"]), float(rows[0]["dec"]))


def named():
    """The archive rows that name an all-sky target."""
    rows = rows_of("archive_rows.csv") + rows_of("deep_rows.csv")
    numbers = np.array([int(row["target_name"].split("_")[1]) for row in rows])
    start_s = seconds([float(row["t_min"]) for row in rows], "mjd")
    index = TARGETS.index_of(numbers, 2 * survey_year(FLOWN.mission, start_s) + 1)
    return Flown(start_s, index).take(numbers < _FIRST_DEEP)


def boresights():
    """Planned boresights of 2026, each dated to the middle of its half week."""
    rows = [row for row in rows_of("boresights.csv") if row["OBSID"].startswith("2026")]
    start_s = [np.mean(period_span_s(row["OBSID"][:9])) for row in rows]
    places = ([float(row[key]) for row in rows] for key in ("SPS_ELON", "SPS_ELAT"))
    return on_targets(start_s, *places)


def every_set():
    """The flown exposures from the start of science on, by where they come from."""
    days = Flown(*map(np.append, whole_days(), whole_days("polar_exposures.csv")))
    dates = np.array([text[:10] for text in format_times(days.start_s)])
    sets = {
        f"The day from {day}": days.take((dates >= day) & (dates <= str(np.datetime64(day) + 1)))
        for day in ("2025-05-05", "2025-08-15")
    }
    sets |= {name: source(name) for name in ("Cloverleaf", "SIMP J0136", "Barnard")}
    return sets | {"Named rows": named(), "Boresights": boresights()}


def scores(flown):
    """For each exposure: its days from the likely date, if the interval holds it, and its width."""
    years = survey_years(FLOWN, survey_year_end_s(FLOWN.mission, 1))
    survey = TARGETS.survey_of(flown.target)
    days = target_days(survey, flown.target, years, FLOWN)
    early_s, likely_s, late_s = target_rows(
        survey, flown.target, days, years, FLOWN
    ).visits.times_s.T
    holds = (early_s <= flown.start_s) & (flown.start_s <= late_s)
    return (flown.start_s - likely_s) / 86400, holds, np.rint((late_s - early_s) / 86400)
