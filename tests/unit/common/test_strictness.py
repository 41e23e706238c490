"""What counts as looser, and the file of flight rules."""

import random

import numpy as np
import pytest
from msgspec.structs import replace

from deployment import DEPLOY
from sps_common.errors import InputError
from sps_common.files.config_file import load_flight_rules, override
from sps_common.model.config import AddedCone, Config, Limits, Timing
from sps_common.model.strictness import RULED_KEYS, loosened

MISSION = Config()


def keys(config, reference=None):
    return [one.key for one in loosened(config, reference)]


def test_every_limit_and_timing_has_a_rule():
    every = [f"limits.{key}" for key in Limits.__struct_fields__]
    assert {*every, *(f"timing.{key}" for key in Timing.__struct_fields__)} <= set(RULED_KEYS)


@pytest.mark.parametrize(
    ("key", "looser", "tighter"),
    [
        ("limits.margin_deg", 1.9, 2.1),
        ("limits.sun_deg", 91, 92),
        ("limits.zenith_deg", 48, 46),
        ("limits.twist_deg", 31, 29),
        ("limits.moon_reference_deg", 29, 31),
        ("limits.ram_deg", 69, 71),
        ("limits.moon_deg", 12, 14),
        ("limits.power_deg", 26, 24),
        ("limits.power_window_s", 4000, 2940),
        ("timing.exposure_s", 116, 117),
        ("timing.small_step_s", 12, 13),
        ("timing.max_exposures", 5, 3),
        ("downlink.rate_mbit_s", 601, 599),
        ("downlink.exposure_mbit", 220, 222),
        ("downlink.recorder_gbit", 2000, 1000),
        ("downlink.max_track_rate_deg_s", 0.73, 0.729),
    ],
)
def test_only_the_looser_side_is_listed(key, looser, tighter):
    assert keys(override(MISSION, key, looser)) == [key]
    assert keys(override(MISSION, key, tighter)) == []


def test_a_rule_on_the_tracking_rate_binds_a_config_that_sets_none(tmp_path):
    (tmp_path / "rules.toml").write_text("downlink.max_track_rate_deg_s = 0.6\n")
    assert keys(MISSION, load_flight_rules(tmp_path / "rules.toml")) == [
        "downlink.max_track_rate_deg_s"
    ]


def test_a_longer_settling_may_not_be_taken_out_of_the_turn():
    assert keys(override(MISSION, "timing.settle_s", 25)) == ["timing.slew_s"]


def test_a_slew_table_is_looser_exactly_if_it_is_quicker_at_some_angle():
    chance, usual, seen = random.Random(0), MISSION.timing, set()
    angles_deg = np.linspace(0, 70, 7001)
    for _ in range(200):
        knots_deg = (0, *sorted(chance.sample(range(1, 70), 3)), 70)
        times_s = np.interp(knots_deg, usual.slew_deg, usual.slew_s) + chance.uniform(-1, 8)
        config = Config(timing=Timing(slew_deg=knots_deg, slew_s=tuple(times_s)))
        spare_s = np.interp(angles_deg, knots_deg, times_s)
        spare_s -= np.interp(angles_deg, usual.slew_deg, usual.slew_s)
        assert bool(keys(config)) == (spare_s.min() < 0)
        seen.add(bool(keys(config)))
    assert seen == {True, False}


def test_a_cone_in_the_rules_may_be_tightened_but_not_dropped_eased_or_turned():
    cone = AddedCone(name="tracker", axis=(0.0, 0.6, 0.8), toward="sun", min_deg=30)

    def keys_with(**changes):
        given = Config(limits=Limits(cones=(replace(cone, **changes),)))
        return keys(given, Config(limits=Limits(cones=(cone,))))

    assert keys_with() == keys_with(min_deg=35) == []
    for changes in ({"name": "other"}, {"min_deg": 25}, {"axis": (0, 0, 1)}, {"toward": "moon"}):
        assert keys_with(**changes) == ["limits.cones.tracker"]


def test_the_shipped_rules_are_the_missions():
    rules = load_flight_rules(DEPLOY / "flight-rules.toml")
    assert rules == replace(MISSION, orbit=replace(MISSION.orbit, needs_predict=True))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "sets no limit or timing"),
        ("version = 1\n[limits]\n", "sets no limit or timing"),
        ("[limits]\nsun_deg = 92\n[mission]\ndays = 30\n", "line 4: mission.days is not a limit"),
        ("[limits]\nsun_degs = 92\n", "line 2: .*sun_deg"),
    ],
)
def test_a_file_that_holds_anything_but_rules_is_refused(tmp_path, text, cause):
    (tmp_path / "rules.toml").write_text(text)
    with pytest.raises(InputError, match=rf"rules\.toml.*{cause}"):
        load_flight_rules(tmp_path / "rules.toml")
