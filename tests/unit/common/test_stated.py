"""What a table states about its cells is honoured, or refused by name. Astropy is the authority."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table
from astropy.time import Time

from saved_tables import save_table
from sps_app.glitch import read_flags
from sps_app.special import read_special
from sps_common.astro.attitude import axes_from_quats, icrf_quats, quats_from_angles
from sps_common.astro.timescale import from_astropy
from sps_common.errors import InputError
from sps_common.files.schedules import read_outages
from sps_common.files.target_file import read_deep_targets
from sps_common.model.versions import FLOWN

SOUTH = SkyCoord(44.8 * u.deg, -82 * u.deg, frame="barycentricmeanecliptic")
RA, DEC = SOUTH.icrs.ra, SOUTH.icrs.dec
START = Time("2025-08-16T13:00:00")
IDS = [f"2025W18_1A_000{n}_1" for n in (2, 3, 4)]


@pytest.fixture
def typed(tmp_path):
    def save(text):
        (tmp_path / "typed.csv").write_text(text, encoding="utf-8")
        return tmp_path / "typed.csv"

    return save


def assert_is_south(path):
    (target,) = read_deep_targets(path)
    assert (target.lon_deg, target.lat_deg) == pytest.approx((44.8, -82), abs=1e-4)


@pytest.mark.parametrize("ending", ["ecsv", "tbl", "fits", "vot"])
@pytest.mark.parametrize(
    "columns",
    [
        {"lon": [SOUTH.lon.rad] * u.rad, "lat": [SOUTH.lat.rad] * u.rad},
        {"lon_deg": [44.8] * u.deg, "lat_deg": [-82.0] * u.deg},
        {"ra": [RA.rad] * u.rad, "dec": [DEC.arcmin] * u.arcmin},
    ],
)
def test_a_saved_unit_is_honoured(tmp_path, columns, ending):
    assert_is_south(save_table(Table(columns), tmp_path, ending))


@pytest.mark.parametrize("frame", ["icrs", "galactic", "fk4"])
def test_a_saved_skycoord_is_read_in_any_frame(tmp_path, frame):
    table = QTable({"place": SOUTH.transform_to(frame).reshape(1)})
    assert_is_south(save_table(table, tmp_path, "ecsv"))


@pytest.mark.parametrize(
    "text",
    [
        f"name,ra,dec\nSouth,{RA.deg},{DEC.deg}",
        f"ra,dec\n{RA.to_string(u.hourangle, sep=':')},{DEC.to_string(sep=':')}",
        f"RA (J2000),Dec (J2000)\n{RA.to_string(u.hourangle)},{DEC.to_string()}",
        f"RA [h],Dec [deg]\n{RA.hour},{DEC.deg}",
        f"lon (rad),lat_deg\n{SOUTH.lon.rad},-82",
        f"lon,lat\nrad,rad\n{SOUTH.lon.rad},{SOUTH.lat.rad}",
        f"lon,lat,unit\n{SOUTH.lon.rad},{SOUTH.lat.rad},radians",
        f"ra,dec,frame\n{RA.deg},{DEC.deg},ICRS",
    ],
)
def test_a_typed_position_is_read_as_it_is_stated(typed, text):
    assert_is_south(typed(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lon (km),lat\n1,2", "lon_deg is in 'km'"),
        ("lon (altaz),lat\n1,2", "'altaz'"),
        ("ra (B1950),dec (J2000)\n1,2", "stated to be in 'B1950' and in 'J2000'"),
        ("ra,dec,equinox\n1,2,of date", "line 2: equinox 'of date' is not a year"),
        ("lon,lat,frame\n1,2,horizon", "line 2: frame 'horizon' is not one of: ICRS"),
        ("ra (B1950),dec,pa\n1,2,3", "line 2: .* could be from the north of ICRS or of"),
        ("lon (deg),lat\nrad,rad\n1,1", "stated to be in 'deg' and in 'rad'"),
        ("lon,lat,status\n1,80,\n2,80,Cancelled", "line 3: .*'Cancelled' says that the row does"),
        ("lon,lat,use\n1,80,no", "line 2: .*says that the row does not hold"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(typed, text, cause):
    with pytest.raises(InputError, match=cause):
        read_deep_targets(typed(text))


def test_a_position_angle_beside_ra_and_dec_is_from_north(typed):
    (target,) = read_deep_targets(typed(f"ra,dec,position_angle\n{RA.deg},{DEC.deg},30"))
    quats = icrf_quats(quats_from_angles(target.lon_deg, target.lat_deg, target.pa_deg))
    _, y, z = axes_from_quats(quats).T
    along_y = SkyCoord(*(z + 1e-5 * y), representation_type="cartesian")
    boresight = SkyCoord(*z, representation_type="cartesian")
    assert boresight.position_angle(along_y).deg == pytest.approx(30, abs=1e-3)


def test_a_wavelength_in_another_unit_is_converted(typed):
    text = "name,ra,dec,start,end,wavelength (nm)\na,10,41,2025-08-15,2025-08-20,3300"
    assert read_special(typed(text), FLOWN)[0].wavelength_um == pytest.approx(3.3)


@pytest.mark.parametrize(
    "text",
    [
        "start,end,timezone\n2025-08-16 06:00,2025-08-16 09:00,America/Los_Angeles",
        "start,end,UTC offset\n2025-08-16 06:00,2025-08-16 09:00,-07:00",
        "start (UTC+2),end (UTC+2)\n2025-08-16 15:00,2025-08-16 18:00",
        "start (yyyy-mm-dd hh:mm),end\n2025-08-16 13:00,2025-08-17",
        f"start (TAI),end (TAI)\n{START.tai.isot},2025-08-17",
        f"start,end,time scale\n{START.tdb.isot},2025-08-17,TDB",
        f"start_mjd_tt,end_mjd_tt\n{START.tt.mjd:.10f},60910",
        '"Access","Start Time (UTCG)","Stop Time (UTCG)","Duration (sec)"\n'
        "1,16 Aug 2025 13:00:00.000,16 Aug 2025 13:09:00.000,540",
    ],
)
def test_a_stated_zone_or_time_scale_is_honoured(typed, text):
    assert read_outages(typed(text))[0].start_s == pytest.approx(from_astropy(START), abs=1e-3)


@pytest.mark.parametrize("ending", ["ecsv", "fits"])
def test_a_saved_time_keeps_its_scale(tmp_path, ending):
    table = QTable({"start": START.tt.reshape(1), "end": START.tt.reshape(1) + 1 * u.h})
    (outage,) = read_outages(save_table(table, tmp_path, ending))
    assert outage.start_s == pytest.approx(from_astropy(START), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,end,timezone\n2025-08-16 06:00,2025-08-16 09:00,PDT", "line 2: .*is in 'PDT'"),
        ("start (MST),end (MST)\n2025-08-16 06:00,2025-08-16 09:00", "is in 'MST'"),
        ("start (local),end (local)\n2025-08-16 06:00,2025-08-16 09:00", "is in 'local'"),
        ("start,end,tz\n2025-11-02 01:30,2025-11-02 09:00,America/Denver", "clocks of .* change"),
        ("start,end\n8/3/2025 6:00,8/4/2025 9:00", "line 2: .*ambiguous"),
        ("start,end\n8/16/2025,8/17/2025\n18/8/2025,19/8/2025\n3/8/2025,4/8/2025", "ambiguous"),
    ],
)
def test_a_time_in_doubt_is_refused(typed, text, cause):
    with pytest.raises(InputError, match=cause):
        read_outages(typed(text))


@pytest.mark.parametrize("rows", ["8/3/2025,8/4/2025\n8/16/2025,8/17/2025", "3/8/2025,16/8/2025"])
def test_one_row_settles_the_order_of_day_and_month(typed, rows):
    first = read_outages(typed(f"start,end\n{rows}"))[0]
    assert first.start_s == pytest.approx(from_astropy(Time("2025-08-03")), abs=1e-3)


@pytest.mark.parametrize(
    "marks",
    [{"status": ["good", "glitch", "saa"]}, {"bad": [False, True, False]}, {"ok": [1, 0, 1]}],
)
def test_only_the_rows_marked_as_glitches_are_flagged(tmp_path, marks):
    path = save_table(Table({"obs_id": IDS} | marks), tmp_path, "csv")
    assert list(read_flags([], path).places) == [IDS[1]]


def test_a_whole_list_of_good_exposures_flags_nothing(tmp_path):
    path = save_table(Table({"obs_id": IDS, "status": np.full(3, "good")}), tmp_path, "csv")
    with pytest.raises(InputError, match="no row is marked as a glitch"):
        read_flags([], path)


def test_a_report_is_never_taken_for_a_list_of_ids(typed):
    report = f'{{"observations":\n{{"{IDS[0]}": {{"survey_plan_indicator": true}}}}}}'
    given = read_flags([], typed(f"// exported on Monday\n{report}"))
    assert (given.reasons, list(given.report.observations)) == ({}, IDS[:1])
    with pytest.raises(InputError, match="line 2: not a report of the pipeline"):
        read_flags([], typed(f"\nReport of Monday\n{report}"))
