"""Exposures as a table, with the columns of IVOA ObsLocTAP 1.0 and then our own."""

import io
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
from astropy.table import Table

from sps_analysis.assess.fields import shape_of
from sps_analysis.export.execution import EXECUTION, Exposures, of_rows
from sps_analysis.export.table_columns import described
from sps_analysis.export.tables import write_rows
from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import angles_from_quats, axes_from_quats, icrf_quats
from sps_common.astro.timescale import format_times, to_astropy
from sps_common.files.observations import ORIGINS, STATUSES, Observations
from sps_common.files.plan_file import PlanRows
from sps_common.model.calendar import survey_year
from sps_common.model.config import Config, FocalPlane
from sps_common.model.names import has_mission_list, target_name
from sps_common.model.special import SpecialStatus
from sps_common.model.surveys import GO_BACK_FLAGS, Survey

_BAND_M = (0.75e-6, 5.0e-6)  # the first and last band's centre (P)
_TABLE_UTYPE = "ivo://ivoa.net/std/obsloctap#table-1.0"
_UTYPES = {
    "target_name": "Target.name",
    "obs_id": "DataID.observationID",
    "obs_collection": "DataID.collection",
    "s_ra": "Char.SpatialAxis.Coverage.Location.Coord.Position2D.Value2.C1",
    "s_dec": "Char.SpatialAxis.Coverage.Location.Coord.Position2D.Value2.C2",
    "s_fov": "Char.SpatialAxis.Coverage.Bounds.Extent.diameter",
    "s_region": "Char.SpatialAxis.Coverage.Support.Area",
    "s_resolution": "Char.SpatialAxis.Resolution.Refval.value",
    "t_min": "Char.TimeAxis.Coverage.Bounds.Limits.StartTime",
    "t_max": "Char.TimeAxis.Coverage.Bounds.Limits.StopTime",
    "t_exptime": "Char.TimeAxis.Coverage.Support.Extent",
    "t_resolution": "Char.TimeAxis.Resolution.Refval.value",
    "em_min": "Char.SpectralAxis.Coverage.Bounds.Limits.LoLimit",
    "em_max": "Char.SpectralAxis.Coverage.Bounds.Limits.HiLimit",
    "em_res_power": "Char.SpectralAxis.Resolution.ResolPower.refVal",
    "o_ucd": "Char.ObservableAxis.ucd",
    "pol_states": "Char.PolarizationAxis.stateList",
    "pol_xel": "Char.PolarizationAxis.numBins",
    "facility_name": "Provenance.ObsConfig.Facility.name",
    "instrument_name": "Provenance.ObsConfig.Instrument.name",
    "t_plan_exptime": "Char.TimeAxis.Coverage.Support.Extent",
}


def _names(listed: Observations, config: Config, requests: Mapping[str, str]) -> list[str]:
    year = survey_year(config.mission, listed.start_s)
    year = np.where(listed.survey > 0, Survey(listed.survey).year, year)
    years: list[int | None] = np.where(listed.go_back > 0, listed.go_back - 1, year).tolist()
    years = years if has_mission_list(config) else [None] * len(listed)
    names = map(target_name, listed.program.tolist(), listed.target.tolist(), years)
    return list(map(requests.get, listed.obs_id.tolist(), names))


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
    """The `obsplan_table` of a plan's rows, which were made at `created`."""
    return obsplan_table(of_rows(plan, config, created, special), config).copy()


def obsplan_table(exposures: Exposures, config: Config) -> Table:
    """One row an exposure, those in the SAA included. Its columns are only for reading.

    ObsLocTAP gives no UCD to five of its columns, so they have none.
    """
    listed, ends_s = exposures.listed, exposures.ends_s
    quats = icrf_quats(listed.quats)
    ra_deg, dec_deg, roll_deg = angles_from_quats(quats).T
    outlines, diagonal_deg = _outlines(quats, config.focal_plane)
    names = _names(listed, config, exposures.requests)
    lengths_s = np.round(ends_s - listed.start_s, 5)
    about = {"EXTNAME": "OBSPLAN", "RADESYS": "ICRS", "TIMESYS": "UTC", "SPSVERS": 1}
    table = Table(meta=about | {"utype": _TABLE_UTYPE})

    def add(name: str, values: object, ucd: str, meaning: str, unit: str | None = None) -> None:
        cells = np.asarray(values, str if isinstance(values, list) else None)
        column = described(np.broadcast_to(cells, len(listed)), ucd, meaning, unit)
        column.meta.update({"utype": _UTYPES[name]} if name in _UTYPES else {})
        table.add_column(column, name=name, copy=False)

    def add_words(name: str, words: Sequence[str], index: Ints, ucd: str, meaning: str) -> None:
        add(name, np.array(words)[index], ucd, meaning)

    changed = "When the row entered the plan or last changed, MJD (UTC)"
    add("t_planning", exposures.changed_mjd, "", changed, "d")
    table["t_planning"].meta["xtype"] = "mjd"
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
    add("category", "Fixed", "", "Fixed: the exposure has a set time")
    add("priority", np.int32(1), "", "1 for all: a plan does not rank its exposures")
    add_words("execution_status", EXECUTION, exposures.execution, "", ", ".join(EXECUTION))
    add("tracking_type", "Sidereal", "", "Sidereal")

    add("start_utc", format_times(listed.start_s), "time.start", "Start, ISO 8601")
    east_deg = np.round(-roll_deg % 360, 7)
    add("position_angle", east_deg, "pos.posAng", "Spectral axis (+y), east of ICRS north", "deg")
    add("lon_deg", listed.lon_deg, "pos.ecliptic.lon", "Boresight, J2000 mean ecliptic", "deg")
    add("lat_deg", listed.lat_deg, "pos.ecliptic.lat", "Boresight, J2000 mean ecliptic", "deg")
    wide_axis = "Wide axis (+x), north of ecliptic east, as in the plan"
    add("pa_deg", listed.pa_deg, "pos.posAng", wide_axis, "deg")
    *others, last = listed.programs
    add("kind", listed.program.tolist(), "meta.code.class", f"{', '.join(others)} or {last}")
    add("survey", listed.survey.astype(np.int32), "meta.code", "All-sky survey, or 0")
    add_words("status", STATUSES, listed.status, "meta.code.qual", "Only good counts as coverage")
    add("target", listed.target.astype(np.int32), "meta.id", "The target's number, or -1")
    go_backs = ("", *GO_BACK_FLAGS)
    add_words("go_back", go_backs, listed.go_back, "meta.code", "The mission's flag for a go-back")
    add_words("origin", ORIGINS, listed.origin, "meta.code", "flown, planned or forecast")
    return table


def table_bytes(table: Table, form: str) -> bytes:
    """The file that `write_astropy_table` would write in this format."""
    write_rows(data := io.BytesIO(), table, form)
    return data.getvalue()
