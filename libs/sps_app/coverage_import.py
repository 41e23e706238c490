"""Reads what is imported into coverage: a coverage-to-date file, or a table of flown exposures."""

import asyncio
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sps_analysis.exposure_files import origin_of
from sps_app.client.core import Client
from sps_app.inputs import config_for_coverage, read_config, with_lists
from sps_app.operations.coverage import (
    Changed,
    adopt_coverage,
    changed_by,
    coverage_of,
    may_command,
)
from sps_app.operations.facts import report_flown
from sps_app.sender import ME, Sender
from sps_common.errors import ArgumentError, InputError
from sps_common.files.observations import (
    FLOWN_ORIGIN,
    FORECAST_ORIGIN,
    from_plan_or_list,
    read_plan_or_list,
)
from sps_common.files.plan_file import PLAN_LAYOUT
from sps_common.files.table_parts import read_rest, read_unpacked, unpacked
from sps_common.files.tables import Table
from sps_common.files.text import collected_warnings, decode, is_json
from sps_common.messages.facts import FlownReport
from sps_common.model.config import Config
from sps_common.plans.file_version import defaults_of_files
from sps_common.plans.names import synced_list
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.flown import Flown, matched


class ModelFiles(NamedTuple):
    """The files that a command is given for its model."""

    config: Path | None = None
    deep_targets: Path | None = None
    all_sky_targets: Path | None = None

    def for_file(self, file: Path) -> Config:
        """The model for exposures that go into empty coverage."""
        return read_config(*self, defaults_of_files([file]))

    def for_coverage(self, held: Config) -> Config:
        return with_lists(config_for_coverage(self.config, held), *self[1:])


class CoverageImport:
    """A file to import, which is read and checked as far as it can be without a client.

    Exposures are matched by the config of the coverage that they join. If that `is_empty`, or is
    to be replaced, they too are read at once, so a bad list is refused before any service starts.
    """

    def __init__(
        self,
        file: Path,
        replace: bool,
        model: ModelFiles,
        is_empty: bool = False,
        complete: bool = False,
        sender: Sender = ME,
    ) -> None:
        file = synced_list(file)
        self._file, self._replace, self._model = file, replace, model
        self._complete, self._sender = complete, sender
        self._found, self._early = read_coverage_or_table(file), None
        is_whole = isinstance(self._found, bytes)
        if (is_whole or replace) and (sender.retract or sender.issued):
            raise ArgumentError("`retract` and `issued` are for exposures that join the coverage")
        if is_whole and complete:
            raise ArgumentError("`complete` is for a table of exposures, not a coverage file")
        if isinstance(self._found, bytes):
            Ledger.load(self._found, file)
        elif is_empty or replace:
            self._early = self._read(self._found, model.for_file(file))

    def _read(self, table: Table, config: Config) -> tuple[Flown, dict[str, int]]:
        """To import a plan is to say that it was flown, but a simulation never was."""
        is_forecast = origin_of(self._file, table.layout == PLAN_LAYOUT) == FORECAST_ORIGIN
        return read_flown(table, config, FORECAST_ORIGIN if is_forecast else FLOWN_ORIGIN)

    async def send(self, client: Client) -> Changed:
        adopt = partial(adopt_coverage, client, replace=self._replace, sender=self._sender)
        if isinstance(self._found, bytes):
            return await adopt(self._found)
        if not (self._replace or await may_command(client)):
            return await self._send_as_text(client)
        is_held = not self._early and (await client.coverage()).end_utc
        with collected_warnings() as said:
            config = self._model.for_coverage(await client.next_config()) if is_held else None
            flown, matching = self._early or await asyncio.to_thread(
                self._read, self._found, config or self._model.for_file(self._file)
            )
        if self._replace:
            changed = await adopt(await asyncio.to_thread(coverage_of, flown))
        else:
            answer = await report_flown(
                client, flown, str(self._file), self._complete, self._sender
            )
            changed = await changed_by(client, answer)
        return changed._replace(matched=matching, warnings=(*said, *changed.warnings))

    async def _send_as_text(self, client: Client) -> Changed:
        """The science pipeline can neither ask for the model nor store a file."""
        text = decode(await asyncio.to_thread(read_unpacked, self._file), self._file)
        name, fields = str(self._file)[-256:], self._sender.reported
        report = FlownReport(name=name, text=text, complete=self._complete, **fields)
        return await changed_by(client, await client.report_fact(report))


def read_coverage_or_table(file: Path) -> bytes | Table:
    """The content of a coverage-to-date file, or a table of exposures."""
    with unpacked(file) as stream:
        if is_json(stream):
            return read_rest(stream, file)
        return read_plan_or_list(file, stream)


def read_flown(
    table: Table, config: Config, origin: int = FLOWN_ORIGIN
) -> tuple[Flown, dict[str, int]]:
    """A table's exposures with their targets. `origin` is for the rows that state none."""
    if not len(listed := from_plan_or_list(table, config)):
        raise InputError("there are no exposures in it", table.source)
    return matched(listed.with_origin(origin), config)
