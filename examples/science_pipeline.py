"""A science pipeline: flags the exposure ids on its input as glitched. It needs only nats-py.

SPS_SERVER=nats://USER:PASSWORD@HOST:4222 python science_pipeline.py [IDS_A_MESSAGE] < ids.txt
"""

import asyncio
import json
import os
import sys
import time
from datetime import UTC, datetime
from urllib.parse import unquote, urlsplit

import nats


async def patiently(client, call, *args):
    """Try for five minutes. Flags are idempotent, so sending one twice does no harm."""
    answered_s = time.monotonic()
    async with asyncio.timeout(300):
        while True:
            try:
                return await call(*args)
            except nats.js.errors.BadRequestError:  # such as a message over 1 MB
                raise
            except nats.js.errors.NotFoundError:  # no answer yet
                answered_s = time.monotonic()
            except nats.errors.Error:  # the server is away
                # A node that is cut off from its cluster keeps its clients, so try another.
                if time.monotonic() > answered_s + 5:
                    answered_s = time.monotonic()
                    await client.force_reconnect()
            await asyncio.sleep(0.1)


async def answers_to(client, messages):
    """The answer to each message, or None if the store that took them may have been replaced."""
    stream, reconnects = client.jetstream(timeout=2), client.stats["reconnects"]
    before = await patiently(client, stream.stream_info, "SPS_ANSWERS")

    async def answer_to(sequence):
        created = (await stream.stream_info("SPS_ANSWERS")).created
        if (created, client.stats["reconnects"]) != (before.created, reconnects):
            return None
        answer = await stream.get_last_msg("SPS_ANSWERS", f"sps.v1.glitch.answer.{sequence}")
        if answer.seq <= before.state.last_seq:  # to a lost message that had the same number
            raise nats.js.errors.NotFoundError
        return json.loads(answer.data)

    stored = [
        await patiently(client, stream.publish, "sps.v1.glitch.flags", json.dumps(one).encode())
        for one in messages
    ]
    answers = [await patiently(client, answer_to, one.seq) for one in stored]
    return None if None in answers else answers


async def main(obs_ids, per_message=1000):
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
    messages = [
        {"obs_ids": obs_ids[at : at + per_message], "issued_utc": datetime.now(UTC).isoformat()}
        for at in range(0, len(obs_ids), per_message)
    ]
    while (answers := await answers_to(client, messages)) is None:
        print("the server has been away; sending the flags again", file=sys.stderr)
    for answer in answers:
        if answer["error"]:
            print("message refused:", answer["error"])
        for outcome in ("applied", "outdated"):
            for obs_id in answer[outcome]:
                print(obs_id, outcome)
        for group in answer["rejected"]:
            for obs_id in group["obs_ids"]:
                print(obs_id, "rejected:", group["reason"])
        for note in answer.get("notes", []):
            print("note:", note)
    await client.close()


if __name__ == "__main__":
    asyncio.run(main(sys.stdin.read().split(), *map(int, sys.argv[1:])))
