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
from urllib.parse import urlsplit

import nats


async def events(client, subject):
    """Each stored message once, also when the stream is lost and made again, or restored."""
    stream = client.jetstream(timeout=2)
    news, last, seen, history = asyncio.Event(), None, set(), {}

    async def wake(_):
        news.set()

    async def first_from(sequence):
        with contextlib.suppress(nats.js.errors.NotFoundError):
            return await stream.get_msg("SPS_PLANS", sequence, subject, next=True)

    await client.subscribe(subject, cb=wake)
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
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), 0.2)
            news.clear()


async def main(request_id="*"):
    url = os.environ["SPS_SERVER"]
    client = await nats.connect(
        url.split(","),
        inbox_prefix=f"_INBOX_{urlsplit(url.split(',')[0]).username}",
        max_reconnect_attempts=-1,
        reconnect_time_wait=0.5,
    )
    digests, note = {}, None
    async for message in events(client, f"sps.v1.plan.{request_id}.*"):
        request, _, kind = message.subject.rpartition(".")
        event, digest = json.loads(message.data), digests.setdefault(request, hashlib.sha256())
        if kind == "accepted":
            digests[request], note = hashlib.sha256(), event["request_id"]
        elif kind == "step":
            digest.update(message.data + b"\n")
            note = f"{event['seq']} {event['start_utc']} {event['kind']}"
        elif kind == "completed":  # only now may the steps be flown, and only if intact
            note = "intact" if digest.hexdigest() == event["digest"] else "DAMAGED"
        else:
            note = event["cause"]
        print(event["plan_id"], kind, note, flush=True)
        if request_id != "*" and kind in ("completed", "failed"):
            break
    await client.close()
    return int(note == "DAMAGED")


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        sys.exit(asyncio.run(main(*sys.argv[1:])))
