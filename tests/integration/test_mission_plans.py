"""Plans as the mission writes them: joined flags, wild angles and other ends to an exposure."""

import csv
import json
from functools import partial

import pytest
from astropy.table import Table

from handmade import read_rows
from planned import CONFIG, job_at, plan
from sps_cli.main import run
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.observations import read_observations
from sps_common.files.plan_file import write_plan
from sps_common.files.text import InputWarning
from sps_common.model.versions import IDEALISED
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit
from sps_verify import verify_files


def written(path, config=CONFIG):
    steps = plan(job_at("2025-08-15", 0.3, config))
    write_plan(path, steps, partial(sky_at, nominal_orbit(config)), config)
    return path


@pytest.fixture(scope="module")
def control(tmp_path_factory):
    return written(tmp_path_factory.mktemp("control") / "plan.csv")


@pytest.fixture
def edited(control, tmp_path):
    def write(change):
        rows = read_rows(control)
        for row, following in zip(rows, [*rows[1:], rows[-1]], strict=True):
            change(row, following)
        assert rows != read_rows(control)
        with (tmp_path / "edited.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        return tmp_path / "edited.csv"

    return write


def results(path, out, capsys):
    """What verify, assess and export make of a plan, less its name and notes."""
    assert run(["verify", str(path), "--json"]) == 0
    verdict = json.loads(capsys.readouterr().out)
    assert run(["export", str(path), "--out", str(out / "plan.ecsv")]) == 0
    exported = Table.read(out / "plan.ecsv")["obs_id", "target_name", "t_min", "t_max", "kind"]
    margins = {name: round(one["margin_deg"], 4) for name, one in verdict["margins"].items()}
    listed = read_observations(path, CONFIG)
    return margins, verdict["exposures"], exported.as_array().tolist(), listed.target.tolist()


def wild_angles(row, _):
    if row["EngFlag"].endswith("spp"):
        row.update(TargetLat="25000000.5", TargetLon="nan", PositionAngle="-4e9")


def plausible_but_wrong_angles(row, _):
    if row["EngFlag"].endswith("spp"):
        row.update(TargetLat="0", TargetLon="0", PositionAngle="0")


def departs_for_safe_pointing(row, following):
    if (row["EngFlag"], following["EngFlag"]) == ("depart_for_slew", "arrive_to_spp"):
        row["EngFlag"] = "depart_for_spp"


def wound_angles(row, _):
    if not row["EngFlag"].endswith("spp"):
        row["PositionAngle"] = float(row["PositionAngle"]) - 1080


def straylight_flags(row, _):
    if row["ObsID"] and row["SciFlag"] != "saa":
        row["SciFlag"] += ",earth_straylight, Moon_Straylight"


def safe_pointing_ids(row, _):
    if row["EngFlag"].endswith("spp"):
        row["ObsID"] = "2025W33_2A_0009_0_0"


@pytest.mark.filterwarnings("ignore::sps_common.files.text.InputWarning")
@pytest.mark.parametrize(
    "quirk",
    [
        wild_angles,
        plausible_but_wrong_angles,
        departs_for_safe_pointing,
        wound_angles,
        straylight_flags,
        safe_pointing_ids,
    ],
)
def test_a_quirk_changes_no_result(control, edited, quirk, tmp_path, capsys):
    assert results(edited(quirk), tmp_path, capsys) == results(control, tmp_path, capsys)


def test_angles_taken_from_the_quaternion_get_a_note(edited):
    path = edited(wild_angles)
    assert any("line 2: the angles of a safe" in one for one in verify_files([path], CONFIG).notes)
    with pytest.warns(InputWarning, match="the quaternion is used"):
        read_observations(path, CONFIG)


def test_wild_angles_of_an_exposure_or_beside_a_bad_quaternion_are_still_refused(edited):
    def of_an_exposure(row, _):
        row["TargetLat"] = "25000" if row["ObsID"] else row["TargetLat"]

    def with_a_bad_quaternion(row, following):
        wild_angles(row, following)
        row.update(Qi="0", Qj="0", Qk="0", Qr="0")

    for change in (of_an_exposure, with_a_bad_quaternion):
        with pytest.raises(InputError, match=r"line \d+: TargetL"):
            verify_files([edited(change)], CONFIG)


@pytest.mark.parametrize("quoted", [True, False])
@pytest.mark.parametrize(
    ("flag", "expected"),
    [
        ("all_sky,saa", [("all_sky", False)]),
        ("all_sky,downlink", []),
        ("special,moon_straylight", [("special", True)]),
        ("go_back_s12,all_sky", [("all_sky", True)]),
    ],
)
def test_joined_flags_say_whether_an_exposure_counts(control, edited, flag, expected, quoted):
    usual = read_observations(control, CONFIG)
    obs_id = usual.obs_id[usual.survey > 0][5]

    def change(row, _):
        row["SciFlag"] = flag if row["ObsID"].startswith(obs_id) else row["SciFlag"]

    path = edited(change)
    path.write_text(path.read_text().replace('"', '"' * quoted))
    listed = read_observations(path, CONFIG)
    one = listed[listed.obs_id == obs_id]
    assert list(zip(one.program.tolist(), one.good.tolist(), strict=True)) == expected


@pytest.mark.parametrize(
    ("flag", "cause"), [("all_sky,sea", "is not one of"), ("all_sky,deep_north", "more than one")]
)
def test_flags_that_make_no_sense_are_refused(edited, flag, cause):
    with pytest.raises(InputError, match=f"line 2: SciFlag .* {cause}"):
        read_observations(edited(lambda row, _: row.update(SciFlag=flag)), CONFIG)


def test_no_settling_at_safe_pointings_passes_only_if_the_config_allows_it(edited):
    def unsettled(row, following):
        if row["EngFlag"] == "arrive_to_spp" and row["Day"] != "106.0":
            row.update(following | {"EngFlag": "arrive_to_spp"})

    path = edited(unsettled)
    assert "settling" in verify_files([path], CONFIG).violation_counts
    as_before_launch = override(CONFIG, "timing.safe_settle_s", 0)
    assert "settling" not in verify_files([path], as_before_launch).violation_counts


def test_steps_against_plus_y_fail_the_flown_model_but_not_a_plan_of_version_1(tmp_path, capsys):
    path = written(tmp_path / "old.csv", IDEALISED)
    assert set(verify_files([path], CONFIG).violation_counts) == {"small_step"}
    assert run(["verify", str(path)]) == 0
    assert run(["export", str(path), "--out", str(tmp_path / "old.ecsv")]) == 0
    assert Table.read(tmp_path / "old.ecsv")["target_name"][0][-1].isdigit()
    assert not any("SPS" in name for name in Table.read(tmp_path / "old.ecsv")["target_name"])


def test_exports_have_the_missions_names_and_read_back(control, tmp_path):
    usual = read_observations(control, CONFIG)
    for ending in ("ecsv", "fits", "vot"):
        out = tmp_path / f"p.{ending}"
        assert run(["export", str(control), "--out", str(out)]) == 0
        again = read_observations(out, CONFIG)
        assert again.obs_id.tolist() == usual.obs_id.tolist()
        assert again.target[again.survey > 0].tolist() == usual.target[usual.survey > 0].tolist()
    names = Table.read(tmp_path / "p.ecsv")["target_name"]
    for name, kind, number in zip(names, usual.program, usual.target, strict=True):
        assert name == (f"SPS_{number:06d}_S12" if number < 142_664 else f"{kind}_{number}")
