"""The examples against a server with the shipped users. The test writes what the services would."""

import asyncio
import hashlib
import json
from urllib.parse import quote

import nats
import pytest

from deployment import Deployment
from sps_app.stack.processes import Processes

PASSWORD = "p@ss/w:rd,%41 é"
ODD_HEADERS = [
    b"NATS/1.0\r\nStatus: 404\r\n\r\n",
    b"NATS/1.0 503\r\n\r\n",
    b"NATS/1.0 \xff\xff\xff \xff\r\n\r\n",
    b"NATS/1.0\r\ncaf\xe9: \xff\r\nno colon\r\n: \r\nContent-Type: multipart/mixed\r\n\r\n",
    b"NATS/1.0",
]


@pytest.fixture
async def server():
    """Every test logs in with a password that a URL must encode."""
    names = ("SPS_PASSWORD_GROUND", "SPS_PASSWORD_PIPELINE")
    with Processes() as processes:
        server = Deployment(processes, 1, 1, None, dict.fromkeys(names, f'"{PASSWORD}"'))
        server.start("node-0")
        server.environment |= dict.fromkeys(names, quote(PASSWORD, safe=""))
        await server.ready()
        async with await nats.connect(
            server.url("coverage"), inbox_prefix="_INBOX_coverage"
        ) as bus:
            await bus.jetstream().add_stream(name="SPS_PLANS", subjects=["sps.v1.plan.>"])
            await bus.jetstream().add_stream(name="SPS_GLITCHES", subjects=["sps.v1.glitch.flags"])
            await bus.jetstream().add_stream(
                name="SPS_ANSWERS", subjects=["sps.v1.glitch.answer.>"]
            )
        yield server


@pytest.fixture
async def start(server):
    """Starts an example, and ends it with the test."""
    examples = []

    async def start(*arguments):
        examples.append(await server.example(*arguments))
        return examples[-1]

    yield start
    for example in (one for one in examples if one.returncode is None):
        example.kill()
        await example.wait()


async def store(server, subject, body, headers=b"NATS/1.0\r\n\r\n"):
    """Publish by hand, since nats-py would not send such headers."""
    reader, writer = await asyncio.open_connection("127.0.0.1", server.ports["node-0"])
    login = {"user": "store", "pass": server.environment["SPS_PASSWORD_COVERAGE"]}
    options = json.dumps(login | {"headers": True, "verbose": False}).encode()
    writer.write(b"CONNECT %b\r\nSUB _INBOX_store.1 1\r\n" % options)
    sizes = b"%d %d" % (len(headers), len(headers + body))
    writer.write(b"HPUB %b _INBOX_store.1 %b\r\n%b\r\n" % (subject, sizes, headers + body))
    await reader.readuntil(b'"seq"')
    writer.close()


def event(**fields):
    return json.dumps({"plan_id": "2025W18_1A", **fields}).encode()


async def connections_made(server):
    return json.loads((await server.get("node-0", "/varz"))[1])["total_connections"]


async def test_the_ground_system_reads_on_through_odd_messages(server, start):
    ground = await start("ground_system.py", "ground")
    async with asyncio.timeout(60):
        await store(server, b"sps.v1.plan.a.accepted", event(request_id="a"))
        assert await ground.stdout.readline() == b"2025W18_1A accepted a\n"
        before, digest = await connections_made(server), hashlib.sha256()
        for seq, headers in enumerate(ODD_HEADERS, 1):
            step = event(seq=seq, start_utc="T", kind="visit")
            digest.update(step + b"\n")
            await store(server, b"sps.v1.plan.a.step", step, headers)
            assert await ground.stdout.readline() == b"2025W18_1A step %d T visit\n" % seq
        bodies = [b"", b"[]", b'{"plan_id": "cut']
        for body in bodies:
            await store(server, b"sps.v1.plan.caf\xe9.step", body, ODD_HEADERS[0])
        await store(server, b"sps.v1.plan.a.completed", event(digest=digest.hexdigest()))
        assert await ground.stdout.readline() == b"2025W18_1A completed intact\n"
    # All are this test's, so the example did not get through by connecting again.
    assert await connections_made(server) == before + len(ODD_HEADERS) + len(bodies) + 1


async def test_the_ground_system_fails_on_a_final_event_that_it_cannot_read(server, start):
    await store(server, b"sps.v1.plan.a.accepted", event(request_id="a"))
    await store(server, b"sps.v1.plan.a.completed", event(digest="0" * 64)[:-9])
    ground = await start("ground_system.py", "ground", "a")
    printed, _ = await asyncio.wait_for(ground.communicate(), 60)
    assert (ground.returncode, printed) == (1, b"2025W18_1A accepted a\n")


async def test_the_pipeline_prints_answers_and_their_notes_whatever_the_headers(server, start):
    ids = [f"id{number}" for number in range(1, len(ODD_HEADERS) + 1)]
    pipeline = await start("science_pipeline.py", "pipeline", "1")
    printing = asyncio.create_task(pipeline.communicate(" ".join(ids).encode()))
    async with asyncio.timeout(60):
        while json.loads((await server.get("node-0", "/jsz"))[1])["messages"] < len(ids):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        for number, headers in enumerate(ODD_HEADERS, 1):
            answer = {"applied": [f"id{number}"], "outdated": [], "rejected": [], "error": None}
            answer |= {"notes": ["one thing", "another"]} if number == len(ids) else {}
            subject = b"sps.v1.glitch.answer.%d" % number
            await store(server, subject, json.dumps(answer).encode(), headers)
        printed, _ = await printing
    expected = [*(f"{one} applied" for one in ids), "note: one thing", "note: another"]
    assert (pipeline.returncode, printed.decode().splitlines()) == (0, expected)
