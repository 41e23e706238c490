"""Reading and correcting the coverage that a deployment keeps."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from sps_app.client.core import Client
from sps_app.sender import ME, Sender
from sps_common.messages import commands, subjects
from sps_common.messages.events import FactAnswer
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.file_format import compressed, expanded
from sps_coverage.ledger.flown import Flown


class Changed(NamedTuple):
    """The coverage after a change, unless this user may not see it, and the `answer` to a report.

    An import says how many exposures `matched` our targets.
    """

    coverage: commands.CoverageSummary | None
    matched: dict[str, int] | None = None
    warnings: tuple[str, ...] = ()
    answer: FactAnswer | None = None


async def may_command(client: Client) -> bool:
    return await client.bus.may_publish(subjects.COVERAGE_COMMAND)


async def changed_by(client: Client, answer: FactAnswer) -> Changed:
    summary = await client.coverage() if await may_command(client) else None
    return Changed(summary, warnings=answer.notes, answer=answer)


async def export_coverage(client: Client) -> bytes:
    """The coverage-to-date file, as JSON."""
    return expanded(await client.export_coverage())


async def adopt_coverage(
    client: Client, file: bytes, *, replace: bool = False, sender: Sender = ME
) -> Changed:
    """Adopt a coverage-to-date file. `replace` discards what is there, but for the future."""
    digest = await client.store(await asyncio.to_thread(compressed, file), "the coverage file")
    command = commands.ImportCoverage(digest=digest, replace=replace, **sender.signed)
    reply = await client.command(command)
    return Changed(reply.coverage, warnings=reply.notes)


def coverage_of(flown: Flown) -> bytes:
    """The coverage-to-date file of these exposures alone, compressed."""
    fresh = Ledger()
    fresh.add_flown(flown)
    return compressed(fresh.export())


async def list_special(
    client: Client, withdraw: Sequence[str] = (), sender: Sender = ME
) -> list[commands.ListedSpecial]:
    """Every special request that is kept, after withdrawing those with these names or ids."""
    if withdraw:
        names = tuple(one.strip() for one in withdraw)
        await client.command(commands.WithdrawSpecial(names=names, **sender.signed))
    return msgspec.json.decode(
        await client.file_for(commands.ListSpecial()), type=list[commands.ListedSpecial]
    )
