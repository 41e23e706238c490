"""Commands, which are answered at once."""

from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from functools import partial
from typing import assert_never

from msgspec.structs import replace

from sps_common.bus.connection import BusError, DamagedStoreError
from sps_common.bus.shell import Shell
from sps_common.errors import InputError
from sps_common.files.config_file import dump_config
from sps_common.messages import commands, streams, subjects
from sps_common.messages.commands import Reply, expired_dry_run
from sps_common.messages.events import MAX_REQUEST_BYTES, FactAnswer
from sps_common.messages.facts import FlownReport, OutagesReport
from sps_common.messages.subjects import Key
from sps_common.messages.work import CANCELLED, Planned, Result, from_json, pack, to_json, unpack
from sps_common.model.config import Config
from sps_coverage.handlers.facts import FactHandler, described
from sps_coverage.handlers.judge import Judge
from sps_coverage.handlers.offered import OfferedFiles
from sps_coverage.handlers.status import store_status
from sps_coverage.ledger import entries, file_format
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.facts.future import keep_future
from sps_coverage.ledger.facts.words import Stamp, unix_us
from sps_coverage.ledger.judgement.predicts import Checks
from sps_coverage.ledger.listing import listed_passes, listed_plans
from sps_coverage.store.guard import Guard
from sps_coverage.store.journal import Journal
from sps_coverage.store.kept import Kept
from sps_coverage.store.log import Log
from sps_coverage.store.rules import Rules, usual_config

_MOST_EXPORTED_PREDICT_BYTES = 16 * 2**20
_MOST_NOTES = 20

# A reply, and the file that goes with it.
Answer = tuple[Reply, bytes | None]


class CommandHandler:
    """The handler of commands. It passes on those that report a fact."""

    def __init__(
        self,
        shell: Shell,
        journal: Journal,
        rules: Rules | Config | None,
        guard: Guard,
        facts: FactHandler | None = None,
    ) -> None:
        self._shell, self._bus, self._journal = shell, shell.bus, journal
        self._rules = rules if isinstance(rules, Rules) else Rules(journal, rules)
        self._kept, self._guard, self._log = Kept(shell.bus), guard, Log(shell)
        self._facts = facts or FactHandler(
            shell, journal, self._rules, guard, Judge(shell, journal, self._rules)
        )
        self._judge, self._offered = self._facts.judge, OfferedFiles(shell)

    async def reply(self, data: bytes) -> Reply:
        """Carry out a command. Its file, if it has one, is stored on the bus."""
        return await _or_error(partial(self._command, data))

    async def reply_to_query(self, data: bytes) -> Reply:
        """Answer a command that only reads, and store nothing. Any other command is refused."""
        return await _or_error(partial(self._query, data))

    async def note_uplink(self, data: bytes) -> FactAnswer:
        return await self._facts.answer("uplink", data)

    async def _command(self, data: bytes) -> Reply:
        data = file_format.expanded(data, "the command", MAX_REQUEST_BYTES)
        command: commands.Command = from_json(data, commands.Command, "command")  # type: ignore[arg-type]
        if isinstance(command, commands.FetchKept):  # it may be in transit already
            reply, file = await self._checked(partial(self._offer, command.digest))
        else:
            reply, file = await self._answer(command)
        if file is not None:
            reply = replace(reply, digest=await self._bus.put_file(file))
        return reply if reply.status else await self._with_summary(reply)

    async def _query(self, data: bytes) -> Reply:
        query: commands.Query = from_json(data, commands.Query, "query")  # type: ignore[arg-type]
        if isinstance(query, commands.ReadPart):
            return Reply(digest=query.digest, part=self._offered.part(query.digest, query.offset))
        reply, file = await self._answer(query)
        if file is not None:
            digest = self._offered.add(file)
            return replace(reply, digest=digest, part=self._offered.part(digest, 0))
        is_wanted = isinstance(query, commands.ShowCoverage)
        return await self._with_summary(reply) if is_wanted else reply

    async def _with_summary(self, reply: Reply) -> Reply:
        async with self._journal.current() as ledger:
            return replace(reply, coverage=await self._shell.compute(ledger.summary))

    async def _answer(self, command: commands.Command) -> Answer:
        if isinstance(command, commands.ShowStatus):
            parts = self._shell, self._journal, self._guard, command.read_whole
            return Reply(status=await store_status(*parts, self._rules, self._judge)), None
        return await self._checked(partial(self._carry_out, command))

    async def _checked(self, work: Callable[[], Awaitable[Answer]]) -> Answer:
        """Do the work on a store that is sound before and after it."""
        if trouble := self._bus.failures.trouble():
            raise BusError(trouble)
        await self._guard.check()
        with self._bus.on_this_connection():
            answer = await work()
        await self._guard.check()
        return answer

    async def _carry_out(self, command: commands.Command) -> Answer:
        reply, file = Reply(), None
        match command:
            case commands.ExportCoverage():
                file = await self._export()
            case commands.ImportCoverage(digest=digest):
                reply = await self._import(await self._bus.get_file(digest), command)
            case commands.AddFlown(digest=digest):
                reply = Reply(notes=(await self._facts.take(FlownReport(digest=digest))).notes)
            case commands.ReportOutages(outages=spans, retract=retract):
                answer = await self._facts.take(OutagesReport(outages=spans, retract=retract))
                reply = Reply(notes=answer.notes)
            case commands.CancelRequest(request_id=request_id, dry_run=dry_run):
                key = Key.checked(request_id, dry_run)
                reply = Reply(cancelled=await self._cancel(key, self._stamp(command)))
            case commands.ShowConfig():
                async with self._journal.current() as ledger:
                    config = ledger.settings(usual_config(self._rules.in_force)).config
                file = dump_config(config).encode()
            case commands.ListPlans():
                file = to_json(await self._list_plans())
            case commands.ListPasses():
                candidates = await self._judge.open_candidates()
                async with self._journal.current() as ledger:
                    file = to_json(await self._shell.compute(listed_passes, ledger, candidates))
            case commands.ListOutages():
                async with self._journal.current() as ledger:
                    file = to_json(list(ledger.outages))
            case commands.ShowStanding():
                reply = Reply(standing=await self._judge.standing())
            case commands.ShowLog():
                file = to_json(await self._log.rows())
            case commands.FetchKept(digest=digest):
                file = await self._kept.file(digest) or await self._bus.file(digest)
                if file is None:
                    raise _not_kept(digest)
            case commands.ListSpecial():
                async with self._journal.current() as ledger:
                    file = to_json(await self._shell.compute(ledger.listed_special))
            case commands.WithdrawSpecial(names=names):
                async with self._journal.current() as ledger:
                    ids = ledger.special.named(names)
                withdrawal = entries.SpecialWithdrawn(tuple(sorted(ids)), self._stamp(command))
                await self._journal.write(withdrawal)
            case commands.FindInputs(request_id=request_id):
                reply, file = await self._find_inputs(request_id)
            case commands.AcceptLoss(token=token):
                if not (token and await self._bus.last(subjects.leave_to_accept_loss(token))):
                    raise InputError(commands.ONLY_STORE_ACCEPTS)
                await self._guard.accept_loss()
            case commands.CheckDryRun(request_id=request_id, sequence=sequence):
                await self._check_dry_run(Key.checked(request_id, dry_run=True), sequence)
            case commands.ShowCoverage() | commands.ShowStatus():
                pass  # the summary is added to the reply, and `_answer` has answered a status
            case _:
                assert_never(command)
        return reply, file

    async def _offer(self, digest: str) -> Answer:
        if not await self._kept.offer(digest):
            raise _not_kept(digest)
        return Reply(digest=digest), None

    async def _export(self) -> bytes:
        async with self._journal.current() as ledger:
            source = ledger.settings().orbit
            predict = await self._kept.file(source.digest or "") if source else None
            if predict and len(predict) > _MOST_EXPORTED_PREDICT_BYTES:
                predict = None
            return await self._shell.compute(lambda: file_format.compressed(ledger.export(predict)))

    async def _import(self, data: bytes, command: commands.ImportCoverage) -> Reply:
        file = await self._shell.compute(file_format.parse, data)
        incoming, notes = await self._shell.compute(Ledger.from_file, file), list[str]()

        def make(ledger: Ledger) -> entries.Base | None:
            notes.extend(keep_future(ledger, incoming))
            if ledger.plans and not command.replace:
                incoming.reserve_plan_ids(self._journal.issued)
                if ledger.export() == incoming.export():
                    return None
                raise InputError("there is coverage here already; ask to replace it if you mean to")
            whole = incoming.export() if notes or any(ledger.facts.books.values()) else data
            return entries.Base(file_format.compressed(whole), False, self._stamp(command))

        if damage := self._shell.damage:
            if not command.replace and self._guard.infos[streams.LEDGER].state.messages:
                raise damage
            await self._guard.accept_loss(incoming)
        else:
            await self._journal.write_from(make)
        if file.predict:
            await self._kept.keep(file.predict)
        return Reply(notes=tuple(dict.fromkeys(notes))[:_MOST_NOTES])

    async def _list_plans(self) -> list[commands.ListedPlan]:
        held = await self._kept.all_held()
        candidates = await self._judge.open_candidates(held)

        def listed(ledger: Ledger, checks: Checks) -> list[commands.ListedPlan]:
            judged = self._judge.of_candidates(ledger, checks, candidates)
            return listed_plans(ledger, held, self._journal.cancelled, judged)

        return await self._judge.settled(listed)

    def _stamp(
        self, command: commands.ImportCoverage | commands.CancelRequest | commands.WithdrawSpecial
    ) -> Stamp:
        latest_us = self._journal.last_read.facts.latest_us
        return Stamp(max(unix_us(datetime.now(UTC)), latest_us + 1), command.by, command.reason)

    async def _cancel(self, key: Key, stamp: Stamp) -> bool:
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
            await self._journal.write(entries.Cancelled(key, stamp=stamp), is_in_time)
        async with self._journal.current():
            return key in self._journal.cancelled

    async def _check_dry_run(self, key: Key, sequence: int) -> None:
        info = await self._bus.retry(
            lambda: self._bus.js.consumer_info(streams.REQUESTS, "dryruns")
        )
        is_served = info.ack_floor and sequence <= info.ack_floor.stream_seq
        if is_served and not await self._bus.last_sequence(key.event("*")):
            raise InputError(expired_dry_run(key.request_id))

    async def _find_inputs(self, request_id: str) -> Answer:
        if not (entry := await self._journal.commit_of(request_id)):
            raise InputError("the ledger does not say what this plan was made from")
        config = dump_config(entry.admission.job.config).encode()
        return Reply(predict_digest=entry.report.predict_digest), config


def _not_kept(digest: str) -> InputError:
    return InputError(f"no file with SHA-256 {digest} is kept here")


async def _or_error(work: Callable[[], Awaitable[Reply]]) -> Reply:
    try:
        return await work()
    except BusError as error:
        is_damage = isinstance(error, DamagedStoreError)
        return Reply(error=str(error), fault="damage" if is_damage else "server")
    except Exception as error:
        return Reply(error=described(error))
