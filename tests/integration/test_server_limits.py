"""Servers that are too old, full or narrow, and events that would outgrow one message."""

import asyncio
import contextlib
import json
import shutil
import subprocess
from datetime import datetime, timedelta

import pytest

import odd
from damage import SHORT, Survey
from deployment import DEPLOY, Deployment, deployed, good_exposures
from sps_app.stack.processes import Processes
from sps_common.bus.client import Bus
from sps_common.bus.connection import UnfitServerError
from sps_common.bus.records import Write
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.messages import subjects
from sps_common.messages.events import BookedPass, PlanRequest, SpecialRequest
from sps_common.messages.subjects import Key
from sps_common.model.versions import FLOWN

pytestmark = pytest.mark.faults

NARROW = 128 * 2**10


def config_with(folder, text):
    for name in ("users.conf", "nats.conf"):
        shutil.copy(DEPLOY / "nats" / name, folder)
    (folder / "own.conf").write_text(f"include nats.conf\n{text}\n")
    return folder / "own.conf"


@contextlib.asynccontextmanager
async def server_with(folder, text):
    with Processes() as processes:
        system = Deployment(processes, 1, 1, config_with(folder, text), {})
        system.start("node-0")
        await system.ready()
        yield system


@pytest.mark.parametrize("version", ["2.10.29", "2.11.9", "2.9.25"])
async def test_a_server_without_atomic_batches_is_refused_by_its_version(version):
    async def greet(_, writer):
        writer.write(b"INFO %b\r\n" % json.dumps({"version": version, "headers": True}).encode())
        writer.close()

    async with await asyncio.start_server(greet, "127.0.0.1", 0) as server:
        with pytest.raises(UnfitServerError, match=f"NATS {version}, and SPS needs 2.12"):
            await Bus.connect(f"127.0.0.1:{server.sockets[0].getsockname()[1]}")


async def test_a_service_refuses_a_max_payload_that_is_too_small(tmp_path):
    async with server_with(tmp_path, f"max_payload: {NARROW - 1}") as system:
        status, printed = await system.sps("downlink", "serve", "downlink", "--http-port", 0)
    assert (status, "131,071 bytes; SPS needs 131,072" in printed) == (1, True), printed


async def test_a_service_waits_for_a_full_server_and_says_why(tmp_path):
    async with server_with(tmp_path, "max_connections: 2") as system, asyncio.timeout(120):
        async with system.client(), system.client():
            system.start("coverage")
            while "maximum connections" not in (await system.get("coverage", "/readyz"))[1].lower():
                assert system.processes.running["coverage"].poll() is None
                await asyncio.sleep(0.1)
        await system.ready()


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is needed to make a certificate")
@pytest.mark.parametrize("patience_s", [1, 10], ids=["it hangs up", "it waits"])
async def test_a_server_that_wants_the_tls_handshake_first_is_reached(
    tmp_path, monkeypatch, patience_s
):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    options = "req -x509 -newkey rsa:2048 -nodes -subj /CN=sps -addext subjectAltName=IP:127.0.0.1"
    command = ["openssl", *options.split(), "-keyout", key, "-out", certificate]
    await asyncio.to_thread(subprocess.run, command, capture_output=True, check=True)
    monkeypatch.setenv("SPS_TLS_CA", str(certificate))
    files = f'cert_file: "{certificate}", key_file: "{key}"'
    tls = f"tls {{ {files}, handshake_first: true, timeout: {patience_s} }}"
    async with (
        server_with(tmp_path, tls) as system,
        await Bus.connect(system.url("planner").replace("nats:", "tls:")) as bus,
    ):
        await bus.client.flush()
        assert bus.client.is_connected


def crowded(passes, special):
    """A request with a notice for nearly every pass, and a status for every special request."""
    starts = [datetime(2025, 8, 15) + timedelta(seconds=n * 8000 / passes) for n in range(passes)]
    return PlanRequest(
        start="2025-08-15",
        days=0.1,
        passes=tuple(
            BookedPass("Svalbard", one.isoformat(), (one + timedelta(seconds=1)).isoformat())
            for one in starts
        ),
        special=tuple(
            SpecialRequest(name=f"{n:080}", ra=145, dec=14, start="2028-08-01", end="2028-08-02")
            for n in range(special)
        ),
    )


async def check_whole_events(system, planner, request, tmp_path):
    room = planner.bus.room_bytes
    whole = (await planner.plan(request, request_id="crowded")).completed
    assert len(whole.special) == len(request.special)
    assert len(whole.notices) >= len(request.passes)
    async with system.client("ground") as ground:
        stored = await ground.bus.record(Key("plan", "crowded").event("completed"))
    event = json.loads(stored.data)
    assert room * 0.99 < len(stored.data) <= room
    for name in ("notices", "special"):
        assert len(event[name]) + event["left_out"][name] == len(getattr(whole, name))
    assert event["digest"] == whole.digest

    survey = Survey(system, planner)
    backup = await survey.back_up(tmp_path / "backup.zip")
    await system.wipe_store()
    await survey.restore(backup)
    status, printed = await system.sps("planner", "fetch", "crowded", "--out", tmp_path / "plan")
    assert status == 0, printed
    notes = json.loads((tmp_path / "plan" / "plan.json").read_bytes())
    assert (len(notes["notices"]), len(notes["special"])) == (
        len(whole.notices),
        len(whole.special),
    )


async def check_whole_answers(system, planner, size):
    known = good_exposures((await planner.plan(SHORT)).steps)[0].obs_id
    ids = [known, *(f"{n:0{size // 10_000 - 3}}" for n in range(9_999))]
    flags = json.dumps({"obs_ids": ids}, separators=(",", ":")).encode()
    await odd.publish(system, "pipeline", subjects.GLITCH_FLAGS.encode(), flags)
    stored = await system.until_stored(f"{subjects.GLITCH_ANSWER}.*")
    first = json.loads(stored.data)
    async with system.client("pipeline") as pipeline:
        parts = range(1, first["more"] + 1)
        more = [
            json.loads((await pipeline.bus.record(f"{stored.subject}.{n}")).data) for n in parts
        ]
        dead = json.loads((await pipeline.bus.record(f"{subjects.GLITCH_DEAD}.*")).data)
    rejected = [[x for one in part["rejected"] for x in one["obs_ids"]] for part in (first, *more)]
    assert sum(rejected, []) == ids[1:]  # noqa: RUF017
    assert [one for part in (first, *more) for one in part["applied"]] == [known]
    assert first["left_out"] == len(ids) - len(rejected[0])
    assert len(dead["rejected"][0]["obs_ids"]) + dead["left_out"] == len(ids) - 1


async def test_the_largest_request_and_flags_are_answered_in_whole_messages(
    system, planner, tmp_path
):
    await check_whole_answers(system, planner, 10**6 - 100)
    await check_whole_events(system, planner, crowded(5000, 1100), tmp_path)


async def test_under_a_small_max_payload_every_event_is_one_whole_message(tmp_path):
    with deployed(config=config_with(tmp_path, f"max_payload: {NARROW}")) as system:
        await system.ready()
        async with system.client() as planner:
            assert len((await planner.plan(PlanRequest(days=1))).steps) > 100
            with pytest.raises(InputError, match=r"track_step_s = 1, .* limit of 122,880"):
                await planner.plan(PlanRequest(config=override(FLOWN, "downlink.track_step_s", 1)))
            await check_whole_answers(system, planner, NARROW)
            await check_whole_events(system, planner, crowded(600, 200), tmp_path)


async def test_a_completed_event_that_release_0_2_stored_in_parts_stops_nothing(
    system, planner, tmp_path
):
    survey = Survey(system, planner)
    key = Key("plan", (await survey.plan()).completed.request_id)
    data = (await planner.bus.last(key.event("completed"))).data
    async with system.client("store") as store:
        await store.bus.put(Write(f"{key.event('completed')}.{'0' * 16}.0", data[100:]))
        parts = {"Sps-Parts": f"{'0' * 16} 1"}
        await store.bus.put(Write(key.event("completed"), data[:100], None, extra=parts))
    await survey.renew_store(tmp_path)
    await survey.plan()
    await survey.check_nothing_is_lost()


async def test_20_000_outages_are_planned_round_and_too_many_are_refused(system, planner, tmp_path):
    async def report(count, reason=""):
        starts = [datetime(2025, 8, 15) + timedelta(minutes=2 * n) for n in range(count)]
        rows = (f"{t:%FT%T},{t + timedelta(seconds=1):%FT%T},{reason}\n" for t in starts)
        (tmp_path / "outages.csv").write_text("start_utc,end_utc,reason\n" + "".join(rows))
        return await system.sps("planner", "coverage", "outage", tmp_path / "outages.csv")

    assert (await report(20_000))[0] == 0
    plan = await planner.plan(PlanRequest(start="2025-08-15", days=0.05))
    assert plan.completed.summary.exposures == (await planner.coverage()).outage == 0
    status, printed = await report(20_000, "x" * 370)
    assert (status, "over the limit of 900 KiB, compressed, or of 8 MiB" in printed) == (2, True)
