import numpy as np
import pytest

from planned import good, job_at, plan, verdict_of
from sps_cli.main import run
from sps_common.astro.attitude import angles_from_quats, turn_deg
from sps_common.errors import InputError
from sps_common.files.all_sky_file import with_all_sky_targets
from sps_common.files.config_file import dump_config, parse_config
from sps_common.files.observations import read_observations
from sps_common.files.text import InputWarning
from sps_common.model.names import has_mission_list
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN, IDEALISED, OWN_NORTH


def config_of(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    return with_all_sky_targets(FLOWN, tmp_path / "list.csv")


def test_the_exported_list_reads_back_with_its_numbers_and_groups(tmp_path):
    assert run(["targets", "--out", str(tmp_path / "all.csv")]) == 0
    with pytest.warns(InputWarning, match="20,493 rows of other kinds"):
        own = target_list(with_all_sky_targets(FLOWN, tmp_path / "all.csv"))
    usual = target_list(OWN_NORTH)  # the mission's deep numbers go only with its own list
    np.testing.assert_array_equal(own.numbers, usual.numbers)
    np.testing.assert_array_equal(own.group_first, usual.group_first)
    assert turn_deg(own.all_sky_quats, usual.all_sky_quats).max() < 1e-5


def test_bare_positions_are_observed_at_both_angles_in_both_years(tmp_path):
    config = config_of(tmp_path, "lon,lat\n10,5\n10,5.1967\n10,5.3933\n50,0\n")
    targets = target_list(config)
    assert targets.survey_first == (0, 4, 8, 12, 16)
    assert targets.numbers[:16].tolist() == [0, 1, 2, 3, 6, 5, 4, 7] * 2
    assert np.diff(targets.group_first)[:4].tolist() == [3, 1, 3, 1]
    assert angles_from_quats(targets.all_sky_quats[4]) == pytest.approx([10, 5.3933, 180], abs=1e-4)
    assert parse_config(dump_config(config)) == config
    assert not has_mission_list(config)


def test_no_target_is_moved_to_fit_a_group(tmp_path):
    random = np.random.default_rng(1)
    steps_deg = random.choice([11.8 / 60, 11.9 / 60, -11.8 / 60, 1.0], 300, p=[0.3, 0.5, 0.1, 0.1])
    lat_deg = -40 + np.cumsum(steps_deg)
    targets = target_list(
        config_of(tmp_path, "lon,lat,pa\n" + "".join(f"7,{b},0\n" for b in lat_deg))
    )
    placed_deg = angles_from_quats(targets.all_sky_quats[targets.index_of(np.arange(300), 1)])
    assert np.abs(placed_deg[:, 1] - lat_deg).max() < 0.005
    assert 50 < (targets.group_survey == 1).sum() < 200


@pytest.mark.parametrize("policy", ["paper", "lookahead"])
def test_a_list_of_ones_own_is_planned_and_read_back(tmp_path, policy):
    places = [
        (lon, lat + n * 11.8 / 60) for lon in (44, 50) for lat in (-30, 0, 30) for n in range(6)
    ]
    rows = "".join(f"{500 + n},{lon},{lat},0\n" for n, (lon, lat) in enumerate(places))
    config = config_of(tmp_path, "target,lon,lat,pa\n" + rows)
    steps = plan(job_at("2025-08-09", 0.5, config, policy=policy))
    assert {one.target for one in good(s for s in steps if s.survey)} == set(range(500, 536))
    assert verdict_of(tmp_path, [steps], config).violations == ()
    listed = read_observations(tmp_path / "plan0.csv", config)
    assert listed.target.tolist() == [one.target for step in steps for one in step.exposures]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lon,lat\n", "no all-sky target"),
        ("lon,lat\n1,91\n", "line 2: lat_deg '91' is not from"),
        ("lon,lat,survey\n1,1,5\n", "line 2: survey '5' is not from 1 to 4"),
        ("lon,lat,target\n1,1,7\n2,2,7\n", "line 3: target '7' is the number of an earlier row"),
        ("lon,lat\n" + "1,1\n" * 12_501, "50,004 groups"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_list_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        config_of(tmp_path, text)


def test_version_1_takes_no_list(tmp_path):
    with pytest.raises(InputError, match="needs a config of version 2"):
        with_all_sky_targets(IDEALISED, tmp_path / "list.csv")
