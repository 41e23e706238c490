"""The mission's northern deep field. The rows written out here are from NASA/IPAC IRSA."""

import csv
import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

from archive_tables import outlines_deg, write_archive
from flight import FLIGHT, needs_flight
from planned import POLICIES, after, job_at, no_coverage, plan, verdict_of
from released import V2, V3, opened
from sps_app.covered import covered_exposures
from sps_common.astro.attitude import X, axes_from_quats, turn_deg
from sps_common.files.config_file import dump_config, load_config, override, parse_config
from sps_common.files.observations import from_steps, read_observations, write_observations
from sps_common.files.text import InputWarning
from sps_common.messages.events import PlanRequest, request_bytes
from sps_common.messages.subjects import Key
from sps_common.model import north_tiles
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN, IDEALISED, OWN_NORTH
from sps_common.plans.file_version import defaults_of_files
from sps_coverage.ledger import file_format
from sps_coverage.ledger.admission import read_request
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.flown import matched

TARGETS = target_list(FLOWN)
# The name, the band, and RA and Dec of that detector's corners.
ROWS = [
    ("SPS_142736_S12", 4, "244.8830 68.3199 253.9986 69.4899 255.9986 66.0850 247.8972 65.0352"),
    ("SPS_151483_S12", 3, "254.5638 64.9575 246.3415 65.3751 246.4503 68.8648 255.9934 68.3955"),
    ("SPS_160480_S34", 1, "247.4465 70.4695 256.6463 69.0590 252.3575 65.9827 244.0712 67.1977"),
    ("SPS_162932_S34", 1, "245.0513 67.4306 253.5198 68.9122 256.3133 65.5986 248.6531 64.2654"),
]  # fmt: skip


def read(tmp_path, rows, config=FLOWN):
    lines = [
        f"2025W36_1A_{n:04d}_1,{60921 + n},{name},SPHEREx-D{band},{outline}\n"
        for n, (name, band, outline) in enumerate(rows)
    ]
    header = "obs_id,t_min,target_name,energy_bandpassname,s_region\n"
    (tmp_path / "archive.csv").write_text(header + "".join(lines))
    return read_observations(tmp_path / "archive.csv", config)


def directions(ra_dec_deg):
    ra, dec = np.radians(np.reshape(ra_dec_deg, (-1, 2))).T
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=1)


def check_names_against_footprints(tmp_path, rows):
    with warnings.catch_warnings(action="error", category=InputWarning):
        named = read(tmp_path, [(name, band, "") for name, band, _ in rows])
        assert read(tmp_path, rows).target.tolist() == named.target.tolist()
    assert named.target.tolist() == [int(name.split("_")[1]) for name, _, _ in rows]
    assert set(named.program) == {"deep_north"}
    for row, (_, band, outline) in enumerate(rows):
        flown = directions(list(map(float, outline.removeprefix("POLYGON ICRS").split()[:8])))
        ours = directions(outlines_deg(named[row : row + 1], band)[0, 1:5])
        assert np.degrees(np.linalg.norm((ours - flown).mean(axis=0))) < 0.02
    by_footprint = read(tmp_path, [("", band, outline) for _, band, outline in rows])
    apart = axes_from_quats(named.quats)[..., 2] - axes_from_quats(by_footprint.quats)[..., 2]
    assert np.degrees(np.linalg.norm(apart, axis=1)).max() < 0.02
    assert turn_deg(named.quats, by_footprint.quats).max() < 0.05  # with the roll


def north_of(ledger):
    (north,) = (one for one in ledger.summary().lists if one.field == "deep_north")
    return north.targets, north.observed, north.good_exposures


def test_a_name_alone_gives_the_flown_attitude(tmp_path):
    check_names_against_footprints(tmp_path, ROWS)


@needs_flight
def test_every_named_northern_row_of_the_flight_data_gets_its_attitude(tmp_path):
    rows = [
        (row["target_name"], int(row["energy_bandpassname"][-1]), row["s_region"])
        for name in ("deep_rows.csv", "archive_rows.csv")
        for row in csv.DictReader((FLIGHT / name).read_text().splitlines())
        if int(row["target_name"].split("_")[1]) >= 142_664
    ]
    assert len(rows) >= 10
    check_names_against_footprints(tmp_path, rows)


def test_a_name_past_the_known_tiles_gets_no_attitude_from_its_number(tmp_path):
    _, band, outline = ROWS[0]
    rows = [("SPS_163057_S34", 1, ""), ("SPS_163058_S34", 1, ""), ("SPS_163058", band, outline)]
    with pytest.warns(InputWarning, match=r"1 exposure left out.*past the known tiles \(line 3"):
        listed = read(tmp_path, rows)
    assert listed.target.tolist() == [163_057, -1]
    assert turn_deg(listed.quats[1], read(tmp_path, ROWS[:1]).quats[0]) < 0.05


def test_a_number_that_its_attitude_belies_counts_for_no_target(tmp_path):
    with pytest.warns(InputWarning, match="not where the target's name puts it"):
        listed = read(tmp_path, [("SPS_142737_S12", *ROWS[0][1:])])
    assert (listed.program.tolist(), listed.target.tolist()) == (["deep_north"], [-1])
    write_observations(tmp_path / "list.csv", replace(listed, target=np.array([142_737])))
    assert read_observations(tmp_path / "list.csv", FLOWN).target.tolist() == [-1]


def test_imported_exposures_count_for_their_own_targets_if_coverage_has_them(tmp_path):
    for config, counts in ((FLOWN, (206 * 99, 4, 5)), (OWN_NORTH, (99, 0, 0))):
        listed, ledger = read(tmp_path, [*ROWS, ROWS[0]], config), Ledger()
        ledger.add_flown(matched(listed, config)[0])
        assert north_of(Ledger.load(ledger.export())) == counts
        held = covered_exposures(file_format.parse(ledger.export()), "coverage")
        assert held.target.tolist() == listed.target.tolist()
        assert turn_deg(held.quats, listed.quats).max() < 1e-3


def test_no_number_of_ours_can_be_taken_for_the_missions():
    numbers = TARGETS.numbers[TARGETS.all_sky_size :].tolist()
    assert numbers == [*range(142_664, 163_058), *range(2_000_099, 2_000_198)]
    assert target_list(OWN_NORTH).numbers[-99:].tolist() == numbers[-99:]


def test_the_tile_of_any_day_faces_the_sun():
    suns = directions([(lon_deg, 0) for lon_deg in np.random.default_rng(1).uniform(0, 360, 3000)])
    tiles = np.array(list(map(north_tiles.facing_tile, suns)))
    x_los = axes_from_quats(north_tiles.north_quats()[99 * tiles + 33 + 16])[..., X]
    assert np.degrees(np.arccos(np.sum(x_los * suns, axis=1))).max() < 3.5821 / 2 + 0.01
    assert len(set(tiles.tolist())) == 201


@pytest.mark.parametrize("policy", POLICIES)
def test_plans_fly_the_missions_tiles_and_go_on_down_their_rows(policy, tmp_path):
    # Another tile has been flown but for the first four rows of each column.
    snapshot = no_coverage()
    flown = snapshot.counts[TARGETS.flown_north.start :][:99].reshape(3, 33)
    flown[:, 4:], snapshot.counts[: TARGETS.all_sky_size] = 20, 1
    steps = plan(job_at("2025-12-22", 0.3, policy=policy), snapshot)
    assert verdict_of(tmp_path, [steps]).violations == ()
    made = from_steps(steps)
    north = made[made.program == "deep_north"]
    assert len(north) > 8
    # The Sun is at 270.1° then, and tiles 50 and 51 face 269.55°.
    tile, place = np.divmod(north.target - 142_664, 99)
    assert set(tile.tolist()) == {51}
    assert (place % 33).max() < 4
    assert after(steps, snapshot).counts.sum() == snapshot.counts.sum() + made.good.sum()

    write_archive(tmp_path / "archive.csv", north, bands=[3])
    with warnings.catch_warnings(action="error", category=InputWarning):
        archived = read_observations(tmp_path / "archive.csv", FLOWN)
    assert archived.target.tolist() == north.target.tolist()
    assert read_observations(tmp_path / "plan0.csv", FLOWN).target.tolist() == made.target.tolist()
    assert defaults_of_files([tmp_path / "plan0.csv"]) == FLOWN


@pytest.mark.parametrize(("policy", "rows"), [("paper", {31, 32}), ("lookahead", set())])
def test_only_lookahead_leaves_out_the_last_two_rows(policy, rows):
    snapshot = no_coverage()
    snapshot.counts[: TARGETS.all_sky_size] = 1
    snapshot.counts[TARGETS.flown_north.start :][:99].reshape(3, 33)[:, :31] = 20
    made = from_steps(plan(job_at("2025-12-22", 0.15, policy=policy), snapshot))
    taken = set(((made.target[made.program == "deep_north"] - 142_664) % 33).tolist())
    assert taken
    assert taken & {31, 32} == rows


@pytest.mark.parametrize("turns", [-7, 7])
def test_the_limits_hold_on_a_tile_25_degrees_from_the_sun(turns, tmp_path, monkeypatch):
    monkeypatch.setattr(north_tiles, "facing_tile", lambda sun: 50 + 2 * turns)
    steps = plan(job_at("2025-12-21T12:00", 0.3, policy="paper"))
    assert any(step.field == "deep_north" for step in steps)
    assert verdict_of(tmp_path, [steps]).violations == ()


def has_flown_north(config):
    return bool(target_list(config).flown_north)


@pytest.mark.parametrize(
    ("text", "held", "is_flown"),
    [
        ("", FLOWN, True),
        ("", IDEALISED, False),
        ("version = 2", IDEALISED, True),
        ("limits.margin_deg = 3", OWN_NORTH, False),
        ("deep.flown_north = true", OWN_NORTH, True),
        ("deep.flown_north = false", FLOWN, False),
        ("deep.south_lat_deg = -80", FLOWN, True),
        ("deep.north_lat_deg = 80", FLOWN, False),
        ("deep.rows = 17", FLOWN, False),
        ("all_sky.last_ring_deg = 86", FLOWN, False),
        ((V2 / "plan/config.toml").read_text("utf-8"), FLOWN, False),
    ],
    ids=lambda one: one[:25] if isinstance(one, str) else "",
)
def test_a_config_file_has_the_tiles_that_it_had_or_asks_for(text, held, is_flown):
    config = parse_config(text, version=held)
    assert has_flown_north(config) == is_flown
    assert has_flown_north(override(config, "mission.days", 100)) == is_flown
    for other in (FLOWN, OWN_NORTH):
        assert parse_config(dump_config(config), version=other) == config


def test_coverage_keeps_its_tiles_unless_a_request_asks_for_the_others():
    old = Ledger.load((V2 / "coverage.json.gz").read_bytes())
    new = Ledger.load((V3 / "coverage.json.gz").read_bytes())

    def is_flown(ledger, data):
        request = read_request(Key("plan", "a"), data, ledger.config)
        return has_flown_north(
            ledger.admit(request, override(FLOWN, "limits.margin_deg", 3)).job.config
        )

    silent = (
        b"{}",
        b'{"reset": ["config"]}',
        b'{"config": {}}',
        b'{"config": {"paper": {"weight_f": 1}}}',
    )
    for ledger, usual in ((old, False), (new, True), (Ledger(), True)):
        assert [is_flown(ledger, data) for data in silent] == [usual] * len(silent)
        for config in (FLOWN, OWN_NORTH):
            assert is_flown(ledger, request_bytes(PlanRequest(config=config))) == (config is FLOWN)


def test_coverage_with_the_flown_tiles_is_of_version_3_and_opens_whole():
    stored = opened(V3 / "coverage.json.gz")
    ledger = Ledger.load((V3 / "coverage.json.gz").read_bytes())
    assert json.loads(ledger.export()) == stored
    assert (stored["version"], load_config(V3 / "config.toml")) == (3, FLOWN)
    assert north_of(ledger)[1] > 0
    assert [one.observed for one in ledger.summary().lists if one.survey == 5] == [1]
    assert json.loads(Ledger.load((V2 / "coverage.json.gz").read_bytes()).export())["version"] == 2
