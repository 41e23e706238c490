"""Finding the replicas of a service, and addressing one of them."""

import contextlib
import time
from typing import TYPE_CHECKING, NamedTuple

import msgspec
import nats

from sps_common.bus.retrying import ANSWER_TIMEOUT_S
from sps_common.messages import subjects
from sps_common.messages.commands import Presence

if TYPE_CHECKING:
    from sps_common.bus.client import Bus

# Who is to answer a request: a replica by its name, all of them, or one that the server picks.
TO_HEADER, TO_ALL, TO_ANY = "Sps-To", "all", "any"
# With eight replicas, the server passes one over for all of these once in 5,000 times.
_PROBES = 64
_OTHERS_S = 0.05


class Replicas(NamedTuple):
    """The replicas that answered, and whether the server gave a ping to one that did not."""

    replicas: list[Presence]
    is_one_silent: bool


async def ask_replicas(bus: "Bus", service: subjects.ServiceName, every: bool = False) -> Replicas:
    """Ping a service until a ready replica answers or, with `every`, until all have.

    A stalled replica shows by the pings that it leaves unanswered. Those before release 0.3 answer
    only the pings that the server picks them for.
    """
    found, probes = dict[object, Presence](), _PROBES * every
    unanswered, until_s = probes + 1, time.monotonic() + ANSWER_TIMEOUT_S
    with contextlib.suppress(nats.errors.Error):
        inbox = bus.client.new_inbox()
        answers = await bus.client.subscribe(f"{inbox}.*")
        try:
            waiting = {f"{inbox}.{number}" for number in range(unanswered)}
            for number in range(unanswered):
                to = {TO_HEADER: TO_ANY if number else TO_ALL}
                await bus.client.publish(subjects.ping(service), b"", f"{inbox}.{number}", to)
            while every or not any(one.ready for one in found.values()):
                answer = await answers.next_msg(max(until_s - time.monotonic(), 0.001))
                waiting.discard(answer.subject)
                if not (unanswered := len(waiting)):
                    until_s = min(until_s, time.monotonic() + _OTHERS_S * (1 + 4 * every))
                if not answer.data:  # the server's word that nobody listens
                    if not every:
                        break
                    continue
                presence = msgspec.json.decode(answer.data, type=Presence)
                found[presence.replica or presence.http_port] = presence
        finally:
            await answers.unsubscribe()
    bus.check_usable()
    return Replicas(list(found.values()), unanswered > 0 and bus.client.is_connected)


def describe_absent(roll: dict[subjects.ServiceName, Presence | None]) -> str:
    """A phrase that names the services of a roll call that are not ready, and says why."""
    absent = [
        f"the {name} service is {'still starting' if presence else 'not running'}"
        for name, presence in roll.items()
        if not (presence and (presence.ready or presence.trouble))
    ]
    troubles = [f"{name}: {one.trouble}" for name, one in roll.items() if one and one.trouble]
    if len({one.version for one in roll.values() if one}) > 1:
        versions = ", ".join(f"{name} {one.release}" for name, one in roll.items() if one)
        absent.append(f"the services are of different versions ({versions})")
    return ", ".join(absent + troubles[-1:]) or "the services are running"
