"""Odd subjects, headers and bodies, and a publisher that sends them as they are."""

import asyncio
import gzip
import json
import re

from deployment import DEPLOY

MIB = 2**20
OUTSIDERS = ("ground", "pipeline", "planner", "sweep")

TOKENS = [
    b"caf\xe9", "café".encode(), b"\xff\xfe", b"*", b">", b"a\x0bb\x0c", b"a\x00b", b"a\rb",
    b"\x1b[2J", b"x" * 65, b"\xe9" * 3900, b"y" * 3990, "a\u2028b".encode(),
]  # fmt: skip
_LINES = [
    b"Status: 404", b"Status: 503\r\nDescription: No Responders", b"Status: 100", b"Status: 204",
    b"Nats-Sequence: 1\r\nNats-Last-Sequence: x\r\nNats-Subject: sps.v1.mark",
    b"Nats-Time-Stamp: never", b"Nats-Pin-Id: 7", b"Sps-Restored: 0001-01-01T00:00:00+23:59",
    b"Sps-Restored: 2999-01-01", b"Sps-Parts: 0123456789abcdef 99999", b"Sps-Ledger: \xd9\xa3",
    b"Sps-To: all", b"Sps-caf\xe9: \xff", b"no colon", b": ", b"Content-Type: multipart/mixed",
    b"Sps-Parts: " + b"9" * 60_000,
]  # fmt: skip
HEADERS = [
    *(b"NATS/1.0\r\n%b\r\n\r\n" % one for one in _LINES),
    b"NATS/1.0 404\r\n\r\n", b"NATS/1.0 \xff\xff\xff\r\n\r\n", b"NATS/1.0 409", b"NATS/1.0",
    b"junk", b"\r\n", b"N",
]  # fmt: skip
_FAR = "9" * 400
_VALUES = [
    None, [], {"x" * 500_000: 1}, {"obs_ids": ["\x00" * 160_000]}, {"obs_ids": ["é" * 45] * 2500},
    {"obs_ids": [f"2025W18_1A_{_FAR}_{_FAR}", "2025W18_1A_0001_1_²"], "retract": True},
    {"obs_ids": ["x"], "issued_utc": "0001-01-01T00:00:00+23:59"},
    {"observations": {str(n): {"survey_plan_indicator": False} for n in range(22_000)}},
    {"days": 1e-300}, {"start": 1e308}, {"start": "\x00"}, {"period": "9999W99_9"},
    {"config": {"version": [], "limits": 3}}, {"config": {"version": {}}}, {"release": "a.b.>"},
    {"days": 0.01, "orbit": {"text": "\x00"}}, {"days": 0.01, "orbit": {"digest": "0" * 64}},
    {"days": 0.01, "timeout_s": 1e-300}, {"plan_id": "", "until": -1e308},
    {"type": "add_flown", "digest": "0" * 64}, {"type": "cancel", "request_id": "*"},
    {"type": "outages", "outages": [{"start": 1e308, "end": "x"}]}, {"type": "accept_loss"},
    {"type": "withdraw", "names": ["x"] * 100_000}, {"type": "inputs", "request_id": ">"},
    {"time": 1e308, "quaternion": [0, 0, 0, 0]}, {"text": "\x00", "name": "\x1b[2J"},
    {"passes": [{"station": "", "start": -1e308}]}, {"digest": "0" * 64, "complete": True},
    {"type": "check_dry_run", "request_id": "a", "sequence": 10**30},
]  # fmt: skip
BODIES = [
    b"", b"\xff\xfe", b"[" * 200_000, b'{"days": NaN}', b'{"seed": %b}' % (b"9" * 5000),
    b'"\\ud800"', b"SPS9z", b"\x1f\x8b", gzip.compress(b" " * 2**25), b"\x01" * 70_000,
    *(json.dumps(one, separators=(",", ":")).encode() for one in _VALUES),
]  # fmt: skip
# Header and body together: over what SPS sends, and at each of the server's limits.
SIZES = [950_000, 10**6, MIB - 1, MIB]


def writable_subjects():
    """Each outside user with a pattern of SPS's that the shipped permissions let it publish on."""
    text = (DEPLOY / "nats" / "users.conf").read_text()
    lists = {u: re.search(rf"user: {u},.*?publish: \[(.*?)\]", text, re.S)[1] for u in OUTSIDERS}
    return [(user, one) for user in lists for one in re.findall(r'"(sps\.[^"]+)"', lists[user])]


async def publish(system, user, subject, body, headers=b"", reply=b""):
    """Send one message, and wait until the server has read it or has hung up."""
    reader, writer = await asyncio.open_connection("127.0.0.1", system.ports["node-0"])
    password = system.url(user).split(":")[2].partition("@")[0]
    login = json.dumps({"user": user, "pass": password, "headers": True, "verbose": False})
    sizes = b"%d %d" % (len(headers), len(headers + body)) if headers else b"%d" % len(body)
    line = b" ".join(filter(None, [b"HPUB" if headers else b"PUB", subject, reply, sizes]))
    writer.write(b"CONNECT %b\r\n%b\r\n%b\r\nPING\r\n" % (login.encode(), line, headers + body))
    while await reader.readline() not in (b"PONG\r\n", b""):
        pass
    writer.close()
