"""No contact turns faster than the limit, and plans from before the limit keep their verdict."""

import json
import shutil

import numpy as np
import pytest
from msgspec import UNSET
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

import sps
from handmade import read_rows, write_rows
from sps_app.client.core import FailedPlanError
from sps_app.client.opening import open_client
from sps_cli.main import run
from sps_common.files.config_file import override
from sps_common.files.plan_file import TRACK, read_plan
from sps_common.messages.events import PlanRequest
from sps_common.messages.work import to_json
from sps_common.model.versions import FLOWN
from sps_coverage.ledger.gate import UnsafePlanError, check_plan
from sps_coverage.store.kept import Kept

KEY = "downlink.max_track_rate_deg_s"
FASTEST_SLEW_DEG_S = 70 / (116 - 20)
UNLIMITED = override(FLOWN, KEY, 10)
SPAN = {"start": "2025-12-03T16:30", "days": 0.13}  # with a pass that comes near the Sun


def top_rate_deg_s(plan_file):
    rows = read_plan(plan_file)
    at = np.flatnonzero((rows.eng_flag[:-1] == TRACK) & (rows.eng_flag[1:] == TRACK))
    first, second = (Rotation.from_quat(rows.icrf_quats[one]) for one in (at, at + 1))
    return np.max(np.degrees((first.inv() * second).magnitude()) / np.diff(rows.times_s)[at])


@pytest.fixture(scope="module")
def fast():
    return sps.plan(**SPAN, config=UNLIMITED)


@pytest.fixture(scope="module")
def written(fast, tmp_path_factory):
    fast.write(folder := tmp_path_factory.mktemp("fast"))
    assert 1.2 < top_rate_deg_s(folder / "plan.csv") / FASTEST_SLEW_DEG_S < 2
    return folder


@pytest.fixture
def folder(written, tmp_path):
    """A plan with a contact that is too fast, in a folder whose config does not set the rate."""
    copy = shutil.copytree(written, tmp_path / "plan")
    config = (copy / "config.toml").read_text()
    (copy / "config.toml").write_text(config.replace("max_track_rate_deg_s = 10\n", ""))
    return copy


def rate_notes(verdict):
    return [note for note in verdict.notes if note.startswith("Tracking is faster than 0.729°/s")]


def test_a_new_plan_keeps_the_rate_and_says_so_and_fails_if_it_is_edited(tmp_path):
    plan = sps.plan(**SPAN)
    verdict = plan.write(tmp_path)
    assert (verdict.ok, rate_notes(verdict)) == (True, [])
    assert 0.72 < top_rate_deg_s(tmp_path / "plan.csv") <= FASTEST_SLEW_DEG_S
    assert plan.basis.track_rate_deg_s == pytest.approx(FASTEST_SLEW_DEG_S)
    assert "max_track_rate" not in (tmp_path / "config.toml").read_text()

    rows = [
        {key: cell for key, cell in row.items() if not key.startswith("Q")}
        for row in read_rows(tmp_path / "plan.csv")
    ]
    for row in [row for row in rows if row["EngFlag"] == "track"][3:-3:2]:
        row["PositionAngle"] = str(float(row["PositionAngle"]) + 0.5)
    found = sps.verify(write_rows(tmp_path / "edited.csv", rows)).violations
    assert any("over the limit of 0.729°/s" in one.message for one in found)


def test_a_new_plan_that_is_too_fast_fails_in_every_form(fast, folder):
    for given in (fast, folder, folder / "plan.csv"):
        verdict = sps.verify(given, config=FLOWN)
        assert not verdict.within_requirements
        assert set(verdict.violation_counts) == {"continuity"}
    assert sps.verify(folder, config=UNLIMITED).ok


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_an_earlier_plan_passes_with_a_note_unless_a_rate_is_given(folder, release):
    notes = json.loads((folder / "plan.json").read_text())
    del notes["basis"]["track_rate_deg_s"]
    (folder / "plan.json").write_text(json.dumps(notes))
    if release == "0.1":
        (folder / "plan.json").unlink()
    verdict = sps.verify(folder)
    assert verdict.ok
    (note,) = rate_notes(verdict)
    assert f"1 contact, at up to {top_rate_deg_s(folder / 'plan.csv'):.3f}°/s" in note
    assert not sps.verify(folder, config={KEY: 0.729}).ok


def test_a_simulations_plans_are_held_to_the_rate_if_its_summary_states_it(tmp_path):
    (config := tmp_path / "fast.toml").write_text(f"{KEY} = 10\n")
    options = ["--start", SPAN["start"], "--days", SPAN["days"], "--config", config]
    out = tmp_path / "out"
    assert run(["simulate", *map(str, options), "--write-plans", "--out", str(out)]) == 0
    assert not sps.verify(out, config=FLOWN).ok
    summary = json.loads((out / "summary.json").read_text())
    del summary["track_rate_deg_s"]
    (out / "summary.json").write_text(json.dumps(summary))
    assert sps.verify(out, config=FLOWN).ok


def test_the_gate_keeps_the_rate_under_a_config_that_does_not_set_it(fast):
    admission = fast._making.admission
    admission = replace(admission, job=replace(admission.job, config=FLOWN))
    with pytest.raises(UnsafePlanError, match="tracking turns at"):
        check_plan(admission, fast.steps, fast.sky, None)


async def test_a_candidate_from_before_the_limit_is_not_released_if_it_is_too_fast():
    async with open_client() as client:
        request = PlanRequest(**SPAN, config=UNLIMITED, hold=True)
        event, kept = (await client.plan(request, dry_run=True)).completed, Kept(client.bus)
        held = await kept.held(event.request_id)
        earlier = replace(event, basis=replace(event.basis, track_rate_deg_s=UNSET))
        admission = replace(held.admission, job=replace(held.admission.job, config=FLOWN))
        digest = await kept.keep(to_json(earlier))
        await kept.hold(replace(held, admission=admission, event_digest=digest))
        with pytest.raises(FailedPlanError, match=r"tracking turns at .*plan it again") as caught:
            await client.plan(PlanRequest(release=event.request_id))
        assert caught.value.event.code == "conflict"
