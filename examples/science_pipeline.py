"""A science pipeline: flags the exposure ids on its input as glitched. It needs only nats-py.

SPS_SERVER=nats://USER:PASSWORD@HOST:4222 python science_pipeline.py [IDS_A_MESSAGE] < ids.txt
"""

import asyncio
import json
import os
import sys
from datetime import UTC, datetime
from urllib.parse import urlsplit

import nats


async def patiently(call, *args):
    """Try for five minutes. Flags are idempotent, so sending one twice does no harm."""
    async with asyncio.timeout(300):
        while True:
            try:
                return await call(*args)
            except nats.js.errors.BadRequestError:  # such as a message over 1 MB
                raise
            except nats.errors.Error:  # no answer yet, or the server is away
                await asyncio.sleep(0.1)


async def main(obs_ids, per_message=1000):
    url = os.environ["SPS_SERVER"]
    client = await nats.connect(
        url.split(","),
        inbox_prefix=f"_INBOX_{urlsplit(url.split(',')[0]).username}",
        max_reconnect_attempts=-1,
    )
    stream = client.jetstream(timeout=2)
    sequences = []
    for first in range(0, len(obs_ids), per_message):
        flags = {
            "obs_ids": obs_ids[first : first + per_message],
            "issued_utc": datetime.now(UTC).isoformat(),
        }
        stored = await patiently(stream.publish, "sps.v1.glitch.flags", json.dumps(flags).encode())
        sequences.append(stored.seq)  # from here on the flags cannot be lost
    for sequence in sequences:
        subject = f"sps.v1.glitch.answer.{sequence}"
        answer = json.loads((await patiently(stream.get_last_msg, "SPS_ANSWERS", subject)).data)
        if answer["error"]:
            print("message refused:", answer["error"])
        for outcome in ("applied", "outdated"):
            for obs_id in answer[outcome]:
                print(obs_id, outcome)
        for group in answer["rejected"]:
            for obs_id in group["obs_ids"]:
                print(obs_id, "rejected:", group["reason"])
    await client.close()


if __name__ == "__main__":
    asyncio.run(main(sys.stdin.read().split(), *map(int, sys.argv[1:])))
