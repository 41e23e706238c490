"""Reporting the archive's exposures to a deployment as all that was flown in their span."""

import asyncio
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from sps_app.archive.folder import list_text
from sps_app.client.core import Client
from sps_app.coverage_import import ModelFiles, read_flown
from sps_app.inputs import read_config
from sps_app.operations.coverage import Changed, changed_by, may_command
from sps_app.operations.facts import report_flown
from sps_app.sender import Sender
from sps_common.astro.timescale import DAY_S
from sps_common.files.tables import Table
from sps_common.files.text import collected_warnings
from sps_common.messages.events import FactAnswer
from sps_common.messages.facts import FlownReport

# The mission has had no day without an exposure, so such a gap may be data that is yet to come.
GAP_S = DAY_S
TEXT_ROWS = 10_000  # that fit in one message


def stretches(exposures: Table) -> list[range]:
    """The rows of each part of a list that has no gap in it."""
    after_gaps = 1 + np.flatnonzero(np.diff(exposures.times("start_utc")) >= GAP_S)
    return [range(*ends) for ends in pairwise([0, *after_gaps.tolist(), len(exposures)])]


async def report_archive(
    client: Client, exposures: Table, name: str, model: ModelFiles, sender: Sender
) -> Changed:
    """Report each stretch as a complete list, so that the span of none goes past the archive's."""
    answers, parts = list[FactAnswer](), stretches(exposures)
    with collected_warnings() as said:
        if await may_command(client):
            is_held = (await client.coverage()).end_utc
            held = await client.next_config() if is_held else None
            config = model.for_coverage(held) if held else read_config(*model)
            for rows in parts:
                flown, _ = await asyncio.to_thread(read_flown, _taken(exposures, rows), config)
                answers.append(await report_flown(client, flown, name, True, sender))
        else:  # the science pipeline can store no file; its pieces overlap, to leave no time out
            pieces = (one[n : n + TEXT_ROWS + 1] for one in parts for n in _starts(len(one)))
            for rows in pieces:
                text = "".join(list_text(_taken(exposures, rows)))
                report = FlownReport(name=name[-256:], text=text, complete=True, **sender.reported)
                answers.append(await client.report_fact(report))
    answer = replace(
        answers[-1],
        outcome=min(one.outcome or "applied" for one in answers),
        notes=tuple(dict.fromkeys([*said, *(note for one in answers for note in one.notes)])),
        exposures_lost=sum(one.exposures_lost or 0 for one in answers),
    )
    return await changed_by(client, answer)


def _starts(rows: int) -> range:
    return range(0, max(rows - 1, 1), TEXT_ROWS)


def _taken(exposures: Table, rows: range) -> Table:
    return exposures if len(rows) == len(exposures) else exposures.take(np.array(rows))
