"""The state of a whole system, as `sps status` shows it."""

import asyncio

from msgspec import Struct

from sps_app.addresses import server_url
from sps_app.client import Client
from sps_app.coverage import KeptCoverage
from sps_app.state_folder import URL_FILE, announced_url
from sps_common.bus.connection import BusError
from sps_common.messages.commands import Presence, ShowStatus
from sps_common.messages.store import StoreStatus
from sps_common.messages.subjects import SERVICES


class SystemStatus(Struct, frozen=True, kw_only=True):
    """It is `ok` if there are no `faults`. With no `services`, each command starts its own."""

    format: str = "sps-status"
    version: int = 1
    ok: bool
    faults: tuple[str, ...]
    services: dict[str, str]
    store: StoreStatus | None


def system_status(kept: KeptCoverage, read_whole: bool) -> SystemStatus:
    is_running = bool(
        server_url(kept.state, kept.server) or (kept.state and announced_url(kept.state / URL_FILE))
    )

    async def call(client: Client) -> SystemStatus:
        roll = await client.bus.roll_call(SERVICES if is_running else ["coverage"])
        store, faults = None, []
        if (coverage := roll["coverage"]) and (coverage.ready or coverage.trouble):
            try:
                command = ShowStatus(read_whole=read_whole or not is_running)
                # An earlier command may be waiting for a write that the server will never answer.
                async with asyncio.timeout(None if coverage.ready or coverage.damage else 5):
                    store = (await client.command(command)).status
            except BusError as error:
                faults.append(str(error))
            except TimeoutError:
                pass
            roll["coverage"] = await client.bus.ping("coverage")
        for name, presence in roll.items():
            if not (presence and presence.ready):
                faults.append((presence and presence.trouble) or f"{name} is {_state(presence)}")
        return SystemStatus(
            ok=not faults,
            faults=tuple(dict.fromkeys(faults)),
            services={name: _state(one) for name, one in roll.items() if is_running},
            store=store,
        )

    return kept.ask(call, services=() if is_running else ("coverage",))


def _state(presence: Presence | None) -> str:
    if presence is None:
        return "not running"
    return "ready" if presence.ready else "not ready" if presence.trouble else "starting"
