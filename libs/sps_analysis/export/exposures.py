"""A plan's exposures as a table, with the columns of IVOA ObsLocTAP 1.0 and then our own."""

import io
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from astropy.table import Column, Table
from astropy.time import Time

from sps_analysis.assess.footprints import shape_of
from sps_analysis.export.tables import write_rows
from sps_common.arrays import Floats
from sps_common.astro.attitude import angles_from_quats, axes_from_quats, icrf_quats
from sps_common.astro.timescale import format_times, to_astropy
from sps_common.errors import InputError
from sps_common.files.columns import inert
from sps_common.files.observations import STATUSES, Observations, from_plan
from sps_common.files.plan_file import EXPOSE, LEAVE, NEXT_EXPOSURE, PlanRows
from sps_common.model.calendar import survey_year
from sps_common.model.config import Config, FocalPlane
from sps_common.model.names import has_mission_list, target_name
from sps_common.model.special import SpecialStatus
from sps_common.model.surveys import GO_BACK_FLAGS, Survey

_BAND_M = (0.75e-6, 5.0e-6)  # the first and last band's centre (P)


def _ends_s(plan: PlanRows) -> Floats:
    """When each exposure ends, by the plan's own rows and not by the config."""
    rows = plan.exposures
    closed = np.isin(np.append(plan.eng_flag, EXPOSE)[rows + 1], (NEXT_EXPOSURE, LEAVE))
    if not closed.all():
        line = int(plan.lines[rows[closed.argmin()]])
        raise InputError("this exposure has no row that ends it", plan.source, line)
    return plan.times_s[rows + 1]


def _names(listed: Observations, config: Config, special: Sequence[SpecialStatus]) -> list[str]:
    year = survey_year(config.mission, listed.start_s)
    year = np.where(
        Survey.of(year).list_index == Survey(listed.survey).list_index, year, np.abs(year - 1)
    )
    years: list[int | None] = np.where(listed.go_back > 0, listed.go_back - 1, year).tolist()
    years = years if has_mission_list(config) else [None] * len(listed)
    names = map(target_name, listed.program.tolist(), listed.target.tolist(), years)
    asked = {obs_id: inert(one.name) for one in special for obs_id in one.obs_ids}
    return list(map(asked.get, listed.obs_id.tolist(), names))


def _outlines(quats: Floats, plane: FocalPlane) -> tuple[list[str], float]:
    """Each exposure's rectangle, anticlockwise on the sky, and the length of its diagonal."""
    shape = shape_of(plane)
    half_x = np.tan(shape.spacing + shape.half_width)
    half_y = np.tan(shape.half_height) * np.hypot(1, half_x)
    corners = np.array([[1, 1, 1], [1, -1, 1], [-1, -1, 1], [-1, 1, 1]]) * [half_x, half_y, 1]
    x, y, z = np.einsum("nij,cj->inc", axes_from_quats(quats), corners)
    points_deg = np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))
    points_deg[..., 0] %= 360
    outlines = [
        "POLYGON ICRS " + " ".join(f"{angle:.5f}" for angle in polygon)
        for polygon in points_deg.reshape(-1, 8).tolist()
    ]
    return outlines, float(2 * np.degrees(np.arctan(np.hypot(half_x, half_y))))


def exposure_table(
    plan: PlanRows, config: Config, created: datetime, special: Sequence[SpecialStatus] = ()
) -> Table:
    """One row an exposure, those in the SAA included. `special` gives those their names."""
    listed, ends_s = from_plan(plan, config), _ends_s(plan)
    quats = icrf_quats(listed.quats)
    ra_deg, dec_deg, roll_deg = angles_from_quats(quats).T
    outlines, diagonal_deg = _outlines(quats, config.focal_plane)
    names, lengths_s = _names(listed, config, special), np.round(ends_s - listed.start_s, 5)
    table = Table(meta={"EXTNAME": "OBSPLAN", "RADESYS": "ICRS", "TIMESYS": "UTC", "SPSVERS": 1})

    def add(name: str, values: object, ucd: str, meaning: str, unit: str | None = None) -> None:
        cells = np.array(values, str if isinstance(values, list) else None)
        cells = np.broadcast_to(cells, len(listed)).copy()
        table[name] = Column(cells, unit=unit, description=meaning, meta={"ucd": ucd})

    made_mjd = Time(created).mjd
    add("t_planning", made_mjd, "time.creation", "MJD (UTC) at which this table was made", "d")
    add("target_name", names, "meta.id;src", "The mission's name, a special request's, or ours")
    add("obs_id", listed.obs_id.tolist(), "meta.id", "Exposure id")
    add("obs_collection", "SPHEREx", "meta.id", "Data collection")
    add("s_ra", ra_deg, "pos.eq.ra", "Right ascension of the boresight, ICRS", "deg")
    add("s_dec", dec_deg, "pos.eq.dec", "Declination of the boresight, ICRS", "deg")
    fov_deg = round(diagonal_deg, 3)
    add("s_fov", fov_deg, "phys.angSize;instr.fov", "Diameter of the circle round s_region", "deg")
    add("s_region", outlines, "pos.outline;obs.field", "Rectangle round the three fields")
    pixel_arcsec = config.focal_plane.pixel_arcsec
    add("s_resolution", pixel_arcsec, "pos.angResolution", "Pixel size", "arcsec")
    starts, ends = to_astropy(listed.start_s), to_astropy(ends_s)
    add("t_min", starts.utc.mjd, "time.start;obs.exposure", "Start, MJD (UTC)", "d")
    add("t_max", ends.utc.mjd, "time.end;obs.exposure", "End, MJD (UTC)", "d")
    add("t_exptime", lengths_s, "time.duration;obs.exposure", "Exposure time", "s")
    add("t_resolution", lengths_s, "time.resolution", "Time resolution", "s")
    add("em_min", _BAND_M[0], "em.wl;stat.min", "Shortest wavelength", "m")
    add("em_max", _BAND_M[1], "em.wl;stat.max", "Longest wavelength", "m")
    add("em_res_power", np.nan, "spect.resolution", "Null: it differs from band to band")
    add("o_ucd", "phot.flux.density", "meta.ucd", "What is measured")
    add("pol_states", "", "meta.code;phys.polarization", "Null: no polarimetry")
    add("pol_xel", np.int32(0), "meta.number", "Polarisation samples")
    add("facility_name", "SPHEREx", "meta.id;instr.tel", "Facility")
    add("instrument_name", "SPHEREx", "meta.id;instr", "Instrument")
    add("t_plan_exptime", lengths_s, "time.duration;obs.exposure", "Planned exposure time", "s")
    add("category", "Fixed", "meta.code.class", "Fixed: the exposure has a set time")
    add("priority", np.int32(1), "meta.code", "1 for all: a plan does not rank its exposures")
    add("execution_status", "Scheduled", "meta.code.status", "Scheduled")
    add("tracking_type", "Sidereal", "meta.code.class", "Sidereal")

    add("start_utc", format_times(listed.start_s), "time.start", "Start, ISO 8601")
    east_deg = np.round(-roll_deg % 360, 7)
    add("position_angle", east_deg, "pos.posAng", "Spectral axis (+y), east of ICRS north", "deg")
    add("lon_deg", listed.lon_deg, "pos.ecliptic.lon", "Boresight, J2000 mean ecliptic", "deg")
    add("lat_deg", listed.lat_deg, "pos.ecliptic.lat", "Boresight, J2000 mean ecliptic", "deg")
    wide_axis = "Wide axis (+x), north of ecliptic east, as in the plan"
    add("pa_deg", listed.pa_deg, "pos.posAng", wide_axis, "deg")
    *others, last = listed.programs
    add("kind", listed.program.tolist(), "meta.code.class", f"{', '.join(others)} or {last}")
    add("survey", listed.survey.astype(np.int32), "meta.code", "1 to 4, or 0 for a deep field")
    statuses = [STATUSES[status] for status in listed.status]
    add("status", statuses, "meta.code.qual", "good, or saa for one that never counts as coverage")
    add("target", listed.target.astype(np.int32), "meta.id", "The target's number, or -1")
    go_backs = [("", *GO_BACK_FLAGS)[year] for year in listed.go_back]
    add("go_back", go_backs, "meta.code", "The mission's flag, for a go-back")
    return table


def table_bytes(table: Table, form: str) -> bytes:
    """The file that `write_astropy_table` would write in this format."""
    write_rows(data := io.BytesIO(), table, form)
    return data.getvalue()
