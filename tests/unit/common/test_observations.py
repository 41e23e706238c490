import numpy as np
import pytest

from handmade import Script, read_rows
from sps_common.astro.attitude import angles_from_quats
from sps_common.errors import InputError
from sps_common.files.observations import (
    concatenate,
    from_steps,
    read_observations,
    write_observations,
)
from sps_common.model.config import AddedField, Config, Deep
from sps_common.model.targets import target_list

CONFIG = Config()


@pytest.fixture
def listed(tmp_path):
    def read(*rows, more="", config=CONFIG):
        path = tmp_path / "list.csv"
        path.write_text("\n".join([f"start_utc,lon_deg,lat_deg,pa_deg{more}", *rows]))
        return read_observations(path, config)

    return read


def test_a_plan_has_the_missions_rows_for_each_step(tmp_path):
    script = Script().visit((0, 10, 0), 2).slew((0, 0, 0))
    rows = read_rows(script.write(tmp_path / "plan.csv"))
    assert [(row["time"][9:], row["EngFlag"], row["ObsID"][11:]) for row in rows[:6]] == [
        ("00:00:00.000000", "depart_for_spp", ""),
        ("00:00:33.500000", "arrive_from_slew", "0001_1_2"),
        ("00:00:53.500000", "arrive_to_sci", "0001_1_2"),
        ("00:02:50.400000", "depart_for_sci", "0001_1_2"),
        ("00:03:02.430000", "arrive_to_sci", "0001_2_2"),
        ("00:04:59.330000", "depart_for_slew", "0001_2_2"),
    ]
    assert [row["EngFlag"] for row in rows[6:]] == ["arrive_to_spp", "depart_for_spp"]
    assert (rows[0]["time"][:8], float(rows[0]["Day"])) == ("2025-227", 106)


def test_observations_are_written_in_the_documented_form(tmp_path):
    write_observations(tmp_path / "o.csv", from_steps(Script().visit((0, 10, 0)).steps))
    assert (tmp_path / "o.csv").read_text() == (
        "obs_id,start_utc,kind,survey,target,lon_deg,lat_deg,pa_deg,status\n"
        "2025W33_2A_0001_1,2025-08-15T00:00:53.500000Z,all_sky,1,0,0.0,10.0,0.0,good\n"
    )


def test_no_exposures_is_still_a_valid_file(tmp_path):
    write_observations(tmp_path / "o.csv", concatenate([]))
    assert len(read_observations(tmp_path / "o.csv", CONFIG)) == 0


def test_survey_and_kind_follow_from_time_and_attitude(listed):
    found = listed(
        "2025-08-15,10,20,0",
        "2025-08-15,10,20,-180",
        "2026-08-15,10,20,360",
        "2026-08-15,10,20,180",
        "2025-08-15,10,88,180",
        "2025-08-15,10,88,54",
        "2025-08-15,45,-80,54",
    )
    assert found.survey.tolist() == [1, 2, 3, 4, 2, 0, 0]
    assert found.kind.tolist() == [0, 0, 0, 0, 0, 1, 2]
    assert found.good.all()


def test_a_latitude_past_the_pole_folds_and_keeps_its_survey(listed):
    found = listed("2026-08-15,10,90.05,0")
    assert (found.lon_deg[0], found.lat_deg[0], found.pa_deg[0]) == pytest.approx((190, 89.95, 180))
    assert found.survey.tolist() == [3]


def test_a_target_number_counts_only_with_our_attitude(listed):
    targets = target_list(CONFIG)
    last = targets.survey_targets(3).start + 17 * targets.ring_groups - 1
    lon, lat, pa = angles_from_quats(targets.all_sky_quats[last])
    assert pa == 180  # folded over the pole, so its angle alone would suggest Survey 4
    rows = [f"2026-08-15,{lon},{lat},{pa},{number}" for number in (last, last - 1, 10**7)]
    found = listed(*rows, more=",target")
    assert found.target.tolist() == [last, -1, -1]
    assert found.survey.tolist() == [3, 4, 4]


@pytest.mark.parametrize(
    ("more", "cells", "cause"),
    [
        (",status", ",bad", "not one of: good, saa, glitch"),
        (",status", "", "status is empty"),
        (",survey", ",9", "not one of the mission's 6"),
        (",survey", ",1.5", "not a whole number"),
        (",kind,survey", ",deep_north,1", "must be empty for a deep field"),
        (",obs_id", ",=1+1", "not an exposure id"),
    ],
)
def test_a_bad_cell_is_refused(listed, more, cells, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        listed(f"2025-08-15,1,2,0{cells}", more=more)


def test_rows_can_be_picked_and_joined(listed):
    found = listed("2025-08-15,1,2,0,saa", "2025-08-16,3,4,0,good", more=",status")
    np.testing.assert_array_equal(concatenate([found[found.good], found[:1]]).lon_deg, [3, 1])


def adding(*fields):
    return Config(deep=Deep(fields=fields))


def test_an_unlabelled_exposure_belongs_to_the_nearest_field_at_any_latitude(listed):
    config = adding(AddedField("equator", 150, 0), AddedField("beside_north", 10, 84))
    places = ["150,1,54", "150,-1,54", "150,1,0", "10,88,54", "10,86,54", "10,50,54"]
    found = listed(*(f"2025-08-15,{place}" for place in places), config=config)
    assert found.program.tolist() == [
        "deep_equator", "deep_equator", "all_sky", "deep_north", "deep_beside_north", "all_sky",
    ]  # fmt: skip


def test_a_target_number_tells_overlapping_fields_apart(listed):
    config = adding(AddedField("pole", 0, 90))
    north, added = (one.first for one in target_list(config).deep_lists)
    found = listed(
        *(f"2025-08-15,0,89,54,{n}" for n in (north, added)), more=",target", config=config
    )
    assert found.program.tolist() == ["deep_north", "deep_pole"]
    assert found.target.tolist() == [north, added]


def test_a_field_that_the_config_lacks_is_refused_by_name(listed):
    with pytest.raises(InputError, match=r"line 3: .*no field deep_cosmos; give --config"):
        listed("2025-08-15,1,2,0,all_sky", "2025-08-16,1,2,0,Deep Cosmos", more=",kind")


def test_lists_with_different_added_fields_keep_their_labels_when_joined(listed):
    parts = [
        listed(f"2025-08-15,1,2,0,deep_{name}", more=",kind", config=adding(AddedField(name, 1, 2)))
        for name in "ab"
    ]
    assert concatenate(parts)[::-1].program.tolist() == ["deep_b", "deep_a"]
