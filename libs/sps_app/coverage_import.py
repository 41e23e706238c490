"""Importing into coverage: a coverage-to-date file, or a table of flown exposures."""

import asyncio
from pathlib import Path
from typing import NamedTuple

from sps_analysis.file_version import version_of_files
from sps_app.client.core import Client
from sps_app.coverage import KeptCoverage
from sps_app.inputs import config_for_coverage, read_config, with_lists
from sps_common.errors import InputError
from sps_common.files.observations import from_plan_or_list, read_plan_or_list
from sps_common.files.table_parts import read_rest, unpacked
from sps_common.files.tables import Table
from sps_common.messages.commands import AddFlown, CoverageSummary
from sps_common.messages.work import pack
from sps_common.model.config import Config
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.file_format import compressed
from sps_coverage.ledger.flown import Flown, matched


class ModelFiles(NamedTuple):
    """The files that a command is given for its model."""

    config: Path | None = None
    deep_targets: Path | None = None
    all_sky_targets: Path | None = None

    def for_file(self, file: Path) -> Config:
        """The model for exposures that go into empty coverage."""
        return read_config(*self, version_of_files([file]))

    def for_coverage(self, held: Config) -> Config:
        return with_lists(config_for_coverage(self.config, held), *self[1:])


def import_file(
    kept: KeptCoverage, file: Path, replace: bool, model: ModelFiles
) -> tuple[CoverageSummary, dict[str, int] | None]:
    """Returns the new coverage and, for flown exposures, how many matched our targets."""
    found = read_coverage_or_table(file)
    if isinstance(found, bytes):
        Ledger.load(found, file)
        packed = compressed(found)
        return kept.ask(lambda c: c.import_coverage(packed, replace), may_be_new=True), None
    # A list that cannot be read must be refused before a state folder is made.
    early = None if kept.exists and not replace else read_flown(found, model.for_file(file))

    async def add(client: Client) -> tuple[CoverageSummary, dict[str, int]]:
        is_held = not early and (await client.coverage()).end_utc
        config = model.for_coverage(await client.next_config()) if is_held else None
        flown, matching = early or await asyncio.to_thread(
            read_flown, found, config or model.for_file(file)
        )
        if replace:
            return await client.import_coverage(coverage_of(flown), replace=True), matching
        digest = await client.store(pack(flown, True), file)
        return await client.coverage(AddFlown(digest=digest)), matching

    return kept.ask(add, may_be_new=True)


def read_coverage_or_table(file: Path) -> bytes | Table:
    """The content of a coverage-to-date file, or a table of exposures."""
    with unpacked(file) as stream:
        # JSON in any Unicode encoding: the brace follows at most a byte-order mark and spaces.
        if stream.peek(4096).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            return read_rest(stream, file)
        return read_plan_or_list(file, stream)


def read_flown(table: Table, config: Config) -> tuple[Flown, dict[str, int]]:
    if not len(listed := from_plan_or_list(table, config)):
        raise InputError("there are no exposures in it", table.source)
    return matched(listed, config)


def coverage_of(flown: Flown) -> bytes:
    """The coverage-to-date file of these exposures alone, compressed."""
    fresh = Ledger()
    fresh.add_flown(flown)
    return compressed(fresh.export())
