"""Commands and uplink reports, which are answered at once."""

from typing import assert_never

import structlog
from msgspec.structs import replace

from sps_common.astro.timescale import format_time
from sps_common.bus.connection import BusError, DamagedStoreError
from sps_common.bus.shell import Shell
from sps_common.errors import InputError, NewerVersionError, SpsError
from sps_common.files.config_file import dump_config
from sps_common.files.wording import counted
from sps_common.messages import commands, streams, subjects
from sps_common.messages.commands import Reply, expired_dry_run
from sps_common.messages.events import MAX_REQUEST_BYTES, UplinkAnswer, UplinkReport
from sps_common.messages.subjects import Key
from sps_common.messages.work import CANCELLED, Planned, Result, from_json, pack, to_json, unpack
from sps_common.model.config import Config
from sps_coverage.handlers.status import store_status
from sps_coverage.ledger import entries, file_format
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.flown import Flown
from sps_coverage.ledger.listing import listed_plans
from sps_coverage.ledger.past import uplink_end_s
from sps_coverage.ledger.periods import outages_of
from sps_coverage.store.guard import Guard
from sps_coverage.store.journal import Journal
from sps_coverage.store.kept import Kept
from sps_coverage.store.rules import Rules, usual_config

_MOST_EXPORTED_PREDICT_BYTES = 16 * 2**20

log = structlog.get_logger()


class CommandHandler:
    """The handler of commands and of uplink reports."""

    def __init__(
        self, shell: Shell, journal: Journal, rules: Rules | Config | None, guard: Guard
    ) -> None:
        self._shell, self._bus, self._journal = shell, shell.bus, journal
        self._rules = rules if isinstance(rules, Rules) else Rules(journal, rules)
        self._kept, self._guard = Kept(shell.bus), guard

    async def reply(self, data: bytes) -> Reply:
        try:
            data = file_format.expanded(data, "the command", MAX_REQUEST_BYTES)
            command: commands.Command = from_json(data, commands.Command, "command")  # type: ignore[arg-type]
            if isinstance(command, commands.ShowStatus):
                parts = self._shell, self._journal, self._guard
                return Reply(status=await store_status(*parts, command.read_whole, self._rules))
            if trouble := self._bus.failures.trouble():
                raise BusError(trouble)
            await self._guard.check()
            with self._bus.on_this_connection():
                reply = await self._carry_out(command)
            await self._guard.check()
            async with self._journal.current() as ledger:
                return replace(reply or Reply(), coverage=await self._shell.compute(ledger.summary))
        except BusError as error:
            is_damage = isinstance(error, DamagedStoreError)
            return Reply(error=str(error), fault="damage" if is_damage else "server")
        except Exception as error:
            return Reply(error=_described(error))

    async def note_uplink(self, data: bytes) -> UplinkAnswer:
        try:
            report = from_json(data, UplinkReport, "report")
            async with self._journal.current() as ledger:
                until_s = uplink_end_s(ledger.plans, report)

            def is_news(ledger: Ledger) -> bool:
                return ledger.past.with_uplinked(uplink_end_s(ledger.plans, report)) != ledger.past

            async with self._guard.sound():
                await self._journal.write(entries.UplinkReported(until_s), is_news)
            async with self._journal.current() as ledger:
                until_s = ledger.past.uplinked_until_s or until_s
            return UplinkAnswer(uplinked_until_utc=format_time(until_s))
        except Exception as error:
            log.warning("refused an uplink report", cause=(cause := _described(error)))
            return UplinkAnswer(error=cause)

    async def _carry_out(self, command: commands.Command) -> Reply | None:
        match command:
            case commands.ExportCoverage():
                return await self._stored(await self._export())
            case commands.ImportCoverage(digest=digest, replace=replacing):
                await self._import(await self._bus.get_file(digest), replacing)
            case commands.AddFlown(digest=digest):
                await self._add_flown(await self._bus.get_file(digest))
            case commands.ReportOutages(outages=spans, retract=retract):
                outages = tuple(await self._shell.compute(outages_of, spans))
                return await self._report_outages(entries.OutagesReported(outages, retract))
            case commands.CancelRequest(request_id=request_id, dry_run=dry_run):
                return Reply(cancelled=await self._cancel(Key.checked(request_id, dry_run)))
            case commands.ShowConfig():
                async with self._journal.current() as ledger:
                    config = ledger.settings(usual_config(self._rules.in_force)).config
                return await self._stored(dump_config(config).encode())
            case commands.ListPlans():
                held = await self._kept.all_held()
                async with self._journal.current() as ledger:
                    listed = await self._shell.compute(
                        listed_plans, ledger, held, self._journal.cancelled
                    )
                return await self._stored(to_json(listed))
            case commands.FetchKept(digest=digest):
                if not await self._kept.offer(digest):
                    raise InputError(f"no file with SHA-256 {digest} is kept here")
                return Reply(digest=digest)
            case commands.ListSpecial():
                async with self._journal.current() as ledger:
                    special = await self._shell.compute(ledger.listed_special)
                return await self._stored(to_json(special))
            case commands.WithdrawSpecial(names=names):
                async with self._journal.current() as ledger:
                    ids = ledger.special.named(names)
                await self._journal.write(entries.SpecialWithdrawn(tuple(sorted(ids))))
            case commands.FindInputs(request_id=request_id):
                return await self._find_inputs(request_id)
            case commands.AcceptLoss(token=token):
                if not (token and await self._bus.last(subjects.leave_to_accept_loss(token))):
                    raise InputError(commands.ONLY_STORE_ACCEPTS)
                await self._guard.accept_loss()
            case commands.CheckDryRun(request_id=request_id, sequence=sequence):
                await self._check_dry_run(Key.checked(request_id, dry_run=True), sequence)
            case commands.ShowCoverage() | commands.ShowStatus():
                pass  # every reply has the summary, and `reply` has answered a status
            case _:
                assert_never(command)
        return None

    async def _stored(self, file: bytes) -> Reply:
        return Reply(digest=await self._bus.put_file(file))

    async def _export(self) -> bytes:
        async with self._journal.current() as ledger:
            source = ledger.settings().orbit
            predict = await self._kept.file(source.digest or "") if source else None
            if predict and len(predict) > _MOST_EXPORTED_PREDICT_BYTES:
                predict = None
            return await self._shell.compute(lambda: file_format.compressed(ledger.export(predict)))

    async def _import(self, data: bytes, replacing: bool) -> None:
        file = await self._shell.compute(file_format.parse, data)
        incoming = await self._shell.compute(Ledger.from_file, file)

        def is_needed(ledger: Ledger) -> bool:
            if not ledger.plans or replacing:
                return True
            incoming.reserve_plan_ids(self._journal.issued)
            if ledger.export() == incoming.export():
                return False
            raise InputError("there is coverage here already; ask to replace it if you mean to")

        if damage := self._shell.damage:
            if not replacing and self._guard.infos[streams.LEDGER].state.messages:
                raise damage
            await self._guard.accept_loss(incoming)
        else:
            await self._journal.write(entries.Base(file_format.compressed(data), False), is_needed)
        if file.predict:
            await self._kept.keep(file.predict)

    async def _report_outages(self, report: entries.OutagesReported) -> Reply:
        async with self._journal.current() as ledger:
            unknown = ledger.unreported(report.outages) if report.retract else []
        await self._journal.write(report)
        if not unknown:
            return Reply()
        note = (
            f"{counted(len(unknown), 'span')} had not been reported with exactly that start and "
            f"end, so nothing changed there; the first is at {format_time(unknown[0].start_s)}"
        )
        return Reply(notes=(note,))

    async def _add_flown(self, data: bytes) -> None:
        try:
            flown = await self._shell.compute(unpack, data, Flown)
        except NewerVersionError:
            raise InputError("that file is no list of exposures that this version reads") from None

        def is_news(ledger: Ledger) -> bool:
            is_later = ledger.past.with_flown(float(flown.start_s.max())) != ledger.past
            return len(ledger.new_flown_rows(flown)) > 0 or is_later

        # A list that cannot be counted must never reach the log that replicas replay.
        await self._shell.compute(Ledger().add_flown, flown)
        await self._journal.write(entries.FlownAdded(flown), is_news)

    async def _cancel(self, key: Key) -> bool:
        """Whether the cancel has won. Once steps are planned, the ledger's order decides that."""
        result = unpack(await self._bus.put_once(key.result, pack(CANCELLED)), Result)
        is_completed = await self._bus.last_sequence(key.event("completed"))
        held = await self._kept.held(key.request_id) if key.lane == "dryrun" else None
        is_planned = isinstance(result, Planned) and not await self._bus.last(key.event("failed"))
        if not held and (is_completed or not is_planned):
            return result == CANCELLED and not is_completed

        def is_in_time(ledger: Ledger) -> bool:
            is_late = ledger.counts_request if key.lane == "plan" else ledger.has_released
            return key not in self._journal.cancelled and not is_late(key.request_id)

        async with self._guard.sound():
            await self._journal.write(entries.Cancelled(key), is_in_time)
        async with self._journal.current():
            return key in self._journal.cancelled

    async def _check_dry_run(self, key: Key, sequence: int) -> None:
        info = await self._bus.retry(
            lambda: self._bus.js.consumer_info(streams.REQUESTS, "dryruns")
        )
        is_served = info.ack_floor and sequence <= info.ack_floor.stream_seq
        if is_served and not await self._bus.last_sequence(key.event("*")):
            raise InputError(expired_dry_run(key.request_id))

    async def _find_inputs(self, request_id: str) -> Reply:
        if not (entry := await self._journal.commit_of(request_id)):
            raise InputError("the ledger does not say what this plan was made from")
        reply = await self._stored(dump_config(entry.admission.job.config).encode())
        return replace(reply, predict_digest=entry.report.predict_digest)


def _described(error: Exception) -> str:
    if isinstance(error, SpsError):
        return str(error)[:2000]
    log.error("a command failed", exc_info=error)
    return f"the coverage service failed: {repr(error)[:1000]}"
