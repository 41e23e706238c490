"""The state of a whole system, as `sps status` shows it."""

import asyncio
from collections.abc import Iterator, Sequence

from msgspec import Struct

from sps_app.client.core import Client
from sps_common.bus.connection import BusError
from sps_common.bus.roll_call import ask_replicas
from sps_common.errors import InputError
from sps_common.messages.commands import Presence, ShowStatus
from sps_common.messages.store import StoreStatus
from sps_common.messages.subjects import SERVICES, ServiceName

_IDEALISED = (
    "this coverage is of model version 1, the idealised sky, and not of the flown target list. To "
    "plan the flown sky, start an empty store and `sps coverage import` the exposures flown so far"
)


class Replica(Struct, frozen=True, kw_only=True):
    """One process of a service. `flight_rules` is the digest of those that it was started with."""

    service: str
    name: str
    state: str
    version: str
    flight_rules: str | None


class SystemStatus(Struct, frozen=True, kw_only=True):
    """The health of a deployment. With no `services` running, each command starts its own."""

    format: str = "sps-status"
    version: int = 1
    ok: bool
    faults: tuple[str, ...]
    services: dict[str, str]
    store: StoreStatus | None
    replicas: tuple[Replica, ...] = ()
    notes: tuple[str, ...] = ()


async def system_status(client: Client, read_whole: bool = False) -> SystemStatus:
    """Ask every replica how it is. With `read_whole`, coverage first reads every stored message."""
    is_running = client.has_system
    store, faults, notes, states = None, list[str](), list[str](), dict[str, str]()
    if (coverage := await client.bus.ping("coverage")) and (coverage.ready or coverage.trouble):
        try:
            command = ShowStatus(read_whole=read_whole or not is_running)
            # An earlier command may be waiting for a write that the server will never answer.
            async with asyncio.timeout(None if coverage.ready or coverage.damage else 5):
                store = (await client.command(command)).status
        except (BusError, InputError) as error:  # release 0.1 knows no such command
            faults.append(str(error))
        except TimeoutError:
            pass
    names: Sequence[ServiceName] = SERVICES if is_running else ["coverage"]
    roll = await asyncio.gather(*(ask_replicas(client.bus, one, every=True) for one in names))
    for name, (answers, is_one_silent) in zip(names, roll, strict=True):
        best = max(answers, key=lambda one: (one.ready, bool(one.trouble)), default=None)
        states[name] = "not answering" if is_one_silent and not best else _state(best)
        if not (best and best.ready):
            faults.append((best and best.trouble) or f"{name} is {states[name]}")
        elif is_one_silent:
            notes.append(f"{name} is ready, with at least one replica not answering")
        faults += [one.damage for one in answers if one.damage]
    every = [one for answers, _ in roll for one in answers]
    faults += _mixes(every, store)
    if store and store.model_version == 1:
        notes.append(_IDEALISED)
    return SystemStatus(
        ok=not faults,
        faults=tuple(dict.fromkeys(faults)),
        services=states if is_running else {},
        store=store,
        replicas=tuple(map(_replica, every)) if is_running else (),
        notes=tuple(notes),
    )


def _mixes(replicas: Sequence[Presence], store: StoreStatus | None) -> Iterator[str]:
    if len(versions := sorted({one.release for one in replicas})) > 1:
        yield f"the replicas are of different versions ({', '.join(versions)}), so requests fail"
    given = {one.flight_rules for one in replicas if one.service == "coverage" and one.version}
    if len(given) > 1:
        yield "the replicas of coverage were started with different flight rules"
    elif store and store.flight_rules and given - {None, store.flight_rules.digest}:
        yield (
            "coverage was started with other flight rules than the store has, and keeps both; "
            "start it again with the file that is meant"
        )


def _replica(presence: Presence) -> Replica:
    return Replica(
        service=presence.service,
        name=presence.replica or f"port {presence.http_port}",
        state=_state(presence),
        version=presence.release,
        flight_rules=presence.flight_rules,
    )


def _state(presence: Presence | None) -> str:
    if presence is None:
        return "not running"
    return "ready" if presence.ready else "not ready" if presence.trouble else "starting"
