"""Fills an empty store from backups. Each supplies the messages that the others lack."""

import asyncio
import contextlib
import hashlib
import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from sps_app.client.core import Client
from sps_app.operations.backup_file import Backup, Message, own_headers
from sps_common.bus import integrity
from sps_common.bus.client import MAX_BATCH, Bus
from sps_common.bus.connection import BusError
from sps_common.bus.records import RESTORED_HEADER, Write
from sps_common.bus.streams import number_flags_after
from sps_common.bus.wire import read_subject, size_on_wire
from sps_common.errors import ArgumentError, InputError
from sps_common.messages import streams, subjects
from sps_common.messages.commands import AcceptLoss, CoverageSummary, ShowStatus
from sps_common.messages.store import Mark, Runs, StoredRules, joined, loss_text, without
from sps_common.messages.streams import PERMANENT_STREAMS
from sps_common.messages.subjects import Key
from sps_common.messages.work import Stopped, pack, to_json
from sps_coverage.ledger.admission import read_request

_EXACT = [name for name in streams.RESTORE_ORDER if streams.STREAMS[name].is_exact]
_MARK_TRIES = 120


class Restored(NamedTuple):
    """The coverage after a restore, the count of messages written, and the store's notes."""

    coverage: CoverageSummary
    messages: int
    notes: tuple[str, ...]


class Restoring:
    """The backups to restore, oldest first. Unless a loss is accepted, they hold everything.

    With no backup, `accept_loss` has a damaged store go on from what is left of it.
    """

    def __init__(self, backups: Iterable[Backup], accept_loss: bool) -> None:
        self.backups = sorted(backups, key=lambda one: one.about.taken_utc)
        if not (self.backups or accept_loss):
            raise ArgumentError("give a backup, or `accept_loss` to go on without one")
        self.lost = {n: runs for n in PERMANENT_STREAMS if (runs := _lost(self.backups, n))}
        self.accept_loss = accept_loss
        _check_loss([loss_text(*one) for one in self.lost.items()], accept_loss)


async def restore(client: Client, given: Restoring) -> Restored:
    """Fill an empty store, and check what it then holds."""
    async with client.unless_stalled():
        count = await _fill(client, given) if given.backups else 0
    await client.command(ShowStatus(read_whole=True))
    coverage = await client.coverage(AcceptLoss()) if given.accept_loss else None
    await client.check_store()
    status = (await client.command(ShowStatus())).status
    return Restored(coverage or await client.coverage(), count, status.notes if status else ())


def _check_loss(causes: Sequence[str], is_accepted: bool) -> None:
    if causes and not is_accepted:
        raise ArgumentError(
            f"nothing was restored, since the backups do not hold everything: {'; '.join(causes)}. "
            "Add a backup that does, or go on without with `accept_loss`"
        )


def _merged(backups: Sequence[Backup], stream: str) -> Iterator[Message]:
    """A permanent stream's messages in order, and then those whose numbers were used twice."""

    def numbered(backup: Backup) -> Iterator[tuple[Message, Path]]:
        return ((one, backup.path) for one in backup.messages(stream) if one.sequence)

    every = heapq.merge(*map(numbered, backups), key=lambda pair: pair[0].sequence)
    for sequence, alike in groupby(every, lambda pair: pair[0].sequence):
        (message, path), *others = alike
        for other, other_path in others:
            if (other.subject, other.data) != (message.subject, message.data):
                cause = f"message {sequence} of {stream} is not that of {path}"
                raise InputError(f"{cause}, so they are not backups of one store", other_path)
        yield message
    yield from (one for one in backups[-1].messages(stream) if not one.sequence)


def _lost(backups: Sequence[Backup], stream: str) -> Runs:
    saved = [one.about.streams[stream] for one in backups if stream in one.about.streams]
    if not saved:
        return ()
    held = joined((one.sequence,) * 2 for one in _merged(backups, stream))
    due = ((min(one.first for one in saved), max(one.last for one in saved)),)
    return without(without(joined(due), held), joined(run for one in saved for run in one.settled))


def _messages(backups: Sequence[Backup], stream: str) -> Iterator[Message]:
    if stream not in PERMANENT_STREAMS:
        # A damaged store may have lost a whole stream of history, which an earlier backup has.
        holding = [b for b in backups if stream in b.about.streams and b.about.streams[stream].last]
        is_history = holding and streams.STREAMS[stream].holds == "history"
        yield from (holding if is_history else backups)[-1].messages(stream)
        return
    due = 1
    for message in _merged(backups, stream):
        for _ in range(due, message.sequence) if stream == streams.LEDGER else ():
            yield Message(0, subjects.LEDGER_GAP, message.time_utc, {}, b"")
        due = message.sequence + 1
        yield message


async def _fill(client: Client, given: Restoring) -> int:
    backups, lost, accept_loss = given.backups, given.lost, given.accept_loss
    bus, abouts = client.bus, [one.about for one in backups]
    name = hashlib.sha256(to_json(abouts)).hexdigest()[:16]
    plan_ids = {plan_id for one in abouts for plan_id in one.plan_ids}
    largest = max(backups, key=lambda one: one.largest_bytes)
    if largest.largest_bytes > bus.client.max_payload:
        raise InputError(
            f"nothing was restored, since it has a message of {largest.largest_bytes:,} bytes and "
            f"this server's max_payload is {bus.client.max_payload:,}",
            largest.path,
        )
    await _wait_for_mark(client)
    while (mark := await integrity.read_mark(bus)).restoring != name:
        await _check_empty(bus, mark)
        ledger_due = max(one.streams[streams.LEDGER].last for one in abouts)
        later = sorted(set(mark.plan_ids) - plan_ids)
        if later or mark.last.get(streams.LEDGER, 0) > ledger_due:
            since = f"plans {', '.join(later)}" if later else "changes to coverage"
            _check_loss([f"this system has had {since} since"], accept_loss)
        ends = {one: (await integrity.stream_info(bus, one)).state.last_seq for one in _EXACT}
        await integrity.write_mark(bus, replace(mark, restoring=name, restored=ends), over=mark)
    await client.command(ShowStatus())  # once this is answered, coverage has stopped writing
    count = 0
    for stream in _EXACT:
        count += await _write_once(bus, stream, backups, mark.restored[stream])
    await number_flags_after(bus, max(one.streams[streams.GLITCHES].last for one in abouts))
    for stream in (name for name in streams.RESTORE_ORDER if name not in _EXACT):
        count += await _write_all(bus, stream, _messages(backups, stream))
    await _bind_rules(bus, abouts[-1].flight_rules)
    settled = await integrity.read_settled(bus)
    if settled.missing:  # those gaps are closed now
        settled = await integrity.write_settled(bus, {}, settled.notes, mark.settled_ns)
    after = Mark(
        settled_ns=integrity.later_than(max(settled.time_ns, mark.settled_ns)),
        last=dict.fromkeys(lost, 0),
        lost=lost,
        plan_ids=tuple(sorted(plan_ids.union(mark.plan_ids))),
    )
    await integrity.write_mark(bus, after)
    return count


async def _wait_for_mark(client: Client) -> None:
    """Have coverage create the streams and mark what it knew, to show if a backup is old."""
    for _ in range(_MARK_TRIES):
        await client.command(ShowStatus())  # is answered without that while the server fails calls
        if await client.bus.last(subjects.MARK):
            return
        await asyncio.sleep(0.5)
    await _check_empty(client.bus, Mark())
    raise BusError("nothing was restored, since coverage cannot use the store; see `sps status`")


async def _check_empty(bus: Bus, mark: Mark) -> None:
    if mark.restoring:
        raise InputError("a restore from other files was begun here; repeat it, or empty the store")
    ledger = await integrity.stream_info(bus, streams.LEDGER)
    if ledger.state.last_seq or await bus.last_sequence(Key("plan", "*").event("step")):
        raise InputError(
            "a restore needs an empty store. Save this one with `sps backup`, stop NATS, move its "
            "`jetstream` folder away, and start it again"
        )


async def _bind_rules(bus: Bus, text: str | None) -> None:
    """Store the backup's rules as restored ones, which no replica that is running replaces."""
    rules = StoredRules(text=text, restored=True)
    while text and await integrity.read_rules(bus) != rules:
        last = await bus.last_sequence(subjects.LEDGER_ENTRIES)
        await bus.put(Write(subjects.LEDGER_RULES, to_json(rules), last, subjects.LEDGER_ENTRIES))


def _write(message: Message, limit_bytes: float = math.inf, **more: str) -> Write:
    """The message with its headers, less those for which it leaves no room."""
    own = own_headers(message.headers)
    choices = own | more | {RESTORED_HEADER: message.time_utc}, own | more, own
    fitting = (one for one in choices if size_on_wire(message.data, one) <= limit_bytes)
    subject = read_subject(message.subject.encode())
    return Write(subject, message.data, None, extra=next(fitting, {}))


async def _write_all(bus: Bus, stream: str, messages: Iterable[Message]) -> int:
    most_bytes = (await integrity.stream_info(bus, stream)).config.max_msg_size or -1
    limit_bytes, count = min(bus.client.max_payload, most_bytes if most_bytes > 0 else math.inf), 0
    for message in messages:
        write = _write(message, limit_bytes)
        # With no room for its time, a message seems to have been sent now.
        is_undated = RESTORED_HEADER not in (write.extra or {})
        if is_undated and stream == streams.REQUESTS:
            await _end_if_late(bus, Key.of(write.subject), message)
        elif is_undated and stream == streams.GLITCHES:
            limit_bytes = 0  # so must the flags after it, or it would overrule them
        count += bool(await bus.put_as_it_is(write))
    return count


async def _end_if_late(bus: Bus, key: Key, request: Message) -> None:
    age_s = (datetime.now(UTC) - datetime.fromisoformat(request.time_utc)).total_seconds()
    with contextlib.suppress(InputError):
        if key.is_valid and age_s > (timeout_s := read_request(key, request.data).timeout_s):
            late = Stopped("timed_out", f"not finished in {timeout_s:g} s: the store was restored")
            await bus.put_once(key.result, pack(late))


async def _write_once(bus: Bus, stream: str, backups: Sequence[Backup], offset: int) -> int:
    """Append what is not yet there. The stream ended at `offset` when the restore began."""
    last, due = (await integrity.stream_info(bus, stream)).state.last_seq, offset
    messages = _messages(backups, stream)
    while batch := list(islice(messages, 1 if stream == streams.LEDGER else MAX_BATCH)):
        first, due = due, due + len(batch)
        while last < due:
            head, *rest = batch[last - first :]
            condition = {"Nats-Expected-Last-Sequence": str(last)}
            write = _write(head, bus.client.max_payload, **condition)
            if any(len(one.data) > bus.room_bytes for one in (head, *rest)):
                stored = await bus.put_as_it_is(write)
            else:
                stored = await bus.put_all([write, *map(_write, rest)])
            last = stored or (await integrity.stream_info(bus, stream)).state.last_seq
    return due - offset
