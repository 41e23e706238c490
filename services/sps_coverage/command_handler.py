"""Commands that are answered at once: show, export, import, outages and cancel."""

import msgspec
import structlog

from sps_common.bus.shell import Shell
from sps_common.errors import InputError, SpsError
from sps_common.messages import commands
from sps_common.messages.commands import Reply
from sps_common.messages.subjects import Key
from sps_common.messages.work import Stopped, pack, unpack
from sps_coverage.core import Ledger
from sps_coverage.file_format import compressed
from sps_coverage.flown import Flown
from sps_coverage.journal import Base, FlownAdded, Journal, OutagesReported
from sps_coverage.periods import outages_of

log = structlog.get_logger()


class CommandHandler:
    def __init__(self, shell: Shell, journal: Journal) -> None:
        self._shell, self._bus, self._journal = shell, shell.bus, journal

    async def reply(self, data: bytes) -> Reply:
        try:
            digest = await self._carry_out(msgspec.json.decode(data, type=commands.Command))
            async with self._journal.current() as ledger:
                return Reply(coverage=await self._shell.compute(ledger.summary), digest=digest)
        except msgspec.DecodeError as error:
            return Reply(error=f"the command is malformed: {str(error)[:1000]}")
        except SpsError as error:
            return Reply(error=str(error))
        except Exception as error:
            log.exception("a command failed")
            return Reply(error=f"the coverage service failed: {repr(error)[:1000]}")

    async def _carry_out(self, command: commands.Command) -> str | None:
        match command:
            case commands.ExportCoverage():
                async with self._journal.current() as ledger:
                    file = await self._shell.compute(lambda: compressed(ledger.export()))
                return await self._bus.put_file(file)
            case commands.ImportCoverage(digest=digest, replace=replace):
                await self._import(await self._bus.get_file(digest), replace)
            case commands.AddFlown(digest=digest):
                flown = unpack(await self._bus.get_file(digest), Flown)
                # A list that cannot be counted must never reach the log that replicas replay.
                await self._shell.compute(Ledger().add_flown, flown)
                await self._journal.write(
                    FlownAdded(flown), lambda ledger: len(ledger.new_flown_rows(flown)) > 0
                )
            case commands.ReportOutages(outages=spans, retract=retract):
                await self._journal.write(OutagesReported(tuple(outages_of(spans)), retract))
            case commands.CancelRequest(request_id=request_id, dry_run=dry_run):
                stopped = Stopped("cancelled", "the planner cancelled the request")
                await self._bus.put_once(Key.checked(request_id, dry_run).result, pack(stopped))
        return None

    async def _import(self, file: bytes, replace: bool) -> None:
        incoming = await self._shell.compute(Ledger.load, file)

        def is_needed(ledger: Ledger) -> bool:
            if not ledger.plans or replace:
                return True
            if ledger.export() == incoming.export():
                return False
            raise InputError("there is coverage here already; ask to replace it if you mean to")

        await self._journal.write(Base(compressed(file), is_checkpoint=False), is_needed)
