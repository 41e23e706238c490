"""A ground system: prints every plan event once and in order. It needs only nats-py.

    SPS_SERVER=nats://USER:PASSWORD@HOST:4222 python ground_system.py [REQUEST_ID]

With a request id it replays that plan and stops. Without one it reads them all and waits for more.
"""

import asyncio
import contextlib
import hashlib
import json
import os
import sys
import time
from urllib.parse import unquote, urlsplit

import nats


async def events(client, subject):
    """Each stored message once, also when the stream is lost and made again, or restored."""
    stream = client.jetstream(timeout=2)
    last, seen, history = None, set(), {}

    async def first_from(sequence):
        with contextlib.suppress(nats.js.errors.NotFoundError):
            return await stream.get_msg("SPS_PLANS", sequence, subject, next=True)

    answered_s = time.monotonic()
    while not client.is_closed:
        try:
            message = await first_from(last.seq + 1 if last else 1)
            # A new stream counts from 1, so see that the last message is still where it was.
            again = last and await first_from(last.seq)
            answered_s = time.monotonic()
        except nats.errors.Error:  # the server is away
            message, again = None, last
            # A node that is cut off from its cluster keeps its clients, so try another.
            if time.monotonic() > answered_s + 5:
                answered_s = time.monotonic()
                await client.force_reconnect()
        if last and not (again and (again.seq, again.data) == (last.seq, last.data)):
            print("the stream has changed; reading it afresh", file=sys.stderr)
            last, history = None, {}
        elif message:
            # An event is known by its content and that of its request's earlier events.
            last, request = message, message.subject.rpartition(".")[0]
            history[request] = hash((history.get(request), message.subject, message.data))
            if history[request] not in seen:
                seen.add(history[request])
                yield message
        else:
            # Ask again, and do not subscribe: an odd header or subject stops nats-py's reader.
            await asyncio.sleep(0.1)


def describe(kind, event, digest):
    if kind == "accepted":
        return event["request_id"]
    if kind == "step":
        return f"{event['seq']} {event['start_utc']} {event['kind']}"
    if kind == "completed":  # only now may the steps be flown, and only if intact
        return "intact" if digest.hexdigest() == event["digest"] else "DAMAGED"
    return event["cause"]


async def main(request_id="*"):
    servers = os.environ["SPS_SERVER"].split(",")
    # nats-py would send a URL's user and password still percent-encoded.
    url = urlsplit(servers[0])
    user, password = (part and unquote(part) for part in (url.username, url.password))
    client = await nats.connect(
        servers,
        user=user,
        password=password,
        inbox_prefix=f"_INBOX_{user}",
        max_reconnect_attempts=-1,
        reconnect_time_wait=0.5,
    )
    digests, note = {}, None
    async for message in events(client, f"sps.v1.plan.{request_id}.*"):
        request, _, kind = message.subject.rpartition(".")
        body = message.data or b""
        if kind == "accepted" or request not in digests:
            digests[request] = hashlib.sha256()
        if kind == "step":
            digests[request].update(body + b"\n")
        try:
            event = json.loads(body)
            note = describe(kind, event, digests[request])
            print(event["plan_id"], kind, note, flush=True)
        except (ValueError, KeyError, TypeError):
            note = "DAMAGED"
            print(f"message {message.seq} on {message.subject!a} is not an event", file=sys.stderr)
        if request_id != "*" and kind in ("completed", "failed"):
            break
    await client.close()
    return int(note == "DAMAGED")


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        sys.exit(asyncio.run(main(*sys.argv[1:])))
