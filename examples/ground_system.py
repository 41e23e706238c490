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
from urllib.parse import urlsplit

import nats


async def events(client, subject, after=0):
    """Each stored message after stream sequence `after`. To resume later, save that number."""
    stream = client.jetstream(timeout=2)
    news = asyncio.Event()

    async def wake(_):
        news.set()

    await client.subscribe(subject, cb=wake)
    while not client.is_closed:
        try:
            message = await stream.get_msg("SPS_PLANS", after + 1, subject, next=True)
        except nats.errors.Error:  # nothing new yet, or the server is away
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), 0.2)
            news.clear()
        else:
            after = message.seq
            yield message


async def main(request_id="*"):
    url = os.environ["SPS_SERVER"]
    client = await nats.connect(
        url.split(","),
        inbox_prefix=f"_INBOX_{urlsplit(url.split(',')[0]).username}",
        max_reconnect_attempts=-1,
        reconnect_time_wait=0.5,
    )
    digest = hashlib.sha256()
    async for message in events(client, f"sps.v1.plan.{request_id}.*"):
        kind, event = message.subject.rpartition(".")[2], json.loads(message.data)
        if kind == "accepted":
            digest, note = hashlib.sha256(), event["request_id"]
        elif kind == "step":
            digest.update(message.data + b"\n")
            note = f"{event['seq']} {event['start_utc']} {event['kind']}"
        elif kind == "completed":  # only now may the steps be flown
            note = "intact" if digest.hexdigest() == event["digest"] else "DAMAGED"
        else:
            note = event["cause"]
        print(event["plan_id"], kind, note, flush=True)
        if request_id != "*" and kind in ("completed", "failed"):
            break
    await client.close()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main(*sys.argv[1:]))
