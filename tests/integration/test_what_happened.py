"""What really happened flows back in. Each case is tried as an operator would try it."""

import csv
import json
import re

import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from msgspec.structs import astuple
from scipy.spatial.transform import Rotation

import sps
from deployment import DEPLOY, counts_on_bus
from flight import FLIGHT, needs_flight
from happened import (
    HOUR_S,
    START_S,
    contacts_of,
    exposures_of,
    predict_file,
    safe_attitude,
    tle_ahead,
)
from sps_app.client.core import FailedPlanError
from sps_common.astro.timescale import format_time
from sps_common.files.observations import from_steps, write_observations
from sps_common.files.time_text import parse_time
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN

START = "2025-08-15"


@pytest.fixture
async def pipeline(system):
    async with sps.connect(system.url("pipeline")) as connection:
        yield connection


def table(path, header, *rows):
    path.write_text("".join(f"{','.join(map(str, row))}\n" for row in [header.split(), *rows]))
    return path


def passes_file(folder, steps):
    rows = (
        (one.station, one.track[0].time_utc, one.track[-1].time_utc) for one in contacts_of(steps)
    )
    return table(folder / "passes.csv", "station start_utc end_utc", *rows)


def outages_file(folder, *spans_s):
    return table(
        folder / "outages.csv", "start_utc end_utc", *(map(format_time, s) for s in spans_s)
    )


def download(folder, steps, chosen=slice(None)):
    listed = from_steps(steps)
    write_observations(folder / "download.csv", listed[np.arange(len(listed))[chosen]])
    return folder / "download.csv"


def codes(plan):
    return [one.code for one in plan.notices]


def good(steps):
    return [one for one in exposures_of(steps) if not one.saa]


async def test_a_contact_that_did_not_happen_drains_nothing(connected, tmp_path):
    small, none = {"downlink.recorder_gbit": 150}, passes_file(tmp_path, ())
    first = await connected.request(days=0.6, passes=none, config=small)
    second = await connected.request(days=0.3, passes="auto")
    third = await connected.request(days=0.4, passes=none)
    assert third.completed.summary.recorder_peak_gbit < 0.8 * 150
    spans = [(one.track[0].time_utc, one.track[-1].time_utc) for one in contacts_of(second.steps)]

    found = (await connected.outage(spans, by="nsn", reason="station down")).standing
    every = exposures_of(first.steps + second.steps + third.steps)
    assert (found.state, found.limit, found.contacts_lost) == ("unsafe", "recorder", len(spans))
    assert found.first_utc == every[int(150 / 0.221)].end_utc
    assert found.recorder_peak_gbit == pytest.approx(0.221 * len(every), abs=0.01)
    assert (found.cause.kind, found.cause.by) == ("outages", "nsn")

    replan = await connected.request(replan=True, start=third.start_utc)
    before = len(exposures_of(first.steps + second.steps))
    assert replan.steps[-1].recorder_gbit == pytest.approx(
        0.221 * (before + len(exposures_of(replan.steps)))
    )
    assert "recorder_full" in {step.reason.rule for step in replan.steps}
    assert (await connected.standing()).state == "degraded"


async def test_after_a_safe_mode_a_replan_starts_in_the_reported_attitude_or_says_it_is_unchecked(
    system, connected, tmp_path
):
    orbit = predict_file(tmp_path)
    first = await connected.request(start=START, days=0.5, orbit=orbit)
    end_s = START_S + 8 * HOUR_S
    answer = await connected.outage(outages_file(tmp_path, (START_S + 2 * HOUR_S, end_s)))
    lost = [
        one for one in good(first.steps) if one.end_s > START_S + 2 * HOUR_S and one.start_s < end_s
    ]
    assert answer.exposures_lost == answer.standing.exposures_lost == len(lost) > 100
    assert (answer.standing.state, answer.standing.problem_counts["join_unchecked"]) == (
        "degraded",
        1,
    )

    blind = await connected.request(replan=True, start=format_time(end_s), dry_run=True)
    assert (blind.completed.verdict.joined, codes(blind)) == (False, ["join_unchecked"])

    attitude = safe_attitude(end_s, tle_ahead())
    angles = ",".join(map(str, astuple(attitude)))
    telemetry = (
        "telemetry",
        "--time",
        format_time(end_s),
        f"--attitude={angles}",
        "--recorder-gbit",
        300,
    )
    status, said = await system.sps("ground", *telemetry)
    assert (status, "UNSAFE: it breaks the continuity limit" in said) == (0, True), said
    plan = await connected.request(replan=True, start=format_time(end_s))
    assert (plan.start_s, plan.basis.starts_from, codes(plan)) == (end_s, "telemetry", [])
    assert astuple(plan.steps[0].origin) == pytest.approx(astuple(attitude))
    assert plan.completed.verdict.joined
    assert plan.steps[0].recorder_gbit == pytest.approx(300 + 0.221 * len(plan.steps[0].exposures))
    assert (await connected.standing()).state == "safe"
    assert sps.verify(first, plan, orbit=orbit).ok
    assert (await system.sps("planner", "assess"))[0] == 0
    cut_s = plan.completed.supersedes[0].from_s
    status, said = await system.sps("planner", "verify")
    lost = sum(one.end_s > START_S + 2 * HOUR_S for one in good(first.steps) if one.start_s < cut_s)
    assert (status, f"as it was planned, but has lost {lost} exposures" in said) == (0, True), said
    assert (await system.sps("planner", "export", "--out", tmp_path / "all.aem"))[0] == 0
    assert (tmp_path / "all.aem").read_text().count("META_START") == 2


async def test_a_quaternion_will_do_and_an_illegal_attitude_fails_the_plan(connected):
    first = await connected.request(days=0.1)
    time = format_time(time_s := first.completed.end_s + HOUR_S)
    (step, *_) = sps.plan(start=time, days=0.01).steps
    await connected.telemetry(time, quaternion=[-one for one in step.quaternion])
    plan = await connected.request(days=0.05, hold=True)
    assert (plan.start_s, codes(plan)) == (time_s, [])
    assert astuple(plan.steps[0].origin) == pytest.approx(astuple(step.attitude), abs=1e-6)

    await connected.telemetry(time, attitude=(40, 0, 0), reason="it looks at the Sun")
    (held,) = [one for one in await connected.list() if one.dry_run]
    assert (held.state, "corrected" in held.note) == ("stale", True)
    with pytest.raises(FailedPlanError, match=r"infeasible.*reported attitude"):
        await connected.request(days=0.05)
    await connected.telemetry(time, attitude=(40, 0, 0), retract=True)
    assert (await connected.release(plan)).payloads == plan.payloads


async def test_a_new_predict_is_checked_on_the_plans_in_force_and_the_candidates(
    system, connected, tmp_path
):
    own, moved = predict_file(tmp_path), predict_file(tmp_path, 120)
    first = await connected.request(start=START, days=0.25, orbit=own)
    held = await connected.request(days=0.25, hold=True, request_id="early")
    verdict = sps.verify(first, orbit=moved)
    expected = min(one.start_utc for one in verdict.violations if one.level == "requirement")

    status, said = await system.sps("ground", "predict", moved)
    assert (status, f"breaks the zenith limit at {expected[:19]}Z" in said) == (1, True), said
    found = await connected.standing()
    assert (found.cause.kind, [one.state for one in found.candidates]) == ("predict", ["unsafe"])
    with pytest.raises(FailedPlanError, match=r"conflict.*unsafe.*zenith"):
        await connected.release(held)
    status, said = await system.sps("planner", "verify", "--requirements-only")
    assert (status, "zenith" in said) == (1, True), said
    assert "UNSAFE" in (await system.sps("planner", "status"))[1]

    assert (await system.sps("ground", "predict", moved, "--retract"))[0] == 0
    assert (await connected.release(held)).basis.predict.digest == first.basis.predict.digest


@pytest.mark.parametrize("hold", [False, True], ids=["published", "held and cancelled"])
async def test_a_predict_that_comes_with_a_plan_outlives_it_and_someone_is_told(
    connected, tmp_path, hold
):
    await connected.request(start=START, days=0.25, orbit=predict_file(tmp_path))
    later = {"start": "2025-08-15T07:00", "days": 0.05}
    await connected.request(**later, orbit=predict_file(tmp_path, 300), dry_run=True)
    assert (await connected.standing()).state == "safe"
    plan = await connected.request(**later, orbit=predict_file(tmp_path, 120), hold=hold)
    assert (plan.notices[0].code, plan.notices[0].severity) == ("plan_in_force_unsafe", "critical")
    assert "2025W33_2A, zenith at" in plan.notices[0].message
    if hold:
        await connected.cancel(plan)
    assert (await connected.standing()).state == "unsafe"
    following = await connected.request(start="2025-08-15T10:00", days=0.05, dry_run=True)
    assert following.basis.predict == plan.basis.predict


@pytest.mark.parametrize("replace", [False, True])
async def test_the_plan_after_an_import_slews_from_its_last_exposure(connected, tmp_path, replace):
    flight = sps.plan(days=0.1, policy="paper")
    await connected.import_coverage(download(tmp_path, flight.steps, slice(40)), replace=replace)
    last, plan = exposures_of(flight.steps)[39], await connected.request(days=0.05)
    assert plan.start_s == pytest.approx(last.end_s, abs=1e-3)
    assert astuple(plan.steps[0].origin) == pytest.approx(astuple(last.attitude), abs=1e-4)
    assert (plan.completed.verdict.joined, plan.basis.starts_from, codes(plan)) == (
        True,
        "flown",
        [],
    )


async def test_exposures_that_a_download_lacks_can_be_marked_missing(connected, planner, tmp_path):
    plan = await connected.request(days=0.2)
    every, half = exposures_of(plan.steps), download(tmp_path, plan.steps, slice(None, None, 2))
    missing = [one for one in every[1:-1:2] if not one.saa]
    changed = await connected.import_coverage(half)
    assert changed.coverage.good == len(good(plan.steps))
    assert f"{len(missing)} exposures in its span are not in it" in changed.warnings[0]

    changed = await connected.import_coverage(half, complete=True)
    assert changed.answer.exposures_lost == len(missing)
    assert changed.coverage.good == len(good(plan.steps)) - len(missing)
    on_sky = [
        (one.target, step.survey)
        for step in plan.steps
        for one in step.exposures
        if one in missing and step.survey
    ]
    assert not (await counts_on_bus(planner))[
        target_list(FLOWN).index_of(*zip(*on_sky, strict=True))
    ].any()
    changed = await connected.import_coverage(half, complete=True, retract=True)
    assert (changed.coverage.good, changed.coverage.not_flown) == (len(good(plan.steps)), 0)


async def test_the_old_plan_counts_again_if_its_replan_never_got_on_board(
    connected, pipeline, tmp_path
):
    first = await connected.request(days=0.2)
    await connected.request(replan=True, start=first.steps[15].start_utc, policy="paper")
    changed = await connected.import_coverage(
        download(tmp_path, first.steps, slice(90)), complete=True
    )
    found = changed.answer.standing
    assert (found.state, found.limit, found.cause.kind) == ("unsafe", "continuity", "flown")

    last, plan = exposures_of(first.steps)[89], await connected.request(days=0.05)
    assert (codes(plan), plan.completed.verdict.joined) == (["plan_not_flown"], True)
    assert astuple(plan.steps[0].origin) == pytest.approx(astuple(last.attitude), abs=1e-4)
    flown = [one for one in exposures_of(first.steps)[:90] if not one.saa]
    assert (await connected.coverage()).good == len(flown) + len(good(plan.steps))
    assert (await pipeline.flag(flown[-1].obs_id)).applied == [flown[-1].obs_id]
    assert (await connected.standing()).state == "safe"


@needs_flight
async def test_a_real_day_replaces_the_plan_that_we_had_for_it(connected, tmp_path):
    header, *rows = (FLIGHT / "all_sky_exposures.csv").read_text().splitlines()
    rows = sorted(row for row in rows if row >= START)
    (file := tmp_path / "real.csv").write_text("\n".join([header, *rows]))
    first_s, last = parse_time(rows[0].split(",")[0]), next(csv.DictReader([header, rows[-1]]))
    ours = await connected.request(start=START, days=1, orbit=FLIGHT / "tles.txt")
    changed = await connected.import_coverage(file, complete=True)
    kept = [one for one in good(ours.steps) if one.end_s < first_s]
    assert changed.coverage.good == len(kept) + len(rows)
    assert changed.coverage.not_flown == len(
        [o for o in exposures_of(ours.steps) if o.end_s > first_s]
    )

    plan = await connected.request(days=0.05)
    assert plan.start_s == pytest.approx(parse_time(last["start_utc"]) + FLOWN.timing.exposure_s)
    assert plan.steps[0].origin.lat_deg == pytest.approx(float(last["lat_deg"]), abs=0.1)
    assert plan.completed.verdict.joined


async def test_what_concerns_the_future_survives_an_import_that_replaces_the_coverage(
    connected, tmp_path
):
    spans_s = [(START_S + n * HOUR_S, START_S + (n + 0.5) * HOUR_S) for n in (4, 6)]
    special = table(
        tmp_path / "special.csv",
        "name ra dec start_utc end_utc",
        ("nebula", 269.6, 66.6, "2025-08-15T03:00", "2025-08-20"),
    )
    given = outages_file(tmp_path, spans_s[0])
    first = await connected.request(
        start=START, days=0.1, orbit=predict_file(tmp_path), outages=given
    )
    await connected.outage(outages_file(tmp_path, spans_s[1]))
    await connected.add_special(special)

    changed = await connected.import_coverage(download(tmp_path, first.steps), replace=True)
    assert changed.warnings == (
        "Kept from before the import: 1 predict, 2 outages, 1 special request.",
    )
    plan = await connected.request(days=0.25)
    assert (plan.basis.predict, [one.name for one in plan.special]) == (
        first.basis.predict,
        ["nebula"],
    )
    assert not [
        o for o in exposures_of(plan.steps) for a, b in spans_s if o.start_s < b and o.end_s > a
    ]


async def test_no_exposure_in_a_replans_outage_counts_and_a_dropped_outage_is_named(
    connected, tmp_path
):
    earlier = outages_file(tmp_path, (START_S + 4 * HOUR_S, START_S + 5 * HOUR_S))
    first = await connected.request(start=START, days=0.25, outages=earlier)
    step = next(one for one in first.steps[5:] if len(good([one])) > 2)
    from_s = step.exposures[0].end_s + 1
    outages = outages_file(tmp_path, (from_s, from_s + HOUR_S))
    plan = await connected.request(replan=True, start=format_time(from_s), outages=outages)
    kept = [one for one in good(first.steps) if one.end_s < from_s]
    summary = await connected.coverage()
    assert (summary.good, summary.outage) == (
        len(kept) + len(good(plan.steps)),
        len(step.exposures) - 1,
    )
    said = {one.code: one.message for one in plan.notices}
    assert "drops the outage from 2025-08-15T04:00:00Z" in said["outage_dropped"]
    assert f"lose {len(step.exposures) - 1} exposures" in said["exposures_lost"]


async def test_the_shipped_rules_need_a_real_predict_that_is_aged_from_its_epoch(
    system, connected, tmp_path
):
    orbit = predict_file(tmp_path)
    async with system.altered("coverage", "--flight-rules", DEPLOY / "flight-rules.toml"):
        for more in ({}, {"hold": True}):
            with pytest.raises(sps.InputError, match="rules need a real predict"):
                await connected.request(days=0.02, **more)
        await connected.request(days=0.02, dry_run=True)
        old = {"start": "2025-12-23", "days": 0.02, "orbit": orbit}
        with pytest.raises(sps.InputError, match=r"looser.*max_element_age_days"):
            await connected.request(**old, config={"orbit.max_element_age_days": 400})
        await connected.predict(orbit)
        plan = await connected.request(days=0.02)
        assert plan.start_utc[:19] == plan.basis.predict.epoch_utc[:19] == "2025-08-15T02:24:00"
        assert (await connected.status()).store.predict.age_s > 400 * 86400
        assert "its epoch was" in (await system.sps("planner", "status"))[1]


async def test_overrides_withdrawals_and_uplinks_leave_a_lasting_record(
    system, connected, tmp_path
):
    first = await connected.request(days=0.1, request_id="first", by="ana", reason="weekly")
    await connected.uplinked(first, by="uplinker")
    held = await connected.request(days=0.02, hold=True, request_id="spare")
    await connected.cancel(held, by="ben", reason="=not\nneeded")
    replan = {"replan": True, "start": first.steps[9].start_utc, "override_past": True}
    with pytest.raises(sps.InputError):
        await connected.request(**replan | {"override_past": False}, request_id="refused", by="ben")
    held = await connected.request(**replan, hold=True, request_id="fix")
    plan = await connected.release(held, override_past=True, by="cy", reason="a heater test")
    (notice,) = plan.notices
    assert (notice.code, notice.severity) == ("past_overridden", "critical")
    assert f"uplinked only until {plan.start_utc[:19]}Z" in notice.message

    rows = await connected.log()
    assert [
        (one.kind, one.by, one.reason)
        for one in rows
        if one.kind != "request" or "held" not in one.about
    ] == [
        ("request", "ana", "weekly"),
        ("uplink", "uplinker", ""),
        ("withdrawal", "ben", "=not\nneeded"),
        ("request", "ben", ""),
        ("release", "cy", "a heater test"),
        ("override", "cy", "a heater test"),
    ]
    assert (await system.sps("store", "backup", tmp_path / "backup.zip"))[0] == 0
    await system.wipe_store()
    assert (await system.sps("store", "restore", tmp_path / "backup.zip"))[0] == 0
    assert await connected.log() == rows
    said = (await system.sps("planner", "log"))[1]
    assert "reason: =not\\nneeded" in said
    assert "the sender's own word" in said
    listed = (await system.sps("planner", "plans"))[1]
    assert len(re.findall(f"^{plan.plan_id} +(?:committed|released)", listed, re.MULTILINE)) == 1


async def test_a_safe_start_that_needs_the_past_overridden_is_named(connected, tmp_path):
    first = await connected.request(start=START, days=0.18, orbit=predict_file(tmp_path))
    await connected.uplinked(first)
    moved = predict_file(tmp_path, -300)
    with pytest.raises(FailedPlanError, match=r"is safe, but.*needs --override-past") as caught:
        await connected.request(days=0.05, orbit=moved)
    failed = caught.value.event
    assert failed.safe_start_utc is None
    replan = {"replan": True, "start": failed.override_start_utc, "orbit": moved}
    assert sps.verify(await connected.request(**replan, override_past=True), orbit=moved).ok


async def test_a_retracted_flag_frees_the_past_and_a_candidates_id_means_its_plan(
    system, connected, pipeline
):
    plan = await connected.release(
        await connected.request(days=0.1, hold=True, request_id="monday")
    )
    obs_id, replan = good(plan.steps)[-1].obs_id, {"replan": True, "dry_run": True}
    await pipeline.flag(obs_id)
    with pytest.raises(sps.InputError, match="known to be flown"):
        await connected.request(**replan)
    await pipeline.flag(obs_id, retract=True)
    assert (await connected.request(**replan)).start_s == plan.start_s
    status, said = await system.sps("planner", "uplinked", "monday")
    assert (status, f"uplinked until {plan.end_utc}" in said) == (0, True), said


async def test_what_is_on_board_is_known_even_if_it_is_superseded(system, connected):
    first = await connected.request(days=0.1)
    replan = await connected.request(replan=True, start=first.steps[9].start_utc)
    following = await connected.request(days=0.05)
    assert (await system.sps("ground", "uplinked", first.plan_id))[0] == 1
    found = (await connected.uplinked(following, digest=following.completed.digest)).standing
    assert [(one.plan_id, one.start_utc, one.is_in_force) for one in found.on_board] == [
        (first.plan_id, first.start_utc, True),
        (first.plan_id, replan.start_utc, False),
        (following.plan_id, following.start_utc, True),
    ]
    assert [one.uplinked_until_utc for one in await connected.list()][1] is None
    assert await system.metric("coverage", 'sps_timeline_problems{code="uplink_mismatch"}') == 1

    wrong = (await connected.uplinked(replan, digest=first.completed.digest)).standing
    assert wrong.problem_counts == {"uplink_mismatch": 2}
    right = (await connected.uplinked(replan, digest=replan.completed.digest)).standing
    assert right.problem_counts == {}


async def test_one_pass_changes_without_the_others(system, connected, tmp_path):
    plan = await connected.request(days=1)
    assert (await system.sps("planner", "passes", "--out", tmp_path / "wanted.csv"))[0] == 0
    assert [one.status for one in await connected.passes()] == ["wanted"] * 4
    status, said = await system.sps("ground", "passes", tmp_path / "wanted.csv")
    assert (status, "safe" in said) == (0, True), said
    again = await connected.report_passes(tmp_path / "wanted.csv")
    assert (again.outcome, "is taken as booked" in again.notes[0]) == ("repeated", True)
    second = contacts_of(plan.steps)[1]
    one_pass = "--station", second.station.upper(), "--time", second.track[3].time_utc
    assert "1 contact lost" in (await system.sps("ground", "passes", "--cancel", *one_pass))[1]
    assert [one.status for one in await connected.passes()] == [
        "booked",
        "cancelled",
        "booked",
        "booked",
    ]

    replan = await connected.request(replan=True, policy="paper")
    planned, kept = (
        [round(s.track[0].time_s, -1) for s in contacts_of(p.steps)] for p in (plan, replan)
    )
    assert kept == pytest.approx([planned[0], *planned[2:]], abs=20)
    assert (await connected.standing()).state == "safe"


async def test_sps_does_not_choose_a_cancelled_pass_and_a_candidate_in_it_is_stale(connected):
    held = await connected.request(days=0.5, hold=True)
    wanted, *_ = await connected.passes()
    await connected.report_passes([wanted], "cancelled", reason="maintenance")
    (listed,) = await connected.list()
    assert (listed.state, "cancelled" in listed.note, "maintenance" in listed.note) == (
        "stale",
        True,
        True,
    )
    with pytest.raises(FailedPlanError, match=r"conflict.*contact"):
        await connected.release(held)
    plan = await connected.request(days=0.5)
    contacts = contacts_of(plan.steps)
    assert (len(contacts), codes(plan)) == (1, ["few_contacts"])
    assert all(abs(one.track[0].time_s - parse_time(wanted.start_utc)) > 600 for one in contacts)


async def test_the_gravest_notice_prints_first_and_a_report_has_each_pass_once(system, tmp_path):
    contacts = contacts_of(sps.plan(days=1).steps)
    rows = [(one.station, one.track[0].time_utc, one.track[-1].time_utc) for one in contacts]
    rows += [
        ("Troll", f"2025-04-{day:02}T01:00", f"2025-04-{day:02}T01:05") for day in range(1, 25)
    ]
    rows += [("Troll", "2025-05-01T11:00", "2025-05-01T11:02")]
    passes = table(tmp_path / "passes.csv", "station start_utc end_utc", *rows)
    for name in "12":
        plan = "plan", "--days", 0.5, "--passes", passes, "--out", tmp_path / name
        _, said = await system.sps("planner", *plan)
        first_notice = re.search("^Notice .*", said, re.MULTILINE)[0]
        assert ("2025-05-01T11:00" in first_notice) == (name == "1"), said
    assert (await system.sps("planner", "report", "--out", tmp_path / "all.html"))[0] == 0
    told = re.findall(r"pass at (\S{19})\S* is left out", (tmp_path / "all.html").read_text())
    assert sorted(told) == [f"{start}:00" for _, start, _ in rows[len(contacts) :]]


async def test_a_stale_candidate_has_the_reason_that_applies(system, connected, tmp_path):
    async def why(request_id):
        return next(one.note for one in await connected.list() if one.request_id == request_id)

    async def hold(request_id):
        await connected.request(days=0.02, hold=True, request_id=request_id)

    await hold("a")
    assert (
        await system.sps(
            "planner",
            "report",
            "a",
            "--server",
            system.url("planner"),
            "--out",
            tmp_path / "a.html",
        )
    )[0] == 0
    assert "Candidate plan 2025W18_1A" in (tmp_path / "a.html").read_text()
    await connected.request(days=0.05)
    await hold("b")
    await connected.import_coverage(
        download(tmp_path, sps.plan(start="2025-04-28", days=0.02).steps)
    )
    assert "another plan, 2025W18_1A, was committed" in await why("a")
    assert "flown exposures were imported" in await why("b")
    await hold("c")
    await connected.outage([("2025-05-01T01:20", "2025-05-01T01:21")])
    assert "outage" in await why("c")
    await connected.import_coverage(tmp_path / "download.csv", replace=True)
    assert "an import replaced the coverage" in await why("c")


async def test_every_attitude_of_a_step_has_its_quaternion_and_its_utc(connected):
    """By SciPy: the quaternion turns +Z onto the boresight, which astropy gives in ICRF."""
    found = []
    for step in map(json.loads, (await connected.request(days=0.3)).payloads):
        found += [(step["origin"], step["origin_quaternion"], step["start_s"], step["start_utc"])]
        found += [(step["attitude"], step["quaternion"], step["arrive_s"], step["arrive_utc"])]
        found += [
            (o["attitude"], o["quaternion"], o["end_s"], o["end_utc"])
            for o in step.get("exposures", ())
        ]
        found += [
            (o["attitude"], o["quaternion"], o["time_s"], o["time_utc"])
            for o in step.get("track", ())
        ]
    attitudes, quats, times_s, utc = zip(*found, strict=True)
    angles = ([one[name] for one in attitudes] for name in ("lon_deg", "lat_deg"))
    expected = SkyCoord(
        *angles, unit="deg", frame=BarycentricMeanEcliptic
    ).icrs.cartesian.xyz.value.T
    assert np.abs(Rotation.from_quat(quats).apply([0, 0, 1]) - expected).max() < 1e-6
    assert list(map(parse_time, utc)) == pytest.approx(times_s, abs=1e-5)
