"""Mixed requests under flight rules. `make campaign` sets SPS_CAMPAIGN_REQUESTS, for a long run."""

import hashlib
import os
from functools import partial

import msgspec
import pytest

import orbit_files
from campaign import Campaign
from deployment import DEPLOY
from sps_common.files.plan_file import write_plan
from sps_common.model.config import Config
from sps_common.model.steps import Step
from sps_ephemeris.core import sky_at
from sps_verify import verify_files

pytestmark = pytest.mark.faults

REQUESTS = int(os.environ.get("SPS_CAMPAIGN_REQUESTS", "30"))
SEED = int(os.environ.get("SPS_CAMPAIGN_SEED", "0"))
MISSION = Config()


def check_schedule(steps, settings):
    """By the last lists that were sent for each time."""
    tracks = [(s.track[0].time_s, s.track[-1].time_s, s.station) for s in steps if s.track]
    busy = [(one.start_s, one.end_s) for step in steps for one in step.exposures] + tracks
    for start_s, end_s, *_ in busy:
        said = [outages for from_s, outages in settings.outages if from_s <= start_s]
        for one in said[-1] if said else ():
            assert end_s <= one["start"] + 1e-3 or one["end"] - 1e-3 <= start_s
    for start_s, end_s, station in tracks:
        said = [passes for from_s, passes in settings.passes if from_s <= start_s]
        if said and said[-1] is not None:
            booked = [one for one in said[-1] if one["station"] == station]
            assert any(
                one["start"] - 1e-3 <= start_s < end_s <= one["end"] + 1e-3 for one in booked
            )


def verified_stretches(timeline, folder):
    """Check each plan on the predict that was meant for it, and give each unbroken run of files.

    With each file goes the time from which it is superseded, if it is.
    """
    stretches, end_s = [], None
    for plan in timeline:
        text, file = plan.settings.predict.text, folder / f"{plan.event['plan_id']}.csv"
        assert plan.event["basis"]["predict"]["digest"] == hashlib.sha256(text.encode()).hexdigest()
        steps = msgspec.convert(plan.steps, list[Step])
        sky = partial(sky_at, orbit_files.load(text))
        write_plan(file, msgspec.convert(plan.published, list[Step]), sky, MISSION)
        until_s = {file: steps[-1].end_s} if plan.steps != plan.published else {}
        verdict = verify_files([file], MISSION, sky, until_s=until_s)
        assert verdict.ok, verdict.violations[0]
        check_schedule(steps, plan.settings)
        if steps[0].start_s != end_s:
            assert end_s is None or steps[0].start_s - end_s >= 600
            stretches.append({})
        stretches[-1][file] = until_s.get(file)
        end_s = steps[-1].end_s
    return stretches


async def test_the_timeline_that_a_subscriber_ends_with_has_no_violation(system, tmp_path):
    campaign = Campaign(SEED)
    async with system.altered("coverage", "--flight-rules", str(DEPLOY / "flight-rules.toml")):
        await campaign.run(system.url("planner"), system.url("ground"), REQUESTS)
    outcomes = campaign.outcomes
    completed = sum(count for (_, outcome), count in outcomes.items() if outcome == "completed")
    print(f"\n{completed} of {REQUESTS} requests completed")
    for (kind, outcome), count in sorted(outcomes.items()):
        print(f"{count:5d}  {kind}: {outcome}")

    margins = []
    # Together, for the joins and the power across them. Each file has its own predict's vectors.
    for files in verified_stretches(campaign.timeline, tmp_path):
        verdict = verify_files(list(files), MISSION, None, until_s=files)
        assert verdict.ok, verdict.violations[0]
        margins += verdict.margins.values()
    least = min(margins, key=lambda one: one.margin_deg)
    days = sum(p.steps[-1]["end_s"] - p.steps[0]["start_s"] for p in campaign.timeline) / 86400
    print(f"{len(campaign.timeline)} plans stand, over {days:.1f} days, with no violation")
    print(f"the least margin is {least.margin_deg:.3f}° ({least.limit})")

    assert completed >= REQUESTS / 2
    assert not [outcome for _, outcome in outcomes if outcome.startswith(("internal", "timed_out"))]
    assert ("loosened", "completed") not in outcomes
    assert {outcome for kind, outcome in outcomes if kind == "from the safe start"} <= {"completed"}
