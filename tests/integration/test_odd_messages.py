"""No message that a user may send stops a service, a plan, a backup or a restore.

`make odd-messages` runs the seeded test for longer.
"""

import asyncio
import hashlib
import json
import os
import random
import sys
from itertools import cycle, islice

import pytest

import odd
import orbit_files
from damage import Survey
from deployment import good_exposures
from sps_app.client.core import FailedPlanError
from sps_app.operations.backup_file import Backup
from sps_app.operations.plan_list import list_plans
from sps_app.sweep import queue
from sps_common.errors import InputError
from sps_common.messages import subjects
from sps_common.messages.events import OrbitSource, PlanRequest
from sps_common.messages.subjects import SERVICES, Key

pytestmark = pytest.mark.faults

ROUNDS = int(os.environ.get("SPS_ODD_ROUNDS", 24))
SEED = int(os.environ.get("SPS_ODD_SEED", 0))
TINY = PlanRequest(days=0.01)


def dealt(choices, dice):
    """Every choice once, in a random order, before any comes again."""
    while True:
        yield from dice.sample(choices, len(choices))


def odd_messages(dice):
    tokens, blocks, bodies = (dealt(one, dice) for one in (odd.TOKENS, odd.HEADERS, odd.BODIES))
    for number, (user, pattern) in enumerate(cycle(odd.writable_subjects())):
        subject, headers, body = pattern.encode(), next(blocks), next(bodies)
        if pattern[-1] in "*>":
            starts = {
                "sps.v1.sweep.>": [f"job.{queue.RELEASE}.s.", "result.s."],
                "sps.v1.ping.*": list(SERVICES),
                "sps.v1.fact.*": list(subjects.FACT_KINDS),
            }
            end = next(tokens) if dice.random() < 0.5 else b"%d" % number
            start = dice.choice(starts.get(pattern, [""])).encode()
            subject = (
                subject[:-1] + start + end * (pattern not in ("sps.v1.ping.*", "sps.v1.fact.*"))
            )
        if dice.random() < 0.2:
            headers = dice.choice([headers, b""])
            body = body.ljust(dice.choice(odd.SIZES) - len(headers))
        reply = dice.choice([b"", b"_INBOX_%b.1" % user.encode(), b"_INBOX.%b" % next(tokens)[:50]])
        yield user, subject, body[: odd.MIB - len(headers)], headers, reply


def comparable(listed):
    """The server's filters may pass over a subject that ends in `>`, until a restore encodes it."""
    return [one for one in listed if (one.request_id, one.state) != ("%3E", "ignored")]


def saved(path, stream):
    return [(one.subject, one.data) for one in Backup(path).messages(stream)]


async def test_after_any_message_the_services_plan_and_after_all_a_backup_restores(
    system, planner, tmp_path
):
    worker = [sys.executable, "-m", "sps_cli", "sweep", "worker"]
    system.processes.start("worker", worker, environment={"SPS_SERVER": system.url("sweep")})
    async with system.client("sweep") as sweep:
        await queue.prepare(sweep.bus)
    survey, running = Survey(system, planner), dict(system.processes.running)
    try:
        for user, subject, body, headers, reply in islice(
            odd_messages(random.Random(SEED)), ROUNDS
        ):
            print(user, subject[:60], headers[:60], body[:60], len(headers + body), reply)
            await odd.publish(system, user, subject, body, headers, reply)
            async with asyncio.timeout(120):
                await survey.plan(TINY)
                assert all(one and one.ready for one in (await planner.bus.roll_call()).values())
        async with system.client("sweep") as sweep, asyncio.timeout(120):
            while await jobs_left(sweep):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        assert [name for name, child in running.items() if child.poll() is not None] == []
    finally:
        system.processes.stop(["worker"])

    await survey.flag()
    listed, before = await list_plans(planner), await survey.back_up(tmp_path / "before.zip")
    await system.wipe_store()
    await survey.restore(before)
    await survey.check_nothing_is_lost()
    assert comparable(await list_plans(planner)) == comparable(listed)
    after = await survey.back_up(tmp_path / "after.zip")
    assert saved(after, "SPS_REQUESTS") == saved(before, "SPS_REQUESTS")
    assert set(saved(after, "SPS_FILES")) >= set(saved(before, "SPS_FILES"))
    await survey.plan(TINY)


async def test_a_request_under_each_odd_subject_is_restored(system, planner, tmp_path):
    survey = Survey(system, planner)
    for token in odd.TOKENS:
        await odd.publish(system, "planner", b"sps.v1.request.plan." + token, b"{}")
    await survey.plan(TINY)
    listed, before = await list_plans(planner), await survey.back_up(tmp_path / "before.zip")
    await system.wipe_store()
    await survey.restore(before)
    assert comparable(await list_plans(planner)) == comparable(listed)
    after = await survey.back_up(tmp_path / "after.zip")
    assert len(saved(before, "SPS_REQUESTS")) > len(odd.TOKENS) - 3
    assert saved(after, "SPS_REQUESTS") == saved(before, "SPS_REQUESTS")


async def jobs_left(sweep):
    return (await sweep.bus.js.stream_info(queue.JOBS)).state.messages


async def test_a_header_named_status_is_data_and_an_odd_id_is_set_aside(system, planner):
    status = b"NATS/1.0\r\nStatus: 404\r\n\r\n"
    await odd.publish(system, "planner", b"sps.v1.request.plan.caf\xe9", b"{}")
    await odd.publish(system, "planner", b"sps.v1.request.plan.one", b'{"days": 0.01}', status)
    async with asyncio.timeout(60):
        plan = await planner.collect(Key("plan", "one"))
        obs_id = good_exposures(plan.steps)[0].obs_id
        flags = json.dumps({"obs_ids": [obs_id]}).encode()
        await odd.publish(system, "pipeline", b"sps.v1.glitch.flags", flags, status)
        answer = await system.until_stored(f"{subjects.GLITCH_ANSWER}.*")
    assert json.loads(answer.data)["applied"] == [obs_id]
    ignored = (await list_plans(planner))[-1]
    assert (ignored.request_id, ignored.state) == ("caf\ufffd", "ignored")
    assert "letters, digits" in ignored.note
    sample = 'sps_messages_total{consumer="plans",outcome="set_aside"}'
    assert await system.metric("coverage", sample) >= 1


CHOKES = """
from sps_common.bus import shell
from sps_coverage.handlers import glitches, requests
shell.ACK_WAIT_S = 1.0
parse, frozen = glitches._parse, requests.Requests._frozen
glitches._parse = lambda message: 1 / 0 if b"choke" in message.data else parse(message)
requests.Requests._frozen = lambda self, key: 1 / 0 if "choke" in key.request else frozen(self, key)
"""


async def test_a_message_that_its_handler_fails_on_is_answered_and_holds_up_no_other(
    system, planner
):
    obs_id = good_exposures((await planner.plan(TINY)).steps)[0].obs_id
    system.kill("coverage")  # so that the flags come as one batch
    for ids in (["choke"], [obs_id]):
        flags = json.dumps({"obs_ids": ids}).encode()
        await odd.publish(system, "pipeline", b"sps.v1.glitch.flags", flags)
    system.start("coverage", script=CHOKES)
    try:
        async with asyncio.timeout(60):
            with pytest.raises(FailedPlanError, match=r"internal.*cannot take.*ZeroDivision"):
                await planner.plan(TINY, request_id="choke")
            await planner.plan(TINY)
            bad, good = [await system.until_stored(f"{subjects.GLITCH_ANSWER}.{n}") for n in (1, 2)]
            dead = await system.until_stored(f"{subjects.GLITCH_DEAD}.1")
        assert "ZeroDivisionError" in json.loads(bad.data)["error"]
        assert "choke" in json.loads(dead.data)["message"]
        assert json.loads(good.data)["applied"] == [obs_id]
        assert good.sequence < bad.sequence
        for consumer in ("plans", "glitches"):
            sample = f'sps_messages_total{{consumer="{consumer}",outcome="set_aside"}}'
            assert await system.metric("coverage", sample) == 1
    finally:
        system.processes.stop(["coverage"])


async def test_junk_over_a_stored_predict_does_not_stop_it_carrying_over(system, planner):
    text = orbit_files.tle()
    digest = hashlib.sha256(text.encode()).hexdigest()
    await planner.plan(PlanRequest(start="2025-08-15", days=0.01, orbit=OrbitSource(text=text)))
    await odd.publish(system, "planner", subjects.file(digest).encode(), b"junk")
    assert (await planner.plan(TINY)).completed.basis.predict.digest == digest


async def test_requests_and_flags_as_large_as_the_server_takes_are_restored_whole(
    system, planner, tmp_path
):
    survey = Survey(system, planner)
    obs_id = good_exposures((await survey.plan(TINY)).steps)[0].obs_id
    system.kill("coverage")
    sent = {
        "large": b'{"days": 0.01}'.ljust(950_000),
        "largest": b'{"days": 0.01}'.ljust(odd.MIB),
        "late": b'{"days": 0.01, "timeout_s": 0.9}'.ljust(odd.MIB),
    }
    for name, body in sent.items():
        await odd.publish(system, "planner", Key("plan", name).request.encode(), body)
    for retract, size in ((False, 10**6), (True, 0)):
        flags = json.dumps({"obs_ids": [obs_id], "retract": retract}).encode().ljust(size)
        await odd.publish(system, "pipeline", b"sps.v1.glitch.flags", flags)
    await asyncio.sleep(1)  # so that the last request is out of time before it is restored
    backup = await survey.back_up(tmp_path / "backup.zip")
    await system.wipe_store()
    system.start("coverage")
    await survey.restore(backup)
    async with asyncio.timeout(60):
        for name in ("large", "largest"):
            event = (await planner.collect(Key("plan", name))).completed
            assert event.request_digest == hashlib.sha256(sent[name]).hexdigest()
        with pytest.raises(FailedPlanError, match=r"timed_out.*restored"):
            await planner.collect(Key("plan", "late"))
        # A restore numbers flags after those of the backup. Either may be taken first.
        stored = [await system.until_stored(f"{subjects.GLITCH_ANSWER}.{n}") for n in (3, 4)]
        flag, retraction = (json.loads(one.data) for one in stored)
        assert flag["applied"] + flag["outdated"] == retraction["applied"] == [obs_id]
    assert (await planner.coverage()).glitch == 0
    with pytest.raises(InputError, match="used for a different request"):
        await planner.plan(PlanRequest(days=1), request_id="largest")
