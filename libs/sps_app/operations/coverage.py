"""Reading and correcting the coverage that a deployment keeps."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from sps_app.client.core import Client
from sps_common.messages import commands
from sps_common.messages.events import outage_spans
from sps_common.messages.work import pack
from sps_common.model.jobs import Outage
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.file_format import compressed, expanded
from sps_coverage.ledger.flown import Flown


class Changed(NamedTuple):
    """The coverage after a change. An import says how many exposures `matched` our targets."""

    coverage: commands.CoverageSummary
    matched: dict[str, int] | None = None
    warnings: tuple[str, ...] = ()


async def export_coverage(client: Client) -> bytes:
    """The coverage-to-date file, as JSON."""
    return expanded(await client.export_coverage())


async def import_coverage(
    client: Client, given: bytes | Flown, *, replace: bool = False
) -> commands.CoverageSummary:
    """Adopt a coverage-to-date file, or add flown exposures. `replace` discards what is there."""
    if isinstance(given, bytes):
        return await client.import_coverage(await asyncio.to_thread(compressed, given), replace)
    if replace:
        return await client.import_coverage(await asyncio.to_thread(coverage_of, given), True)
    digest = await client.store(await asyncio.to_thread(pack, given, True), "the list of exposures")
    return await client.coverage(commands.AddFlown(digest=digest))


def coverage_of(flown: Flown) -> bytes:
    """The coverage-to-date file of these exposures alone, compressed."""
    fresh = Ledger()
    fresh.add_flown(flown)
    return compressed(fresh.export())


async def report_outages(
    client: Client, outages: Iterable[Outage], retract: bool = False
) -> Changed:
    """Void the exposures that these spans touch, or take back a report of exactly these spans."""
    reply = await client.command(
        commands.ReportOutages(outages=outage_spans(outages), retract=retract)
    )
    assert reply.coverage
    return Changed(reply.coverage, warnings=reply.notes)


async def list_special(
    client: Client, withdraw: Sequence[str] = ()
) -> list[commands.ListedSpecial]:
    """Every special request that is kept, after withdrawing those with these names or ids."""
    if withdraw:
        await client.command(commands.WithdrawSpecial(names=tuple(one.strip() for one in withdraw)))
    return msgspec.json.decode(
        await client.file_for(commands.ListSpecial()), type=list[commands.ListedSpecial]
    )
