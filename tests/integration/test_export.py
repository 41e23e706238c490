import csv
import json
from functools import partial

import astropy.units as u
import numpy as np
import orbit_formats
import pytest
import spiceypy
from astropy.coordinates import SkyCoord
from astropy.io import votable
from astropy.table import Table
from astropy.time import Time
from scipy.spatial.transform import Rotation, Slerp

from flight import FLIGHT, needs_flight
from handmade import Script
from sps_app.pipeline import plan_steps
from sps_cli.main import run
from sps_common.files.plan_file import write_plan
from sps_common.files.time_text import parse_time
from sps_common.model.config import Config
from sps_common.model.jobs import CoverageSnapshot, PlanJob
from sps_common.model.targets import target_list
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit

ARCSEC = np.radians(1 / 3600)
TABLES = ["plan.ecsv", "plan.fits", "plan.vot"]
OBSLOCTAP = """t_planning target_name obs_id obs_collection s_ra s_dec s_fov s_region s_resolution
t_min t_max t_exptime t_resolution em_min em_max em_res_power o_ucd pol_states pol_xel facility_name
instrument_name t_plan_exptime category priority execution_status tracking_type"""


class Plan:
    """A plan.csv by its times and quaternion columns, read with no code of ours."""

    def __init__(self, path):
        self.path = path
        with path.open() as file:
            self.rows = list(csv.DictReader(file))
        self.times = Time([row["time"].replace("-", ":").replace("T", ":") for row in self.rows])
        quats = [[float(row[name]) for name in ("Qi", "Qj", "Qk", "Qr")] for row in self.rows]
        self.attitudes = Rotation.from_quat(quats)
        elapsed_s, first = np.unique(self.elapsed_s(self.times), return_index=True)
        self.at = Slerp(elapsed_s, self.attitudes[first])
        # Every row, and three instants in every hold, step, slew and turn of a contact.
        between_s = elapsed_s[:-1] + np.outer([0.21, 0.5, 0.93], np.diff(elapsed_s))
        self.probes_s = np.append(elapsed_s, between_s)

    def elapsed_s(self, times):
        return (times - self.times[0]).to_value(u.s).round(6)

    def export(self, out, *more):
        assert run(["export", str(self.path), "--out", str(out), *more]) == 0
        return out


def worst_arcsec(first, second):
    return (first * second.inv()).magnitude().max() / ARCSEC


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    config, start_s = Config(), parse_time("2025-08-15")
    orbit, path = nominal_orbit(config), tmp_path_factory.mktemp("plan") / "plan.csv"
    job = PlanJob(plan_id="2025W33_2A", start_s=start_s, end_s=start_s + 43200, config=config)
    steps = list(plan_steps(orbit, job, CoverageSnapshot(np.zeros(target_list(config).size, int))))
    assert {step.kind for step in steps} == {"visit", "contact", "safe_pointing"}
    assert max(step.slew_deg for step in steps) > 50
    write_plan(path, steps, partial(sky_at, orbit), config)
    return Plan(path)


@pytest.fixture
def across_a_leap_second(tmp_path):
    script = Script(start_s=parse_time("2016-12-31T23:59:00")).hold(30).slew((60, 20, 10))
    return Plan(script.visit((100, 60, 180), 2).write(tmp_path / "leap.csv"))


def kernels(ck):
    return spiceypy.KernelPool([str(ck.with_suffix(end)) for end in (".tls", ".tsc", ".tf", ".bc")])


def ck_error_arcsec(plan, ck):
    with kernels(ck):
        labels = Time(plan.times[0] + plan.probes_s * u.s, precision=6).isot.tolist()
        matrices = [spiceypy.pxform("SPHEREX_LOS", "J2000", spiceypy.str2et(t)) for t in labels]
    return worst_arcsec(Rotation.from_matrix(matrices), plan.at(plan.probes_s))


def test_spice_reads_the_plans_attitude_from_the_ck_at_every_instant(plan, tmp_path):
    assert ck_error_arcsec(plan, plan.export(tmp_path / "plan.bc")) < 0.05


def test_the_ck_runs_evenly_across_a_leap_second(across_a_leap_second, tmp_path):
    ck = across_a_leap_second.export(tmp_path / "Étoile à suivre.bc")
    assert ck_error_arcsec(across_a_leap_second, ck) < 0.05


def test_the_ck_gives_rates_the_payload_frame_and_nothing_outside_the_plan(plan, tmp_path):
    (tmp_path / "tilt.toml").write_text("[spacecraft]\nshield_tilt_deg = 9.5\n")
    with kernels(plan.export(tmp_path / "plan.bc", "--config", str(tmp_path / "tilt.toml"))):
        first = spiceypy.str2et(plan.times[0].isot)
        for time_s in plan.probes_s[-200:]:
            _, spin = spiceypy.xf2rav(spiceypy.sxform("J2000", "SPHEREX_LOS", first + time_s))
            turn = plan.at(time_s + 0.01) * plan.at(time_s - 0.01).inv()
            assert spin == pytest.approx(turn.as_rotvec() / 0.02, abs=1e-8)
        shield = spiceypy.pxform("SPHEREX_PLD", "SPHEREX_LOS", first)[:, 2]
        assert shield == pytest.approx([-np.sin(np.radians(9.5)), 0, np.cos(np.radians(9.5))])
        with pytest.raises(spiceypy.SpiceyError):
            spiceypy.pxform("SPHEREX_LOS", "J2000", first - 1)


def a_to_b_matrices(quats):
    """CCSDS 504.0-B: takes a vector's components in frame A to its components in frame B."""
    q1, q2, q3, qc = (quats / np.linalg.norm(quats, axis=1, keepdims=True)).T
    rows = [
        [q1**2 - q2**2 - q3**2 + qc**2, 2 * (q1 * q2 + q3 * qc), 2 * (q1 * q3 - q2 * qc)],
        [2 * (q1 * q2 - q3 * qc), q2**2 - q1**2 - q3**2 + qc**2, 2 * (q2 * q3 + q1 * qc)],
        [2 * (q1 * q3 + q2 * qc), 2 * (q2 * q3 - q1 * qc), q3**2 - q1**2 - q2**2 + qc**2],
    ]
    return np.moveaxis(np.array(rows), -1, 0)


def test_version_2_of_the_aem_drops_the_two_keywords_that_its_standard_fixes(tmp_path):
    plan = Plan(Script().hold(30).slew((60, 20, 10)).write(tmp_path / "plan.csv"))
    one, two = (
        [line for line in plan.export(tmp_path / "a.aem", *more).read_text().splitlines()
         if not line.startswith("CREATION_DATE")]
        for more in ([], ["--aem-version", "2.0"])
    )  # fmt: skip
    assert (one[0], two[0]) == ("CCSDS_AEM_VERS = 1.0", "CCSDS_AEM_VERS = 2.0")
    fixed = ["ATTITUDE_DIR = A2B", "QUATERNION_TYPE = LAST"]
    assert [line for line in one[1:] if line not in fixed] == two[1:]
    assert len(one) == len(two) + 2


def test_an_independent_reader_gets_the_attitude_from_the_aem_by_chord_or_arc(plan, tmp_path):
    message = orbit_formats.read(plan.export(tmp_path / "plan.aem"))
    assert (message.frame_a, message.frame_b) == ("ICRF", "SC_BODY_1")
    knots_s = plan.elapsed_s(Time(message.epochs, scale=message.metadata.time_scale.lower()))
    chord = np.transpose([np.interp(plan.probes_s, knots_s, part) for part in message.records.T])
    arc = Slerp(knots_s, Rotation.from_quat(message.records))(plan.probes_s).as_quat()
    for quats in (chord, arc):
        los_to_icrf = Rotation.from_matrix(a_to_b_matrices(quats)).inv()
        assert worst_arcsec(los_to_icrf, plan.at(plan.probes_s)) < 0.2


@pytest.mark.parametrize("name", TABLES)
def test_astropy_reads_each_exposures_attitude_and_time_from_a_table(plan, tmp_path, name):
    table = Table.read(plan.export(tmp_path / name))
    rows = np.flatnonzero([row["EngFlag"] == "arrive_to_sci" for row in plan.rows])
    assert table.colnames[:26] == OBSLOCTAP.split()
    assert table["obs_id"].tolist() == [plan.rows[row]["ObsID"][:-2] for row in rows]
    assert [s == "saa" for s in table["status"]] == [plan.rows[r]["SciFlag"] == "saa" for r in rows]
    for column, times in (("t_min", plan.times[rows]), ("t_max", plan.times[rows + 1])):
        assert abs(Time(table[column].quantity, format="mjd") - times).max() < 10 * u.us
    assert table["t_exptime"].quantity.to_value(u.s) == pytest.approx(116.9)

    boresight = SkyCoord(table["s_ra"], table["s_dec"])
    spectral = boresight.directional_offset_by(table["position_angle"].quantity, 90 * u.deg)
    y, z = (axis.cartesian.xyz.value.T for axis in (spectral, boresight))
    attitudes = Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=-1))
    assert worst_arcsec(attitudes, plan.attitudes[rows]) < 0.01
    ecliptic = boresight.barycentricmeanecliptic
    listed = SkyCoord(table["lon_deg"], table["lat_deg"], frame=ecliptic.frame)
    assert ecliptic.separation(listed).max() < 0.1 * u.arcsec


def test_the_region_holds_the_fields_and_the_votable_is_valid(plan, tmp_path):
    path = plan.export(tmp_path / "plan.vot")
    assert votable.validate(str(path), output=(tmp_path / "report").open("w"))
    row = Table.read(path)[0]
    corners = SkyCoord(np.reshape(row["s_region"].split()[2:], (4, 2)).astype(float), unit="deg")
    centre = SkyCoord(row["s_ra"], row["s_dec"], unit="deg")
    assert centre.separation(corners).deg == pytest.approx(row["s_fov"] / 2, abs=0.001)
    turned_deg = (centre.position_angle(corners).deg - row["position_angle"]) % 360
    assert turned_deg == pytest.approx([72, 108, 252, 288], abs=1)  # 10.9° by 3.5°, anticlockwise


@pytest.mark.parametrize("name", TABLES)
def test_a_plan_with_no_exposure_gives_an_empty_table(tmp_path, name):
    table = Table.read(Plan(Script().hold(60).write(tmp_path / "plan.csv")).export(tmp_path / name))
    assert (len(table), table["s_ra"].unit) == (0, u.deg)


@needs_flight
def test_the_missions_own_plan_exports(tmp_path):
    sample = Plan(FLIGHT / "plan_sample.csv")
    # Its quaternions and angles, from which the export is made, agree only to 0.005°.
    assert ck_error_arcsec(sample, sample.export(tmp_path / "plan.bc")) < 18
    assert len(Table.read(sample.export(tmp_path / "plan.fits"))) == 2


def test_a_folder_gives_its_plan_and_config_and_json_lists_the_files(tmp_path, capsys):
    Script().hold(60).write(tmp_path / "plan.csv")
    (tmp_path / "config.toml").write_text("[spacecraft]\nshield_tilt_deg = 7.25\n")
    out = tmp_path / "new" / "attitude"
    assert run(["export", str(tmp_path), "--out", str(out), "--format", "CK", "--json"]) == 0
    files = json.loads(capsys.readouterr().out)["files"]
    assert files == [f"{out}{ending}" for ending in ("", ".tsc", ".tf", ".tls")]
    assert "7.25" in out.with_suffix(".tf").read_text()


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (slice(None), ["plan.txt"], "the name tells no format"),
        (slice(None), ["plan.aem", "--format", "stk"], "'stk' is not one of aem, ck"),
        (slice(None), ["plan.csv", "--format", "ecsv"], "would write over an input"),
        (slice(None), ["plan.tf", "--format", "ck"], "one of the CK's text kernels"),
        (slice(None), [".", "--format", "aem"], "this is a folder"),
        (slice(None), ["plan.csv/plan.aem"], "would write over an input"),
        ([0, 1, 3, 2, 4, 5], ["plan.aem"], "line 4: this row is earlier than the one before"),
        ([0, 1], ["plan.bc"], "the plan spans no time"),
        (slice(-1), ["plan.fits"], "this exposure has no row that ends it"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(
    tmp_path, monkeypatch, capsys, rows, arguments, message
):
    monkeypatch.chdir(tmp_path)
    path = Script().hold(60).visit((10, 0, 0)).write(tmp_path / "plan.csv")
    text = "".join(np.array(path.read_text().splitlines(keepends=True))[rows])
    path.write_text(text)
    assert run(["export", "plan.csv", "--out", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], text)


def test_a_jump_in_attitude_is_refused(tmp_path, capsys):
    path = Script().hold(60).slew((10, 0, 0), turn_s=0).write(tmp_path / "plan.csv")
    assert run(["export", str(path), "--out", str(tmp_path / "plan.aem")]) == 2
    assert "the attitude jumps" in capsys.readouterr().err
