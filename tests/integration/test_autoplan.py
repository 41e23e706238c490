"""Repairs on the bus, and `sps autoplan`, as a planner and an SRE would use them."""

import asyncio
import json
import signal
import sys

import pytest
from msgspec.structs import astuple, replace

from deployment import free_ports
from happened import HOUR_S, START_S, contacts_of, nominal_predict, predict_file, safe_attitude
from repairing import special_near
from sps_app.autoplan.needs import Settings, kinds_in
from sps_app.autoplan.rounds import one_round
from sps_cli.main import run
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.files.time_text import parse_time
from sps_common.messages.facts import SpecialReport
from sps_common.messages.subjects import Key

SOON = {"ahead_hours": 3}  # so that a short plan needs no next one yet


async def a_round(client, now_s=START_S, release=(), **settings):
    found = await one_round(client, Settings(releases=kinds_in(release), **settings), lambda: now_s)
    return [(one.kind, one.action) for one in found], found


def span(first_hour, last_hour):
    return [tuple(format_time(START_S + hour * HOUR_S) for hour in (first_hour, last_hour))]


async def states(connected):
    return [one.state for one in await connected.list() if one.dry_run]


async def two_plans(connected, **request):
    first = await connected.request(start=format_time(START_S), days=0.6, **request)
    return first, await connected.request(days=0.4)


async def test_a_repair_is_reviewed_compared_and_released_as_any_plan(system, connected, tmp_path):
    first, second = await two_plans(connected)
    assert (await connected.outage(span(5, 7))).standing.state == "degraded"
    start = format_time(START_S + HOUR_S)
    options = ["--replan", "--keep", "--start", start, "--hold", "--request-id", "mend"]
    status, printed = await system.sps("planner", "plan", *options, "--out", tmp_path / "mend")
    repair = (await connected.fetch("mend")).completed.repair
    assert status == 0, printed
    assert f"exposures: {repair.exposures}" in printed
    assert f"Reload      {repair.reload[0]}" in printed
    assert f"Stays       {second}" in printed
    assert "What the repair changes" in (tmp_path / "mend/report.html").read_text()
    assert json.loads((tmp_path / "mend/plan.json").read_text())["repair"]["stays"] == [str(second)]

    _, printed = await system.sps("planner", "diff", first, "mend")
    assert f"Exposures: {repair.exposures}." in printed
    assert f"B has other steps from {repair.reload[0]}." in printed

    released = (await connected.release("mend")).completed
    assert (released.repair, released.end_s) == (repair, first.completed.end_s)
    assert [one.plan_id for one in released.supersedes] == [str(first)]
    assert (await connected.standing()).state == "safe"
    assert (await connected.coverage()).end_utc == second.end_utc
    status, printed = await system.sps("planner", "verify")
    assert (status, "no violation" in printed.lower()) == (0, True), printed
    _, printed = await system.sps("planner", "explain", tmp_path / "mend", "--step", 1)
    assert "A repair kept this visit" in " ".join(printed.split())


async def test_it_holds_the_next_half_week_once_and_again_when_that_goes_stale(
    system, connected, planner, tmp_path
):
    first = await connected.request(start="2025-08-17T12:00Z", days=0.5)
    now_s = parse_time(first.end_utc) - 73 * HOUR_S
    assert (await a_round(planner, now_s))[0] == []
    did, (held,) = await a_round(planner, now_s := now_s + 2 * HOUR_S, policy="paper")
    assert (did, held.plan_id) == ([("next", "held")], "2025W34_1A")
    assert (await a_round(planner, now_s + DAY_S))[0] == [("next", "ready")]

    await connected.outage([("2025-08-19T00:00Z", "2025-08-19T01:00Z")])
    did, (again,) = await a_round(planner, now_s, policy="paper")
    assert (did, await states(connected)) == ([("next", "held")], ["cancelled", "held"])
    assert (await connected.coverage()).plans == 1

    status, printed = await system.sps("planner", "fetch", "next", "--out", tmp_path)
    assert (status, f"`sps release {again.request_id}` publishes it" in printed) == (0, True)
    status, printed = await system.sps("planner", "release", "next")
    assert (status, "give the request id" in printed) == (2, True)
    assert (await connected.release(again.request_id)).end_utc.startswith("2025-08-21T12:00:00")
    assert (await a_round(planner, now_s))[0] == []


async def test_it_releases_only_the_kinds_that_it_is_told_to(connected, planner, tmp_path):
    first, _ = await two_plans(connected, orbit=predict_file(tmp_path))
    await connected.outage(span(5, 7), reason="a burn")
    did, (held,) = await a_round(planner, release=["next,unsafe", "special"], **SOON)
    assert did == [("degraded", "held")]
    assert "the outage from 2025-08-15T05:00:00Z" in held.reason
    assert "a burn" in (await connected.fetch("repair")).completed.reason
    assert parse_time(held.start_utc) >= START_S + 2 * HOUR_S

    await connected.predict(predict_file(tmp_path, 100))
    did, (released,) = await a_round(planner, release=["unsafe"], **SOON)
    assert (did, "ahead100.tle" in released.reason) == ([("unsafe", "released")], True)
    assert parse_time(released.start_utc) >= START_S + 2 * HOUR_S
    found = await connected.standing()
    assert {one.plan_id for one in found.problems if one.code == "limit_broken"} == {str(first)}
    for later_s in (0, 600, 3 * HOUR_S):  # what is still unsafe lies before the repair
        assert (await a_round(planner, START_S + later_s, ["all"], **SOON))[0] == []


async def test_a_held_repair_is_made_again_before_it_is_too_late_and_goes_with_its_cause(
    connected, planner
):
    await two_plans(connected)
    await connected.outage(span(9, 10))
    _, (early,) = await a_round(planner, **SOON)
    assert (await a_round(planner, START_S + 1500, **SOON))[0] == [("degraded", "ready")]
    did, (late,) = await a_round(planner, START_S + 2 * HOUR_S, **SOON)
    assert did == [("degraded", "held")]
    assert parse_time(early.start_utc) < START_S + 4 * HOUR_S <= parse_time(late.start_utc)
    assert await states(connected) == ["cancelled", "held"]
    await connected.outage(span(9, 10), retract=True)
    assert (await a_round(planner, START_S + 2 * HOUR_S, **SOON))[0] == []
    assert await states(connected) == ["cancelled", "cancelled"]


async def test_it_never_overrides_the_past(connected, planner, tmp_path):
    first, second = await two_plans(connected, orbit=predict_file(tmp_path))
    await connected.uplinked(first, format_time(START_S + 8 * HOUR_S))
    await connected.predict(predict_file(tmp_path, 100))
    _, (held,) = await a_round(planner, **SOON)
    assert parse_time(held.start_utc) >= START_S + 8 * HOUR_S
    await connected.uplinked(second)
    did, (stuck,) = await a_round(planner, release=["all"], **SOON)
    assert (did, "only a person may override" in stuck.note) == ([("unsafe", "stuck")], True)
    assert (await connected.coverage()).plans == 2


async def test_an_urgent_request_is_planned_once_and_one_that_can_wait_does(connected, planner):
    first, _ = await two_plans(connected)
    visit = next(s for s in first.steps if s.survey and s.start_s > START_S + 9 * HOUR_S)
    await planner.report_fact(SpecialReport(special=(special_near(visit, hours=400, name="a"),)))
    assert (await a_round(planner, release=["all"], **SOON))[0] == []
    at_the_sun = replace(special_near(visit, name="c"), ra=145.0, dec=14.0)
    await planner.report_fact(SpecialReport(special=(special_near(visit, name="b"), at_the_sun)))
    did, (released,) = await a_round(planner, release=["special"], **SOON)
    assert (did, "the special request 'b'" in released.reason) == ([("special", "released")], True)
    statuses = (await connected.fetch(released.plan_id)).completed.special
    assert {one.name: one.status for one in statuses} == {
        "a": "done",
        "b": "done",
        "c": "impossible",
    }
    assert (await a_round(planner, release=["all"], **SOON))[0] == []


@pytest.mark.parametrize("now_hour", [3, 5])
async def test_after_a_safe_mode_it_starts_in_the_reported_attitude_or_leaves_it_to_a_person(
    connected, planner, now_hour
):
    await two_plans(connected)
    await connected.outage(span(2, 6))
    attitude = astuple(safe_attitude(at_s := START_S + 6 * HOUR_S))
    await connected.telemetry(format_time(at_s), attitude=attitude)
    did, (repair,) = await a_round(planner, START_S + now_hour * HOUR_S, ["all"], **SOON)
    if now_hour == 3:
        assert (did, parse_time(repair.start_utc)) == ([("unsafe", "released")], at_s)
        assert (await connected.standing()).state == "safe"
    else:
        assert (did, "report its attitude" in repair.note) == ([("unsafe", "held")], True)


async def test_with_no_safe_plan_it_tries_once_and_again_only_after_a_fact(
    system, connected, planner, tmp_path
):
    await connected.request(start=format_time(START_S), days=0.1)
    (short := tmp_path / "short.oem").write_text(nominal_predict(START_S, START_S + DAY_S, 0))
    await connected.predict(short)
    for _ in range(2):
        options = ["--once", "--now", format_time(START_S)]
        status, printed = await system.sps("planner", "autoplan", *options)
        assert (status, "STUCK" in printed, "short.oem" in printed) == (1, True, True), printed
    assert await states(connected) == ["failed"]
    await connected.predict(short, retract=True)
    assert (await a_round(planner, policy="paper"))[0] == [("next", "held")]


async def test_a_candidate_that_is_cancelled_three_times_is_not_made_again(connected, planner):
    await two_plans(connected)
    await connected.outage(span(5, 7))
    for _ in range(3):
        did, (held,) = await a_round(planner, **SOON)
        assert did == [("degraded", "held")]
        await connected.cancel(held.request_id)
    assert (await a_round(planner, **SOON))[0] == [("degraded", "stuck")]


async def test_two_at_once_have_one_repair_made_and_released(system, connected, planner):
    await two_plans(connected)
    await connected.outage(span(5, 7))
    async with system.client() as other:
        both = await asyncio.gather(
            *(a_round(c, release=["all"], **SOON) for c in (planner, other))
        )
    assert [did for did, _ in both] == [[("degraded", "released")]] * 2
    assert [one.state for one in await connected.list()] == ["committed"] * 3 + ["released"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--release", "next,everything"], "--release 'everything' is not one of next"),
        (["--lead-hours", "nan"], "--lead-hours must be from 0"),
        (["--ahead-hours", "1"], "--ahead-hours must be over --lead-hours"),
        (["--now", "soon"], "--now"),
        (["--json"], "--json goes with --once"),
    ],
)
def test_bad_options_are_refused_before_anything_starts(options, words, capsys):
    assert run(["autoplan", *options]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.faults
async def test_two_run_either_may_be_killed_and_a_burst_of_facts_gives_one_candidate(
    system, connected, planner
):
    first, _ = await two_plans(connected)
    names, ports = ["autoplan-1", "autoplan-2"], free_ports(2)
    for name, port in zip(names, ports, strict=True):
        command = [sys.executable, "-m", "sps_cli", "autoplan", "--now", format_time(START_S)]
        command += ["--ahead-hours", "3", "--http-port", str(port)]
        system.processes.start(name, command, environment={"SPS_SERVER": system.url("planner")})
    try:
        async with asyncio.timeout(120):
            for port in ports:
                while (await system.get_from(port, "/readyz"))[0] != 200:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
            # Stopped, so that the burst is one however slowly this machine sends it.
            for name in names:
                system.processes.running[name].send_signal(signal.SIGSTOP)
            for hour in range(5, 10):
                await connected.outage(span(hour, hour + 0.2))
            for name in names:
                system.processes.running[name].send_signal(signal.SIGCONT)
            await system.until_stored(Key("dryrun", "*").request)
            system.kill(names.pop(0))
            await system.until_stored(Key("dryrun", "*").event("completed"))
            assert await states(connected) == ["held"]
            assert (await connected.fetch("repair")).completed.reason.count("the outage") >= 3

            system.kill("coverage")
            system.start("coverage")
            await system.ready()
            missed = [one for one in await connected.passes() if not one.candidate][:1]
            assert missed[0].station == contacts_of(first.steps)[0].station
            await connected.report_passes(missed, "missed")
            while await states(connected) != ["cancelled", "held"]:  # noqa: ASYNC110
                await asyncio.sleep(0.2)
    finally:
        system.processes.stop(names)
